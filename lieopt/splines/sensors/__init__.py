"""Measurements other than points, and first guesses from them."""
