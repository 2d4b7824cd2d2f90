"""Converting what an earlier format stored into the current format, for the same result."""

from typing import Any

import numpy as np

from lieopt.support.arrays import Array


def upgrade_trees(version: int, description: dict[str, Any], arrays: dict[str, Array]) -> None:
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


def upgrade(version: int, arguments: dict[str, Any], solution: dict[str, Any]) -> None:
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
