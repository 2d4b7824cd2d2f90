"""The matrix-free linear solve, for a large group that acts on a much smaller space."""

from collections.abc import Iterator

import numpy as np

from lieopt.schemes.magnus import ExactMesh
from lieopt.solvers.linear import SEMIDEFINITE, TRUST, LinearSolver
from lieopt.solvers.model import Model
from lieopt.solvers.objective import Objective, Step
from lieopt.support.arrays import Array, apply, chunks, running_product
from lieopt.support.checks import require_memory

_MOST_VECTORS = 60


def suits(model: Model) -> bool:
    """Whether `Krylov` can solve this model, and faster than a Riccati sweep."""
    problem, count = model.problem, model.mesh.count
    simple = problem._plain and not problem.lagrangian._weighted and model.objective.ends.linear
    free = problem.controls is None and problem.bounds is None and problem.initial is not None
    # Its work grows with the square of the pieces, a sweep's with the cube of the dimension.
    faster = model.group.dim >= 15 and count * model.rank**2 < 0.7 * model.group.dim**2.3
    return simple and free and faster and isinstance(model.mesh, ExactMesh)


class Krylov(LinearSolver):
    """Lanczos steps on the curvature, preconditioned by the whole Gauss–Newton Hessian.

    The unknowns p are whitened, so that the energy's Hessian is the identity. Gauss–Newton adds
    JᵀJ/σ² to it, which the Woodbury identity inverts in the few dimensions of the residuals.
    """

    def __init__(self, model: Model) -> None:
        from scipy.linalg import cho_factor

        super().__init__(model)
        mesh, group, basis, r = model.mesh, model.group, model.mesh.basis, model.rank
        count, d = mesh.count, group.dim
        require_memory(
            f"a Newton step on {count:,} pieces", 8.0 * count * basis.size * d * (r + 120)
        )
        self.whiten, self.mend = _whitening(model.objective)
        self.incoming, self.readout = model.frames(slice(None))
        self.mu = apply(self.readout.mT, model.costates)
        # In frames carried along the path, η is a running sum of each piece's share.
        turns = running_product(self.readout @ self.incoming.mT)
        self.turns = np.concatenate([np.eye(r)[None], turns])
        steady = turns.mT @ self.readout
        self.shares = np.empty((count, r, basis.size, d))
        for span in chunks(count, len(basis.points) * r * d):
            inner = model.iterate.flow.inner[span, None]
            self.shares[span] = basis.moments @ group.conjugate_dual(inner, steady[span, :, None])
        self.observe = model.jacobian @ self.turns[mesh.target_nodes]
        give = np.broadcast_to(model.objective.targets.give, model.iterate.residual.shape)
        self.factor = cho_factor(self._gram() + np.diag(give.ravel()), check_finite=False)

    def step(self, doubt: Array, damping: Array) -> Step:
        model, iterate, d = self.model, self.model.iterate, self.model.group.dim
        jumps = iterate.defects[:-1, d:].reshape(-1, d)
        offset = (self.mend[:, : len(jumps)] @ -jumps).reshape(model.gradient.shape)
        energy = model.objective.plain_gradient(offset)
        gradient = self.whiten.T @ (model.gradient + energy).reshape(-1, d)
        residual = iterate.residual + model.objective.targets.shift
        residual = residual + self._observed(self._moves(offset, model.defects))

        def solve(gradient: Array) -> tuple[Array, Array, Array]:
            p, forces = self._gauss_newton(-gradient, residual)
            coefficients = offset + self._coefficients(p)
            return coefficients, self._moves(coefficients, model.defects), forces

        coefficients, moves, forces = solve(gradient)
        on_pieces, on_nodes = np.zeros(offset.shape), np.zeros(moves.shape)
        if self.mu.any() and doubt.max() < len(TRUST) - 1:
            bent = self._curvature(coefficients, moves)
            correction, doubt[:] = self._correction(-self._pull_back(*bent), int(doubt.max()))
            total = coefficients + self._coefficients(correction)
            bent = self._curvature(total, self._moves(total, model.defects))
            on_pieces, on_nodes = (TRUST[doubt[0]] * part for part in bent)
            _, _, forces = solve(gradient + self._pull_back(on_pieces, on_nodes))
            coefficients, moves = total, self._moves(total, model.defects)
        on_nodes = on_nodes + model.at_nodes(apply(model.jacobian.mT, forces))
        costates = np.zeros(iterate.defects.shape)
        costates[:, :d] = model.expand(apply(self.turns[1:], self._later(on_nodes)), slice(1, None))
        slopes = model.gradient + model.objective.plain_gradient(coefficients) + on_pieces
        slopes = (slopes + self._onto_pieces(on_nodes)).reshape(-1, d)
        costates[:-1, d:] = -(self.mend[:, : len(jumps)].T @ slopes).reshape(
            costates[:-1, d:].shape
        )
        return Step(model.expand(moves), coefficients, costates, forces, np.zeros(1))

    def way_down(self) -> Step | None:
        if not self.mu.any():
            return None
        start = np.random.default_rng(0).normal(size=(self.whiten.shape[1], self.model.group.dim))
        for vectors, matrix, _, remainder in self._lanczos(start):
            values, axes = np.linalg.eigh(matrix)
            uncertainty = remainder * abs(axes[-1, 0])
            if len(matrix) > 5 and uncertainty < 0.2 * abs(1 + values[0]):
                break
        if 1 + TRUST[SEMIDEFINITE] * values[0] > 0:
            return None
        coefficients = self._coefficients(np.tensordot(axes[:, 0], vectors, 1))
        none = np.zeros(1)
        return Step(self.model.expand(self._moves(coefficients)), coefficients, none, none, none)

    def _correction(self, right: Array, rung: int) -> tuple[Array, int]:
        """Solve (Gauss–Newton + trust·curvature) p = trust·`right`, at the first safe rung."""
        solution = np.zeros(right.shape)
        for vectors, matrix, size, remainder in self._lanczos(right):
            lowest = np.linalg.eigvalsh(matrix)[0]
            while 1 + TRUST[rung] * lowest < (0.1 if lowest < -1 else 0.0):
                rung += 1
            unit = np.eye(len(matrix))
            x = np.linalg.solve(unit + TRUST[rung] * matrix, TRUST[rung] * size * unit[0])
            accuracy = 0.1 if rung > SEMIDEFINITE else np.clip(size / self._scale, 1e-3, 0.03)
            if remainder * abs(x[-1]) <= accuracy * size or len(matrix) == _MOST_VECTORS:
                solution = np.tensordot(x, vectors, 1)
                break
        return solution, rung

    @property
    def _scale(self) -> float:
        return float(np.sqrt(self.model.iterate.energies.sum())) + 1e-300

    def _lanczos(self, dual: Array) -> Iterator[tuple[Array, Array, float, float]]:
        """Growing bases, orthonormal for Gauss–Newton, with the curvature's matrix in each.

        Also yields the size of the start and of what the basis leaves out.
        """
        vectors, duals = np.empty((2, _MOST_VECTORS, *dual.shape))
        matrix = np.zeros((_MOST_VECTORS, _MOST_VECTORS))
        vector = self._gauss_newton(dual)[0]
        size = remainder = float(np.sqrt(abs(np.vdot(vector, dual))))
        for k in range(_MOST_VECTORS):
            if remainder == 0:
                return
            vectors[k], duals[k] = vector / remainder, dual / remainder
            coefficients = self._coefficients(vectors[k])
            dual = self._pull_back(*self._curvature(coefficients, self._moves(coefficients)))
            overlaps = vectors[: k + 1].reshape(k + 1, -1) @ dual.ravel()
            matrix[k, : k + 1] = matrix[: k + 1, k] = overlaps
            dual -= (overlaps @ duals[: k + 1].reshape(k + 1, -1)).reshape(dual.shape)
            vector = self._gauss_newton(dual)[0]
            remainder = float(np.sqrt(abs(np.vdot(vector, dual))))
            yield vectors[: k + 1], matrix[: k + 1, : k + 1], size, remainder

    def _gauss_newton(self, right: Array, residual: Array | float = 0.0) -> tuple[Array, Array]:
        """Minimise ½‖p‖² − right·p + ‖residual + Jp‖²/(2σ²); also returns the forces."""
        from scipy.linalg import cho_solve

        missed = residual + self._observed(self._moves(self._coefficients(right)))
        forces = cho_solve(self.factor, missed.ravel(), check_finite=False).reshape(missed.shape)
        on_nodes = self.model.at_nodes(apply(self.model.jacobian.mT, forces))
        return right - self._pull_back(0.0, on_nodes), forces

    def _curvature(self, coefficients: Array, moves: Array) -> tuple[Array, Array]:
        """The product with the curvature of `Model.blocks`: its parts on pieces and on nodes."""
        model, group, basis = self.model, self.model.group, self.model.mesh.basis
        inner = model.iterate.flow.inner
        samples = group.conjugate(inner, basis.jets[:, 0] @ coefficients)
        total, incoming = basis.weights @ samples, apply(self.incoming.mT, moves[:-1])
        across = apply(self.readout.mT, apply(self.readout, total + incoming))
        rows = np.stack([total, incoming, across], axis=1)
        paired = group._pair(np.concatenate([rows, basis.ordering @ samples], axis=1), self.mu)
        spin = (
            apply(self.readout.mT, apply(self.readout, paired[:, 0] + paired[:, 1])) - paired[:, 2]
        )
        on_samples = basis.weights[:, None] * (spin - paired[:, 1])[:, None] / 2 - paired[:, 3:]
        on_nodes = apply(model.node_curvature, moves)
        on_nodes[:-1] += apply(self.incoming, spin + paired[:, 0]) / 2
        return basis.jets[:, 0].T @ group.conjugate_dual(inner, on_samples), on_nodes

    def _coefficients(self, p: Array) -> Array:
        return (self.whiten @ p).reshape(self.model.gradient.shape)

    def _moves(self, coefficients: Array, defects: Array | None = None) -> Array:
        """η at every node."""
        count, r = self.shares.shape[:2]
        shares = (self.shares.reshape(count, r, -1) @ coefficients.reshape(count, -1, 1))[..., 0]
        if defects is not None:
            shares += apply(self.turns[1:].mT, defects)
        return apply(self.turns, np.concatenate([np.zeros((1, r)), shares.cumsum(0)]))

    def _observed(self, moves: Array) -> Array:
        return apply(self.model.jacobian, moves[self.model.mesh.target_nodes])

    def _later(self, on_nodes: Array) -> Array:
        """For each piece, the sum over the nodes after it, in the carried frames."""
        return apply(self.turns.mT, on_nodes)[:0:-1].cumsum(0)[::-1]

    def _onto_pieces(self, on_nodes: Array) -> Array:
        """The transpose of `_moves`."""
        count, r, size, d = self.shares.shape
        pulled = self._later(on_nodes)[:, None] @ self.shares.reshape(count, r, -1)
        return np.asarray(pulled).reshape(count, size, d)

    def _pull_back(self, on_pieces: Array | float, on_nodes: Array) -> Array:
        """The gradient in p of a linear function of the coefficients and the moves."""
        total = on_pieces + self._onto_pieces(on_nodes)
        return np.asarray(self.whiten.T @ total.reshape(len(self.whiten), -1))

    def _gram(self) -> Array:
        """J Jᵀ."""
        count, r, size, d = self.shares.shape
        covariance = (self.whiten @ self.whiten.T).reshape(count, size, count, size)
        gram = np.empty((count, r, count, r))
        for i in range(count):
            # Piece i feels the earlier ones only through its jet, so their block has low rank.
            left, values, right = np.linalg.svd(covariance[i, :, :i].reshape(size, -1), False)
            rank = int((values > 1e-13 * values.max(initial=0.0)).sum())
            mixing = (values[:rank, None] * right[:rank]).reshape(rank, i, size).swapaxes(0, 1)
            earlier = (mixing[:, None] @ self.shares[:i]).reshape(i * r, rank * d)
            block = (left[:, :rank].T @ self.shares[i]).reshape(r, rank * d) @ earlier.T
            gram[i, :, :i], gram[:i, :, i] = block.reshape(r, i, r), block.T.reshape(i, r, r)
            own = (covariance[i, :, i] @ self.shares[i]).reshape(r, -1)
            gram[i, :, i] = own @ self.shares[i].reshape(r, -1).T
        nodes = self.model.mesh.target_nodes
        summed = gram.cumsum(0)[nodes - 1].cumsum(2)[:, :, nodes - 1]
        summed *= (nodes > 0)[:, None, None, None] * (nodes > 0)[:, None]
        half = (self.observe @ summed.reshape(len(nodes), r, -1)).reshape(-1, len(nodes), r)
        return np.asarray(self.observe @ half.transpose(1, 2, 0)).reshape(len(half), -1)


