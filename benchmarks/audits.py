"""How far a result breaks its limits or its goal, from its velocity, points or amplitudes alone."""

from typing import Any

import numpy as np
from common import Array
from scipy import signal, sparse
from scipy.integrate import simpson, solve_ivp

import lieopt

_SAMPLES = 40_001
_SIMULATION = 1e-6  # the error of a state that is simulated from so many samples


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
    """As a share of the limit, or in the units of a clearance; at most 0 where all hold."""
    worst = -np.inf
    for limit in stated.get("limits", ()):
        t = np.linspace(
            result.times[0] * isinstance(result, lieopt.Curve), result.times[-1], _SAMPLES
        )
        values = _quantity(result, limit, t, stated)
        if not callable(limit.of):
            values = abs(values) if limit.high.ndim else np.linalg.norm(values, axis=1)
        excesses = limit.low - values if limit.high is None else values / limit.high - 1
        worst = max(worst, excesses.max())
    return float(worst)


def _delivered(pulse: Any, drive: Any) -> tuple[Array, Array]:
    """Times, and the coefficients that `lsim` finds at them."""
    t = np.linspace(0, pulse.times[-1], _SAMPLES)
    y, responses = pulse.amplitudes(t), drive.response
    if responses is not None:
        pairs = zip(
            responses if isinstance(responses, list) else [responses] * drive.inputs,
            y.T,
            strict=True,
        )
        y = np.transpose([signal.lsim(response, u, t)[1] for response, u in pairs])
    return t, y if drive.coefficients is None else drive.coefficients(t, y)


def simulated_infidelities(pulse: Any, stated: dict[str, Any]) -> Array:
    """For each member, at the one target of a pulse with a drive, by `lsim` and `mesolve`."""
    import qutip

    t, coefficients = _delivered(pulse, stated["drive"])
    options = {"method": "vern9", "atol": 1e-11, "rtol": 1e-11, "max_step": t[-1] / 50}
    levels = np.eye(len(stated["drift"]))
    starts, goals = levels[:1], stated.get("targets")
    if goals is None:
        starts, goals = levels[:2], stated["gates"][0].T @ levels[:2]
    found = []
    for member in stated.get("ensemble", [{}]):
        own = stated | member
        parts = [[qutip.Qobj(h), f] for h, f in zip(own["controls"], coefficients.T, strict=True)]
        H = qutip.QobjEvo([qutip.Qobj(own["drift"]), *parts], tlist=t)
        jumps = [qutip.QobjEvo([qutip.Qobj(L), f]) for L, f in own.get("dissipators", [])]
        ends = [
            qutip.mesolve(
                H, qutip.Qobj(start), t[[0, -1]], jumps, options=options
            ).final_state.full()
            for start in starts
        ]
        if jumps:
            found.append(np.vdot(goals[0], ends[0] @ goals[0]).real)
        else:
            found.append(abs(np.vdot(goals, ends) / len(ends)) ** 2)
    return 1 - np.array(found)


def carried(state: Array, device: dict[str, Any], amplitudes: Any, duration: float) -> Array:
    """The state after a pulse on a device of sparse operators, by DOP853."""
    stack = sparse.vstack([device["drift"], *device["controls"]]).tocsr()

    def slope(t: float, x: Array) -> Array:
        return np.append(1, amplitudes(min(t, duration))) @ (stack @ x).reshape(-1, len(x)) * -1j

    return solve_ivp(slope, (0, duration), state + 0j, "DOP853", rtol=1e-10, atol=1e-11).y[:, -1]


def is_confirmed(result: Any, stated: dict[str, Any]) -> bool:
    """Whether a pulse with a drive or a sparse drift has the fidelity that it reports and needs."""
    if sparse.issparse(stated.get("drift")):
        last = carried(stated["initial"], stated, result.amplitudes, result.times[-1])
        found = 1 - abs(np.conj(stated["targets"]) @ last) ** 2
    elif "drive" in stated:
        found = simulated_infidelities(result, stated)
    else:
        return True
    allowed = stated.get("infidelity", 0.0)
    slack = _SIMULATION * (_SIMULATION + np.sqrt(found.clip(0).max())) + 1e-9
    counted = found.max() if stated.get("worst") else found.mean()
    return bool(
        abs(found.mean() + result.fidelities[0] - 1) <= slack and counted <= allowed + slack
    )
