"""A problem that any method can be run on, with a reference solution."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lieopt.integration import invariants
from lieopt.integration.integrator import Posed
from lieopt.integration.state import Phase, taken
from lieopt.integration.system import varied
from lieopt.odes.control import even_steps
from lieopt.odes.equation import Equation
from lieopt.odes.methods import RKMK, Method
from lieopt.odes.solve import solve_ivp
from lieopt.odes.stepper import Stepper
from lieopt.schemes.fixed import FixedStep
from lieopt.schemes.galerkin import Galerkin
from lieopt.support.arrays import Array, largest
from lieopt.support.errors import ConvergenceError

_REFERENCE_ORDER = 12  # the highest order that runs compiled
_REFERENCE_ERROR = 1e-12
_MOST_DOUBLINGS = 10
_MOST_RUNS, _LONG_ENOUGH = 7, 0.1  # timing ends after this many runs, or this many seconds


class Outcome(NamedTuple):
    """A run's last point, its evaluations, and a function for its energy and momentum drifts."""

    last: Array
    evaluations: int
    drifts: Callable[[], tuple[float, float]]


class Bench(ABC):
    """A problem with its reference solution.

    Attributes:
        floor: The reference's own error.
    """

    duration: float
    reference: Array
    floor = np.inf

    @abstractmethod
    def run(self, scheme: Any, steps: int) -> Outcome: ...

    def measure(self, scheme: Any, steps: int) -> tuple[float, ...]:
        """The error, the seconds, the evaluations and the two drifts."""
        seconds: list[float] = []
        while len(seconds) < _MOST_RUNS and sum(seconds) < _LONG_ENOUGH:
            began = time.perf_counter()
            outcome = self.run(scheme, steps)
            seconds.append(time.perf_counter() - began)
        error = float(np.linalg.norm(outcome.last - self.reference))
        return error, min(seconds), outcome.evaluations, *outcome.drifts()

    def converge(self, scheme: Any, steps: int) -> int:
        """Set the reference by doubling the steps of a scheme, and return their number."""
        steps += 1  # so that no run is its own reference
        self.reference = self.run(scheme, steps).last
        for _ in range(_MOST_DOUBLINGS):
            last = self.run(scheme, steps := 2 * steps).last
            change, size = float(np.linalg.norm(last - self.reference)), float(np.linalg.norm(last))
            # At this order, a small change that no longer falls is amplified rounding.
            settled = self.floor / 2 <= change <= np.sqrt(_REFERENCE_ERROR) * size
            self.reference, self.floor = last, max(change, _REFERENCE_ERROR * size)
            if settled or change <= _REFERENCE_ERROR * size:
                return steps
        raise ConvergenceError(
            f"the reference still changes by {change:.1e} at {steps:,} steps; the motion may be "
            "chaotic or not smooth, so try a shorter time"
        )


class FieldBench(Bench):
    """A bench for an equation of `solve_ivp`, of which nothing is known to be conserved."""

    def __init__(self, space: Any, field: Any, span: Any, y0: Any, frame: str, steps: int) -> None:
        self._problem, self._options = (field, span, y0), {"space": space, "frame": frame}
        self.converge(RKMK(8), steps)
        self.duration = float(np.ptp(span))

    def run(self, scheme: Method, steps: int) -> Outcome:
        found = solve_ivp(*self._problem, method=scheme, steps=steps, **self._options)
        return Outcome(_last(found.y), found.nfev, lambda: (0.0, 0.0))


class LagrangianBench(Bench):
    """A bench for a problem of `integrate`. An explicit method solves Hamilton's equations."""

    def __init__(self, posed: Posed, steps: int) -> None:
        self.posed, self.system, self.duration = posed, posed.system, float(np.ptp(posed.knots))
        reference = Galerkin(steps, _REFERENCE_ORDER)
        times, path, _ = self._variational(reference, self.converge(reference, steps))
        self._symmetries = invariants.symmetries(self.system, times, path)

    def run(self, scheme: Any, steps: int) -> Outcome:
        solver = self._explicit if isinstance(scheme, Method) else self._variational
        times, path, evaluations = solver(scheme, steps)

        def drifts() -> tuple[float, float]:
            energy = invariants.energy(self.system, times, path)
            kept = invariants.momentum_map(self.system, path) @ self._symmetries.T
            return largest(energy - energy[0]), largest(kept - kept[0])

        return Outcome(path.element[-1], evaluations, drifts)

    def _variational(self, scheme: FixedStep, steps: int) -> tuple[Array, Phase, int]:
        system = replace(self.system, scheme=varied(scheme, steps=steps))
        run = self.posed._replace(system=system).run()
        evaluations = (len(run.breaks) - 1) * len(system.rule.tableau.nodes)
        return run.breaks, taken(run.path, np.s_[:, 0]), evaluations

    def _explicit(self, method: Method, steps: int) -> tuple[Array, Phase, int]:
        system, start = self.system, taken(self.posed.start, 0)
        first, *_, last = self.posed.knots.tolist()
        order, sign = system.lagrangian.order, -1 if system.mirrored else 1

        def phases(g: Array, z: Array) -> Phase:
            rows = z.reshape(len(g), 2 * order - 1, -1)
            return Phase(g, rows[:, 0], rows[:, 1:order], rows[:, order:])

        def field(t: float, g: Array, z: Array) -> Array:
            xi, *rest = invariants.rates(system, np.array([t]), phases(g[None], z))
            return np.concatenate([sign * xi, *rest], axis=None)

        z = np.concatenate(start[1:], axis=None)
        equation = Equation(system.group, len(z), field, system.mirrored, method.retraction)
        stepper, points = Stepper(equation, method, False), [equation.point(start.element, z)]
        stepper.begin(first, points[0])
        points += [stepper.end.copy() for _ in even_steps(stepper, last, steps)]
        path = phases(*equation.parts_of(np.array(points)))
        return np.linspace(first, last, steps + 1), path, equation.evaluations


def _last(points: Any) -> Array:
    if isinstance(points, tuple):
        return np.concatenate([*map(_last, points)], axis=None)
    return np.asarray(points[-1])
