"""Lie groups: the interface, and the built-in ones."""
