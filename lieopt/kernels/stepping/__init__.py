"""The integrator's steps for Numba, with a step's nodes and ends side by side in packs."""
