"""The devices that one pulse drives: the nominal one, and those of an ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drift import VaryingDrift
from lieopt_quantum.devices.forms import dissipators_of, summed
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import Array, is_varying, traceless

_KEYS = ("drift", "controls", "dissipators")


@dataclass(frozen=True, eq=False)
class Member:
    """H = drift + varying(t) + Σ u_a controls[a], with Lindblad operators `(l, n, n)`.

    `varying_dissipators` has the further Lindblad operators that depend on time.
    """

    drift: Array
    varying: VaryingDrift | None
    controls: Array
    dissipators: Array
    varying_dissipators: tuple[VaryingDrift, ...] = ()

    def changed(self, name: str, changes: Any, end: float) -> "Member":
        """With the parts that a user's dictionary replaces. `name` is its own, or empty."""
        if not isinstance(changes, Mapping):
            raise TypeError(
                f"{name} must be a dictionary with keys of {_KEYS}; got {changes!r:.60}"
            )
        member, n = self, len(self.drift)
        for key, value in changes.items():
            label = f"{name}[{key!r}]" if name else key
            value = summed(label, value) if key == "drift" else value
            if key == "drift" and is_varying(value):
                varying = VaryingDrift.fit(label, value, n, end)
                member = replace(member, drift=np.zeros((n, n)), varying=varying)
            elif key == "drift":
                drift = (
                    np.zeros((n, n)) if value is None else checks.as_hamiltonian(label, value, n)
                )
                member = replace(member, drift=drift, varying=None)
            elif key == "controls":
                member = replace(member, controls=self._as_controls(label, value))
            elif key == "dissipators":
                member = member.with_dissipators(dissipators_of(label, value), end)
            else:
                raise ValueError(f"{name} must have only the keys {_KEYS}; got {key!r}")
        return member

    def with_dissipators(self, named: dict[str, Any], end: float) -> "Member":
        n, constant, varying = len(self.drift), [], []
        for name, value in named.items():
            if is_varying(value):
                varying.append(VaryingDrift.fit(name, value, n, end, checks.as_square))
            else:
                constant.append(checks.as_square(name, value, n))
        found = np.reshape(constant, (-1, n, n))
        return replace(self, dissipators=found, varying_dissipators=tuple(varying))

    @property
    def is_open(self) -> bool:
        return bool(len(self.dissipators) or self.varying_dissipators)

    @property
    def fits(self) -> list[VaryingDrift]:
        """All that depends on time."""
        return [*([] if self.varying is None else [self.varying]), *self.varying_dissipators]

    @property
    def varying_operators(self) -> list[Array]:
        return [] if self.varying is None else list(self.varying.operators)

    def hamiltonian(self, t: Array, amplitudes: Array, derivative: int = 0) -> Array:
        total = np.tensordot(amplitudes, self.controls, 1) + self.drift * (not derivative)
        return np.asarray(total if self.varying is None else total + self.varying(t, derivative))

    def _as_controls(self, name: str, value: Any) -> Array:
        if len(entries := checks.as_list(name, value)) != len(self.controls):
            raise ValueError(
                f"{name} must have one operator for each nominal control, {len(self.controls)}; "
                f"got {len(entries)}"
            )
        named = checks.numbered(name, entries)
        return np.array([checks.as_hamiltonian(*entry, len(self.drift)) for entry in named.items()])


