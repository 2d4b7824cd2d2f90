"""Running percentiles."""

import numpy as np

from lieopt.support.arrays import Array


def running_percentile(values: Array, percent: float, width: int) -> Array:
    """Over `width` neighbours of each value, with the ends mirrored."""
    from scipy.ndimage import percentile_filter

    # SciPy's filter for one dimension overruns its buffer (issues 22250 and 22586); this does not.
    return np.asarray(percentile_filter(values[None], percent, (1, width), mode="mirror")[0])
