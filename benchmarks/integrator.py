"""The integrator beside a plain NumPy loop of (11) and beside DOP853, and what its parts cost."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from common import Array, timed, walk
from numba import njit
from scipy.spatial.transform import Rotation
from tops import GRAVITY, WEIGHT, dop853, integrated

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


def top(end: float, scheme: lieopt.Galerkin | lieopt.Verlet, **loads: Any) -> Rotation:
    return Rotation.from_matrix(integrated(end, scheme, **loads)[1].element[-1])


def peer(weight: float, end: float, tol: float) -> Rotation:
    return Rotation.from_quat(dop853(weight, end, tol).y[3:, -1], scalar_first=True)


def cheapest(run: Callable[[Any], Rotation], settings: Iterable[Any], exact: Rotation) -> float:
    """The time at the first setting that reaches an error of 1e-8."""
    setting = next(each for each in settings if (run(each) * exact.inv()).magnitude() < 1e-8)
    return timed(partial(run, setting), most=50)[0]


def torque(t: Array, g: Array, omega: Array) -> Array:
    found = np.zeros(omega.shape)
    found[:, 0], found[:, 1] = WEIGHT * g[:, 2, 1], -WEIGHT * g[:, 2, 0]
    return found


TOPS = {
    "free body": {},
    "heavy top, `Potential` in NumPy": {"potential": GRAVITY},
    "heavy top, V alone in NumPy": {"potential": GRAVITY.value},
    "heavy top, as a `force` in NumPy": {"force": torque},
    "heavy top, as a `force` in Numba": {"force": njit(torque)},
    "heavy top, V alone in Numba": {"potential": njit(GRAVITY.value)},
}
print("| to 1e-8 | `Galerkin` of order 12, ms | DOP853, ms | ratio |")
for name, loads in TOPS.items():
    weight, duration = (WEIGHT, 30) if loads else (0.0, 100)
    exact = peer(weight, duration, 3e-14)
    theirs = cheapest(partial(peer, weight, duration), 10 ** -np.arange(8, 13, 0.1), exact)
    schemes = (lieopt.Galerkin(round(2 * duration * 1.1**n), 12) for n in range(40))
    ours = cheapest(partial(top, duration, **loads), schemes, exact)
    print(f"| {name} | {ours * 1e3:.1f} | {theirs * 1e3:.0f} | {theirs / ours:.1f}× |")


class Polar(lieopt.Retraction):
    def __call__(self, group: lieopt.LieGroup, x: Array) -> Array:
        return group.project(group.identity + group.hat(x))


class Own(lieopt.Retraction):
    def __init__(self, tau: lieopt.Retraction) -> None:
        self.tau = tau

    def __call__(self, group: lieopt.LieGroup, x: Array) -> Array:
        return self.tau(group, x)


class QR(lieopt.Retraction):
    """The Q of I + X, with any translation as it is."""

    def __call__(self, group: lieopt.LieGroup, x: Array) -> Array:
        g = group.identity + group.hat(x)
        q, r = np.linalg.qr(g[..., :3, :3])
        g[..., :3, :3] = q * np.sign(r.diagonal(axis1=-2, axis2=-1))[..., None, :]
        return np.asarray(g)


print("| µs a step | `Exp()` | `Cayley()` | `Pade(6)` | own f(X) | QR | QR, h = 0.01 | gradient |")
for body in lieopt.SO(3), lieopt.SE(3):
    spin = np.linspace(1, 3, body.dim)
    free = lieopt.Quadratic(1, np.diag(spin))
    start = lieopt.Phase(body.identity, spin * np.sqrt(3 / body.dim), [], [])
    own = Polar() if body.dim == 3 else Own(lieopt.Cayley())
    runs = [(tau, 0.05) for tau in (lieopt.Exp(), lieopt.Cayley(), lieopt.Pade(6), own, QR())]
    for kind in lieopt.Verlet, partial(lieopt.Galerkin, order=8):
        costs = []
        for tau, h in [*runs, (QR(), 0.01)]:
            stated = body, free, kind(5000, retraction=tau), [0, 5000 * h], start
            lieopt.integrate(*stated)
            costs.append(timed(partial(lieopt.integrate, *stated))[0] / 5000 * 1e6)
        stated = body, free, kind(5000, retraction=lieopt.Exp()), [0, 250], start
        pull = partial(lieopt.pullback, *stated, start._replace(element=spin))
        pull()
        ratio = timed(pull)[0] / 5000 * 1e6 / costs[0]
        row = " | ".join(f"{cost:.1f}" for cost in costs)
        print(f"| {body}, {type(stated[2]).__name__} | {row} | {ratio:.1f}× |")
