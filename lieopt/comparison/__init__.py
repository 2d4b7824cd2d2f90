"""Measured orders, conservation and cost of methods and retractions, on one problem."""
