"""The exponential and logarithm of whole stacks, which SciPy takes one matrix at a time."""

import math

import numpy as np

from lieopt.support.arrays import EPS, Array


def _sizes(matrices: Array) -> Array:
    return np.asarray(abs(matrices).sum(-1).max(-1))


def expm(matrices: Array) -> Array:
    """The exponentials, by a Taylor series with scaling and squaring."""
    size = float(_sizes(matrices).max(initial=0.0))
    squarings = max(0, math.frexp(size)[1] + 1)
    scaled, size = matrices / 2.0**squarings, size / 2.0**squarings
    terms = next((k for k in range(1, 16) if size**k < EPS * math.factorial(k + 1)), 16)
    one = np.eye(matrices.shape[-1])
    # Carrying exp − 1 keeps the digits of the small matrices in a stack with large ones.
    excess = scaled / terms
    for k in range(terms - 1, 0, -1):
        excess = scaled @ (one + excess) / k
    for _ in range(squarings):
        excess = 2 * excess + excess @ excess
    return one + excess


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
    """Principal roots by the Denman–Beavers iteration, and NaN where it does not settle."""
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
