"""An `Expectation` or an `Objective` as a function of the engine's vectors, with derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt import Operators
from lieopt.extending import Array
from lieopt_quantum.goals.objectives import Objective
from lieopt_quantum.goals.vectors import reals
from lieopt_quantum.support.operators import as_operator, largest_entry, without_trace

_MOST_DENSE = 256  # up to this many levels, all eigenvalues cost less than two by Lanczos
# The steps of central differences. They balance truncation and rounding for a unit argument.
_GRADIENT_STEP, _HESSIAN_STEP = 2.0**-17, 2.0**-13
# The relative error allowed in a user's function or gradient. Differences are good to 1e-9.
_AGREED = 1e-5
_NEGATIVE = -1e-9  # an objective below this is negative by more than rounding
_PROBES = 3  # the generic points at which a function is tested; one alone may lie on a flat part


class Score(ABC):
    """1 − F as a function of the engine's k rows, in stacks `(q, k, n)`."""

    @abstractmethod
    def values(self, vectors: Array) -> Array:
        """The score of each sample, `(q,)`."""

    @abstractmethod
    def slopes(self, vectors: Array) -> Array:
        """The gradients of the scores, complex and of the shape of `vectors`."""

    @abstractmethod
    def hessians(self, vectors: Array) -> Array:
        """The Hessians of the scores in the vectors' real and imaginary parts, `(q, z, z)`."""


class Observed(Score):
    """An `Expectation`'s score ⟨Q⟩, where Q = (λ_max − O)/(λ_max − λ_min).

    Under decay a row is a flattened density matrix.
    """

    def __init__(self, name: str, operator: Any, levels: int, is_open: bool) -> None:
        bare = without_trace(as_operator(name, operator, levels))
        if not largest_entry(bare):
            raise ValueError(f"{name} must have two different eigenvalues; got only one")
        low, high = _extremes(bare)
        self._lack = (high * Operators.identity(levels) - bare) * (1 / (high - low))
        self._flat = self._lack.toarray().reshape(1, -1) if is_open else None

    def values(self, vectors: Array) -> Array:
        degree = 2 if self._flat is None else 1
        return np.asarray(np.vecdot(reals(vectors), reals(self.slopes(vectors))) / degree)

    def slopes(self, vectors: Array) -> Array:
        return np.asarray(
            2 * self._lack.apply(vectors) if self._flat is None else self._flat + 0 * vectors
        )

    def hessians(self, vectors: Array) -> Array:
        axes = np.eye(z := 2 * vectors[0].size).view(complex).reshape(z, *vectors.shape[1:])
        return np.broadcast_to(
            reals(self.slopes(axes)) * (self._flat is None), (len(vectors), z, z)
        )


class Reading(ABC):
    """The map from the engine's rows to the argument of an `Objective`'s function."""

    @abstractmethod
    def __call__(self, rows: Array) -> Array:
        """The function's argument, from rows `(k, n)`."""

    @abstractmethod
    def pull_back(self, rows: Array, gradient: Array) -> Array:
        """The gradient in the rows, from the `gradient` in the function's argument."""

    def generic(self, starts: Array, rng: np.random.Generator) -> Array:
        """Rows that a flow might reach from the `starts`, with no structure of their own."""
        drawn = rng.normal(size=(*starts.T.shape, 2)) @ [1, 1j]
        return np.asarray(np.linalg.qr(drawn).Q.T * np.linalg.norm(starts, axis=1, keepdims=True))


class StateReading(Reading):
    """Reads a pure state, or the density matrix of several rows, normalised against rounding."""

    def __call__(self, rows: Array) -> Array:
        rows = rows / np.linalg.norm(rows)
        return np.asarray(rows[0] if len(rows) == 1 else rows.T @ rows.conj())

    def pull_back(self, rows: Array, gradient: Array) -> Array:
        unit = rows / (size := np.linalg.norm(rows))
        pulled = gradient[None] if len(rows) == 1 else unit @ (gradient.T + gradient.conj())
        return np.asarray((pulled - np.vdot(unit, pulled).real * unit) / size)


class DensityReading(Reading):
    """Reads the Hermitian part of a flattened density matrix."""

    def __call__(self, rows: Array) -> Array:
        matrix = rows.reshape(round(rows.size**0.5), -1)
        return np.asarray((matrix + matrix.conj().T) / 2)

    def pull_back(self, rows: Array, gradient: Array) -> Array:
        return self(gradient).reshape(rows.shape)

    def generic(self, starts: Array, rng: np.random.Generator) -> Array:
        root = rng.normal(size=(*self(starts).shape, 2)) @ [1, 1j]
        return np.asarray(root @ root.conj().T / np.vdot(root, root)).reshape(starts.shape)


