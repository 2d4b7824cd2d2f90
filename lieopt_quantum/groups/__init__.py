"""SU(n), its symmetric representations, and the symmetries of targets."""
