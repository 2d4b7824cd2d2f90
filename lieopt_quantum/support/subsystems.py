"""Subsystems as QuTiP's `dims` give them, also in a space restricted to a few excitations."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lieopt.extending import Array, as_count, optional
from lieopt_quantum.support.checks import as_list, numbered


def space_of(dims: list[int] | None, size: int) -> Any:
    """What QuTiP takes as the `dims` of either side of an operator on `size` levels."""
    if dims is None or (excitations := _excitations(dims, size)) is None:
        return [size]
    if math.prod(dims) == size:
        return dims
    return optional("qutip.core.energy_restricted", "qutip").EnrSpace(dims, excitations)


def level_occupations(dims: list[int] | None, size: int) -> Array:
    """Each level's occupation numbers as a row; or its index, if `dims` do not fit the `size`."""
    if dims is None or (excitations := _excitations(dims, size)) is None:
        return np.arange(size)[:, None]
    return np.array([*_occupations(dims, excitations)])


def as_dims(dims: Any, size: int) -> list[int]:
    found = [as_count(*entry, 1) for entry in numbered("dims", as_list("dims", dims)).items()]
    if _excitations(found, size) is None:
        raise ValueError(f"dims must make up {size} levels; got {found}")
    return found


def _excitations(dims: list[int], size: int) -> int | None:
    """The limit on the subsystems' total excitation that leaves `size` levels, if one does."""
    ways: Any = np.ones(1)
    for levels in dims:
        ways = np.convolve(ways, np.ones(levels))
    return next((int(limit) for limit in np.flatnonzero(ways.cumsum() == size)), None)


def _occupations(dims: list[int], most: int) -> Iterator[tuple[int, ...]]:
    if not dims:
        yield ()
        return
    for first in range(min(dims[0], most + 1)):
        for rest in _occupations(dims[1:], most - first):
            yield first, *rest
