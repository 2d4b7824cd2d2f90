"""Measured orders, conservation and cost of schemes and retractions, on one problem."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.base import LieGroup
from lieopt.integration import invariants
from lieopt.integration.integrator import Posed, pose
from lieopt.integration.loads import Field, Force
from lieopt.integration.state import Phase, taken
from lieopt.integration.system import varied
from lieopt.problems.lagrangians import Lagrangian
from lieopt.retractions.base import Retraction, require_retraction
from lieopt.schemes.fixed import FixedStep
from lieopt.schemes.galerkin import Galerkin
from lieopt.support.arrays import Array, frozen, largest
from lieopt.support.checks import as_count, optional, require_kind
from lieopt.support.errors import ConvergenceError

_REFERENCE_ORDER = 12  # the highest that runs compiled
_REFERENCE_ERROR = 1e-12
_MOST_DOUBLINGS = 10
_MOST_RUNS, _LONG_ENOUGH = 7, 0.1  # a short run is repeated for up to so many seconds
_CLEAR = 10  # an error counts towards an order if it is so many times the reference's own


@dataclass(frozen=True, eq=False)
class Runs:
    """One scheme's runs in a `Study`. Each array has an entry for each step count.

    Attributes:
        scheme: The scheme, with its retraction and the first step count.
        steps: The step counts.
        errors: The last element's distance from the reference's, in the Frobenius norm.
        seconds: The time of each run, without any compiling. Short runs give the best of several.
        energy_errors: The largest change of the energy. A force, or a potential that depends on
            t, changes the true energy too.
        momentum_errors: The largest change of a momentum that the potential's symmetry keeps.
        order: The slope of the last two errors that stand clear of rounding; `None` without two.
    """

    scheme: FixedStep
    steps: Array
    errors: Array
    seconds: Array
    energy_errors: Array
    momentum_errors: Array
    order: float | None

    @property
    def label(self) -> str:
        """The scheme's name, without the step count."""
        scheme = self.scheme
        order = f" {scheme.order}" if isinstance(scheme, Galerkin) else ""
        return f"{type(scheme).__name__}{order}, {scheme.retraction!r}"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `compare_schemes`. It prints as a table of each scheme's last run.

    Attributes:
        measurements: One for each scheme and retraction.
        reference: The last element of the continuous motion.
    """

    measurements: tuple[Runs, ...]
    reference: Array

    def plot(self, ax: Any = None) -> Any:
        """Draw error against time, the work-precision diagram. Returns the Matplotlib axes."""
        if ax is None:
            ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        colours: dict[str, int] = {}
        markers: dict[str, int] = {}
        for each in self.measurements:
            name, _, retraction = each.label.partition(", ")
            colour = colours.setdefault(name, len(colours))
            marker = "os^vD<>"[markers.setdefault(retraction, len(markers)) % 7]
            ax.loglog(each.seconds, each.errors, f"C{colour}", marker=marker, label=each.label)
        ax.set(xlabel="time to run (s)", ylabel="error of the last element")
        ax.legend(fontsize="small")
        return ax

    def __repr__(self) -> str:
        width = max(len(each.label) for each in self.measurements)
        lines = [f"{'':{width}}  order   steps    error   energy  momentum   seconds"]
        for each in self.measurements:
            order = "-" if each.order is None else f"{each.order:.2f}"
            lines.append(
                f"{each.label:{width}}  {order:>5} {each.steps[-1]:7}  {each.errors[-1]:.1e}  "
                f"{each.energy_errors[-1]:.1e}   {each.momentum_errors[-1]:.1e}  "
                f"{each.seconds[-1]:8.4f}"
            )
        return "\n".join(lines)


def compare_schemes(
    group: LieGroup,
    lagrangian: Lagrangian,
    schemes: Sequence[FixedStep],
    times: ArrayLike,
    start: Phase,
    *,
    retractions: Sequence[Retraction] | None = None,
    doublings: int = 3,
    potential: Field | None = None,
    frame: str = "spatial",
    force: Force | None = None,
) -> Study:
    """Run `integrate` with each scheme at several step counts, and measure the results.

    The reference is `Galerkin` of order 12, with its steps doubled until it has converged.

    Args:
        group: As for `integrate`.
        lagrangian: As for `integrate`.
        schemes: Fixed-step schemes, each with its smallest step count.
        times: As for `integrate`.
        start: As for `integrate`.
        retractions: Each scheme is run with each of these. By default it keeps its own.
        doublings: How often the steps are doubled.
        potential: As for `integrate`.
        frame: As for `integrate`.
        force: As for `integrate`.

    Raises:
        ConvergenceError: If a scheme's steps are too long, or the reference does not converge.
    """
    schemes = _as_list("schemes", schemes, FixedStep, "Galerkin(20)")
    if retractions is not None:
        retractions = _as_list("retractions", retractions, Retraction, "Cayley()")
        schemes = [varied(scheme, retraction=tau) for scheme in schemes for tau in retractions]
    factors = 2 ** np.arange(as_count("doublings", doublings) + 1)
    posed = pose(group, lagrangian, schemes[0], times, start, potential, None, frame, force)
    if posed.batched:
        raise ValueError(f"start must be one state; got a batch of {len(posed.start.jet)}")
    for scheme in schemes[1:]:
        require_retraction(scheme.retraction, group)
    bench = _Bench(posed, min(each.steps for each in schemes))
    measurements = (bench.measure(scheme, scheme.steps * factors) for scheme in schemes)
    return Study(tuple(measurements), frozen(bench.reference))


class _Bench:
    """A problem with its reference solution."""

    def __init__(self, posed: Posed, steps: int) -> None:
        self.posed, self.system = posed, posed.system
        self.reference = self._run(Galerkin(steps, _REFERENCE_ORDER))[1].element[-1]
        self.floor = np.inf
        for _ in range(_MOST_DOUBLINGS):
            steps *= 2
            times, path = self._run(Galerkin(steps, _REFERENCE_ORDER))
            change, size = self._error(path), float(np.linalg.norm(self.reference))
            # At this order, a small change that no longer falls is amplified rounding.
            settled = self.floor / 2 <= change <= np.sqrt(_REFERENCE_ERROR) * size
            self.reference = path.element[-1]
            self.floor = max(change, _REFERENCE_ERROR * size)
            if settled or change <= _REFERENCE_ERROR * size:
                self.symmetries = invariants.symmetries(self.system, times, path)
                return
        raise ConvergenceError(
            f"the reference still changes by {change:.1e} at {steps:,} steps; the motion may be "
            "chaotic or not smooth, so try a shorter time"
        )

    def measure(self, scheme: FixedStep, counts: Array) -> Runs:
        self._run(scheme)  # loads any compiled code
        rows = []
        for steps in counts.tolist():
            seconds, times, path = self._timed(varied(scheme, steps=steps))
            energy = invariants.energy(self.system, times, path)
            kept = invariants.momentum_map(self.system, path) @ self.symmetries.T
            drifts = largest(energy - energy[0]), largest(kept - kept[0])
            rows.append((self._error(path), seconds, *drifts))
        errors, durations, energies, momenta = frozen(np.array(rows).T)
        clear = np.flatnonzero(errors > _CLEAR * self.floor)[-2:]
        slopes = -np.diff(np.log(errors[clear])) / np.diff(np.log(counts[clear]))
        order = float(slopes[0]) if len(slopes) else None
        return Runs(scheme, frozen(counts), errors, durations, energies, momenta, order)

    def _timed(self, scheme: FixedStep) -> tuple[float, Array, Phase]:
        seconds: list[float] = []
        while len(seconds) < _MOST_RUNS and sum(seconds) < _LONG_ENOUGH:
            began = time.perf_counter()
            times, path = self._run(scheme)
            seconds.append(time.perf_counter() - began)
        return min(seconds), times, path

    def _run(self, scheme: FixedStep) -> tuple[Array, Phase]:
        run = self.posed._replace(system=replace(self.system, scheme=scheme)).run()
        return run.breaks, taken(run.path, np.s_[:, 0])

    def _error(self, path: Phase) -> float:
        return float(np.linalg.norm(path.element[-1] - self.reference))


def _as_list(name: str, values: Any, kind: type, example: str) -> list[Any]:
    if not isinstance(values, Sequence) or not values:
        raise TypeError(f"{name} must be a list such as [{example}]; got {values!r:.60}")
    for index, value in enumerate(values):
        require_kind(f"{name}[{index}]", value, kind, example)
    return list(values)
