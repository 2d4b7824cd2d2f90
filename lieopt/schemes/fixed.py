"""Fixed-step schemes: one retraction for each step, as in the paper."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.retractions.base import Retraction
from lieopt.retractions.cayley import Cayley
from lieopt.schemes.basis import Basis, make_basis
from lieopt.schemes.mesh import Flow, Mesh, Path, Scheme, subdivide
from lieopt.support.arrays import Array
from lieopt.support.checks import as_count, require_kind, require_memory


@dataclass(frozen=True)
class FixedStep(Scheme):
    """The velocity has degree k − 1 on each step, and is sampled at one point of it."""

    steps: int
    retraction: Retraction = field(default_factory=Cayley)
    _sample: ClassVar[float]

    def __post_init__(self) -> None:
        as_count("steps", self.steps)
        require_kind("retraction", self.retraction, Retraction, "Cayley()")
        require_memory(f"{self.steps:,} steps", 256.0 * self.steps)

    def _basis(self, order: int) -> Basis:
        return make_basis(order, order - 1, order, self._sample)

    def _breaks(self, knots: Array) -> Array:
        """Share the steps among the intervals by largest remainder, at least one each."""
        gaps = np.diff(knots)
        if self.steps < len(gaps):
            raise ValueError(
                f"steps must be at least {len(gaps)}, one for each interval; got {self.steps}"
            )
        short = np.zeros(len(gaps), bool)
        while True:
            rate = (self.steps - short.sum()) / gaps[~short].sum()
            shares = np.where(short, 1.0, np.round(gaps * rate, 9))
            if (shares >= 1).all():
                break
            short |= shares < 1
        counts = shares.astype(int)
        counts[np.argsort(counts - shares, kind="stable")[: self.steps - counts.sum()]] += 1
        return subdivide(knots, counts)

    def _mesh(self, problem: Problem, guess: Path) -> "RetractedMesh":
        self.retraction._require_into(problem.group)
        numbers = 16 * problem.group.identity.size + 8 * problem._width
        require_memory(f"{self.steps:,} steps", 16.0 * numbers * self.steps)
        basis = self._basis(problem.lagrangian.order)
        return RetractedMesh(problem, self._breaks(problem._knots), basis, self.retraction)


class Euler(FixedStep):
    """The paper's scheme (11), of first order. The cost is its discrete cost (12).

    Args:
        steps: How many. The intervals share them by length, with at least one each.
        retraction: τ. A step is g ↦ τ(hξ)g, with ξ taken at the step's end.
    """

    _sample = 1.0


class Verlet(FixedStep):
    """The symmetric counterpart of `Euler`, of second order if the retraction is.

    Args:
        steps: How many. The intervals share them by length, with at least one each.
        retraction: τ. A step is g ↦ τ(hξ)g, with ξ taken at the step's middle.
    """

    _sample = 0.5


class RetractedMesh(Mesh):
    """Steps crossed by a retraction. The reference is a step's end; `inner` holds τ's argument."""

    def __init__(self, problem: Problem, breaks: Array, basis: Basis, retraction: Retraction):
        super().__init__(problem, breaks, basis)
        self.retraction = retraction
        self._axes = problem._steer(np.eye(problem._width))

    def flow(self, coefficients: Array) -> Flow:
        group, x = self.problem.group, self._arguments(coefficients, slice(None))
        steps = self.retraction(group, x)
        return Flow(steps, np.broadcast_to(group.identity, steps.shape), x.__getitem__)

    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        group, x = self.problem.group, self._arguments(coefficients, pieces)
        back = group.inverse(self.retraction(group, x))
        return np.asarray(self.retraction(group, s[:, None] * x) @ back)

    def sensitivity(self, flow: Flow, span: slice) -> Array:
        x = flow.inner(span)[:, None]
        return self.retraction.spatial(self.problem.group, x, self._axes)[:, None]

    def add_bending(self, flow: Flow, span: slice, mu: Array, hessian: Array) -> None:
        x, sample = flow.inner(span)[:, None], self.basis.jets[0, 0]
        slopes = self.retraction.curvature(self.problem.group, x, mu[:, None], self._axes)
        bend = self.problem._steer_dual(slopes)
        hessian += np.kron(np.outer(sample, sample), (bend + bend.mT) / 2)

    def _arguments(self, coefficients: Array, pieces: Array | slice) -> Array:
        sampled = self.basis.jets[0, 0] @ coefficients[pieces]
        return self.problem._velocity(sampled, self.lengths[pieces, None])
