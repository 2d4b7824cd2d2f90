"""The duration at which a solve starts. It follows from the problem, and not from its last time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem
from lieopt.problems.linear import LinearDynamics
from lieopt.problems.retiming import restated
from lieopt.problems.terms.base import Inequality, Samples
from lieopt.schemes.pieces import Path, Trajectory, subdivide
from lieopt.solvers.solution import Solution
from lieopt.solvers.timed import pricing
from lieopt.support.arrays import Array, largest, norm
from lieopt.transcription.program import values_of
from lieopt.transcription.scan import along

_PEAKS = (1.5, 6.0, 60.0)  # of the velocity and its derivatives, on a unit step from rest to rest
_FARTHEST = 70.0  # the logarithm of the largest stretch that is looked at
_HALVINGS = 17  # bisections of the stretch's logarithm, which find it to a thousandth
_ROOM = 1.05  # times the least duration within the limits, so that the barrier starts inside
_DRIFT_TURN = 4 * np.pi  # radians; a drift that the controls need has then done its work
_SLOWEST_DRIFT = 100  # times the controls' own duration; a weaker drift is hardly needed
_NO_ENERGY = 1e-14  # of the energy of stopping at each target; less is rounding
_SAMPLES = 12  # in each piece
# A duration's strain is the factor by which its smoothest path is too fast for the limits. A path
# that rides its limits is not much faster, so a large strain rules a duration out.
HOPEFUL = 2.0  # the most strain worth a solve; a step from rest to rest has 1.5, or 1.9 at order 3
_SPACING = 2**0.5  # the grid's ratio; the strain's dip around a body's coasting time is wider
_NARROWEST = 1e-6  # of a duration; only a body that coasts exactly has a narrower interval


@dataclass(frozen=True, eq=False)
class Stretched:
    """The path of a solution, stretched evenly to the last of `anchors`."""

    solution: Solution
    anchors: Array

    @property
    def stretch(self) -> float:
        return float(self.anchors[-1] / self.solution.breaks[-1])

    def element(self, t: Array) -> Array:
        return self.solution.path.element(t / self.stretch)

    def amplitudes(self, t: Array) -> Array:
        return self.solution.path.amplitudes(t / self.stretch) / self.stretch

    @property
    def parameters(self) -> Array:
        return self.solution.parameters


def first_anchors(problem: ControlProblem[Any], guess: Path, duration: float | None) -> Array:
    """A guess's own anchors or the problem's over its `duration`, with the fixed times kept."""
    assert problem.timing is not None
    given = problem.anchors
    own = guess.mesh.anchors if isinstance(guess, Trajectory) else None
    if own is None or len(own) != len(given):
        own = given * ((duration or given[-1]) / given[-1])
    shares = own if problem.timing.free_times else given
    return np.asarray(shares / shares[-1] * (own if problem.timing.time_cost else given)[-1])


def paced(problem: ControlProblem[Any]) -> list[Inequality]:
    """The inequalities that a slower path meets more easily."""
    return [term for term in problem.inequalities if term.depth]


def drift_rate(problem: ControlProblem[Any]) -> float:
    """About how fast the drift turns the point."""
    dynamics = problem.dynamics
    if isinstance(dynamics, LinearDynamics):
        weights = dynamics.drift_weights(np.linspace(0, problem.anchors[-1], _SAMPLES**2))
        return 2 * largest(abs(weights) @ dynamics.norms[: dynamics.drifts])
    return 0.0 if dynamics.drift is None else float(dynamics.group.angle(dynamics.drift))


def keeps_its_way(problem: ControlProblem[Any]) -> bool:
    """Whether a path that is stretched in time passes the same points."""
    varies = getattr(problem.dynamics, "modulation", None) is not None  # it may start later
    return not (problem.dynamics.line or varies or drift_rate(problem))


def is_moving(problem: ControlProblem[Any]) -> bool:
    """Whether a rate is given that a stretch of time would change."""
    ends = any(value.any() for value in problem.fixed.values()) or bool(problem.conditions)
    return ends or any(np.any(getattr(term, "value", 1)) for term in problem.residuals[1:])


def is_monotone(problem: ControlProblem[Any]) -> bool:
    """Whether a path that meets the constraints would surely meet them at a slower pace too."""
    is_plain = all(term.convex or term.smooth for term in problem.inequalities)
    return keeps_its_way(problem) and is_plain and not is_moving(problem)


def coasting(problem: ControlProblem[Any]) -> float:
    """The least duration in which the velocity at an end would take the path through its step."""
    found, lengths = [np.inf], np.diff(problem.anchors)
    for side, value in problem.fixed.items():
        if problem.waypoints is not None and value.any():
            step = problem.dynamics.nearest_amplitudes(problem.waypoints.ways()[1][side, 0])
            found.append(float(norm(step) / norm(value) / lengths[side] * lengths.sum()) or np.inf)
    return min(found)


def shortest(problem: ControlProblem[Any]) -> float:
    """The duration at which the line's settling takes up the whole last interval."""
    return float(problem.dynamics.settle * problem.anchors[-1] / np.diff(problem.anchors)[-1])


