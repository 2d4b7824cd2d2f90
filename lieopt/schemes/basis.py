"""Polynomials on one piece, and the points at which they are sampled.

Within a piece of length h the time is s ∈ [0, 1] and the amplitudes are a = h·u, so that every
coefficient is an angle, whatever the unit of time.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leg2poly, legint
from numpy.polynomial.polynomial import polypow

from lieopt.support.arrays import Array
from lieopt.support.tableau import butcher, gauss, make_tableau


@dataclass(frozen=True)
class Basis:
    """A basis of `size` polynomials, of which the first `joins` carry a's jet at s = 0.

    The others are Legendre polynomials, integrated `joins` times. Pieces agree at their breaks
    in `joins` derivatives, counting the value. `points` are the sample points: a fixed-step
    scheme's `nodes`, or else `size + 2` Gauss points.
    """

    size: int
    joins: int
    order: int
    nodes: tuple[float, ...] = ()

    @cached_property
    def monomials(self) -> Array:
        """The coefficient of xᵏ in polynomial j, `(k, j)`, where x = 2s − 1."""
        columns = [polypow([0.5, 0.5], j) / math.factorial(j) for j in range(self.joins)]
        for j in range(self.size - self.joins):
            mode = legint(np.eye(j + 1)[j], self.joins, lbnd=-1) * math.sqrt(2 * j + 1)
            columns.append(leg2poly(mode) / 2**self.joins)
        return np.array([np.append(each, np.zeros(self.size - len(each))) for each in columns]).T

    @cached_property
    def half_monomials(self) -> Array:
        """The `monomials` times ds/dx = ½, which give the amplitudes per unit of x."""
        return np.ascontiguousarray(self.monomials / 2)

    def values(self, s: Array, derivative: int = 0) -> Array:
        """The polynomials' derivatives at the points `s`, `(len(s), size)`."""
        factors = [math.perm(k, derivative) * 2.0**derivative for k in range(derivative, self.size)]
        powers, x = np.ones((len(factors), len(s))), 2 * s - 1
        for k in range(1, len(factors)):  # several times as fast as `np.vander`
            np.multiply(powers[k - 1], x, out=powers[k])
        return np.asarray(powers.T @ (np.array(factors)[:, None] * self.monomials[derivative:]))

    @cached_property
    def shift(self) -> Array:
        """The matrix from coefficients to the jet at s = 1, `(joins, size)`."""
        rows = [self.values(np.ones(1), j) for j in range(self.joins)]
        return np.array(rows).reshape(self.joins, self.size)

    @cached_property
    def points(self) -> Array:
        return np.array(self.nodes) if self.nodes else gauss(self.size + 2)[0]

    @cached_property
    def weights(self) -> Array:
        return make_tableau(self.nodes).weights if self.nodes else gauss(self.size + 2)[1]

    @cached_property
    def jets(self) -> Array:
        """The map from coefficients to the jets at the sample points, `(points, order, size)`."""
        return np.stack([self.values(self.points, j) for j in range(self.order)], axis=1)

    @cached_property
    def products(self) -> Array:
        """The matrix `(points·order², size²)` from Hessians in the jets to their integral."""
        table = np.einsum("q,qij,qkl->qikjl", self.weights, self.jets, self.jets)
        return np.asarray(table.reshape(-1, self.size**2))

    @cached_property
    def moments(self) -> Array:
        """The matrix from samples to their integrals against each polynomial, `(size, points)`."""
        return np.asarray(self.jets[:, 0].T * self.weights)

    @cached_property
    def means(self) -> Array:
        """The mean of each polynomial over the piece, `(size,)`."""
        return np.asarray(self.moments.sum(1))

    @cached_property
    def stiffness(self) -> Array:
        """The integrals of products of the polynomials' highest derivatives, `(size, size)`."""
        return np.asarray(self.jets[:, -1].T * self.weights @ self.jets[:, -1])

    @cached_property
    def ordering(self) -> Array:
        """Antisymmetric Λ with Σ Λ_qr f(s_q, s_r) = ∫∫_{r<q} f, for antisymmetric f."""
        if self.nodes:  # the mesh's `add_curvature` then includes the time ordering
            return np.zeros((len(self.nodes),) * 2)
        ordered = self.weights[:, None] * butcher(self.points)
        return np.asarray((ordered - ordered.T) / 2)

    @cached_property
    def ordered_values(self) -> Array:
        """`ordering` times each polynomial at the earlier point, `(points · size, points)`."""
        return np.asarray(self.ordering[:, None] * self.jets[:, 0].T).reshape(-1, len(self.points))

    @cached_property
    def quadrature(self) -> tuple[Array, Array, Array, Array]:
        """For the compiled core: the points as x, the values there, `moments`, `ordered_values`."""
        x, values, moments, ordered = map(
            np.ascontiguousarray,
            (2 * self.points - 1, self.jets[:, 0], self.moments, self.ordered_values),
        )
        return x, values, moments, ordered

    @cached_property
    def fit(self) -> Array:
        """The matrix from values at `size` Gauss points to coefficients."""
        return np.linalg.inv(self.values(gauss(self.size)[0]))

    @cached_property
    def bubbles(self) -> Array:
        """Jets `(points, order, count)` of test functions that leave the other pieces alone.

        They reach two degrees beyond the basis, and their highest derivatives are orthonormal.
        """
        return self.bubbles_at(self.points)

    def bubbles_at(self, s: Array) -> Array:
        """The jets of the test functions of `bubbles` at the points `s`."""
        richer = make_basis(self.size + 2, self.order - 1, self.order)
        jets = np.stack([richer.values(s, j) for j in range(self.order)], axis=1)
        return jets[..., 2 * (self.order - 1) :]


make_basis = cache(Basis)


def bernstein(s: Array) -> Array:
    """The Bernstein polynomials of degree `len(s) − 1`, at the points `s`."""
    k, n = np.arange(len(s)), len(s) - 1
    return np.asarray([math.comb(n, j) for j in k] * s[:, None] ** k * (1 - s[:, None]) ** (n - k))
