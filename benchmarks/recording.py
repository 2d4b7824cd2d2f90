"""Accuracy on a TUM-format recording, whose path is the argument; without one, on made-up data."""

import sys

import numpy as np
from common import recording
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

import lieopt

if len(sys.argv) > 1:
    table = np.loadtxt(sys.argv[1])
    times, truth = table[:, 0] - table[0, 0], Rotation.from_quat(table[:, 4:])
else:
    times, truth, _ = recording(3000)

keys, rows = slice(None, None, 20), np.arange(len(times))
others = rows[(rows % 20 > 0) & (rows < rows[keys][-1])]
nodes, weights = np.polynomial.legendre.leggauss(8)
halves = np.diff(times[keys])[:, None] / 2
t, dt = (times[keys][:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
print("| fitted to every 20th | RMS error, mrad | largest, mrad | energy |")
for name, kind in (
    ("lieopt", lieopt.RotationSpline),
    ("SciPy's RotationSpline", RotationSpline),
    ("Slerp", Slerp),
):
    curve = kind(times[keys], truth[keys])
    errors = 1e3 * (curve(times[others]).inv() * truth[others]).magnitude()
    energy = np.inf if kind is Slerp else dt @ (curve(t, 2) ** 2).sum(1) / 2
    print(f"| {name} | {np.sqrt(np.mean(errors**2)):.3f} | {errors.max():.2f} | {energy:.3f} |")

noisy = truth * Rotation.from_rotvec(0.02 * np.random.default_rng(0).normal(size=(len(times), 3)))
smooth = lieopt.RotationSpline(times, noisy, sigma="auto")
before, after = (
    np.sqrt(np.mean((fit.inv() * truth).magnitude() ** 2)) for fit in (noisy, smooth(times))
)
print(
    f"with 0.02 rad of noise per axis, sigma='auto' "
    f"takes the RMS error from {before:.4f} to {after:.4f} rad"
)
