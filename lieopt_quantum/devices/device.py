"""The Hamiltonians that may be applied, and their translation for the engine."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lieopt import Lagrangian, Line, Operators, Quadratic
from lieopt.extending import Array
from lieopt_quantum.groups.unitary import SU, shared_group
from lieopt_quantum.support.checks import (
    as_hamiltonian,
    as_real,
    as_stack,
    mean_level,
    numbered,
    rounding,
    traceless,
)
from lieopt_quantum.support.operators import as_operator, as_rows, largest_entry, level_of


@dataclass(frozen=True, eq=False)
class Device:
    """The Hamiltonians H = drift + Σ u_a controls[a]; or the drift plus anything traceless.

    The engine's amplitudes are the u_a times the controls' lengths; without controls they are
    the coordinates of the whole of −iH.
    """

    drift: Operators
    controls: Operators | None
    bounds: Array | None
    line: Line | None = None
    gain: float | None = None
    responses: list[Any] | None = None
    """The user's own filters. The line holds their matrices, and a file keeps only those."""

    @classmethod
    def read(cls, n: int, drift: Any, controls: Any, bounds: Any, inputs: int = 0) -> "Device":
        """A device of n levels. The `bounds` are on a drive's `inputs`, or else the controls."""
        named = {} if controls is None else numbered("controls", as_stack("controls", controls, 2))
        drift = as_operator("drift", drift, n)
        matrices = _as_controls(n, named) if named else None
        bounds = None if bounds is None else _as_bounds(bounds, inputs or len(named))
        return cls(drift, matrices, bounds)

    @property
    def size(self) -> int:
        """The number of levels."""
        return self.drift.size

    @property
    def group(self) -> SU:
        """SU(n). Its tables grow as the square of the `size`, so only dense models ask for it."""
        return shared_group(self.size)

    @property
    def count(self) -> int:
        """The number of the user's amplitudes."""
        assert self.controls is not None
        return len(self.controls)

    @cached_property
    def free(self) -> Array:
        """The indices of the controls whose bounds leave them room."""
        if self.bounds is None:
            return np.arange(self.count)
        return np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1])

    @cached_property
    def held(self) -> Array:
        """The amplitudes of the controls that equal bounds hold, with zeros for the free ones."""
        if self.bounds is None:
            return np.zeros(self.count)
        return np.where(self.bounds[:, 0] < self.bounds[:, 1], 0.0, self.bounds[:, 0])

    @cached_property
    def lengths(self) -> Array:
        """For each free control, the engine's amplitude per unit of the user's."""
        assert self.controls is not None
        return np.asarray(np.linalg.norm(as_rows(self.controls[self.free]), axis=1))

    def amplitudes(self, found: Array, derivative: int = 0) -> Array:
        """Every control's amplitude, or a derivative of it, from the engine's."""
        amplitudes = np.zeros((*found.shape[:-1], 1)) + self.held * (not derivative)
        amplitudes[..., self.free] = found / self.lengths
        if self.bounds is not None and not derivative:
            amplitudes = amplitudes.clip(*self.bounds.T)  # against rounding only
        return np.asarray(amplitudes)

    def hamiltonian(self, amplitudes: Array, derivative: int = 0) -> Array:
        """H from every control's amplitude, or a derivative of H from that of the amplitudes."""
        assert self.controls is not None
        return (self.controls.weighted(amplitudes) + self.drift * (not derivative)).toarray()

    def coordinates(self, hamiltonians: Array) -> Array:
        return self.group.vee(-1j * traceless(hamiltonians))

    def dynamics(self) -> dict[str, Any]:
        """The `drift`, `controls` and `bounds` of a `Problem`."""
        if self.controls is None:
            return {}
        drift = self._resting if self._resting.any() else None
        return {"drift": drift, "controls": self._axes, "bounds": self.engine_bounds()}

    @property
    def engine_line(self) -> Line | None:
        return None

    def engine_bounds(self) -> Array | None:
        return None if self.bounds is None else self.bounds[self.free] * self.lengths[:, None]

    def split(self, drift: Operators, controls: Operators) -> tuple[Operators, Operators]:
        """The part of a member's H that is always on, and the operators that the engine weights."""
        constant = drift + controls.weighted(self.held) if self.held.any() else drift
        return constant, controls[self.free] * (1 / self.lengths)

    def lagrangian(self, order: int) -> Lagrangian:
        """The Lagrangian tr((dᵏ⁻¹H/dtᵏ⁻¹)²) of H's traceless part, for k = `order`."""
        if self.controls is None:
            return Quadratic(order)
        constant, controls = self.split(self.drift, self.controls)
        rows = as_rows(Operators.concatenate([controls, constant[None]]))
        if order == 1:
            triangle = np.linalg.qr(rows.T).R.T  # the same dot products, in few coordinates
            return _Power(triangle[:-1], triangle[-1])
        return Quadratic(order, rows[:-1] @ rows[:-1].T)

    def end(self, name: str, value: Any) -> tuple[Array | None, float | None]:
        """The engine's amplitudes at an end, and the mean level tr H / n less the drift's.

        Both are `None` at a free end, and the level is `None` with controls.
        """
        if isinstance(value, str):
            if value not in ("free", "rest"):
                words = "'geodesic', 'rest', 'free'" if name == "start" else "'free', 'rest'"
                raise ValueError(f"{name} must be {words} or a value; got {value!r}")
            if value == "free":
                return None, None
            value = self.drift.toarray() if self.controls is None else np.zeros(self.count)
        if self.controls is None:
            hamiltonian = as_hamiltonian(name, value, self.size)
            level = float(mean_level(hamiltonian) - level_of(self.drift))
            return self.coordinates(hamiltonian), level
        amplitudes = np.atleast_1d(as_real(name, value))
        if amplitudes.shape != (self.count,):
            raise ValueError(
                f"{name} must be one amplitude per control, shape {(self.count,)}; "
                f"got {amplitudes.shape}"
            )
        if self.bounds is not None:
            outside = (amplitudes < self.bounds[:, 0]) | (amplitudes > self.bounds[:, 1])
            for index in np.flatnonzero(outside)[:1]:
                raise ValueError(
                    f"bounds[{index}] must be wide enough to admit the {name}, "
                    f"{amplitudes[index]:g}; got {self.bounds[index]}"
                )
        return amplitudes[self.free] * self.lengths, None

    def operators(self) -> list[Operators]:
        """What each engine amplitude multiplies in H, and last the constant part of H.

        Without controls the last is the identity.
        """
        if self.controls is None:
            return [*map(Operators.of, 1j * self.group.basis), Operators.identity(self.size)]
        constant, controls = self.split(self.drift, self.controls)
        return [*controls, constant]

    def nearest(self, velocity: Array) -> Array:
        """The engine's amplitudes that come nearest to the coordinates `velocity`."""
        if self.controls is None:
            return velocity
        return np.asarray((velocity - self._resting) @ np.linalg.pinv(self._axes))

    def following(self, velocity: Array, duration: float) -> Array:
        """The engine's amplitudes for a geodesic start, which the controls must be able to make."""
        amplitudes = self.nearest(velocity)
        if (distance := abs(self.velocity(amplitudes) - velocity).max()) > 1e-9 / duration:
            raise ValueError(
                f"start='geodesic' must be within reach of the drift and controls; got a "
                f"Hamiltonian {distance:.3g} outside it. Use 'rest' or 'free'"
            )
        return amplitudes

    def velocity(self, amplitudes: Array) -> Array:
        """The coordinates of −iH in su(n), from the engine's amplitudes."""
        if self.controls is None:
            return amplitudes
        return np.asarray(self._resting + amplitudes @ self._axes)

    @cached_property
    def _axes(self) -> Array:
        assert self.controls is not None
        return np.asarray(
            self.coordinates(self.controls[self.free].toarray()) / self.lengths[:, None]
        )

    @cached_property
    def _resting(self) -> Array:
        return self.coordinates(self.hamiltonian(self.held))


