"""A first guess for a very long horizontal curve, from the minima of overlapping windows.

What unrolling leaves of the frames' turn still grows with the length of a curve, and so does the
number of Newton steps. In a window it is bounded, which keeps the whole work linear.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.problem import GroupProblem, Problem
from lieopt.schemes.pieces import Path
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array

_WINDOW, _OVERLAPS = 1000, 3  # the least length of a window, in knots and in overlaps
_LEAST_WINDOWS = 3
_AT_ONCE = 2  # iterations; if the first window needs no more, the whole curve needs few
_OVERLAP = 7  # in order × smoothing length; over such an overlap an end's effect fades to 1e-4


@dataclass(frozen=True, eq=False)
class Stitched:
    """Paths one after another. Each has its own time 0, and is turned to meet the one before."""

    dynamics: GroupDynamics
    joints: Array
    parts: list[tuple[Path, float, Array]]

    def element(self, t: Array) -> Array:
        return self._gathered(t, lambda path, t, turn: turn @ path.element(t))

    def amplitudes(self, t: Array) -> Array:
        dynamics = self.dynamics

        def turned(path: Path, t: Array, turn: Array) -> Array:
            velocity = dynamics.steer(path.amplitudes(t)) @ dynamics.group.adjoint(turn).T
            return dynamics.nearest_amplitudes(velocity)

        return self._gathered(t, turned)

    def _gathered(self, t: Array, value: Callable[[Path, Array, Array], Array]) -> Array:
        owners = np.searchsorted(self.joints, t)
        order = np.argsort(owners, kind="stable")
        shares = np.split(t[order], np.searchsorted(owners[order], range(1, len(self.parts))))
        pairs = zip(self.parts, shares, strict=True)
        values = [value(path, t - zero, turn) for (path, zero, turn), t in pairs if len(t)]
        return np.asarray(np.concatenate(values)[np.argsort(order)])


def by_windows(problem: GroupProblem, solve: Callable[[Problem], Solution | None]) -> Path | None:
    """The windows' minima, stitched; or `None` if cutting the problem would not pay."""
    source, knots, dynamics = problem.source, problem.knots, problem.dynamics
    looseness = np.median(problem.waypoints.variance) * problem.stiffness()
    overlap = int(_OVERLAP * problem.order * max(1.0, looseness ** (0.5 / problem.order)))
    if (count := len(knots) // max(_WINDOW, _OVERLAPS * overlap)) < _LEAST_WINDOWS or source.terms:
        return None
    cuts = np.linspace(0, len(knots) - 1, count + 1).astype(int)
    spans = knots[np.clip([cuts[:-1] - overlap, cuts[1:] + overlap], 0, len(knots) - 1)]
    parts: list[tuple[Path, float, Array]] = []
    for joint, early, late in zip(knots[cuts[:-1], None], *spans, strict=True):
        rows = (early <= source.times) & (source.times <= late)
        window = replace(
            source,
            times=source.times[rows] - early,
            targets=source.targets[rows],
            sigma=source.sigma[rows] if source.sigma.ndim else source.sigma,
            start=None if parts else source.start,
            end=source.end if late == knots[-1] else None,
            periodic=False,
        )
        solution = solve(window)
        if solution is None or (not parts and solution.iterations <= _AT_ONCE):
            return None
        path, turn = solution.path, dynamics.group.identity
        for before, zero, last in parts[-1:]:
            arrival = last @ before.element(joint - zero)
            turn = (arrival @ dynamics.group.inverse(path.element(joint - early)))[0]
        parts.append((path, early, turn))
    return Stitched(dynamics, knots[cuts[1:-1]], parts)
