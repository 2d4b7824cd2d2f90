"""What is to be minimised: Lagrangians, mismatches, and the problem that joins them."""
