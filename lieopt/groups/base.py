"""The interface of a Lie group."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from lieopt.support.arrays import Array, dagger, frozen, norm, times_table
from lieopt.support.checks import require, require_memory
from lieopt.support.errors import outside_domain
from lieopt.support.matrix_functions import expm, logm

_TURNS = 1e-6  # a coordinate that turns by fewer radians per unit than this is a translation


class LieGroup(ABC):
    """A group of n×n matrices with a d-dimensional Lie algebra.

    Elements `g` have shape `(..., n, n)`. Velocities `x` and momenta `mu` are real coordinates
    of shape `(..., d)`, paired by the dot product. Leading axes broadcast.

    A subclass sets `dim` and defines `hat` and `vee`. The rest has exact defaults, which it
    may replace with closed forms.
    """

    dim: int
    """d, the dimension of the Lie algebra."""

    @abstractmethod
    def hat(self, x: Array) -> Array:
        """The matrices `(..., n, n)` with coordinates `x`."""

    @abstractmethod
    def vee(self, matrices: Array) -> Array:
        """The coordinates `(..., d)` of the algebra elements nearest to `matrices`."""

    def exp(self, x: Array) -> Array:
        """The exponential, `(..., n, n)`."""
        return expm(self.hat(x))

    def log(self, g: Array) -> Array:
        """The coordinates `(..., d)` of the logarithm; a `ValueError` where there is none."""
        logarithm = logm(g)
        x = self.vee(logarithm)
        stray = abs(self.hat(x) - logarithm).max((-2, -1)) / (1 + norm(x))
        wanted = "a group element with a principal logarithm in the Lie algebra"
        with outside_domain():
            require("g", stray < 1e-6, wanted, np.asarray(g))
        return x

    def inverse(self, g: Array) -> Array:
        """The inverses, `(..., n, n)`."""
        return np.linalg.inv(g)

    def project(self, matrices: Array) -> Array:
        """The group elements nearest to `matrices`. The default leaves them as they are."""
        return matrices

    def rescale(self, matrices: Array, x: Array) -> Array:
        """Remove any scalar factor that keeps a retraction's `matrices` at `x` out of the group.

        The default does nothing. SU(n) divides by a root of the determinant.
        """
        return matrices

    @cached_property
    def basis(self) -> Array:
        """The basis of the Lie algebra, `(d, n, n)`."""
        require_memory(f"the basis of {self!r}", 32.0 * self.dim * self.identity.size)
        return frozen(self.hat(np.eye(self.dim)))

    @cached_property
    def identity(self) -> Array:
        """The identity, `(n, n)`."""
        zero = self.hat(np.zeros(self.dim))
        return frozen(np.eye(len(zero), dtype=zero.dtype))

    def hat_dual(self, matrices: Array) -> Array:
        """The momenta `(..., d)` with mu·x = Re tr(M† hat(x)), for the matrices M."""
        flat = matrices.reshape(*matrices.shape[:-2], self.identity.size)
        return times_table(flat, dagger(self.basis.reshape(self.dim, -1))).real

    def vee_dual(self, mu: Array) -> Array:
        """The algebra elements M, `(..., n, n)`, with Re tr(M† hat(x)) = mu·x."""
        return self.hat(times_table(mu, self._inverse_gram))

    def adjoint(self, g: Array) -> Array:
        """The matrices `(..., d, d)` of Ad_g: x ↦ g x g⁻¹."""
        d, n, stack = self.dim, g.shape[-1], g.shape[:-2]
        left = times_table(g, self.basis.swapaxes(0, 1).reshape(n, d * n))
        both = left.reshape(*stack, n * d, n) @ self.inverse(g)
        return self.vee(both.reshape(*stack, n, d, n).swapaxes(-3, -2)).mT

    def conjugate(self, g: Array, x: Array) -> Array:
        """Ad_g x, `(..., d)`, without forming the matrix."""
        return self.vee(g @ self.hat(x) @ self.inverse(g))

    def conjugate_dual(self, g: Array, mu: Array) -> Array:
        """Ad*_g mu, `(..., d)`: the transpose of `conjugate`."""
        return self.hat_dual(dagger(g) @ self.vee_dual(mu) @ dagger(self.inverse(g)))

    def bracket(self, x: Array, y: Array) -> Array:
        """The commutator [x, y], `(..., d)`."""
        first, second = self.hat(x), self.hat(y)
        return self.vee(first @ second - second @ first)

    def bracket_dual(self, x: Array, mu: Array) -> Array:
        """ad*_x mu, `(..., d)`: the momentum that takes y to mu·[x, y]."""
        first, second = dagger(self.hat(x)), self.vee_dual(mu)
        return self.hat_dual(first @ second - second @ first)

    def angle(self, x: Array) -> Array:
        """Roughly how far exp(x) turns, in radians, `(...)`. Translations do not count."""
        return norm(times_table(x, self._turning))

    @cached_property
    def structure_constants(self) -> Array:
        """The brackets [e_a, e_b] of the basis, `(d, d, d)`."""
        axes = np.eye(self.dim)
        return self.bracket(axes[:, None], axes)

    @cached_property
    def _inverse_gram(self) -> Array:
        return np.linalg.inv(self.hat_dual(self.basis))

    @cached_property
    def _turning(self) -> Array:
        # The trace form vanishes on nilpotent directions. Its factor makes a half turn π both
        # for real rotations and for spinors.
        values, vectors = np.linalg.eigh(self.hat_dual(dagger(self.basis)))
        return np.asarray(vectors * np.sqrt(abs(values) * (2 if self.basis.imag.any() else 0.5)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def translations(group: LieGroup) -> Array:
    """Which coordinates have the unit of a length, `(d,)`. The others are angles."""
    return np.asarray(group.angle(np.eye(group.dim)) < _TURNS)
