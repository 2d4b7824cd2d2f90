"""How uncertain a fit is: the Laplace approximation, with the energy as the prior."""

import math
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lieopt.groups import algebra
from lieopt.linalg.selected_inverse import SelectedInverse
from lieopt.problems.control import standard_form
from lieopt.problems.losses import Discounted, emphasis
from lieopt.problems.terms.base import Cost, Residual, Term, variances
from lieopt.schemes.exact import ExactMesh, graded
from lieopt.solvers.solution import Solution
from lieopt.splines.horizontal import gauss_newton
from lieopt.splines.linearised import unpenalised
from lieopt.support.arrays import Array, chunks, norm
from lieopt.support.parallel import cores_kept_free
from lieopt.transcription.links import Link
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.samplers import WithinPieces
from lieopt.transcription.sites import Sites

# A miss of more than this many median misses is an outlier. Gaussian noise exceeds it once in
# 1,300, even in one dimension.
OUTLYING = 5.0
# The most by which a piece may turn its frame; the covariance errs by under its square.
_TWIST = 0.1
_MOST_CUTS = 32
_CHEAP = 1500  # the most pieces into which long steps are cut, apart from cuts for rotation
# The factor on the variance that stands in for σ = 0. A single solve can afford to lose two more
# digits.
_FIRMER = 1e-2
_LEAST_FREEDOM = 1e-9  # a target's least degrees of freedom: the rounding of a leverage near 1

_KNOWN: "WeakKeyDictionary[Solution, Posterior]" = WeakKeyDictionary()


def posterior_of(solution: Solution) -> "Posterior":
    """A solution's posterior, cached outside the solution."""
    if solution not in _KNOWN:
        with cores_kept_free(solution.path.mesh.count):
            _KNOWN[solution] = Posterior(solution)
    return _KNOWN[solution]


def residuals_of(solution: Solution) -> Array:
    """The targets' residuals, before any loss."""
    problem = solution.problem
    return np.asarray(
        problem.mismatch.residual(solution.path.element(problem.times), problem.targets)
    )


def weights_of(solution: Solution) -> Array:
    """The share of each target's weight that the loss leaves."""
    problem, term = solution.problem, solution.path.mesh.problem.residuals[0]
    if not isinstance(term, Discounted):
        return np.ones(len(problem.times))
    return solution.path.mesh.problem.per_target(
        term.weights(residuals_of(solution)[: len(term.times)])
    )


def program_of(solution: Solution, kinds: Any) -> MultipleShooting:
    """The problem on the mesh of `Posterior`, keeping only further terms of the given `kinds`.

    Under a loss, each target has its final weight.
    """
    problem, path, weights = solution.problem, solution.path, weights_of(solution)
    sigma = np.sqrt(variances(problem.sigma, len(weights)) / weights[:, None])
    terms = [term for term in problem.terms if isinstance(term, kinds)]
    form = standard_form(replace(problem, sigma=sigma, loss=None, terms=terms))
    dynamics, k = form.dynamics, form.order
    steps = dynamics.steer(path.mesh.basis.means @ path.coefficients)
    twists = abs(algebra.ad(dynamics.group, steps)).max((1, 2))
    # A long step only spreads a turn's uncertainty, so it is cut only while that is cheap.
    twists = np.maximum(dynamics.group.angle(steps), twists.clip(0, _TWIST * _CHEAP / len(steps)))
    if form.signals:
        mesh = ExactMesh(form, path.mesh.breaks, path.mesh.basis.size, joins=path.mesh.basis.joins)
    else:
        breaks = graded(form, path.mesh.breaks, np.ceil(twists / _TWIST).clip(1, _MOST_CUTS))
        mesh = ExactMesh(form, breaks, 2 * k - 1, joins=k - 1)
    return MultipleShooting(mesh)


class State(NamedTuple):
    point: Array
    parameters: Array
    jet: Array


