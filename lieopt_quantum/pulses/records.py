"""A task as plain data, from which `lieopt.load` rebuilds a pulse."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np

from lieopt_quantum.devices.forms import is_pair
from lieopt_quantum.devices.noise import Noise
from lieopt_quantum.goals.objectives import Expectation, Objective
from lieopt_quantum.support import checks
from lieopt_quantum.support.operators import copied


def own_function(t: float) -> None:
    """A placeholder in the stored arguments for a user's function, which may not pickle."""
    raise NotImplementedError


def plain(value: Any) -> Any:
    """A copy of a checked argument that holds only arrays, lists, dictionaries and strings."""
    if value is None or isinstance(value, str | int | float | Expectation | Objective | Noise):
        return value
    if checks.is_varying(value) or (is_pair(value) and not isinstance(value[1], Number)):
        return own_function
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "full") or hasattr(value, "toarray"):
        return copied("an operator", value)
    if hasattr(value, "__array__"):
        array = np.array(value)
        return plain(array.tolist()) if array.dtype.kind == "O" else array
    if np.iterable(value):
        return [plain(entry) for entry in value]
    number = complex(value)
    return number if number.imag else number.real


def as_accepted(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Stored arguments with their Hamiltonians made Hermitian, so that no check refuses them."""
    accepted = dict(arguments)
    for name in accepted.keys() & {"drift", "controls", "start", "end"}:
        if isinstance(value := accepted[name], list | np.ndarray):
            with suppress(TypeError, ValueError):  # it is passed to `load`, and is checked later
                matrices = np.array(value, complex)
                if matrices.ndim > 1 and abs(matrices - matrices.conj().mT).any():
                    accepted[name] = (matrices + matrices.conj().mT) / 2
    if isinstance(accepted.get("ensemble"), list):
        accepted["ensemble"] = [as_accepted(member) for member in accepted["ensemble"]]
    return accepted
