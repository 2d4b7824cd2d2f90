"""The points of a user's space, as an element of a group and a vector."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.groups.product import DirectProduct
from lieopt.groups.rigid import Translations
from lieopt.splines.spaces import (
    CosetSpace,
    GroupSpace,
    ProductSpace,
    Space,
    VectorSpace,
    as_matrices,
)
from lieopt.support.arrays import Array, block_diagonal, largest, spans
from lieopt.support.checks import as_numbers

_OFF_SPACE = 1e-10  # a start this near its space is not projected, so that a run can be resumed
_IDLE = Translations(1)


class Orbit(NamedTuple):
    """A start as an element g and a vector z, and the map from stacks of both to a user's points.

    Attributes:
        group: For plain vectors a dummy, along which nothing moves.
        in_algebra: Whether each coordinate of the user's velocity belongs to ξ, and not to ż.
    """

    group: LieGroup
    element: Array
    vector: Array
    point: Callable[[Array, Array], Any]
    in_algebra: Array

    @property
    def order(self) -> Array:
        """For each coordinate of the user's velocity, its place in (ξ, ż)."""
        return np.argsort(np.argsort(~self.in_algebra, kind="stable")) + (self.group is _IDLE)


def orbit_of(space: Space, name: str, start: Any, body: bool) -> Orbit:
    """The orbit through the point `start`, which messages call by its `name`."""
    none = np.empty(0)
    if isinstance(space, ProductSpace):
        if not isinstance(start, tuple | list) or len(start) != len(space.factors):
            raise ValueError(
                f"{name} must be a tuple of {len(space.factors)} points; got {start!r:.60}"
            )
        parts = enumerate(zip(space.factors, start, strict=True))
        return _product([orbit_of(part, f"{name}[{k}]", own, body) for k, (part, own) in parts])
    if isinstance(space, VectorSpace):
        vector = _read(space, name, start)

        def point(g: Array, z: Array) -> Array:
            return z.reshape(z.shape[:-1] + vector.shape)

        return Orbit(_IDLE, _IDLE.identity, vector.ravel(), point, np.zeros(vector.size, bool))
    group = space.group if isinstance(space, GroupSpace) else space.source.group
    start, axes = as_matrices(start), np.ones(group.dim, bool)
    start = start[0] if hasattr(start, "shape") and start.ndim == 3 and len(start) == 1 else start
    is_vector = isinstance(space, GroupSpace) and np.shape(start) == (len(group.identity),)
    if isinstance(space, GroupSpace) and not is_vector:
        return Orbit(group, _read(space, name, start), none, lambda g, z: g, axes)
    if body:
        raise ValueError(f"frame must be 'spatial' where a group acts on {name}; got 'body'")
    if isinstance(space, CosetSpace):
        base = _read(space, name, start)
        return Orbit(group, group.identity, none, lambda g, z: space.source.act(g, base), axes)
    vector = as_numbers(name, start, complex if np.iscomplexobj(group.identity) else float)
    return Orbit(group, group.identity, none, lambda g, z: g @ vector, axes)


def _read(space: Space, name: str, start: Any) -> Array:
    """One point, which is projected onto the space if it was rounded."""
    try:
        found = np.asarray(space.read(name, [start], 1)[0])
    except ValueError as error:  # it was read as a stack of one
        message = str(error).replace(f"{name}[0]", name).replace(f"{name}[0, ", f"{name}[")
        if "one for each time" in message or "Quaternions" in message:
            message = f"{name} must be one point of {space.source!r}; got shape {np.shape(start)}"
        raise ValueError(message) from None
    given = np.asarray(start)
    is_on_space = given.shape == found.shape and largest(given - found) <= _OFF_SPACE
    return given + 0 * found if is_on_space else found


def _product(factors: list[Orbit]) -> Orbit:
    moved = [each for each in factors if each.group is not _IDLE] or factors[:1]
    product = DirectProduct([each.group for each in moved])
    rows = spans([len(each.vector) for each in factors])

    def point(g: Array, z: Array) -> tuple[Any, ...]:
        blocks = iter(product.blocks(g) if len(moved) > 1 else [g])
        return tuple(
            each.point(g if each.group is _IDLE else next(blocks), z[..., own])
            for each, own in zip(factors, rows, strict=True)
        )

    return Orbit(
        product if len(moved) > 1 else moved[0].group,
        block_diagonal([each.element for each in moved]),
        np.concatenate([each.vector for each in factors]),
        point,
        np.concatenate([each.in_algebra for each in factors]),
    )
