"""The exact quadratic model of single shooting.

Within a piece everything is seen from its start. With F the propagator from there, a change of
amplitude a at s moves the vectors by F⁻¹A_a x(s), and pulls the costate λ by F†A_a†λ(s). The
Hessian is the time-ordered integral of their products. Only one piece's flow is ever inverted,
so a decaying flow keeps its digits. Vectors are rows here, and propagators are transposed.
"""

from typing import NamedTuple

import numpy as np

from lieopt.schemes.linear import ROUNDING
from lieopt.support.arrays import Array, apply, dagger, is_zero, real_rows
from lieopt.support.checks import require_memory
from lieopt.transcription.single_shooting import Point, SingleShooting

_ACCURACY = 300 * ROUNDING  # derivatives need fewer digits than values


class _Local(NamedTuple):
    """A term's part of the Lagrangian, in its local coordinates."""

    gradient: Array
    hessian: Array
    weights: Array | None = None
    """Of a cost's samples. Its `hessian` is without them, since that is often one for all."""
    jacobian: Array | None = None


class DenseModel:
    """Attributes:
    gradient: That of the merit function in y.
    hessian: That of the Lagrangian, with the penalties' and the barriers'.
    jacobians: For each constraint, that of its flattened values.
    """

    def __init__(self, program: SingleShooting, point: Point) -> None:
        self.program, self.point = program, point
        self.mesh, self.dynamics = mesh, dynamics = program.mesh, program.dynamics
        terms = program.problem.sampled
        self._moments = mesh.quadrature.moments
        self._frames, self._across = mesh.frames(point.weights, dynamics.sparse, _ACCURACY)
        inverse_adjoints = self._frames
        inverses = adjoints = dagger(self._frames)
        if not is_zero(dynamics.decay_rates):
            inverse_adjoints, _ = mesh.frames(point.weights, dynamics.sparse_adjoint, _ACCURACY)
            inverses = dagger(inverse_adjoints)
        self._moved = moved = _turned(point.vectors, dynamics.controls, inverses)

        self._locals = [self._local(index) for index in range(len(terms))]
        costates = self._costates()
        self._density = (moved @ real_rows(costates, 3)[..., None]).sum((0, 4))
        pulled = _turned(costates @ inverse_adjoints, dagger(dynamics.controls), adjoints)
        # For a cost of the point alone, one sweep back is far cheaper than the chain rule.
        swept = [
            index
            for index, term in enumerate(program.problem.costs, len(point.residuals))
            if term.times is None and not (term.depth or term.parameters)
        ]
        for index in swept:
            self._add_bends(self._locals[index].hessian, pulled)
        chained = [index for index in range(len(terms)) if index not in swept]
        half, at_breaks = self._sweep(pulled, [i for i in chained if terms[i].use_point])

        self.hessian = half + half.T
        slopes = program.energy.slopes(point.coefficients) + self._moments @ self._density
        self.gradient = program.modes.pull(slopes).ravel()
        if own := program.problem.parameters:
            self.hessian, self.gradient = (
                np.pad(self.hessian, (0, own)),
                np.pad(self.gradient, (0, own)),
            )
        self.jacobians: list[Array] = []
        for index in chained:
            self._add_term(index, at_breaks)

    def changes(self, step: Array) -> list[Array]:
        """Those of the constraints' values, to first order."""
        pairs = zip(self.jacobians, self.point.residuals, strict=True)
        return [(jacobian @ step).reshape(values.shape) for jacobian, values in pairs]

    def pull(self, weights: list[Array]) -> Array:
        """The transpose of `changes`."""
        pairs = zip(weights, self.jacobians, strict=True)
        return np.asarray(sum(each.ravel() @ jacobian for each, jacobian in pairs))

    def bubble_slopes(self) -> Array:
        """Those of the Lagrangian along `basis.bubbles`, without the convex inequalities."""
        slopes = self.program.energy.slopes(self.point.coefficients, self.mesh.basis.bubbles)
        slopes += self.mesh.quadrature.bubbles @ self._density
        for index, (at, local) in enumerate(zip(self.point.samples, self._locals, strict=True)):
            if at.jet.size and not (sites := self.program.sites(index)).is_hull:
                on_jet = local.gradient[:, self.dynamics.rank * sites.term.use_point :]
                on_jet = on_jet[:, : at.jet[0].size].reshape(len(sites.s), -1, at.jet[0].size)
                np.add.at(slopes, sites.pieces, sites.bubble_slopes(on_jet.sum(1)))
        return slopes

    def _local(self, index: int) -> _Local:
        program, at = self.program, self.point.samples[index]
        if (cost := index - len(self.point.residuals)) >= 0:
            gradient, hessian = program.problem.costs[cost].derivatives(at)
            shares = program.sample_weights(index)
            return _Local(shares[:, None] * gradient, hessian, shares)
        part, values = program.constraints.parts[index], self.point.residuals[index]
        weights, compliance = part.multipliers + 0 * values, part.compliance(values)
        bends = None
        if not index and program.any_soft:
            halved = program.soft[:, None] / (2 * compliance[:, :1])
            slopes, bends = program.goal.excess_derivatives(values, np.asarray(at.index))
            weights = weights + halved * slopes
        jacobian, hessian = program.problem.constraints[index].derivatives(at, weights)
        pulled = jacobian / compliance[..., None]
        if bends is not None and bends.any():
            pulled += halved[..., None] * bends @ jacobian
        return _Local(apply(jacobian.mT, weights), hessian + jacobian.mT @ pulled, None, jacobian)

    def _costates(self) -> Array:
        """Seen from each piece's start, `(members, pieces, nodes or 1, k, n)`."""
        mesh = self.mesh
        rule = self.mesh.quadrature
        (members, _, nodes, *shape) = self.point.vectors.shape
        kicks = np.zeros((mesh.count + 1, members, *shape), complex)
        within: Array | float = 0.0
        for sites, breaks, local in zip(
            map(self.program.sites, range(len(self._locals))),
            self.program.nodes,
            self._locals,
            strict=True,
        ):
            if not sites.term.use_point:
                continue
            pulls = _complex(local.gradient[:, : self.dynamics.rank], (-1, members, *shape))
            if breaks is not None:
                np.add.at(kicks, breaks, pulls)
                continue
            pulls = np.moveaxis(pulls.reshape(mesh.count, nodes, members, *shape), 2, 0)
            pulls = pulls @ dagger(self._frames)
            kicks[:-1] += pulls.sum(2).swapaxes(0, 1)
            later = 1 - rule.running / rule.weights
            within = within + (later @ pulls.reshape(members, mesh.count, nodes, -1)).reshape(
                pulls.shape
            )
        back = dagger(self._across)
        costates = np.empty((members, mesh.count, *shape), complex)
        costate: Array | float = 0.0
        for piece in reversed(range(mesh.count)):
            costate = costates[:, piece] = (costate + kicks[piece + 1]) @ back[:, piece]
        return np.asarray(costates[:, :, None] + within)

    def _add_bends(self, hessians: Array, pulled: Array) -> None:
        """Add the Hessian of what is still to come of a cost along the path, times `moved`."""
        mesh, rule, (members, count, nodes, _, z) = self.mesh, self.mesh.quadrature, pulled.shape
        if not (hessians[0] if hessians.strides[0] == 0 else hessians).any():
            return
        hessians = np.broadcast_to(hessians, (count * nodes * members, z, z))
        hessians = hessians.reshape(count, nodes, members, z, z)
        later = np.zeros((members, z, z))
        for piece in reversed(range(count)):
            here = mesh.lengths[piece] / members * hessians[piece].swapaxes(0, 1)
            here = _congruent(here, dagger(self._frames[:, piece])).reshape(members, nodes, -1)
            later = _congruent(later, dagger(self._across[:, piece]))
            ahead = ((rule.weights - rule.running) @ here).reshape(members, nodes, z, z)
            pulled[:, piece] += self._moved[:, piece] @ (ahead + later[:, None])
            later = later + (rule.weights @ here).reshape(later.shape)

    def _sweep(self, pulled: Array, terms: list[int]) -> tuple[Array, dict[int, Array]]:
        """Half the Hessian; and how y moves the vectors at the breaks that the `terms` need."""
        modes, (members, count, nodes, m, z) = self.program.modes, pulled.shape
        breaks = [self.program.nodes[index] for index in terms]
        needed = {int(i) for each in breaks for i in (range(count) if each is None else each)}
        moves, pulls = (
            self._moments @ each.reshape(members, count, nodes, -1)
            for each in (self._moved, pulled)
        )
        half = self._within(pulled) @ modes.spread
        state = np.zeros((members, modes.count * m, z))
        kept = {0: state}
        for piece in range(count):
            if piece:
                half[piece] += _summed(pulls[:, piece].reshape(members, -1, z), state)
            state = state + (modes.table[piece].T @ moves[:, piece]).reshape(state.shape)
            state = _carried(state, self._across[:, piece])
            if piece + 1 in needed:
                kept[piece + 1] = state
        return modes.pull(half).reshape(modes.count * m, -1), kept

    def _within(self, pulled: Array) -> Array:
        """Half of each piece's own Hessian, `(pieces, size·m, size·m)`."""
        program, coefficients = self.program, self.point.coefficients
        _, count, nodes, m, _ = pulled.shape
        left, right = (
            each.transpose(1, 2, 3, 0, 4).reshape(count, nodes * m, -1)
            for each in (pulled, self._moved)
        )
        pairs = (left @ right.mT).reshape(count, nodes, m, nodes * m)
        pairs *= self.mesh.running
        ordered = (self._moments @ pairs.reshape(count, nodes, -1)).reshape(-1, nodes * m)
        own = program.energy.convex_hessian(coefficients, slice(None))
        program.energy.add_curvature(coefficients, slice(None), own)
        return np.asarray(ordered.dot(self.mesh.spread).reshape(own.shape) + own / 2)

    def _add_term(self, index: int, at_breaks: dict[int, Array]) -> None:
        """By the chain rule. The costates have already brought in its gradient in the point."""
        program, local = self.program, self._locals[index]
        chain = program.beside_point[index]
        if chain.size:
            self.gradient += apply(chain, local.gradient[:, -chain.shape[-1] :]).sum(0)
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
        self.hessian += _summed(chain @ (weights * local.hessian), chain)
        if local.jacobian is not None:
            part = program.constraints.parts[index]
            self.jacobians.append((local.jacobian @ chain.mT).reshape(-1, len(self.gradient)))
            lag = part.gradient(self.point.residuals[index]) - part.multipliers
            self.gradient += lag.ravel() @ self.jacobians[-1]

    def _at_nodes(self, at_breaks: dict[int, Array]) -> Array:
        """How y moves the vectors at every node, `(samples, unknowns, z)`."""
        rule, (members, count, nodes, _, z) = self.mesh.quadrature, self._moved.shape
        require_memory("a term along this path", 24.0 * count * nodes * at_breaks[0].size)
        moves = np.empty((count, nodes, *at_breaks[0].shape))
        for piece, table in enumerate(self.program.modes.table):
            running = rule.running[:, None] * (rule.table @ table).T
            added = running @ self._moved[:, piece].reshape(members, 1, nodes, -1)
            state = added.reshape(members, nodes, -1, z) + at_breaks[piece][:, None]
            moves[piece] = _carried(state, self._frames[:, piece]).swapaxes(0, 1)
        return moves.reshape(-1, *moves.shape[-2:])


def _carried(rows: Array, frames: Array) -> Array:
    """Real rows of k vectors each, times the `frames`."""
    carried = rows.view(complex).reshape(*frames.shape[:-2], -1, frames.shape[-1]) @ frames
    return np.asarray(carried.view(float).reshape(rows.shape))


def _turned(vectors: Array, operators: Array, frames: Array) -> Array:
    """Each operator on the vectors, times the frames, as reals `(members, pieces, nodes, m, z)`."""
    (members, m, n, _), k = operators.shape, vectors.shape[-2]
    pushed = vectors.reshape(members, -1, n) @ operators.reshape(members, m * n, n).mT
    turned = pushed.reshape(*frames.shape[:3], k * m, n) @ frames
    return real_rows(turned.reshape(*frames.shape[:3], k, m, n).swapaxes(-2, -3), 4)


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


def _complex(reals: Array, shape: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(reals).view(complex).reshape(shape)
