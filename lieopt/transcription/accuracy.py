"""Estimates of how far the cost on a mesh is from the continuous minimum, piece by piece."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.polynomial import Legendre

from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.pieces import Trajectory, subdivide
from lieopt.support.arrays import Array, chunks
from lieopt.support.errors import DomainError
from lieopt.transcription.duals import Duals
from lieopt.transcription.jumps import require_continuous
from lieopt.transcription.program import Evaluated, values_of
from lieopt.transcription.scan import QUICK, along, summits
from lieopt.transcription.sites import FARTHEST, JetHull, Total, ValueHull, jet_table

# The safety factor on multiplier × distance of a Bézier point from the curve, from closed forms.
_HULL_SAFETY = 6.0
# The share of a budget's curvature that counts, since under it the gains of further degrees fall
# off slowly. With all of it, the yardstick's least durations err by up to 1.1e-3, and so by 2e-4.
_BUDGET_SHARE = 0.03
# The finer quadrature rule, which looks for peaks between the samples
_NODES = 8  # in each panel
_LEAST_PANELS = 3  # in each piece
_INSIDE = 1 - 1e-9  # a term may jump at a break, so the outer nodes stay just clear of it
_AT_JUMP = 4.0  # the rule's largest error at a jump, over the jump's highest Legendre mode
_SAFETY = 2.0  # on the estimated error, since the finer rule errs too, if less


def piece_errors(iterate: Evaluated, duals: Duals, slopes: Array) -> Array:
    """Each piece's error: the decrease in cost from two more degrees, plus the sampling errors.

    `slopes` are the Lagrangian's slopes along `basis.bubbles`, without the convex inequalities.
    """
    program, problem, mesh = iterate.program, iterate.program.problem, iterate.program.mesh
    errors = quadrature_errors(iterate, duals)
    for index, term in enumerate(problem.inequalities, len(problem.residuals)):
        if term.times is not None:
            continue
        sites, at, values = program.sites(index), iterate.samples[index], iterate.residuals[index]
        multipliers = duals.rows.split(duals.multipliers)[index]
        if isinstance(sites, Total) and term.depth and not term.use_point:
            curvature = _budget_curvature(sites, at, multipliers)[:, -slopes.shape[1] :]
            slopes = slopes / np.sqrt(1 + _BUDGET_SHARE * curvature / mesh.stiffness[:, None, None])
        if is_hull := isinstance(sites, JetHull | ValueHull):
            prices = np.vecdot(multipliers, _hull_distances(iterate, index))
            errors += _HULL_SAFETY * np.bincount(sites.pieces, prices, mesh.count)
        if isinstance(sites, JetHull) or (is_hull and term.depth == problem.order):
            # Where an inequality holds an amplitude, the equations' residual is its multiplier.
            pieces = sites.pieces
            compliances = duals.rows.split(duals.estimates_and_compliances(iterate.values)[1])
            jacobian = term.derivatives(at, 0 * values)[0]
            jacobian = jacobian[..., problem.dynamics.rank * term.use_point :]
            jacobian = jacobian[..., : at.jet[0].size].reshape(*values.shape, *at.jet.shape[1:])
            jacobian = jacobian / mesh.units[pieces, None, : term.depth, None]
            stiffness = (jacobian**2 / compliances[index][..., None, None]).max((1, 2))
            rows, amplitudes = np.nonzero(stiffness > mesh.stiffness[pieces, None])
            slopes[pieces[rows], :, amplitudes] = 0
    return np.asarray(errors + program.energy.gains(iterate.coefficients, slopes))


def _budget_curvature(sites: Total, at: Samples, multipliers: Array) -> Array:
    """What a budget on the amplitudes adds to the curvature along each of `basis.bubbles`.

    Where time is dear, that curvature and not the energy's limits what a finer mesh can gain.
    """
    mesh, m = sites.mesh, at.jet.shape[-1]
    _, hessians = sites.term.derivatives(at, sites.spread(multipliers, len(at.t)))
    bubbles = mesh.basis.bubbles_at(sites.s)[:, 0] / mesh.lengths[sites.pieces, None]
    found = np.zeros((mesh.count, bubbles.shape[1], m))
    sites.add_sums(found, bubbles[..., None] ** 2 * hessians.diagonal(0, 1, 2)[:, None, :m])
    return found.clip(0)


def _hull_distances(iterate: Evaluated, index: int) -> Array:
    """How far each Bézier point of an inequality lies from the curve."""
    sites = iterate.program.sites(index)
    table = jet_table(sites.mesh, sites.pieces, sites.s, sites.term.depth)
    jet = table @ iterate.coefficients[sites.pieces]
    on_curve = values_of(sites.term, replace(iterate.samples[index], jet=jet))
    return np.asarray(abs(np.maximum(on_curve, -FARTHEST) - iterate.residuals[index]))


def quadrature_errors(iterate: Evaluated, duals: Duals, thorough: bool = False) -> Array:
    """For each piece, about how far the costs' integrals are from the true ones."""
    program = iterate.program
    problem, errors = program.problem, np.zeros(program.mesh.count)
    for index, cost in enumerate(problem.costs, len(problem.constraints)):
        if cost.times is not None or cost.smooth:
            continue
        sites = program.sites(index)
        path = program.trajectory(iterate)
        scale = program.scale(iterate, duals)
        integrals, roughness = finer_integrals(path, cost, scale, thorough)
        means = cost(iterate.samples[index]).reshape(len(sites.s), -1).mean(1)
        differences = abs(integrals - np.bincount(sites.pieces, sites.weights * means))
        differences += roughness  # at a jump, two rules can err alike
        errors += np.where(np.isfinite(differences), _SAFETY * differences, scale)
    return errors


