"""Subsystems as QuTiP's `dims` give them, also in a space restricted to a few excitations."""

import math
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
    rows: list[tuple[int, ...]] = [()]
    for levels in dims:
        rows = [(*row, k) for row in rows for k in range(levels) if sum(row) + k <= excitations]
    return np.array(rows)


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
