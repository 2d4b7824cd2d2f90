"""Explicit methods for any differential equation on a group, or on a space that it acts on."""
