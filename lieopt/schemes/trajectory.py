"""A curve in a group, as a function of time."""

from typing import Self

import numpy as np

from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Mesh
from lieopt.schemes.pieces import Pieces, Trajectory
from lieopt.support.arrays import Array, chunks


class GroupTrajectory(Trajectory):
    """A curve in a group, held as each piece's coefficients and reference element."""

    mesh: Mesh

    def __init__(
        self, mesh: Mesh, coefficients: Array, references: Array, parameters: Array | None = None
    ) -> None:
        super().__init__(mesh, coefficients, parameters)
        self.references = references

    def on(self, mesh: Pieces) -> Self:
        assert isinstance(mesh, Mesh)
        return type(self)(mesh, self.coefficients, self.references, self.parameters)

    def element(self, t: Array) -> Array:
        mesh, order = self.mesh, np.argsort(t, kind="stable")
        elements = np.empty((len(t), *self.references.shape[1:]), self.references.dtype)
        for span in chunks(len(t), 4 * mesh.group.identity.size):
            pieces, s = mesh.locate(t[order[span]])
            onward = mesh.from_reference(self.coefficients, pieces, s)
            elements[order[span]] = onward @ self.references[pieces]
        beyond = t - np.clip(t, 0.0, mesh.breaks[-1])
        if (outside := beyond != 0).any():
            steps = mesh.dynamics.velocity(self.amplitudes(t[outside])) * beyond[outside, None]
            elements[outside] = mesh.group.exp(steps) @ elements[outside]
        return elements

    def exact(self) -> "GroupTrajectory":
        mesh = ExactMesh(self.mesh.problem, self.mesh.breaks, self.mesh.basis.size, joins=0)
        coefficients = mesh.fit(self)
        while mesh.is_coarse(coefficients):
            mesh = mesh.refined(coefficients, np.zeros(mesh.count))
            coefficients = mesh.fit(self)
        flow = mesh.flow(coefficients)
        starts = mesh.integrate(self.element(np.zeros(1))[0], flow)[:-1]
        return GroupTrajectory(mesh, coefficients, flow.entry @ starts)
