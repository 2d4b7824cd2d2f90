"""Chains of geodesics from target to target."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem
from lieopt.problems.terms.ends import FIRST
from lieopt.problems.waypoints import Waypoints
from lieopt.schemes.pieces import Path, subdivide
from lieopt.solvers.guesses.chains import rank_chains
from lieopt.solvers.guesses.outliers import trusted
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, is_equal, is_zero, largest, norm

_ELSEWHERE = 2.0  # radians by which a chain must differ from a minimum to lie in another basin
_NEIGHBOURS = 1.0  # radians within which two chains lie on the slopes of one basin
_MIRRORED = 1e-6  # chains whose flat costs are this close, relative, are mirror images
# A flat spline overrates the cost of a spinning chain, on random walks of states by up to:
_OVERRATED = 1.4  # where the ways try every turn about the point, as for a qubit
_MUCH_OVERRATED = 2.6  # where they try only some
SHORT = 20  # intervals; on a longer curve a rival changes only the end, and gains little
_MOST_CONTENDERS = 5
_FAINT = 0.015  # the strength of a pulse that only breaks the symmetry of rest
_SLIGHT = 1e-6  # of the fastest way's speed; the controls can follow a way that they miss by less
_FEW = 200  # points up to which a second start costs little
_LONG = 10_000  # points from which a chain's elements are recomputed instead of stored
_HEATS = (2.0, 5.0, 12.0, 30.0)  # scales of random surcharges, from breaking near ties to any way


@dataclass(frozen=True, eq=False)
class Polyline:
    """Constant amplitudes between `breaks`, from the first of `elements`."""

    dynamics: GroupDynamics
    breaks: Array
    elements: Array
    levels: Array

    def element(self, t: Array) -> Array:
        if is_equal(t, self.breaks):
            return self.elements
        pieces = np.searchsorted(self.breaks[1:-1], t, side="right")
        steps = self.dynamics.velocity(self.levels[pieces]) * (t - self.breaks[pieces])[:, None]
        return np.asarray(self.dynamics.group.exp(steps) @ self.elements[pieces])

    def amplitudes(self, t: Array) -> Array:
        return self.levels.take(self.breaks[1:-1].searchsorted(t, side="right"), axis=0)


class Contender(NamedTuple):
    """A chain that may lead to the lowest minimum."""

    chain: Callable[[], Path]
    """A function that builds the chain, since most rivals are never built."""
    estimate: float = -np.inf
    """An estimated lower bound on the cost of the chain's minimum."""


@dataclass(frozen=True, eq=False)
class LongChain:
    """A long `Polyline`, whose elements would take up memory all through a solve."""

    polyline: Callable[[Array], Path]
    breaks: Array
    levels: Array

    def element(self, t: Array) -> Array:
        return self.polyline(self.levels).element(t)

    def amplitudes(self, t: Array) -> Array:
        return self.levels[np.searchsorted(self.breaks[1:-1], t, side="right")]


