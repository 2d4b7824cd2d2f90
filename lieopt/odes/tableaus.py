"""Explicit Runge–Kutta methods, and their order conditions."""

from functools import cache
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from lieopt.support.arrays import Array, largest
from lieopt.support.checks import as_numbers, require

ORDERS = (1, 2, 3, 4, 5, 8)
_HIGHEST = 10  # the highest order that is tested; it has 719 conditions
_TYPED = 1e-7  # the error of a condition whose coefficients were typed to eight digits

Tree = tuple["Tree", ...]


class Butcher(NamedTuple):
    """A tableau of s stages. The slope at the step's end counts as stage number s.

    Attributes:
        rows: A, `(s, s)`, whose sums are the nodes.
        weights: b, `(s,)`.
        embedded: The weights `(s + 1,)` of any solutions of lower order, the best first.
        dense: Any published continuous extension: the rows of its further stages, and the weights
            of all stages in each power of the step's fraction, from the first on.
    """

    rows: Array
    weights: Array
    order: int
    embedded: tuple[Array, ...] = ()
    dense: tuple[list[Array], Array] | None = None


@cache
def classical(order: int) -> Butcher:
    """Euler's, Heun's and Kutta's methods, and SciPy's pairs of the orders 3, 5 and 8."""
    if order in (1, 2, 4):
        below, weights = {
            1: ([], [1.0]),
            2: ([1.0], [1 / 2, 1 / 2]),
            4: ([1 / 2, 1 / 2, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
        }[order]
        return Butcher(np.diag(below, -1), np.array(weights), order)
    from scipy.integrate import DOP853, RK23, RK45

    pair = {3: RK23, 5: RK45, 8: DOP853}[order]
    rows, b = np.pad(pair.A, [(0, 0), (0, len(pair.B) - pair.A.shape[1])]), np.append(pair.B, 0.0)
    if order < 8:
        return Butcher(rows, pair.B, order, (b + pair.E,), ([], pair.P.T))
    # DOP853's interpolant is x(F₀ + (1 − x)(F₁ + x(F₂ + …))), as in Hairer, Nørsett and Wanner.
    axes, whole = np.eye(pair.D.shape[1]), np.pad(b, (0, len(pair.A_EXTRA)))
    nested = [whole, axes[0] - whole, 2 * whole - axes[0] - axes[len(pair.B)], *pair.D]
    factors = np.cumprod([Polynomial([k % 2, (-1) ** k]) for k in range(len(nested))])
    powers = np.array([np.pad(each.coef[1:], (0, len(nested) - each.degree())) for each in factors])
    return Butcher(
        rows, pair.B, order, (b + pair.E5, b + pair.E3), ([*pair.A_EXTRA], powers.T @ nested)
    )


def as_butcher(tableau: Any) -> Butcher:
    """A checked explicit tableau, from a pair (A, b) or a triple (A, b, c)."""
    if isinstance(tableau, Butcher):
        return tableau
    if not isinstance(tableau, list | tuple) or len(tableau) not in (2, 3):
        raise TypeError(
            f"order must be one of {ORDERS}, or a tableau (A, b) or (A, b, c); got {tableau!r:.60}"
        )
    rows, weights, *nodes = (as_numbers(*pair) for pair in zip("Abc", tableau, strict=False))
    if weights.ndim != 1 or rows.shape != (len(weights),) * 2:
        raise ValueError(
            f"a tableau must have A of shape (s, s) and b of shape (s,); got {rows.shape} and "
            f"{weights.shape}"
        )
    require(
        "A", np.triu(rows) == 0, "0 on and above the diagonal, since the method is explicit", rows
    )
    if nodes and (nodes[0].shape != weights.shape or largest(nodes[0] - rows.sum(1)) > _TYPED):
        raise ValueError(f"c must be the sums of A's rows, {rows.sum(1)}; got {nodes[0]}")
    if not (order := order_of(rows, weights)):
        raise ValueError(f"b must sum to 1; got {weights.sum():.9g}")
    return Butcher(rows, weights, order)


def order_of(rows: Array, weights: Array) -> int:
    """The highest order whose conditions all hold, one for each rooted tree."""

    @cache
    def elementary(tree: Tree) -> tuple[Array, int, int]:
        """The tree's weight at each stage, its number of vertices, and its density."""
        weight, size, density = np.ones(len(weights)), 1, 1
        for own, vertices, inner in map(elementary, tree):
            weight, size, density = weight * (rows @ own), size + vertices, density * inner
        return weight, size, size * density

    for order in range(_HIGHEST):
        if any(
            abs(density * (weights @ own) - 1) > _TYPED * density**0.5
            for own, _, density in map(elementary, _trees(order + 1))
        ):
            return order
    return _HIGHEST


@cache
def _trees(size: int) -> frozenset[Tree]:
    """All rooted trees of `size` vertices, each as the sorted tuple of its root's subtrees."""
    if size == 1:
        return frozenset([()])
    # A tree is a smaller one with one more subtree on its root.
    splits = (product(_trees(size - own), _trees(own)) for own in range(1, size))
    return frozenset(tuple(sorted((*rest, branch))) for rest, branch in chain(*splits))
