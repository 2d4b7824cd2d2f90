"""Define a retraction, and compare it with the built-in ones and with DOP853, on rigid bodies."""

import timeit
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import lieopt
from lieopt.testing import check_retraction

Array = NDArray[np.float64]


class Polar(lieopt.Retraction):
    """The rotation nearest to 1 + X. Its differentials come for free."""

    order = 2

    def __call__(self, group: lieopt.LieGroup, x: Array) -> Array:
        return group.project(group.identity + group.hat(x))


group, inertia, momentum, duration = lieopt.SO(3), np.array([1.0, 2, 3]), np.array([1.0, 2, 3]), 10
print("Polar:", check_retraction(Polar(), group))


def study(weight: float) -> lieopt.Study:
    """The centre of mass lies on the body's third axis, so its height is g[2, 2]."""
    gravity = lieopt.Potential(
        lambda t, g: weight * g[:, 2, 2], lambda t, g: np.diag([0, 0, weight])
    )
    return lieopt.compare_schemes(
        group,
        lieopt.Quadratic(1, np.diag(inertia)),
        [lieopt.Verlet(400), lieopt.Galerkin(60, 4), lieopt.Galerkin(20, 8)],
        [0, duration],
        lieopt.Phase(np.eye(3), momentum, [], []),
        retractions=[lieopt.Exp(), lieopt.Cayley(), Polar()],
        doublings=3,
        potential=gravity if weight else None,
        frame="body",
    )


def dop853(weight: float, tol: float) -> tuple[float, Array]:
    """Its time and last attitude, from Euler's equations and a quaternion in plain floats."""

    def slope(_: float, y: Array) -> list[float]:
        a, b, c, w, x, v, z = y.tolist()
        p, q, r = a / first, b / second, c / third
        return [
            b * r - c * q + 2 * weight * (v * z + w * x),
            c * p - a * r + 2 * weight * (w * v - x * z),
            a * q - b * p,
            -(x * p + v * q + z * r) / 2,
            (w * p + v * r - z * q) / 2,
            (w * q + z * p - x * r) / 2,
            (w * r + x * q - v * p) / 2,
        ]

    (first, second, third), y = inertia.tolist(), [*momentum, 1, 0, 0, 0]
    run = partial(solve_ivp, slope, (0, duration), y, "DOP853", rtol=tol, atol=tol)
    seconds = min(timeit.repeat(run, number=1, repeat=7))
    return seconds, Rotation.from_quat(run().y[3:, -1], scalar_first=True).as_matrix()


figure, axes = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(11, 4.5), layout="constrained")
for ax, title, weight in zip(axes, ("free body", "heavy top"), (0.0, 1.5), strict=True):
    result = study(weight)
    print(f"\n{title}\n{result}")
    for each, order in zip(result.measurements, np.repeat([2, 4, 8], 3), strict=True):
        assert each.order > order - 0.3
    seconds, ends = zip(*(dop853(weight, tol) for tol in (1e-4, 1e-7, 1e-10, 1e-13)), strict=True)
    errors = np.linalg.norm(np.array(ends) - result.reference, axis=(1, 2))
    ax.loglog(seconds, errors, "k--", marker="x", label="DOP853")
    result.plot(ax).set(title=title)
    ax.label_outer()
    ax.get_legend().remove()
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("compare_retractions.png", dpi=110)
print("Drew compare_retractions.png")
