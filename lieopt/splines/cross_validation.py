"""Choosing σ by generalised cross-validation (Craven and Wahba, Numer. Math. 31, 1979)."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.linalg.riccati import Riccati, StageLayout
from lieopt.problems.control import standard_form
from lieopt.problems.problem import GroupProblem, Problem
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Mesh, first_mesh
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.solution import Solution
from lieopt.splines.dropouts import counted
from lieopt.splines.horizontal import gauss_newton
from lieopt.splines.unrolled import Unrolled
from lieopt.support.arrays import Array, largest
from lieopt.support.errors import ConvergenceError
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.penalty import Penalty

_STEP = 3e-3  # in log σ, for the trace
_STENCIL = 0.03  # in log σ, for the minimum
_GRID = 0.75  # in log σ over the order; one step doubles the smoothing length
_FEW = 300  # points, among which the ends matter, and for which the exact score is cheap
_SETTLED, _NEARLY_SETTLED = 2e-3, 0.1  # in log σ, under the exact score and the unrolled one
_MOST_FITS = 20
_UNRESOLVED = 2.5  # in log σ from the scan's start; there rounding hides the slope of the score
_INTERPOLATING = 0.1  # the share of the degrees of freedom that such a fit leaves to the misses
_NEAR_THE_END = 4.0  # in log σ from the scan's start; a larger σ leaves more than that
_UNDECIDED = 2.0  # a ratio of scores that noise often gives, and clean data do not


def cross_validated(
    problem: Problem, solve: Callable[..., Solution], guess: Path | None, stiff: bool = False
) -> Solution:
    """Alternate between fitting, and minimising the score of the problem linearised at the fit.

    A `stiff` curve does not come near interpolation, where any outlier could pull it all the way.
    """
    form, used = standard_form(problem), counted(problem)
    order, knots = form.order, np.unique(problem.times[used])
    if (count := len(knots) - problem.periodic) < order + 2:
        raise ValueError(f"sigma='auto' needs {order + 2} or more distinct times; got {count}")
    path = Routes(form).default() if guess is None else guess
    exact = not _unrolls(form) or count <= _FEW
    free = problem.start is None and problem.end is None and not problem.periodic
    flat = _unrolls(form) and (free or not exact)
    model = (
        Unrolled(form, path, used)
        if flat
        else Linearised(first_mesh(Magnus(1e-4), form, path), path, used)
    )
    score = _score(model)
    # From a curve that all but interpolates to one that has all but no energy
    unit = -np.log(form.stiffness()) / 2
    spacing = form.knots[-1] / (len(form.knots) - 1)
    lowest = unit + (order - 0.5) * np.log(np.median(np.diff(knots)) / spacing)
    lowest -= order if stiff else order + 4  # the former leaves a point a leverage of about 0.8
    highest = unit + order * np.log(len(problem.times)) + 1
    grid = np.arange(lowest, highest + _GRID * order, _GRID * order)
    best, solution = float(grid[np.argmin([score(x) for x in grid])]), None
    settled = _SETTLED if exact else _NEARLY_SETTLED
    resolved = lowest + (0.0 if stiff else _UNRESOLVED)
    for _ in range(_MOST_FITS):
        found = _nearest_minimum(score, max(best, resolved), resolved, grid[-1], settled / 2)
        found = found if found > resolved else lowest
        if solution is not None and abs(found - best) < settled:
            _warn_if_undecided(model, best, grid)
            return solution
        best = found
        sigma = np.exp(best) if used.all() else np.where(used, np.exp(best), np.inf)
        solution = solve(replace(problem, sigma=sigma), guess=solution or guess)
        path, mesh = solution.path, solution.path.mesh
        assert isinstance(mesh, Mesh)
        model = Linearised(mesh, path, used) if exact else Unrolled(form, path, used)
        score = _score(model)
    raise ConvergenceError("sigma='auto' did not settle; pass a number as sigma", solution)


def _warn_if_undecided(model: "Linearised | Unrolled", best: float, grid: Array) -> None:
    """On a short series, chance alone can put the score's minimum at interpolation."""
    if best > grid[0] + _NEAR_THE_END or model.fit(best)[1] > _INTERPOLATING * model.size:
        return
    smooth = next((x for x in grid if model.fit(x)[1] > model.size / 2), None)
    score = _score(model)
    if smooth is not None and model.negligible < score(smooth) < _UNDECIDED * score(best):
        warnings.warn(
            f"sigma='auto' chose {np.exp(best):.2g}, which all but interpolates, yet sigma="
            f"{np.exp(smooth):.2g} scores nearly as well. If the points are noisy, pass a number",
            stacklevel=4,
        )


