"""The exact, stage-wise quadratic model of multiple shooting at an iterate."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lieopt.groups import algebra
from lieopt.kernels.bulk import VERY_LONG, products
from lieopt.problems.terms.base import Constraint, Cost, Inequality, Samples, some_of
from lieopt.support.arrays import Array, apply, chunks, is_zero, largest
from lieopt.transcription.iterate import Iterate, Step, Unknowns
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.samplers import AtNodes, WithinPieces
from lieopt.transcription.sensitivity import Sensitivity, compiled_derivatives, fused_derivatives
from lieopt.transcription.stages import Stages

_CLOSED = 1e-8  # a defect whose exponential is linear, to rounding
# Only gentle pieces get the smallest basis. There two more degrees see all of the error, and the
# estimate, which is quadratic in the slopes, needs a safety factor of 1.3 and not of 2.
_GENTLE = 0.8


class Blocks(NamedTuple):
    """Dense matrices for some pieces, in their z."""

    flow: Array
    """The next η and parameters, `(pieces, states, z)`."""
    convex: Array
    curvature: Array


class Model(Stages):
    """The terms' derivatives at once, and the pieces' Hessians on demand.

    Attributes:
        links: For each of the program's samplers.
        jacobians: Of each constraint in its local coordinates.
    """

    def __init__(self, program: MultipleShooting, iterate: Iterate, costates: Array) -> None:
        self.program, self.iterate, self.mesh = program, iterate, program.mesh
        self.group, problem, dynamics = program.group, program.problem, program.mesh.dynamics
        nodes, coefficients, parameters = iterate.unknowns
        super().__init__(coefficients.shape, dynamics.rank, len(parameters))
        self.tangents = dynamics.action.tangents(nodes)
        self.costates, self.defects = (
            costates[:, : self.group.dim],
            iterate.defects[:, : self.group.dim],
        )
        if self.tangents is not None:
            self.costates = apply(self.tangents[1:], self.costates)
            self.defects = apply(self.tangents[1:], self.defects)
        self._informed = not is_zero(self.costates)
        self.gradient[:] = program.energy.slopes(coefficients)

        taken = zip(program.samplers, iterate.samples, iterate.sample_flows, strict=True)
        self.links = [sampler.link(at, flow, self.tangents) for sampler, at, flow in taken]
        self.jacobians = [self._add_constraint(index) for index in range(len(problem.constraints))]
        for index, cost in enumerate(problem.costs, len(self.jacobians)):
            weights = program.sites(index).weights[:, None]
            gradient, hessian = cost.derivatives(iterate.samples[index])
            gradient, hessian = weights * gradient, weights[..., None] * hessian
            convex = _positive_part(hessian)
            self.links[index].feed(self, gradient, convex, hessian - convex, gradient)

    def _add_constraint(self, index: int) -> Array:
        """Feed it to the stages. Returns its Jacobian."""
        link = self.links[index]
        at = self.iterate.samples[index]
        values = self.iterate.residuals[index]
        term, part = self.program.problem.constraints[index], self.program.constraints.parts[index]
        weights = part.multipliers + np.zeros(values.shape)
        pulls = part.gradient(values)
        derivatives = partial(_derivatives, term, at, weights, part.compliance(values))
        if isinstance(link, AtNodes) and len(values) >= VERY_LONG:
            return link.feed_in_parts(self, pulls, derivatives)
        jacobian, convex, curvature = derivatives(None)
        link.feed(self, apply(jacobian.mT, pulls), convex, curvature, apply(jacobian.mT, weights))
        return jacobian

    def expand(self, vectors: Array, nodes: slice = slice(None)) -> Array:
        """From the tangents' coordinates to the algebra's."""
        return vectors if self.tangents is None else apply(self.tangents[nodes].mT, vectors)

    def slope(self, step: Step) -> float:
        """The objective's derivative along `step`."""
        nodes, coefficients, parameters = step.change
        slope = np.vdot(self.gradient, coefficients)
        if len(parameters):
            slope += self.gradients[:, self.rank : self.states].sum(0) @ parameters
        return float(slope + np.vdot(self.expand(self.node_gradient), nodes))

    def step(self, moves: Array, costates: Array, boundary_change: Array) -> Step:
        """The step that changes each stage's z by `moves`.

        `costates` are those of η along the tangents, and of the jet.
        """
        r, pairs = self.rank, zip(self.jacobians, self.links, strict=False)
        changes = [apply(jacobian, link.changes(moves)) for jacobian, link in pairs]
        coefficients = moves[:-1, self.states :].reshape(self.gradient.shape)
        if self.tangents is not None:
            costates = np.concatenate(
                [self.expand(costates[:, :r], slice(1, None)), costates[:, r:]], 1
            )
        return Step(
            Unknowns(self.expand(moves[:, :r]), coefficients, moves[0, r : self.states]),
            costates,
            self.program.constraints.predicted(self.iterate.residuals, [*changes, boundary_change]),
            boundary_change,
        )

    def frames(self, span: slice) -> tuple[Array, Array]:
        """The axes of η at the start and the end of the pieces, seen from their references."""
        group, flow, first, last = self.group, self.iterate.flow, None, None
        gaps = self.iterate.defects[span, : group.dim]
        back = group.exp(-gaps) if largest(gaps) > _CLOSED else group.identity - group.hat(gaps)
        if self.tangents is not None:
            first, last = self.tangents[:-1][span], self.tangents[1:][span]
        return (
            algebra.carry(group, flow.entry[span], first),
            algebra.carry_dual(group, back @ group.inverse(flow.exit[span]), last),
        )

    def blocks(self, span: slice) -> Blocks:
        r, states, energy = self.rank, self.states, self.program.energy
        coefficients = self.iterate.unknowns.coefficients
        flow, curvature = self._flow_derivatives(span)
        if states > r:  # the parameters are states that never change
            room = [r] * (states - r)
            curvature = np.insert(np.insert(curvature, room, 0.0, 1), room, 0.0, 2)
            flow = np.insert(np.insert(flow, room, 0.0, 1), room, 0.0, 2)
            flow[:, r:, r:states] = np.eye(states - r)
        convex = energy.convex_hessian(coefficients, span, before=states)
        if self._informed:
            energy.add_curvature(coefficients, span, curvature[:, states:, states:])
        convex[:, :r, :r] = self.node_convex[span]
        curvature[:, :r, :r] += self.node_curvature[span]
        for add in self.hessians:
            add(span, convex, curvature)
        return Blocks(flow, convex, curvature)

    def _flow_derivatives(self, span: slice) -> tuple[Array, Array]:
        coefficients, costates = self.iterate.unknowns.coefficients, self.costates[span]
        weights = costates if self._informed else None
        if found := compiled_derivatives(
            self.mesh, coefficients, span, self.defects[span], weights
        ):
            count, _, size = found[0].shape
            return found if self._informed else (found[0], np.zeros((count, size, size)))
        flow, defects = self.iterate.flow, self.iterate.defects[span, : self.group.dim]
        if found := fused_derivatives(self.mesh, flow, span, self.tangents, defects, costates):
            return found
        moves = Sensitivity(self.mesh, flow, span, self.frames(span))
        return moves.jacobian, moves.curvature(costates)