def _whitening(objective: Objective) -> tuple[Array, Array]:
    """Coefficients from whitened unknowns that keep every join and pin, and from jumps to mend."""
    if objective.whitening is not None:
        return objective.whitening
    mesh, basis, ends = objective.mesh, objective.mesh.basis, objective.ends
    count, joins, pieces = mesh.count, basis.joins, np.arange(mesh.count - 1)
    joined = np.zeros((count - 1, joins, count, basis.size))
    joined[pieces, :, pieces] = objective.rescale[:-1] * basis.shift
    joined[pieces, :, pieces + 1, :joins] = -np.eye(joins)
    axes = np.eye(count * basis.size)
    last = basis.shift[list(ends.last_pins)] @ axes[-basis.size :]
    rules = np.concatenate([joined.reshape(-1, len(axes)), axes[list(ends.first_pins)], last])
    left, values, right = np.linalg.svd(rules)
    null = right[len(rules) :].T
    energy = np.kron(np.diag(mesh.lengths / mesh.units[:, -1] ** 2), basis.stiffness)
    stiffness, modes = np.linalg.eigh(null.T @ energy @ null)
    stiffness = np.maximum(stiffness, 0) + 100 * objective.ridge  # a free start costs nothing
    objective.whitening = null @ modes / np.sqrt(stiffness), right[: len(rules)].T / values @ left.T
    return objective.whitening
