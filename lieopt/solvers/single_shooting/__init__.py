"""Newton's method on the amplitudes alone: a trust region, with second-order corrections."""
