"""Schemes: how a problem is cut into pieces with a polynomial velocity on each."""
