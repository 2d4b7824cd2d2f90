"""The condition of a given last Hamiltonian, where the duration is free and the drift varies."""

import numpy as np

from lieopt import Residual, Samples
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.members import Member


class MovingEnd(Residual):
    """The last amplitudes, less those that give the `hamiltonian` with the drift at that time."""

    use_point, depth = False, 1

    def __init__(self, device: Device, member: Member, hamiltonian: Array, end: float) -> None:
        self.device, self.member, self.hamiltonian, self.times = device, member, hamiltonian, [end]

    def __call__(self, at: Samples) -> Array:
        assert self.member.varying is not None
        lacking = self.device.coordinates(self.hamiltonian - self.member.varying(at.t))
        return np.asarray(at.jet[:, 0] - self.device.nearest(lacking))
