"""Calling a user's compiled functions from a kernel, by an address, so that it can be cached."""

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic, is_jitted


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, t: Any, g: Any, xi: Any, gradients: Any, forces: Any) -> Any:
    """Fill the last two. Returns 0 if the user's function raised an error."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args[1:], arguments[1:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        kind = ir.FunctionType(cgutils.intp_t, [each.type for each in data])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), data)

    return types.intp(address, t, g, xi, gradients, forces), generate


@functools.lru_cache(maxsize=16)
def callback_of(value: Any, gradient: Any, force: Any, layout: tuple[Any, ...]) -> Any:
    """A C function for `call`; or `None`, unless Numba has compiled each that is given.

    `layout` is the number of points, n, d, the group's dtype, whether the frame is the body's, the
    bytes of the moves by which a potential's `value` is differenced, and their lengths.
    """
    if not all(each is None or is_jitted(each) for each in (value, gradient, force)):
        return None
    q, n, d, dtype, mirrored, moves, steps = layout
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
                near, far = (
                    values[k] - values[k + d * q],
                    values[k + 2 * d * q] - values[k + 3 * d * q],
                )
                forces[k % q, k // q] -= (8 * near - far) / (12 * steps[k // q])
        return 1

    real, own = types.CPointer(types.float64), types.CPointer(kind)
    try:
        return numba.cfunc(types.intp(real, own, real, own, real))(evaluate)
    except NumbaError:  # it takes or returns something else, which a call from Python will name
        return None
