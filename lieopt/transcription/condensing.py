"""The exact quadratic model of a condensed program (Bock and Plitt's condensing).

Within a piece everything is seen from its start. With F the propagator from there, a change of
amplitude a at s moves the vectors by F⁻¹A_a x(s), and pulls the costate λ by F†A_a†λ(s). The
Hessian is the time-ordered integral of their products. Only one piece's flow is ever inverted,
so a decaying flow keeps its digits. Vectors are rows here, and propagators are transposed.
"""

import numpy as np

from lieopt.support.arrays import Array, apply, dagger, is_zero, real_rows
from lieopt.transcription.condensed import CondensedProgram, Point

_SLACKER = 300  # derivatives need fewer digits than values


class CondensedModel:
    """Attributes:
    gradient: That of the merit function in y.
    hessian: That of the Lagrangian, with the penalty's and the barrier's.
    jacobian: That of the residual, flattened.
    density: The slope of all but the energy in each amplitude at each node.
    """

    def __init__(self, program: CondensedProgram, point: Point, multipliers: Array) -> None:
        self.program, self.point = program, point
        self.mesh, self.dynamics = mesh, dynamics = program.mesh, program.dynamics
        accuracy = _SLACKER * program.accuracy
        self._moments = mesh.quadrature.moments
        self._frames, self._across = mesh.frames(point.weights, dynamics.sparse, accuracy)
        inverse_adjoints, inverses = self._frames, (adjoints := dagger(self._frames))
        if not is_zero(dynamics.decay_rates):
            inverse_adjoints, _ = mesh.frames(point.weights, dynamics.sparse_adjoint, accuracy)
            inverses = dagger(inverse_adjoints)
        moved = _turned(point.vectors, dynamics.controls, inverses)

        slopes, ambient, jacobian = self._goal(multipliers)
        costates, bends = self._costates(slopes[:, : dynamics.rank])[:, :, None], None
        if program.problem.costs:
            on_path, bends = self._path_costs(moved)
            costates = costates + on_path
        self.density = (moved @ real_rows(costates, 3)[..., None]).sum((0, 4))
        pulled = _turned(costates @ inverse_adjoints, dagger(dynamics.controls), adjoints)
        half, reached = self._sweep(moved, pulled if bends is None else pulled + bends)
        if own := program.problem.parameters:
            half, reached = np.pad(half, (0, own)), np.pad(reached, [(0, 0), (0, own), (0, own)])
            reached[:, -own:, -own:] = program.parameter_unit * np.eye(own)
        self.hessian = half + half.T
        self.hessian += _summed(reached @ ambient, reached)
        self.jacobian = (jacobian @ reached.mT).reshape(-1, len(half))

        gradient = program.energy.slopes(point.coefficients) + self._moments @ self.density
        if (barrier := program.constraints.barrier) is not None:
            gradient += barrier.gradient(point.coefficients)
        lag = program.penalty.gradient(point.residual) - multipliers
        on_parameters = program.parameter_unit * slopes[:, dynamics.rank :].sum(0)
        self.gradient = (
            np.append(program.modes.pull(gradient), on_parameters) + lag.ravel() @ self.jacobian
        )

    def _goal(self, multipliers: Array) -> tuple[Array, Array, Array]:
        """In the vectors at each target: the Lagrangian's slope and Hessian, and the Jacobian."""
        program, mean = self.program, self.program.goal
        residual = mean.apart(self.point.residual)
        shares = np.full(self.point.residual.shape, 1 / mean.members)
        weights = mean.apart(shares * multipliers)
        stiffness = (shares / program.penalty.effective).reshape(residual.shape)
        if program.any_soft:
            slopes, bends = mean.goal.excess_derivatives(residual, mean.index)
            halved = stiffness[:, :1] * program.soft[mean.index, None] / 2
            weights = weights + halved * slopes
        jacobian, hessian = mean.goal.derivatives(self.point.reached, weights)
        pulled = stiffness[..., None] * jacobian
        if program.any_soft and bends.any():
            pulled += halved[..., None] * bends @ jacobian
        return apply(jacobian.mT, weights), hessian + jacobian.mT @ pulled, jacobian / mean.root

    def _costates(self, slopes: Array) -> Array:
        """The targets' costate in each piece, `(members, pieces, k, n)`."""
        members, shape = self.dynamics.members, self.dynamics.initial.shape
        kicks = np.zeros((self.mesh.count, members, *shape), complex)
        for piece, kick in zip(
            self.program.reaching, _complex(slopes, (-1, members, *shape)), strict=True
        ):
            kicks[piece] += kick
        return self._backwards(kicks.swapaxes(0, 1))

    def _backwards(self, kicks: Array) -> Array:
        """The costates within the pieces, given what each piece's end adds."""
        back, costates = dagger(self._across), np.empty(kicks.shape, complex)
        later: Array | float = 0.0
        for piece in reversed(range(self.mesh.count)):
            later = costates[:, piece] = (later + kicks[:, piece]) @ back[:, piece]
        return costates

    def _path_costs(self, moved: Array) -> tuple[Array, Array]:
        """Their costate at each node; and the Hessian of what is still to come, times `moved`."""
        mesh, program, vectors = self.mesh, self.program, self.point.vectors
        members, _, nodes, k, n = vectors.shape
        rest = mesh.quadrature.weights - mesh.quadrature.running
        slopes, pulled = np.empty(vectors.shape, complex), np.zeros(moved.shape)
        later = np.zeros((members, 2 * k * n, 2 * k * n))
        for piece in reversed(range(mesh.count)):
            at, back = (
                program.along(vectors, slice(piece, piece + 1)),
                dagger(self._frames[:, piece]),
            )
            gradients, hessians = zip(
                *(c.derivatives(at) for c in program.problem.costs), strict=True
            )
            share = mesh.lengths[piece] / members
            slopes[:, piece] = share * _complex(np.sum(gradients, 0), (members, nodes, k, n)) @ back
            if any(hessian.any() for hessian in hessians) or later.any():
                hessian = share * np.broadcast_to(
                    sum(hessians), (members * nodes, *later.shape[1:])
                )
                here = _congruent(hessian.reshape(members, nodes, *later.shape[1:]), back)
                here = here.reshape(members, nodes, -1)
                later = _congruent(later, dagger(self._across[:, piece]))
                ahead = (rest @ here).reshape(members, nodes, *later.shape[1:]) + later[:, None]
                pulled[:, piece] = moved[:, piece] @ ahead
                later = later + (mesh.quadrature.weights @ here).reshape(later.shape)
        flat = slopes.reshape(members, mesh.count, nodes, -1)
        kicks = np.roll((mesh.quadrature.weights @ flat).reshape(members, -1, k, n), -1, axis=1)
        kicks[:, -1] = 0
        return (rest @ flat).reshape(vectors.shape) + self._backwards(kicks)[:, :, None], pulled

    def _sweep(self, moved: Array, pulled: Array) -> tuple[Array, Array]:
        """Half the Hessian, and how the vectors at the targets move: `(rows, unknowns, z)`."""
        table, modes = self.program.modes.table, self.program.modes
        (members, count, nodes, m, z), n = moved.shape, self.dynamics.size
        moves, pulls = (
            self._moments @ each.reshape(members, count, nodes, -1) for each in (moved, pulled)
        )
        half = self._within(moved, pulled) @ modes.spread
        reached = np.empty((len(self.program.reaching), members, modes.count * m, z))
        state, reaching = np.zeros(reached.shape[1:]), self.program.reaching.tolist()
        for piece in range(count):
            if piece:
                half[piece] += _summed(pulls[:, piece].reshape(members, -1, z), state)
            state += (table[piece].T @ moves[:, piece]).reshape(state.shape)
            carried = state.view(complex).reshape(members, -1, n) @ self._across[:, piece]
            state = carried.view(float).reshape(state.shape)
            if piece in reaching:
                reached[self.program.reaching == piece] = state
        return modes.pull(half).reshape(modes.count * m, -1), reached.reshape(-1, *state.shape[1:])

    def _within(self, moved: Array, pulled: Array) -> Array:
        """Half of each piece's own Hessian, `(pieces, size·m, size·m)`."""
        program, coefficients = self.program, self.point.coefficients
        _, count, nodes, m, _ = moved.shape
        left, right = (
            each.transpose(1, 2, 3, 0, 4).reshape(count, nodes * m, -1) for each in (pulled, moved)
        )
        pairs = (left @ right.mT).reshape(count, nodes, m, nodes * m)
        pairs *= self.mesh.running
        ordered = (self._moments @ pairs.reshape(count, nodes, -1)).reshape(-1, nodes * m)
        own = program.energy.convex_hessian(coefficients, slice(None))
        program.energy.add_curvature(coefficients, slice(None), own)
        if (barrier := program.constraints.barrier) is not None:
            unmixed = barrier.hessian(coefficients)
            for a in range(m):
                own[:, a::m, a::m] += unmixed[..., a]
        return np.asarray(ordered.dot(self.mesh.spread).reshape(own.shape) + own / 2)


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
        rows = _complex(hessians, (*back.shape[:-2], -1, back.shape[-1])) @ back
        hessians = rows.view(float).reshape(hessians.shape).mT
    return hessians


def _complex(reals: Array, shape: tuple[int, ...]) -> Array:
    return np.ascontiguousarray(reals).view(complex).reshape(shape)
