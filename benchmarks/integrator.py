"""The paper's integrator beside a plain NumPy loop of (11), and the price of a gradient."""

from functools import partial

import numpy as np
from common import Array, timed, walk

import lieopt
from lieopt_quantum import SU, FubiniStudy


def plain_loop(H: Array, M: Array, L: Array, h: float, steps: int) -> Array:
    one = U = np.eye(2)
    for _ in range(steps):
        H = H + 1j * h * L
        A, B = one + 0.5j * h * H, one - 0.5j * h * H
        over_A, over_B = np.linalg.inv(A), np.linalg.inv(B)
        moved = over_A @ M @ over_B
        M, L, U = B @ moved @ A, L - h * moved, over_A @ B @ U
    return U


def initial_values(group: SU) -> lieopt.Phase:
    mu, velocity, rate = np.random.default_rng(0).normal(size=(3, group.dim))
    return lieopt.Phase(group.identity, mu, velocity[None], rate[None])


group, steps = SU(2), 20_000
start = initial_values(group)
values = 1j * group.hat(start.jet[0]), group.hat(start.momentum), group.hat(start.conjugates[0])
theirs, end = timed(partial(plain_loop, *values, 1 / steps, steps))
print(f"NumPy loop of (11): {theirs / steps * 1e6:.2f} µs a step")
for retraction in lieopt.Cayley(), lieopt.Pade(4), lieopt.Exp(), lieopt.SecondKind():
    run = partial(
        lieopt.integrate, group, lieopt.Quadratic(2), lieopt.Euler(steps, retraction), [0, 1], start
    )
    assert abs(run()[1].element[-1] - end).max() < 10 * (1 / steps) ** min(retraction.order, 2)
    ours, _ = timed(run)
    print(f"{retraction!r}: {ours / steps * 1e6:.2f} µs a step, {theirs / ours:.0f}×")

for levels, steps in (2, 20_000), (16, 500):
    case, scheme, start = walk(levels, 5), lieopt.Euler(steps), initial_values(SU(levels))
    problem = lieopt.Problem(
        FubiniStudy(case["initial"]), lieopt.Quadratic(2), case["times"], case["targets"], sigma=10
    )
    lieopt.adjoint_gradient(problem, scheme, start)
    forward, _ = timed(
        partial(lieopt.integrate, problem.group, problem.lagrangian, scheme, [0, 1], start), most=20
    )
    both, _ = timed(partial(lieopt.adjoint_gradient, problem, scheme, start), most=20)
    print(f"su({levels}): cost and gradient take {both / forward:.1f} forward sweeps")
