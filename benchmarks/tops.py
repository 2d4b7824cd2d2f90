"""A heavy top, for lieopt and for DOP853. Run alone, it draws what a million steps conserve."""

from typing import Any

import numpy as np
from common import Array, timed
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import lieopt

INERTIA, MOMENTUM, WEIGHT = (1.0, 2.0, 3.0), (1.0, 2.0, 3.0), 1.5
GRAVITY = lieopt.Potential(lambda t, g: WEIGHT * g[:, 2, 2], lambda t, g: np.diag([0, 0, WEIGHT]))


def dop853(weight: float, end: float, tol: float) -> Any:
    """With the potential weight·g[2, 2], as a quaternion and in plain floats."""

    def slope(_: float, y: Array) -> list[float]:
        a, b, c, w, x, v, z = y.tolist()
        p, q, r = a / INERTIA[0], b / INERTIA[1], c / INERTIA[2]
        return [
            b * r - c * q + 2 * weight * (v * z + w * x),
            c * p - a * r + 2 * weight * (w * v - x * z),
            a * q - b * p,
            -(x * p + v * q + z * r) / 2,
            (w * p + v * r - z * q) / 2,
            (w * q + z * p - x * r) / 2,
            (w * r + x * q - v * p) / 2,
        ]

    return solve_ivp(slope, (0, end), [*MOMENTUM, 1, 0, 0, 0], "DOP853", rtol=tol, atol=tol)


def integrated(end: float, scheme: Any, **loads: Any) -> tuple[Array, lieopt.Phase]:
    body, start = lieopt.Quadratic(1, np.diag(INERTIA)), lieopt.Phase(np.eye(3), MOMENTUM, [], [])
    return lieopt.integrate(lieopt.SO(3), body, scheme, [0, end], start, frame="body", **loads)


def draw(end: float = 1e5, steps: int = 10**6) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(11, 4), layout="constrained")
    for name, scheme in {
        "Verlet": lieopt.Verlet(steps),
        "Galerkin 4": lieopt.Galerkin(steps, 4),
        "Galerkin 8": lieopt.Galerkin(steps, 8),
        "DOP853, tol 1e-10": None,
    }.items():
        if scheme is None:
            seconds, found = timed(lambda: dop853(WEIGHT, end, 1e-10))
            t, momenta = found.t, found.y[:3].T
            turns = Rotation.from_quat(found.y[3:].T, scalar_first=True).as_matrix()
        else:
            integrated(1, lieopt.Verlet(10), potential=GRAVITY)
            seconds, (t, (turns, momenta, *_)) = timed(
                lambda s=scheme: integrated(end, s, potential=GRAVITY)
            )
        energy = (momenta**2 / INERTIA).sum(1) / 2 + GRAVITY(t, turns)
        rows = np.unique(np.geomspace(1, len(t) - 1, 400).astype(int))
        for ax, kept in zip(axes, (energy, np.vecdot(turns[:, 2], momenta)), strict=True):
            worst = np.maximum.accumulate(abs(kept / kept[0] - 1)).clip(1e-16)
            ax.loglog(
                t[rows],
                worst[rows],
                "k--" if scheme is None else "-",
                label=f"{name}, {seconds:.0f} s",
            )
            print(f"{name}: {worst[-1]:.1e} in {seconds:.1f} s")
    for ax, title in zip(axes, ("energy", "vertical momentum"), strict=True):
        ax.set(title=title, xlabel="time")
    axes[0].set(ylabel="largest relative change so far")
    axes[1].legend()
    figure.savefig("docs/images/conservation.png", dpi=100)


if __name__ == "__main__":
    draw()
