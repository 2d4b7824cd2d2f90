"""The tables of collocation at given nodes, on a step of length 1."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from lieopt.support.arrays import Array


@dataclass(frozen=True)
class Tableau:
    """The linear maps of collocation, on the polynomial that interpolates values at s `nodes`."""

    nodes: tuple[float, ...]

    def integrals(self, points: Array, times: int = 1) -> Array:
        """The matrix `(points, s)` from nodal values to their `times`-fold integrals from 0."""
        series = legendre.legint(self._lagrange, times, lbnd=-1, scl=0.5)
        return np.asarray(legendre.legvander(2 * points - 1, len(series) - 1) @ series)

    @cached_property
    def weights(self) -> Array:
        """The weights of the quadrature rule: Butcher's b."""
        return np.asarray(self._lagrange[0])

    @cached_property
    def chart(self) -> Array:
        """The matrix `(s + 2, s)` from slopes θ′ at the nodes to θ there, then at 1 and at 0.

        θ is centred, so that θ(0) = −θ(1).
        """
        half = self.weights / 2
        return np.vstack([self.integrals(np.array(self.nodes)) - half, half, -half])

    @cached_property
    def ahead(self) -> Array:
        """The matrix that extrapolates values at the nodes to the next step's nodes."""
        return self.integrals(1 + np.array(self.nodes), 0)

    @cached_property
    def _lagrange(self) -> Array:
        return np.linalg.inv(legendre.legvander(2 * np.array(self.nodes) - 1, len(self.nodes) - 1))


make_tableau = cache(Tableau)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss points and weights on [0, 1]."""
    x, weights = legendre.leggauss(count)
    return (x + 1) / 2, weights / 2


def butcher(nodes: Array) -> Array:
    """Butcher's matrix A, which takes values at the nodes to their integrals up to each node."""
    return np.ascontiguousarray(make_tableau(tuple(nodes.tolist())).integrals(nodes))


@cache
def jet_table(tableau: Tableau, order: int) -> Array:
    """The linear map from a step's unknowns to the velocity's jets at the nodes and at 1.

    The unknowns are the first `order − 1` jet entries at 0, then the last entry at each node.
    The shape is `(s + 1, order, order − 1 + s)`.
    """
    points, joins = np.append(tableau.nodes, 1.0), order - 1
    table = np.zeros((len(points), order, joins + len(tableau.nodes)))
    for row in range(order):
        table[:, row, joins:] = tableau.integrals(points, joins - row)
        for column in range(row, joins):
            table[:, row, column] = points ** (column - row) / math.factorial(column - row)
    return table
