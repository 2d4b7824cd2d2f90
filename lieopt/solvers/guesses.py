"""First guesses."""

from dataclasses import dataclass

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Path, subdivide
from lieopt.support.arrays import Array, largest, norm

_ELSEWHERE = 2.0  # radians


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


class Routes:
    """The ways from each target to the next, and the guesses that can be made of them."""

    def __init__(self, problem: Problem, winding: bool = False) -> None:
        self.problem, self.gaps = problem, np.diff(problem._knots)[:, None]
        self.winding = winding
        self.first, self.ways = problem._ways(winding)
        velocities = self.ways / self.gaps[..., None]
        wanted = velocities if problem.drift is None else velocities - problem.drift
        self.levels = problem._nearest_amplitudes(wanted)
        allowed = np.ones(self.ways.shape[:2], bool)
        if problem.controls is not None:
            allowed = norm(problem._steer(self.levels) - wanted) <= 1e-6 * largest(velocities)
        if problem.bounds is not None:
            low, high = problem.bounds.T
            allowed &= ((low <= self.levels) & (self.levels <= high)).all(-1)
        self.tolls = np.where(allowed, 0.0, np.inf)
        self.passable = bool(allowed.any(1).all())

    def shortest(self) -> Path:
        """The chain of shortest geodesics, as nearly as the controls can follow it."""
        problem = self.problem
        return Polyline(
            problem, problem._knots, problem._follow(self.first, self.ways[:, 0]), self.levels[:, 0]
        )

    def default(self) -> Path:
        """The smoothest chain of shortest geodesics; or rest, if the controls forbid all."""
        if not self.passable:
            return self.pulse(np.random.default_rng(0), 0.015)
        lengths = norm(self.ways) + self.tolls
        shortest = lengths <= lengths.min(1, keepdims=True) + 1e-9
        if shortest.sum() == len(shortest):
            return self._chain(self.levels[shortest])
        return self._chain(smoothest(self.problem, self.levels, np.where(shortest, 0.0, np.inf)))

    def rival(self, minimum: Path) -> Path | None:
        """The smoothest chain of any ways, if `minimum` is far from taking its detours."""
        if not self.winding and self._outrun():
            return Routes(self.problem, winding=True).rival(minimum)
        if not self.passable or self.ways.shape[1] == 1:
            return None
        levels = smoothest(self.problem, self.levels, self.tolls)
        middles = self.problem._knots[:-1] + self.gaps[:, 0] / 2
        detours = levels - self.levels[:, 0]
        short = np.vecdot(levels - minimum.amplitudes(middles), detours) * self.gaps[:, 0]
        return self._chain(levels) if (abs(short) > _ELSEWHERE * norm(detours)).any() else None

    def random(self, rng: np.random.Generator) -> Path:
        """A smooth chain under random tolls; with few controls, often a random pulse."""
        problem, count = self.problem, len(self.gaps)
        if not self.passable or (problem._few_controls and rng.random() < 0.5):
            return self.pulse(rng, rng.uniform(0.15, 1.3))
        heat = rng.choice([2.0, 5.0, 12.0, 30.0]) * (rng.random((count, 1)) < rng.uniform(0.3, 1))
        tolls = self.tolls + heat * rng.exponential(size=self.tolls.shape) / self.gaps**3
        if problem.start is None:
            # A turn added to every interval would alias the data, so one keeps its shortest way.
            tolls[rng.integers(count), 1:] += 1e6 / self.gaps.min() ** 3
        return self._chain(smoothest(problem, self.levels, tolls))

    def _outrun(self) -> bool:
        """Whether a given end velocity is a half turn or more away from the shortest way."""
        problem = self.problem
        gaps = [
            problem._steer(end - self.levels[index, 0]) * self.gaps[index]
            for index, end in ((0, problem.start), (-1, problem.end))
            if isinstance(end, np.ndarray)
        ]
        return any(problem.group.angle(gap) > 1.01 * np.pi for gap in gaps)

    def _chain(self, levels: Array) -> Path:
        return Polyline.through(self.problem, self.first, self.problem._knots, levels)

    def pulse(self, rng: np.random.Generator, strength: float) -> Path:
        """Random amplitudes; at `strength` 1 about a half turn in each interval.

        Even a weak pulse breaks symmetry.
        """
        problem, count, m = self.problem, len(self.gaps), self.problem._width
        angle = np.pi * strength * np.sqrt(problem.group.dim / 3)
        draws = rng.normal(size=(count, 1, m)) + 0.5 * rng.normal(size=(count, 2, m))
        levels = (angle * draws / self.gaps[..., None]).reshape(-1, m)
        if problem.bounds is not None:
            levels = np.clip(levels, *problem.bounds.T)
        return Polyline.through(
            problem, self.first, subdivide(problem._knots, np.full(count, 2)), levels
        )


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
