"""Where on a mesh a term is sampled, and the chain rule from there to a stage's unknowns."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lieopt import _core
from lieopt.problems.terms.base import Constraint, Inequality, Samples, Term, some_of
from lieopt.schemes.exact import ExactFlow
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.support.arrays import Array, apply, chunks, is_zero
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.sensitivity import Joints, flow_derivatives
from lieopt.transcription.sites import Sites, ValueHull, add_sums, sites_for
from lieopt.transcription.stages import Stages

_UNFELT = 1e-4  # of the largest multiplier


class Pull(NamedTuple):
    """For each of a constraint's rows, what its penalty or its barrier does."""

    gradient: Array
    multipliers: Array
    compliance: Array


class Link(ABC):
    """How a term's local coordinates depend on the unknowns, at one iterate."""

    @abstractmethod
    def add_cost(self, stages: Stages, gradient: Array, hessian: Array) -> None:
        """Add a cost's derivatives to the model."""

    @abstractmethod
    def add_constraint(self, stages: Stages, term: Constraint, at: Samples, pull: Pull) -> Array:
        """The same for a constraint. Returns the Jacobian of its rows, in what `changes` gives."""

    @abstractmethod
    def changes(self, moves: Array) -> Array:
        """What each sample reads of the stages' changes, `(stages, z)`."""


class Sampler(ABC):
    """Attributes:
    stages: The node at which each sample lies, or the piece in which it does.
    """

    stages: Array

    def __init__(self, mesh: Mesh, term: Term) -> None:
        self.mesh, self.term = mesh, term

    @cached_property
    def sites(self) -> Sites:
        return sites_for(self.mesh, self.term, (self.mesh.basis.points, self.mesh.basis.weights))

    @abstractmethod
    def on(self, mesh: Mesh) -> "Sampler":
        """The same places in pieces of other lengths."""

    @abstractmethod
    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        """The samples of a path, and any flow that led to them from their nodes."""

    @abstractmethod
    def link(self, at: Samples, flow: Flow | None, tangents: Array | None) -> Link:
        """Their dependence on the unknowns, given the nodes' `tangents`."""


def sampler_for(mesh: Mesh, term: Term, parameters: slice) -> Sampler:
    still = mesh.problem.timing is None or term is mesh.problem.residuals[0]
    if still and term.times is not None and term.use_point and not (term.depth or term.parameters):
        nodes = mesh.breaks.searchsorted(term.times)
        if is_zero(mesh.breaks[nodes] != term.times):
            return AtNodes(mesh, term, nodes)
    return WithinPieces(mesh, term, parameters)


class AtNodes(Sampler, Link):
    """For a term that reads only the point, at breaks. Its coordinates are the nodes' own."""

    def __init__(self, mesh: Mesh, term: Term, nodes: Array) -> None:
        super().__init__(mesh, term)
        self.stages, self.times = nodes, mesh.breaks[nodes]
        steps = nodes[1:] - nodes[:-1]
        self._rows = slice(nodes[0], nodes[-1] + 1) if is_zero(steps != 1) else nodes
        self._unread = np.empty((len(nodes), 0, mesh.dynamics.width)), np.empty((len(nodes), 0))

    def on(self, mesh: Mesh) -> "AtNodes":
        return self  # only targets are sampled so where times move, and they do not read theirs

    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        points, dynamics = unknowns.nodes[self._rows], self.mesh.dynamics
        return Samples(self.times, points, *self._unread, slice(None), dynamics), None

    def link(self, at: Samples, flow: Flow | None, tangents: Array | None) -> Link:
        return self

    def add_cost(self, stages: Stages, gradient: Array, hessian: Array) -> None:
        np.add.at(stages.node_gradient, self.stages, gradient)
        np.add.at(stages.node_curvature, self.stages, hessian)
        self._count_as_convex(stages, positive_part(hessian), self.stages)

    def add_constraint(self, stages: Stages, term: Constraint, at: Samples, pull: Pull) -> Array:
        sums, jacobians = (stages.gradients, stages.node_convex, stages.node_curvature), []
        spans = chunks(len(at.t), 4 * self.mesh.group.identity.size)  # which stay in the cache
        for rows in spans:
            nodes, own = self.stages[rows], at if len(spans) == 1 else some_of(at, rows)
            jacobian, hessian = term.derivatives(own, pull.multipliers[rows])
            slopes = pull.gradient[rows], pull.compliance[rows]
            _core.add_residuals(nodes, jacobian, hessian, *slopes, *sums)
            if (
                isinstance(term, Inequality)
                and (wall := _split(term, hessian, hessian)[0]) is not None
            ):
                self._count_as_convex(stages, wall, nodes)
            jacobians.append(jacobian)
        return jacobians[0] if len(spans) == 1 else np.concatenate(jacobians)

    def changes(self, moves: Array) -> Array:
        return moves[self._rows, : self.mesh.dynamics.rank]

    @staticmethod
    def _count_as_convex(stages: Stages, part: Array, nodes: Array) -> None:
        np.add.at(stages.node_convex, nodes, part)
        np.subtract.at(stages.node_curvature, nodes, part)


