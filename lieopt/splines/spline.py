"""The public call: from times and points to a problem, and from its solution to a curve."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.problems.control import UserTerm, standard_form
from lieopt.problems.lagrangians import Lagrangian
from lieopt.problems.losses import Loss
from lieopt.problems.problem import Problem, without_inequalities
from lieopt.problems.terms.limit import Limit
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path, Trajectory, subdivide
from lieopt.solvers.base import Solver
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.solution import Solution
from lieopt.solvers.solve import solve
from lieopt.splines.balance import in_balance
from lieopt.splines.centre_of_mass import about_the_centre
from lieopt.splines.curve import Curve, misfits_of, statement_of
from lieopt.splines.determinacy import require_determined, undetermined
from lieopt.splines.dropouts import counted
from lieopt.splines.likelihood import most_likely_fit
from lieopt.splines.misfit import explained, widening
from lieopt.splines.parts import NoiseLevels
from lieopt.splines.robust import robustly
from lieopt.splines.sensors.base import Sensor
from lieopt.splines.sensors.rates import Rates
from lieopt.splines.statement import Statement, retimed, stated
from lieopt.support.arrays import Array, largest, norm
from lieopt.support.checks import require_kind
from lieopt.support.errors import STEP_TOO_LONG, ConvergenceError, input_errors
from lieopt.support.parallel import cores_kept_free

_NOT_STATED = ("solver", "guess", "progress")
# As shares of the longest step between points, a miss draws a warning if it exceeds both `_FAR` and
# `_MISS_FACTOR`·stiffness·σ², which is a hundred times the miss at a plain turn.
_MISS_FACTOR, _FAR = 1000.0, 0.1
_SAMPLES_OF_GUESS = 4  # samples in each interval of a guess that was fitted to other data


@input_errors()
def spline(
    times: ArrayLike,
    points: Any,
    *,
    space: Any,
    sigma: ArrayLike | str | Mapping[str, ArrayLike] = 0.0,
    order: int = 2,
    metric: ArrayLike | Mapping[str, float] | None = None,
    lagrangian: Lagrangian | None = None,
    start: ArrayLike | str | Mapping[str, ArrayLike] = "free",
    end: ArrayLike | str | Mapping[str, ArrayLike] = "free",
    stops: ArrayLike = (),
    frame: str = "spatial",
    periodic: bool = False,
    penalty: Callable[[Array, Any], Array] | None = None,
    loss: Loss | None = None,
    nan_policy: str = "raise",
    rates: Rates | None = None,
    measurements: Sequence[Sensor] = (),
    limits: Sequence[Limit] = (),
    time_cost: float | None = None,
    free_times: bool = False,
    terms: Sequence[UserTerm] = (),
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
            it is infinite the point is left out. `"auto"` chooses the σ of the greatest
            restricted likelihood, for each part of `SE(n)` or of a `Product`. With shape `(j, d)`
            or `(1, d)` each coordinate of the miss has its own: a rotation's are the body's, and a
            position's the world's. On `SE(n)` it may also be `{"rotation": …, "position": …}`.
        order: The k of the energy: 1 gives geodesic pieces, 2 Riemannian cubics, 3 quintics.
        metric: A positive-definite matrix `(d, d)` on body coordinates, or a number that
            multiplies the energy. On `SE(n)` it may also be `{"rotation": …, "position": …}`. It
            does not change the distances.
        lagrangian: Another energy, of the body velocity, in place of `order` and `metric`.
        start: `"free"`, `"rest"`, or a velocity in `frame`. It may also be a dictionary with
            `"velocity"` and, at order 3, `"acceleration"`; what is left out is free.
        end: The condition at the last time, in any of the forms of `start`.
        stops: The indices of the points at whose times the velocity is zero.
        frame: `"spatial"` or `"body"`, for `start`, `end` and `terms`.
        periodic: Whether the curve closes smoothly. The last point must then equal the first.
        penalty: f(t, points), for stacks `(q,)` and `(q, …)`. It adds ∫f dt to the cost.
        loss: `Huber()` or `Cauchy()` in place of the squared distance, against outliers. It needs
            σ > 0 or `"auto"`.
        nan_policy: `"raise"`, or `"omit"` to leave out points that hold a NaN or are masked.
        rates: Measured velocities, a `Rates`, which is appended to `measurements`.
        measurements: Any number of `Rates`, `Accelerations`, `Directions`, `Positions` and
            `Measurement`. If one has a σ above 0 and there is no `metric` or `lagrangian`, each σ
            is the standard deviation of a noise, and the energy gets the weight of the greatest
            restricted likelihood.
        limits: `Limit` objects, each of which holds at every instant.
        time_cost: A price λ > 0 on the duration. All times are stretched from the first, by the
            factor that minimises the cost plus λ times the duration. With infinity the cost is the
            least duration that the limits allow, to 0.1 %.
        free_times: Whether the inner times move too, keeping their order.
        terms: Further `Cost`, `Residual` and `Inequality` objects. They see the curve's own times
            and points, and its velocity and the velocity's derivatives in `frame`.
        scheme: How the problem is discretised; `Magnus()` by default.
        solver: How the problem is solved; `Newton()` by default.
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
    given = {name: value for name, value in locals().items() if name not in _NOT_STATED}
    with cores_kept_free(length_hint(times)):
        statement, problem = stated(given)
        require_determined(statement, problem)
    path = None if guess is None else _transferred(guess, problem, statement)
    if statement.rig.estimates_mountings and not _has_parameters(path, problem):
        path = None  # the guess says nothing of the sensors' axes
    run = partial(
        in_balance, statement, partial(solve, scheme=scheme, solver=solver, progress=progress)
    )
    samples = len(problem.times) + sum(len(term.times) for term in statement.rig.terms)
    try:
        with cores_kept_free(samples):
            solution, levels = _fit(problem, statement, run, path)
    except ConvergenceError as error:
        if error.result is not None:
            with suppress(*STEP_TOO_LONG):
                if doubt := undetermined(statement, error.result):
                    error.args = (f"{error}. It may be because {doubt}",)
            error.result = Curve(*retimed(statement, error.result))
        raise
    statement = replace(statement, levels=levels)
    if doubt := undetermined(statement, solution):
        warnings.warn(doubt, stacklevel=3)
    curve = Curve(*retimed(statement, solution))
    if misfit := explained(statement, found := misfits_of(curve)):
        warnings.warn(
            f"{misfit}. The deviations are {widening(found):.3g} times as wide for it", stacklevel=3
        )
    if limits and time_cost is None and loss is None:
        _warn_if_held_back(solution)
    return curve


def _fit(
    problem: Problem, statement: Statement, run: Callable[..., Solution], path: Path | None
) -> tuple[Solution, NoiseLevels]:
    """The solution, with the noise levels and the loss's scale chosen where they are not given."""
    loss = statement.arguments["loss"]
    if path is None and loss is None and statement.rig.sensors:
        path = statement.rig.guess(problem, counted(problem))
    if loss is None and statement.sigma is not None and not statement.weighs:
        if path is None and problem.timing is None:
            with suppress(ValueError, ConvergenceError):  # the main solve reports any failure
                path = about_the_centre(statement, problem, spline)
        return run(problem, guess=path), NoiseLevels()
    free = without_inequalities(problem)  # inequalities are no part of the statistical model
    if free is not problem:  # without the inequalities, free times may be unbounded
        free = replace(free, timing=None)
    found, levels = (most_likely_fit if loss is None else robustly)(statement, free, run, path)
    if free is not problem:
        found = run(replace(found.problem, terms=problem.terms, timing=problem.timing), guess=found)
    return found, levels


