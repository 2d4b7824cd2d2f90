"""From what an earlier format stored to what states the same result today."""

from typing import Any

import numpy as np


def upgrade(version: int, arguments: dict[str, Any], solution: dict[str, Any]) -> None:
    """Change both in place."""
    if version == 1:
        solved = np.isfinite(solution["error_estimate"])
        solution |= {"status": "converged" if solved else "stalled", "message": "", "plan": None}
        solution |= {"multipliers": [], "free_frame": False}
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
