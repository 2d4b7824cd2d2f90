"""CasADi: a slew from rest to rest by multiple shooting, with limits at the nodes only.

The torque is constant on each step, which RK4 crosses. Time counts in the given duration. The
unknowns and the constraints are stated stage by stage, so that fatrop finds their structure.
"""

from typing import Any

import casadi as ca
import numpy as np
from common import Array
from scipy.spatial.transform import Rotation, Slerp

_SOLVERS = {
    "ipopt": {
        "detect_simple_bounds": True,
        "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 1000},
    },
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "tol": 1e-8, "max_iter": 1000, "mu_init": 0.1},
    },
}


def _product(p: Any, q: Any) -> Any:
    vector = p[3] * q[:3] + q[3] * p[:3] + ca.cross(p[:3], q[:3])
    return ca.vertcat(vector, p[3] * q[3] - ca.dot(p[:3], q[:3]))


def _stepper(inertia: Array) -> ca.Function:
    """The state is the quaternion, the rate and the step's length."""
    state, push = ca.SX.sym("state", 8), ca.SX.sym("push", 3)

    def slope(y: Any) -> Any:
        gyroscopic = np.linalg.solve(inertia, np.eye(3)) @ ca.cross(y[4:7], inertia @ y[4:7])
        return ca.vertcat(_product(y[:4], ca.vertcat(y[4:7], 0)) / 2, push - gyroscopic, 0)

    slopes, h = [slope(state)], state[7]
    for share in 0.5, 0.5, 1.0:
        slopes.append(slope(state + share * h * slopes[-1]))
    end = state + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return ca.Function("step", [state, push], [end])


class Peer:
    """`limits` maps "velocity" or "torque" to a radius or to the sides of a box."""

    def __init__(
        self, case: dict[str, Any], limits: dict[str, Any], steps: int, solver: str
    ) -> None:
        inertia, unit, price = case["metric"], case["times"][-1], case.get("time_cost")
        self.ends, self.steps, step = Rotation.from_matrix(case["points"]), steps, _stepper(inertia)
        opti = self.opti = ca.Opti()
        stages = [(opti.variable(8), opti.variable(3)) for _ in range(steps)]
        self.states = states = ca.horzcat(*(state for state, _ in stages), last := opti.variable(8))
        energy = 0
        for index, (state, push) in enumerate(stages):
            opti.subject_to(states[:, index + 1] == step(state, push))
            if not index:
                opti.subject_to(state[:7] == np.append(self.ends[0].as_quat(), np.zeros(3)))
                opti.subject_to(state[7] >= 1e-3 / steps if price else state[7] == 1 / steps)
            values = {"velocity": state[4:7] / unit, "torque": inertia @ push / unit**2}
            for name, high in limits.items():
                shares = values[name] / high
                box = opti.bounded(-1, shares, 1)
                opti.subject_to(box if np.ndim(high) else ca.sumsqr(shares) <= 1)
            energy += state[7] * ca.dot(push, inertia @ push) / (2 * unit**3)
        miss = _product(ca.DM(self.ends[1].inv().as_quat()), last[:4])[:3]
        opti.subject_to([miss == 0, last[4:7] == 0])
        duration = unit * ca.sum2(states[7, :-1])
        self.cost = duration if price == np.inf else energy + (price or 0) * duration
        opti.minimize(self.cost / (unit if price == np.inf else np.trace(inertia) / unit**3))
        opti.solver(solver, {"print_time": False, "expand": True} | _SOLVERS[solver])
        self._solve = opti.to_function("solve", [states], [self.cost])

    def guess(self, seed: int) -> Array:
        """The shortest turn, bent at random so that it is at no saddle."""
        s = np.linspace(0, 1, self.steps + 1)
        bend = 0.3 * np.outer(np.sin(np.pi * s), np.random.default_rng(seed).normal(size=3))
        path = Slerp([0, 1], self.ends)(s) * Rotation.from_rotvec(bend)
        quaternions, before = path.as_quat(), self.ends[0].as_quat()
        for row in quaternions:
            row *= np.sign(row @ before)
            before = row
        rates = np.pad((path[:-1].inv() * path[1:]).as_rotvec() * self.steps, [(0, 1), (0, 0)])
        return np.column_stack([quaternions, rates, np.full(len(s), 1 / self.steps)]).T

    def solve(self, guess: Array) -> float:
        return float(self._solve(guess))
