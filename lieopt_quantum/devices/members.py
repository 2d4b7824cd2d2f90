"""The devices that one pulse drives: the nominal one, and those of an ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lieopt import Operators
from lieopt.extending import Array
from lieopt_quantum.devices.drift import VaryingDrift
from lieopt_quantum.devices.forms import dissipators_of, summed
from lieopt_quantum.goals.targets import Targets
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import is_varying
from lieopt_quantum.support.operators import as_operator, zero

_DEVICE_KEYS = ("drift", "controls", "dissipators")
_KEYS = (*_DEVICE_KEYS, "weight", "initial", "targets", "gates")


@dataclass(frozen=True, eq=False)
class Member:
    """H = drift + varying(t) + Σ u_a controls[a], with Lindblad operators and its own targets.

    Attributes:
        varying_dissipators: The further Lindblad operators, which depend on time.
        weight: The member's weight in the means over an ensemble.
    """

    drift: Operators
    controls: Operators
    targets: Targets
    varying: VaryingDrift | None = None
    dissipators: tuple[Operators, ...] = ()
    varying_dissipators: tuple[VaryingDrift, ...] = ()
    weight: float = 1.0

    def changed(self, name: str, changes: Any, end: float) -> "Member":
        """A copy with the parts that a user's dictionary replaces.

        `name` is the dictionary's name in messages, and may be empty.
        """
        if not isinstance(changes, Mapping):
            raise TypeError(
                f"{name} must be a dictionary with keys of {_KEYS}; got {changes!r:.60}"
            )
        member, n = self, self.drift.size
        if changes.keys() & {"initial", "targets", "gates"}:
            member = replace(self, targets=self.targets.changed(name, changes))
        for key, value in changes.items():
            label = f"{name}[{key!r}]" if name else key
            value = summed(label, value) if key == "drift" else value
            if key == "drift" and is_varying(value):
                fit = VaryingDrift.fit(label, value, n, end)
                member = replace(member, drift=zero(n), varying=fit)
            elif key == "drift":
                member = replace(member, drift=as_operator(label, value, n), varying=None)
            elif key == "controls":
                member = replace(member, controls=self._as_controls(label, value))
            elif key == "dissipators":
                member = member.with_dissipators(dissipators_of(label, value), end)
            elif key == "weight":
                if (weight := checks.as_real(label, value)).ndim or weight <= 0:
                    raise ValueError(f"{label} must be one number above 0; got {value}")
                member = replace(member, weight=float(weight))
            elif key not in _KEYS:
                raise ValueError(f"{name} must have only the keys {_KEYS}; got {key!r}")
        return member

    def with_dissipators(self, named: dict[str, Any], end: float) -> "Member":
        n, constant, varying = self.drift.size, [], []
        for name, value in named.items():
            if is_varying(value):
                varying.append(VaryingDrift.fit(name, value, n, end, checks.as_square))
            else:
                constant.append(Operators.of(checks.as_square(name, value, n)))
        return replace(self, dissipators=tuple(constant), varying_dissipators=tuple(varying))

    @property
    def is_open(self) -> bool:
        return bool(self.dissipators or self.varying_dissipators)

    @property
    def fits(self) -> list[VaryingDrift]:
        """The fits of the drift and the dissipators that depend on time."""
        return [*([] if self.varying is None else [self.varying]), *self.varying_dissipators]

    @property
    def varying_operators(self) -> list[Operators]:
        return [] if self.varying is None else [*map(Operators.of, self.varying.operators)]

    @cached_property
    def operators(self) -> Operators:
        """The controls, the drift, and the parts of the drift that depend on time."""
        return Operators.stack([*self.controls, self.drift, *self.varying_operators])

    def weights(self, t: Array, amplitudes: Array, derivative: int = 0) -> Array:
        """What multiplies each of the `operators` in H(t), or in a derivative of it."""
        varying = [] if self.varying is None else [self.varying.weights(t, derivative)]
        return np.concatenate([amplitudes, np.full((*t.shape, 1), not derivative), *varying], -1)

    def _as_controls(self, name: str, value: Any) -> Operators:
        if len(entries := checks.as_list(name, value)) != len(self.controls):
            raise ValueError(
                f"{name} must have one operator for each nominal control, {len(self.controls)}; "
                f"got {len(entries)}"
            )
        named = checks.numbered(name, entries)
        return Operators.stack(as_operator(*entry, self.drift.size) for entry in named.items())


def operators_of(name: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The operators in a member's dictionary, by name. The dictionary has been checked."""
    drift, controls, dissipators = (f"{name}[{key!r}]" if name else key for key in _DEVICE_KEYS)
    return (
        {drift: summed(drift, changes.get("drift"))}
        | checks.numbered(controls, checks.as_optional_list(controls, changes.get("controls")))
        | dissipators_of(dissipators, changes.get("dissipators"))
    )
