"""Points that are left out of a fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.problem import Problem, same_at_both_ends
from lieopt.problems.terms.base import variances
from lieopt.splines.spaces import (
    GroupSpace,
    PoseSpace,
    ProductSpace,
    Space,
    VectorSpace,
    as_matrices,
)
from lieopt.support.arrays import Array, spans
from lieopt.support.checks import as_array, as_numbers, require


def counted(problem: Problem) -> Array:
    """For each target, whether it is more than a placeholder, whose σ is infinite."""
    return np.asarray(np.isfinite(variances(problem.sigma, len(problem.times))).any(1))


class Data(NamedTuple):
    """The points that are present, with a placeholder for an end of the range that is not."""

    times: Array
    points: Any
    sigma: Array
    given: Array
    """The σ of all the points, including those that are left out."""
    rows: Array | None
    """Each given point's index among those kept, or −1; `None` if no point is left out."""
    blank: Array | None
    """For each point, the coordinates of its miss that mean nothing; `None` if there are none."""


def read_present(
    space: Space,
    points: Any,
    sigma: Any,
    times: Array,
    nan_policy: str,
    periodic: bool,
    may_be_empty: bool = False,
) -> Data:
    """Check the points and σ, and leave out what is masked, NaN, or infinitely uncertain."""
    if not isinstance(nan_policy, str) or nan_policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be 'raise' or 'omit'; got {nan_policy!r:.60}")
    count, blank = len(times), None
    if isinstance(space, PoseSpace) and isinstance(sigma, Mapping):
        points, blank = _without_holes(space, points, sigma, count)
    elif not isinstance(sigma, Mapping) and (sigma := as_array("sigma", sigma)).ndim == 2:
        sigma = _per_coordinate(space, sigma, count)
        points = _with_stand_ins(space, points, sigma == np.inf, count)
        blank = sigma == np.inf if np.isinf(sigma).any() else None
    absent = _missing(space, points, count) if nan_policy == "omit" else np.zeros(count, bool)
    given = _tolerances(space, sigma, absent)
    sigma = same_at_both_ends(given) if periodic and not absent[[0, -1]].any() else given
    present = ~absent & np.isfinite(given if given.ndim < 2 else given.min(1))
    if present.all():
        try:
            return Data(times, space.read("points", points, count), sigma, given, None, blank)
        except ValueError as error:
            if not _missing(space, points, count).any():
                raise
            raise ValueError(f"{error}. To leave such points out, pass nan_policy='omit'") from None
    if not (present.any() or may_be_empty):
        raise ValueError(f"points must include one that is not left out; got none among {count}")
    # A neighbour stands in for each absent point, so that errors give the caller's indices.
    sources = _neighbours(present)
    kept, real = present.copy(), present.copy()
    kept[[0, -1]] = True
    if periodic and not present[[0, -1]].all():  # its ends are one point
        sources[[0, -1]] = sources[-1 if present[-1] else 0]
        real[[0, -1]] = present[[0, -1]].any()
    filled = space.read("points", _taken(space, points, sources, count), count)
    sigma = (sigma if sigma.ndim else np.full(count, sigma))[sources]
    sigma[~real] = np.inf
    rows = np.where(present, np.cumsum(kept) - 1, -1)
    return Data(times[kept], _taken(space, filled, kept, count), sigma[kept], given, rows, blank)


def _without_holes(
    space: PoseSpace, points: Any, sigma: Mapping[str, Any], count: int
) -> tuple[Any, Array | None]:
    """Poses in which a neighbour's part stands in for each missing one whose σ is infinite."""
    array, identity = _as_masked(points, count), space.group.identity
    n, d = len(identity) - 1, space.group.dim
    if array is None or array.shape[1:] not in (identity.shape, identity[:n].shape):
        return points, None
    poses, blank = array.astype(float).filled(np.nan), np.zeros((count, d), bool)
    parts = {"rotation": (slice(n), slice(d - n)), "position": (slice(n, None), slice(d - n, d))}
    for name, (columns, coordinates) in parts.items():
        tolerance, part = np.asarray(sigma.get(name)), poses[:, :, columns]
        if tolerance.dtype.kind == "f" and tolerance.shape in ((), (count,)):
            missing = np.isnan(part[:, :n]).any((1, 2))
            holes = blank[:, coordinates].T[:] = missing & (tolerance == np.inf)
            stand_ins = part[_neighbours(~missing)]
            stand_ins[np.isnan(stand_ins).any((1, 2))] = identity[: part.shape[1], columns]
            part[holes] = stand_ins[holes]
    return (poses, blank) if blank.any() else (points, None)


def _per_coordinate(space: Space, sigma: Array, count: int) -> Array:
    """A σ for each coordinate, checked and broadcast to a row for each point."""
    if not (width := _width(space)):
        raise ValueError(
            f"sigma must be one number or {count} of them, since {space.source!r} has no fixed "
            f"coordinates; got shape {sigma.shape}"
        )
    if sigma.shape not in ((1, width), (count, width)):
        raise ValueError(
            f"sigma must be one number or {count} of them, or have shape {(1, width)} or "
            f"{(count, width)}; got shape {sigma.shape}"
        )
    if sigma.dtype.kind != "f":
        sigma = as_numbers("sigma", sigma)
    require("sigma", ~(sigma < 0), "at least 0", sigma)
    return np.broadcast_to(sigma, (count, width))


