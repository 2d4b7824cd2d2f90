"""CasADi: a slew from rest to rest by multiple shooting, with limits at the nodes only.

The torque is constant on each step, which RK4 crosses. Time counts in the given duration.
"""

from typing import Any

import casadi as ca
import numpy as np
from common import Array
from scipy.spatial.transform import Rotation, Slerp

_OPTIONS = {"print_time": False, "expand": True, "detect_simple_bounds": True}
_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 1000, "max_wall_time": 20}


def _product(p: Any, q: Any) -> Any:
    vector = p[3] * q[:3] + q[3] * p[:3] + ca.cross(p[:3], q[:3])
    return ca.vertcat(vector, p[3] * q[3] - ca.dot(p[:3], q[:3]))


def _stepper(inertia: Array) -> ca.Function:
    state, push, h = ca.SX.sym("state", 7), ca.SX.sym("push", 3), ca.SX.sym("h")

    def slope(y: Any) -> Any:
        gyroscopic = np.linalg.solve(inertia, np.eye(3)) @ ca.cross(y[4:], inertia @ y[4:])
        return ca.vertcat(_product(y[:4], ca.vertcat(y[4:], 0)) / 2, push - gyroscopic)

    slopes = [slope(state)]
    for share in 0.5, 0.5, 1.0:
        slopes.append(slope(state + share * h * slopes[-1]))
    end = state + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return ca.Function("step", [state, push, h], [end])


class Peer:
    """`limits` maps "velocity" or "torque" to a radius or to the sides of a box."""

    def __init__(self, case: dict[str, Any], limits: dict[str, Any], steps: int) -> None:
        inertia, unit, price = case["metric"], case["times"][-1], case.get("time_cost")
        self.ends, self.steps = Rotation.from_matrix(case["points"]), steps
        opti = self.opti = ca.Opti()
        self.states, pushes = opti.variable(7, steps + 1), opti.variable(3, steps)
        self.lengths = opti.variable(1, steps)  # one for each step keeps the system banded
        reached = _stepper(inertia).map(steps)(self.states[:, :-1], pushes, self.lengths)
        miss = _product(ca.DM(self.ends[1].inv().as_quat()), self.states[:4, -1])[:3]
        opti.subject_to([self.states[:, 1:] == reached, self.lengths[1:] == self.lengths[:-1]])
        opti.subject_to(self.states[:, 0] == np.append(self.ends[0].as_quat(), np.zeros(3)))
        opti.subject_to([miss == 0, self.states[4:, -1] == 0])
        opti.subject_to(self.lengths[0] >= 1e-3 / steps if price else self.lengths[0] == 1 / steps)
        values = {"velocity": self.states[4:, :] / unit, "torque": inertia @ pushes / unit**2}
        for name, high in limits.items():
            shares = ca.diag(ca.DM(np.ones(3) / high)) @ values[name]
            box = opti.bounded(-1, ca.vec(shares), 1)
            opti.subject_to(box if np.ndim(high) else ca.sum1(shares**2) <= 1)
        duration = unit * ca.sum2(self.lengths)
        energy = ca.dot(self.lengths, ca.sum1(pushes * (inertia @ pushes))) / (2 * unit**3)
        self.cost = duration if price == np.inf else energy + (price or 0) * duration
        opti.minimize(self.cost / (unit if price == np.inf else np.trace(inertia) / unit**3))
        opti.solver("ipopt", _OPTIONS | {"ipopt": _IPOPT})

    def solve(self, seed: int) -> float:
        """From the shortest turn, bent at random so that it is at no saddle."""
        s = np.linspace(0, 1, self.steps + 1)
        bend = 0.3 * np.outer(np.sin(np.pi * s), np.random.default_rng(seed).normal(size=3))
        path = Slerp([0, 1], self.ends)(s) * Rotation.from_rotvec(bend)
        quaternions, before = path.as_quat(), self.ends[0].as_quat()
        for row in quaternions:
            row *= np.sign(row @ before)
            before = row
        rates = np.pad((path[:-1].inv() * path[1:]).as_rotvec() * self.steps, [(0, 1), (0, 0)])
        self.opti.set_initial(self.states, np.hstack([quaternions, rates]).T)
        self.opti.set_initial(self.lengths, 1 / self.steps)
        return float(self.opti.solve().value(self.cost))
