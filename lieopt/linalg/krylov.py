"""The matrix-free linear solve, for a large group that acts on a much smaller space."""

import math
from collections.abc import Iterator

import numpy as np

from lieopt.groups import algebra
from lieopt.groups.compiled import algebra_of
from lieopt.linalg.base import Step
from lieopt.linalg.regularisation import GAUSS_NEWTON, SEMIDEFINITE, SHARES, Regularisation
from lieopt.linalg.stagewise import StagewiseSolver
from lieopt.support.arrays import Array, apply, kron, running_product
from lieopt.support.checks import require_memory
from lieopt.transcription.model import Model
from lieopt.transcription.modes import Modes
from lieopt.transcription.multiple_shooting import MultipleShooting

_MOST_VECTORS = 60
# The energy's added share, over the root of the damping. Without it, 1 in 120 walks of six levels
# goes round in circles.
_DAMPED = 0.1
_SURPLUS = 0.1  # the stiffness lent to each mode of no energy, over the lowest true one
_RIDGE = 1e-7  # the share of the surplus that stays, to hold a mode that nothing else does
# The search for negative curvature ends beyond this many Lanczos vectors, once the lowest Ritz
# value's residual is this share of its distance from −1, where the Hessian is singular.
_ENOUGH_VECTORS, _RESOLVED = 5, 0.2
_CONVEX_MARGIN = 0.02  # the margin by which a discounted model stays positive definite
# The forcing terms: the least, the most, and a discounted model's (Nocedal and Wright, 7.1).
_FORCING = (1e-3, 0.03, 0.3)


class Whitening:
    """Scalar maps, the same for every amplitude, onto coefficients that keep each join and pin.

    Attributes:
        whiten: The map to the coefficients from modes in which the energy's Hessian is about I.
        surplus: The part of that identity that the energy does not have, as where an end is free.
        rejoin: The map to the coefficients from changes of the jumps and of the last pins' misses.
    """

    def __init__(self, program: MultipleShooting) -> None:
        mesh, basis, ends = program.mesh, program.mesh.basis, program.boundary
        count, joins, pieces = mesh.count, basis.joins, np.arange(mesh.count - 1)
        r, d = mesh.dynamics.rank, mesh.group.dim
        numbers = count * basis.size * d * (r + 2 * _MOST_VECTORS) + 10 * count * r**2
        require_memory(f"a Newton step in {d:,} dimensions", 8.0 * numbers)
        joined = np.zeros((count - 1, joins, count, basis.size))
        joined[pieces, :, pieces] = program.rescale[:-1] * basis.shift
        joined[pieces, :, pieces + 1, :joins] = -np.eye(joins)
        axes = np.eye(count * basis.size)
        last = basis.shift[list(ends.last_pins)] @ axes[-basis.size :]
        rules = np.concatenate([joined.reshape(-1, len(axes)), last, axes[list(ends.first_pins)]])
        self.rejoin = np.linalg.pinv(rules)[:, : (count - 1) * joins + len(last)]
        modes = np.linalg.qr(Modes(mesh).table.reshape(len(axes), -1))[0]
        energy = modes.T @ kron(np.diag(mesh.stiffness), basis.stiffness) @ modes
        stiffness, turn = np.linalg.eigh(energy)
        # A free start or a high order leaves modes of no energy. The preconditioner gives them
        # some, and the curvature takes it back.
        loose = max(0, basis.order - 1 - len(mesh.problem.fixed))
        stiffness[:loose] = _SURPLUS * stiffness[loose]
        self.whiten = modes @ turn / np.sqrt(stiffness)
        self.surplus = np.diag((1 - _RIDGE) * (np.arange(len(stiffness)) < loose))
        # A piece feels the earlier ones only through its jet, so their covariance has low rank.
        covariance = (self.whiten @ self.whiten.T).reshape(count, basis.size, count, basis.size)
        self.own = covariance[range(count), :, range(count)]
        self.links: list[tuple[Array, Array]] = []
        for i in range(count):
            left, values, right = np.linalg.svd(covariance[i, :, :i].reshape(basis.size, -1), False)
            rank = int((values > 1e-13 * values.max(initial=0.0)).sum())
            mixing = (values[:rank, None] * right[:rank]).reshape(rank, i, basis.size)
            self.links.append((left[:, :rank].T, mixing.swapaxes(0, 1)[:, None]))


