"""Simulated rigs: poses, and an inertial unit that is mounted any way, is late, and drifts."""

import numpy as np
from flights import ACCEL, GRAVITY, GYRO, Flight
from helpers import poses
from scipy.spatial.transform import Rotation

from lieopt import SE, Accelerations, Rates, spline

POSE, WALKS = 0.005, (2e-4, 2e-3)


def sensed(pose, t, mounting, h=1e-3):
    """The rates and the forces at a `mounting`, from differences of the function `pose`."""
    before, here, after = (pose(t + step) @ mounting for step in (-h, 0, h))
    rates = Rotation.from_matrix(before[:, :3, :3].mT @ after[:, :3, :3]).as_rotvec() / (2 * h)
    bend = (before - 2 * here + after)[:, :3, 3] / h**2
    return rates, ((bend - GRAVITY)[:, None] @ here[:, :3, :3])[:, 0]


class Rig:
    def __init__(self, seed, duration=15, rate=100, poses_rate=5, pace=2, late=0.02, walks=WALKS):
        self.flight, self.pace, self.walks = Flight(seed, 1, reach=1), pace, walks
        self.rng = rng = self.flight.rng
        self.t, self.fixes = (np.arange(duration * each + 1) / each for each in (rate, poses_rate))
        self.mounting = poses(
            Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 0.2, (1, 3))
        )[0]
        self.delay = rng.normal(0, late)
        steps = rng.normal(size=(2, len(self.t), 3)) * np.reshape(walks, (2, 1, 1)) / rate**0.5
        self.biases = np.array(self.flight.biases)[:, None] + steps.cumsum(1)
        noise = rng.normal(size=steps.shape) * np.reshape([GYRO, ACCEL], (2, 1, 1))
        self.rates, self.forces = (
            sensed(self.pose, self.t - self.delay, self.mounting) + self.biases + noise
        )
        self.seen = self.pose(self.fixes)
        self.seen[:, :3, :3] @= Rotation.from_rotvec(
            rng.normal(0, POSE, (len(self.fixes), 3))
        ).as_matrix()
        self.seen[:, :3, 3] += rng.normal(0, POSE, (len(self.fixes), 3))

    def pose(self, t):
        return self.flight.pose(self.pace * t)

    def unit(self, **options):
        options = {"mounting": True, "bias": True, "delay": True} | options
        return [
            Rates(self.t, self.rates, sigma=GYRO, bias_walk=self.walks[0], **options),
            Accelerations(
                self.t,
                self.forces,
                sigma=ACCEL,
                gravity=GRAVITY,
                bias_walk=self.walks[1],
                **options,
            ),
        ]

    def fit(self, **options):
        stated = {"space": SE(3), "order": 3, "sigma": POSE, "measurements": self.unit()}
        return spline(self.fixes, self.seen, **stated | options)

    def scores(self, curve):
        """Errors over their deviations: of poses, velocities, mountings and delays."""
        t, group, h = np.linspace(0, self.fixes[-1], 23), SE(3), 1e-4
        truth = group.log(group.inverse(self.pose(t - h)) @ self.pose(t + h)) / (2 * h)
        errors = (
            group.log(group.inverse(curve(t)) @ self.pose(t)),
            truth - curve.velocity(t, frame="body"),
        )
        found = [
            error / np.sqrt(curve.covariance(t, frame="body", derivative=k).diagonal(0, 1, 2))
            for k, error in enumerate(errors)
        ]
        turns = (
            Rotation.from_matrix(each[:3, :3].T @ self.mounting[:3, :3]) for each in curve.mountings
        )
        misses = np.r_[
            *(each.as_rotvec() for each in turns), (self.mounting - curve.mountings[1])[:3, 3]
        ]
        spreads = np.append(curve.mounting_deviations[0][:3], curve.mounting_deviations[1])
        return (
            *found,
            misses / spreads,
            np.subtract(curve.delays, self.delay) / curve.delay_deviations,
        )
