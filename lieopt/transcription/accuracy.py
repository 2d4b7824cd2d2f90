"""What a mesh leaves out: how far its cost is from the continuous minimum, piece by piece."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import Legendre

from lieopt.problems.terms.base import Cost, Inequality, Samples, Term
from lieopt.schemes.pieces import Trajectory, subdivide
from lieopt.support.arrays import Array, chunks
from lieopt.support.errors import DomainError
from lieopt.transcription.program import Evaluated, Program, values_of
from lieopt.transcription.sites import JetHull, Total, ValueHull

_HULL_SAFETY = 6.0  # on the price of the gap between Bézier points and curve, from closed forms
# The finer rule, which looks for peaks between the samples
_PANELS, _NODES = 1024, 8  # over the whole duration, and in each panel
_LEAST_PANELS = 3  # in each piece
_INSIDE = 1 - 1e-9  # a term may jump at a break, so the outer nodes stay just clear of it
_AT_JUMP = 4.0  # the most that the rule misses of a step, over the step's highest mode
_SAFETY = 2.0  # the finer rule errs too, if less


def piece_errors(program: Program, iterate: Evaluated, slopes: Array) -> Array:
    """The fall in cost that two more degrees would bring, and the errors of the samples.

    `slopes` are those of the Lagrangian along `basis.bubbles`, without the convex inequalities.
    """
    mesh, constraints, errors = program.mesh, program.constraints, np.zeros(program.mesh.count)
    first = len(constraints.penalties)
    for index, (barrier, values) in enumerate(constraints.with_barriers(iterate.residuals), first):
        sites, at, term = program.sites(index), iterate.samples[index], barrier.term
        if is_hull := isinstance(sites, JetHull | ValueHull):
            errors += _HULL_SAFETY * np.bincount(
                sites.pieces, hull_prices(program, iterate, index), mesh.count
            )
        if isinstance(sites, JetHull) or (is_hull and term.depth == program.problem.order):
            # Where it holds an amplitude, the residual of the equations is only its multiplier.
            pieces = sites.pieces
            jacobian = term.derivatives(at, 0 * values)[0]
            jacobian = jacobian[..., program.problem.dynamics.rank * term.use_point :]
            jacobian = jacobian[..., : at.jet[0].size].reshape(*values.shape, *at.jet.shape[1:])
            jacobian = jacobian / mesh.units[pieces, None, : term.depth, None]
            stiffness = (jacobian**2 / barrier.compliance(values)[..., None, None]).max((1, 2))
            rows, amplitudes = np.nonzero(stiffness > mesh.stiffness[pieces, None])
            slopes[pieces[rows], :, amplitudes] = 0
    for index, cost in enumerate(program.problem.costs, len(program.problem.constraints)):
        if cost.times is None and not cost.smooth:
            errors += _quadrature_errors(program, iterate, index, cost)
    return np.asarray(errors + program.energy.gains(iterate.coefficients, slopes))


def hull_prices(program: Program, iterate: Evaluated, index: int) -> Array:
    """For each Bézier point of an inequality, what its distance from the curve costs."""
    sites, part = program.sites(index), program.constraints.parts[index]
    jet = sites.on_curve() @ iterate.coefficients[sites.pieces]
    on_curve = values_of(sites.term, replace(iterate.samples[index], jet=jet))
    return np.asarray((part.multipliers * abs(on_curve - iterate.residuals[index])).sum(1))


def excesses(program: Program, iterate: Evaluated) -> Array:
    """For each piece, how far the worst inequality is from holding between its samples."""
    worst = np.zeros(program.mesh.count)
    for index, barrier in enumerate(program.constraints.barriers, len(program.problem.residuals)):
        if barrier.term.times is None and not isinstance(program.sites(index), JetHull | Total):
            panels, firsts = _panels(program)
            found = _between(
                barrier.term, program.trajectory(iterate), iterate.samples[index], panels
            )
            peaks = [(values / barrier.unit).max((1, 2)) for values in found]
            worst = np.fmax(worst, np.maximum.reduceat(np.concatenate(peaks), firsts))
    return worst


def along(path: Trajectory, term: Term, t: Array) -> Samples:
    """What a term reads of a path at any times, for each member, without its parameters."""
    dynamics = path.mesh.problem.dynamics
    points = path.points(t) if term.use_point else None
    members = 1 if points is None else len(points) // len(t)
    jet = np.empty((len(t), term.depth, dynamics.width))
    for derivative in range(term.depth):
        jet[:, derivative] = path.amplitudes(t, derivative)
    t = t.repeat(members)
    return Samples(t, points, jet.repeat(members, 0), np.empty((len(t), 0)), slice(None), dynamics)


def _quadrature_errors(program: Program, iterate: Evaluated, index: int, cost: Cost) -> Array:
    sites = program.sites(index)
    at = iterate.samples[index]
    (panels, firsts) = _panels(program)
    found = [values.mean(2) for values in _between(cost, program.trajectory(iterate), at, panels)]
    integrals, roughness = (np.concatenate(found) @ _lobatto()[1]).T * np.diff(panels)
    means = cost(at).reshape(len(sites.s), -1).mean(1)
    gaps = abs(
        np.add.reduceat(integrals, firsts) - np.bincount(sites.pieces, sites.weights * means)
    )
    gaps += np.maximum.reduceat(abs(roughness), firsts)  # at a jump, two rules can err alike
    return np.where(np.isfinite(gaps), _SAFETY * gaps, program.scale(iterate))


def _panels(program: Program) -> tuple[Array, Array]:
    """Their breaks, and the first in each piece."""
    mesh = program.mesh
    counts = np.ceil(_PANELS * mesh.lengths / mesh.breaks[-1]).astype(int).clip(_LEAST_PANELS)
    return subdivide(mesh.breaks, counts), np.cumsum(counts) - counts


def _between(
    term: Cost | Inequality, path: Trajectory, like: Samples, panels: Array
) -> Iterator[Array]:
    """The values `(panels, nodes · members, e)` run by run; NaN outside the domain."""
    pending = chunks(len(panels) - 1, _NODES * (1 if like.point is None else like.point[0].size))
    while pending:
        span = pending.pop(0)
        breaks = panels[span.start : span.stop + 1]
        t = (breaks[:-1, None] + np.diff(breaks)[:, None] * _lobatto()[0]).ravel()
        moved = along(path, term, t)
        members = len(moved.t) // len(t)
        parameters = like.parameters[:1].repeat(len(moved.t), 0)
        at = replace(like, t=moved.t, point=moved.point, jet=moved.jet, parameters=parameters)
        try:
            with np.errstate(all="ignore"):
                values = values_of(term, replace(at, index=slice(None)))
        except DomainError:
            if (middle := (span.start + span.stop) // 2) > span.start:
                pending[:0] = slice(span.start, middle), slice(middle, span.stop)
                continue
            values = np.full(len(t), np.nan)
        shape = (_NODES, -1) if isinstance(term, Cost) else (_NODES * members, -1)
        yield values.reshape(len(breaks) - 1, *shape)


@cache
def _lobatto() -> tuple[Array, Array]:
    """Lobatto's rule on [0, 1], which unlike Gauss's sees a jump that lies close to an end.

    The second column of weights gives the highest Legendre mode, scaled to the error at a jump.
    """
    legendre = Legendre.basis(_NODES - 1)
    x = np.array([-1, *legendre.deriv().roots(), 1])
    weights = 1 / (_NODES * (_NODES - 1) * legendre(x) ** 2)
    return (1 + _INSIDE * x) / 2, np.column_stack([weights, _AT_JUMP * weights * legendre(x)])
