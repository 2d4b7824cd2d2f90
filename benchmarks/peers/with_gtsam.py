"""GTSAM 4.3: its white-noise-on-acceleration prior, which is the twist energy, and navigation."""

from typing import Any

import gtsam
import numpy as np
from common import Array


class Smoother:
    """A pose and a twist at each time, which must be distinct."""

    def __init__(self, times: Array, poses: Array, sigma: float) -> None:
        self.graph, self.start = gtsam.NonlinearFactorGraph(), gtsam.Values()
        measured, states = gtsam.noiseModel.Isotropic.Sigma(6, sigma), []
        for index, (time, pose) in enumerate(zip(times, poses, strict=True)):
            where, twist = 2 * index, 2 * index + 1
            self.start.insert(where, gtsam.Pose3(pose))
            self.start.insert(twist, np.zeros(6))
            self.graph.add(gtsam.PriorFactorPose3(where, gtsam.Pose3(pose), measured))
            states.append(gtsam.StateData(where, twist, time))
            if index:
                self.graph.add(gtsam.WnoaMotionFactorPose3(*states[-2:], np.ones(6)))

    def solve(self) -> Any:
        return gtsam.GaussNewtonOptimizer(self.graph, self.start).optimize()

    def covariances(self, solution: Any) -> Array:
        """Those of the poses, in the body frame."""
        marginals = gtsam.Marginals(self.graph, solution)
        return np.array([marginals.marginalCovariance(key) for key in range(0, solution.size(), 2)])


def navigated(flight: Any, gyro: float, accel: float, gps: Array) -> Array:
    """The poses at a flight's fixes, by preintegration (Forster et al., 2017), with one bias."""
    rate, noise = round(1 / (flight.t[1] - flight.t[0])), gtsam.noiseModel
    settings, bias = gtsam.PreintegrationParams.MakeSharedU(9.81), gtsam.imuBias.ConstantBias()
    settings.setGyroscopeCovariance(np.eye(3) * gyro**2 / rate)
    settings.setAccelerometerCovariance(np.eye(3) * accel**2 / rate)
    settings.setIntegrationCovariance(np.eye(3) * 1e-12)
    # A step takes its mean sample, with the force turned back to the attitude at its start.
    ends = np.pad(np.stack([flight.rates, flight.forces]), [(0, 0), (1, 1), (0, 0)], "edge")
    rates, forces = (ends[:, 1:] + ends[:, :-1]) / 2
    forces += np.cross(rates, forces) / (2 * rate)
    graph, start, count = gtsam.NonlinearFactorGraph(), gtsam.Values(), len(flight.seen)
    turn, on_bias = gtsam.Rot3(flight.first.as_matrix()[0]), 2 * count
    graph.add(gtsam.PoseRotationPrior3D(0, turn, noise.Isotropic.Sigma(3, 0.1)))
    start.insert(on_bias, bias)
    for key, seen in zip(range(0, on_bias, 2), flight.seen, strict=True):
        if key:
            summed = gtsam.PreintegratedImuMeasurements(settings, bias)
            for step in range((key // 2 - 1) * rate, key // 2 * rate):
                summed.integrateMeasurement(forces[step], rates[step], 1 / rate)
            graph.add(gtsam.ImuFactor(key - 2, key - 1, key, key + 1, on_bias, summed))
            turn = turn.compose(summed.deltaRij())
        graph.add(gtsam.GPSFactor(key, seen, noise.Diagonal.Sigmas(gps)))
        start.insert(key, gtsam.Pose3(turn, seen))
        start.insert(key + 1, np.zeros(3))
    found = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    return np.array([found.atPose3(key).matrix() for key in range(0, on_bias, 2)])
