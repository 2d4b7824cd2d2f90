"""The public call: from times and points to a problem, and from its solution to a curve."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.problems.control import standard_form
from lieopt.problems.lagrangians import (
    Lagrangian,
    Quadratic,
    as_metric,
    covariant_energy,
    reflected,
)
from lieopt.problems.losses import Loss, RobustProblem, recast
from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path, subdivide
from lieopt.solvers.base import Solver
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.recorded import Recorded
from lieopt.solvers.shooting import Shooting
from lieopt.solvers.solve import solve
from lieopt.splines.arguments import plain, plain_points
from lieopt.splines.charts import Chart, VectorChart
from lieopt.splines.cross_validation import cross_validated
from lieopt.splines.curve import Curve, lag, origin, points_since
from lieopt.splines.dropouts import heeded, read_present
from lieopt.splines.ends import as_end
from lieopt.splines.penalty import RunningCost, solve_penalised
from lieopt.splines.rates import RateResidual, Rates
from lieopt.splines.reckoning import reckoned
from lieopt.splines.robust import robustly
from lieopt.splines.spaces import Space, as_space
from lieopt.support.arrays import Array, largest, norm
from lieopt.support.checks import as_count, as_frame, require, require_kind
from lieopt.support.clock import Clock
from lieopt.support.errors import ConvergenceError, input_errors

_SAMPLES_OF_GUESS = 4  # in each interval, of a curve that was fitted to other data


@input_errors()
def spline(
    times: ArrayLike,
    points: Any,
    *,
    space: Any,
    sigma: ArrayLike | str | Mapping[str, ArrayLike] = 0.0,
    order: int = 2,
    metric: ArrayLike | None = None,
    lagrangian: Lagrangian | None = None,
    start: ArrayLike | str = "free",
    end: ArrayLike | str = "free",
    frame: str = "spatial",
    periodic: bool = False,
    penalty: Callable[[Array, Any], Array] | None = None,
    loss: Loss | None = None,
    nan_policy: str = "raise",
    rates: Rates | None = None,
    scheme: Scheme | None = None,
    solver: Solver | None = None,
    guess: Curve | None = None,
    progress: bool = False,
) -> Curve:
    """The smoothest curve through or near points at given times.

    It minimises ½∫‖∇ᵏ⁻¹ġ‖² dt + Σ distance_j²/(2σ_j²).

    Args:
        times: In order, `(j,)`: floats, integers or `datetime64`, which counts in seconds.
        points: One per time, `(j, …)`; also a SciPy `Rotation` or `RigidTransform`.
        space: A `LieGroup` such as `SE(3)`, a `SymmetricSpace` such as `SPD(3)`, `Euclidean(n)`, a
            `Product` of these, or a geomstats space.
        sigma: One tolerance, or one per point; where it is 0 the point is hit exactly, and where
            it is infinite the point is left out. `"auto"` chooses it by generalised
            cross-validation. On `SE(n)` it may also be `{"rotation": …, "position": …}`.
        order: k: 1 gives geodesic pieces, 2 Riemannian cubics, 3 quintics.
        metric: A positive-definite matrix `(d, d)` on body coordinates. It changes the energy,
            not the distances.
        lagrangian: Another energy, of the body velocity, in place of `order` and `metric`.
        start: `"free"`, `"rest"`, or a velocity in `frame`.
        end: The same at the last time.
        frame: `"spatial"` or `"body"`, for `start` and `end`.
        periodic: Whether the curve closes smoothly. The last point must then equal the first.
        penalty: f(t, points), for stacks `(q,)` and `(q, …)`. It adds ∫f dt to the cost.
        loss: `Huber()` or `Cauchy()` in place of the squared distance, against outliers. It needs
            σ > 0 or `"auto"`.
        nan_policy: `"raise"`, or `"omit"` to leave out points that hold a NaN or are masked.
        rates: Measured velocities, as `Rates`.
        scheme: `Magnus()` by default.
        solver: `Newton()` by default, which finds a local minimum.
        guess: An earlier curve to start from.
        progress: Whether to show a progress bar.

    Raises:
        ConvergenceError: If the tolerance is not reached.

    Examples:
        >>> from lieopt import Euclidean
        >>> curve = spline([0, 1, 2], [0, 1, 0], space=Euclidean(1))
        >>> round(curve.energy, 9), float(curve(0.5).round(9))
        (3.0, 0.6875)
    """
    space = as_space(space)
    clock, stamps, offsets = Clock.read(times)
    automatic = isinstance(sigma, str)
    if isinstance(sigma, str) and sigma != "auto":
        raise ValueError(f"sigma must be numbers or 'auto'; got {sigma!r}")
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False; got {periodic!r}")
    data = read_present(space, points, 1.0 if automatic else sigma, offsets, nan_policy, periodic)
    inertia = None if metric is None else as_metric(metric)
    body = lagrangian is not None or not (inertia is None or space.separates(inertia))
    chart = space.chart(data.points, body)
    energy = _energy(chart, order, inertia, lagrangian)
    _require_compatible(loss, rates, data.given, energy, solver)
    measured = None if rates is None else RateResidual(rates, space, chart, clock)
    running = None if penalty is None else RunningCost(penalty, chart, clock)
    problem = Problem(
        chart.mismatch,
        energy,
        data.times,
        chart.targets(data.points),
        sigma=data.sigma,
        controls=chart.controls,
        periodic=bool(periodic),
        terms=[term for term in (measured, running) if term is not None],
    )
    rows, given, blank = data.rows, data.given, data.blank
    del data  # the problem has its own copy of the points
    if as_frame(frame) == "body" and chart.controls is not None:
        raise ValueError(f"frame has no meaning on {space.source!r}; got 'body'")
    ends = {
        "start": as_end(chart, problem, "start", start, frame),
        "end": as_end(chart, problem, "end", end, frame),
    }
    if any(value is not None for value in ends.values()):
        problem = replace(problem, start=ends["start"], end=ends["end"])
    _require_determined(problem)

    scalar = isinstance(chart, VectorChart) and not chart.origin.ndim
    numbers = {"sigma": sigma, "metric": metric, "start": start, "end": end}
    arguments = {name: plain(value) for name, value in numbers.items()} | {
        "times": stamps, "points": plain_points(space, points), "space": space.source,
        "order": order, "lagrangian": lagrangian, "frame": frame, "periodic": periodic,
        "penalty": penalty, "nan_policy": nan_policy, "rates": rates, "scheme": scheme,
    }  # fmt: skip
    curve = partial(
        Curve,
        _arguments=arguments,
        _space=space.source,
        _chart=chart,
        _clock=clock,
        _times=stamps,
        _shape=() if scalar else None,
        _rows=rows,
        _sigma=None if automatic else given,
        _blank=blank,
    )
    fit = solve if penalty is None else solve_penalised
    run = partial(fit, scheme=scheme, solver=solver, progress=progress)
    path = None if guess is None else _transferred(guess, problem, space, chart, clock)
    try:
        if isinstance(solver, Recorded):
            return curve(
                run(problem if loss is None else recast(problem, RobustProblem, loss=loss))
            )
        if loss is not None:
            return curve(robustly(problem, loss, run, path, automatic, measured))
        if path is None and measured is not None:
            path = reckoned(standard_form(problem), measured, heeded(problem))
        return curve(cross_validated(problem, run, path) if automatic else run(problem, guess=path))
    except ConvergenceError as error:
        error.result = error.result and curve(error.result)
        raise


def _energy(chart: Chart, order: int, metric: Array | None, given: Lagrangian | None) -> Lagrangian:
    if as_count("order", order) > 3:
        raise ValueError(f"order must be 1, 2 or 3; got {order}")
    if given is None:
        if isinstance(chart, VectorChart):
            return Quadratic(order, metric)
        return covariant_energy(order, metric, -chart.structure())
    require_kind("lagrangian", given, Lagrangian, "Quadratic(2)")
    if metric is not None or order not in (2, given.order):
        raise ValueError("lagrangian takes the place of order and metric; got one of those too")
    return reflected(given)


def _require_compatible(
    loss: Loss | None, rates: Rates | None, sigma: Array, energy: Lagrangian, solver: Solver | None
) -> None:
    if loss is not None:
        require_kind("loss", loss, Loss, "Huber() or Cauchy()")
        require("sigma", sigma > 0, "above 0, or 'auto', with a loss", sigma)
        if isinstance(solver, Shooting):
            raise ValueError("loss needs the solver Newton or MultiStart; got Shooting")
    if rates is not None:
        require_kind("rates", rates, Rates, "Rates(times, velocities, sigma=0.01)")
        if energy.order < 2:
            raise ValueError("rates need a velocity without jumps, so order 2 or 3; got order 1")
        if isinstance(solver, Shooting):
            raise ValueError("rates need the solver Newton or MultiStart; got Shooting")


def _require_determined(problem: Problem) -> None:
    times, order = len(np.unique(problem.times[heeded(problem)])), problem.lagrangian.order
    needed = (
        2 if problem.periodic else order - (problem.start is not None) - (problem.end is not None)
    )
    if times < needed - any(
        isinstance(t, RateResidual) and not t.parameters for t in problem.terms
    ):
        raise ValueError(
            f"points must be at {needed} or more distinct times to determine a curve of order "
            f"{order} with these ends; got {times}"
        )
    if problem.periodic:
        way = problem.mismatch.route(problem.group.identity, problem.targets[:1])
        first = problem.group.exp(way[0])
        gap = norm(problem.mismatch.residual(first, problem.targets[-1:]))[0]
        if gap > 1e-6 * max(1.0, largest(problem.targets)):
            raise ValueError(
                f"points[{len(problem.times) - 1}] must equal points[0] on a periodic curve; "
                f"got a distance of {gap:.3g}"
            )


def _transferred(guess: Curve, problem: Problem, space: Space, chart: Chart, clock: Clock) -> Path:
    """An earlier curve, in this problem's chart and time."""
    require_kind("guess", guess, Curve, "an earlier result of spline")
    if repr(guess.space) != repr(space.source):
        raise ValueError(f"guess must be a curve in {space.source!r}; got one in {guess.space!r}")
    if (
        not lag(guess, clock.first)
        and guess.solution.problem.targets.shape == problem.targets.shape
    ):
        identity = problem.group.identity[None]
        if largest(problem.mismatch.residual(identity, chart.targets(origin(guess)))) < 1e-9:
            return guess.solution.path
    knots = np.unique(problem.times)
    times = subdivide(knots, np.full(len(knots) - 1, _SAMPLES_OF_GUESS))
    targets = chart.targets(points_since(guess, clock.first, times))
    samples = Problem(chart.mismatch, problem.lagrangian, times, targets, controls=chart.controls)
    return Routes(standard_form(samples)).shortest()
