"""A group as the compiled core sees it: its basis, and the map from matrices to coordinates."""

import weakref
from collections.abc import Callable

import numpy as np

from lieopt._core import Algebra
from lieopt.groups.base import LieGroup
from lieopt.support.arrays import EPS, Array, chunks, real_rows

_KNOWN: dict[int, Algebra] = {}  # keyed by `id`, since a user's group need not be hashable


def algebra_of(group: LieGroup) -> Algebra:
    """The group's Lie algebra for the compiled core, cached for as long as the group lives."""
    if (found := _KNOWN.get(id(group))) is None:
        one = group.identity
        maps = _entries(group, group.hat), _entries(group, group.vee_dual)
        found = _KNOWN[id(group)] = Algebra(len(one), np.iscomplexobj(one), group.dim, *maps)
        weakref.finalize(group, _KNOWN.pop, id(group), None)
    return found


def _entries(group: LieGroup, matrices_of: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """The sparse rows, columns and values of a linear map to matrices, without rounding noise."""
    parts = []
    for span in chunks(group.dim, group.identity.size):
        axes = np.eye(span.stop - span.start, group.dim, span.start)
        numbers = real_rows(np.asarray(matrices_of(axes), group.identity.dtype))
        rows, columns = np.nonzero(abs(numbers) > EPS * abs(numbers).max(1, keepdims=True))
        parts.append((rows + span.start, columns, numbers[rows, columns]))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, values
