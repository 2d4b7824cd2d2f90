"""Slews within limits beside IPOPT and fatrop, and long paths within limits."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import timed, unit
from peers.limited_slew import Peer
from scipy.spatial.transform import Rotation

import lieopt

CLOSE = 2e-3  # the peer gets the coarsest mesh on which its cost is this near to ours
TELESCOPE = np.diag([5621.0, 4547, 2364])


def slew(degrees: float, axis: list[int], duration: float, **options: Any) -> dict[str, Any]:
    turn = Rotation.from_rotvec(np.radians(degrees) * unit(np.array(axis))).as_matrix()
    return {"times": [0, duration], "points": [np.eye(3), turn], "metric": np.eye(3)} | options


CASES = {
    "torque and rate": (
        slew(150, [2, 1, 1], 45, metric=TELESCOPE),
        {"torque": np.full(3, 32.0), "velocity": 0.08},
    ),
    "priced time": (slew(90, [1, 2, 3], 40, metric=TELESCOPE, time_cost=0.5), {"torque": 40.0}),
    "quickest half turn": (slew(180, [0, 0, 1], 4, time_cost=np.inf), {"torque": np.ones(3)}),
    "quickest quarter turn": (slew(90, [0, 0, 1], 3, time_cost=np.inf), {"torque": np.ones(3)}),
    "quickest telescope": (
        slew(150, [1, 0, 0], 35, metric=TELESCOPE, time_cost=np.inf),
        {"torque": np.full(3, 50.0)},
    ),
}


def race() -> None:
    for name, (case, limits) in CASES.items():
        options = {"limits": [lieopt.Limit(*each) for each in limits.items()], "end": "rest"}
        ours = partial(lieopt.spline, **case, space=lieopt.SO(3), start="rest", **options)
        ours()
        seconds, curve = timed(ours)
        print(f"{name}: {seconds:.3f} s, cost {curve.cost:.6g}")
        for solver in "ipopt", "fatrop":
            for steps, seed in product((15, 25, 40, 70, 120), range(3)):
                peer = Peer(case, limits, steps, solver)
                if abs(peer.solve(guess := peer.guess(seed)) / curve.cost - 1) < CLOSE:
                    break
            theirs, cost = timed(partial(peer.solve, guess))
            print(f"  {solver} on {steps} steps: {theirs:.4f} s, cost {cost:.6g}")


def long_paths() -> None:
    for count in 100, 1000:
        steps = 0.4 * np.random.default_rng(1).normal(size=(count, 3))
        fit = partial(lieopt.spline, np.arange(count), steps.cumsum(0), space=lieopt.Euclidean(3))
        free, t = fit(), np.linspace(0, count - 1, 20 * count)
        speed, push = (np.linalg.norm(free.velocity(t, k), axis=1).max() for k in (0, 1))
        speed = (speed + np.linalg.norm(steps[1:], axis=1).max()) / 2
        limits = [lieopt.Limit("velocity", speed), lieopt.Limit("acceleration", 0.85 * push)]
        within, moving = (
            timed(partial(fit, **own), 3)[0] for own in ({"limits": limits}, {"free_times": True})
        )
        print(f"{count:,} waypoints: {within:.2f} s within limits, {moving:.2f} s with free times")


def tours() -> None:
    for count in 5, 50:
        points = np.random.default_rng(1).normal(0, 2, (count, 3)).cumsum(0)
        limits = [lieopt.Limit("velocity", 1.5), lieopt.Limit("acceleration", 1.0)]
        options = {"start": "rest", "end": "rest", "free_times": True, "time_cost": np.inf}
        fit = partial(lieopt.spline, np.arange(count), points, space=lieopt.Euclidean(3))
        seconds, _ = timed(partial(fit, limits=limits, **options), 3)
        print(f"the quickest way through {count} waypoints: {seconds:.3f} s")


if __name__ == "__main__":
    race()
    long_paths()
    tours()
