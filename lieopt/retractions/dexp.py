"""The exponential's differential Σ adⁿ/(n + 1)!, summed directly for groups of low dimension."""

import math
from functools import cache

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.support.arrays import EPS, Array, apply, largest, times_table

_LARGEST_DIMENSION = 15  # the dimension of su(4); beyond it, d×d matrices cost more than n×n ones
_LARGEST_NORM = 2.0  # with a larger norm of ad the terms grow at first, and digits are lost
_MOST_TERMS = 200  # enough for the inverse series up to a norm of 5.2; it diverges at 2π


def ad_series(group: LieGroup, x: Array) -> "Series | None":
    """The series of the differential at `x`; `None` if the dimension or ad's norm is too large."""
    if group.dim > _LARGEST_DIMENSION:
        return None
    table = group.structure_constants
    ad = times_table(x, table.reshape(group.dim, -1)).reshape(*x.shape, group.dim).mT
    size = math.sqrt(np.einsum("...ab,...ab->...", ad, ad).max(initial=0.0))
    return Series(table, ad, size) if size <= _LARGEST_NORM else None


def inverse_series(group: LieGroup, x: Array, z: Array) -> Array | None:
    """The inverse of the differential, Σ Bₙ adⁿ z/n!; or `None` where that converges too slowly."""
    X, term = group.hat(x), group.hat(z)
    total, size = term, largest(term)
    for factor in _bernoulli():
        term = X @ term - term @ X
        total = total + factor * term
        if factor and abs(factor) * largest(term) <= EPS * size:
            return group.vee(total)
    return None


@cache
def _bernoulli() -> list[float]:
    """The Bernoulli numbers over factorials, Bₙ/n!, from n = 1 on."""
    from scipy.special import zeta

    even = np.arange(2, _MOST_TERMS + 1, 2)
    factors = -2 * (-1) ** (even // 2) * zeta(even) / (2 * np.pi) ** even
    return [-0.5, *np.column_stack([factors, 0 * factors]).ravel().tolist()]


class Series:
    """The series Σ adⁿ/(n + 1)!, truncated at rounding for matrices `ad` of norm up to `size`."""

    def __init__(self, structure: Array, ad: Array, size: float) -> None:
        self.structure, self.ad = structure, ad
        self.degree = next(n for n in range(1, 40) if size**n < EPS * math.factorial(n + 1))

    def spatial(self, y: Array) -> Array:
        return self._partial_sums(self.ad, y)[0]

    def spatial_dual(self, mu: Array) -> Array:
        return self._partial_sums(self.ad.mT, mu)[0]

    def curvature(self, mu: Array, y: Array) -> Array:
        """The gradient in x of mu·spatial(y), by the product rule on each term's factors ad."""
        mu, y, _ = np.broadcast_arrays(mu, y, self.ad[..., 0])
        powers = [y]
        for _ in range(self.degree - 1):
            powers.append(apply(self.ad, powers[-1]))
        pairs = np.stack(powers, -1) @ np.stack(self._partial_sums(self.ad.mT, mu)[1:], -2)
        d = y.shape[-1]
        return times_table(pairs.reshape(*y.shape[:-1], d * d), self.structure.reshape(d, -1).T)

    def _partial_sums(self, matrices: Array, vectors: Array) -> list[Array]:
        """The partial sums of Horner's rule for the series on `vectors`, the whole sum first."""
        sums = [vectors / math.factorial(self.degree + 1)]
        for n in range(self.degree, 0, -1):
            sums.append(vectors / math.factorial(n) + apply(matrices, sums[-1]))
        return sums[::-1]
