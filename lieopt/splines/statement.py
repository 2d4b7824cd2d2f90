"""From the arguments of `spline` to the engine's problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.lagrangians import (
    Lagrangian,
    Quadratic,
    as_metric,
    covariant_energy,
    reflected,
    require_lagrangian,
)
from lieopt.problems.losses import Loss
from lieopt.problems.manifolds import PoseMismatch, WorldPoseMismatch
from lieopt.problems.problem import Problem
from lieopt.problems.terms.viewed import viewed
from lieopt.problems.timing import Timing
from lieopt.solvers.audit import broken
from lieopt.solvers.solution import Solution
from lieopt.splines.charts import Chart, ChartView, VectorChart
from lieopt.splines.dropouts import Data, counted, pose_parts, read_present
from lieopt.splines.ends import as_end, rate_terms
from lieopt.splines.limits import RunningCost, Torque, limit_terms
from lieopt.splines.parts import NoiseLevels, Parts
from lieopt.splines.sensors.base import streamed
from lieopt.splines.sensors.positions import antennas_among, near_the_fixes
from lieopt.splines.sensors.rig import Rig
from lieopt.splines.spaces import Space, as_space
from lieopt.support.arrays import Array, largest
from lieopt.support.checks import as_array, as_count, as_frame, as_numbers, require, require_kind
from lieopt.support.clock import Clock

FIXED_TIMES = {"time_cost": None, "free_times": False}
_EXACT = 1e-12  # chosen times that round by under this share of an interval need no second audit
_ROUNDED_TOL = 1e-4  # that second audit's tolerance; Unix seconds have only seven decimals


@dataclass(frozen=True, eq=False)
class Statement:
    """The checked arguments of `spline` that a curve needs. `rows` and `blank` are as in `Data`.

    Attributes:
        arguments: Copies of the arguments, for `save`.
        sigma: The points' σ as it was given; `None` if it is to be chosen.
        metric: The given metric, as a matrix; `None` for the identity.
        levels: The noise levels that were chosen from the data, once they are known.
    """

    arguments: dict[str, Any]
    space: Any
    chart: Chart
    clock: Clock
    sigma: Array | None
    rows: Array | None
    blank: Array | None
    rig: Rig
    torque: Torque
    metric: Array | None
    parts: Parts
    levels: NoiseLevels

    @property
    def weighs(self) -> bool:
        """Whether each σ is a noise's standard deviation, so that the energy needs a weight."""
        noisy = any(((s.sigma > 0) & (s.sigma < np.inf)).any() for s in self.rig.sensors)
        return noisy and self.metric is None and self.arguments["lagrangian"] is None

    @property
    def separable(self) -> bool:
        """Whether the energy is a sum of independent terms, one for each of the `parts`."""
        coupled = self.arguments["lagrangian"] is not None or self.parts.has_twists
        across = self.parts.amplitudes[:, None] != self.parts.amplitudes
        return not (coupled or (self.metric is not None and self.metric[across].any()))


def stated(given: dict[str, Any]) -> tuple[Statement, Problem]:
    """The problem that the arguments state, without any loss, and with σ = 1 for `"auto"`."""
    space = as_space(given["space"])
    (clock, stamps, offsets) = Clock.read(given["times"])
    points = space.stacked("points", given["points"], len(offsets))
    data = _data(space, offsets, points, given)
    metric = as_metric(given["metric"]) if np.ndim(as_array("metric", given["metric"])) else None
    body = given["lagrangian"] is not None or not (metric is None or space.separates(metric))
    parts = Parts.of(chart := space.chart(data.points, body))
    if metric is None and given["metric"] is not None:
        metric = np.diag(_weights(space, given["metric"], len(parts.widths))[parts.amplitudes])
    if isinstance(chart.mismatch, PoseMismatch) and data.sigma.ndim == 2:
        n = len(data.points[0]) - 1
        if (data.sigma[:, -n:] != data.sigma[:, -1:]).any():
            chart.mismatch = WorldPoseMismatch(space.source, data.points[0, :n, :n])
    energy = _energy(chart, given["order"], metric, given["lagrangian"])
    if as_frame(frame := given["frame"]) == "body" and chart.controls is not None:
        raise ValueError(f"frame has no meaning on {space.source!r}; got 'body'")

    view, terms = ChartView(chart, clock, frame), given["terms"]
    if not isinstance(terms, list | tuple):
        raise TypeError(f"terms must be a list, even of one term; got {terms!r:.60}")
    rig = Rig.read(given, space, view, energy.order, data.points)
    penalty = None if given["penalty"] is None else RunningCost(given["penalty"], view)
    own = [viewed(f"terms[{index}]", term, view) for index, term in enumerate(terms)]
    own = [streamed(term, rig.most_exact) for term in own]
    torque = Torque(chart, metric, given["lagrangian"] is None)
    own += limit_terms(given["limits"], view, energy.order, torque)
    own += rate_terms(given, offsets, view, energy.order)
    problem = Problem(
        chart.mismatch,
        energy,
        data.times,
        chart.targets(data.points),
        sigma=data.sigma,
        controls=chart.controls,
        periodic=bool(given["periodic"]),
        terms=[*own, *rig.terms, *filter(None, [penalty])],
        timing=_timing(given),
    )
    start, end = (as_end(chart, problem, name, given[name], frame) for name in ("start", "end"))
    if start is not None or end is not None:
        problem = replace(problem, start=start, end=end)

    copies = {name: _copy(given[name]) for name in ("sigma", "metric", "start", "end", "stops")}
    copies |= {"times": stamps, "points": points}
    arguments = given | copies | {"space": space.source, "terms": list(terms)}
    arguments |= {name: list(given[name]) for name in ("limits", "measurements")}
    sigma = None if isinstance(given["sigma"], str) else data.given
    known = space.source, chart, clock, sigma, data.rows, data.blank, rig, torque
    levels = NoiseLevels(*arguments.pop("noise_levels", ()))
    statement = Statement(arguments, *known, metric, parts, levels)
    return statement, at_levels(statement, problem, levels)


