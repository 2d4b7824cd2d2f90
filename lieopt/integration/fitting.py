"""The scales of the finite differences of loads and jumps: before a run, and for its gradient."""

from dataclasses import replace

import numpy as np

from lieopt.groups.base import translations
from lieopt.integration.loads import Loads
from lieopt.integration.run import Jump, Run
from lieopt.integration.scales import Axis, fitting_scales, units_of
from lieopt.integration.state import Phase
from lieopt.integration.system import System
from lieopt.support.arrays import Array, largest
from lieopt.support.differences import STENCIL, stencil_slope

_FIRST_STEPS = 16  # the distance covered in this many steps is the first guess of a length scale
_FIRST_TIMES = 8  # the loads are sampled at this many times, since they may be 0 at the start


def first_loads(system: System, loads: Loads, knots: Array, start: Phase) -> Loads:
    """The loads, checked, with difference steps that suit the starts and their likely motion."""
    group, duration = system.group, np.ptp(knots)
    compliance = np.eye(system.width) if system.compliance is None else system.compliance
    xi = start.jet[:, 0] if start.jet.size else start.momentum @ compliance
    rows = np.linspace(0, len(xi) - 1, _FIRST_TIMES).astype(int)
    t, g = np.linspace(knots[0], knots[-1], _FIRST_TIMES), start.element[rows]
    ahead = duration * min(1, _FIRST_STEPS / system.scheme.steps)
    loads = replace(loads, scales=units_of(group, g, ahead * xi))
    loads.require_finite(knots[0], start.element, xi)
    with np.errstate(all="ignore"):  # at a later time, the start may be where no load is defined
        pushes = np.nan_to_num(replace(loads, potential=None)(t, g, xi[rows]), posinf=0, neginf=0)
        stored = largest(np.nan_to_num(loads.energy(t, g), posinf=0, neginf=0))
    travel = ahead * (abs(xi[rows]) + ahead * abs(pushes @ compliance))
    # At rest at the origin, only the speed that the potential's size stands for shows a length.
    speed = np.sqrt(stored * largest(compliance.diagonal() * translations(group)))
    units = units_of(group, g, travel, ahead * speed)
    loads = replace(loads, scales=units).fitted(t, g, units)
    loads.require_smooth(knots[0], start.element[0], start.momentum / duration)
    return loads


def jump_slopes(run: Run, jump: Jump, units: Array) -> list[Array]:
    """Each jump's Jacobian in the element, `(batch, d, d)`, on scales that suit a few of them."""
    system, group, count = run.system, run.system.group, len(run.stops) - 1
    some = np.unique(np.linspace(0, count - 1, _FIRST_TIMES).astype(int)).tolist()

    def jumps(which: list[int], steps: Array) -> Array:
        elements = system.moved(group.exp(steps)[:, None, None], run.path.element[run.stops[which]])
        return np.array([list(map(jump, which, each)) for each in elements])

    axes = map(Axis, units, units, ~translations(group))
    scales = fitting_scales(lambda steps: units * jumps(some, steps), axes)
    steps, d = np.kron(STENCIL[:, None], np.diag(scales)), group.dim
    tables = (jumps([j], steps).reshape(len(STENCIL), d, -1, d) for j in range(count))
    return [np.moveaxis(stencil_slope(values), 0, -1) / scales for values in tables]


def load_scales(
    system: System, t: Array, g: Array, xi: Array, units: Array, duration: float
) -> Array:
    """The scales on which the total force varies with the element and the velocity, `(2, d)`."""
    group, loads, angles = system.group, system.loads, ~translations(system.group)
    assert loads is not None
    speeds = np.where(angles, largest(xi * angles), largest(xi * ~angles))
    speeds = np.where(speeds > 0, speeds, units / duration)

    def work(steps: Array) -> Array:
        moves, faster = np.split(steps[:, None], 2, axis=-1)
        moved = system.moved(group.exp(moves), g)
        return loads(np.tile(t, (len(steps), 1)), moved, xi + faster) * units

    axes = *map(Axis, units, units, angles), *map(Axis, speeds, speeds)
    return fitting_scales(work, axes).reshape(2, -1)
