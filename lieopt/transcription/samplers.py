"""Where on a mesh a term is sampled, and the chain rule from there to a stage's unknowns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from lieopt.groups import algebra
from lieopt.problems.terms.base import Samples, Term
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.support.arrays import Array, apply, chunks, is_zero, kron
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.sensitivity import Sensitivity
from lieopt.transcription.sites import Sites
from lieopt.transcription.stages import Stages

_LARGEST_HESSIANS = 30e6  # bytes


class Link(ABC):
    """How a term's local coordinates depend on the unknowns, at one iterate."""

    @abstractmethod
    def feed(
        self, stages: Stages, gradient: Array, convex: Array, curvature: Array, costate: Array
    ) -> None:
        """Add a term's derivatives to the model.

        `curvature` is the Hessian beyond `convex`. `costate` is the gradient as the multipliers
        have it, which weights the curvature of the coordinates themselves.
        """

    @abstractmethod
    def changes(self, moves: Array) -> Array:
        """Those of the local coordinates, given each stage's, `(stages, z)`."""


class Sampler(ABC):
    """Attributes:
    stages: The node at which each sample lies, or the piece in which it does.
    """

    stages: Array

    def __init__(self, mesh: Mesh, term: Term) -> None:
        self.mesh, self.term = mesh, term

    @cached_property
    def sites(self) -> Sites:
        return Sites(self.mesh, self.term, (self.mesh.basis.points, self.mesh.basis.weights))

    @abstractmethod
    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        """The samples of a path, and any flow that led to them from their nodes."""

    @abstractmethod
    def link(self, at: Samples, flow: Flow | None, tangents: Array | None) -> Link:
        """Their dependence on the unknowns, given the nodes' `tangents`."""


def sampler_for(mesh: Mesh, term: Term, parameters: slice) -> Sampler:
    if term.times is not None and term.use_point and not (term.depth or term.parameters):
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
        self._distinct = is_zero(steps == 0)
        self._rows = slice(nodes[0], nodes[-1] + 1) if is_zero(steps != 1) else nodes
        self._unread = np.empty((len(nodes), 0, mesh.dynamics.width)), np.empty((len(nodes), 0))

    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        points, dynamics = unknowns.nodes[self._rows], self.mesh.dynamics
        return Samples(self.times, points, *self._unread, slice(None), dynamics), None

    def link(self, at: Samples, flow: Flow | None, tangents: Array | None) -> Link:
        return self

    def feed(
        self, stages: Stages, gradient: Array, convex: Array, curvature: Array, costate: Array
    ) -> None:
        self.add(stages.node_gradient, gradient)
        self.add(stages.node_convex, convex)
        self.add(stages.node_curvature, curvature)

    def changes(self, moves: Array) -> Array:
        return moves[self._rows, : self.mesh.dynamics.rank]

    def feed_in_parts(
        self,
        stages: Stages,
        pulls: Array,
        derivatives: Callable[[slice], tuple[Array, Array, Array]],
    ) -> Array:
        """As `feed`, in parts that stay in the cache. Returns the residuals' Jacobian.

        Args:
            pulls: The gradient in the residuals.
            derivatives: For some rows, the Jacobian and both parts of the Hessian.
        """
        r, nodes, jacobians = stages.rank, self.stages, np.empty((*pulls.shape, stages.rank))
        # Hessians that would take much memory are computed again when a sweep comes to them.
        kept = 2 * stages.node_convex.nbytes <= _LARGEST_HESSIANS
        stored = 0 if kept else np.searchsorted(nodes, self.mesh.count)
        for rows in chunks(len(nodes), 4 * self.mesh.group.identity.size):
            jacobians[rows], convex, curvature = derivatives(rows)
            _add_sums(stages.node_gradient, nodes[rows], apply(jacobians[rows].mT, pulls[rows]))
            if rows.stop > stored:
                late = slice(max(stored - rows.start, 0), None)
                _add_sums(stages.node_convex, nodes[rows][late], convex[late])
                _add_sums(stages.node_curvature, nodes[rows][late], curvature[late])

        def add_hessians(span: slice, on_convex: Array, on_curvature: Array) -> None:
            rows = slice(*np.searchsorted(nodes, [span.start, span.stop]).tolist())
            if rows.start < rows.stop:
                _, convex, curvature = derivatives(rows)
                _add_sums(on_convex[:, :r, :r], nodes[rows] - span.start, convex)
                _add_sums(on_curvature[:, :r, :r], nodes[rows] - span.start, curvature)

        if not kept:
            stages.hessians.append(add_hessians)
        return jacobians

    def add(self, at_nodes: Array, per_sample: Array) -> None:
        if self._distinct:
            at_nodes[self._rows] += per_sample
        else:
            np.add.at(at_nodes, self.stages, per_sample)


