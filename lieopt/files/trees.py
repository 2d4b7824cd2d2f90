"""Arguments as JSON with arrays beside it. Only public classes are named, and no code is stored."""

import dataclasses
import importlib
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lieopt.groups.matrix import MatrixGroup
from lieopt.problems.lagrangians import Quadratic, metric_of
from lieopt.retractions.rational import Rational
from lieopt.splines.spaces import Product
from lieopt.support.arrays import Array

_PACKAGE = re.compile(r"lieopt(_[a-z]+)?")  # lieopt and its plug-ins
_SIMPLE = re.compile(r"\w+\((\d*)\)")  # a repr that is the constructor's call


class UnstorableError(Exception):
    """A value is the user's own class or function."""


def public_name(kind: type) -> str | None:
    """`package.Name`, if lieopt or a plug-in exports that very class."""
    package = kind.__module__.partition(".")[0]
    try:
        return name if public_class(name := f"{package}.{kind.__name__}") is kind else None
    except ValueError:
        return None


def public_class(name: str) -> Any:
    package, _, short = name.partition(".")
    if _PACKAGE.fullmatch(package):
        module = importlib.import_module(package)
        if short in getattr(module, "__all__", ()) and isinstance(getattr(module, short), type):
            return getattr(module, short)
    raise ValueError(f"{name!r:.60} is no public class of lieopt or a plug-in")


def encode(name: str, value: Any, arrays: dict[str, Array]) -> Any:
    """The tree of a named value. Its arrays are added to `arrays`."""
    try:
        tree = _encoded(value, arrays)
    except UnstorableError:
        return {"missing": name}
    lacking = [key for entry in tree for key in missing(entry)] if isinstance(tree, list) else []
    # One keyword could not stand for the functions of several entries.
    return {"missing": name} if len(set(lacking)) < len(lacking) else tree


def _encoded(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "OU":
            return _encoded(value.tolist(), arrays)
        arrays[key := f"array_{len(arrays)}"] = np.asarray(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": key}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, numbers.Number) or getattr(value, "is_number", False):  # also SymPy's
        number = complex(value)
        return _encoded(np.complex128(number) if number.imag else number.real, arrays)
    if isinstance(value, list | tuple):
        entries = [_encoded(entry, arrays) for entry in value]
        return entries if isinstance(value, list) else {"tuple": entries}
    if isinstance(value, Mapping):
        return {"mapping": {key: _encoded(entry, arrays) for key, entry in value.items()}}
    if (name := public_name(type(value))) is None:
        raise UnstorableError
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.init)
        return {
            "class": name,
            "keywords": {key: encode(key, getattr(value, key), arrays) for key in fields},
        }
    return {"class": name, "arguments": _encoded(_constructor_arguments(value), arrays)}


def _constructor_arguments(value: Any) -> list[Any]:
    if type(value) is MatrixGroup:
        return [value.basis]
    if type(value) is Product:
        return list(value.factors)
    if type(value) is Quadratic:
        return [value.order, metric_of(value)]
    if (call := _SIMPLE.fullmatch(repr(value))) is None or type(value) is Rational:
        raise UnstorableError
    return [int(call[1])] if call[1] else []


def missing(tree: Any) -> set[str]:
    """The names of the values that a tree could not store."""
    if isinstance(tree, dict) and isinstance(tree.get("missing"), str):
        return {tree["missing"]}
    branches = tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    return {name for branch in branches for name in missing(branch)}


def decode(tree: Any, arrays: Mapping[str, Array], given: Mapping[str, Any]) -> Any:
    """The value of a tree, with `given` in place of what is missing."""

    def value(branch: Any) -> Any:
        return decode(branch, arrays, given)

    match tree:
        case list():
            return [value(entry) for entry in tree]
        case {"missing": name}:
            return given[name]
        case {"array": key}:
            return arrays[key]
        case {"scalar": key}:
            return arrays[key][()]
        case {"tuple": entries}:
            return tuple(value(entries))
        case {"mapping": entries}:
            return {key: value(entry) for key, entry in entries.items()}
        case {"class": name}:
            keywords = value({"mapping": tree.get("keywords", {})})
            return public_class(name)(*value(tree.get("arguments", [])), **keywords)
    return tree
