"""First guesses."""

from dataclasses import dataclass

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Path
from lieopt.support.arrays import Array, largest, norm


@dataclass(frozen=True, eq=False)
class Polyline:
    """Constant amplitudes between `breaks`, from the element `first`."""

    problem: Problem
    breaks: Array
    elements: Array
    levels: Array

    @classmethod
    def through(cls, problem: Problem, first: Array, breaks: Array, levels: Array) -> "Polyline":
        steps = problem._velocity(levels) * np.diff(breaks)[:, None]
        return cls(problem, breaks, problem._follow(first, steps), levels)

    def element(self, t: Array) -> Array:
        if np.array_equal(t, self.breaks):
            return self.elements
        pieces = np.searchsorted(self.breaks[1:-1], t, side="right")
        steps = self.problem._velocity(self.levels[pieces]) * (t - self.breaks[pieces])[:, None]
        return np.asarray(self.problem.group.exp(steps) @ self.elements[pieces])

    def amplitudes(self, t: Array) -> Array:
        return self.levels[np.searchsorted(self.breaks[1:-1], t, side="right")]


def first_guess(problem: Problem) -> Path:
    """The smoothest chain of geodesics through the targets; or rest, if controls forbid that."""
    first, ways = problem._ways()
    levels, tolls = admissible(problem, ways)
    if np.isinf(tolls).all(1).any():
        return random_pulse(problem, first, np.random.default_rng(0), 0.05)
    return Polyline.through(problem, first, problem._knots, smoothest(problem, levels, tolls))


def random_guess(problem: Problem, rng: np.random.Generator) -> Path:
    """A chain that takes other ways, or a random pulse if controls forbid every chain."""
    first, ways = problem._ways(winding=True)
    levels, tolls = admissible(problem, ways)
    few_controls = problem.initial is not None and problem._width < problem.group.dim
    if np.isinf(tolls).all(1).any() or (few_controls and rng.random() < 0.5):
        return random_pulse(problem, first, rng, rng.uniform(0.5, 4))
    gaps = np.diff(problem._knots)[:, None]
    heat = rng.choice([2.0, 5.0, 12.0, 30.0]) * (rng.random((len(gaps), 1)) < rng.uniform(0.3, 1))
    tolls = tolls + heat * rng.exponential(size=tolls.shape) / gaps**3
    if problem.start is None:
        # A turn added to every interval would alias the data, so one keeps its shortest way.
        tolls[rng.integers(len(gaps)), 1:] += 1e6 / gaps.min() ** 3
    return Polyline.through(problem, first, problem._knots, smoothest(problem, levels, tolls))


def shortest_guess(problem: Problem) -> Path:
    """The chain of shortest geodesics, as nearly as the controls can follow it."""
    first, ways = problem._ways()
    elements = problem._follow(first, ways[:, 0])
    return Polyline(problem, problem._knots, elements, admissible(problem, ways)[0][:, 0])


def admissible(problem: Problem, ways: Array) -> tuple[Array, Array]:
    """The amplitudes that take each way, and a toll: 0, or infinity if there are none."""
    velocities = ways / np.diff(problem._knots)[:, None, None]
    wanted = velocities if problem.drift is None else velocities - problem.drift
    levels = problem._nearest_amplitudes(wanted)
    allowed = np.ones(ways.shape[:2], bool)
    if problem.controls is not None:
        allowed = norm(problem._steer(levels) - wanted) <= 1e-6 * largest(velocities)
    if problem.bounds is not None:
        allowed &= ((problem.bounds[:, 0] <= levels) & (levels <= problem.bounds[:, 1])).all(-1)
    return levels, np.where(allowed, 0.0, np.inf)


def smoothest(problem: Problem, levels: Array, tolls: Array) -> Array:
    """One way for each interval, by dynamic programming on the jumps in the amplitudes."""
    count, ways, _ = levels.shape
    if ways == 1:
        return levels[:, 0]
    gaps = np.diff(problem._knots)
    sizes = np.vecdot(levels, levels)
    # The toll on later ways breaks ties, so that rounding does not.
    tolls = tolls + (1e-9 * np.arange(ways) * sizes.mean() + 1e-3 * sizes) / gaps[:, None]
    if problem.lagrangian.order == 1:
        return np.asarray(levels[np.arange(count), (tolls + sizes / gaps[:, None]).argmin(1)])
    for index, end in ((0, problem.start), (-1, problem.end)):
        if isinstance(end, np.ndarray):
            tolls[index] += 2 * norm(levels[index] - end) ** 2 / gaps[index]
    jumps = sizes[:-1, None] + sizes[1:, :, None] - 2 * levels[1:] @ levels[:-1].mT
    jumps *= 2 / (gaps[:-1] + gaps[1:])[:, None, None]
    jumps += tolls[1:, :, None]
    totals = [tolls[0]]
    for jump in jumps:
        totals.append((jump + totals[-1]).min(1))
    chosen = [totals.pop().argmin()]
    for jump in jumps[::-1]:
        chosen.append((jump[chosen[-1]] + totals.pop()).argmin())
    return np.asarray(levels[np.arange(count), chosen[::-1]])


def random_pulse(problem: Problem, first: Array, rng: np.random.Generator, angle: float) -> Path:
    """Amplitudes that turn by about `angle` in each interval. Even a small one breaks symmetry."""
    knots, m = problem._knots, problem._width
    breaks = np.interp(np.arange(0, len(knots) - 0.75, 0.5), np.arange(len(knots)), knots)
    draws = rng.normal(size=(len(knots) - 1, 1, m)) + 0.5 * rng.normal(size=(len(knots) - 1, 2, m))
    levels = angle * draws.reshape(-1, m) / (2 * np.diff(breaks)[:, None])
    if problem.bounds is not None:
        levels = np.clip(levels, *problem.bounds.T)
    return Polyline.through(problem, first, breaks, levels)
