"""`spline`, its spaces and its results: the last layer."""
