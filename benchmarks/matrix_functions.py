"""A `MatrixGroup`'s own exp and log beside SciPy's, on one matrix and on a stack."""

from functools import partial

import numpy as np
from common import timed
from scipy.linalg import expm, logm

import lieopt

group = lieopt.MatrixGroup(lieopt.SE(3).basis)
for count in 1, 1000:
    x = 0.5 * np.random.default_rng(0).normal(size=(count, group.dim))
    elements = group.exp(x)
    pairs = {
        "exp": (partial(group.exp, x), partial(expm, group.hat(x)), elements),
        "log": (partial(group.log, elements), partial(logm, elements), group.hat(x)),
    }
    for name, (ours, theirs, expected) in pairs.items():
        (our_time, _), (their_time, result) = timed(ours), timed(theirs)
        assert abs(result - expected).max() < 1e-12
        print(f"{name} of {count:,}: {our_time * 1e3:.3f} ms, SciPy {their_time * 1e3:.3f} ms")
    assert abs(group.log(elements) - x).max() < 1e-12
