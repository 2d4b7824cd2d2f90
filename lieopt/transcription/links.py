"""The chain rule from a term's samples within the pieces to the unknowns of their stages."""

from dataclasses import replace

import numpy as np

from lieopt.problems.terms.base import Constraint, Cost, Inequality, Samples, some_of
from lieopt.schemes.exact import ExactFlow
from lieopt.schemes.mesh import Flow
from lieopt.support.arrays import Array, apply, is_zero
from lieopt.support.differences import STENCIL, stencil_hessian, stencil_slope
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.pacing import Pacing, drifting_derivatives
from lieopt.transcription.program import values_of
from lieopt.transcription.samplers import WithinPieces
from lieopt.transcription.sensitivity import Joints, flow_derivatives
from lieopt.transcription.sites import ValueHull
from lieopt.transcription.stages import Stages, Summand, positive_part


class Link:
    """How a term's local coordinates depend on the unknowns, at one iterate.

    Attributes:
        chain: The Jacobian of each sample's local coordinates in its stage's z.
        slopes: The Lagrangian's gradient in the local coordinates, once the term is added.
    """

    slopes: Array

    def __init__(
        self,
        sampler: WithinPieces,
        at: Samples,
        flow: Flow | None,
        unknowns: Unknowns,
        tangents: Array | None = None,
        pacing: Pacing | None = None,
    ) -> None:
        self.sampler, self.at, self.flow, self.unknowns = sampler, at, flow, unknowns
        self.tangents, self.pacing, self.sites = tangents, pacing, sampler.sites
        mesh, (count, depth, size), own = sampler.mesh, sampler.sites.table.shape, at.parameters
        self.r, self.m = mesh.dynamics.rank, mesh.dynamics.width
        self.states, self.rank = self.r + mesh.problem.carried, self.r * (flow is not None)
        self._jet = slice(self.rank, self.rank + depth * self.m)
        self.chain = np.zeros((count, self._jet.stop + own.shape[1], self.states + size * self.m))
        for a in range(self.m):
            rows = slice(self.rank + a, self._jet.stop, self.m)
            self.chain[:, rows, self.states + a :: self.m] = self.sites.table
        if own.shape[1]:
            self.chain[:, self._jet.stop :, self.r : self.states] = np.eye(self.states - self.r)[
                sampler.parameters
            ]
        if self.rank:
            self.chain[:, : self.r] = self._restricted(self._part_derivatives(slice(None))[0])
        if pacing is not None and depth:
            self.chain[:, self._jet, pacing.pace] = -pacing.powers(depth) * at.jet.reshape(
                count, -1
            )

    def add_cost(self, stages: Stages, term: Cost) -> None:
        gradient, hessian = term.derivatives(self.at)
        weights = self.sites.weights[:, None]
        self.slopes, hessian = weights * gradient, weights[..., None] * hessian
        on_stages = apply(self.chain.mT, self.slopes)
        if (pacing := self.pacing) is not None:
            on_stages += self._in_time(stages, term, weights)[:, 0] * weights
            if term.times is None:  # the weights grow with the piece
                values = self.sites.weights * values_of(term, self.at)
                on_stages[:, pacing.pace] += values / 2
                self.sites.add_sums(pacing.crossed, on_stages)
                on_stages[:, pacing.pace] += values / 2
        self.sites.add_sums(stages.gradients, on_stages)
        if own := term.parameters:
            diagonal = np.einsum("qii->i", positive_part(hessian)[:, -own:, -own:])
            stages.parameter_stiffness[self.sampler.parameters] += diagonal
        self._add_curvature(stages, hessian, slice(None))
        stages.stand_ins.append(lambda: self._chained(positive_part(hessian)))

    def add_constraint(
        self, stages: Stages, term: Constraint, multipliers: Array, chosen: Array | None = None
    ) -> Array:
        """Add a constraint's curvature to the `stages`, and return the Jacobian of its rows.

        Where samples are `chosen`, only their curvature counts.
        """
        weights = self.sites.spread(multipliers, len(self.at.t))
        felt = slice(None) if chosen is None else chosen
        jacobian, hessian = _derivatives(term, self.at, weights, felt)
        self.slopes, rows = apply(jacobian.mT, weights), jacobian @ self.chain
        if self.pacing is not None and not term.is_steady:
            rows += self._in_time(stages, term, weights)
        if is_zero(weights):
            return self.sites.combine(rows)
        is_wall = isinstance(term, Inequality) and not is_zero(hessian)
        if is_wall and term.convex:  # type: ignore[attr-defined]
            stages.convex.append(self._chained(hessian))
            hessian = hessian[:0]
        elif is_wall:  # an inequality's curvature holds a step back
            stages.stand_ins.append(lambda: self._stand_in(term, hessian, multipliers, felt))
        self._add_curvature(stages, hessian, felt)
        return self.sites.combine(rows)

    def add_bubble_slopes(self, slopes: Array, gradient: Array) -> None:
        """Add the slopes along `basis.bubbles` of a term with this gradient."""
        sampler, basis = self.sampler, self.sampler.mesh.basis
        added = self.sites.bubble_slopes(gradient[:, self._jet])
        if self.rank:
            assert isinstance(self.flow, ExactFlow)
            s = self.sites.s[:, None]
            last = self._joints(slice(None)).last
            mu = gradient[:, : self.r]
            mu, x = mu if last is None else apply(last.mT, mu), basis.quadrature[0]
            momenta = self.flow.pieces().momentum_moments(mu, x, np.eye(len(x)))
            values = basis.bubbles_at((s * basis.points).ravel())[:, 0]
            moments = values.reshape(len(s), len(basis.points), -1) * (s * basis.weights)[..., None]
            added += moments.mT @ sampler.mesh.dynamics.steer_dual(momenta)
        np.add.at(slopes, sampler.stages, added)

    def _chained(self, hessian: Array, samples: slice | Array = slice(None)) -> Summand:
        chain = self.chain[samples]
        return Summand(self.sampler.stages[samples], chain, hessian @ chain)

    def _stand_in(
        self, term: Constraint, hessian: Array, multipliers: Array, felt: slice | Array
    ) -> Summand:
        if term.smooth and isinstance(self.sites, ValueHull):
            # The samples' own weights oscillate, and would overstate the curvature by far.
            hessian = term.derivatives(self.at, multipliers)[1]
        return self._chained(positive_part(hessian), felt)

    def _add_curvature(self, stages: Stages, hessian: Array, felt: slice | Array) -> None:
        """Add the term's own Hessian at the `felt` samples, and that of the chain."""
        if not is_zero(hessian):
            stages.curvature.append(self._chained(hessian, felt))
        if self.rank and len(owners := self.sampler.stages[felt]):
            curvature = self._part_derivatives(felt, self.slopes[felt, : self.r])[1]
            assert curvature is not None
            curvature = self._restricted(self._restricted(curvature, felt).mT, felt)
            stages.curvature.append(Summand(owners, curvature))
        if (pacing := self.pacing) is not None and (depth := self.sampler.term.depth):
            slopes = -pacing.powers(depth) * self.slopes[:, self._jet]
            crossed = apply(self.chain[:, self._jet].mT, slopes)
            crossed[:, pacing.pace] /= 2
            self.sites.add_sums(pacing.crossed, crossed)

    def _in_time(self, stages: Stages, term: Constraint | Cost, weights: Array) -> Array:
        """Add the curvature that comes from a term's own t, and return its part of the Jacobian."""
        at, pacing = self.at, self.pacing
        assert pacing is not None
        count, lengths = len(at.t), self.sampler.mesh.lengths[self.sampler.stages]
        sides = [replace(at, t=at.t + share * lengths) for share in STENCIL]
        values = [values_of(term, each).reshape(count, -1) for each in (at, *sides)]
        if is_zero(rises := np.array(values[1:]) - values[0]):
            return np.zeros((1, 1, 1))
        step, times = STENCIL[0] * lengths[:, None], pacing.times(self.sites)
        rates, second_rates = stencil_slope(rises, step), stencil_hessian(rises, step)
        slopes = [apply(rough_jacobian(term, each, weights).mT, weights) for each in sides[:2]]
        crossed = apply(self.chain.mT, (slopes[0] - slopes[1]) / (2 * step))
        crossed += np.vecdot(weights, second_rates)[:, None] / 2 * times
        pair = np.stack([times, crossed], 1)
        stages.curvature.append(Summand(self.sampler.stages, pair, pair[:, ::-1]))
        own = np.zeros(times.shape)
        own[:, pacing.pace] = np.vecdot(weights, rates) * times[:, pacing.pace] / 2
        self.sites.add_sums(pacing.crossed, own)
        return np.asarray(rates[..., None] * times[:, None])

    def _joints(self, samples: slice | Array) -> Joints:
        if self.tangents is None:
            return Joints(None, None)
        last = self.sampler.mesh.dynamics.action.tangents(self.at.point[samples])
        return Joints(self.tangents[self.sampler.stages[samples]], last)

    def _part_derivatives(
        self, samples: slice | Array, costates: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The derivatives of the points at `samples`, in the z of the pieces cut off there."""
        sampler, joints, carried = self.sampler, self._joints(samples), self.states - self.r
        assert self.flow is not None
        if self.pacing is not None and sampler.mesh.dynamics.drift is not None:
            parts = sampler.mesh.truncated(sampler.stages[samples], self.sites.s[samples])
            own = sampler.restriction[samples] @ self.unknowns.coefficients[sampler.stages[samples]]
            jacobian, curvature = drifting_derivatives(parts, own, joints, costates)
        else:
            jacobian, curvature = flow_derivatives(
                sampler.parts, self.flow, samples, joints, costates, carried
            )
        return jacobian[:, : self.r], curvature

    def _restricted(self, rows: Array, samples: slice | Array = slice(None)) -> Array:
        """Convert rows from the z of the cut-off pieces to the z of their stages."""
        (count, height, _), restriction = rows.shape, self.sampler.restriction[samples]
        own = rows[..., self.states :].reshape(count, height, -1, self.m).swapaxes(1, 2)
        own = restriction.mT @ own.reshape(count, restriction.shape[1], -1)
        own = own.reshape(count, -1, height, self.m).swapaxes(1, 2).reshape(count, height, -1)
        return np.concatenate([rows[..., : self.states], own], axis=2)


def rough_jacobian(term: Constraint | Cost, at: Samples, weights: Array) -> Array:
    """A term's Jacobian by one finite difference, unless the term has its own derivatives."""
    at = replace(at, _rough=True)
    if isinstance(term, Cost):
        return term.derivatives(at)[0][:, None]
    return term.derivatives(at, 0 * weights)[0]


def _derivatives(
    term: Constraint, at: Samples, weights: Array, felt: slice | Array
) -> tuple[Array, Array]:
    """The Jacobian at all samples, and the Hessian at the `felt` ones."""
    if isinstance(felt, slice):
        return term.derivatives(at, weights)
    jacobian = rough_jacobian(term, at, weights)
    hessian = np.zeros((0, jacobian.shape[-1], jacobian.shape[-1]))
    if len(felt):
        hessian = term.derivatives(replace(some_of(at, felt), _rough=True), weights[felt])[1]
    return jacobian, hessian
