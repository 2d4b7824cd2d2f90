"""The discrete Euler–Poincaré integrator, for initial-value problems."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.base import LieGroup
from lieopt.integration.fitting import first_loads, jump_slopes, load_scales
from lieopt.integration.loads import Field, Force, Loads
from lieopt.integration.run import Jump, Run
from lieopt.integration.scales import Rescaled, units_of
from lieopt.integration.state import Phase, StepError, as_batch, as_start, taken
from lieopt.integration.system import System, varied
from lieopt.problems.lagrangians import Lagrangian, Quadratic, reflected, require_lagrangian
from lieopt.retractions.base import require_retraction
from lieopt.schemes.fixed import FixedStep
from lieopt.support.arrays import Array, apply
from lieopt.support.checks import as_frame, as_numbers, require, require_kind
from lieopt.support.errors import ConvergenceError

# A trial of a step count takes at most `_TRIAL_STEPS`, plus `_TRIAL_FACTOR` times the call's steps.
_TRIAL_STEPS, _TRIAL_FACTOR = 2000, 8
_MOST_DOUBLINGS = 30
_MOST_REFITS = 3  # reruns with new difference steps; the first run may show the motion only roughly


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
    force: Force | None = None,
    at: ArrayLike | None = None,
) -> tuple[Array, Phase]:
    """Integrate the discrete Euler–Poincaré equations of any order from initial values.

    Args:
        group: The group.
        lagrangian: ℓ, of order k.
        scheme: `Euler`, `Verlet`, `Galerkin` or `Collocation`.
        times: The first time, any nodes, and the last time. Steps land on each. If the times
            decrease, each step undoes one step of a forward run.
        start: The state at the first time. For k = 1 its `jet` and `conjugates` may be `[]`.
            Parts with a leading axis make a batch, whose members share the other parts.
        potential: V(t, g), from times `(q,)` and elements `(q, n, n)` to `(q,)`, or a `Potential`.
            The Lagrangian is then ℓ − V.
        jump: `jump(j, g)` is added to the momentum as the curve leaves `times[j]`. For a batch
            g holds the elements of all the members.
        frame: Whether ℓ and the state are in `"spatial"` or `"body"` coordinates.
        force: F(t, g, ξ), for stacks, with values `(q, d)`. It is added to the momentum's rate of
            change, and ξ and F are in `frame`. It needs k = 1.
        at: Times within the range, at which to give the states. The steps stay the same.

    Returns:
        The times of the steps, `(steps + 1,)`, or else `at`; and the states there, before any
        jump. The time's axis comes before a batch's.

    Raises:
        ConvergenceError: If the steps are too long for their implicit equation. The message
            names a step count that would do, which is found by integrating again.

    Examples:
        A free rigid body keeps its angular momentum in space:

        >>> from lieopt import SO, Quadratic, Verlet
        >>> body = Quadratic(1, np.diag([1.0, 2.0, 3.0]))
        >>> start = Phase(np.eye(3), [1.0, 2.0, 3.0], [], [])
        >>> t, path = integrate(SO(3), body, Verlet(1000), [0, 10], start, frame="body")
        >>> (path.element[-1] @ path.momentum[-1]).round(9)
        array([1., 2., 3.])
    """
    posed = pose(group, lagrangian, scheme, times, start, potential, jump, frame, force)
    if at is not None:
        at, (low, high) = as_numbers("at", at), np.sort(posed.knots[[0, -1]])
        require("at", (low <= at) & (at <= high), f"between {low} and {high}", at)
    run = posed.run()
    if at is None:
        return run.breaks, posed.shown(run.path)
    states = posed.shown(run.at(at.ravel()))
    return at.copy(), Phase(*(part.reshape(at.shape + part.shape[1:]) for part in states))


def pullback(
    group: LieGroup,
    lagrangian: Lagrangian,
    scheme: FixedStep,
    times: ArrayLike,
    start: Phase,
    gradient: Phase | Callable[[Phase], Phase],
    *,
    potential: Field | None = None,
    jump: Jump | None = None,
    frame: str = "spatial",
    force: Force | None = None,
) -> Phase:
    """The gradient in `start` of a function of the last state that `integrate` reaches.

    A gradient's `element` is the gradient in η, `(d,)`, where g moves to exp(η)g, or in the body
    frame to g exp(η).

    Args:
        group: The group. All arguments but `gradient` are as for `integrate`.
        lagrangian: The Lagrangian ℓ.
        scheme: Any scheme with fixed steps.
        times: The first time, any nodes, and the last.
        start: The first state, or a batch of them.
        gradient: The function's gradient in the last state, or a function of that state which
            returns it.
        potential: The potential V(t, g).
        jump: The momentum's jump at each of the `times`, which may depend on the element.
        frame: The frame of the states and of the gradients.
        force: The force F(t, g, ξ). With a force, a gradient costs as much as a batch of 2d starts.

    Examples:
        A wheel of inertia 4 turns by 3/4 more in a time of 3, for each unit of momentum:

        >>> from lieopt import SO, Galerkin, Quadratic
        >>> start, angle = Phase(np.eye(2), [1.0], [], []), Phase([1.0], [0.0], [], [])
        >>> found = pullback(SO(2), Quadratic(1, [[4]]), Galerkin(5), [0, 3], start, angle)
        >>> found.momentum.round(9)
        array([0.75])
    """
    posed = pose(group, lagrangian, scheme, times, start, potential, jump, frame, force)
    run, sign, d = posed.run(), -1 if posed.system.mirrored else 1, group.dim
    if callable(gradient):
        gradient = gradient(taken(posed.shown(taken(run.path, [-1])), 0))
    batch, *rows = posed.start.jet.shape
    adjoint = as_batch("gradient", gradient, (d,), d, tuple(rows))[0]
    if len(adjoint.jet) not in (1, batch):
        raise ValueError(
            f"gradient must be one, or one for each of {batch} starts; got {len(adjoint.jet)}"
        )
    adjoint = Phase(*(sign * part.repeat(batch // len(part), 0) for part in adjoint))
    t, elements, velocities = run.samples()
    units = units_of(group, elements)
    if run.system.loads is not None:
        scales = load_scales(run.system, t, elements, velocities, units, np.ptp(posed.knots))
        run.system = replace(run.system, load_scales=scales)
    slopes = [] if posed.jump is None else jump_slopes(run, posed.jump, units)
    for j in reversed(range(len(run.stops) - 1)):
        adjoint = run.pull_back(j, adjoint)
        if slopes:
            kicked = apply(slopes[j].mT, adjoint.momentum)
            adjoint = adjoint._replace(element=adjoint.element + kicked)
    return Phase(*(sign * (part if posed.batched else part[0]) for part in adjoint))


class Posed(NamedTuple):
    """The checked arguments of `integrate`, in the `System`'s frame and with a batch's axis."""

    system: System
    knots: Array
    start: Phase
    jump: Jump | None
    batched: bool

    def run(self) -> Run:
        """Integrate, and repeat if the potential's difference steps do not suit the path found."""
        run = self._run(self.system)
        for _ in range(_MOST_REFITS):
            if (loads := run.system.loads) is None or loads.potential is None:
                break
            t, elements, _velocities = run.samples()
            loads.require_gradient(t, elements, units := units_of(loads.group, elements))
            if (fitted := loads.fitted(t, elements, units)) is loads:
                break
            run = self._run(replace(self.system, loads=fitted))
        return run

    def _run(self, system: System) -> Run:
        """Integrate once. The error of a failed run names a step count that would do."""
        given = system, self.knots, self.start, self.jump
        try:
            return Run(*given)
        except StepError as error:
            raise ConvergenceError(f"{error.reason}; {_advice(*given, error.time)}") from None

    def shown(self, states: Phase) -> Phase:
        """The `states` in the caller's frame, with a batch axis only if the start had one."""
        states = _mirror(states) if self.system.mirrored else states
        return states if self.batched else taken(states, np.s_[:, 0])


