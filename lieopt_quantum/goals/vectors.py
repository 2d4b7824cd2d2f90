"""States and gates as goals for the few vectors that carry them.

A residual is the difference from the target, after the best element of the target's symmetry has
aligned the vectors. It is scaled so that its length is the distance for small misses, and `excess`
adds the rest of the squared distance.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from lieopt import Goal, Samples, Shortfalls
from lieopt.extending import Array
from lieopt_quantum.groups.symmetries import GlobalPhase, Purification, Symmetry
from lieopt_quantum.groups.unitary import eigenphases, phase_branches

_SINGULAR = 1e-9  # an overlap below this leaves a symmetry's best element undetermined


class Aligned(Goal):
    """Rows `initial`, `(k, n)`, to be steered to `targets`, `(j, k, n)`, up to a `symmetry`."""

    scale: float
    has_branches = False
    """Whether the free phase can take only a few values, between which no path leads."""

    def __init__(
        self, initial: Array, times: Array, targets: Array, sigma: Any, symmetry: Symmetry
    ) -> None:
        self.initial, self.times, self.sigma = initial.astype(complex), times, sigma
        self.targets, self.symmetry = np.ascontiguousarray(targets, complex), symmetry

    def __call__(self, at: Samples) -> Array:
        return self.residual(at.point, at.index)

    def residual(self, vectors: Array, index: Any) -> Array:
        targets = self.targets[index]
        aligned = self.symmetry.act(self.symmetry.best(vectors, targets), vectors[:, None])[:, 0]
        return self.scale * reals(aligned - targets)

    def squared_residual(self, at: Samples) -> tuple[Array, Array]:
        # The best element minimises the residual, so its change does not enter the gradient.
        targets = self.targets[at.index]
        elements = self.symmetry.best(at.point, targets)
        misses = reals(at.point - self.symmetry.act(elements, targets[:, None], inverse=True)[:, 0])
        return self.scale**2 * np.vecdot(misses, misses), 2 * self.scale**2 * misses

    def shortfalls(self, at: Samples, shares: Array, phases: Array | None) -> Shortfalls:
        # The best element minimises the shortfall, so its change does not enter the gradient.
        vectors, index, targets = at.point, np.asarray(at.index), self.targets[at.index]
        phases = phases if self.has_branches else None
        if phases is not None:
            vectors = vectors * phases.conj()[:, None, None]
            means = member_means(vectors, shares)
            elements = self.symmetry.best(means, targets[:: len(shares)]).repeat(len(shares), 0)
        else:
            elements = self.symmetry.best(vectors, targets)
        residual = self.scale * reals(self.symmetry.act(elements, vectors[:, None])[:, 0] - targets)
        if phases is not None:
            # 2(1 − √F), with a signed √F, keeps rising towards the other branch. 1 − F does not.
            values = 2 * np.vecdot(residual, residual) / self._opposite
            slopes = 4 * residual / self._opposite
        else:
            values = self.shortfall(residual, index)
            slopes = self._shortfall_slopes(residual, index)
        slopes = (self.scale * slopes).view(complex).reshape(vectors.shape)
        slopes = self.symmetry.act(elements, slopes[:, None], inverse=True)[:, 0]
        return Shortfalls(
            residual, values, slopes if phases is None else slopes * phases[:, None, None]
        )

    def _shortfall_slopes(self, residual: Array, index: Array) -> Array:
        """The gradient of the shortfall in the residual, without the work of its Hessian."""
        deficit = np.vecdot(residual, residual)[:, None] / self._opposite
        return np.asarray(4 * (1 - deficit) * residual / self._opposite)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        return self.residual_derivatives(at.point, at.index, weights)

    def residual_derivatives(
        self, vectors: Array, index: Any, weights: Array
    ) -> tuple[Array, Array]:
        # With generators L, the best element moves by a = K⁻¹Cδ, where C = ⟨target, L·⟩ and
        # K = −⟨target, LLy⟩. So J = 1 + Ly·K⁻¹C, and the second order is J(aLδ + aLaLy/2).
        symmetry, targets = self.symmetry, self.targets[index]
        elements = symmetry.best(vectors, targets)
        along = reals(symmetry.generate(symmetry.act(elements, vectors[:, None])[:, 0])).mT
        tangents, shape = reals(symmetry.generate(targets)), targets.shape[1:]
        curvature = tangents @ along
        turns = _solved(curvature, -tangents)
        jacobian = self.scale * (np.eye(weights.shape[1]) + along @ turns)
        costate = (weights[:, None] @ jacobian).view(complex).reshape(-1, *shape)
        spun = reals(symmetry.generate(costate))
        mixed = -spun - (spun @ along).mT @ turns / 2
        rows = np.concatenate([turns, mixed, jacobian], axis=1)
        rows = reals(
            symmetry.act(elements, rows.view(complex).reshape(len(rows), -1, *shape), inverse=True)
        )
        count = turns.shape[1]
        half = rows[:, :count].mT @ rows[:, count : 2 * count]
        return rows[:, 2 * count :], half + half.mT

    def distances_of(self, vectors: Array, index: Array) -> Array:
        residual = self.residual(vectors, index)
        squared = np.vecdot(residual, residual) + self.excess(residual, index)
        return np.asarray(np.sqrt(np.maximum(squared, 0.0)))

    def shortfall(self, residual: Array, index: Array) -> Array:
        """1 − F. In a closed system the squared residual is proportional to 1 − √F."""
        deficit = np.vecdot(residual, residual) / self._opposite
        return np.asarray(deficit * (2 - deficit))

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        rise = 2 * residual / self._opposite
        root = 1 - np.vecdot(residual, residual)[:, None] / self._opposite
        curvature = 4 * root[..., None] * np.eye(len(residual.T)) / self._opposite
        return 2 * root * rise, curvature - 2 * rise[:, :, None] * rise[:, None]

    @property
    def _opposite(self) -> float:
        """The squared residual at a fidelity of 0."""
        return float(2 * self.scale**2 * np.vdot(self.initial, self.initial).real)

    def aligned(self, residual: Array, index: Array) -> Array:
        """The vectors, already aligned with their targets, that have the given residual."""
        targets = self.targets[index]
        return np.asarray(targets + (residual / self.scale).view(complex).reshape(targets.shape))

    @abstractmethod
    def fidelities(self, vectors: Array, index: Array) -> Array:
        """The fidelity of each sample's vectors to the target that `index` names."""


