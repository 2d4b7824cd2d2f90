"""The matrix-free linear solve, for a large group that acts on a much smaller space."""

from collections.abc import Iterator

import numpy as np

from lieopt.schemes.magnus import ExactMesh
from lieopt.solvers.linear import GAUSS_NEWTON, SEMIDEFINITE, TRUST, LinearSolver
from lieopt.solvers.model import Model
from lieopt.solvers.objective import Objective, Step
from lieopt.support.arrays import Array, apply, chunks, kron, running_product
from lieopt.support.checks import require_memory

_MOST_VECTORS = 60


def suits(objective: Objective) -> bool:
    """Whether `Krylov` can solve this objective's models, and faster than a Riccati sweep."""
    problem, mesh, d = objective.problem, objective.mesh, objective.group.dim
    simple = problem._plain and not problem.lagrangian._weighted and objective.ends.linear
    free = problem.controls is None and problem.bounds is None and problem.initial is not None
    # Its work grows with the square of the pieces, a sweep's with the cube of the dimension.
    faster = d >= 15 and mesh.count * problem._rank**2 < 0.7 * d**2.3
    return simple and free and faster and isinstance(mesh, ExactMesh)


class Whitening:
    """Scalar maps, the same for every amplitude, onto coefficients that keep each join and pin.

    Attributes:
        whiten: From unknowns in which the energy's Hessian is the identity.
        lent: For each unknown, the part of that identity that the energy does not have.
        mend: From changes in the jumps at the joins, and in what the last pins miss.
    """

    def __init__(self, objective: Objective) -> None:
        mesh, basis, ends = objective.mesh, objective.mesh.basis, objective.ends
        count, joins, pieces = mesh.count, basis.joins, np.arange(mesh.count - 1)
        r, d = objective.problem._rank, objective.group.dim
        numbers = count * basis.size * d * (r + 2 * _MOST_VECTORS) + 10 * count * r**2
        require_memory(f"a Newton step in {d:,} dimensions", 8.0 * numbers)
        joined = np.zeros((count - 1, joins, count, basis.size))
        joined[pieces, :, pieces] = objective.rescale[:-1] * basis.shift
        joined[pieces, :, pieces + 1, :joins] = -np.eye(joins)
        axes = np.eye(count * basis.size)
        last = basis.shift[list(ends.last_pins)] @ axes[-basis.size :]
        rules = np.concatenate([joined.reshape(-1, len(axes)), last, axes[list(ends.first_pins)]])
        left, values, right = np.linalg.svd(rules)
        null = right[len(rules) :].T
        stiffness, modes = np.linalg.eigh(
            null.T @ kron(np.diag(mesh.stiffness), basis.stiffness) @ null
        )
        # A free start or a high order leaves modes of no energy. The preconditioner lends them
        # some, and the curvature takes it back.
        loose = max(
            0,
            basis.order
            - 1
            - (objective.problem.start is not None)
            - (objective.problem.end is not None),
        )
        stiffness[:loose] = 0.1 * stiffness[loose]
        self.lent = (np.arange(len(stiffness)) < loose)[:, None] * (1 - 1e-7)
        self.whiten = null @ modes / np.sqrt(stiffness)
        self.mend = (right[: len(rules)].T / values @ left.T)[:, : (count - 1) * joins + len(last)]
        # A piece feels the earlier ones only through its jet, so their covariance has low rank.
        covariance = (self.whiten @ self.whiten.T).reshape(count, basis.size, count, basis.size)
        self.own = covariance[range(count), :, range(count)]
        self.links: list[tuple[Array, Array]] = []
        for i in range(count):
            left, values, right = np.linalg.svd(covariance[i, :, :i].reshape(basis.size, -1), False)
            rank = int((values > 1e-13 * values.max(initial=0.0)).sum())
            mixing = (values[:rank, None] * right[:rank]).reshape(rank, i, basis.size)
            self.links.append((left[:, :rank].T, mixing.swapaxes(0, 1)[:, None]))