class Routes:
    """The geodesics, or ways, from each target to the next, and the guesses made of them.

    Args:
        winding: Whether to include the ways that go the other way round.
        every_point: Whether to pass every point, whatever its σ.
    """

    def __init__(self, problem: GroupProblem, winding: bool = False, every_point: bool = False):
        self.problem, self.dynamics, self.winding = problem, problem.dynamics, winding
        self.knots, self.waypoints, dynamics = problem.knots, problem.waypoints, problem.dynamics
        self.first, self.ways = problem.waypoints.ways(winding)
        self.complete = every_point or is_zero(~(keep := trusted(problem, self.ways[:, 0])))
        if not self.complete:
            self.waypoints = waypoints = _without(problem.waypoints, keep)
            self.knots, (self.first, self.ways) = waypoints.knots, waypoints.ways(winding)
        self.durations = (self.knots[1:] - self.knots[:-1])[:, None]
        velocities = self.ways / self.durations[..., None]
        wanted = velocities if dynamics.drift is None else velocities - dynamics.drift
        self.levels = dynamics.nearest_amplitudes(wanted)
        self.surcharges, self.passable = np.zeros(self.ways.shape[:2]), True
        if dynamics.controls is not None:
            self._allow(norm(dynamics.steer(self.levels) - wanted) <= _SLIGHT * largest(velocities))
        if problem.inequalities:
            beyond = norm(problem.clip(self.levels) - self.levels)
            self._allow(beyond <= _SLIGHT * largest(self.levels))

    def shortest(self) -> Path:
        """The chain of shortest geodesics, as nearly as the controls can follow it."""
        elements = self.waypoints.anchored(self.dynamics.follow(self.first, self.ways[:, 0]))
        return Polyline(self.dynamics, self.knots, elements, self.levels[:, 0])

    def default(self) -> Path:
        """The smoothest chain of shortest geodesics; or rest, if the controls forbid all."""
        if not self.passable:
            return self.pulse(np.random.default_rng(0), _FAINT)
        lengths = norm(self.ways) + self.surcharges
        shortest = lengths <= lengths.min(1, keepdims=True) + 1e-9
        if shortest.sum() == len(shortest):
            return self.chain(self.levels[shortest])
        return self.chain(self._smoothest(np.where(shortest, 0.0, np.inf)))

    def contenders(self) -> list[Contender]:
        """The chains that may lead to the lowest minimum, each in its own basin; the best first."""
        if not self.complete:  # leaving points out may have hidden a true turn
            few = len(self.problem.knots) <= _FEW
            every_point = [Routes(self.problem, every_point=True)] if few else []
            return [Contender(routes.default) for routes in (self, *every_point)]
        if self.dynamics.is_steered and not self.winding and self._outrun():
            return [Contender(self.default), *Routes(self.problem, winding=True).contenders()]
        if not self.passable or self.problem.order == 1 or self.ways.shape[1] == 1:
            return [Contender(self.default)]
        costs, choices = self._ranked(self.surcharges)
        intervals = np.arange(len(self.durations))
        open_ = costs.searchsorted(np.inf)
        costs, chains = costs[:open_], self.levels[intervals, choices[:open_]]
        last = chains[:, -1] * self.durations[-1]
        halves = np.vecdot(last, last) / 2
        alike = last.dot(last.T) - halves > halves[:, None] - _NEIGHBOURS**2 / 2
        alike |= costs[:, None] <= (1 + _MIRRORED) * costs
        (lowest,) = (alike.argmax(1) == np.arange(open_)).nonzero()
        spins = self.dynamics.group.dim - self.dynamics.rank
        estimates = costs * (self.mass / 2 / (_MUCH_OVERRATED if spins > 1 else _OVERRATED))
        return [
            Contender(partial(self.chain, chains[index].copy()), estimates[index])
            for index in lowest[: _MOST_CONTENDERS if len(intervals) <= SHORT else 1]
        ]

    def may_beat(self, rival: Contender, minimum: Solution) -> bool:
        """Whether `rival` lies outside the basin of `minimum`, and may end lower."""
        if not self.complete:
            return True
        if rival.estimate >= minimum.cost:
            return False
        middles = self.knots[:-1] + self.durations[:, 0] / 2
        apart = (
            rival.chain().amplitudes(middles) - minimum.path.amplitudes(middles)
        ) * self.durations
        return bool((self.dynamics.group.angle(self.dynamics.steer(apart)) > _ELSEWHERE).any())

    def random(self, rng: np.random.Generator) -> Path:
        """A smooth chain under random surcharges; with few controls, often a random pulse."""
        problem, count = self.problem, len(self.durations)
        if not self.passable or (self.dynamics.underactuated and rng.random() < 0.5):
            return self.pulse(rng, rng.uniform(0.15, 1.3))
        heat = rng.choice(_HEATS) * (rng.random((count, 1)) < rng.uniform(0.3, 1))
        surcharges = (
            self.surcharges + heat * rng.exponential(size=self.surcharges.shape) / self.durations**3
        )
        if problem.is_free(FIRST):
            # A turn added to every interval would alias the data, so one keeps its shortest way.
            surcharges[rng.integers(count), 1:] += 1e6 / self.durations.min() ** 3
        return self.chain(self._smoothest(surcharges))

    def pulse(self, rng: np.random.Generator, strength: float) -> Path:
        """Random amplitudes; at `strength` 1 about a half turn in each interval."""
        dynamics, count, m = self.dynamics, len(self.durations), self.dynamics.width
        angle = np.pi * strength * np.sqrt(dynamics.group.dim / 3)
        draws = rng.normal(size=(count, 1, m)) + 0.5 * rng.normal(size=(count, 2, m))
        levels = self.problem.clip((angle * draws / self.durations[..., None]).reshape(-1, m))
        halves = subdivide(self.knots, np.full(count, 2))
        steps = dynamics.velocity(levels) * np.diff(halves)[:, None]
        return Polyline(dynamics, halves, dynamics.follow(self.first, steps), levels)

    def _allow(self, ways: Array) -> None:
        """Forbid every way that is not in the mask `ways`."""
        self.surcharges[~ways] = np.inf
        self.passable = bool((self.surcharges == 0).any(1).all())

    def _outrun(self) -> bool:
        """Whether a given end velocity is a half turn or more away from the shortest way."""
        differences = [
            self.dynamics.steer(value - self.levels[side, 0]) * self.durations[side]
            for side, value in self.problem.fixed.items()
        ]
        return any(self.dynamics.group.angle(each) > 1.01 * np.pi for each in differences)

    def chain(self, levels: Array) -> Path:
        long = len(levels) >= _LONG
        return LongChain(self._polyline, self.knots, levels) if long else self._polyline(levels)

    def _polyline(self, levels: Array) -> Path:
        elements = self.dynamics.follow(self.first, self.dynamics.velocity(levels) * self.durations)
        return Polyline(self.dynamics, self.knots, self.waypoints.anchored(elements), levels)

    def _smoothest(self, surcharges: Array) -> Array:
        """The amplitudes along the best chain."""
        levels, intervals = self.levels, np.arange(len(self.durations))
        if levels.shape[1] == 1:
            return levels[:, 0]
        if self.problem.order == 1:
            prices = self.untied(surcharges) + np.vecdot(levels, levels) / self.durations
            return np.asarray(levels[intervals, prices.argmin(1)])
        _, choices = self._ranked(surcharges)
        return np.asarray(levels[intervals, choices[0]])

    def _ranked(self, surcharges: Array) -> tuple[Array, Array]:
        variances, durations = self.waypoints.at_knots, self.durations[:, 0]
        steps, surcharges = self.levels * self.durations[..., None], self.untied(surcharges)
        return rank_chains(steps, durations, self.mass * variances, surcharges, self.problem.fixed)

    @cached_property
    def mass(self) -> float:
        """The factor on a cubic spline's energy that makes it as stiff as the problem's."""
        return self.problem.stiffness() * float(self.knots[-1] / len(self.durations)) ** 3

    def untied(self, surcharges: Array) -> Array:
        """The surcharges, raised a little for longer and later ways, so rounding breaks no tie."""
        sizes = np.vecdot(self.levels, self.levels)
        later = np.arange(sizes.shape[1]) * (1e-9 * sizes.sum() / sizes.size)
        return np.asarray(surcharges + (later + 1e-3 * sizes) / self.durations)


def _without(waypoints: Waypoints, keep: Array) -> Waypoints:
    """The waypoints at the knots to `keep`. A dropped first knot takes its neighbour's point."""
    knots = np.flatnonzero(keep)
    stamps = np.union1d(knots, 0)  # beyond the last that stays, a chain carries straight on
    skipped = len(keep) - len(waypoints.tightest)  # time 0 may have no point
    sources = np.maximum(stamps, knots[0])[skipped:] - skipped
    rows, times = waypoints.tightest[np.maximum(sources, 0)], waypoints.knots[stamps[skipped:]]
    return Waypoints(waypoints.dynamics, times, waypoints.targets[rows], waypoints.variance[rows])