class Krylov(StagewiseSolver):
    """Lanczos steps on the curvature, preconditioned by the whole Gauss–Newton Hessian.

    The unknowns p are whitened, so that the energy's Hessian is the identity. Gauss–Newton adds
    JᵀJ/σ² to it, which the Woodbury identity inverts in the few dimensions of the residuals.
    """

    certifies = False

    def __init__(self, program: MultipleShooting) -> None:
        super().__init__(program)
        self.whitening = Whitening(program)
        self.nodes, count = program.samplers[0].stages, program.mesh.count
        self.before = (np.arange(count) < np.arange(count + 1)[:, None]).astype(float)
        """The matrix that sums over the pieces before each node."""
        self.before_targets = self.before[self.nodes]
        self._linearised: Model | None = None

    def _linearise(self, model: Model) -> None:
        mesh, group, basis, r = model.mesh, model.group, model.mesh.basis, model.rank
        count, d = mesh.count, group.dim
        self.model = self._linearised = model
        self.gradient = model.program.coefficients_of(model.gradients)
        self.node_curvature = np.zeros((count + 1, r, r))
        for summand in model.curvature:
            self.node_curvature += summand.dense(count + 1, r)
        self.incoming, self.readout = model.joints.frames(mesh, model.iterate.flow, slice(None))
        self.inner = algebra.Conjugation(group, model.iterate.flow.inner(slice(0, count)))
        self.mu = apply(self.readout.mT, model.costates)
        # In frames carried along the path, η is a running sum of each piece's share.
        turns = running_product(self.readout @ self.incoming.mT)
        self.turns = np.concatenate([np.eye(r)[None], turns])
        steady = turns.mT @ self.readout
        carried = self.inner(steady[:, None], dual=True).reshape(count, len(basis.points), -1)
        shares = (basis.moments @ carried).reshape(count, basis.size, r, d)
        self.shares = np.ascontiguousarray(shares.swapaxes(1, 2))
        self.jacobian = model.jacobians[0][1]
        self.observe = self.jacobian @ self.turns[self.nodes]
        self.variance = model.duals.rows.split(model.compliances)[0]
        self.gram, self._firmness = self._gram(), 0.0

    def solve(self, model: Model, regularisation: Regularisation) -> Step:
        if self._linearised is not model:
            self._linearise(model)
        # Damping piece by piece would spoil the preconditioner, so it stiffens the whole energy.
        damping = regularisation.damping.max() / model.program.scales.defect_weights.max()
        if self._firmness != (firmness := 1 + _DAMPED * math.sqrt(damping)):
            self._firmness = firmness
            self.factor = np.linalg.cholesky(
                self.gram / firmness + np.diag(self.variance.ravel())
            ).T
        shifted = model.duals.rows.split(model.estimates)[0] * self.variance
        ends = model.iterate.residuals[-1]
        return self._solve(self.gradient, shifted, ends, model.defects, regularisation)

    def correction(self, estimates: Array, defects: Array) -> Step:
        """The second-order correction, with the Gauss–Newton Hessian alone."""
        shifted, ends = self.model.duals.rows.split(estimates * self.model.compliances)
        return self._solve(0 * self.gradient, shifted, ends, self.model.reduced(defects), None)

    def _solve(
        self,
        slopes: Array,
        shifted: Array,
        ends: Array,
        defects: Array,
        regularisation: Regularisation | None,
    ) -> Step:
        """The step for these `slopes` of the energy, residuals and defects."""
        model, energy, d = self.model, self.model.program.energy, self.model.group.dim
        on_elements, jumps = defects[:, : model.rank], defects[:-1, model.rank :]
        rejoin, surplus = self.whitening.rejoin, self.whitening.surplus
        offset = (rejoin @ -np.append(jumps, ends).reshape(-1, d)).reshape(slopes.shape)
        gradient = self._whitened(slopes + energy.slopes(offset))
        residual = shifted + self._observed(self._moves(offset, on_elements))
        p, multipliers = self._gauss_newton(-gradient, residual)

        def expanded(p: Array) -> tuple[Array, Array]:
            coefficients = offset + self._coefficients(p)
            return coefficients, self._moves(coefficients, on_elements)

        coefficients, moves = expanded(p)
        on_pieces, on_nodes = np.zeros(offset.shape), np.zeros(moves.shape)
        if regularisation and self.mu.any() and regularisation.levels.max() < GAUSS_NEWTON:
            right = surplus @ p - self._pull_back(*self._curvature(coefficients, moves))
            correction, share = self._curved(right, self._firmness - 1)
            regularisation.levels[:] = min((share < SHARES).sum(), GAUSS_NEWTON - 1)
            coefficients, moves = expanded(p := p + correction)
            on_pieces, on_nodes = (share * part for part in self._curvature(coefficients, moves))
            right = share * (surplus @ p) - gradient - self._pull_back(on_pieces, on_nodes)
            _, multipliers = self._gauss_newton(right, residual)
        if model.duals.is_capped:
            # One round of refinement, since stiff targets cost the Woodbury identity digits.
            missed = shifted + self._observed(moves) - self.variance * multipliers
            coefficients, moves = expanded(p + self._gauss_newton(0 * p, missed)[0])

        later = self._later(on_nodes + self._onto_nodes(multipliers))
        costates = np.zeros(defects.shape)
        costates[:, : model.rank] = apply(self.turns[1:], later)
        slopes = slopes + energy.slopes(coefficients) + on_pieces + self._spread(later)
        on_jumps, on_ends = np.split(-(rejoin.T @ slopes.reshape(-1, d)).ravel(), [jumps.size])
        costates[:-1, model.rank :] = on_jumps.reshape(jumps.shape)
        # The changes of the rows are those that give these multipliers, which have more digits.
        at_ends = model.duals.rows.split(model.compliances)[-1] * on_ends - ends
        if regularisation:
            at_ends -= model.duals.rows.split(model.estimates * model.compliances)[-1] - ends
        rows = np.append(self.variance * multipliers - shifted, at_ends)
        return self._step(coefficients, moves, model.expanded(costates), rows)

    def _step(self, coefficients: Array, moves: Array, costates: Array, rows: Array) -> Step:
        change = np.zeros(self.model.gradients.shape)
        change[:, : self.model.rank], self.program.coefficients_of(change)[:] = moves, coefficients
        return Step(change, costates, rows, float(np.vdot(self.model.gradients, change)))

    def negative_curvature(self) -> Step | None:
        if not self.mu.any():
            return None
        shape = len(self.whitening.surplus), self.model.group.dim
        start = np.random.default_rng(0).normal(size=shape)
        for vectors, matrix, _, remainder in self._lanczos(start):
            values, axes = np.linalg.eigh(matrix)
            lowest = np.tensordot(axes[:, 0], vectors, 1)
            resolved = remainder * abs(axes[-1, 0]) < _RESOLVED * abs(1 + values[0])
            if resolved and len(matrix) > _ENOUGH_VECTORS:
                break
        if 1 + SHARES[SEMIDEFINITE] * values[0] > 0:
            return None
        coefficients = self._coefficients(lowest)
        moves, iterate = self._moves(coefficients), self.model.iterate
        rows = np.append(self._observed(moves), 0 * iterate.residuals[-1])
        return self._step(coefficients, moves, 0 * iterate.defects, rows)

    def _curved(self, right: Array, margin: float) -> tuple[Array, float]:
        """Solve (Gauss–Newton + share·curvature) p = share·`right`, and return the share too.

        The share is the largest that keeps the matrix positive definite by about `margin`.
        """
        scale = math.sqrt(self.model.iterate.energy) + 1e-300
        for vectors, matrix, size, remainder in self._lanczos(right):
            values, axes = np.linalg.eigh(matrix)
            descent = -float(values[0])
            share = 1 / max(1.0, descent + margin + _CONVEX_MARGIN * (descent > 1))
            x = axes.dot(axes[0] * size / (1 / share + values))
            accuracy = min(max(size / scale, _FORCING[0]), _FORCING[1])
            accuracy = _FORCING[2] if share < 1 else accuracy
            if remainder * abs(x[-1]) <= accuracy * size or len(matrix) == _MOST_VECTORS:
                return np.tensordot(x, vectors, 1), share
        return np.zeros(right.shape), 1.0

    def _lanczos(self, dual: Array) -> Iterator[tuple[Array, Array, float, float]]:
        """Yield growing bases, orthonormal for Gauss–Newton, and the curvature's matrix in each.

        Also yields the size of the start and of what the basis leaves out.
        """
        vectors, duals = np.empty((2, _MOST_VECTORS, *dual.shape))
        matrix = np.zeros((_MOST_VECTORS, _MOST_VECTORS))
        vector = self._gauss_newton(dual)[0]
        size = remainder = math.sqrt(abs(np.vdot(vector, dual)))
        for k in range(_MOST_VECTORS):
            if remainder == 0:
                return
            vectors[k], duals[k] = vector / remainder, dual / remainder
            coefficients = self._coefficients(vectors[k])
            dual = self._pull_back(*self._curvature(coefficients, self._moves(coefficients)))
            dual -= self.whitening.surplus @ vectors[k]
            overlaps = vectors[: k + 1].reshape(k + 1, -1) @ dual.ravel()
            matrix[k, : k + 1] = matrix[: k + 1, k] = overlaps
            dual -= (overlaps @ duals[: k + 1].reshape(k + 1, -1)).reshape(dual.shape)
            vector = self._gauss_newton(dual)[0]
            remainder = math.sqrt(abs(np.vdot(vector, dual)))
            yield vectors[: k + 1], matrix[: k + 1, : k + 1], size, remainder

    def _gauss_newton(self, right: Array, residual: Array | float = 0.0) -> tuple[Array, Array]:
        """Minimise ½·firmness·‖p‖² − right·p + ‖residual + Jp‖²/(2σ²); also the multipliers."""
        # Only level 2 comes from SciPy's BLAS: its threads and NumPy's would fight for the cores.
        from scipy.linalg.blas import dtrsv

        sums = self.before_targets.dot(self._shares(self._coefficients(right / self._firmness)))
        missed = residual + apply(self.observe, sums)
        half = dtrsv(self.factor, missed.ravel(), trans=1)
        multipliers = dtrsv(self.factor, half).reshape(missed.shape)
        later = self.before_targets.T.dot(apply(self.observe.mT, multipliers))
        return (right - self._whitened(self._spread(later))) / self._firmness, multipliers

    def _curvature(self, coefficients: Array, moves: Array) -> tuple[Array, Array]:
        """The product with the model's curvature: its parts on pieces and on nodes."""
        group, basis = self.model.group, self.model.mesh.basis
        samples = self.inner((basis.jets[:, 0] @ coefficients)[:, :, None])[:, :, 0]
        total = basis.weights[None] @ samples
        incoming = moves[:-1, None] @ self.incoming
        across = (total + incoming) @ self.readout.mT @ self.readout
        rows = np.concatenate([total, incoming, across, basis.ordering @ samples], axis=1)
        paired = algebra_of(group).paired(rows, self.mu)
        total, incoming, across = paired[:, :1], paired[:, 1:2], paired[:, 2:3]
        spin = (total + incoming) @ self.readout.mT @ self.readout - across
        on_samples = basis.weights[:, None] / 2 * (spin - incoming) - paired[:, 3:]
        on_nodes = apply(self.node_curvature, moves)
        on_nodes[:-1] += ((spin + total) @ self.incoming.mT)[:, 0] / 2
        return basis.jets[:, 0].T @ self.inner(on_samples[:, :, None], dual=True)[:, :, 0], on_nodes

    def _coefficients(self, p: Array) -> Array:
        return np.asarray(self.whitening.whiten.dot(p)).reshape(self.gradient.shape)

    def _shares(self, coefficients: Array) -> Array:
        """What each piece adds to η, in the carried frames."""
        count, r = self.shares.shape[:2]
        return apply(self.shares.reshape(count, r, -1), coefficients.reshape(count, -1))

    def _moves(self, coefficients: Array, defects: Array | None = None) -> Array:
        """The change η of the element at every node, for a change of the coefficients."""
        shares = self._shares(coefficients)
        if defects is not None:
            shares += apply(self.turns[1:].mT, defects)
        return apply(self.turns, self.before.dot(shares))

    def _observed(self, moves: Array) -> Array:
        return apply(self.jacobian, moves[self.nodes])

    def _onto_nodes(self, multipliers: Array) -> Array:
        """The transpose of `_observed`."""
        on_nodes = np.zeros(self.node_curvature.shape[:2])
        np.add.at(on_nodes, self.nodes, apply(self.jacobian.mT, multipliers))
        return on_nodes

    def _later(self, on_nodes: Array) -> Array:
        """For each piece, the sum over the nodes after it, in the carried frames."""
        return np.asarray(self.before.T.dot(apply(self.turns.mT, on_nodes)))

    def _spread(self, later: Array) -> Array:
        """The transpose of `_shares`."""
        count, r, size, d = self.shares.shape
        pulled = later[:, None] @ self.shares.reshape(count, r, -1)
        return np.asarray(pulled).reshape(count, size, d)

    def _pull_back(self, on_pieces: Array, on_nodes: Array) -> Array:
        """The gradient in p of a linear function of the coefficients and the moves."""
        return self._whitened(on_pieces + self._spread(self._later(on_nodes)))

    def _whitened(self, on_pieces: Array) -> Array:
        """The transpose of `_coefficients`."""
        return np.asarray(self.whitening.whiten.T.dot(on_pieces.reshape(-1, on_pieces.shape[-1])))

    def _gram(self) -> Array:
        """The Gram matrix J Jᵀ of the residuals' Jacobian in the whitened unknowns."""
        count, r, _, d = self.shares.shape
        gram = np.empty((count, r, count, r))
        for i, (left, mixing) in enumerate(self.whitening.links):
            earlier = (mixing @ self.shares[:i]).reshape(i * r, len(left) * d)
            block = (left @ self.shares[i]).reshape(r, len(left) * d) @ earlier.T
            gram[i, :, :i], gram[:i, :, i] = block.reshape(r, i, r), block.T.reshape(i, r, r)
            own = (self.whitening.own[i] @ self.shares[i]).reshape(r, -1)
            gram[i, :, i] = own @ self.shares[i].reshape(r, -1).T
        nodes = self.nodes
        summed = gram.cumsum(0)[nodes - 1].cumsum(2)[:, :, nodes - 1]
        summed *= (nodes > 0)[:, None, None, None] * (nodes > 0)[:, None]
        half = (self.observe @ summed.reshape(len(nodes), r, -1)).reshape(-1, len(nodes), r)
        return np.asarray(self.observe @ half.transpose(1, 2, 0)).reshape(len(half), -1)
