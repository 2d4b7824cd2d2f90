"""Plain GRAPE (Khaneja and others, 2005), with exact gradients and L-BFGS-B, in NumPy."""

from typing import Any

import numpy as np
from common import Array
from scipy.optimize import minimize


def grape(case: dict[str, Any], slots: int, strength: float) -> tuple[Array, float]:
    """The amplitudes in each slot, and their infidelity. It stops as soon as the goal is met."""
    drift, controls, h = case["drift"], np.array(case["controls"]), case["times"][0] / slots
    if "gates" in case:
        first = np.eye(len(drift))[:, case["subspace"]]
        last = first @ case["gates"][0] / first.shape[1]
    else:
        first, last = case["initial"][:, None], case["targets"][0][:, None]

    def infidelity(flat: Array) -> tuple[float, Array]:
        levels, axes = np.linalg.eigh(
            h * (drift + np.tensordot(flat.reshape(slots, -1), controls, 1))
        )
        steps = axes * np.exp(-1j * levels)[:, None] @ axes.conj().mT
        states, costates = [first], [last]
        for step, back in zip(steps, steps[::-1].conj().mT, strict=True):
            states.append(step @ states[-1])
            costates.append(back @ costates[-1])
        overlap = np.vdot(last, states[-1])
        x, y = axes.conj().mT @ states[:-1], axes.conj().mT @ costates[-2::-1]
        means, gaps = (levels[..., None] + levels[:, None]) / 2, levels[..., None] - levels[:, None]
        inner = np.exp(-1j * means) * np.sinc(gaps / (2 * np.pi)) * (y.conj() @ x.mT)
        slopes = np.tensordot(axes.conj() @ inner @ axes.mT, controls, ((1, 2), (1, 2)))
        return 1 - abs(overlap) ** 2, -2 * h * (overlap.conj() * slopes).imag.ravel()

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= case["infidelity"]:
            raise StopIteration

    guess = np.random.default_rng(0).normal(0, strength / case["times"][0], slots * len(controls))
    options = {"maxcor": 30, "ftol": 0, "gtol": 0, "maxiter": 1000}
    found = minimize(infidelity, guess, jac=True, method="L-BFGS-B", callback=stop, options=options)
    return found.x.reshape(slots, -1), found.fun