def pose(
    group: LieGroup,
    lagrangian: Lagrangian,
    scheme: FixedStep,
    times: ArrayLike,
    start: Phase,
    potential: Field | None,
    jump: Jump | None,
    frame: str,
    force: Force | None,
) -> Posed:
    require_kind("group", group, LieGroup, "SO(3)")
    require_lagrangian(lagrangian)
    require_kind("scheme", scheme, FixedStep, "Verlet(100) or Galerkin(100)")
    body, knots = as_frame(frame) == "body", as_numbers("times", times)
    if knots.ndim != 1 or len(knots) < 2:
        raise ValueError(f"times must be a list of two or more; got shape {knots.shape}")
    way, word = (-1, "earlier") if knots[-1] < knots[0] else (1, "later")
    require(
        "times", np.diff(way * knots, prepend=-np.inf) > 0, f"{word} than the time before it", knots
    )
    if force is not None and lagrangian.order != 1:
        raise ValueError(f"force needs a lagrangian of order 1; got order {lagrangian.order}")
    if not (jump is None or callable(jump)):
        raise TypeError(f"jump must be a function of j and g; got {jump!r:.60}")
    require_retraction(scheme.retraction, group)
    start, batched = as_start(start, group, lagrangian.order, group.dim)
    if type(lagrangian) is not Quadratic:
        lagrangian = Rescaled(lagrangian)
    if body:
        lagrangian, start = reflected(lagrangian), _mirror(start)
    system = System(group, lagrangian, scheme, None, body, way < 0)
    if potential is not None or force is not None:
        loads = Loads(group, potential, force, body, np.ones(group.dim))
        system = replace(system, loads=first_loads(system, loads, knots, start))

    def kick(j: int, g: Array) -> Array:
        assert jump is not None
        given = as_numbers("jump", jump(j, g if batched else g[0]))
        if given.shape not in ((), (group.dim,), start.momentum.shape):
            raise ValueError(f"jump must return a momentum, {(group.dim,)}; got {given.shape}")
        return np.broadcast_to(-given if body else given, start.momentum.shape)

    return Posed(system, knots, start, None if jump is None else kick, batched)


def _mirror(states: Phase) -> Phase:
    return Phase(states.element, -states.momentum, -states.jet, -states.conjugates)


def _advice(system: System, knots: Array, start: Phase, jump: Jump | None, failure: float) -> str:
    """Advise a step count, by doubling. A long trial covers only the beginning of the path."""
    steps = system.scheme.steps
    budget = _TRIAL_STEPS + _TRIAL_FACTOR * steps
    for _ in range(_MOST_DOUBLINGS):
        whole = 2 * steps <= budget
        end = knots[0] + (knots[-1] - knots[0]) * budget / (2 * steps)
        if not whole and abs(end - knots[0]) <= abs(failure - knots[0]):
            break
        steps *= 2
        part = (
            knots if whole else np.append(knots[abs(knots - knots[0]) < abs(end - knots[0])], end)
        )
        scheme = varied(system.scheme, steps=min(steps, budget))
        try:
            Run(replace(system, scheme=scheme), part, start, jump)
        except StepError as error:
            failure = error.time
        else:
            reach = "" if whole else f" up to t = {end:.6g}, which is as far as they were tried"
            return f"steps={steps} would do{reach}"
    return (
        f"steps={steps} fail too, at t = {failure:.6g}. Take more steps still, unless the motion "
        "or its force is singular there"
    )
