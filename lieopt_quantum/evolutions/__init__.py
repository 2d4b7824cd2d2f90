"""What a pulse does to its system."""