def operators_of(name: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a member's dictionary holds, each by its name. It has been checked."""
    drift, controls, dissipators = (f"{name}[{key!r}]" for key in _KEYS)
    return (
        {drift: summed(drift, changes.get("drift"))}
        | checks.numbered(controls, checks.as_optional_list(controls, changes.get("controls")))
        | dissipators_of(dissipators, changes.get("dissipators"))
    )


def nominal(device: Device) -> Member:
    assert device.controls is not None
    return Member(device.drift, None, device.controls, np.empty((0, *device.drift.shape)))


def generators(hamiltonians: Array, is_open: bool) -> Array:
    """Of the flow of a state, without its global phase; or of a flattened density matrix."""
    n, hamiltonians = hamiltonians.shape[-1], traceless(hamiltonians)
    if not is_open:
        return -1j * hamiltonians
    return np.asarray(
        -1j * (_sandwich(hamiltonians, np.eye(n)) - _sandwich(np.eye(n), hamiltonians))
    )


def decay(dissipators: Array) -> Array:
    """The generator of Σ LρL† − {L†L, ρ}/2."""
    one = np.eye(dissipators.shape[-1])
    loss = (dissipators.conj().mT @ dissipators).sum(0)
    gain = _sandwich(dissipators, dissipators.conj().mT).sum(0)
    return np.asarray(gain - (_sandwich(loss, one) + _sandwich(one, loss)) / 2)


def _products(operators: Array) -> Array:
    """The `decay` of Σ w·operators, as the generators that each wᵢwⱼ weights, for i ≤ j."""
    own = [decay(each[None]) for each in operators]
    found = [
        own[i] if i == j else decay((operators[i] + operators[j])[None]) - own[i] - own[j]
        for i, j in zip(*np.triu_indices(len(operators)), strict=True)
    ]
    return np.reshape(found, (-1, *2 * [operators.shape[-1] ** 2]))


def _sandwich(left: Array, right: Array) -> Array:
    """ρ ↦ left·ρ·right on flattened matrices."""
    products = left[..., :, None, :, None] * right.mT[..., None, :, None, :]
    return np.asarray(products.reshape(*products.shape[:-4], *2 * [left.shape[-1] ** 2]))


class BeyondTheFitError(Exception):
    """A duration has grown to the time in `args`, up to which the drift must be read."""


@dataclass(frozen=True, eq=False)
class _Modulation:
    """1 for the constant part, then the weights of each varying drift and dissipator."""

    drifts: tuple[VaryingDrift, ...]
    dissipators: tuple[VaryingDrift, ...]
    horizon: float

    def __call__(self, t: Array) -> Array:
        if (t > self.horizon).any():
            raise BeyondTheFitError(float(t.max()))
        columns = [np.ones((len(t), 1)), *(drift.weights(t) for drift in self.drifts)]
        for weights in (each.weights(t) for each in self.dissipators):
            first, second = np.triu_indices(weights.shape[1])
            columns.append(weights[:, first] * weights[:, second])
        return np.hstack(columns)


def linear_dynamics(
    device: Device, members: Sequence[Member], is_open: bool, horizon: float = np.inf
) -> dict[str, Any]:
    """The fields of a `LinearProblem` that say how the amplitudes act."""
    n = len(device.drift) ** (1 + is_open)
    checks.require_memory(
        f"the generators of {n:,} coordinates", 64.0 * len(members) * len(device.held) * n**2
    )
    varying = tuple(dict.fromkeys(each.varying for each in members if each.varying is not None))
    decaying = tuple(
        dict.fromkeys(each for member in members for each in member.varying_dissipators)
    )
    products, drifts, controls = [_products(each.operators) for each in decaying], [], []
    for member in members:
        constant, scaled = device.split(member.drift, member.controls)
        parts = [drift.operators * (drift is member.varying) for drift in varying]
        coherent = generators(np.concatenate([constant[None], *parts]), is_open)
        coherent[0] += decay(member.dissipators) if is_open else 0
        own = (each * (fit in member.fits) for fit, each in zip(decaying, products, strict=True))
        drifts.append(np.concatenate([coherent, *own]))
        controls.append(generators(scaled, is_open))
    return {
        "drift": np.array(drifts),
        "controls": np.array(controls),
        "modulation": _Modulation(varying, decaying, horizon) if varying + decaying else None,
        "jumps": np.concatenate([[], *(each.jumps for each in varying + decaying)]),
        "bounds": device.engine_bounds(),
        "line": device.engine_line,
    }