class BlockReading(Reading):
    """Reads a gate's block E†UE. The rows of `levels` are the columns of the isometry E."""

    def __init__(self, levels: Array) -> None:
        self.levels = levels

    def __call__(self, rows: Array) -> Array:
        return np.asarray(self.levels.conj() @ rows.T)

    def pull_back(self, rows: Array, gradient: Array) -> Array:
        return np.asarray(gradient.T @ self.levels)


class Own(Score):
    """The score of a user's `objective`, whose argument the `reading` makes of the rows."""

    def __init__(self, name: str, objective: Objective, reading: Reading) -> None:
        self.name, self.objective, self.reading = name, objective, reading

    def values(self, vectors: Array) -> Array:
        return np.array([self._value(rows) for rows in vectors])

    def slopes(self, vectors: Array) -> Array:
        return np.array([self._slope(rows, _GRADIENT_STEP) for rows in vectors])

    def hessians(self, vectors: Array) -> Array:
        return np.array([self._hessian(rows) for rows in vectors])

    def probes(self, starts: Array) -> Array:
        """A few fixed, generic sets of rows of the same kind as the `starts`."""
        rng = np.random.default_rng(0)
        return np.array([self.reading.generic(starts, rng) for _ in range(_PROBES)])

    def require_sound(self, starts: Array) -> None:
        """Refuse a negative function, one that depends on a global phase, or a wrong gradient."""
        for rows in self.probes(starts):
            if (value := self._value(rows)) < _NEGATIVE:
                raise ValueError(f"{self.name} must be at least 0, as 1 − F is; got {value:.3g}")
            phase = 1 if isinstance(self.reading, DensityReading) else np.exp(1j)
            if (change := abs(self._value(phase * rows) - value)) > _AGREED * max(value, _AGREED):
                raise ValueError(
                    f"{self.name} must not depend on a global phase; got a change of {change:.3g}"
                )
            if self.objective.gradient is not None:
                given = self._slope(rows, 0.0)
                found = _differences(self._value, rows, _GRADIENT_STEP)
                error = abs(reals(given) - found).max()
                if error > _AGREED * (abs(found).max() + value + _AGREED):
                    raise ValueError(
                        f"the gradient of {self.name} must be ∂f/∂(Re x) + i·∂f/∂(Im x), which is "
                        f"2·∂f/∂x̄; got one that is {error:.3g} from the differences, of which the "
                        f"largest is {abs(found).max():.3g}"
                    )

    def _value(self, rows: Array) -> float:
        value = np.asarray(self.objective.function(self.reading(rows)))
        is_number = value.size == 1 and value.dtype.kind in "iufc" and np.isfinite(value).all()
        if not is_number or abs(value.imag.item()) > -_NEGATIVE:
            raise ValueError(f"{self.name} must return one finite real number; got {value!r:.60}")
        return float(value.real.item())

    def _slope(self, rows: Array, step: float) -> Array:
        if self.objective.gradient is None:
            return _differences(self._value, rows, step).view(complex).reshape(rows.shape)
        shape = (argument := self.reading(rows)).shape
        gradient = np.asarray(self.objective.gradient(argument), complex)
        if gradient.shape != shape or not np.isfinite(gradient).all():
            raise ValueError(
                f"the gradient of {self.name} must be finite and of shape {shape}; got "
                f"{gradient!r:.60}"
            )
        return self.reading.pull_back(rows, gradient)

    def _hessian(self, rows: Array) -> Array:
        found = _differences(lambda x: reals(self._slope(x, _HESSIAN_STEP)), rows, _HESSIAN_STEP)
        return np.asarray((found + found.T) / 2)


def _differences(function: Callable[[Array], Any], rows: Array, step: float) -> Array:
    """Central differences along each real and imaginary part of `rows`, on a new first axis."""
    found, move = [], np.zeros(2 * rows.size)
    for index in range(len(move)):
        move[index - 1], move[index] = 0.0, step
        change = move.view(complex).reshape(rows.shape)
        found.append((function(rows + change) - function(rows - change)) / (2 * step))
    return np.array(found)


def _extremes(operator: Operators) -> Array:
    """The lowest and the highest eigenvalue."""
    if operator.size <= _MOST_DENSE:
        return np.asarray(np.linalg.eigvalsh(operator.toarray())[[0, -1]])
    from scipy.sparse.linalg import eigsh

    first, matrix = np.sin(np.arange(1, operator.size + 1) ** 2), operator.tocsr()
    return np.array([eigsh(matrix, 1, which=side, v0=first)[0][0].real for side in ("SA", "LA")])