class WithinPieces(Sampler):
    """For any other term. The point at a sample is the end of a piece that is cut off there."""

    def __init__(self, mesh: Mesh, term: Term, parameters: slice) -> None:
        super().__init__(mesh, term)
        self.parameters, self.stages, self.s = parameters, self.sites.pieces, self.sites.s
        if term.use_point:
            self.parts = mesh.truncated(self.stages, self.s)
            self.restriction = mesh.restriction(self.s)

    def on(self, mesh: Mesh) -> "WithinPieces":
        other = copy.copy(self)
        vars(other).update(mesh=mesh, sites=self.sites.on(mesh))
        vars(other).pop("beside_point", None)
        if self.term.use_point:
            other.parts = mesh.truncated(self.stages, self.s)
        return other

    @cached_property
    def beside_point(self) -> Array:
        """The Jacobian of each sample's jet and parameters in its stage's z."""
        dynamics, own, (count, depth, size) = (
            self.mesh.dynamics,
            self.parameters,
            self.sites.table.shape,
        )
        r, m = dynamics.rank, dynamics.width
        states = r + self.mesh.problem.carried
        chain = np.zeros((count, depth * m + own.stop - own.start, states + size * m))
        for a in range(m):
            chain[:, a : depth * m : m, states + a :: m] = self.sites.table
        chain[:, depth * m :, r:states] = np.eye(states - r)[own]
        return chain

    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        mesh, coefficients = self.mesh, unknowns.coefficients[self.stages]
        flow = points = None
        length = 1.0
        if self.term.use_point:
            flow = self.parts.flow(self.restriction @ coefficients)
            points = self.parts.cross(flow, slice(None), unknowns.nodes[self.stages])[1]
            # What a mesh resolves varies no faster than from piece to piece.
            length = float(abs(unknowns.coefficients[:, 0]).mean()) or 1.0
        own = np.tile(unknowns.parameters[self.parameters], (len(self.s), 1))
        jet = self.sites.table @ coefficients
        return Samples(self.sites.times, points, jet, own, slice(None), mesh.dynamics, length), flow

    def link(self, at: Samples, flow: Flow | None, tangents: Array | None) -> "PieceLink":
        return PieceLink(self, at, flow, tangents)


