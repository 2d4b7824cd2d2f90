"""The exact, stage-wise quadratic model of multiple shooting at an iterate."""

from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.terms.base import Cost, Samples
from lieopt.schemes.exact import ExactFlow
from lieopt.support.arrays import Array, apply, is_zero
from lieopt.transcription.iterate import Iterate, Step, Unknowns
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.program import values_of
from lieopt.transcription.samplers import Pull, WithinPieces
from lieopt.transcription.sensitivity import Joints, flow_derivatives
from lieopt.transcription.signals import add_streams
from lieopt.transcription.sites import JetHull
from lieopt.transcription.stages import Stages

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
        jacobians: Of each constraint, in what its link reads.
    """

    def __init__(self, program: MultipleShooting, iterate: Iterate, costates: Array) -> None:
        self.program, self.iterate, self.mesh = program, iterate, program.mesh
        self.group, problem, dynamics = program.group, program.problem, program.mesh.dynamics
        nodes, coefficients = iterate.unknowns[:2]
        super().__init__(coefficients.shape, dynamics.rank, problem.carried)
        self.tangents = dynamics.action.tangents(nodes)
        if program.shift is not None:
            # A delay moves the whole curve. The flow's curvature along that move cancels against
            # the signals', which is left out, and alone it would make the steps overshoot.
            costates = np.zeros(costates.shape)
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
        self.pulls: list[Pull] = []
        self.jacobians = [self._add_constraint(index) for index in range(len(problem.constraints))]
        for index, cost in enumerate(problem.costs, len(self.jacobians)):
            weights = program.sites(index).weights[:, None]
            gradient, hessian = cost.derivatives(iterate.samples[index])
            self.links[index].add_cost(self, weights * gradient, weights[..., None] * hessian)
        if program.streams:
            anchored = program.shift is not None and program.shift.unknowns is iterate.unknowns
            shift = program.shift if anchored else None
            program.carry = (
                add_streams(self, program.streams, iterate.unknowns, shift) or program.carry
            )

    def _add_constraint(self, index: int) -> Array:
        """Returns its Jacobian."""
        values, part = self.iterate.residuals[index], self.program.constraints.parts[index]
        multipliers = part.multipliers + np.zeros(values.shape)
        self.pulls.append(Pull(part.gradient(values), multipliers, part.compliance(values)))
        term, at = self.program.problem.constraints[index], self.iterate.samples[index]
        return self.links[index].add_constraint(self, term, at, self.pulls[-1])

    def expand(self, vectors: Array, nodes: slice = slice(None)) -> Array:
        """From the tangents' coordinates to the algebra's."""
        return vectors if self.tangents is None else apply(self.tangents[nodes].mT, vectors)

    def slope(self, step: Step) -> float:
        """The objective's derivative along `step`."""
        nodes, coefficients, parameters, _ = step.change
        slope = np.einsum("ija,ija->", self.gradient, coefficients)  # `vdot` would copy the view
        if len(parameters):
            slope += self.gradients[:, self.rank :][:, : len(parameters)].sum(0) @ parameters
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
            Unknowns(
                self.expand(moves[:, :r]),
                coefficients,
                moves[0, r : r + self.program.problem.parameters],
            ),
            costates,
            self.program.constraints.predicted(self.iterate.residuals, [*changes, boundary_change]),
            boundary_change,
        )

    def first_directions(self, free: Array) -> Array:
        """How the first state may change, given the columns that leave its pins alone."""
        return free

    def add_damping(self, convex: Array, weights: Array, span: slice) -> None:
        """Add that of any unknowns other than the amplitudes."""

    def end_derivatives(self, multipliers: Array) -> tuple[Array, Array | None]:
        """Those of `Boundary.derivatives`."""
        return self.program.boundary.derivatives(self.iterate.unknowns, multipliers)

    @property
    def state_defects(self) -> Array:
        """The defects of each next state: of η along the tangents, the parameters, and the jet."""
        defects, parameters = self.iterate.defects, self.states - self.rank
        if self.tangents is None and not parameters:
            return defects
        parts = self.defects, np.zeros((len(defects), parameters)), defects[:, self.group.dim :]
        return np.concatenate(parts, axis=1)

    def joints(self, span: slice) -> Joints:
        defects = self.iterate.defects[span, : self.group.dim]
        if self.tangents is None:
            return Joints(None, None, defects)
        return Joints(self.tangents[:-1][span], self.tangents[1:][span], defects)

    @property
    def is_plain(self) -> bool:
        """Whether `blocks` has only an exact flow, a quadratic energy and terms at the nodes."""
        exact = type(self) is Model and isinstance(self.iterate.flow, ExactFlow)
        return exact and self.program.energy.term.quadratic and not self.hessians

    def streamed(self) -> tuple[Any, ...]:
        """The pieces of a plain model, their quadrature and their joints, for the compiled core."""
        assert isinstance(self.iterate.flow, ExactFlow)
        joints = *self.joints(slice(None)), self.costates if self._informed else None
        return self.iterate.flow.pieces(), self.mesh.basis.quadrature, joints

    def blocks(self, span: slice) -> Blocks:
        r, states, energy = self.rank, self.states, self.program.energy
        coefficients = self.iterate.unknowns.coefficients
        flow, curvature = self.flow_derivatives(span)
        convex = self.energy_hessian(span, flow)
        if self._informed:
            energy.add_curvature(coefficients, span, curvature[:, states:, states:])
        convex[:, :r, :r] += self.node_convex[span]
        curvature[:, :r, :r] += self.node_curvature[span]
        for add in self.hessians:
            add(span, convex, curvature)
        return Blocks(flow, convex, curvature)

    def energy_hessian(self, span: slice, flow: Array) -> Array:
        """The convex part of the energy's Hessian in some pieces, whose flow has that Jacobian."""
        coefficients = self.iterate.unknowns.coefficients
        return self.program.energy.convex_hessian(coefficients, span, before=self.states)

    def flow_derivatives(self, span: slice) -> tuple[Array, Array]:
        """The Jacobian and the curvature of the next η and parameters, in z."""
        costates = self.costates[span] if self._informed else None
        jacobian, curvature = flow_derivatives(
            self.mesh, self.iterate.flow, span, self.joints(span), costates, self.states - self.rank
        )
        count, _, size = jacobian.shape
        return jacobian, np.zeros((count, size, size)) if curvature is None else curvature


