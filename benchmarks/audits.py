"""How far a result breaks its limits, from its velocity, its points or its amplitudes alone."""

from typing import Any

import numpy as np
from common import Array
from scipy.integrate import simpson

import lieopt

_SAMPLES = 40_001


def _quantity(result: Any, limit: lieopt.Limit, t: Array, stated: dict[str, Any]) -> Array:
    if callable(limit.of):
        return np.asarray(limit.of(t, result(t)))[:, None]
    if limit.of == "power":
        return np.array([[simpson((result.amplitudes(t) ** 2).sum(1), x=t)]])
    if limit.of in ("amplitude", "slew"):
        return np.asarray(result.amplitudes(t, int(limit.of == "slew")))
    jet = [result.velocity(t, derivative, "body") for derivative in range(3)]
    if limit.of == "torque":
        inertia = stated["metric"]
        return np.asarray(jet[1] @ inertia + np.cross(jet[0], jet[0] @ inertia))
    return np.asarray(jet[["velocity", "acceleration", "jerk"].index(limit.of)])


def worst_excess(result: Any, stated: dict[str, Any]) -> float:
    """As a share of the limit; at most 0 where all hold."""
    worst = -np.inf
    for limit in stated.get("limits", ()):
        t = np.linspace(
            result.times[0] * isinstance(result, lieopt.Curve), result.times[-1], _SAMPLES
        )
        values = _quantity(result, limit, t, stated)
        if not callable(limit.of):
            values = abs(values) if limit.high.ndim else np.linalg.norm(values, axis=1)
        worst = max(worst, (values / limit.high).max() - 1)
    return float(worst)