class WithinPieces(Sampler):
    """For any other term. The point at a sample is the end of a piece that is cut off there."""

    def __init__(self, mesh: Mesh, term: Term, parameters: slice) -> None:
        super().__init__(mesh, term)
        self.parameters, self.stages, self.s = parameters, self.sites.pieces, self.sites.s
        if term.use_point:
            self.parts = mesh.truncated(self.stages, self.s)
            self.restriction = mesh.restriction(self.s)

    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        mesh, coefficients = self.mesh, unknowns.coefficients[self.stages]
        flow = points = None
        length = 1.0
        if self.term.use_point:
            flow = self.parts.flow(self.restriction @ coefficients)
            points = mesh.group.inverse(flow.exit) @ flow.entry @ unknowns.nodes[self.stages]
            # What a mesh resolves varies no faster than from piece to piece.
            length = float(abs(unknowns.coefficients[:, 0]).mean()) or 1.0
        own = np.tile(unknowns.parameters[self.parameters], (len(self.s), 1))
        jet = self.sites.table @ coefficients
        return Samples(self.sites.times, points, jet, own, slice(None), mesh.dynamics, length), flow

    def link(self, at: Samples, flow: Flow | None, tangents: Array | None) -> "PieceLink":
        return PieceLink(self, at, flow, tangents)


class PieceLink(Link):
    def __init__(
        self, sampler: WithinPieces, at: Samples, flow: Flow | None, tangents: Array | None
    ) -> None:
        self.sampler, self.at, self.flow, self.tangents = sampler, at, flow, tangents
        mesh, count, own = sampler.mesh, len(sampler.s), sampler.parameters
        self.r, m = mesh.dynamics.rank, mesh.dynamics.width
        self.states = self.r + mesh.problem.parameters
        size = self.states + mesh.basis.size * m
        self.rank = self.r if flow is not None else 0
        jet = slice(self.rank, self.rank + sampler.term.depth * m)
        self.chain = np.zeros((count, jet.stop + own.stop - own.start, size))
        """The Jacobian of each sample's local coordinates in its stage's."""
        self.chain[:, jet, self.states :] = kron(sampler.sites.table, np.eye(m))
        self.chain[:, jet.stop :, self.r : self.states] = np.eye(self.states - self.r)[own]
        for span in chunks(count if self.rank else 0, size**2):
            self.chain[span, : self.r] = self._sensitivity(span).jacobian @ self._to_parts(span)

    def feed(
        self, stages: Stages, gradient: Array, convex: Array, curvature: Array, costate: Array
    ) -> None:
        pieces = self.sampler.stages
        _add_sums(stages.gradients, pieces, apply(self.chain.mT, gradient))
        if own := self.sampler.term.parameters:
            diagonal = np.einsum("qii->i", convex[:, -own:, -own:])
            stages.parameter_stiffness[self.sampler.parameters] += diagonal

        def add_hessians(span: slice, on_convex: Array, on_curvature: Array) -> None:
            rows = slice(*np.searchsorted(pieces, [span.start, span.stop]).tolist())
            if rows.start == rows.stop:
                return
            chain, owners = self.chain[rows], pieces[rows] - span.start
            _add_sums(on_convex, owners, chain.mT @ convex[rows] @ chain)
            rest = chain.mT @ curvature[rows] @ chain
            if self.rank:
                to_parts = self._to_parts(rows)
                bend = self._sensitivity(rows).curvature(costate[rows, : self.r])
                rest += to_parts.mT @ bend @ to_parts
            _add_sums(on_curvature, owners, rest)

        stages.hessians.append(add_hessians)

    def changes(self, moves: Array) -> Array:
        return apply(self.chain, moves[self.sampler.stages])

    def add_bubble_slopes(self, slopes: Array, gradient: Array) -> None:
        """Add the slopes along `basis.bubbles` of a term with this gradient."""
        sampler, basis = self.sampler, self.sampler.mesh.basis
        added = sampler.sites.bubble_slopes(
            gradient[:, self.rank : self.rank + self.at.jet[0].size]
        )
        for span in chunks(len(added) if self.rank else 0, self.chain.shape[-1] ** 2):
            moves, s = self._sensitivity(span), sampler.s[span, None]
            mu = apply(moves.readout.mT, gradient[span, : self.r])
            values = basis.bubbles_at((s * basis.points).ravel())[:, 0]
            moments = values.reshape(len(s), len(basis.points), -1) * (s * basis.weights)[..., None]
            added[span] += moments.mT @ apply(moves.samples, mu[:, None])
        _add_sums(slopes, sampler.stages, added)

    def _sensitivity(self, span: slice) -> Sensitivity:
        mesh, flow, first, last = self.sampler.parts, self.flow, None, None
        assert flow is not None
        if self.tangents is not None:
            first = self.tangents[self.sampler.stages[span]]
            last = mesh.dynamics.action.tangents(self.at.point[span])
        incoming = algebra.carry(mesh.group, flow.entry[span], first)
        readout = algebra.carry_dual(mesh.group, mesh.group.inverse(flow.exit[span]), last)
        return Sensitivity(mesh, flow, span, (incoming, readout))

    def _to_parts(self, span: slice) -> Array:
        """From a stage's unknowns to those of the piece that is cut off."""
        r, restriction = self.r, self.sampler.restriction[span]
        size = self.chain.shape[-1]
        matrix = np.zeros((len(restriction), r + size - self.states, size))
        matrix[:, :r, :r] = np.eye(r)
        matrix[:, r:, self.states :] = kron(restriction, np.eye(self.sampler.mesh.dynamics.width))
        return matrix


def _add_sums(totals: Array, owners: Array, values: Array) -> None:
    """Add each value to its owner's total. The owners are in order."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    sums = values if len(firsts) == len(owners) else np.add.reduceat(values, firsts)
    if len(firsts) == owners[-1] - owners[0] + 1:
        totals[owners[0] : owners[-1] + 1] += sums
    else:
        totals[owners[firsts]] += sums