def first_durations(problem: ControlProblem[Any]) -> tuple[float, float]:
    """The best duration for steps from rest to rest, and a longer one if the drift is needed."""
    dynamics, lengths, m = problem.dynamics, np.diff(problem.anchors), problem.dynamics.width
    if linear := isinstance(dynamics, LinearDynamics):
        point, steered = dynamics.initial, not dynamics.is_fully_actuated
    else:
        point, steered = dynamics.group.identity, dynamics.underactuated
    if linear or steered:
        steps = np.full((len(lengths), m), np.pi / np.sqrt(m))
    else:
        steps = dynamics.nearest_amplitudes(problem.waypoints.ways()[1][:, 0])
    squares = np.vecdot(steps @ problem.energy.gentle_inertia(float(lengths.mean())), steps)
    energy = pricing.STEP_ENERGIES[min(problem.order, 3) - 1] * float(
        squares @ lengths ** (1.0 - 2 * problem.order)
    )

    def samples(term: Inequality) -> Samples:
        peaks = np.resize(_PEAKS, term.depth) / lengths[:, None] ** np.arange(1, term.depth + 1)
        jet = np.concatenate([peaks[..., None] * each[:, None] for each in (steps, -steps)])
        points = np.array([point] * len(jet)) if term.use_point else None
        return Samples(np.zeros(len(jet)), points, jet, np.empty(0), slice(None), dynamics)

    duration = float(problem.anchors[-1]) * (_best_stretch(problem, energy, samples) or 1.0)
    duration += shortest(problem)
    needed = _DRIFT_TURN / rate if steered and (rate := drift_rate(problem)) else 0.0
    return duration, float(np.clip(needed, duration, _SLOWEST_DRIFT * duration))


def best_stretch(problem: ControlProblem[Any], smooth: Solution) -> float:
    """The best factor on the duration of a path; 0 if nothing speaks against a shorter one."""
    problem = restated(problem, smooth.path.mesh.anchors)
    t = subdivide(smooth.breaks, np.full(len(smooth.breaks) - 1, _SAMPLES))
    energy = smooth.energy * (
        smooth.energy > _NO_ENERGY * pricing.stopping_energy(problem, smooth.path)
    )
    return _best_stretch(problem, energy, lambda term: along(smooth.path, term, t))


def _best_stretch(
    problem: ControlProblem[Any], energy: float, samples: Callable[[Inequality], Samples]
) -> float:
    assert problem.timing is not None
    duration, power = float(problem.anchors[-1]), 2 * problem.order - 1
    balanced = (power * max(energy, 0) / ((problem.timing.time_cost or 0) * duration)) ** (
        1 / (power + 1)
    )
    terms = [term for term in paced(problem) if term.times is None and not term.parameters]
    least = [_ROOM * _least_stretch(term, samples(term), duration) for term in terms]
    return float(max([balanced, *least]))


def _least_stretch(term: Inequality, at: Samples, duration: float) -> float:
    """The least stretch of time that meets those rows of an inequality that slowness can meet."""
    powers = np.arange(1.0, term.depth + 1)[:, None]

    def broken(logarithm: float) -> Array:
        values = values_of(term, replace(at, jet=at.jet * np.exp(-powers * logarithm)))
        if term.budget is None:
            return values > 0
        return np.asarray(values.mean(0) * duration * np.exp(logarithm) > term.budget)

    # A bound at 0 is broken by any pace of the wrong sign.
    low, high = -_FARTHEST / term.depth, _FARTHEST / term.depth
    counted = ~broken(high)
    if not largest(counted & broken(low)):
        return 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if (counted & broken(middle)).any() else (low, middle)
    return float(np.exp(high))


def hopeful_durations(strain: Callable[[float], float], low: float, high: float) -> Iterator[float]:
    """Rising durations of small strain in [`low`, `high`): grid points and local minima."""
    from scipy.optimize import minimize_scalar

    at = cache(lambda logarithm: strain(float(np.exp(logarithm))))
    count = int(np.ceil(np.log(high / low) / np.log(_SPACING) - 1e-9))
    grid = np.log([*(low * _SPACING ** np.arange(count)), high]).tolist()
    for before, here, after in zip([None, *grid], grid, grid[1:], strict=False):
        if at(here) <= HOPEFUL:
            yield float(np.exp(here))
        elif before is not None and at(here) < min(at(before), at(after)) < np.inf:
            dip = minimize_scalar(at, bounds=(before, after), options={"xatol": _NARROWEST})
            if dip.fun <= HOPEFUL:
                yield float(np.exp(dip.x))
