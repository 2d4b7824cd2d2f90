"""Fixed-step schemes: one retraction for each step, as in the paper."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.retractions.base import Retraction, require_retraction
from lieopt.retractions.cayley import Cayley
from lieopt.schemes.basis import make_basis
from lieopt.schemes.mesh import Flow, KnownFlow, Mesh, Scheme, first_mesh
from lieopt.schemes.pieces import Path, subdivide
from lieopt.support.arrays import Array
from lieopt.support.checks import as_count, require_kind, require_memory


@dataclass(frozen=True)
class FixedStep(Scheme):
    """A variational scheme on steps that are laid out in advance."""

    steps: int
    retraction: Retraction = field(default_factory=Cayley)

    def __post_init__(self) -> None:
        as_count("steps", self.steps)
        require_kind("retraction", self.retraction, Retraction, "Cayley()")
        require_memory(f"{self.steps:,} steps", 256.0 * self.steps)


class Retracted(FixedStep):
    """A scheme with steps g ↦ τ(hξ)g. On each, ξ has degree k − 1 and is sampled at one point."""

    sample: ClassVar[float]
    """Where in a step, from 0 to 1, the velocity is taken."""


def share_steps(steps: int, knots: Array) -> Array:
    """Breaks that share `steps` among the intervals by largest remainder, at least one each."""
    lengths = np.diff(knots)
    if steps < len(lengths):
        raise ValueError(
            f"steps must be at least {len(lengths)}, one for each interval; got {steps}"
        )
    short = np.zeros(len(lengths), bool)
    while True:
        rate = (steps - short.sum()) / lengths[~short].sum()
        shares = np.where(short, 1.0, np.round(lengths * rate, 9))
        if (shares >= 1).all():
            break
        short |= shares < 1
    counts = shares.astype(int)
    counts[np.argsort(counts - shares, kind="stable")[: steps - counts.sum()]] += 1
    return subdivide(knots, counts)


@first_mesh.register
def _(scheme: Retracted, problem: GroupProblem, guess: Path) -> Mesh:
    group = problem.dynamics.group
    require_retraction(scheme.retraction, group)
    numbers = 16 * group.identity.size + 8 * problem.dynamics.width
    require_memory(f"{scheme.steps:,} steps", 16.0 * numbers * scheme.steps)
    breaks = share_steps(scheme.steps, problem.knots)
    return RetractedMesh(problem, breaks, (scheme.sample,), scheme.retraction)


class Euler(Retracted):
    """The paper's scheme (11), of first order. The cost is its discrete cost (12).

    Args:
        steps: The number of steps. The intervals share them by length, with at least one each.
        retraction: τ. A step is g ↦ τ(hξ)g, with ξ taken at the step's end.
    """

    sample = 1.0
    """The velocity is sampled at the step's end."""


class Verlet(Retracted):
    """The symmetric counterpart of `Euler`, of second order if the retraction is.

    Args:
        steps: The number of steps. The intervals share them by length, with at least one each.
        retraction: τ. A step is g ↦ τ(hξ)g, with ξ taken at the step's middle.
    """

    sample = 0.5
    """The velocity is sampled at the step's middle."""


class FixedMesh(Mesh):
    """The steps of a `FixedStep` scheme, each with the velocity sampled at the same `nodes`."""

    def __init__(
        self, problem: GroupProblem, breaks: Array, nodes: tuple[float, ...], retraction: Retraction
    ) -> None:
        joins = problem.order - 1
        basis = make_basis(len(nodes) + joins, joins, problem.order, nodes)
        super().__init__(problem, breaks, basis)
        self.retraction = retraction

    def like(self, problem: GroupProblem, breaks: Array) -> Self:
        return type(self)(problem, breaks, self.basis.nodes, self.retraction)

    @abstractmethod
    def sensitivity(self, flow: Flow, span: slice) -> Array:
        """How each amplitude at each node moves the reference, `(pieces, nodes, m, d)`."""

    @abstractmethod
    def add_curvature(self, flow: Flow, span: slice, mu: Array, hessian: Array) -> None:
        """Add the Hessian of mu·flow in the coefficients."""

    @property
    def _axes(self) -> Array:
        return self.dynamics.steer(np.eye(self.dynamics.width))


class RetractedMesh(FixedMesh):
    """Steps crossed by a retraction. The reference is a step's end; `inner` holds τ's argument."""

    def flow(self, coefficients: Array) -> Flow:
        group, x = self.group, self._arguments(coefficients, slice(None))
        steps = self.retraction(group, x)
        return KnownFlow(steps, np.broadcast_to(group.identity, steps.shape), x.__getitem__)

    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        group, x = self.group, self._arguments(coefficients, pieces)
        back = group.inverse(self.retraction(group, x))
        return np.asarray(self.retraction(group, s[:, None] * x) @ back)

    def sensitivity(self, flow: Flow, span: slice) -> Array:
        x = flow.inner(span)[:, None]
        return self.retraction.spatial(self.group, x, self._axes)[:, None]

    def add_curvature(self, flow: Flow, span: slice, mu: Array, hessian: Array) -> None:
        x, sample = flow.inner(span)[:, None], self.basis.jets[0, 0]
        slopes = self.retraction.curvature(self.group, x, mu[:, None], self._axes)
        curvature = self.dynamics.steer_dual(slopes)
        hessian += np.kron(np.outer(sample, sample), (curvature + curvature.mT) / 2)

    def restriction(self, s: Array) -> Array:
        return np.asarray(s[:, None, None] * np.eye(self.basis.size))  # the part is τ(s·x)

    def _arguments(self, coefficients: Array, pieces: Array | slice) -> Array:
        sampled = self.basis.jets[0, 0] @ coefficients[pieces]
        return self.dynamics.velocity(sampled, self.lengths[pieces, None])
