"""Where on a mesh a term is sampled, and what it sees of a path there."""

import numpy as np

from lieopt.problems.terms.base import Samples, Term
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.support.arrays import Array, is_zero, places
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.sites import Sites, sites_for


class AtNodes:
    """The sampler of a term that reads only the point, at breaks, in the nodes' coordinates.

    Attributes:
        stages: The node at which each sample lies.
    """

    def __init__(self, mesh: Mesh, term: Term, nodes: Array) -> None:
        self.mesh, self.term = mesh, term
        self.stages, self.times = nodes, mesh.breaks[nodes]
        steps = nodes[1:] - nodes[:-1]
        self._rows = slice(nodes[0], nodes[-1] + 1) if is_zero(steps != 1) else nodes
        self._unread = np.empty((len(nodes), 0, mesh.dynamics.width)), np.empty((len(nodes), 0))

    def on(self, mesh: Mesh) -> "AtNodes":
        return self  # where times move only targets are sampled here, and they do not read t

    def take(self, unknowns: Unknowns) -> tuple[Samples, None]:
        points, dynamics = unknowns.nodes[self._rows], self.mesh.dynamics
        return Samples(self.times, points, *self._unread, slice(None), dynamics), None


class WithinPieces:
    """The sampler of a term anywhere in the pieces. A sample's point ends a piece cut off there.

    Attributes:
        stages: The piece in which each sample lies.
        parameters: The slice of the term's own parameters among the problem's.
        parts: The mesh of the pieces that are cut off.
        restriction: The map from a piece's coefficients to those of each part.
    """

    def __init__(self, sites: Sites, parameters: slice, restriction: Array | None = None) -> None:
        mesh = sites.mesh
        assert isinstance(mesh, Mesh)
        self.mesh, self.term = mesh, sites.term
        self.sites, self.parameters, self.stages = sites, parameters, sites.pieces
        if self.term.use_point:
            self.parts = mesh.truncated(self.stages, sites.s)
            self.restriction = mesh.restriction(sites.s) if restriction is None else restriction

    def on(self, mesh: Mesh) -> "WithinPieces":
        """A sampler at the same relative places in pieces of other lengths."""
        restriction = self.restriction if self.term.use_point else None
        return WithinPieces(self.sites.on(mesh), self.parameters, restriction)

    def take(self, unknowns: Unknowns) -> tuple[Samples, Flow | None]:
        """The samples of a path, and the flow of the `parts`, which their derivatives need."""
        mesh, coefficients = self.mesh, unknowns.coefficients.take(self.stages, 0)
        flow = points = None
        length = 1.0
        if self.term.use_point:
            flow = self.parts.flow(self.restriction @ coefficients)
            points = self.parts.cross(flow, slice(None), unknowns.nodes.take(self.stages, 0))[1]
            # What a mesh resolves varies no faster than from piece to piece.
            length = float(abs(unknowns.coefficients[:, 0]).mean()) or 1.0
        own = unknowns.parameters[None, self.parameters].repeat(len(self.stages), 0)
        jet = self.sites.table @ coefficients
        return Samples(self.sites.times, points, jet, own, slice(None), mesh.dynamics, length), flow


def sampler_for(mesh: Mesh, term: Term, parameters: slice) -> AtNodes | WithinPieces:
    still = mesh.problem.timing is None or term is mesh.problem.residuals[0]
    if still and term.times is not None and term.use_point and not (term.depth or term.parameters):
        nodes = places(mesh.breaks, np.asarray(term.times))
        if is_zero(mesh.breaks[nodes] != term.times):
            return AtNodes(mesh, term, nodes)
    return WithinPieces(sites_for(mesh, term, (mesh.basis.points, mesh.basis.weights)), parameters)
