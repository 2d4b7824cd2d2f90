"""Saving results, as the arguments that state the problem and the numbers that solve it."""

import json
import zipfile
import zlib
from typing import Any

import numpy as np

from lieopt.files.fingerprints import fingerprint, require_fingerprint
from lieopt.files.migration import upgrade, upgrade_trees
from lieopt.files.paths import PathLike, as_path, replacing
from lieopt.files.trees import decode, encode, missing, public_class, public_name
from lieopt.solvers.recorded import Recorded, record_of
from lieopt.support.arrays import Array
from lieopt.support.checks import require_memory

FORMAT = 3
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError)


def save(path: PathLike, result: Any) -> None:
    """Write a curve or a pulse to an `.npz` file, which every later release can `load`.

    The file is written under exactly this name, and replaces an earlier one only once it is
    whole. Your own classes and functions are not stored, but a few of their values are.
    """
    if (kind := public_name(type(result))) is None or not hasattr(result, "to_arguments"):
        raise TypeError(f"result must be a curve or a pulse; got {result!r:.60}")
    arrays: dict[str, Array] = {}
    solution, arguments = result.to_arguments()
    description = {
        "kind": kind,
        "arguments": {name: encode(name, value, arrays) for name, value in arguments.items()},
        "solution": encode("solution", record_of(solution), arrays),
    }
    if missing(description):
        description["fingerprint"] = encode("fingerprint", fingerprint(result), arrays)
    arrays |= {"lieopt_format": np.array(FORMAT), "description": np.array(json.dumps(description))}
    with replacing(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def load(path: PathLike, **own: Any) -> Any:
    """Read what `save` wrote. It runs no code from the file, and solves nothing.

    Args:
        path: The file.
        **own: Your own classes' objects and your functions that the result was made with, under
            the names of their arguments, such as `lagrangian=` or `penalty=`.

    Raises:
        ValueError: If the file is damaged, foreign or from a later release, if it needs more
            of `own`, or if those give other values than when it was saved.
    """
    name, arrays = f"{as_path('path', path)}", _read(path)
    try:
        description = json.loads(arrays["description"].item())
        trees = dict(description["arguments"])
        needed = {key: missing(tree) - own.keys() for key, tree in trees.items() if key not in own}
    except _MALFORMED as error:
        raise ValueError(f"{name} is damaged: its description cannot be read") from error
    for key in sorted(own.keys() - missing(trees) - {key for key in trees if missing(trees[key])}):
        raise TypeError(f"{key} is not missing from {name}, so load does not take it")
    if lacking := sorted(key for key in needed if needed[key]):
        raise ValueError(
            f"{name} was made with a class or a function of your own in {' and '.join(lacking)}, "
            f"which files do not store. Call load(path, {'=..., '.join(lacking)}=...)"
        )
    for key in own.keys() & {"limits", "measurements", "terms"}:
        _require_same_order(key, trees[key], own[key])
    try:
        upgrade_trees(version := int(arrays["lieopt_format"]), description, arrays)
        arguments = {
            key: own[key] if key in own else decode(tree, arrays, own)
            for key, tree in trees.items()
        }
        record = decode(description["solution"], arrays, {})
        upgrade(version, arguments, record)
        result = public_class(description["kind"]).from_arguments(arguments, Recorded(record))
        if "fingerprint" in description:
            require_fingerprint(result, decode(description["fingerprint"], arrays, {}))
    except _MALFORMED as error:
        cause = (
            f"is damaged, or does not fit the given {' and '.join(own)}" if own else "is damaged"
        )
        raise ValueError(f"{name} {cause}: {error}") from error
    return result


def _require_same_order(key: str, stored: Any, given: Any) -> None:
    """Refuse a reordered list, since multipliers and biases belong to its entries by position.

    Formats 1 and 2 have no fingerprint, and show only which of the entries held a function.
    """
    if isinstance(stored, dict):
        stored = stored.get("tuple")
    if isinstance(stored, list) and isinstance(given, list | tuple):
        was = [bool(missing(tree)) for tree in stored]
        if was != [bool(missing(encode(key, entry, {}))) for entry in given]:
            raise ValueError(
                f"{key} must be the {len(was)} that the result was made with, in their order; "
                f"got {given!r:.60}"
            )


def _read(path: PathLike) -> dict[str, Array]:
    """The arrays of a saved result, whose checksums and format version are checked."""
    with as_path("path", path).open("rb") as file:
        if file.read(2) not in (b"PK", b"P", b""):
            raise ValueError(f"{path} is not a saved lieopt result: it is no .npz file")
        file.seek(0)
        try:
            archive = np.load(file, allow_pickle=False)
            require_memory("its arrays", sum(entry.file_size for entry in archive.zip.infolist()))
            if entry := archive.zip.testzip():
                raise ValueError(f"{entry} fails its checksum")
            arrays = dict(archive)
            version = int(arrays.get("lieopt_format", 0))
        except (*_DAMAGE, *_MALFORMED, MemoryError, OSError) as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if "lieopt_format" not in arrays:
        raise ValueError(f"{path} is not a saved lieopt result: it has no lieopt_format")
    if not 1 <= version <= FORMAT:
        raise ValueError(
            f"{path} has format version {version}, and this lieopt reads only up to {FORMAT}. "
            "A newer release may read it"
        )
    return arrays
