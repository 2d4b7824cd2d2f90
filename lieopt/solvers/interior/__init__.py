"""The one optimiser: a primal-dual interior-point method with a line search.

"Wächter and Biegler" is their account of IPOPT, Mathematical Programming 106 (2006). "Nocedal and
Wright" is Numerical Optimization, second edition. "Birgin and Martínez" is Practical Augmented
Lagrangian Methods for Constrained Optimization (2014).
"""