def bubble_slopes(program: MultipleShooting, iterate: Iterate, costates: Array) -> Array:
    """Those of the Lagrangian along `basis.bubbles`, without the convex inequalities."""
    mesh, group, basis, flow = program.mesh, program.group, program.mesh.basis, iterate.flow
    slopes = program.energy.slopes(iterate.coefficients, basis.bubbles)
    moments = basis.bubbles[:, 0].T * basis.weights
    assert isinstance(flow, ExactFlow)
    pulls = flow.pieces().momentum_moments(costates[:, : group.dim], basis.quadrature[0], moments)
    slopes += mesh.dynamics.steer_dual(pulls)
    for index, (sampler, at) in enumerate(zip(program.samplers, iterate.samples, strict=True)):
        if not isinstance(sampler, WithinPieces) or isinstance(sampler.sites, JetHull):
            continue
        gradient = local_slopes(program, index, at)
        tangents = mesh.dynamics.action.tangents(iterate.unknowns.nodes)
        sampler.link(at, iterate.sample_flows[index], tangents).add_bubble_slopes(slopes, gradient)
    for stream in program.streams:  # there more degrees would only follow the noise
        slopes[stream.occupied()] = 0
    if basis.size == 2 * basis.order - 1:
        slopes *= _GENTLE
    return slopes


def local_slopes(program: MultipleShooting, index: int, at: Samples) -> Array:
    """Those of the Lagrangian in the local coordinates of one of the `sampled` terms."""
    sites = program.sites(index)
    if isinstance(term := program.problem.sampled[index], Cost):
        return np.asarray(sites.weights[:, None] * term.derivatives(at)[0])
    multipliers = sites.spread(program.constraints.parts[index].multipliers, len(at.t))
    if multipliers.ndim == 1:  # none are known yet
        multipliers = np.zeros(values_of(term, at).shape)
    return apply(term.derivatives(at, 0 * multipliers)[0].mT, multipliers)
