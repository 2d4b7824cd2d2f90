"""The interface and shared code of the nonlinear programs of all formulations."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.pieces import Path, Pieces, Trajectory
from lieopt.support.arrays import Array, is_equal, largest
from lieopt.transcription.duals import Duals
from lieopt.transcription.integral import Integral
from lieopt.transcription.rows import Rows
from lieopt.transcription.sites import Sites

LEAST_TURN = 1e-7  # radians, or a share of a curve's length; a smaller turn's energy counts as zero
# The largest logarithm of a stretch of time on one mesh. A cubic's stiffness then changes 20-fold.
_OUTGROWN = 1.0


class Evaluated(Protocol):
    """A path on a mesh, with the values of the problem's terms."""

    @property
    def program(self) -> "Program":
        """The nonlinear program at the path's own times."""

    @property
    def coefficients(self) -> Array: ...
    @property
    def energy(self) -> float: ...
    @property
    def integrals(self) -> float:
        """The cost without the residuals' squares: the energy and all other terms."""

    @property
    def samples(self) -> list[Samples]:
        """The samples of each of the problem's `sampled` terms."""

    @property
    def residuals(self) -> list[Array]:
        """The values of each block of the program's rows."""

    @property
    def values(self) -> Array:
        """The values of all the rows, in one vector."""

    @property
    def defects(self) -> Array:
        """The defects between pieces, if there are any. A step closes them to first order."""

    @property
    def misfit(self) -> float:
        """The sum of the squared defects, weighted by what it costs to close them."""


class Linear(NamedTuple):
    """The change of the rows on the way to a trial point, to first order."""

    planned: Array
    """The change that the step alone causes."""
    total: Array
    """The change that the step and any second-order correction cause."""