def _as_controls(n: int, named: dict[str, Any]) -> Operators:
    matrices = Operators.stack(as_operator(*entry, n) for entry in named.items())
    rows = as_rows(matrices)
    sizes = np.maximum(abs(rows).max(1), 1e-300)
    new = abs(np.linalg.qr((rows / sizes[:, None]).T).R.diagonal())
    new = np.append(new, np.zeros(len(matrices) - len(new)))
    doubt = max(map(rounding, named.values())) * n * largest_entry(matrices)
    for index in np.flatnonzero((new < 1e-7) | (new * sizes < doubt))[:1]:
        raise ValueError(
            f"controls[{index}] must have a traceless part that is linearly independent of "
            "the controls before it; got a dependent one"
        )
    return matrices


def _as_bounds(value: Any, count: int) -> Array:
    if not count:
        raise ValueError("bounds need controls, one (low, high) for each; got no controls")
    try:
        entries = np.array(value, object)
        unlimited = np.resize([-np.inf, np.inf], entries.shape)
        bounds = np.where(np.equal(entries, None), unlimited, entries).astype(float)  # type: ignore[call-overload]
    except (TypeError, ValueError) as error:
        raise TypeError(f"bounds must be (low, high) pairs; got {value!r:.60}") from error
    if bounds.shape != (count, 2):
        raise ValueError(
            f"bounds must be one (low, high) per control, shape {(count, 2)}; got {bounds.shape}"
        )
    low, high = bounds.T
    for index in np.flatnonzero(~((low < high) | (np.isfinite(low) & (low == high))))[:1]:
        raise ValueError(
            f"bounds[{index}] must have low < high, or low = high to hold that control; "
            f"got {bounds[index]}"
        )
    if (low == high).all():
        raise ValueError("bounds must leave some control free, with low < high; got none")
    return bounds


class _Power(Lagrangian):
    """The Lagrangian ½‖drift + u·axes‖² of order 1, the only order that sees the drift."""

    order = 1

    def __init__(self, axes: Array, drift: Array) -> None:
        self.axes, self.drift = axes, drift

    def __call__(self, jet: Array) -> Array:
        return np.asarray(((self.drift + jet @ self.axes) ** 2).sum((-2, -1)) / 2)

    def gradient(self, jet: Array) -> Array:
        return np.asarray((self.drift + jet @ self.axes) @ self.axes.T)

    def hessian(self, jet: Array) -> Array:
        return np.broadcast_to(self.axes @ self.axes.T, (*jet.shape[:-2], *2 * [len(self.axes)]))

    convex_hessian = hessian
