"""Points that are left out of a fit."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.problem import Problem, same_at_both_ends
from lieopt.problems.terms.base import variances
from lieopt.splines.spaces import GroupSpace, PoseSpace, ProductSpace, Space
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
    """Check the `stacked` points and σ, and leave out what is NaN or infinitely uncertain."""
    if not isinstance(nan_policy, str) or nan_policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be 'raise' or 'omit'; got {nan_policy!r:.60}")
    given, blank = _tolerances(space, sigma, count := len(times)), None
    if given.ndim == 2:
        free = given == np.inf
        if isinstance(space, PoseSpace) and isinstance(sigma, Mapping):  # a given part is kept
            holes = np.isnan(points[:, : space.n]).any(1)
            free[:, : -space.n] &= holes[:, :-1].any(1, keepdims=True)
            free[:, -space.n :] &= holes[:, -1:]
        if free.any():
            points, blank = deepcopy(points), free
            _fill(space, points, free)
    missing = np.any([np.isnan(part).reshape(count, -1).any(1) for part in _arrays(points)], 0)
    absent = missing & (nan_policy == "omit")
    if given.ndim:
        given[absent] = np.inf
    require("sigma", ~np.isnan(given), "finite or infinite, not NaN", given)
    sigma = same_at_both_ends(given) if periodic and not absent[[0, -1]].any() else given
    present = ~absent & np.isfinite(given if given.ndim < 2 else given.min(1))
    if not (present.any() or may_be_empty):
        raise ValueError(f"points must include one that is not left out; got none among {count}")
    # A neighbour stands in for each absent point, so that errors give the caller's indices.
    sources = _neighbours(present)
    kept, real = present.copy(), present.copy()
    kept[[0, -1]] = True
    if periodic and not present[[0, -1]].all():  # its ends are one point
        sources[[0, -1]] = sources[-1 if present[-1] else 0]
        real[[0, -1]] = present[[0, -1]].any()
    try:
        filled = space.checked("points", _taken(points, sources))
    except ValueError as error:
        if not (missing & present).any():
            raise
        remedy = "To leave out points that hold a NaN or are masked, pass nan_policy='omit'"
        raise ValueError(f"{error}. {remedy}") from None
    if present.all():
        return Data(times, filled, sigma, given, None, blank)
    sigma = (sigma if sigma.ndim else np.full(count, sigma))[sources]
    sigma[~real] = np.inf
    rows = np.where(present, np.cumsum(kept) - 1, -1)
    return Data(times[kept], _taken(filled, kept), sigma[kept], given, rows, blank)


def pose_parts(name: str, space: Space, given: Mapping[str, Any]) -> dict[str, Any]:
    """The rotation's and the position's entry in a dictionary, under their names in errors."""
    if not isinstance(space, PoseSpace) or set(given) != {"rotation", "position"}:
        raise ValueError(
            f"{name} can be a dictionary only on SE(n), with the keys 'rotation' and 'position'; "
            f"got {list(given)} on {space.source!r}"
        )
    return {f"{name}[{key!r}]": given[key] for key in ("rotation", "position")}


def _tolerances(space: Space, sigma: Any, count: int) -> Array:
    """σ as one number, one for each point, or a row for each. It may be infinite, or still NaN."""
    if not isinstance(sigma, Mapping):
        if not space.width and len(shape := as_array("sigma", sigma).shape) == 2:
            raise ValueError(
                f"sigma must be one number or {count} of them, since {space.source!r} has no fixed "
                f"coordinates; got shape {shape}"
            )
        return _tolerance("sigma", sigma, count, space.width)
    parts = [_tolerance(*each, count, 0) for each in pose_parts("sigma", space, sigma).items()]
    n = space.n
    return np.stack([np.resize(each, count) for each in parts], 1).repeat([space.width - n, n], 1)


def _tolerance(name: str, value: Any, count: int, width: int) -> Array:
    array, rows = as_array(name, value), [(1, width), (count, width)] * bool(width)
    if array.shape not in [(), (count,), *rows]:
        other = f", or have shape {rows[0]} or {rows[1]} for one in each coordinate" if rows else ""
        raise ValueError(
            f"{name} must be one number or {count} of them{other}; got shape {array.shape}"
        )
    array = array.astype(float) if array.dtype.kind == "f" else as_numbers(name, value)
    require(name, ~(array < 0), "at least 0", array)
    return array + np.zeros((count, width)) if array.ndim == 2 else array


def _fill(space: Space, points: Any, free: Array) -> None:
    """Put a neighbour's part in the place of each part of a point that is wholly `free`."""
    views: list[tuple[Array, Any, Any]] = []
    if isinstance(space, ProductSpace):
        columns = spans([factor.width for factor in space.factors])
        for factor, part, span in zip(space.factors, points, columns, strict=True):
            _fill(factor, part, free[:, span])
    elif isinstance(space, PoseSpace):
        n = space.n
        views = [(points[:, :n, :n], free[:, :-n].all(1), np.eye(n))]
        views += [(points[:, axis, n], free[:, axis - n], 0.0) for axis in range(n)]
        views += [(points[:, n:, :n], free[:, :-n].all(1), 0.0)]
        views += [(points[:, n:, n], free[:, -n:].all(1), 1.0)]
    elif isinstance(space, GroupSpace):
        views = [(points, free.all(1), space.group.identity)]
    else:
        views = [(*pair, 0.0) for pair in zip(points.reshape(free.shape).T, free.T, strict=True)]
    for part, holes, origin in views:
        given = ~holes & ~np.isnan(part).any(tuple(range(1, part.ndim)))
        part[holes] = part[_neighbours(given)[holes]] if given.any() else origin


def _neighbours(present: Array) -> Array:
    """For each point, the index of the last present point up to it, or else of the first one."""
    return np.maximum.accumulate(np.where(present, np.arange(len(present)), present.argmax()))


def _arrays(points: Any) -> list[Array]:
    """The points' array; on a product, those of all its factors."""
    return [a for part in points for a in _arrays(part)] if isinstance(points, tuple) else [points]


def _taken(points: Any, rows: Array) -> Any:
    return (
        tuple(_taken(part, rows) for part in points) if isinstance(points, tuple) else points[rows]
    )
