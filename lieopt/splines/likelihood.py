"""Noise levels by restricted maximum likelihood (Harville, 1977; for splines, Wahba, 1985).

The cost is read as minus the logarithm of a Gaussian density: the energy is the curve's prior, and
each σ is a noise's standard deviation. With the curve integrated out, minus twice the logarithm of
the data's density is, up to a constant, the deviance

    2·(least cost) + log det(Hessian) + Σ log σ² − Σ log weight.

The first sum has a term for each measured number, and the second for each penalised unknown.
Where no σ is known to be a standard deviation, the whole cost has an unknown scale. At the most
likely scale the first term becomes n·log(least cost), where n is the count of measured numbers less
the dimension of the energy's null space.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.problem import Problem, with_held_delays
from lieopt.problems.terms.base import Residual, variances
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.solution import Solution
from lieopt.splines.dropouts import counted
from lieopt.splines.first_levels import first_weights, numbers_measured, typical_steps
from lieopt.splines.horizontal import gauss_newton
from lieopt.splines.linearised import Linearised, unpenalised
from lieopt.splines.parts import NoiseLevels
from lieopt.splines.posterior import program_of
from lieopt.splines.statement import Statement, at_levels
from lieopt.splines.unrolled import Unrolled, minimiser
from lieopt.support.arrays import EPS, Array, largest
from lieopt.support.errors import ConvergenceError

# The next four constants are distances in the logarithm of a variance or a weight.
_SETTLED = 0.1  # a smaller change ends the search; at order 2 it moves the smoothing time by 2.5 %
_FINE = 4e-3  # the line search's tolerance, so that σ has three digits where the model is exact
# The farthest move from one fit, within which the penalties that stand for equalities still hold.
_REACH = 11.0
_GRID = 1.5  # times the order, this is the scan's step, which doubles the smoothing time
_GROWTH = 4.0  # the ratio of successive strides downhill
_INDIFFERENT = 0.01  # a negligible change of the deviance, in which 1 is one standard deviation
_LEAST_NOISE = 1e-5  # the least σ that a scan tries, as a share of the usual step between points
_ROUNDING = 1e5 * EPS  # a part is straight if it curves by less than this share of its usual step
# Up to this many points the ends matter and `Linearised` is cheap, so a series is unrolled only
# where that is exact.
_FEW = 300
# At the weight that suits the curve, a slow motion shifts a bias in proportion to that weight. The
# remedy is to smooth less, as in any partly linear model, until the shift is at most this.
_MOST_BIAS_SHIFT = 0.3  # standard deviations; a band of 95 % then still covers 94 %
_MOST_FITS, _MOST_SWEEPS = 20, 4

Model = Linearised | Unrolled


class Likelihood:
    """The deviance of a problem's data as a function of the levels that are to be chosen.

    Its unknowns are the logarithms of each part's σ², if σ is `"auto"`, and then of each part's
    weight, if the sensors' noise is known.

    Args:
        path: A first guess.
        stiff: Whether to stay clear of interpolation, where the curve would follow an outlier.
    """

    def __init__(self, statement: Statement, problem: Problem, path: Path, stiff: bool) -> None:
        self.statement, self.problem, self.parts = statement, problem, statement.parts
        self.form, self.used = form, used = standard_form(problem), counted(problem)
        self.automatic, self.weighs = statement.sigma is None, statement.weighs
        others = [term for term in problem.terms if isinstance(term, Residual)]
        self.independent = statement.separable and not others
        """Whether each part is a problem of its own, and so has its own scale."""
        self.measured = self.parts.widths * int(used[: len(form.residuals[0].times)].sum())
        self.spare = self.measured - self.parts.widths * unpenalised(problem)
        self.others = sum(numbers_measured(form, term, path) for term in others) - form.parameters

        steps, self.gap = typical_steps(form, self.parts), float(np.diff(form.knots).mean())
        inertia = form.energy.gentle_inertia(self.gap)
        self.masses = masses = self.parts.means(inertia.diagonal())
        alike = largest(inertia / masses[self.parts.amplitudes] - np.eye(len(inertia))) < 1e-6
        self.stiffness = masses / self.gap ** (2 * form.order - 1)
        self.negligible = len(form.knots) ** 3 * self.stiffness * (_ROUNDING * steps) ** 2
        free = problem.start is None and problem.end is None and not problem.periodic
        flat = not form.dynamics.group.structure_constants.any()
        self.unrolls = alike and not others and (used.sum() > _FEW or (free and flat))

        bounds, first = [], []
        if self.automatic:
            bounds.append(self._range_of_sigma(steps, stiff))
            first.append(bounds[0][1] if self.weighs else bounds[0][0])
        if self.weighs:
            # For an exact point, or one whose σ is still unknown, the usual step stands in for σ.
            variance = variances(problem.sigma, len(used)) + np.zeros(len(self.parts.misses))
            sigma = np.sqrt(np.minimum.reduceat(variance, self.parts.firsts, axis=1))
            sigma = np.where((sigma == 0) | (self.automatic & (sigma < np.inf)), steps, sigma)
            weights, heaviest = first_weights(form, statement.rig.sensors, path, self.parts, sigma)
            bounds.append((np.full(len(weights), -np.inf), np.log(heaviest)))
            first.append(np.log(weights))
        (self.lowest, self.highest), self.first = np.hstack(bounds), np.hstack(first)

    def levels(self, x: Array) -> NoiseLevels:
        count = len(self.measured)
        sigma = np.exp(x[:count] / 2) if self.automatic else None
        return NoiseLevels(sigma, np.exp(x[-count:]) if self.weighs else None)

    def unrolled(self, path: Path) -> Unrolled:
        return Unrolled(self.form, path, self.used, self.parts, self.masses)

    def model(self, path: Path, solution: Solution | None, x: Array) -> Model:
        """The problem linearised at a fit with the levels `x`, or else along a guess."""
        if solution is None or self.unrolls:
            return self.unrolled(path)
        program = program_of(solution, Residual)
        iterate = program.sample(path)
        program.shift = None  # its term in the Hessian would not scale with the energy's weight
        return Linearised(gauss_newton(iterate), self.parts, self.levels(x))

    def deviance(self, model: Model, x: Array) -> float:
        costs, total = model.fit(self.levels(x))
        count = len(costs)
        if self.automatic:
            total += self.measured @ x[:count]
        if isinstance(model, Linearised) and self.weighs:
            return float(total + 2 * costs.sum() - model.penalised @ x[-count:])
        costs = np.maximum(costs, 0) + self.negligible
        if self.independent:
            return float(total + self.spare @ np.log(costs))
        spare = self.spare.sum() + self.others * isinstance(model, Linearised)
        return float(total + spare * np.log(costs.sum()))

    def most_likely(self, model: Model, x: Array, scan: bool) -> Array:
        """The deviance's minimiser near `x`, level by level; `scan` first tries a grid of σ."""
        reach = np.inf if isinstance(model, Unrolled) else _REACH
        lowest, highest = np.maximum(self.lowest, x - reach), np.minimum(self.highest, x + reach)
        if isinstance(model, Linearised) and self.weighs:
            # A straight part's likelihood rises with its weight, while its curve stays the same.
            weights = slice(-len(self.measured), None)
            straight = model.energies < self.negligible * np.exp(x[weights])
            highest[weights] = np.where(straight, x[weights], highest[weights])
        deviance, x = cache(lambda *at: self.deviance(model, np.array(at))), x.copy()
        for _ in range(1 if self.independent else _MOST_SWEEPS):
            before = x.copy()
            for i in range(len(x)):

                def along(value: float, i: int = i) -> float:
                    return deviance(*x[:i], value, *x[i + 1 :])

                if scan and i < len(self.measured):
                    grid = np.arange(lowest[i], highest[i], _GRID * self.form.order)
                    x[i] = min(grid, key=along)
                x[i] = _downhill(along, x[i], lowest[i], highest[i])
            if largest(x - before) < _SETTLED or len(x) == 1:
                break
            scan = False
        return x

    def in_one_scale(self, model: Model, levels: NoiseLevels) -> NoiseLevels:
        """Levels that give the same curve, with each independent part's σ proportional to noise."""
        costs = model.fit(levels)[0]
        scales = 2 * costs / self.spare
        if levels.noise is not None:
            scales = np.where(levels.noise > 0, (levels.noise / levels.sigma) ** 2, scales)
        curved = costs > self.negligible
        weights = np.where(curved, scales[curved.argmax()] / np.where(curved, scales, 1), 1.0)
        return levels._replace(sigma=levels.sigma / np.sqrt(weights), weights=weights)

    def _range_of_sigma(self, steps: Array, stiff: bool) -> tuple[Array, Array]:
        """The bounds on log σ², from near interpolation to a curve of almost no energy."""
        order, knots = self.form.order, np.unique(self.problem.times[self.used])
        if (count := len(knots) - self.problem.periodic) < order + 2:
            raise ValueError(f"sigma='auto' needs {order + 2} or more distinct times; got {count}")
        if self.weighs:
            return 2 * np.log(_LEAST_NOISE * steps), 2 * np.log(steps)
        unit = -np.log(self.stiffness)
        lowest = unit + (2 * order - 1) * np.log(np.median(np.diff(knots)) / self.gap)
        # The stiff bound leaves each point a leverage of about 0.8.
        lowest -= 2 * order if stiff else 2 * order + 8
        return lowest, unit + 2 * order * np.log(len(self.used)) + 2


