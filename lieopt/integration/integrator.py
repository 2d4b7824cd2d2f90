"""The discrete Euler–Poincaré integrator, for initial-value problems."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.base import LieGroup
from lieopt.groups.membership import as_elements
from lieopt.integration.potential import Field, Force
from lieopt.integration.relaxation import Jump, relax
from lieopt.integration.stepper import LARGEST_SMALL, Phase, StepError, Stepper, compiles
from lieopt.integration.system import System, varied
from lieopt.problems.lagrangians import Lagrangian, reflected
from lieopt.schemes.fixed import FixedStep, Retracted
from lieopt.support.arrays import Array, largest
from lieopt.support.checks import as_frame, as_numbers, require, require_kind
from lieopt.support.errors import ConvergenceError

# A trial of a step count takes at most this many steps, plus so many times the call's.
_TRIAL_STEPS, _TRIAL_FACTOR = 2000, 8
_MOST_DOUBLINGS = 30
_OFF_GROUP = 1e-10  # a start that is nearer stays as it is, so that a run can be resumed exactly


def integrate(
    group: LieGroup,
    lagrangian: Lagrangian,
    scheme: FixedStep,
    times: ArrayLike,
    start: Phase,
    *,
    potential: Field | None = None,
    jump: Jump | None = None,
    frame: str = "spatial",
) -> tuple[Array, Phase]:
    """Integrate the discrete Euler–Poincaré equations of any order from initial values.

    Args:
        group: The group.
        lagrangian: ℓ, of order k.
        scheme: `Euler`, `Verlet`, `Galerkin` or `Collocation`.
        times: The first time, any nodes, and the last time, rising. Steps land on each.
        start: The state at the first time. For k = 1 its `jet` and `conjugates` may be `[]`.
        potential: V(t, g), from times `(q,)` and elements `(q, n, n)` to `(q,)`, or a `Potential`.
            The Lagrangian is then ℓ − V.
        jump: `jump(j, g)` is added to the momentum as the curve leaves `times[j]`.
        frame: Whether ℓ and the state are in `"spatial"` or `"body"` coordinates.

    Returns:
        The times of the steps, `(steps + 1,)`, and the states there, before any jump.

    Raises:
        ConvergenceError: If the steps are too long for their implicit equation. It names a
            count that would do, which it finds by integrating again.

    Examples:
        A free rigid body keeps its angular momentum in space:

        >>> from lieopt import SO, Quadratic, Verlet
        >>> body = Quadratic(1, np.diag([1.0, 2.0, 3.0]))
        >>> start = Phase(np.eye(3), [1.0, 2.0, 3.0], [], [])
        >>> t, path = integrate(SO(3), body, Verlet(1000), [0, 10], start, frame="body")
        >>> (path.element[-1] @ path.momentum[-1]).round(9)
        array([1., 2., 3.])
    """
    system, knots, start = prepare(group, lagrangian, scheme, times, start, potential, frame)
    if frame == "spatial":
        return run_or_advise(system, knots, start, jump)
    mirrored = None if jump is None else lambda j, g: -np.asarray(jump(j, group.inverse(g)))
    breaks, path = run_or_advise(system, knots, start, mirrored)
    return breaks, mirror(group, path)


def prepare(
    group: LieGroup,
    lagrangian: Lagrangian,
    scheme: FixedStep,
    times: ArrayLike,
    start: Phase,
    potential: Field | None,
    frame: str,
) -> tuple[System, Array, Phase]:
    """The checked system, times and start. The body frame becomes the spatial one of g⁻¹."""
    require_kind("group", group, LieGroup, "SO(3)")
    require_kind("lagrangian", lagrangian, Lagrangian, "Quadratic(2)")
    require_kind("scheme", scheme, FixedStep, "Verlet(100) or Galerkin(100)")
    body = as_frame(frame) == "body"
    knots = as_numbers("times", times)
    if knots.ndim != 1 or len(knots) < 2:
        raise ValueError(f"times must be a list of two or more; got shape {knots.shape}")
    require("times", np.diff(knots, prepend=-np.inf) > 0, "later than the time before it", knots)
    start = as_phase(start, group, lagrangian.order, group.dim)
    if body:
        lagrangian, start = reflected(lagrangian), mirror(group, start)
    force = None if potential is None else Force(group, potential, body)
    if force is not None:
        force.require_finite(knots[0], start.element)
        force.require_smooth(knots[0], start.element, largest(start.momentum) / np.ptp(knots))
    return System(group, lagrangian, force, scheme), knots, start


def mirror(group: LieGroup, phase: Phase) -> Phase:
    """The body state of g as the spatial state of g⁻¹, and back."""
    return Phase(group.inverse(phase.element), -phase.momentum, -phase.jet, -phase.conjugates)


def run(system: System, knots: Array, start: Phase, jump: Jump | None) -> tuple[Array, Phase]:
    """The times and states. One-node steps go one by one if they are compiled or large."""
    group, scheme = system.group, system.scheme
    if system.force is None and isinstance(scheme, Retracted):
        large = len(group.identity) > LARGEST_SMALL
        if large or (system.quadratic and compiles(group, scheme.retraction)):
            stepper = Stepper(group, system.lagrangian, scheme, knots)
            with np.errstate(all="ignore"):
                return stepper.breaks, stepper.forward(start, jump).path
    return relax(system, knots, start, jump)


def run_or_advise(
    system: System, knots: Array, start: Phase, jump: Jump | None
) -> tuple[Array, Phase]:
    """As `run`, but a failure names a step count that would do."""
    try:
        return run(system, knots, start, jump)
    except StepError as error:
        advice = _advice(system, knots, start, jump, error.time)
        raise ConvergenceError(f"{error.reason}; {advice}") from None


def _advice(system: System, knots: Array, start: Phase, jump: Jump | None, failure: float) -> str:
    """Double the steps until they serve. A long trial covers only the beginning of the path."""
    steps = system.scheme.steps
    budget = _TRIAL_STEPS + _TRIAL_FACTOR * steps
    for _ in range(_MOST_DOUBLINGS):
        whole = 2 * steps <= budget
        end = knots[0] + (knots[-1] - knots[0]) * budget / (2 * steps)
        if not whole and end <= failure:
            break
        steps *= 2
        part = knots if whole else np.append(knots[knots < end], end)
        scheme = varied(system.scheme, steps=min(steps, budget))
        try:
            run(replace(system, scheme=scheme), part, start, jump)
        except StepError as error:
            failure = error.time
        else:
            reach = "" if whole else f" up to t = {end:.6g}, which is as far as they were tried"
            return f"steps={steps} would do{reach}"
    return (
        f"steps={steps} fail too, at t = {failure:.6g}. Take more steps still, unless the motion "
        "or its force is singular there"
    )


def as_phase(start: Phase, group: LieGroup, order: int, m: int) -> Phase:
    require_kind("start", start, Phase, "Phase(element, momentum, jet, conjugates)")
    shapes = group.identity.shape, (group.dim,), (order - 1, m), (order - 1, m)
    kinds = complex if np.iscomplexobj(group.identity) else float, float, float, float
    arrays = []
    for name, value, shape, kind in zip(Phase._fields, start, shapes, kinds, strict=True):
        array = as_numbers(f"start.{name}", value, kind)
        if array.shape != shape and not (array.size == math.prod(shape) and array.ndim == 1):
            raise ValueError(f"start.{name} must have shape {shape}; got {array.shape}")
        arrays.append(array.reshape(shape))
    element = as_elements("start.element", group, arrays[0])
    rounded = largest(element - arrays[0]) > _OFF_GROUP
    return Phase(element if rounded else arrays[0], *arrays[1:])
