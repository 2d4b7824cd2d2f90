"""The exact, stage-wise quadratic model of multiple shooting at an iterate."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from lieopt import _core
from lieopt.problems.terms.base import Constraint, Cost, Inequality, Samples, some_of
from lieopt.schemes.exact import ExactFlow
from lieopt.support.arrays import Array, is_zero
from lieopt.transcription.duals import Duals
from lieopt.transcription.iterate import Iterate
from lieopt.transcription.links import Link
from lieopt.transcription.multiple_shooting import MultipleShooting, batches
from lieopt.transcription.pacing import Pacing, drifting_derivatives
from lieopt.transcription.samplers import WithinPieces
from lieopt.transcription.sensitivity import Joints, flow_derivatives
from lieopt.transcription.signals import add_streams
from lieopt.transcription.stages import Stages, Summand, positive_part
from lieopt.transcription.summits import Summits, Tops

_CACHED = 2**17  # numbers in the flows' Hessians, beyond which they would leave the cache
_NEAR = 0.1  # of a row's unit; further inside, the barrier's curvature outweighs the inequality's
# The share of the cost that multiplier × unit may sum to, over the rows whose curvature is omitted.
_SLIGHT = 0.05


class Model(Stages):
    """Newton's system for an iterate and its duals.

    Attributes:
        jacobians: For each block of rows but the ends', its stages and its Jacobian in their z.
        ends: The boundary rows' Jacobian in the last and the first state, and any weighted Hessian.
        costates: The multipliers of the defects in η, in the tangents' coordinates.
        energy: The convex part of the energy's Hessian, unless the energy is sampled as a cost.
    """

    def __init__(self, iterate: Iterate, duals: Duals) -> None:
        self.program: MultipleShooting = iterate.program
        program, self.iterate, self.duals = self.program, iterate, duals
        self.mesh, self.group, problem = program.mesh, program.group, program.problem
        super().__init__(self._first_gradients(), self.mesh.dynamics.rank, problem.carried)
        self.estimates, self.compliances = duals.estimates_and_compliances(iterate.values)
        self.multipliers = duals.rows.split(duals.multipliers)
        self.tangents = iterate.tangents
        # A delay moves the whole curve. The flow's curvature along that move cancels against the
        # signals', which is left out, and alone it would make the steps overshoot.
        self.is_informed = program.shift is None and not is_zero(duals.costates)
        self.costates = self.reduced(duals.costates)[:, : self.rank]
        self.defects = self.reduced(iterate.defects)
        self.pacing = None if problem.timing is None else Pacing(self.mesh)

        if program.density is None:
            self._add_energy()
        count = len(problem.constraints)
        self.jacobians = [self._add_constraint(index) for index in range(count)]
        further = self.multipliers[count:]
        self.jacobians += map(self._add_summits, program.summits, iterate.tops, further)
        for index in range(count, len(program.samplers)):
            self._add_cost(index)
        if program.streams:
            anchored = program.shift is not None and program.shift.unknowns is iterate.unknowns
            shift = program.shift if anchored else None
            carry = add_streams(self, program.streams, iterate.unknowns, shift)
            program.carry = carry or program.carry
        self.ends = program.boundary.derivatives(iterate.unknowns, self.multipliers[-1])
        if self.pacing is not None:
            self._add_time(self.pacing)

    def reduced(self, vectors: Array) -> Array:
        """Convert defects or costates from the algebra's coordinates to the tangents'."""
        if self.tangents is None:
            return vectors
        return _core.change_axes(self.tangents[1:], vectors, False)

    def expanded(self, vectors: Array) -> Array:
        """Convert defects or costates from the tangents' coordinates to the algebra's."""
        if self.tangents is None:
            return vectors
        return _core.change_axes(self.tangents[1:], vectors, True)

    @property
    def joints(self) -> Joints:
        defects = self.iterate.defects[:, : self.group.dim]
        if self.tangents is None:
            return Joints(None, None, defects)
        return Joints(self.tangents[:-1], self.tangents[1:], defects)

    @cached_property
    def flow_derivatives(self) -> tuple[Array, list[Summand]]:
        """The next state's Jacobian in z, but for a mere shift of the jet; and its curvature."""
        mesh, pacing, iterate = self.mesh, self.pacing, self.iterate
        costates = self.costates if self.is_informed else None
        if pacing is not None and mesh.dynamics.drift is not None:
            rows, hessians = drifting_derivatives(mesh, iterate.coefficients, self.joints, costates)
        else:
            rows, hessians = flow_derivatives(
                mesh, iterate.flow, slice(None), self.joints, costates, self.states - self.rank
            )
        curvature = [] if hessians is None else [Summand(None, hessians)]
        if self.program.walks:
            rows = self.program.walks.rows(rows)
        if pacing is not None:
            rows[:, pacing.pace + 1, pacing.pace] = mesh.lengths / mesh.breaks[-1]
            if (knots := self.program.knots) is not None:
                rows = knots.rows(pacing, rows, self.program.rescale, iterate.coefficients)
                jets = self.duals.costates[:, self.group.dim + self.states - self.rank :]
                curvature.append(knots.curvature(pacing, rows, jets))
        return rows, curvature

    def compiled(
        self, shares: Array, further: list[Summand], is_discounted: bool
    ) -> tuple[_core.Model, Any]:
        """The model and its flows for the core, with these `shares` of each node's curvature."""
        iterate, curvature = self.iterate, self.curvature
        is_long = self.mesh.count * self.gradients.shape[1] ** 2 > _CACHED
        is_plain = self.pacing is None and not self.program.walks
        if is_long and is_plain and isinstance(iterate.flow, ExactFlow):
            joints = *self.joints, self.costates if self.is_informed else None
            flows: Any = iterate.flow.pieces(), self.mesh.basis.quadrature, joints, shares
        else:
            flows, own = self.flow_derivatives
            curvature = curvature + own
        summands: list[Any] = [*self.convex, *further]
        summands += [(*each[:3], shares) for each in curvature]
        if is_discounted:
            summands += [(*each[:3], 1 - shares) for each in self._stand_ins]
        jacobian, hessian = self.ends
        ends = jacobian, None if hessian is None else min(shares[0], shares[-1]) * hessian
        sizes = self.mesh.count, self.defects.shape[1], self.gradients.shape[1]
        return _core.Model(*sizes, summands, self.jacobians, ends, self.compliances), flows

    def reweigh(self, gradients: Array, convex: list[Summand], compliances: Array) -> None:
        """Become the Gauss–Newton model of another cost, with the same flows and rows."""
        self.gradients, self.convex, self.curvature, self.stand_ins = gradients, convex, [], []
        self.estimates, self.compliances = self.iterate.values / compliances, compliances

    def link(self, sampler: WithinPieces, at: Samples, flow: Any) -> Link:
        return Link(sampler, at, flow, self.iterate.unknowns, self.tangents, self.pacing)

    def constraint(self, index: int) -> Constraint:
        """The term whose derivatives stand for one of the problem's constraints."""
        return self.program.problem.constraints[index]

    def cost(self, index: int) -> Cost:
        """The term whose derivatives stand for the cost of one of the program's samplers."""
        return cast("Cost", self.program.samplers[index].term)

    def energy_summand(self) -> Summand:
        """The convex part of the energy's Hessian."""
        energy, coefficients = self.program.energy, self.iterate.coefficients
        if energy.term.quadratic:
            return Summand(None, energy.form(self.states)[None], None, energy.factors)
        return Summand(None, energy.convex_hessian(coefficients, self.states))

    @cached_property
    def _stand_ins(self) -> list[Summand]:
        return [find() for find in self.stand_ins]

    def _first_gradients(self) -> Array:
        """The energy's gradient in each stage's z: the iterate's array, if no term adds to it."""
        program, known = self.program, self.iterate.gradients
        problem, coefficients = program.problem, self.iterate.coefficients
        if known is not None and not (problem.costs or problem.signals or problem.timing):
            return known
        gradients = np.zeros((self.mesh.count + 1, program.size))
        if known is not None:
            gradients[:, : known.shape[1]] = known
        elif program.density is None:
            program.coefficients_of(gradients)[:] = program.energy.slopes(coefficients)
        return gradients

    def _add_energy(self) -> None:
        energy, coefficients = self.program.energy, self.iterate.coefficients
        self.energy = self.energy_summand()
        self.convex.append(self.energy)
        if self.is_informed and not energy.term.quadratic:
            self.curvature.append(Summand(None, energy.curvature(coefficients, self.states)))
        if self.pacing is not None:
            self.pacing.add_energy(self, self.iterate.energies)

    def _add_constraint(self, index: int) -> tuple[Array, Array]:
        program, multipliers = self.program, self.multipliers[index]
        sampler, at = program.samplers[index], self.iterate.samples[index]
        term = self.constraint(index)
        if not isinstance(sampler, WithinPieces):
            return sampler.stages, self._add_at_nodes(term, sampler.stages, at, multipliers)
        is_wall = isinstance(term, Inequality) and term.use_point and term.times is None
        felt = self._felt(index) if is_wall and not (term.smooth or term.depth) else None
        link = self.link(sampler, at, self.iterate.parts[index])
        rows = link.add_constraint(self, term, multipliers, felt)
        if term.parameters:
            own = rows[..., self.rank : self.states][..., sampler.parameters]
            compliances = self.duals.rows.split(self.compliances)[index][..., None]
            self.parameter_stiffness[sampler.parameters] += (own**2 / compliances).sum((0, 1))
        return sampler.stages, rows

    def _felt(self, index: int) -> Array:
        """The samples in pieces where an inequality's multipliers make its curvature count."""
        units = self.duals.rows.split(self.duals.rows.unit)[index]
        is_near = self.iterate.residuals[index] > -_NEAR * units
        pieces = self.program.sites(index).pieces
        pushes = np.bincount(pieces, (self.multipliers[index] * units * is_near).sum(1))
        order, is_felt = pushes.argsort(), np.empty(len(pushes), bool)
        is_felt[order] = pushes[order].cumsum() > _SLIGHT * abs(self.iterate.integrals)
        return np.flatnonzero(is_felt[pieces])

    def _add_at_nodes(self, term: Constraint, nodes: Array, at: Samples, weights: Array) -> Array:
        if len(spans := batches(len(nodes))) == 1:
            jacobian, hessian = term.derivatives(at, weights)
        else:
            found = [term.derivatives(some_of(at, rows), weights[rows]) for rows in spans]
            jacobian, hessian = map(np.concatenate, zip(*found, strict=True))
        if not is_zero(weights):
            self.curvature.append(Summand(nodes, hessian))
            if isinstance(term, Inequality):
                self.stand_ins.append(lambda: Summand(nodes, positive_part(hessian)))
        return jacobian

    def _add_summits(self, summits: Summits, tops: Tops, multipliers: Array) -> tuple[Array, Array]:
        link = self.link(tops.sampler, *tops.sampler.take(self.iterate.unknowns))
        return tops.sampler.stages[::2], summits.add(self, link, tops, multipliers)

    def _add_cost(self, index: int) -> None:
        sampler, at = self.program.samplers[index], self.iterate.samples[index]
        term = self.cost(index)
        if isinstance(sampler, WithinPieces):
            self.link(sampler, at, self.iterate.parts[index]).add_cost(self, term)
            return
        gradient, hessian = term.derivatives(at)
        np.add.at(self.gradients[:, : self.rank], sampler.stages, gradient)
        self.curvature.append(Summand(sampler.stages, hessian))
        self.stand_ins.append(lambda: Summand(sampler.stages, positive_part(hessian)))

    def _add_time(self, pacing: Pacing) -> None:
        program = self.program
        pacing.add_price(self, self.duals.costates[:, self.group.dim + program.problem.carried - 1])
        self.curvature.append(pacing.summand(pacing.crossed))
        if program.knots is not None:
            self.convex.append(program.knots.holding(program.size, program.scales.cost))
