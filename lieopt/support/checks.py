"""Input checks. Each message names the argument, the requirement and what arrived."""

import copy
import importlib
import numbers
from typing import Any, TypeVar

import numpy as np

from lieopt.support.arrays import Array, frozen

Kind = TypeVar("Kind")

MEMORY_LIMIT = 16 * 2**30
ROUNDED = 0.02  # how far from its space a point may be, and still be projected into it
_ROUNDINGS = 4  # the rounding error of a computed matrix's singular values, in eps per row


def as_numbers(name: str, value: object, dtype: type = float) -> Array:
    """A finite, contiguous copy of `value`, of dtype `float` or `complex`."""
    array = as_array(name, value)
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Number) for x in array.flat):
        array = array.astype(complex)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers; got {value!r:.60}")
    require(name, np.isfinite(array), "finite", array)
    if dtype is float and array.dtype.kind == "c":
        require(name, array.imag == 0, "real", array)
        array = array.real
    return np.array(array, dtype, order="C")


def as_shaped(name: str, value: object, shape: tuple[int, ...], dtype: type = float) -> Array:
    """`as_numbers`, read-only and checked to have the given `shape`."""
    array = as_numbers(name, value, dtype)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}")
    return frozen(array)


def as_array(name: str, value: object) -> Array:
    """`value` as an array, if it is neither ragged nor masked."""
    if hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray):
        require(name, ~np.broadcast_to(value.mask, value.shape), "present, not masked", value.data)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must have entries of one shape; got a ragged list") from error


def least_singular(given: object, rows: int) -> float:
    """The relative singular value that the precision of the `given` matrices cannot tell from 0."""
    dtype = np.asarray(given).dtype
    return _ROUNDINGS * rows * float(np.finfo(dtype if dtype.kind in "fc" else float).eps)


def require(name: str, holds: Array, requirement: str, got: Array, measure: str = "") -> None:
    """Raise a `ValueError` about the first entry for which `holds` is false."""
    if np.count_nonzero(holds) < holds.size:
        index = tuple(np.argwhere(~np.asarray(holds))[0].tolist())
        where = f"{name}{list(index)}" if index else name
        raise ValueError(f"{where} must be {requirement}; got {measure}{got[index]}")


def as_count(name: str, value: object, least: int = 1) -> int:
    """`value` as an `int`, checked to be an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer; got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    return int(value)


def as_frame(frame: str) -> str:
    """`frame`, checked to be `"spatial"` or `"body"`."""
    if not isinstance(frame, str) or frame not in ("spatial", "body"):
        raise ValueError(f"frame must be 'spatial' or 'body'; got {frame!r}")
    return frame


def require_kind(name: str, value: object, kind: type, example: str) -> None:
    """Raise a `TypeError` unless `value` is an instance of `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__} such as {example}; got {value!r:.60}")


def set_fields(instance: object, **values: object) -> None:
    """Store the checked forms of a frozen dataclass's fields, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def changed(instance: Kind, **values: object) -> Kind:
    """A copy with other attributes, of an object whose class may be a user's and may be frozen."""
    set_fields(other := copy.copy(instance), **values)
    return other


def require_memory(what: str, size: float) -> None:
    """Refuse a request for more than `MEMORY_LIMIT` bytes before any of it is allocated."""
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {size / 2**30:,.0f} GiB of memory; "
            f"the limit is {MEMORY_LIMIT / 2**30:.0f} GiB"
        )


def optional(module: str, extra: str) -> Any:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}: install lieopt with its '{extra}' extra, "
            f"lieopt[{extra}]"
        ) from error
