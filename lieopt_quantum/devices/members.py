"""The devices that one pulse drives: the nominal one, and those of an ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drift import VaryingDrift, is_varying, summed
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import Array, traceless

_KEYS = ("drift", "controls", "dissipators")


@dataclass(frozen=True, eq=False)
class Member:
    """H = drift + varying(t) + Σ u_a controls[a], with Lindblad operators `(l, n, n)`."""

    drift: Array
    varying: VaryingDrift | None
    controls: Array
    dissipators: Array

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
                named = checks.numbered(label, checks.as_operators(label, value))
                found = np.array([_as_dissipator(*entry, n) for entry in named.items()])
                member = replace(member, dissipators=found.reshape(-1, n, n))
            else:
                raise ValueError(f"{name} must have only the keys {_KEYS}; got {key!r}")
        return member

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


def nominal(device: Device) -> Member:
    assert device.controls is not None
    return Member(device.drift, None, device.controls, np.empty((0, *device.drift.shape)))


def _as_dissipator(name: str, value: Any, n: int) -> Array:
    if is_varying(value):
        raise TypeError(f"{name} must be a constant operator; got {value!r:.60}")
    return checks.as_square(name, value, n)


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


def _sandwich(left: Array, right: Array) -> Array:
    """ρ ↦ left·ρ·right on flattened matrices."""
    products = left[..., :, None, :, None] * right.mT[..., None, :, None, :]
    return np.asarray(products.reshape(*products.shape[:-4], *2 * [left.shape[-1] ** 2]))


class BeyondTheFitError(Exception):
    """A duration has grown to the time in `args`, up to which the drift must be read."""


@dataclass(frozen=True, eq=False)
class _Modulation:
    """1 for the constant part of the drift, then the weights of each varying one."""

    drifts: tuple[VaryingDrift, ...]
    horizon: float

    def __call__(self, t: Array) -> Array:
        if (t > self.horizon).any():
            raise BeyondTheFitError(float(t.max()))
        return np.hstack([np.ones((len(t), 1)), *(drift.weights(t) for drift in self.drifts)])


def linear_dynamics(
    device: Device, members: Sequence[Member], is_open: bool, horizon: float = np.inf
) -> dict[str, Any]:
    """The `drift`, `controls`, `modulation`, `jumps` and `bounds` of a `LinearProblem`."""
    n = len(device.drift) ** (1 + is_open)
    checks.require_memory(
        f"the generators of {n:,} coordinates", 64.0 * len(members) * len(device.held) * n**2
    )
    varying = tuple(dict.fromkeys(each.varying for each in members if each.varying is not None))
    drifts, controls = [], []
    for member in members:
        constant = member.drift + np.tensordot(device.held, member.controls, 1)
        parts = [drift.operators * (drift is member.varying) for drift in varying]
        drifts.append(generators(np.concatenate([constant[None], *parts]), is_open))
        drifts[-1][0] += decay(member.dissipators) if is_open else 0
        scaled = member.controls[device.free] / device.lengths[:, None, None]
        controls.append(generators(scaled, is_open))
    return {
        "drift": np.array(drifts),
        "controls": np.array(controls),
        "modulation": _Modulation(varying, horizon) if varying else None,
        "jumps": np.concatenate([[], *(drift.jumps for drift in varying)]),
        "bounds": device.dynamics()["bounds"],
    }
