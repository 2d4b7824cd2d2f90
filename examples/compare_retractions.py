"""Define a retraction, check it, and compare it with the built-in ones on a free rigid body."""

import time

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import lieopt
from lieopt.testing import check_retraction


class Polar(lieopt.Retraction):
    """The rotation nearest to 1 + X. Its differentials come for free."""

    order = 2

    def __call__(self, group: lieopt.LieGroup, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return group.project(group.identity + group.hat(x))


group, inertia, momentum, duration = lieopt.SO(3), np.array([1.0, 2, 3]), np.array([1.0, 1, 1]), 2
print("Polar:", check_retraction(Polar(), group))


def euler_equations(_: float, y: NDArray[np.float64]) -> NDArray[np.float64]:
    """The body momentum and the rows of the attitude all turn against the angular velocity."""
    return np.cross(y.reshape(4, 3), y[:3] / inertia).ravel()


exact = solve_ivp(
    euler_equations, (0, duration), np.append(momentum, np.eye(3)), rtol=1e-12, atol=1e-12
)
attitude = exact.y[3:, -1].reshape(3, 3)
body, start = lieopt.Quadratic(1, np.diag(inertia)), lieopt.Phase(np.eye(3), momentum, [], [])


def error_and_time(retraction: lieopt.Retraction, steps: int) -> tuple[float, float]:
    began = time.perf_counter()
    scheme = lieopt.Verlet(steps, retraction)
    _, path = lieopt.integrate(group, body, scheme, [0, duration], start, frame="body")
    return np.linalg.norm(group.log(path.element[-1] @ attitude.T)), time.perf_counter() - began


figure, (by_step, by_time) = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
counts = 2 ** np.arange(4, 10)
retractions = lieopt.Exp(), lieopt.Cayley(), lieopt.Pade(4), lieopt.SecondKind(), Polar()
for retraction, marker in zip(retractions, "os+^v", strict=True):
    error_and_time(retraction, 16)  # loads any compiled code
    errors, seconds = np.array([error_and_time(retraction, steps) for steps in counts]).T
    order = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    print(f"{retraction!r:13} order {order:.2f}, error {errors[-1]:.1e} in {seconds[-1]:.4f} s")
    by_step.loglog(duration / counts, errors, marker=marker, label=repr(retraction))
    by_time.loglog(seconds, errors, marker=marker)
by_step.set(xlabel="step size", ylabel="error in attitude (rad)")
by_time.set(xlabel="time to run (s)")
by_step.legend()
figure.savefig("compare_retractions.png", dpi=110)
print("Drew compare_retractions.png")
