"""The function `spline`, with its spaces, its sensors and its result, `Curve`."""