class PieceLink(Link):
    slopes: Array
    """Once the term is added: the Lagrangian's in its local coordinates."""

    def __init__(
        self, sampler: WithinPieces, at: Samples, flow: Flow | None, tangents: Array | None
    ) -> None:
        self.sampler, self.at, self.flow, self.tangents = sampler, at, flow, tangents
        self.r = sampler.mesh.dynamics.rank
        self.states, self.rank = self.r + sampler.mesh.problem.carried, self.r * (flow is not None)
        self._felt = np.ones(len(at.t), bool)
        self.chain = sampler.beside_point
        """The Jacobian of each sample's local coordinates in its stage's."""
        if self.rank:
            count, _, size = self.chain.shape
            self.chain = np.concatenate([np.empty((count, self.r, size)), self.chain], axis=1)
            for span in chunks(count, size**2):
                self.chain[span, : self.r] = self._derivatives(span)[0] @ self._to_parts(span)

    def add_cost(self, stages: Stages, gradient: Array, hessian: Array) -> None:
        self.sampler.sites.add_sums(stages.gradients, apply(self.chain.mT, gradient))
        self.slopes = gradient
        convex = positive_part(hessian)
        if own := self.sampler.term.parameters:
            diagonal = np.einsum("qii->i", convex[:, -own:, -own:])
            stages.parameter_stiffness[self.sampler.parameters] += diagonal
        stages.hessians.append(partial(self._add_hessians, lambda: (convex, hessian - convex)))

    def add_constraint(self, stages: Stages, term: Constraint, at: Samples, pull: Pull) -> Array:
        sites = self.sampler.sites
        weights = sites.spread(pull.multipliers, len(at.t))
        felt = weights
        if self.rank and isinstance(term, Inequality):
            # Most of a path is far from a wall, and its curvature there is dear.
            pulls = abs(weights).max(1)
            self._felt = pulls > _UNFELT * pulls.max()
            felt = weights * self._felt[:, None]
        jacobian, hessian = term.derivatives(at, felt)
        rows = sites.combine(jacobian @ self.chain)
        sites.add_sums(stages.gradients, apply(rows.mT, pull.gradient))
        if term.parameters:
            own = rows[..., self.r : self.states][..., self.sampler.parameters]
            stiffness = (own**2 / pull.compliance[..., None]).sum((0, 1))
            stages.parameter_stiffness[self.sampler.parameters] += stiffness
        compliance = np.broadcast_to(pull.compliance, rows.shape[:2])

        def add_squares(span: slice, on_convex: Array, on_curvature: Array) -> None:
            own = rows[samples := sites.samples_in(span)]
            if len(own):
                sites.add_products(on_convex, own, own / compliance[samples, :, None], span)

        self.slopes = apply(jacobian.mT, weights)

        @cache
        def parts() -> tuple[Array | None, Array | None]:
            if not (term.smooth and isinstance(sites, ValueHull)):
                return _split(term, hessian, hessian)
            # These weights oscillate, and would make a wall far too round.
            return _split(term, hessian, term.derivatives(at, pull.multipliers)[1])

        stages.hessians += [add_squares, partial(self._add_hessians, parts)]
        return rows

    def _add_hessians(
        self, parts: Callable[[], tuple[Array | None, Array | None]],
        span: slice, on_convex: Array, on_curvature: Array,
    ) -> None:  # fmt: skip
        sites = self.sampler.sites
        if not len(chain := self.chain[samples := sites.samples_in(span)]):
            return
        for totals, part in zip((on_convex, on_curvature), parts(), strict=True):
            if part is not None:
                sites.add_products(totals, chain, part[samples] @ chain, span)
        if self.rank and len(felt := np.arange(samples.start, samples.stop)[self._felt[samples]]):
            to_parts = self._to_parts(felt)
            bend = self._derivatives(felt, self.slopes[felt, : self.r])[1]
            add_sums(on_curvature, sites.pieces[felt] - span.start, to_parts.mT @ bend @ to_parts)

    def changes(self, moves: Array) -> Array:
        return moves[self.sampler.stages]

    def add_bubble_slopes(self, slopes: Array, gradient: Array) -> None:
        """Add the slopes along `basis.bubbles` of a term with this gradient."""
        sampler, basis = self.sampler, self.sampler.mesh.basis
        added = sampler.sites.bubble_slopes(
            gradient[:, self.rank : self.rank + self.at.jet[0].size]
        )
        for span in chunks(len(added) if self.rank else 0, self.chain.shape[-1] ** 2):
            assert isinstance(self.flow, ExactFlow)
            s, last, mu = sampler.s[span, None], self._joints(span).last, gradient[span, : self.r]
            mu, x = mu if last is None else apply(last.mT, mu), basis.quadrature[0]
            momenta = self.flow.pieces(span).momentum_moments(mu, x, np.eye(len(x)))
            values = basis.bubbles_at((s * basis.points).ravel())[:, 0]
            moments = values.reshape(len(s), len(basis.points), -1) * (s * basis.weights)[..., None]
            added[span] += moments.mT @ sampler.mesh.dynamics.steer_dual(momenta)
        add_sums(slopes, sampler.stages, added)

    def _joints(self, span: slice) -> Joints:
        if self.tangents is None:
            return Joints(None, None)
        last = self.sampler.mesh.dynamics.action.tangents(self.at.point[span])
        return Joints(self.tangents[self.sampler.stages[span]], last)

    def _derivatives(self, span: slice, costates: Array | None = None) -> tuple[Array, Any]:
        assert self.flow is not None
        return flow_derivatives(self.sampler.parts, self.flow, span, self._joints(span), costates)

    def _to_parts(self, span: slice) -> Array:
        """From a stage's unknowns to those of the piece that is cut off."""
        r, restriction = self.r, self.sampler.restriction[span]
        size = self.chain.shape[-1]
        matrix = np.zeros((len(restriction), r + size - self.states, size))
        matrix[:, :r, :r] = np.eye(r)
        for a in range(m := self.sampler.mesh.dynamics.width):
            matrix[:, r + a :: m, self.states + a :: m] = restriction
        return matrix


def _split(term: Constraint, hessian: Array, like: Array) -> tuple[Array | None, Array | None]:
    """The convex part and the rest, where they are not 0. A curved wall holds a step back."""
    if is_zero(hessian):
        return None, None
    if not isinstance(term, Inequality):
        return None, hessian
    if term.convex:
        return hessian, None
    wall = positive_part(like)
    return wall, hessian - wall


def positive_part(hessian: Array) -> Array:
    """What remains when, after scaling to a unit diagonal, negative eigenvalues are dropped."""
    sizes, convex = abs(hessian).max(0), np.zeros(hessian.shape)
    if len(used := np.flatnonzero(sizes.any(0))):
        units = np.sqrt(sizes.diagonal()[used])
        units = np.where(units > 1e-4 * units.max(), units, units.max() or 1.0)
        values, vectors = np.linalg.eigh(hessian[:, used[:, None], used] / np.outer(units, units))
        vectors *= units[:, None]
        convex[:, used[:, None], used] = vectors * np.maximum(values, 0)[:, None] @ vectors.mT
    return convex
