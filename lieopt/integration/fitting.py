"""Fitting the differences of the loads to a motion: before a run, and for its gradient."""

from dataclasses import replace

import numpy as np

from lieopt.groups.base import translations
from lieopt.integration.loads import Loads
from lieopt.integration.scales import Axis, fitting_scales, units_of
from lieopt.integration.state import Phase
from lieopt.integration.system import System
from lieopt.support.arrays import Array, largest

_FIRST_TIMES = 8  # at which the loads are tried before a run, since they may begin at 0


def first_loads(system: System, loads: Loads, knots: Array, start: Phase) -> Loads:
    """Checked, and with differences that suit the starts and the way that they are set to go."""
    duration, compliance = np.ptp(knots), system.compliance
    compliance = np.eye(system.width) if compliance is None else compliance
    xi = start.jet[:, 0] if start.jet.size else start.momentum @ compliance
    rows = np.linspace(0, len(xi) - 1, _FIRST_TIMES).astype(int)
    t, g, travel = (
        np.linspace(knots[0], knots[-1], _FIRST_TIMES),
        start.element[rows],
        duration * xi[rows],
    )
    loads = replace(loads, scales=units_of(system.group, g, travel))
    loads.require_finite(knots[0], start.element, xi)
    if loads.force is not None:
        pushes = replace(loads, potential=None)(t, g, xi[rows]) @ compliance
        travel = abs(travel) + abs(np.nan_to_num(pushes, posinf=0, neginf=0)) * duration**2 / 2
    # At rest at the origin, only the speed that the potential's size stands for shows a length.
    stored = largest(np.nan_to_num(loads.energy(t, g), posinf=0, neginf=0))
    speed = np.sqrt(stored * largest(compliance.diagonal() * translations(system.group)))
    units = units_of(system.group, g, travel, speed * duration)
    loads = replace(loads, scales=units).fitted(t, g, units)
    loads.require_smooth(knots[0], start.element[0], start.momentum / duration)
    return loads


def load_scales(
    system: System, t: Array, g: Array, xi: Array, units: Array, duration: float
) -> Array:
    """Those on which the whole force varies with the element and with the velocity, `(2, d)`."""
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