class States(Aligned):
    """A target state in a closed system. Its density matrix is the sum of the rows' projectors."""

    scale = 2.0

    def __init__(self, initial: Array, times: Array, targets: Array, sigma: Any) -> None:
        symmetry = GlobalPhase() if len(initial) == 1 else Purification(len(initial))
        super().__init__(initial, times, targets, sigma, symmetry)

    def fidelities(self, vectors: Array, index: Array) -> Array:
        overlaps = np.linalg.svd(self.targets[index] @ vectors.conj().mT, compute_uv=False)
        return np.asarray(overlaps.sum(1) ** 2)

    def excess(self, residual: Array, index: Array) -> Array:
        squared = np.vecdot(residual, residual)
        return np.asarray(squared_angle(squared / 8)[0] - squared)

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        _, slope, curvature = squared_angle(np.vecdot(residual, residual)[:, None] / 8)
        outer = residual[:, :, None] * residual[:, None] * curvature[..., None] / 16
        return (slope / 4 - 2) * residual, outer + (slope / 4 - 2)[..., None] * np.eye(
            len(residual.T)
        )


class Columns(Aligned):
    """A target gate on k levels of a closed system. The squared distance is 4k(1 − √F)."""

    scale, has_branches = np.sqrt(2.0), True

    def fidelities(self, vectors: Array, index: Array) -> Array:
        aligned = self.aligned(self.residual(vectors, index), index)
        overlaps = np.vecdot(reals(aligned), reals(self.targets[index]))
        return np.asarray((overlaps / len(self.initial)) ** 2)


