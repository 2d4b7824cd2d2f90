"""The residual of the optimality conditions on a group, along test functions of higher degree."""

from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.exact import ExactFlow
from lieopt.schemes.mesh import Flow
from lieopt.support.arrays import Array, apply
from lieopt.transcription.duals import Duals
from lieopt.transcription.iterate import Iterate
from lieopt.transcription.links import Link, rough_jacobian
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.samplers import WithinPieces
from lieopt.transcription.sites import JetHull

# Only gentle pieces get the smallest basis. There two more degrees see all of the error, and the
# estimate, which is quadratic in the slopes, needs a safety factor of 1.3 and not of 2.
_GENTLE = 0.8


def bubble_slopes(iterate: Iterate, duals: Duals) -> Array:
    """The Lagrangian's slopes along `basis.bubbles`, without the convex inequalities."""
    program: MultipleShooting = iterate.program
    mesh, basis, flow, problem = program.mesh, program.mesh.basis, iterate.flow, program.problem
    slopes = program.energy.slopes(iterate.coefficients, basis.bubbles)
    moments, costates = basis.bubbles[:, 0].T * basis.weights, duals.costates[:, : mesh.group.dim]
    assert isinstance(flow, ExactFlow)
    momenta = flow.pieces().momentum_moments(costates, basis.quadrature[0], moments)
    slopes += mesh.dynamics.steer_dual(momenta)

    def add(sampler: WithinPieces, at: Samples, parts: Flow | None, gradient: Array) -> None:
        link = Link(sampler, at, parts, iterate.unknowns, iterate.tangents)
        link.add_bubble_slopes(slopes, gradient)

    multipliers = duals.rows.split(duals.multipliers)
    for index, (term, sampler) in enumerate(zip(problem.sampled, program.samplers, strict=False)):
        if not isinstance(sampler, WithinPieces):
            continue
        if (is_hull := isinstance(sampler.sites, JetHull)) and not term.use_point:
            continue
        at, sites = iterate.samples[index], sampler.sites
        if isinstance(term, Cost):
            gradient = sites.weights[:, None] * term.derivatives(at)[0]
        else:
            weights = sites.spread(multipliers[index], len(at.t))
            gradient = apply(rough_jacobian(term, at, weights).mT, weights)
        if is_hull:
            gradient[:, mesh.dynamics.rank :] = 0
        add(sampler, at, iterate.parts[index], gradient)
    further = multipliers[len(problem.constraints) : -1]
    for summits, tops, own in zip(program.summits, iterate.tops, further, strict=True):
        at, parts = tops.sampler.take(iterate.unknowns)
        weights = summits.weights(tops, own)
        jacobian = summits.term.derivatives(at, 0 * weights)[0]
        add(tops.sampler, at, parts, apply(jacobian.mT, weights))
    for stream in program.streams:  # there more degrees would only follow the noise
        slopes[stream.occupied()] = 0
    if basis.size == 2 * basis.order - 1:
        slopes *= _GENTLE
    return slopes
