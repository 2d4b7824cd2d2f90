"""What newcomers get wrong, and what they are told."""

import numpy as np
import pytest
from helpers import ONE, ZERO, X, Y

from lieopt import SE, SO, Galerkin, Lagrangian, Phase, Rates, Residual, integrate, spline
from lieopt_quantum import Drive, gate_spline, quantum_spline

TURNS = SO(3).exp(np.outer([0, 1, 2], [0, 0, 0.5]))


class WithoutDepth(Residual):
    times = (0.7,)

    def __call__(self, at):
        return at.jet[:, 0]


class WithoutOrder(Lagrangian):
    def __call__(self, jet):
        return (jet[..., -1, :] ** 2).sum(-1)


def flip(**options):
    return quantum_spline(ZERO, [1], [ONE], **options)


def turn(**options):
    return spline([0, 1, 2], TURNS, space=SO(3), **options)


def with_a_gyroscope(unit):
    gyroscope = Rates(np.arange(11) * unit // 5, np.tile([0, 0, 0.5], (11, 1)), sigma=0.01)
    return spline(np.arange(3) * unit, TURNS, space=SO(3), rates=gyroscope)


SLIPS = {
    "sigma must be finite": lambda: flip(sigma=np.inf),
    "controls must be a list of matrices": lambda: flip(controls=X),
    "targets must be a list of states": lambda: quantum_spline(ZERO, [1, 2], [0, 1]),
    "gates must be a list of matrices": lambda: gate_spline([1], [[0, 1], [1, 0]]),
    "got stacks": lambda: flip(controls=[X, Y], drive=Drive(2, lambda t, y: y * np.cos(t))),
    "has depth = 0": lambda: turn(terms=[WithoutDepth()]),
    "lagrangian.order must": lambda: turn(lagrangian=WithoutOrder()),
    "order must be an integer": lambda: integrate(
        SO(3), WithoutOrder(), Galerkin(4), [0, 1], Phase(np.eye(3), [1, 0, 0], [], [])
    ),
    "in each coordinate": lambda: spline([0, 1], [np.eye(4)] * 2, space=SE(3), sigma=[0.1] * 6),
    "unless its sigma is infinite": lambda: Rates([0], [[0, np.nan, 0]], sigma=0.1),
    "at most 10000 rad a sample": lambda: with_a_gyroscope(10**9),
    "turns by 100 rad": lambda: with_a_gyroscope(1000),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("message", SLIPS)
def test_the_message_names_the_cause(message):
    with pytest.raises((ValueError, TypeError, IndexError, UserWarning), match=message):
        SLIPS[message]()
