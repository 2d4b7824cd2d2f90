"""Saving results, as the arguments that state the problem and the numbers that solve it."""

import json
import zipfile
import zlib
from typing import Any

import numpy as np

from lieopt.files.fingerprints import fingerprint, require_fingerprint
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
    try:
        _upgrade_trees(version := int(arrays["lieopt_format"]), description, arrays)
        arguments = {
            key: own[key] if key in own else decode(tree, arrays, own)
            for key, tree in trees.items()
        }
        record = decode(description["solution"], arrays, {})
        _upgrade(version, arguments, record)
        result = public_class(description["kind"]).from_arguments(arguments, Recorded(record))
        if "fingerprint" in description:
            require_fingerprint(result, decode(description["fingerprint"], arrays, {}))
    except _MALFORMED as error:
        cause = (
            f"is damaged, or does not fit the given {' and '.join(own)}" if own else "is damaged"
        )
        raise ValueError(f"{name} {cause}: {error}") from error
    return result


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


def _upgrade_trees(version: int, description: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Convert, in place, the stored trees that would be refused when their objects are built."""
    if version > 2:
        return
    match description["solution"]:
        case {"mapping": {"plan": {"keywords": dict(plan)}}}:
            plan.pop("backend", None)
    # In formats 1 and 2, a sensor's σ that fits both its times and its coordinates is per time.
    trees = description["arguments"]
    for sensor in [trees.get("rates"), *trees.get("measurements", [])]:
        match sensor:
            case {"keywords": {"times": {"array": times}, "sigma": {"array": sigma}}}:
                if arrays[sigma].shape == arrays[times].shape:
                    arrays[sigma] = arrays[sigma][:, None]


def _upgrade(version: int, arguments: dict[str, Any], solution: dict[str, Any]) -> None:
    """Convert the decoded `arguments` and `solution` to the current format, in place."""
    if "points" in arguments:
        arguments.setdefault("stops", [])
    if version == 1:
        solved = np.isfinite(solution["error_estimate"])
        solution |= {"status": "converged" if solved else "stalled", "message": "", "plan": None}
        solution |= {"multipliers": []}
        arguments["limits"] = []
        if "points" in arguments:
            arguments |= {"terms": [], "measurements": []}
            _upgrade_curve(arguments)


def _upgrade_curve(arguments: dict[str, Any]) -> None:
    """Convert a curve of format 1, where numbers count as doubles and a NaN omits a whole pose."""
    for name in "points", "metric":
        arguments[name] = _in_double(arguments[name])
    if isinstance(sigma := arguments["sigma"], dict):
        absent = np.isnan(arguments["points"]).any((1, 2))
        if absent.any() and any(np.isinf(part).any() for part in sigma.values()):
            arguments["sigma"] = {key: np.where(absent, np.inf, sigma[key]) for key in sigma}


def _in_double(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_in_double, value))
    return value.astype(np.result_type(value, float)) if isinstance(value, np.ndarray) else value
