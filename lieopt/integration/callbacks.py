"""Loads that the user compiled with Numba, as one C function that the core calls by its address."""

import functools
from typing import Any

import numpy as np

from lieopt.integration.loads import Loads


def callback_of(loads: Loads, points: int) -> Any:
    """The C callback for `points` sample points, or `None` unless Numba compiled every load."""
    functions = loads.potential if loads.differenced else None, loads.gradient, loads.force
    if not all(each is None or hasattr(each, "py_func") for each in functions):
        return None
    one = loads.group.identity
    layout = points, len(one), loads.group.dim, one.dtype, loads.mirrored
    return _compiled(*functions, layout, loads.nudges.tobytes(), tuple(loads.steps.tolist()))


@functools.lru_cache(maxsize=16)
def _compiled(
    value: Any, gradient: Any, force: Any, layout: tuple[Any, ...], moves: bytes, steps: Any
) -> Any:
    """Compile the callback. The potential's `value` is differenced by `moves` of length `steps`."""
    import numba
    from numba.core.errors import NumbaError

    q, n, d, dtype, mirrored = layout
    nudges, kind = np.frombuffer(moves, dtype).reshape(-1, n, n).copy(), numba.from_dtype(dtype)
    differenced, graded, forced = (each is not None for each in (value, gradient, force))

    def evaluate(at: Any, points: Any, velocities: Any, slopes: Any, loads: Any) -> int:
        t, g = numba.carray(at, q), numba.carray(points, (q, n, n))
        forces = numba.carray(loads, (q, d))
        forces[:] = 0
        # The user's functions get copies, since they may write into their arguments.
        if forced:
            forces += force(t.copy(), g.copy(), numba.carray(velocities, (q, d)).copy())
        if graded:
            numba.carray(slopes, (q, n, n))[:] = gradient(t.copy(), g.copy())
        if differenced:
            times, moved = np.empty(4 * d * q), np.zeros((4 * d * q, n, n), g.dtype)
            for k in range(len(times)):
                times[k], point, nudge = t[k % q], g[k % q], nudges[k // q]
                left, right = (point, nudge) if mirrored else (nudge, point)
                for a in range(n):
                    for b in range(n):
                        for c in range(n):
                            moved[k, a, b] += left[a, c] * right[c, b]
            values = value(times, moved)
            for k in range(d * q):
                near = values[k] - values[k + d * q]
                far = values[k + 2 * d * q] - values[k + 3 * d * q]
                forces[k % q, k // q] -= (8 * near - far) / (12 * steps[k // q])
        return 1

    real, own = numba.types.CPointer(numba.types.float64), numba.types.CPointer(kind)
    try:
        return numba.cfunc(numba.types.intp(real, own, real, own, real))(evaluate)
    except NumbaError:  # a function has other types, which calling it from Python will report
        return None
