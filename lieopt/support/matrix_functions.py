"""The exponential and logarithm of whole stacks, which SciPy takes one matrix at a time."""

import math
from bisect import bisect_left

import numpy as np

from lieopt.support.arrays import EPS, Array, identity, largest

_BLOCK = 4
_TAYLOR = np.reshape([1 / math.factorial(k) for k in range(1, 17)], (-1, _BLOCK))
# The norms up to which 1, 2, 3 and 4 blocks of terms are exact to rounding; four suffice at ½.
_REACH = [(EPS * math.factorial(k + 1)) ** (1 / k) for k in range(_BLOCK, 17, _BLOCK)]


def _sizes(matrices: Array) -> Array:
    return np.asarray(abs(matrices).sum(-1).max(-1))


def expm(matrices: Array) -> Array:
    """The exponentials, by a Taylor series with scaling and squaring.

    The series is summed four terms at a time (Paterson and Stockmeyer, 1973).
    """
    size = largest(abs(matrices).sum(-1))
    squarings = max(0, math.frexp(size)[1] + 1)
    blocks = min(bisect_left(_REACH, size / 2.0**squarings) + 1, len(_TAYLOR))
    powers = np.empty((_BLOCK, *matrices.shape), np.result_type(matrices, float))
    np.multiply(matrices, 0.5**squarings, out=powers[0])
    for k in range(1, _BLOCK):
        np.matmul(powers[k - 1], powers[0], out=powers[k])
    sums = _TAYLOR[:blocks] @ powers.reshape(_BLOCK, -1).view(float)
    # Carrying exp − 1 keeps the digits of the small matrices in a stack with large ones.
    excess, *earlier = sums.view(powers.dtype).reshape(blocks, *matrices.shape)[::-1]
    for block in earlier:
        excess = block + powers[-1] @ excess
    for _ in range(squarings):
        excess = 2 * excess + excess @ excess
    return np.asarray(identity(matrices.shape[-1]) + excess)


def logm(matrices: Array) -> Array:
    """The principal logarithms, and NaN where there is none."""
    one = np.eye(matrices.shape[-1])
    roots = np.array(matrices, np.result_type(matrices, float)).reshape(-1, *one.shape)
    scale = np.ones((len(roots), 1, 1))
    while (far := _sizes(roots - one) > 0.5).any():
        roots[far] = _sqrtm(roots[far])
        scale[far] *= 2
    missing = np.isnan(roots).any((-2, -1))
    roots[missing], scale[missing] = one, np.nan
    # log g = 2 artanh z, where z = (g + 1)⁻¹(g − 1)
    power = series = np.linalg.solve(roots + one, roots - one)
    square = power @ power
    size = max(float(_sizes(square).max(initial=0.0)), EPS)
    for k in range(1, math.ceil(math.log(EPS) / math.log(size))):
        power = power @ square
        series = series + power / (2 * k + 1)
    return (2 * scale * series).reshape(matrices.shape)


def _sqrtm(matrices: Array) -> Array:
    """Principal square roots by the Denman–Beavers iteration; NaN where it does not converge."""
    one = np.eye(matrices.shape[-1])
    values = np.linalg.eigvals(matrices)
    missing = np.asarray((abs(values.imag) <= -1e-7 * values.real).any(-1))
    root = np.where(missing[:, None, None], one, matrices)
    inverse = np.broadcast_to(one, root.shape)
    for _ in range(100):
        last = root
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        unsettled = _sizes(root - last) > 1e-9 * _sizes(root)
        if not unsettled.any():
            break
    return np.where((missing | unsettled)[:, None, None], np.nan, root)