def bubble_slopes(program: MultipleShooting, iterate: Iterate, costates: Array) -> Array:
    """Those of the Lagrangian along `basis.bubbles`, without the convex inequalities."""
    mesh, group, basis, flow = program.mesh, program.group, program.mesh.basis, iterate.flow
    slopes = program.energy.slopes(iterate.coefficients, basis.bubbles)
    moments = basis.bubbles[:, 0].T * basis.weights
    for span in chunks(mesh.count, len(basis.points) * (group.dim + group.identity.size)):
        pulls = costates[span, : group.dim]
        if found := compiled_derivatives(mesh, iterate.coefficients, span, 0 * pulls, None, True):
            slopes[span] += apply(found[0].mT, pulls)[:, group.dim :].reshape(slopes[span].shape)
            continue
        mu = algebra.carry_dual(group, group.inverse(flow.exit[span]), pulls[:, None])
        momenta = algebra.carry_dual(group, flow.inner(span), mu[:, None])[:, :, 0]
        slopes[span] += moments @ mesh.dynamics.steer_dual(momenta)
    for index, (sampler, at) in enumerate(zip(program.samplers, iterate.samples, strict=True)):
        if not isinstance(sampler, WithinPieces) or sampler.sites.is_hull:
            continue
        if isinstance(term := program.problem.sampled[index], Cost):
            gradient = sampler.sites.weights[:, None] * term.derivatives(at)[0]
        else:
            multipliers = program.constraints.parts[index].multipliers
            gradient = apply(term.derivatives(at, 0 * multipliers)[0].mT, multipliers)
        tangents = mesh.dynamics.action.tangents(iterate.unknowns.nodes)
        sampler.link(at, iterate.sample_flows[index], tangents).add_bubble_slopes(slopes, gradient)
    if basis.size == 2 * basis.order - 1:
        slopes *= _GENTLE
    return slopes


def _derivatives(
    term: Constraint, at: Samples, weights: Array, compliance: Array, rows: slice | None
) -> tuple[Array, Array, Array]:
    """The Jacobian and both parts of the Hessian, at some of the samples or at all."""
    if rows is not None:
        at, weights, compliance = some_of(at, rows), weights[rows], compliance[rows]
    jacobian, curvature = term.derivatives(at, weights)
    convex = products(jacobian.mT, jacobian / compliance[..., None])
    if isinstance(term, Inequality) and not is_zero(curvature):  # a curved wall holds a step back
        bend = curvature if term.convex else _positive_part(curvature)
        return jacobian, convex + bend, curvature - bend
    return jacobian, convex, curvature


def _positive_part(hessian: Array) -> Array:
    """What remains when, after scaling to a unit diagonal, negative eigenvalues are dropped."""
    units = np.sqrt(abs(hessian).max(0).diagonal())
    units = np.where(units > 1e-4 * units.max(), units, units.max() or 1.0)
    values, vectors = np.linalg.eigh(hessian / np.outer(units, units))
    vectors *= units[:, None]
    return np.asarray(vectors * np.maximum(values, 0)[:, None] @ vectors.mT)
