"""The stage-wise quadratic function to which terms add their derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import Array, apply


class Summand(NamedTuple):
    """A part of the Hessian: for each sample a matrix, in the first unknowns of its stage.

    Attributes:
        stages: The stage of each sample; `None` for one sample in each piece.
        left: The matrices, or one for all. Given `right`, they are leftᵀ·right.
        factors: A factor on the matrices of each node.
    """

    stages: Array | None
    left: Array
    right: Array | None = None
    factors: Array | None = None

    def dense(self, count: int, size: int) -> Array:
        """The Hessian at each of `count` nodes, as a full matrix in `size` unknowns."""
        found, width = np.zeros((count, size, size)), self.left.shape[-1]
        matrices = self.left if self.right is None else self.left.mT @ self.right
        stages = np.arange(count - 1) if self.stages is None else self.stages
        np.add.at(found[:, :width, :width], stages, matrices)
        return found if self.factors is None else self.factors[:, None, None] * found

    def squares(self, moves: Array) -> Array:
        """zᵀHz for the stages' `moves`, split among the unknowns that the matrices have."""
        stages = slice(-1) if self.stages is None else self.stages
        z = moves[stages, : self.left.shape[-1]]
        products = apply(self.left.mT, z if self.right is None else apply(self.right, z))
        weighted = z if self.factors is None else self.factors[stages, None] * z
        return np.asarray((weighted * products).sum(0))


class Stages:
    """A quadratic function of each stage's z = (η, what is carried along, coefficients).

    A stage is a node and the piece after it; the last node has none.

    Attributes:
        states: The number of unknowns before the coefficients.
        convex: The parts of the Hessian that are positive semidefinite.
        curvature: The Hessian's other parts, of which a step may take only a share.
        stand_ins: Functions for convex parts that take the place of what a step leaves out.
        parameter_stiffness: The convex Hessian's diagonal in the parameters, over all stages.
    """

    def __init__(self, gradients: Array, rank: int, carried: int) -> None:
        self.gradients, self.rank, self.states = gradients, rank, rank + carried
        self.convex: list[Summand] = []
        self.curvature: list[Summand] = []
        self.stand_ins: list[Callable[[], Summand]] = []
        self.parameter_stiffness = np.zeros(carried)


def positive_part(hessian: Array) -> Array:
    """Positive semidefinite parts: scale to a unit diagonal, and drop negative eigenvalues."""
    sizes, convex = abs(hessian).max(0), np.zeros(hessian.shape)
    if len(used := np.flatnonzero(sizes.any(0))):
        units = np.sqrt(sizes.diagonal()[used])
        units = np.where(units > 1e-4 * units.max(), units, units.max() or 1.0)
        values, vectors = np.linalg.eigh(hessian[:, used[:, None], used] / np.outer(units, units))
        vectors *= units[:, None]
        convex[:, used[:, None], used] = vectors * np.maximum(values, 0)[:, None] @ vectors.mT
    return convex
