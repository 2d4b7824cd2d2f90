"""The exact quadratic model of single shooting.

A change of amplitude a at s changes the costate λ by F†A_a†λ(s), called `pulled` here. The Hessian
is the time-ordered integral of the products of these changes with `DenseGradient.moved`.
"""

import numpy as np

from lieopt.support.arrays import Array, apply, dagger, kron
from lieopt.support.checks import require_memory
from lieopt.transcription.dense_gradient import DenseGradient, turned
from lieopt.transcription.duals import Duals
from lieopt.transcription.single_shooting import Point
from lieopt.transcription.sites import Total


class DenseModel(DenseGradient):
    """Newton's model of single shooting at a point, with a dense Hessian.

    Attributes:
        gradient: The model's gradient in y.
        hessian: The Lagrangian's Hessian in y, with those of the penalties and the barriers.
    """

    def __init__(self, point: Point, duals: Duals) -> None:
        super().__init__(point, duals)
        self.estimates, self.compliances = duals.estimates_and_compliances(point.values)
        program, terms = self.program, self.program.problem.sampled
        self._moments = self.mesh.quadrature.moments
        self._dense: dict[int, Array] = {}  # the Jacobians of flattened rows in y
        self._banded: dict[int, Array] = {}  # the Jacobians of rows in their pieces' coefficients
        controls, costates = dagger(self.dynamics.controls), self.costates @ self.inverse_adjoints
        pulled = turned(costates, controls, self.frames)
        pulled = pulled if self.line is None else self.line.chained(pulled)
        blocks = program.energy.convex_hessian(point.coefficients)
        if not program.energy.term.quadratic:
            blocks += program.energy.curvature(point.coefficients)
        chained = []
        for index, term in enumerate(terms):
            is_cost, along = index >= len(point.residuals), term.times is None
            if not (term.use_point or term.parameters or isinstance(program.sites(index), Total)):
                self._add_to_blocks(index, blocks)
            elif is_cost and along and not (term.depth or term.parameters):
                # One sweep back is far cheaper than the chain rule.
                self._add_running_hessian(self.locals[index].hessian, pulled)
            else:
                chained.append(index)
        half, at_breaks = self._sweep(pulled, blocks, [i for i in chained if terms[i].use_point])
        self.hessian = half + half.T
        if own := program.problem.parameters:
            self.hessian = np.pad(self.hessian, (0, own))
        for index in chained:
            self._add_term(index, at_breaks)
        self.gradient = self.slope + DenseModel.pull_back(self, self.estimates - duals.multipliers)

    def changes(self, step: Array) -> Array:
        """The change of the rows' values along a `step`, to first order."""
        found = {index: jacobian @ step for index, jacobian in self._dense.items()}
        for index, rows in self._banded.items():
            moves = self.program.modes.change(step)[self.program.sites(index).pieces]
            found[index] = apply(rows, moves.reshape(len(rows), -1))
        return np.concatenate([found[index] for index in sorted(found)], axis=None)

    def pull_back(self, estimates: Array) -> Array:
        """The transpose of `changes`."""
        total, weights = np.zeros(len(self.slope)), self.duals.rows.split(estimates)
        for index, rows in self._dense.items():
            total += weights[index].ravel() @ rows
        for index, rows in self._banded.items():
            on_pieces = np.zeros((self.mesh.count, rows.shape[-1]))
            self.program.sites(index).add_sums(on_pieces, apply(rows.mT, weights[index]))
            on_modes = self.program.modes.pull_back(on_pieces).ravel()
            total[: len(on_modes)] += on_modes
        return np.asarray(total)

    def _add_to_blocks(self, index: int, blocks: Array) -> None:
        """Add a term that reads only the jet to each piece's own Hessian."""
        sites, local = self.program.sites(index), self.locals[index]
        chain = kron(sites.table, np.eye(self.dynamics.width))
        if local.hessian.any():
            weights = 1.0 if local.weights is None else local.weights[:, None, None]
            sites.add_products(blocks, chain, weights * local.hessian @ chain)
        if local.jacobian is not None:
            rows = self._banded[index] = sites.combine(local.jacobian @ chain)
            sites.add_products(blocks, rows, rows / self._compliance(index)[..., None])

    def _compliance(self, index: int) -> Array:
        return self.duals.rows.split(self.compliances)[index]

    def _add_running_hessian(self, hessians: Array, pulled: Array) -> None:
        """Add to `pulled` the Hessian of a running cost's remaining integral, times `moved`."""
        mesh, rule, (members, count, nodes, _, z) = self.mesh, self.mesh.quadrature, pulled.shape
        if not (hessians[0] if hessians.strides[0] == 0 else hessians).any():
            return
        hessians = np.broadcast_to(hessians, (count * nodes * members, z, z))
        hessians = hessians.reshape(count, nodes, members, z, z)
        later, shares = np.zeros((members, z, z)), self.dynamics.shares[:, None, None]
        for piece in reversed(range(count)):
            here = (mesh.lengths[piece] * shares * hessians[piece]).swapaxes(0, 1)
            here = _congruent(here, dagger(self.frames[:, piece])).reshape(members, nodes, -1)
            later = _congruent(later, dagger(self.across[:, piece]))
            whole = rule.weights[None] @ here
            ahead = (whole - rule.running(here)).reshape(members, nodes, z, z)
            pulled[:, piece] += self.moved[:, piece] @ (ahead + later[:, None])
            later = later + whole.reshape(later.shape)

    def _sweep(
        self, pulled: Array, blocks: Array, terms: list[int]
    ) -> tuple[Array, dict[int, Array]]:
        """Half the Hessian; and how y moves the vectors at the breaks that the `terms` need."""
        modes, (members, count, nodes, m, z) = self.program.modes, pulled.shape
        breaks = [self.program.nodes[index] for index in terms]
        needed = {int(i) for each in breaks for i in (range(count) if each is None else each)}
        state = np.zeros((members, modes.count * m, z))
        kept, rows = {0: state}, []
        if self.line is None:
            blocks = blocks + 2 * self._within(pulled)
            moves, adjoints = (
                self._moments @ each.reshape(members, count, nodes, -1)
                for each in (self.moved, pulled)
            )
        half = blocks / 2 @ modes.spread
        for piece in range(count):
            if self.line is None:
                if piece:
                    half[piece] += _summed(adjoints[:, piece].reshape(members, -1, z), state)
                state = state + (modes.table[piece].T @ moves[:, piece]).reshape(state.shape)
            else:
                own, state = self.line.within(piece, pulled[:, piece], self.moved[:, piece], state)
                rows.append(own)
            state = _carried(state, self.across[:, piece])
            if piece + 1 in needed:
                kept[piece + 1] = state
        half = modes.pull_back(half).reshape(modes.count * m, -1)
        return half if self.line is None else half + self.line.half(rows), kept

    def _within(self, pulled: Array) -> Array:
        """Half of the flow's Hessian within each piece, `(pieces, size·m, size·m)`."""
        _, count, nodes, m, _ = pulled.shape
        left, right = (
            each.transpose(1, 2, 3, 0, 4).reshape(count, nodes * m, -1)
            for each in (pulled, self.moved)
        )
        pairs = (left @ right.mT).reshape(count, nodes, m, nodes * m)
        pairs *= self.mesh.running
        ordered = (self._moments @ pairs.reshape(count, nodes, -1)).reshape(-1, nodes * m)
        return np.asarray(
            ordered.dot(self.mesh.spread).reshape(count, self.mesh.basis.size * m, -1)
        )

    def _add_term(self, index: int, at_breaks: dict[int, Array]) -> None:
        """Add a term's Hessian in y by the chain rule, and keep the Jacobian of its rows."""
        program, local = self.program, self.locals[index]
        chain = program.beside_point(index)
        if program.problem.sampled[index].use_point:
            breaks = program.nodes[index]
            moves = (
                self._at_nodes(at_breaks)
                if breaks is None
                else np.concatenate([at_breaks[i] for i in breaks])
            )
            if own := program.problem.parameters:
                moves = np.pad(moves, [(0, 0), (0, own), (0, 0)])
            chain = np.concatenate([moves, chain], axis=2) if chain.size else moves
        weights = 1.0 if local.weights is None else local.weights[:, None, None]
        if local.hessian.any():
            self.hessian += _summed(chain @ (weights * local.hessian), chain)
        if local.jacobian is not None:
            rows = program.sites(index).combine(local.jacobian @ chain.mT)
            rows = self._dense[index] = rows.reshape(-1, len(self.slope))
            scaled = rows / np.sqrt(self._compliance(index)).reshape(-1, 1)
            self.hessian += scaled.T @ scaled

    def _at_nodes(self, at_breaks: dict[int, Array]) -> Array:
        """How y moves the vectors at every node, `(samples, unknowns, z)`."""
        rule, (members, count, nodes, _, z) = self.mesh.quadrature, self.moved.shape
        require_memory("a term along this path", 24.0 * count * nodes * at_breaks[0].size)
        moves = np.empty((count, nodes, *at_breaks[0].shape))
        for piece, signals in enumerate(self.program.signals):
            pushes = signals[..., None] * self.moved[:, piece, :, None]
            added = rule.running(pushes.reshape(members, nodes, -1))
            state = added.reshape(members, nodes, -1, z) + at_breaks[piece][:, None]
            moves[piece] = _carried(state, self.frames[:, piece]).swapaxes(0, 1)
        return moves.reshape(-1, *moves.shape[-2:])


def _carried(rows: Array, frames: Array) -> Array:
    """Real rows of k vectors each, times the `frames`."""
    carried = rows.view(complex).reshape(*frames.shape[:-2], -1, frames.shape[-1]) @ frames
    return np.asarray(carried.view(float).reshape(rows.shape))


def _summed(left: Array, right: Array) -> Array:
    """Σ left·rightᵀ over the first axis."""
    if len(left) == 1:
        return np.asarray(left[0] @ right[0].T)
    return np.tensordot(left, right, ((0, 2), (0, 2)))


def _congruent(hessians: Array, back: Array) -> Array:
    """Real Hessians in rows x·F, as Hessians in x, given F†."""
    for _ in range(2):
        hessians = _carried(np.ascontiguousarray(hessians), back).mT
    return hessians
