"""The model of multiple shooting, with the targets' times among the unknowns.

A piece's coefficients are angles, so stretching it changes its pace and not its way. Each stage
depends only on its own interval's ends. One difference for each state therefore gives every
stage's derivatives in it, whatever the terms and the scheme.
"""

from itertools import combinations
from typing import cast

import numpy as np

from lieopt.problems.terms.base import Cost
from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.support.arrays import Array, apply, is_equal
from lieopt.transcription.iterate import Iterate, Step
from lieopt.transcription.model import Blocks, Model, local_slopes
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.samplers import PieceLink

NUDGE = 2.0**-16  # of an interval: slopes are then good to 1e-9, and bends to 1e-5


class TimedModel(Model):
    """A stage's z is (η, parameters, `KnotStates`, coefficients, further unknowns)."""

    def __init__(self, program: MultipleShooting, iterate: Iterate, costates: Array) -> None:
        super().__init__(program, iterate, costates)
        self.knots, self._all_costates = program.knots, costates
        count = len(self.knots.directions)
        self._own = own = slice(self.states - count, self.states)
        self._paces = self.knots.paces[self.knots.owners]
        self._within = range(1, len(self.jacobians))
        self._energy_slopes = program.energy.slopes(iterate.coefficients).reshape(
            self.mesh.count, -1
        )
        ahead, behind = ([self._nudged(e * axis) for axis in np.eye(count)] for e in (1, -1))
        self._cross = np.stack([self._cross_slopes(each) for each in ahead], -1)

        def slopes(values: list[list[Array]]) -> Array:
            return np.asarray(
                np.stack([a - b for a, b in zip(*values, strict=True)], -1) / (2 * NUDGE)
            )

        for index in self._within:
            values = [[each.residuals[index] for each in side] for side in (ahead, behind)]
            self.jacobians[index][..., own] = slopes(values)
        d = self.group.dim
        self._drift = slopes([[each.defects[:, :d] for each in side] for side in (ahead, behind)])
        if self.tangents is not None:
            self._drift = self.tangents[1:] @ self._drift

        here = self._stage_values(iterate)
        rises = [[self._stage_values(each) - here for each in side] for side in (ahead, behind)]
        self.gradients[:-1, own], lagrangian = slopes(rises)
        self._bends = np.sum(rises, 0)[:, 1].T[..., None] * np.eye(count) / NUDGE**2
        for a, b in combinations(range(count), 2):
            both = self._stage_values(self._nudged(np.eye(count)[[a, b]].sum(0))) - here
            mixed = (both - rises[0][a] - rises[0][b])[1] / NUDGE**2
            self._bends[:, a, b] = self._bends[:, b, a] = mixed

        self._holds = self._holding(lagrangian)
        self.parameter_stiffness[-count:] = self._scale = program.scale(iterate)
        self.gradients = np.pad(self.gradients, [(0, 0), (0, self.knots.fresh)])

    def slope(self, step: Step) -> float:
        states = step.change.times[self.knots.owners]
        return super().slope(step) + float(np.vdot(self.gradients[:-1, self._own], states))

    def step(self, moves: Array, costates: Array, boundary_change: Array) -> Step:
        step = super().step(
            moves[:, : moves.shape[1] - self.knots.fresh], costates, boundary_change
        )
        times = moves[self.knots.firsts, self._own]
        return step._replace(change=step.change._replace(times=times))

    def first_directions(self, free: Array) -> Array:
        """A given first velocity turns a longer piece further."""
        timing, pinned = self.program.problem.timing, self.program.problem.fixed.get(FIRST)
        if timing is not None and pinned is not None:
            steady = pinned - (0 if timing.aimed is None else timing.aimed)
            turns = np.outer(steady * self.mesh.lengths[0], self._paces[0] @ free[self._own])
            free = free.copy()
            free[self.states : self.states + len(pinned)] += turns
        return free

    def add_damping(self, convex: Array, weights: Array, span: slice) -> None:
        shares = weights / self.program.defect_weights[span] * self._scale / self.mesh.count
        convex[:, self._own, self._own] += _outer(
            shares[:, None] * self._paces[span], self._paces[span]
        )

    def end_derivatives(self, multipliers: Array) -> tuple[Array, Array | None]:
        """The conditions are on the velocity, which is a piece's jet over its length."""
        jacobian, hessian = super().end_derivatives(multipliers)
        size, pulls = jacobian.shape[1] // 2, multipliers * np.ones(len(jacobian)) @ jacobian
        chain, bend = np.eye(2 * size), np.zeros((2 * size, 2 * size))
        jets = self.program.boundary.jets(self.iterate.coefficients)
        for first, side, jet in zip((0, size), (LAST, FIRST), jets, strict=True):
            rows, pace = slice(first + self.states, first + size), np.zeros(2 * size)
            pace[first:][self._own] = self._paces[side]
            powers = self._powers[: rows.stop - rows.start]
            chain[rows] -= np.outer(powers * jet.ravel(), pace)
            bend[rows] -= np.outer(powers * pulls[rows], pace)
            bend += (powers * (powers + 1) * jet.ravel()) @ pulls[rows] / 2 * np.outer(pace, pace)
        hessian = None if hessian is None else chain.T @ hessian @ chain + bend + bend.T
        return jacobian @ chain, hessian

    def blocks(self, span: slice) -> Blocks:
        flow, convex, curvature = super().blocks(span)
        own, paces, states = self._own, self._paces[span], self.states
        flow[:, : self.rank, own] = self._drift[span]
        curvature[:, :, own] += self._cross[span]
        curvature[:, own, :] += self._cross[span].mT
        curvature[:, own, own] += self._bends[span]

        # Gauss–Newton's part: the energy is a square of the coefficients over a power of the pace.
        power, squared = self.mesh.basis.order - 0.5, paces[:, :, None] * paces[:, None]
        coefficients = self.iterate.coefficients
        forces = apply(
            self.program.energy.convex_hessian(coefficients, span),
            coefficients[span].reshape(len(paces), -1),
        )
        squares = np.vecdot(forces, coefficients[span].reshape(len(paces), -1))
        stiff = np.vecdot(paces, apply(self._bends[span], paces)) / np.vecdot(paces, paces) ** 2
        moved = np.zeros(convex.shape)
        moved[:, states:, own] = -power * forces[:, :, None] * paces[:, None]
        moved[:, own, states:] = moved[:, states:, own].mT
        moved[:, own, own] = np.maximum(power**2 * squares, stiff)[:, None, None] * squared
        convex, curvature = convex + moved, curvature - moved
        convex[:, own, own] += self._holds[span, None, None] * squared
        blocks = Blocks(flow, convex, curvature)
        return self._with_free_knots(blocks, span) if self.knots.fresh else blocks

    def _with_free_knots(self, blocks: Blocks, span: slice) -> Blocks:
        """Add the further unknown, and the rows of the jet, whose unit changes at a knot."""
        basis, m, own = self.mesh.basis, self.mesh.dynamics.width, self._own
        flow = np.pad(blocks.flow, [(0, 0), (0, basis.joins * m), (0, 1)])
        convex, curvature = (np.pad(part, [(0, 0), (0, 1), (0, 1)]) for part in blocks[1:])
        # Between knots only the ridge holds it. It is no length, so its scale is the cost's.
        convex[:, -1, -1] = self.program.ridge / self.program.weakest * self._scale
        flow[:, own][..., [*range(own.start, own.stop), -1]] = self.knots.transitions()[span]
        here = np.zeros(convex.shape[:2])
        here[:, own] = self._paces[span]
        ahead = apply(flow[:, own].mT, np.concatenate([self._paces[1:], self._paces[-1:]])[span])
        ratio, rows = ahead - here, flow[:, self.states :]
        rows[..., self.states : -1] = np.kron(basis.shift, np.eye(m))
        rows *= self.program.rescale[span].repeat(m, 1)
        jets, pulls = (
            self._end_jets[span],
            self._all_costates[span, self.group.dim :] * self._powers,
        )
        cross = _outer(apply(rows.mT, pulls), ratio)
        curvature += cross + cross.mT
        curvature += np.vecdot(pulls * self._powers, jets)[:, None, None] * _outer(ratio, ratio)
        curvature += np.vecdot(pulls, jets)[:, None, None] * (
            _outer(here, here) - _outer(ahead, ahead)
        )
        rows += _outer(self._powers * jets, ratio)
        return Blocks(flow, convex, curvature)

    @property
    def _powers(self) -> Array:
        """Of a piece's length in each entry of its jet."""
        return np.arange(1.0, self.mesh.basis.joins + 1).repeat(self.mesh.dynamics.width)

    @property
    def _end_jets(self) -> Array:
        jets = self.program.rescale * (self.mesh.basis.shift @ self.iterate.coefficients)
        return np.asarray(jets.reshape(len(jets), -1))

    def _nudged(self, states: Array) -> Iterate:
        anchors = self.knots.anchors + NUDGE * states @ self.knots.directions
        return self.program.at(anchors).repaced(self.iterate)

    def _stage_values(self, iterate: Iterate) -> Array:
        """Each piece's share of the objective, to first order, and of the Lagrangian."""
        program, count, d = iterate.program, self.mesh.count, self.group.dim
        values = program.energy.values(iterate.coefficients)
        values = values + program.problem.price * program.mesh.lengths
        for index, cost in enumerate(program.problem.costs, len(self.jacobians)):
            sites = program.sites(index)
            values += np.bincount(sites.pieces, sites.weights * cost(iterate.samples[index]), count)
        gaps = iterate.defects[:, :d] - self.iterate.defects[:, :d]
        both = np.array([values, values + np.vecdot(self._all_costates[:, :d], gaps)])
        for index in self._within:
            change = iterate.residuals[index] - self.iterate.residuals[index]
            for totals, weights in zip(both, self.pulls[index][:2], strict=True):
                totals += np.bincount(
                    program.sites(index).pieces, np.vecdot(weights, change), count
                )
        return both

    def _cross_slopes(self, nudged: Iterate) -> Array:
        """The slopes in one state of each stage's gradient of the Lagrangian."""
        program, iterate = nudged.program, self.iterate
        change = np.zeros(self.gradients[:-1].shape)
        on_pieces = program.energy.slopes(iterate.coefficients).reshape(len(change), -1)
        change[:, self.states :] = on_pieces - self._energy_slopes
        for index, (term, at) in list(
            enumerate(zip(program.problem.sampled, nudged.samples, strict=True))
        )[1:]:
            if isinstance(term, Cost) or not is_equal(
                nudged.residuals[index], iterate.residuals[index]
            ):
                link = program.samplers[index].link(at, nudged.sample_flows[index], self.tangents)
                slopes = apply(link.chain.mT, local_slopes(program, index, at))
                program.sites(index).add_sums(change, slopes - self._slopes(index))
        if self.mesh.dynamics.drift is not None:
            everywhere = slice(0, self.mesh.count)
            other = Model(program, nudged, self._all_costates)
            flows = [model.flow_derivatives(everywhere)[0] for model in (other, self)]
            change += apply((flows[0] - flows[1])[:, : self.rank].mT, self.costates)
        return np.asarray(change / NUDGE)

    def _slopes(self, index: int) -> Array:
        """Each sample's share of its stage's gradient of the Lagrangian."""
        link = cast("PieceLink", self.links[index])
        return apply(link.chain.mT, link.slopes)

    def _holding(self, lagrangian: Array) -> Array:
        """The curvature that a step in its logarithm gives an interval that would shrink.

        It vanishes at a minimum, and lets an interval that tends to 0 not hold up the rest.
        """
        knots, slopes = self.knots, self.knots.on_stretches(lagrangian)
        if knots.fresh:
            pulls = self._all_costates[:, self.group.dim :] * self._powers
            kicks = np.vecdot(pulls, self._end_jets)[knots.firsts[1:] - 1]
            slopes = slopes + np.append(0, kicks) - np.append(kicks, 0)
        if knots.keeps_end:
            slopes = slopes - slopes.sum() * knots.gaps / knots.anchors[-1]
        holds = np.zeros(self.mesh.count)
        holds[knots.firsts] = np.maximum(slopes, 0)
        return holds


def _outer(left: Array, right: Array) -> Array:
    return np.asarray(left[:, :, None] * right[:, None])
