"""`lieopt compile`: small problems that call each kernel which serves every size."""

import time
from argparse import Namespace
from collections.abc import Callable

import numpy as np

from lieopt import kernels
from lieopt.groups.base import LieGroup
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE
from lieopt.integration.integrator import integrate, pullback
from lieopt.integration.state import Phase
from lieopt.kernels import picard_plain
from lieopt.kernels.bulk import LONG
from lieopt.problems.lagrangians import Quadratic
from lieopt.problems.linear import LinearDynamics
from lieopt.schemes.galerkin import Galerkin
from lieopt.solvers.monitor import counter
from lieopt.spaces.sphere import Sphere
from lieopt.splines.spline import spline
from lieopt.support.arrays import generic


def compile_kernels(options: Namespace) -> str:
    """Returns the summary."""
    with kernels.eagerly():
        if not kernels.ready():
            raise ImportError("there is no Numba to compile with; install lieopt[fast]")
    tasks: list[Callable[[], object]] = [_curves, _pulses]
    tasks += [lambda: _steps(SO(3)), lambda: _steps(SE(3))]
    began = time.monotonic()
    with kernels.eagerly(), counter(not options.quiet, "compiling", "parts", len(tasks)) as tick:
        for task in tasks:
            task()
            tick()
    return f"the kernels are ready, after {time.monotonic() - began:.0f} s"


def _curves() -> None:
    for count in 4, 2 * LONG:
        t = np.linspace(0, 3, count)
        turns = SO(3).exp(np.sin(np.outer(t, [1, 2, 3])))
        for space, points in (SO(3), turns), (Sphere(2), turns[:, 0]):
            spline(t, points, space=space, sigma=0.1)(np.linspace(0, 3, 2 * LONG))


def _pulses() -> None:
    operators = 1j * np.eye(2)[None, None]
    dynamics = LinearDynamics(np.eye(2), operators, operators)
    weights, members = np.ones((1, 1, picard_plain.STAGES, 2)), np.zeros(1, int)
    flow = kernels.twins("picard", picard_plain)
    flow.collocate(weights, members, dynamics.sparse, dynamics.initial[None], 1e-9)


def _steps(group: LieGroup) -> None:
    start = Phase(group.identity, generic(1, group.dim)[0], *np.zeros((2, 0, group.dim)))
    stated = group, Quadratic(1), Galerkin(4), [0, 1], start
    integrate(*stated, force=lambda t, g, xi: -xi)
    pullback(*stated, start._replace(element=start.momentum))
