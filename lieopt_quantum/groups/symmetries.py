"""What a target leaves free, as a group of isometries that acts on k row vectors."""

from itertools import product

import numpy as np

from lieopt.extending import Array

_MOST_TRIALS = 4096  # the most sets of phases that are tried as the start of Newton's method
_NEWTON_STEPS = 30


class Symmetry:
    """The trivial group, and the base of all symmetries. Vectors have the shape `(q, …, k, n)`."""

    def best(self, vectors: Array, targets: Array) -> Array:
        """The group elements that bring `vectors` nearest to `targets`."""
        return np.empty((len(vectors), 0))

    def act(self, elements: Array, vectors: Array, inverse: bool = False) -> Array:
        """Apply q elements, or their inverses, to stacks of vectors `(q, p, k, n)`."""
        return vectors

    def generate(self, vectors: Array) -> Array:
        """Each generator's action, on a new axis before the last two."""
        return vectors[..., None, :, :][..., :0, :, :]


class GlobalPhase(Symmetry):
    def best(self, vectors: Array, targets: Array) -> Array:
        overlaps = np.vecdot(vectors.reshape(len(vectors), -1), targets.reshape(len(vectors), -1))
        return np.asarray(np.sign(overlaps + 1e-300))

    def act(self, elements: Array, vectors: Array, inverse: bool = False) -> Array:
        return np.asarray((elements.conj() if inverse else elements)[:, None, None, None] * vectors)

    def generate(self, vectors: Array) -> Array:
        return 1j * vectors[..., None, :, :]


class Purification(Symmetry):
    """Unitary mixings of the rows, which keep their density matrix (Uhlmann's theorem)."""

    def __init__(self, k: int) -> None:
        units = np.eye(k * k).reshape(-1, k, k)
        self.generators = ((units - units.mT) + 1j * (units + units.mT)) / 2

    def best(self, vectors: Array, targets: Array) -> Array:
        left, _, right = np.linalg.svd(targets @ vectors.conj().mT)
        return np.asarray(left @ right)

    def act(self, elements: Array, vectors: Array, inverse: bool = False) -> Array:
        return np.asarray((elements.conj().mT if inverse else elements)[:, None] @ vectors)

    def generate(self, vectors: Array) -> Array:
        return np.asarray(self.generators @ vectors[..., None, :, :])


class Phases(Symmetry):
    """The phase exp(−i a·charges) on each of the orthonormal rows `axes`, for any real a."""

    def __init__(self, axes: Array, charges: Array) -> None:
        from scipy.linalg import qr

        self.axes, self.given = axes, charges
        _, sizes, rows = np.linalg.svd(charges, full_matrices=False)
        rows = rows[sizes > 1e-10 * sizes[0]]
        # In these coordinates a holds the phases of a few levels, which fix all the others.
        self.levels = qr(rows, pivoting=True)[2][: len(rows)]
        self.charges = np.linalg.solve(rows[:, self.levels], rows)
        whole = np.allclose(self.charges, self.charges.round())
        turns = [0.0, 0.5] if whole else [0.0, 0.5, 1.0, -1.0, 2.0, -2.0]
        turns = turns[: max(1, int(_MOST_TRIALS ** (1 / max(len(rows), 1))))]
        self.trials = 2 * np.pi * np.array(list(product(turns, repeat=len(rows))))
        self._trial_factors = np.exp(-1j * self.trials @ self.charges).T

    def best(self, vectors: Array, targets: Array) -> Array:
        back, charges = self.axes.conj().T, self.charges
        overlaps = ((targets @ back).conj() * (vectors @ back)).sum(1)
        angles = np.angle(overlaps[:, self.levels])
        scores = (overlaps * np.exp(-1j * angles @ charges) @ self._trial_factors).real
        angles = angles + self.trials[scores.argmax(1)]
        for _ in range(_NEWTON_STEPS):
            turned = overlaps * np.exp(-1j * angles @ charges)
            # The step is Newton's where the overlap is concave; the floor keeps it an ascent.
            weights = np.maximum(turned.real, 0.2 * abs(turned) + 1e-12)
            hessian = charges * weights[:, None] @ charges.T
            slope = turned.imag @ charges.T
            step = np.linalg.solve(hessian, slope[..., None])[..., 0]
            angles += step
            if abs(step).max(initial=0.0) < 1e-9:
                break
        return np.asarray(angles @ charges)

    def act(self, elements: Array, vectors: Array, inverse: bool = False) -> Array:
        factors = np.expm1((1j if inverse else -1j) * elements)[:, None, None]
        return np.asarray(vectors + (vectors @ self.axes.conj().T * factors) @ self.axes)

    def generate(self, vectors: Array) -> Array:
        along = (vectors @ self.axes.conj().T)[..., None, :, :]
        return np.asarray(-1j * along * self.charges[:, None] @ self.axes)

    def amounts(self, elements: Array) -> Array:
        """The coefficients a of the `elements`, in terms of the charges as they were given."""
        return np.asarray(elements @ np.linalg.pinv(self.given))