def _has_parameters(path: Path | None, problem: Problem) -> bool:
    count = sum(term.parameters for term in problem.terms)
    return isinstance(path, Trajectory) and path.mesh.problem.parameters == count


def _warn_if_held_back(solution: Solution) -> None:
    """Warn if a miss is so large that the limits are the likely cause.

    Without limits, a curve misses by about σ² times its stiffness times the step between points.
    """
    waypoints = solution.path.mesh.problem.waypoints
    explained = _MISS_FACTOR * solution.path.mesh.problem.stiffness() * waypoints.variance.max(1)
    steps = largest(norm(waypoints.ways()[1][:, 0]))
    if steps and (far := solution.distances > steps * np.maximum(explained, _FAR)).any():
        warnings.warn(
            f"the curve misses a point by {solution.distances[far].max():.3g}, far more than its "
            "sigma explains. The limits are the likely cause: see curve.limits, and try wider "
            "ones, more time, or time_cost=np.inf",
            stacklevel=4,
        )


def _transferred(guess: Curve, problem: Problem, new: Statement) -> Path:
    """An earlier curve, in this problem's chart and time."""
    require_kind("guess", guess, Curve, "an earlier result of spline")
    if repr(guess.space) != repr(new.space):
        raise ValueError(f"guess must be a curve in {new.space!r}; got one in {guess.space!r}")
    old, earlier = statement_of(guess), guess.solution
    lag, group = old.clock.offsets(new.clock.first, extrapolate=True), earlier.problem.group
    if not lag and earlier.problem.targets.shape == problem.targets.shape:
        origin = new.chart.targets(old.chart.point(group.identity[None]))
        if largest(problem.mismatch.residual(problem.group.identity[None], origin)) < 1e-9:
            return earlier.path
    knots = np.unique(problem.times)
    times = subdivide(knots, np.full(len(knots) - 1, _SAMPLES_OF_GUESS))
    points = old.chart.point_of(earlier.element(times + lag, extrapolate=True))
    parts = problem.mismatch, problem.lagrangian, times, new.chart.targets(points)
    return Routes(standard_form(Problem(*parts, controls=problem.controls))).shortest()
