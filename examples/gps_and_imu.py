"""Fuse GPS positions with an inertial unit, to get the attitude that neither of them measures."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import plot

GRAVITY, GPS = np.array([0, 0, -9.81]), np.array([0.3, 0.3, 0.8])
LATE, BIAS, STEP = 0.03, np.array([0.01, -0.02, 0.005]), 1e-3


def place(t: NDArray[np.float64]) -> NDArray[np.float64]:
    return [20, 12, 3] * np.sin(np.outer(t, [0.3, 0.6, 0.45]))


def attitude(t: NDArray[np.float64]) -> Rotation:
    return Rotation.from_rotvec([0.4, 0.3, 1.5] * np.sin(np.outer(t, [0.9, 0.7, 0.3]) + 1))


# The unit stamps its samples late, and its gyroscope has a bias.
rng, fixes, stamps = np.random.default_rng(0), np.arange(41.0), np.arange(4001) / 100
t = stamps - LATE
rates = (attitude(t - STEP).inv() * attitude(t + STEP)).as_rotvec() / (2 * STEP) + BIAS
bends = (place(t + STEP) - 2 * place(t) + place(t - STEP)) / STEP**2
forces = attitude(t).inv().apply(bends - GRAVITY)
rates, forces = rng.normal(rates, 0.005), rng.normal(forces, 0.05)

# Only the first pose has an attitude, and that is rough. An infinite σ leaves the others free.
poses, sigma = np.tile(np.eye(4), (41, 1, 1)), np.tile([np.inf] * 3 + [*GPS], (41, 1))
poses[:, :3, 3] = rng.normal(place(fixes), GPS)
poses[0, :3, :3] = (attitude(fixes)[0] * Rotation.from_rotvec([0.1, -0.1, 0.2])).as_matrix()
sigma[0, :3] = 0.2
unit = [
    lieopt.Rates(stamps, rates, sigma=0.005, bias=True, delay=True),
    lieopt.Accelerations(stamps, forces, sigma=0.05, gravity=GRAVITY, bias=True, delay=True),
]
curve = lieopt.spline(fixes, poses, space=lieopt.SE(3), order=3, sigma=sigma, measurements=unit)

found = curve(stamps)
angles = (Rotation.from_matrix(found[:, :3, :3]).inv() * attitude(stamps)).magnitude()
print(f"attitude within {np.degrees(angles.max()):.2f} degrees")
print(f"gyroscope: bias {curve.biases[0].round(4)} ± {curve.bias_deviations[0].max():.4f}")
print(f"delay {curve.delays[0]:.3f} ± {curve.delay_deviations[0]:.3f} s; the true one is {LATE}")

figure = plt.figure(figsize=(12, 6), layout="constrained")
left, right = figure.subfigures(1, 2)
axes, turns = left.subplots(3, sharex=True), found[:, :3, :3]
covariance = turns @ curve.covariance(stamps, frame="body")[:, 3:, 3:] @ turns.mT
for axis, ax in enumerate(axes):
    error, band = (found[:, :3, 3] - place(stamps))[:, axis], 2 * covariance[:, axis, axis] ** 0.5
    ax.plot(fixes, (poses[:, :3, 3] - place(fixes))[:, axis], ".", color="0.4", label="GPS")
    ax.plot(stamps, error, label="fit")
    ax.fill_between(stamps, error - band, error + band, alpha=0.3, label="±2 standard deviations")
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set(ylabel=f"error in {'xyz'[axis]} (m)")
axes[0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
axes[-1].set(xlabel="time (s)")
plot.residuals(curve, right.subplots(3, sharex=True))
figure.savefig("gps_and_imu.png", dpi=100)
print("Drew gps_and_imu.png")
