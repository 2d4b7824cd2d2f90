"""Sparse shooting as a formulation: pulses to a tolerance, on large or fast devices."""