class Krylov(LinearSolver):
    """Lanczos steps on the curvature, preconditioned by the whole Gauss–Newton Hessian.

    The unknowns p are whitened, so that the energy's Hessian is the identity. Gauss–Newton adds
    JᵀJ/σ² to it, which the Woodbury identity inverts in the few dimensions of the residuals.
    """

    def __init__(self, whitening: Whitening, model: Model) -> None:
        super().__init__(model)
        mesh, group, basis, r = model.mesh, model.group, model.mesh.basis, model.rank
        count, d = mesh.count, group.dim
        self.whiten, self.mend, self.lent = whitening.whiten, whitening.mend, whitening.lent
        self.incoming, self.readout = model.frames(slice(None))
        self.inner = np.ascontiguousarray(model.iterate.flow.inner(slice(0, count)))
        self.mu = apply(self.readout.mT, model.costates)
        # In frames carried along the path, η is a running sum of each piece's share.
        turns = running_product(self.readout @ self.incoming.mT)
        self.turns = np.concatenate([np.eye(r)[None], turns])
        steady = turns.mT @ self.readout
        self.shares = np.empty((count, r, basis.size, d))
        for span in chunks(count, len(basis.points) * r * d):
            inner = self.inner[span, None]
            self.shares[span] = basis.moments @ group.conjugate_dual(inner, steady[span, :, None])
        self.observe = model.jacobian @ self.turns[mesh.target_nodes]
        give = np.broadcast_to(model.objective.targets.give, model.iterate.residual.shape)
        self.factor = np.linalg.cholesky(self._gram(whitening) + np.diag(give.ravel())).T

    def step(self, doubt: Array, damping: Array) -> Step:
        model, iterate, d = self.model, self.model.iterate, self.model.group.dim
        jumps = np.append(iterate.defects[:-1, d:], iterate.end_residual).reshape(-1, d)
        offset = (self.mend @ -jumps).reshape(model.gradient.shape)
        energy = model.mesh.slopes(offset)
        gradient = self.whiten.T @ (model.gradient + energy).reshape(-1, d)
        residual = iterate.residual + model.objective.targets.shift
        residual = residual + self._observed(self._moves(offset, model.defects))

        p, forces = self._gauss_newton(-gradient, residual)

        def expanded(p: Array) -> tuple[Array, Array]:
            coefficients = offset + self._coefficients(p)
            return coefficients, self._moves(coefficients, model.defects)

        coefficients, moves = expanded(p)
        on_pieces, on_nodes = np.zeros(offset.shape), np.zeros(moves.shape)
        if self.mu.any() and doubt.max() < GAUSS_NEWTON:
            margin = 0.1 * np.sqrt(damping.max() / model.objective.springs.max())
            right = self.lent * p - self._pull_back(*self._curvature(coefficients, moves))
            correction, trust = self._correction(right, margin)
            doubt[:] = min((trust < TRUST).sum(), GAUSS_NEWTON - 1)
            coefficients, moves = expanded(p := p + correction)
            on_pieces, on_nodes = (trust * part for part in self._curvature(coefficients, moves))
            right = trust * self.lent * p - gradient - self._pull_back(on_pieces, on_nodes)
            _, forces = self._gauss_newton(right, residual)
        if model.objective.targets.capped:
            # One round of refinement, since stiff targets cost the Woodbury identity digits.
            targets = model.objective.targets
            missed = (
                iterate.residual + targets.shift + self._observed(moves) - targets.give * forces
            )
            coefficients, moves = expanded(p + self._gauss_newton(0 * p, missed)[0])
        on_nodes = on_nodes + model.at_nodes(apply(model.jacobian.mT, forces))
        costates = np.zeros(iterate.defects.shape)
        costates[:, :d] = model.expand(apply(self.turns[1:], self._later(on_nodes)), slice(1, None))
        slopes = model.gradient + model.mesh.slopes(coefficients) + on_pieces
        slopes = (slopes + self._onto_pieces(on_nodes)).reshape(-1, d)
        on_jumps, end_forces = np.split(-(self.mend.T @ slopes).ravel(), [costates[:-1, d:].size])
        costates[:-1, d:] = on_jumps.reshape(costates[:-1, d:].shape)
        return Step(
            model.expand(moves), coefficients, costates, forces, end_forces, -iterate.end_residual
        )

    def way_down(self) -> Step | None:
        if not self.mu.any():
            return None
        start = np.random.default_rng(0).normal(size=(self.whiten.shape[1], self.model.group.dim))
        for vectors, matrix, _, remainder in self._lanczos(start):
            values, axes = np.linalg.eigh(matrix)
            lowest = np.tensordot(axes[:, 0], vectors, 1)
            if len(matrix) > 5 and remainder * abs(axes[-1, 0]) < 0.2 * abs(1 + values[0]):
                break
        if 1 + TRUST[SEMIDEFINITE] * values[0] > 0:
            return None
        coefficients = self._coefficients(lowest)
        none = np.zeros(1)
        return Step(
            self.model.expand(self._moves(coefficients)),
            coefficients,
            none,
            none,
            none,
            none,
        )

    def _correction(self, right: Array, margin: float) -> tuple[Array, float]:
        """Solve (Gauss–Newton + trust·curvature) p = trust·`right`, and return the trust too.

        The trust is the largest that keeps the matrix positive definite by about `margin`.
        """
        for vectors, matrix, size, remainder in self._lanczos(right):
            descent = -np.linalg.eigvalsh(matrix)[0]
            trust = 1 / max(1.0, descent + margin + 0.04 * (descent > 1))
            unit = np.eye(len(matrix))
            x = np.linalg.solve(unit + trust * matrix, trust * size * unit[0])
            accuracy = 0.1 if trust < 1 else np.clip(size / self._scale, 1e-3, 0.03)
            if remainder * abs(x[-1]) <= accuracy * size or len(matrix) == _MOST_VECTORS:
                return np.tensordot(x, vectors, 1), trust
        return np.zeros(right.shape), 1.0

    @property
    def _scale(self) -> float:
        return float(np.sqrt(self.model.iterate.energy)) + 1e-300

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
            dual -= self.lent * vectors[k]
            overlaps = vectors[: k + 1].reshape(k + 1, -1) @ dual.ravel()
            matrix[k, : k + 1] = matrix[: k + 1, k] = overlaps
            dual -= (overlaps @ duals[: k + 1].reshape(k + 1, -1)).reshape(dual.shape)
            vector = self._gauss_newton(dual)[0]
            remainder = float(np.sqrt(abs(np.vdot(vector, dual))))
            yield vectors[: k + 1], matrix[: k + 1, : k + 1], size, remainder

    def _gauss_newton(self, right: Array, residual: Array | float = 0.0) -> tuple[Array, Array]:
        """Minimise ½‖p‖² − right·p + ‖residual + Jp‖²/(2σ²); also returns the forces."""
        # Only level 2 comes from SciPy's BLAS: its threads and NumPy's would fight for the cores.
        from scipy.linalg.blas import dtrsv

        missed = residual + self._observed(self._moves(self._coefficients(right)))
        forces = dtrsv(self.factor, dtrsv(self.factor, missed.ravel(), trans=1)).reshape(
            missed.shape
        )
        on_nodes = self.model.at_nodes(apply(self.model.jacobian.mT, forces))
        return right - self._pull_back(0.0, on_nodes), forces

    def _curvature(self, coefficients: Array, moves: Array) -> tuple[Array, Array]:
        """The product with the curvature of `Model.blocks`: its parts on pieces and on nodes."""
        model, group, basis = self.model, self.model.group, self.model.mesh.basis
        inner = self.inner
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
        return np.asarray(self.whiten @ p).reshape(self.model.gradient.shape)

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

    def _gram(self, whitening: Whitening) -> Array:
        """J Jᵀ."""
        count, r, _, d = self.shares.shape
        gram = np.empty((count, r, count, r))
        for i, (left, mixing) in enumerate(whitening.links):
            earlier = (mixing @ self.shares[:i]).reshape(i * r, len(left) * d)
            block = (left @ self.shares[i]).reshape(r, len(left) * d) @ earlier.T
            gram[i, :, :i], gram[:i, :, i] = block.reshape(r, i, r), block.T.reshape(i, r, r)
            own = (whitening.own[i] @ self.shares[i]).reshape(r, -1)
            gram[i, :, i] = own @ self.shares[i].reshape(r, -1).T
        nodes = self.model.mesh.target_nodes
        summed = gram.cumsum(0)[nodes - 1].cumsum(2)[:, :, nodes - 1]
        summed *= (nodes > 0)[:, None, None, None] * (nodes > 0)[:, None]
        half = (self.observe @ summed.reshape(len(nodes), r, -1)).reshape(-1, len(nodes), r)
        return np.asarray(self.observe @ half.transpose(1, 2, 0)).reshape(len(half), -1)
