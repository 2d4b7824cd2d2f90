"""Running percentiles."""

import numpy as np

from lieopt.support.arrays import Array


def running_percentile(values: Array, percent: float, width: int) -> Array:
    """The percentile in a window of `width` values around each value, with the ends mirrored."""
    from scipy.ndimage import percentile_filter

    # SciPy's 1-D filter overruns its buffer (issues 22250 and 22586), so the 2-D one is used.
    return np.asarray(percentile_filter(values[None], percent, (1, width), mode="mirror")[0])