class Posterior:
    """The inverse Gauss–Newton Hessian of a solution's cost, over all paths.

    The mesh has Hermite polynomials, which fix the curve's jet at the breaks and no more. The rest
    of the path is then a bridge in each piece, independent of everything else. Signals would depend
    on that bridge, so with them the solution's own polynomials stand for all paths.

    Attributes:
        sigma: The σ of a typical measurement.
        has_other_data: Whether anything but the targets is measured.
        freedom: For each target, its residual degrees of freedom: its dimension less its leverage.
        first: The covariance at the first time of η in exp(η)g, the parameters, and the jet.
        unknown: The variance of each coordinate of η, and then of the jet, if no data bear on it.
    """

    def __init__(self, solution: Solution) -> None:
        problem, weights = solution.problem, weights_of(solution)
        variance = variances(problem.sigma, len(weights))
        program = program_of(solution, Residual | Cost)
        model = gauss_newton(iterate := program.sample(solution.path), _FIRMER)
        self.mesh, self.unknown = model.mesh, program.scales.spreads**2 / program.scales.ridge
        form, dynamics = program.problem, model.mesh.dynamics
        self.inverse, self.unknowns = SelectedInverse(model), iterate.unknowns
        parts = slice(model.rank), slice(model.rank, model.states), slice(model.states, None)
        self.first = State(*(self.inverse.states[0, part, part] for part in parts))

        nodes, jacobian = model.jacobians[0]
        rows = slice(len(jacobian))
        at_targets = self.inverse.states[nodes, : model.rank, : model.rank]
        effective = model.duals.rows.split(model.compliances)[0]
        leverage = np.vecdot(jacobian @ at_targets, jacobian) / effective
        soft = np.broadcast_to(
            (variance > 0) & (variance < np.inf), (len(weights), leverage.shape[1])
        )
        share = dynamics.width / leverage.shape[1]  # a residual may have redundant entries
        self._freedom = (share - leverage) * soft[rows]
        self.freedom = np.maximum(self._freedom.sum(1), _LEAST_FREEDOM)

        self._problem, self._energy, self._residuals = problem, program.energy, iterate.residuals
        self._soft, self._variance = soft[rows], variance[rows] + 0 * iterate.residuals[0]
        self._other_cost = model.duals.cost(iterate.values)
        self.has_other_data = len(form.residuals) + len(form.signals) > 1
        last = form.signals[-1][0] if form.signals else form.residuals[-1]
        sigma = np.sqrt(self._variance) if soft.any() else np.asarray(last.sigma)
        sigma = sigma[(sigma > 0) & (sigma < np.inf)]
        self.sigma = math.sqrt(np.median(sigma**2)) if sigma.size else 1.0

    def scale(self, entries: Array, amplitudes: Array) -> float:
        """An estimate of (noise/σ)², from the masked `entries` of the misses and `amplitudes`."""
        soft, variance = self._soft & entries, np.where(entries, self._variance, np.inf)
        if soft.any():
            residual, counted = self._residuals[0], np.asarray(soft.any(1))
            if self._problem.loss is not None:
                misses = norm(residual * np.sqrt(emphasis(self._variance)))
                counted &= misses <= OUTLYING * np.median(misses[counted])
            soft &= counted[:, None]
            squares, spare = (residual[soft] ** 2 / variance[soft]).sum(), self._freedom[soft].sum()
            spare *= spare > 2 * _LEAST_FREEDOM * counted.sum()
        elif self.mesh.problem.signals:
            return 1.0
        else:  # no point is missed, so the cost itself must tell how rough the path is
            times = self.mesh.problem.residuals[0].times[variance.min(1) == 0]
            spare = amplitudes.sum() * (len(np.unique(times)) - unpenalised(self._problem))
            squares = 2 * self._energy.total(self.unknowns.coefficients * amplitudes)
            if self.has_other_data:
                spare += sum(r.size for r in self._residuals[1:-1]) - self.mesh.problem.parameters
                squares += 2 * self._other_cost
        if spare <= 0:
            raise ValueError(
                "noise must be given, since the fit leaves no freedom to estimate it from; got None"
            )
        return float(squares / spare)

    def __call__(self, t: Array, depth: int = 0) -> Array:
        """The covariance at the times `t` of η in exp(η)g, and with a `depth` of 1 of u too."""
        d = self.mesh.group.dim + depth * self.mesh.dynamics.width
        order = np.argsort(t, kind="stable")
        covariances = np.empty((len(t), d, d))
        for span in chunks(len(t), d * d):
            covariances[order[span]] = self._in_order(t[order[span]], depth)
        return covariances

    def _in_order(self, t: Array, depth: int) -> Array:
        mesh, k = self.mesh, self.mesh.basis.order
        sampler = WithinPieces(Sites.placed(mesh, Reading(depth), *mesh.locate(t)), slice(0, 0))
        pieces, s = sampler.stages, sampler.sites.s
        held = self.inverse.of(
            pieces, Link(sampler, *sampler.take(self.unknowns), self.unknowns).chain
        )
        if mesh.problem.signals:
            return held
        jets = [
            mesh.table(pieces, s, j)[:, None] @ self.unknowns.coefficients[pieces] for j in range(k)
        ]
        compliance = np.linalg.inv(mesh.problem.energy.inertia(np.concatenate(jets, axis=1)))
        one = np.eye(mesh.dynamics.width)
        ways = np.hstack([mesh.dynamics.steer(one), *[one] * depth])
        orders = np.repeat([0, 1], [mesh.group.dim, depth * len(one)])
        bridge = _bridge(k, s, mesh.lengths[pieces], depth)[:, orders[:, None], orders]
        return np.asarray(held + bridge * (ways.T @ compliance @ ways))


class Reading(Term):
    """A term that only reads the point and `depth` entries of the jet."""

    def __init__(self, depth: int) -> None:
        self.depth = depth


def _bridge(k: int, s: Array, lengths: Array, depth: int) -> Array:
    """The covariance of x and `depth` derivatives, at the shares `s` of some pieces.

    x is a Wiener process that is integrated k − 1 times, and whose jet is 0 at both ends.
    """
    p = s * (1 - s)
    scale = lengths ** (2 * k - 1) / ((2 * k - 1) * math.factorial(k - 1) ** 2)
    found = np.empty((len(s), 1 + depth, 1 + depth))
    found[:, 0, 0] = scale * p ** (2 * k - 1)
    if depth:
        scale = scale * (2 * k - 1) * p ** (2 * k - 3) / lengths**2
        found[:, 0, 1] = found[:, 1, 0] = scale * lengths * p * (1 - 2 * s) / 2
        found[:, 1, 1] = scale * ((k - 1) ** 2 / (2 * k - 3) * (1 - 4 * p) + p / (2 * k - 3))
    return found