def most_likely_fit(
    statement: Statement,
    problem: Problem,
    solve: Callable[..., Solution],
    guess: Path | None,
    stiff: bool = False,
) -> tuple[Solution, NoiseLevels]:
    """Alternate between fitting, and choosing the levels for the problem linearised at the fit."""
    if statement.sigma is not None and not statement.weighs:
        return solve(problem, guess=guess), NoiseLevels()
    path = Routes(standard_form(problem)).default() if guess is None else guess
    likelihood, solution = Likelihood(statement, problem, path, stiff), None
    x, scan = likelihood.first, likelihood.automatic and likelihood.weighs
    if not likelihood.weighs:
        x = likelihood.most_likely(likelihood.model(path, None, x), x, scan=True)
    # The first weights let the curve follow noise, whose derivatives say nothing of a delay.
    stated = with_held_delays(problem) if likelihood.weighs else problem
    for _ in range(_MOST_FITS):
        levels, model = likelihood.levels(x), None  # two models at once would double the memory
        solution = solve(at_levels(statement, stated, levels), guess=solution or guess)
        model = likelihood.model(solution.path, solution, x)
        before, x, scan = x, likelihood.most_likely(model, x, scan), False
        if stated is problem and largest(x - before) < _SETTLED:
            break
        if largest(x - before) < _REACH - _SETTLED:
            stated = problem
    else:
        raise ConvergenceError("the noise levels did not settle; give sigma and metric", solution)
    fitted = levels
    if isinstance(model, Linearised) and levels.weights is not None:
        with suppress(np.linalg.LinAlgError):  # the lighter energy leaves the curve undetermined
            if (shift := model.bias_shift()) > _MOST_BIAS_SHIFT:
                levels = levels._replace(weights=levels.weights * _MOST_BIAS_SHIFT / shift)
    elif not likelihood.others:
        levels = likelihood.unrolled(solution.path).allowing_for_smooth_motion(levels)
    if statement.arguments["loss"] is not None and likelihood.independent and len(x) > 1:
        # A loss measures a miss in all parts at once, by the ratios of their σ.
        levels = likelihood.in_one_scale(model, levels)
    del model
    if levels is not fitted:
        solution = solve(at_levels(statement, problem, levels), guess=solution)
    return solution, levels


def _downhill(function: Callable[[float], float], x: float, lowest: float, highest: float) -> float:
    """The local minimiser that a walk downhill from `x` reaches, or the start of a plateau."""

    def lower(ahead: float, here: float) -> bool:
        return function(ahead) < function(here) - _INDIFFERENT

    for stride in _SETTLED, -_SETTLED:
        if lower(ahead := min(max(x + stride, lowest), highest), x):
            break
    else:
        return x
    behind = x
    while lower(ahead, x):
        stride *= _GROWTH
        behind, x, ahead = x, ahead, min(max(ahead + stride, lowest), highest)
    if ahead == x and not lower(x - np.sign(stride) * _SETTLED, x):
        return x
    found = minimiser(function, min(behind, ahead), max(behind, ahead), _FINE)
    return found if lower(found, x) else x