def at_levels(statement: Statement, problem: Problem, levels: NoiseLevels) -> Problem:
    """The problem with the noise `levels` as its points' σ and its energy's weights."""
    parts, changes = statement.parts, dict[str, Any]()
    if levels.sigma is not None:
        sigma = levels.sigma[parts.misses] if len(levels.sigma) > 1 else levels.sigma
        changes["sigma"] = np.where(counted(problem)[:, None], sigma, np.inf)
    if levels.weights is not None:
        changes["lagrangian"] = reweighted(statement, problem, levels.weights)
    return replace(problem, **changes) if changes else problem


def reweighted(statement: Statement, problem: Problem, weights: Array) -> Lagrangian:
    """The stated energy, with each part's term multiplied by its weight."""
    roots = np.sqrt(weights[statement.parts.amplitudes])
    metric = np.eye(len(roots)) if statement.metric is None else statement.metric
    return _energy(statement.chart, problem.lagrangian.order, np.outer(roots, roots) * metric, None)


def retimed(statement: Statement, solution: Solution) -> tuple[Solution, Statement]:
    """The solution and statement at the chosen times, rounded to the user's type of time."""
    arguments, clock, mesh = statement.arguments, statement.clock, solution.path.mesh
    if arguments["time_cost"] is None and not arguments["free_times"]:
        return solution, statement
    old = clock.offsets(arguments["times"])
    kept = np.ones(len(old), bool) if statement.rows is None else statement.rows >= 0
    kept[[0, -1]] = True
    stamps = clock.stamps(np.interp(old, old[kept], solution.problem.times))
    statement, problem = stated(arguments | FIXED_TIMES | {"times": stamps})
    form = standard_form(replace(problem, loss=arguments["loss"]))
    if len(form.anchors) < len(mesh.anchors):
        raise ValueError(f"times must be fine enough to tell the chosen ones apart; got {stamps}")
    path = solution.path.on(mesh.at(form.anchors).of(form))
    is_rounded = largest(form.anchors - mesh.anchors) > _EXACT * np.diff(mesh.anchors).min()
    if solution.status.solved and is_rounded and (found := broken(path, _ROUNDED_TOL)):
        raise ValueError(
            f"times must be fine enough to hold the chosen ones; got {stamps}, at which {found}. "
            "Count them from a nearer origin, in floats"
        )
    return replace(solution, path=path), statement


def _weights(space: Space, metric: Any, count: int) -> Array:
    """The energy's factor for each part of the space, from a `metric` that is not a matrix."""
    if isinstance(metric, Mapping):
        metric = list(pose_parts("metric", space, metric).values())
    if (weights := as_numbers("metric", metric)).ndim > 1:
        raise ValueError(f"metric must have one number for each part; got shape {weights.shape}")
    require("metric", weights > 0, "above 0", weights)
    return np.broadcast_to(weights, count)


def _timing(given: dict[str, Any]) -> Timing | None:
    timing = Timing(given["time_cost"], given["free_times"])
    if timing.time_cost is None and not timing.free_times:
        return None
    measured = {
        "a term at instants": any(getattr(t, "times", None) is not None for t in given["terms"]),
        "rates": given["rates"] is not None,
        "measurements": bool(given["measurements"]),
        "sigma='auto'": isinstance(given["sigma"], str),
        "a loss without a scale": given["loss"] is not None and given["loss"].scale is None,
    }
    for name in (name for name, used in measured.items() if used):
        own = "free_times" if timing.free_times else "time_cost"
        raise ValueError(f"{own} cannot move the times of measurements; got {name}")
    return timing


def _data(space: Space, offsets: Array, points: Any, given: dict[str, Any]) -> Data:
    sigma, periodic = given["sigma"], given["periodic"]
    if isinstance(sigma, str) and sigma != "auto":
        raise ValueError(f"sigma must be numbers or 'auto'; got {sigma!r}")
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False; got {periodic!r}")
    sigma = 1.0 if isinstance(sigma, str) else sigma
    antennas = antennas_among(given["measurements"], space)
    options = given["nan_policy"], bool(periodic), bool(antennas)
    data = read_present(space, points, sigma, offsets, *options)
    if antennas:
        data = data._replace(points=near_the_fixes(data.points, data.sigma, antennas[0]))
    if given["loss"] is not None:
        require_kind("loss", given["loss"], Loss, "Huber() or Cauchy()")
        require("sigma", data.given > 0, "above 0, or 'auto', with a loss", data.given)
    return data


def _energy(chart: Chart, order: int, metric: Array | None, given: Lagrangian | None) -> Lagrangian:
    if as_count("order", order) > 3:
        raise ValueError(f"order must be 1, 2 or 3; got {order}")
    if given is None:
        if isinstance(chart, VectorChart):
            return Quadratic(order, metric)
        return covariant_energy(order, metric, -chart.structure())
    require_lagrangian(given)
    if metric is not None or order not in (2, given.order):
        raise ValueError("lagrangian takes the place of order and metric; got one of those too")
    return reflected(given)


def _copy(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {key: _copy(entry) for key, entry in value.items()}
    return np.array(value)