def finer_integrals(
    path: Trajectory, cost: Cost, total: float, thorough: bool
) -> tuple[Array, Array]:
    """A cost's integral over each piece by the finer rule, and the largest error of a panel there.

    A `thorough` rule has a node at each maximum and minimum, however narrow. It also refuses a cost
    that jumps with the point by an amount that matters beside the path's `total` cost.
    """
    mesh = path.mesh
    counts = np.ceil(QUICK / _NODES * mesh.lengths / mesh.breaks[-1]).astype(int)
    panels = subdivide(mesh.breaks, counts.clip(_LEAST_PANELS))
    if thorough:
        extremes = summits(path, cost, partial(_both_signs, cost)).times
        panels = np.union1d(panels, extremes)
        if cost.use_point:
            require_continuous(path, cost, extremes, total)
    found = np.concatenate(list(_panel_values(cost, path, panels)))
    integrals, roughness = (found @ _lobatto()[1]).T * np.diff(panels)
    firsts = panels.searchsorted(mesh.breaks[:-1])
    return np.add.reduceat(integrals, firsts), np.maximum.reduceat(abs(roughness), firsts)


def _both_signs(cost: Cost, at: Samples) -> Array:
    return np.outer(values_of(cost, at), [1, -1])


def _panel_values(cost: Cost, path: Trajectory, panels: Array) -> Iterator[Array]:
    """A cost's mean over the members, `(panels, nodes)`, in batches; NaN outside its domain."""
    pending = chunks(len(panels) - 1, _NODES * path.points(panels[:1]).size)
    while pending:
        span = pending.pop(0)
        breaks = panels[span.start : span.stop + 1]
        t = (breaks[:-1, None] + np.diff(breaks)[:, None] * _lobatto()[0]).ravel()
        try:
            with np.errstate(all="ignore"):
                values = values_of(cost, along(path, cost, t))
        except DomainError:
            if (middle := (span.start + span.stop) // 2) > span.start:
                pending[:0] = slice(span.start, middle), slice(middle, span.stop)
                continue
            values = np.full(len(t), np.nan)
        yield values.reshape(len(breaks) - 1, _NODES, -1).mean(2)


@cache
def _lobatto() -> tuple[Array, Array]:
    """Lobatto's rule on [0, 1], which unlike Gauss's sees a jump that lies close to an end.

    The second column of weights gives the highest Legendre mode, scaled to the error at a jump.
    """
    legendre = Legendre.basis(_NODES - 1)
    x = np.array([-1, *legendre.deriv().roots(), 1])
    weights = 1 / (_NODES * (_NODES - 1) * legendre(x) ** 2)
    return (1 + _INSIDE * x) / 2, np.column_stack([weights, _AT_JUMP * weights * legendre(x)])