class Program(ABC):
    """The nonlinear program of a problem on one mesh.

    Attributes:
        rounding: The relative size of a residual that rounding alone may leave.
        firmest: The relaxation at which the targets are about as stiff as a step can bear.
        stiffenings: How often the floors of the variances may be lowered.
        stiffness: About the cost of moving the path by a radian at a target.
        collapse: If the cost falls to this share and comes no nearer to the targets, the pulse is
            taken to be on its way to rest, and the targets are made firmer at once.
    """

    rounding: float
    firmest: float
    stiffenings: int
    stiffness: float
    collapse = 0.0

    def __init__(self, mesh: Pieces) -> None:
        self.mesh, self.problem, self.energy = mesh, mesh.problem, Integral(mesh)

    @abstractmethod
    def sites(self, index: int) -> Sites:
        """The places at which one of the problem's `sampled` terms is sampled."""

    @abstractmethod
    def trajectory(self, iterate: Any) -> Trajectory:
        """The iterate as a function of time."""

    @abstractmethod
    def rows(self, iterate: Any) -> Rows:
        """The program's constraint rows, with the scales that they have near an iterate."""

    @abstractmethod
    def advance(self, iterate: Any, change: Array) -> Evaluated:
        """The iterate to which a change of the unknowns leads."""

    @abstractmethod
    def negligible(self, iterate: Any) -> float:
        """A cost that counts as zero beside the size of the path."""

    @abstractmethod
    def noise(self, iterate: Any, duals: Duals) -> float:
        """The change in cost that rounding alone would cause."""

    def objective(self, iterate: Any, duals: Duals) -> float:
        """The cost without the residuals' squares, as the `duals` relax it."""
        return float(iterate.integrals)

    def cost(self, iterate: Any, duals: Duals, values: Array) -> float:
        """The true cost, if the rows have these `values`."""
        return float(iterate.integrals + duals.cost(values))

    def scale(self, iterate: Any, duals: Duals) -> float:
        """The cost that errors are relative to: the relaxed cost, plus the `negligible` one."""
        values = iterate.values
        if duals.has_walls and not duals.is_relaxed:  # an equality's lag would inflate the barrier
            values = values * (duals.rows.variance > 0)
        # Unlike `Duals.penalty` this has no multipliers, since those of redundant rows can be huge.
        misses = values[own := duals.rows.residuals]
        penalty = float(misses.dot(misses / duals.effective[own])) / 2
        return abs(self.objective(iterate, duals) + penalty) + self.negligible(iterate)

    def corrected_estimates(
        self, before: Any, trial: Any, linear: Linear, duals: Duals, compliances: Array
    ) -> Array:
        """The multiplier estimates of what the rows have changed beyond their `linear` change."""
        return np.asarray((trial.values - before.values - linear.total) / compliances)

    def admits(self, before: Any, trial: Any) -> bool:
        """Whether a step may end at `trial`, whatever its merit: Wächter and Biegler's θ_max."""
        return True

    def accepted(self, iterate: Any) -> Evaluated:
        """An accepted iterate, prepared as the start of the next step."""
        return cast("Evaluated", iterate)

    def is_outgrown(self, iterate: Any) -> bool:
        """Whether the path has moved too far for this mesh, or for the program's scales."""
        return self.problem.timing is not None and largest(np.log(self.mesh.stretch)) > _OUTGROWN

    def is_closed(self, iterate: Any, each: float, drift: float) -> bool:
        """Whether the pieces meet to within `each`, and all together to within `drift`."""
        return True

    def shortfalls(self, iterate: Any) -> Array | None:
        """A `Goal`'s shortfall at each time and for each member, if the problem has one."""
        return None

    def unresolved(self, iterate: Any) -> Array:
        """For each piece, whether a signal needs it to be shorter."""
        return np.zeros(self.mesh.count, bool)

    def multipliers(self, iterate: Any, duals: Duals) -> list[tuple[Array, Array]]:
        """For each of the problem's constraints, the times of its rows and their multipliers."""
        blocks = duals.rows.split(duals.multipliers)[: len(self.problem.constraints)]
        return [(at.t[-len(own) :], own) for at, own in zip(iterate.samples, blocks, strict=False)]

    def spread(self, iterate: Any, known: list[tuple[Array, Array]]) -> Array:
        """This mesh's row multipliers, from the result of `multipliers` on another mesh."""
        return np.concatenate(self._spread(iterate, known), axis=None)

    def _spread(self, iterate: Any, known: list[tuple[Array, Array]]) -> list[Array]:
        blocks = [np.zeros(own.shape) for own in iterate.residuals]
        for index, (term, (t, old)) in enumerate(zip(self.problem.constraints, known, strict=True)):
            is_along = term.times is None and getattr(term, "budget", None) is None
            new = iterate.samples[index].t
            blocks[index] = (
                old
                if not is_along or is_equal(t, new)
                else _redistributed(old, t, new, len(new) // len(self.sites(index).s))
            )
        return blocks

    def distances(self, residual: Array) -> Array:
        """The distance to each target, given the targets' residual."""
        return self.problem.per_target(self.problem.residuals[0].distances(residual))

    def first_parameters(self, path: Path) -> Array:
        """A path's parameters at its first time; zeros if the problem has another number."""
        parameters, count = getattr(path, "parameters", ()), self.problem.parameters
        own = path.mesh.problem.parameters if isinstance(path, Trajectory) else len(parameters)
        return np.asarray(parameters[:count], float) if own == count else np.zeros(count)


def _redistributed(multipliers: Array, old: Array, new: Array, copies: int) -> Array:
    """Share multipliers at `old` times among the `new` times, as a measure along the path.

    Each time occurs `copies` times, once for each member.
    """
    old, new, columns = old[::copies], new[::copies], multipliers.reshape(len(old) // copies, -1).T
    edges, wanted = ((t[1:] + t[:-1]) / 2 for t in (old, new))
    edges, wanted = np.r_[old[0], edges, old[-1]], np.r_[-np.inf, wanted, np.inf]
    totals = [np.interp(wanted, edges, np.append(0, column.cumsum())) for column in columns]
    return np.diff(totals).T.reshape(-1, multipliers.shape[1])


def values_of(term: Any, at: Samples) -> Array:
    """A term's values, checked: `(q,)` for a cost, and otherwise `(q, e)`."""
    try:
        values, is_cost = np.asarray(term(at)), isinstance(term, Cost)
    except IndexError as error:
        error.add_note(f"{term} has depth = {term.depth}, so at.jet has the shape {at.jet.shape}")
        raise
    if (
        values.shape[:1] != at.t.shape
        or values.ndim > 2 - is_cost
        or values.dtype.kind not in "iuf"
    ):
        raise ValueError(
            f"{term} must return real numbers of shape "
            f"({len(at.t)},{'' if is_cost else ' e'})"
            f"; got {values.dtype} of shape {values.shape}"
        )
    return values if is_cost or values.ndim == 2 else values[:, None]
