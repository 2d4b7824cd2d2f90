"""The exact quadratic model of the objective at an iterate.

A node moves to exp(η)g, with η in the mismatch's tangent coordinates. Seen from a piece's
reference, a change δa moves its end by the Magnus series

    ∫ A + ½ ∫∫_{r<s} [A(s), A(r)] + …,      A(s) = Ad_Z(s) δa(s),

whose first term is the Jacobian and whose second, paired with the costate, is the curvature.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lieopt.solvers.objective import Iterate, Objective, Step
from lieopt.support.arrays import Array, apply, kron


class Blocks(NamedTuple):
    """Dense matrices for some pieces, in z = (η, coefficients)."""

    flow: Array
    """The next η, `(pieces, r, z)`."""
    convex: Array
    """The Gauss–Newton part of the Hessian, which is positive semidefinite."""
    curvature: Array
    """The rest of the Hessian."""


class Model:
    """Gradients and the targets' Hessians at once; the pieces' Hessians on demand."""

    def __init__(self, objective: Objective, iterate: Iterate, costates: Array) -> None:
        self.objective, self.iterate = objective, iterate
        self.mesh, self.problem, self.group = objective.mesh, objective.problem, objective.group
        mesh, targets, d = self.mesh, objective.targets, self.group.dim
        self.tangents = self.problem.mismatch.tangents(iterate.nodes)
        self.rank = self.problem._rank
        self.costates = self.reduce(costates[:, :d], slice(1, None))
        self.defects = self.reduce(iterate.defects[:, :d], slice(1, None))

        self.jacobian, bend = self.problem.mismatch.derivatives(
            iterate.nodes[mesh.target_nodes],
            self.problem.targets,
            targets.forces + np.zeros(iterate.residual.shape),
        )
        self.node_curvature = self.at_nodes(bend)
        self.node_convex = self.at_nodes(
            self.jacobian.mT @ (self.jacobian / targets.give[..., None])
        )
        self.gradients = np.zeros((mesh.count + 1, self.rank + iterate.coefficients[0].size))
        """In each node's z. `node_gradient` and `gradient` are its two parts."""
        self.node_gradient = self.gradients[:, : self.rank]
        self.gradient = self.gradients[:-1, self.rank :].reshape(iterate.coefficients.shape)
        self.node_gradient += self.at_nodes(apply(self.jacobian.mT, targets.pull(iterate.residual)))
        self.gradient += mesh.slopes(iterate.coefficients)
        if objective.barrier is not None:
            self.gradient += objective.barrier.gradient(iterate.coefficients)

    def reduce(self, vectors: Array, nodes: slice = slice(None)) -> Array:
        """From the algebra's coordinates to the tangents'."""
        return vectors if self.tangents is None else apply(self.tangents[nodes], vectors)

    def expand(self, vectors: Array, nodes: slice = slice(None)) -> Array:
        """From the tangents' coordinates to the algebra's."""
        return vectors if self.tangents is None else apply(self.tangents[nodes].mT, vectors)

    def at_nodes(self, per_target: Array) -> Array:
        """Sum over the targets at each node."""
        total = np.zeros((self.mesh.count + 1, *per_target.shape[1:]))
        if len(self.problem._leaders) == len(per_target):
            total[self.mesh.target_nodes] = per_target
        else:
            np.add.at(total, self.mesh.target_nodes, per_target)
        return total

    def slope(self, step: Step) -> float:
        """The objective's derivative along `step`."""
        on_nodes = np.vdot(self.node_gradient, self.reduce(step.nodes))
        return float(np.vdot(self.gradient, step.coefficients) + on_nodes)

    def forces(self, moves: Array) -> Array:
        """The targets' multipliers once the nodes have moved."""
        change = apply(self.jacobian, moves[self.mesh.target_nodes])
        return self.objective.targets.pull(self.iterate.residual + change)

    def frames(self, span: slice) -> tuple[Array, Array]:
        """The axes of η at the start and the end of the pieces, seen from their references."""
        flow, first, last = self.iterate.flow, None, None
        back = self.group.exp(-self.iterate.defects[span, : self.group.dim])
        if self.tangents is not None:
            first, last = self.tangents[:-1][span], self.tangents[1:][span]
        return (
            self.group._carry(flow.entry[span], first),
            self.group._carry_dual(back @ self.group.inverse(flow.exit[span]), last),
        )

    def blocks(self, span: slice) -> Blocks:
        mesh, basis, flow, r = self.mesh, self.mesh.basis, self.iterate.flow, self.rank
        incoming, readout = self.frames(span)
        samples = mesh.sensitivity(flow, span)
        count, points, m, d = samples.shape
        integrals = (basis.moments @ samples.reshape(count, points, m * d)).reshape(count, -1, d)
        moves = np.concatenate([incoming, integrals], axis=1)
        jacobian = readout @ moves.mT

        size = moves.shape[1]
        curvature = np.zeros((count, size, size))
        if self.costates[span].any():
            mu = apply(readout.mT, self.costates[span])
            rows = samples.reshape(count, points * m, d)
            pairs = (self.group._pair(rows, mu) @ rows.mT).reshape(count, points, m, points, m)
            ordered = pairs.transpose(0, 2, 4, 1, 3).reshape(-1, points**2) @ basis.ordered_pairs
            ordered = ordered.reshape(count, m, m, basis.size, basis.size).transpose(0, 3, 1, 4, 2)
            curvature[:, r:, r:] = ordered.reshape(count, size - r, -1)
            mesh.add_bending(flow, span, mu, curvature[:, r:, r:])
            cross = self.group._pair(incoming, mu) @ integrals.mT / -2
            curvature[:, :r, r:], curvature[:, r:, :r] = cross, cross.mT
            if self.tangents is not None:
                # Spin about the moving point turns the part of the motion across it.
                spin = moves @ self.group._pair(readout, mu).mT @ jacobian / -2
                curvature += spin + spin.mT
        curvature[:, :r, :r] += self.node_curvature[span]

        if self.problem._plain:
            convex = mesh.stiffness[span, None, None] * self._plain_hessian
        else:
            convex = np.zeros((count, size, size))
            self._add_energy(span, convex[:, r:, r:], curvature[:, r:, r:])
        convex[:, :r, :r] = self.node_convex[span]
        if self.objective.barrier is not None:
            for a in range(m):
                convex[:, r + a :: m, r + a :: m] += self._barrier_hessian[span, ..., a]
        return Blocks(jacobian, convex, curvature)

    def _add_energy(self, span: slice, convex: Array, curvature: Array) -> None:
        mesh, basis, lagrangian = self.mesh, self.mesh.basis, self.problem.lagrangian
        jets = mesh.jets(self.iterate.coefficients, span)
        count, points, order, m = jets.shape
        scale = np.sqrt(mesh.lengths[span, None]) / mesh.units[span]
        scale = scale[:, None, None, None, :, None] * scale[:, None, None, None, None, :]
        table = np.einsum("q,qij,qkl->qikjl", basis.weights, basis.jets, basis.jets)

        def integral(hessian: Array) -> Array:
            hessian = hessian.reshape(count, points, order, m, order, m).transpose(0, 3, 5, 1, 2, 4)
            return (
                np.tensordot(hessian * scale, table, 3)
                .transpose(0, 3, 1, 4, 2)
                .reshape(convex.shape)
            )

        convex += integral(lagrangian.convex_hessian(jets))
        if self.costates.any():
            curvature += integral(lagrangian.hessian(jets)) - convex

    @cached_property
    def _plain_hessian(self) -> Array:
        basis, m, r = self.mesh.basis, self.problem._width, self.rank
        metric = self.problem.lagrangian.hessian(np.zeros((basis.order, m)))[-m:, -m:]
        hessian = np.zeros((r + basis.size * m,) * 2)
        hessian[r:, r:] = kron(basis.stiffness, metric)
        return hessian

    @cached_property
    def _barrier_hessian(self) -> Array:
        assert self.objective.barrier is not None
        return self.objective.barrier.hessian(self.iterate.coefficients)