def _width(space: Space) -> int:
    """The number of coordinates of a miss; 0 if their axes turn with the curve."""
    if isinstance(space, ProductSpace):
        widths = list(map(_width, space.factors))
        return sum(widths) * all(widths)
    return (
        space.group.dim
        if isinstance(space, GroupSpace)
        else space.source.n
        if isinstance(space, VectorSpace)
        else 0
    )


def _with_stand_ins(space: Space, points: Any, free: Array, count: int) -> Any:
    """The points, in which a neighbour's part stands in for each that is wholly `free`."""
    if isinstance(space, ProductSpace) and _is_tuple_for(space, points):
        parts = zip(space.factors, points, spans(list(map(_width, space.factors))), strict=True)
        return tuple(_with_stand_ins(f, part, free[:, span], count) for f, part, span in parts)
    if not free.any() or (array := _as_masked(points, count)) is None:
        return points
    filled = (array * 1.0).filled(np.nan)
    views: list[tuple[Array, Any, Any]] = []
    if isinstance(space, PoseSpace):
        n = len(space.group.identity) - 1
        if filled.shape[1:] in ((n, n + 1), (n + 1, n + 1)):
            views = [(filled[:, :n, :n], free[:, :-n].all(1), np.eye(n))]
            views += [(filled[:, axis, n], free[:, axis - n], 0.0) for axis in range(n)]
            filled[free.all(1), n:] = space.group.identity[n : filled.shape[1]]
    elif isinstance(space, GroupSpace):
        if filled.shape[1:] == space.group.identity.shape:
            views = [(filled, free.all(1), space.group.identity)]
    elif filled.size == free.size:
        views = [(*pair, 0.0) for pair in zip(filled.reshape(free.shape).T, free.T, strict=True)]
    for part, holes, origin in views:
        given = ~holes & ~np.isnan(part).reshape(count, -1).any(1)
        part[holes] = part[_neighbours(given)[holes]] if given.any() else origin
    return filled


def _neighbours(present: Array) -> Array:
    """For each point, the index of the last present point up to it, or else of the first one."""
    return np.maximum.accumulate(np.where(present, np.arange(len(present)), present.argmax()))


def _missing(space: Space, points: Any, count: int) -> Array:
    """Which points hold a NaN or are masked. Malformed ones are left for `Space.read` to name."""
    absent = np.zeros(count, bool)
    for part in _parts(space, points):
        if (array := _as_masked(part, count)) is not None:
            absent |= (array.mask | np.isnan(array.data)).reshape(count, -1).any(1)
    return absent


def _tolerances(space: Space, sigma: Any, absent: Array) -> Array:
    """The checked σ: one number, one for each point, or a row for each. It may be infinite."""
    if np.ndim(sigma) == 2:
        return np.stack([_tolerance("sigma", column, absent) for column in sigma.T], axis=1)
    if not isinstance(sigma, Mapping):
        if np.shape(sigma) == (width := _width(space),) and width not in (0, 1, len(absent)):
            raise ValueError(
                f"sigma must be one number or {len(absent)} of them, or have shape {(1, width)} "
                f"for one in each coordinate; got shape {(width,)}"
            )
        return _tolerance("sigma", sigma, absent)
    if not isinstance(space, PoseSpace) or set(sigma) != {"rotation", "position"}:
        raise ValueError(
            "sigma can be a dictionary only on SE(n), with the keys 'rotation' and 'position'; "
            f"got {list(sigma)} on {space.source!r}"
        )
    n = len(space.group.identity) - 1
    turn, shift = (_tolerance(f"sigma[{k!r}]", sigma[k], absent) for k in ("rotation", "position"))
    columns = [turn] * (space.group.dim - n) + [shift] * n
    return np.stack([np.broadcast_to(column, len(absent)) for column in columns], axis=1)


def _taken(space: Space, points: Any, rows: Array, count: int) -> Any:
    """The given rows of `count` points; or all, if they are malformed."""
    if isinstance(space, ProductSpace) and _is_tuple_for(space, points):
        pairs = zip(space.factors, points, strict=True)
        return tuple(_taken(factor, part, rows, count) for factor, part in pairs)
    array = _as_masked(points, count)
    if array is None:
        return points
    return array[rows] if np.ma.is_masked(array[rows]) else array.data[rows]


def _tolerance(name: str, value: Any, absent: Array) -> Array:
    array = as_array(name, value)
    if array.shape not in ((), absent.shape):
        raise ValueError(
            f"sigma must be one number or {len(absent)} of them; got shape {array.shape}"
        )
    if array.dtype.kind != "f":
        return as_numbers(name, value)
    if array.ndim:
        array = np.where(absent, np.inf, array)
    require(name, ~np.isnan(array), "finite or infinite, not NaN", array)
    require(name, array >= 0, "at least 0", array)
    return array.astype(float)


def _is_tuple_for(space: ProductSpace, points: Any) -> bool:
    return isinstance(points, tuple | list) and len(points) == len(space.factors)


def _parts(space: Space, points: Any) -> list[Any]:
    if not (isinstance(space, ProductSpace) and _is_tuple_for(space, points)):
        return [points]
    return [part for pair in zip(space.factors, points, strict=True) for part in _parts(*pair)]


def _as_masked(points: Any, count: int) -> Any:
    try:
        array = np.ma.asarray(as_matrices(points))  # type: ignore[no-untyped-call]
    except ValueError:
        return None
    return array if array.shape[:1] == (count,) and array.dtype.kind in "iufc" else None
