"""Retractions: maps from the Lie algebra to the group, with their differentials."""