def _unrolls(form: GroupProblem) -> bool:
    """Whether the cost is only the misses and an energy that is alike in all directions."""
    inertia = form.energy.gentle_inertia(float(np.diff(form.knots).mean()))
    alike = largest(inertia / inertia[0, 0] - np.eye(len(inertia))) < 1e-6
    return alike and not form.source.terms


def _score(model: "Linearised | Unrolled") -> Callable[[float], float]:
    """n‖residual‖²/tr(1 − A)² as a function of log σ, where A is the influence matrix."""

    @cache
    def score(log_sigma: float) -> float:
        squares, freedom = model.fit(log_sigma)
        # Below `negligible` the data lie on a curve of no energy, and every σ serves.
        return max(model.size * squares / freedom**2, model.negligible) if freedom > 0 else np.inf

    return score


def _nearest_minimum(
    score: Callable[[float], float], x: float, lowest: float, highest: float, tol: float
) -> float:
    """By parabolas through points so far apart that rounding in the score does not move them."""
    for _ in range(12):
        below, here, above = score(x - _STENCIL), score(x), score(x + _STENCIL)
        if not np.isfinite(below + here + above):
            break
        rise, bend = (above - below) / 2, above - 2 * here + below
        if not abs(rise) > 1e-7 * here:
            break
        move = -_STENCIL * rise / max(bend, 2 * _STENCIL * abs(rise))
        x, last = float(np.clip(x + move, lowest, highest)), x
        if abs(x - last) < tol:
            break
    return x


class Linearised:
    """The Gauss–Newton model at a path, in which the `used` targets share one σ.

    The trace of the influence matrix A is the derivative of the Hessian's log-determinant in
    log(1/σ²), and the Riccati sweep yields that determinant in linear time.
    """

    def __init__(self, mesh: Mesh, path: Path, used: Array) -> None:
        self.program = MultipleShooting(mesh)
        self.layout, self.iterate = StageLayout(self.program), self.program.sample(path)
        self.used = used[: len(self.iterate.residuals[0])]
        self.size = int(self.used.sum()) * mesh.dynamics.width
        noise = self.program.scales.rounding * largest(self.iterate.unknowns.nodes)
        self.negligible = (1e3 * noise) ** 2

    def fit(self, log_sigma: float) -> tuple[float, float]:
        """The sum of the squared misses, and tr(1 − A)."""
        (tight, more) = self._fit(log_sigma - _STEP)
        (loose, less) = self._fit(log_sigma + _STEP)
        return (tight + loose) / 2, self.size - (more - less) / (4 * _STEP)

    def _fit(self, log_sigma: float) -> tuple[float, float]:
        """The squared residual and the log-determinant."""
        program, iterate, variance = self.program, self.iterate, np.exp(2 * log_sigma)
        penalty = Penalty(np.where(self.used, variance, np.inf)[:, None], np.zeros(1))
        program.constraints.parts[0], program.ridge = penalty, 0.0
        solver = Riccati(self.layout, gauss_newton(program, iterate))
        try:
            step = solver.step(Regularisation(program.mesh.count, GAUSS_NEWTON))
        except np.linalg.LinAlgError:
            return np.inf, 0.0
        return float(((step.multipliers[0] * variance) ** 2).sum()), solver.log_determinant()
