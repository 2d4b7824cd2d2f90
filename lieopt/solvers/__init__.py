"""Solvers: from a problem and a scheme to a solution."""
