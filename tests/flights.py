"""Simulated flights with an inertial unit and position fixes."""

import numpy as np
from helpers import poses
from scipy.spatial.transform import Rotation

from lieopt import SE, Accelerations, Rates, spline

GRAVITY = np.array([0, 0, -9.81])
GYRO, ACCEL, GPS = 0.005, 0.05, np.array([0.3, 0.3, 0.8])


class Flight:
    def __init__(self, seed, duration=15, rate=100, reach=4.0, sway=0.5, late=0.0):
        self.rng = rng = np.random.default_rng(seed)
        self.waves, self.sizes = (
            (rng.uniform(0.2, 0.9, (2, 3, 3)), rng.uniform(0, 7, (2, 3, 3))),
            (reach, sway),
        )
        self.biases = rng.normal(0, 0.01, 3), rng.normal(0, 0.05, 3)
        self.delays = rng.normal(0, late, 2)
        self.t, self.fixes = np.arange(1, duration * rate) / rate, np.arange(duration + 1.0)
        noise = rng.normal(size=(2, len(self.t), 3))
        self.rates = self.rate(self.t - self.delays[0]) + self.biases[0] + GYRO * noise[0]
        self.forces = self.force(self.t - self.delays[1]) + self.biases[1] + ACCEL * noise[1]
        self.seen = self.place(self.fixes) + GPS * rng.normal(size=(duration + 1, 3))
        self.first = self.turn(self.fixes[:1]) * Rotation.from_rotvec(rng.normal(0, 0.1, 3))

    def _wave(self, which, t):
        speeds, phases = (each[which] for each in self.waves)
        return self.sizes[which] * np.sin(speeds * t[:, None, None] + phases).sum(1)

    def place(self, t):
        return self._wave(0, t)

    def turn(self, t):
        return Rotation.from_rotvec(self._wave(1, t))

    def pose(self, t):
        return poses(self.turn(t).as_matrix(), self.place(t))

    def rate(self, t, h=1e-3):
        return (self.turn(t - h).inv() * self.turn(t + h)).as_rotvec() / (2 * h)

    def force(self, t, h=1e-3):
        bend = (self.place(t + h) - 2 * self.place(t) + self.place(t - h)) / h**2
        return self.turn(t).inv().apply(bend - GRAVITY)

    def unit(self, **options):
        return [
            Rates(self.t, self.rates, sigma=GYRO, **options),
            Accelerations(self.t, self.forces, sigma=ACCEL, gravity=GRAVITY, **options),
        ]

    def fit(self, measurements, attitude=0.1, position=GPS, **options):
        sigma = np.tile([np.inf] * 3 + list(position), (len(self.fixes), 1))
        sigma[0, :3] = attitude
        points = poses(self.first.as_matrix().repeat(len(sigma), 0), self.seen)
        stated = {"space": SE(3), "order": 3, "sigma": sigma, "measurements": measurements}
        return spline(self.fixes, points, **stated, **options)

    def covered(self, curve):
        """The share within 1.96 deviations: of the position's axes, the biases and the delays."""
        t = np.linspace(0, self.fixes[-1], 41)
        found = curve(t)
        spread = (
            found[:, :3, :3] @ curve.covariance(t, frame="body")[:, 3:, 3:] @ found[:, :3, :3].mT
        )
        positions = abs(found[:, :3, 3] - self.place(t)) / np.sqrt(spread.diagonal(0, 1, 2))
        biases = np.subtract(curve.biases, self.biases) / curve.bias_deviations
        delays = (curve.delays - self.delays) / curve.delay_deviations
        return np.r_[(positions < 1.96).mean(0), abs(np.r_[biases.ravel(), delays]) < 1.96]
