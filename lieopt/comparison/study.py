"""The comparison of methods, and its table and pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.comparison.benches import Bench, FieldBench, LagrangianBench
from lieopt.integration.integrator import pose
from lieopt.integration.loads import Field, Force
from lieopt.integration.system import varied
from lieopt.odes.methods import RKMK, Method
from lieopt.problems.lagrangians import Lagrangian
from lieopt.retractions.base import Retraction, require_retraction
from lieopt.schemes.fixed import FixedStep
from lieopt.schemes.galerkin import Galerkin
from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import as_count, optional

_CLEAR = 10  # an error counts towards an order if it is this many times the reference's own
_STEPS = 16  # an explicit method's first step count, if no argument or other scheme gives one
_AXES = {"step": "length of a step", "evaluations": "evaluations", "time": "time to run (s)"}


@dataclass(frozen=True, eq=False)
class Runs:
    """One scheme's runs in a `Study`. Each array has an entry for each step count.

    Attributes:
        scheme: The scheme or the explicit method, with its retraction.
        steps: The step counts.
        lengths: The lengths of the steps.
        evaluations: The evaluations of the field by an explicit method. A variational scheme counts
            each of its nodes once, however often its implicit equation is iterated.
        errors: The last element's distance from the reference's, in the Frobenius norm.
        seconds: The time of each run, without any compiling. Short runs give the best of several.
        energy_errors: The largest change of the energy. A force, or a potential that depends on
            t, changes the true energy too. For a field it is 0, as `momentum_errors` is.
        momentum_errors: The largest change of a momentum that the potential's symmetry keeps.
        order: The slope of the last two errors that stand clear of rounding; `None` without two.
    """

    scheme: FixedStep | Method
    steps: Array
    lengths: Array
    evaluations: Array
    errors: Array
    seconds: Array
    energy_errors: Array
    momentum_errors: Array
    order: float | None

    @property
    def label(self) -> str:
        """The scheme's name, without the step count."""
        scheme = self.scheme
        order = f" {scheme.order}" if isinstance(scheme, Galerkin | Method) else ""
        return f"{type(scheme).__name__}{order}, {scheme.retraction!r}"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `compare_schemes`. It prints as a table of each scheme's last run.

    Attributes:
        measurements: The runs of each scheme and retraction.
        reference: The last element of the continuous motion.
    """

    measurements: tuple[Runs, ...]
    reference: Array

    def plot(self, ax: Any = None, against: str = "time") -> Any:
        """Draw the errors, and return the Matplotlib axes.

        Args:
            ax: Where to draw; by default on a new figure.
            against: `"time"`, for the work-precision diagram; `"step"`, whose slopes are the
                orders; or `"evaluations"`, which is fair to a retraction that runs in Python.
                `"all"` draws the three side by side, on three axes.
        """
        if against == "all":
            layout = {"sharey": True, "figsize": (12, 4.2), "layout": "constrained"}
            pyplot = optional("matplotlib.pyplot", "plot")
            axes = pyplot.subplots(1, 3, **layout)[1] if ax is None else ax
            for own, name in zip(axes, _AXES, strict=True):
                self.plot(own, name).get_legend().remove()
                own.label_outer()
            axes[-1].legend(
                fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
            )
            return axes
        if against not in _AXES:
            raise ValueError(f"against must be one of {[*_AXES, 'all']}; got {against!r:.60}")
        if ax is None:
            ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        colours: dict[str, int] = {}
        markers: dict[str, int] = {}
        names = [each.label.partition(", ")[::2] for each in self.measurements]
        for each, (name, retraction) in zip(self.measurements, names, strict=True):
            colour = colours.setdefault(name if len(dict(names)) > 1 else retraction, len(colours))
            marker = "os^vD<>"[markers.setdefault(retraction, len(markers)) % 7]
            costs = {"step": each.lengths, "evaluations": each.evaluations, "time": each.seconds}
            ax.loglog(costs[against], each.errors, f"C{colour}", marker=marker, label=each.label)
        ax.set(xlabel=_AXES[against], ylabel="error of the last element")
        ax.tick_params(which="minor", labelbottom=False)  # within one decade they would overlap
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
    group: Any,
    lagrangian: Any,
    schemes: Sequence[FixedStep | Method],
    times: ArrayLike,
    start: Any,
    *,
    retractions: Sequence[Retraction] | None = None,
    doublings: int = 3,
    potential: Field | None = None,
    frame: str = "spatial",
    force: Force | None = None,
    steps: int | None = None,
) -> Study:
    """Run each scheme at several step counts, and measure the results.

    The problem is stated as for `integrate`. With a field in the place of the `lagrangian` it is
    stated as for `solve_ivp`, whose `space` and `y0` are then `group` and `start`. The reference is
    `Galerkin` of order 12, or `RKMK(8)` for a field, with its steps doubled until it has converged.

    Args:
        group: The group, or a field's space.
        lagrangian: The Lagrangian ℓ, or a field as for `solve_ivp`.
        schemes: Fixed-step schemes, each with its smallest step count; and `RKMK` or
            `CommutatorFree` methods, which solve a Lagrangian's Hamiltonian equations.
        times: The first time, any nodes, and the last time. A field takes no nodes.
        start: The first state as one `Phase`, or a field's first point.
        retractions: Each scheme is run with each of these, but for `CommutatorFree`, which needs
            the exponential. By default each scheme keeps its own retraction.
        doublings: How often the steps are doubled.
        potential: The potential V(t, g), as for `integrate`.
        frame: Whether the problem is in `"spatial"` or `"body"` coordinates.
        force: The force F(t, g, ξ), as for `integrate`.
        steps: The smallest step count of the explicit methods. By default it is the least of the
            other schemes', or 16.

    Raises:
        ConvergenceError: If a scheme's steps are too long, or the reference does not converge.
    """
    is_field = callable(lagrangian) and not isinstance(lagrangian, Lagrangian)
    kinds, example = ((Method,), "RKMK(4)") if is_field else ((FixedStep, Method), "Galerkin(20)")
    schemes = _as_list("schemes", schemes, kinds, example)
    if retractions is not None:
        retractions = _as_list("retractions", retractions, (Retraction,), "Cayley()")
        schemes = [each for scheme in schemes for each in _with_each(scheme, retractions)]
    factors = 2 ** np.arange(as_count("doublings", doublings) + 1)
    own = [each.steps for each in schemes if isinstance(each, FixedStep)]
    steps = min(own, default=_STEPS) if steps is None else as_count("steps", steps)
    bench: Bench
    if is_field:
        if potential is not None or force is not None:
            raise ValueError("potential and force need a Lagrangian; got a field")
        bench = FieldBench(group, lagrangian, times, start, frame, steps)
    else:
        posed = pose(
            group, lagrangian, Galerkin(steps), times, start, potential, None, frame, force
        )
        if posed.batched:
            raise ValueError(f"start must be one state; got a batch of {len(posed.start.jet)}")
        for scheme in schemes:
            require_retraction(scheme.retraction, group)
        bench = LagrangianBench(posed, min([steps, *own]))
    measurements = (
        _measured(bench, each, getattr(each, "steps", steps) * factors) for each in schemes
    )
    return Study(tuple(measurements), frozen(bench.reference))


def _with_each(scheme: FixedStep | Method, retractions: Sequence[Retraction]) -> list[Any]:
    if isinstance(scheme, FixedStep):
        return [varied(scheme, retraction=tau) for tau in retractions]
    if isinstance(scheme, RKMK):
        return [scheme.with_retraction(tau) for tau in retractions]
    return [scheme]


def _measured(bench: Bench, scheme: FixedStep | Method, counts: Array) -> Runs:
    bench.run(scheme, int(counts[0]))  # compiles any call of the user's Numba functions
    rows = frozen(np.array([bench.measure(scheme, steps) for steps in counts.tolist()]).T)
    errors, seconds, evaluations, energy, momentum = rows
    clear = np.flatnonzero(errors > _CLEAR * bench.floor)[-2:]
    slopes = -np.diff(np.log(errors[clear])) / np.diff(np.log(counts[clear]))
    sizes = frozen(counts), frozen(bench.duration / counts), frozen(evaluations.astype(int))
    order = float(slopes[0]) if len(slopes) else None
    return Runs(scheme, *sizes, errors, seconds, energy, momentum, order)


def _as_list(name: str, values: Any, kinds: tuple[type, ...], example: str) -> list[Any]:
    if not isinstance(values, Sequence) or not values:
        raise TypeError(f"{name} must be a list such as [{example}]; got {values!r:.60}")
    for index, value in enumerate(values):
        if not isinstance(value, kinds):
            raise TypeError(
                f"{name}[{index}] must be a {kinds[0].__name__} such as {example}; got "
                f"{value!r:.60}"
            )
    return list(values)
