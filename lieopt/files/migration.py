"""From what an earlier format stored to what states the same result today."""

from typing import Any

import numpy as np

from lieopt.support.arrays import Array


def upgrade_trees(version: int, description: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Change in place what would be refused when its object is built."""
    if version > 2:
        return
    match description["solution"]:
        case {"mapping": {"plan": {"keywords": dict(plan)}}}:
            plan.pop("backend", None)
    # A sensor's σ whose shape fitted both its times and its coordinates was for each time.
    trees = description["arguments"]
    for sensor in [trees.get("rates"), *trees.get("measurements", [])]:
        match sensor:
            case {"keywords": {"times": {"array": times}, "sigma": {"array": sigma}}}:
                if arrays[sigma].shape == arrays[times].shape:
                    arrays[sigma] = arrays[sigma][:, None]


def upgrade(version: int, arguments: dict[str, Any], solution: dict[str, Any]) -> None:
    """Change both in place."""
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
    """Format 1 judged all numbers as doubles, and left out the whole of a pose with a NaN."""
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
