"""Lie groups: the first layer."""