class Unitaries(Columns):
    """A gate on all the levels, with the geodesic distance of PU(n): 2Σθ² over the eigenphases."""

    def __init__(self, times: Array, gates: Array, sigma: Any) -> None:
        super().__init__(np.eye(gates.shape[-1]), times, gates.mT, sigma, GlobalPhase())

    def excess(self, residual: Array, index: Array) -> Array:
        # The chords are taken from the eigenvalues too, so that nothing cancels at a small miss.
        values, angles, _ = self._spectrum(residual, index)
        return np.asarray(2 * (angles**2 - abs(values - 1) ** 2).sum(1))

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        values, angles, vectors = self._spectrum(residual, index)
        right = self.targets[index].conj().mT @ vectors / self.scale
        changes = sandwiched(vectors.conj().mT, right)
        slopes = 2 - 2 / values**2 - 4j * angles / values
        curvatures = 4 / values**3 + (4j * angles - 4) / values**2
        gradient, hessian = trace_derivatives(changes, values, slopes, curvatures)
        mean = np.einsum("qzii,qi->qz", changes, -1j / values)  # a global phase costs nothing
        return gradient, hessian - 4 / len(self.initial) * (mean[:, :, None] * mean[:, None]).real

    def _spectrum(self, residual: Array, index: Array) -> tuple[Array, Array, Array]:
        """The error unitary's eigenvalues, centred angles of least spread, and eigenvectors."""
        phases, vectors = eigenphases(self.aligned(residual, index) @ self.targets[index].conj().mT)
        angles = phase_branches(phases)[:, 0]
        return np.exp(1j * phases), angles - angles.mean(1, keepdims=True), vectors


def _solved(matrices: Array, right: Array) -> Array:
    """The pseudo-inverses of positive-semidefinite `matrices`, times `right`."""
    if matrices.shape[1] == 1:
        return np.asarray(right / np.where(matrices > _SINGULAR, matrices, np.inf))
    values, axes = np.linalg.eigh((matrices + matrices.mT) / 2)
    return np.asarray(
        axes / np.where(values > _SINGULAR, values, np.inf)[:, None] @ axes.mT @ right
    )


def reals(vectors: Array) -> Array:
    """Complex arrays with their last two axes flattened to a row of real and imaginary parts."""
    size = vectors.shape[-2] * vectors.shape[-1]
    return np.ascontiguousarray(vectors).reshape(*vectors.shape[:-2], size).view(float)


def member_means(vectors: Array, shares: Array) -> Array:
    """Means over the members, from `(j·members, k, n)` to `(j, k, n)`.

    The `shares` weight the members, and may have a row for each time.
    """
    count = shares.shape[-1]
    means = shares[..., None, :] @ vectors.reshape(len(vectors) // count, count, -1)
    return np.asarray(means.reshape(-1, *vectors.shape[1:]))


def squared_angle(deficit: Array) -> tuple[Array, Array, Array]:
    """D² = (2 arccos √F)² and its first two derivatives, as functions of `deficit` = 1 − √F."""
    angle = 2 * np.arcsin(np.sqrt(np.clip(deficit, 0.0, 1.0) / 2))
    wide = np.maximum(angle, 1e-3)  # below this the curvature is constant, but loses digits
    value = 4 * angle**2 + 8 * np.minimum(deficit, 0.0)
    return value, 8 / np.sinc(angle / np.pi), 8 * (1 - wide / np.tan(wide)) / np.sin(wide) ** 2


def sandwiched(left: Array, right: Array) -> Array:
    """left·δ·right for each real coordinate δ of a complex matrix, `(q, z, rows, columns)`."""
    products = np.einsum("qia,qbj,c->qabcij", left, right, [1, 1j])
    return np.asarray(products.reshape(len(left), -1, *products.shape[-2:]))


def trace_derivatives(
    changes: Array, values: Array, slopes: Array, curvatures: Array
) -> tuple[Array, Array]:
    """The gradient and the Hessian of Re tr f(M), by the Daleckii–Krein formula.

    `changes` are the derivatives of M along each coordinate, in its eigenbasis. `slopes` and
    `curvatures` are f′ and f″ at its eigenvalues, the `values`.
    """
    differences = values[:, :, None] - values[:, None]
    close = abs(differences) <= 1e-6 * abs(values[:, None])
    quotients = (slopes[:, :, None] - slopes[:, None]) / np.where(close, 1, differences)
    weighted = changes * np.where(close, curvatures[:, None], quotients)[:, None]
    flat = (*changes.shape[:2], -1)
    hessian = (weighted.reshape(flat) @ changes.mT.reshape(flat).mT).real
    return np.einsum("qzii,qi->qz", changes, slopes).real, hessian
