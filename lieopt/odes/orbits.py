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
from lieopt.support.arrays import Array, block_diagonal, largest
from lieopt.support.checks import as_numbers

_OFF_SPACE = 1e-10  # a start this near its space is not projected, so that a run can be resumed


class Orbit(NamedTuple):
    """A start as an element g and a vector z, and the map from stacks of both to a user's points.

    Attributes:
        group: `None` for plain vectors.
        order: For each coordinate of the user's velocity, its place in (ξ, ż).
    """

    group: LieGroup | None
    element: Array
    vector: Array
    point: Callable[[Array, Array], Any]
    order: Array


def orbit_of(space: Space, start: Any, body: bool) -> Orbit:
    """The orbit through `start`. Plain vectors get a dummy group, along which nothing moves."""
    orbit = _orbit(space, "y0", start, body)
    if orbit.group is not None:
        return orbit
    idle = Translations(1)
    return orbit._replace(group=idle, element=idle.identity, order=orbit.order + 1)


def _orbit(space: Space, name: str, start: Any, body: bool) -> Orbit:
    none = np.empty(0)
    if isinstance(space, ProductSpace):
        if not isinstance(start, tuple | list) or len(start) != len(space.factors):
            raise ValueError(
                f"{name} must be a tuple of {len(space.factors)} points; got {start!r:.60}"
            )
        parts = enumerate(zip(space.factors, start, strict=True))
        return _product([_orbit(factor, f"{name}[{k}]", own, body) for k, (factor, own) in parts])
    if isinstance(space, VectorSpace):
        vector = _read(space, name, start)
        return Orbit(
            None,
            none,
            vector.ravel(),
            lambda g, z: z.reshape(z.shape[:-1] + vector.shape),
            np.arange(vector.size),
        )
    group = space.group if isinstance(space, GroupSpace) else space.source.group
    start, axes = as_matrices(start), np.arange(group.dim)
    start = start[0] if hasattr(start, "shape") and start.ndim == 3 and len(start) == 1 else start
    is_vector = isinstance(space, GroupSpace) and np.shape(start) == (len(group.identity),)
    if isinstance(space, GroupSpace) and not is_vector:
        return Orbit(group, _read(space, name, start), none, lambda g, z: g, axes)
    if body:
        raise ValueError(f"frame must be 'spatial' where a group acts on {name}; got 'body'")
    if isinstance(space, CosetSpace):
        point = _read(space, name, start)
        return Orbit(group, group.identity, none, lambda g, z: space.source.act(g, point), axes)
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
    return (
        given + 0 * found
        if given.shape == found.shape and largest(given - found) <= _OFF_SPACE
        else found
    )


def _product(factors: list[Orbit]) -> Orbit:
    moved = [each for each in factors if each.group is not None]
    groups = [each.group for each in moved if each.group is not None]
    group = None if not groups else groups[0] if len(groups) == 1 else DirectProduct(groups)
    dims = np.array([0 if each.group is None else each.group.dim for each in factors])
    sizes = np.array([len(each.vector) for each in factors])
    order = [
        each.order + np.where(each.order < dim, before, dims.sum() - dim + after)
        for each, dim, before, after in zip(
            factors, dims, dims.cumsum() - dims, sizes.cumsum() - sizes, strict=True
        )
    ]

    def point(g: Array, z: Array) -> tuple[Any, ...]:
        blocks = iter(
            group.blocks(g) if isinstance(group, DirectProduct) and len(groups) > 1 else [g]
        )
        pairs = zip(factors, sizes.cumsum().tolist(), strict=True)
        return tuple(
            each.point(
                g if each.group is None else next(blocks), z[..., stop - len(each.vector) : stop]
            )
            for each, stop in pairs
        )

    element = block_diagonal([each.element for each in moved]) if moved else np.empty(0)
    return Orbit(
        group,
        element,
        np.concatenate([each.vector for each in factors]),
        point,
        np.concatenate(order),
    )
