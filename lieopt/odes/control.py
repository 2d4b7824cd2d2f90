"""Step-size control, and the diagnosis of a solution that the steps cannot follow."""

import math
from collections.abc import Iterator

import numpy as np

from lieopt.odes.events import Event
from lieopt.odes.stepper import Stepper
from lieopt.support.arrays import EPS, largest
from lieopt.support.errors import ConvergenceError

# The elementary controller of Hairer, Nørsett and Wanner (section II.4), with SciPy's constants
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 10.0
_SHORTEST = 10 * EPS  # the shortest step, relative to the time; a shorter one is lost in rounding
_FIRST_REVIEW = 1000  # progress is reviewed after this many steps, and whenever their count doubles
# A stiff equation is refused only if more steps than this remain, which take over ten seconds.
_TOO_STIFF = 2e5
# The step times a rate of decay, above which stability and not accuracy limits the step.
_UNSTABLE = 1.5
# The largest Jacobian whose eigenvalues cost less than the steps between two reviews.
_MOST_AXES = 1000
_NUDGE = 1e-6  # the step of the finite differences for the field's Jacobian
_PATIENCE = 30_000  # after this many steps, slower progress is not taken for a transient
# If the time gained shrinks by this ratio from review to review, its sum has a limit: a blow-up.
_CONVERGING = 0.75
_HOPELESS = 1e9  # the most further steps that a solution may need; they would take a day
# The most radians in a step, without and with events. The exponential's chart is singular at 2π,
# and a coordinate of a steady turn has its zeros π apart.
_TURN, _EVENT_TURN = 2.5, 1.0


def even_steps(stepper: Stepper, end: float, count: int) -> Iterator[float]:
    """Yield the end time of each of `count` equal steps, before that step is accepted."""
    for t in np.linspace(stepper.t, end, count + 1)[1:].tolist():
        if not stepper.attempt(t - stepper.t):
            raise ConvergenceError(
                f"{stepper.failure} in the step from t = {stepper.t:.9g}; take more steps, or "
                "leave them to tol"
            )
        yield t
        stepper.accept(t)


def adaptive_steps(
    stepper: Stepper, end: float, tol: float, longest: float, events: list[Event]
) -> Iterator[float]:
    """Yield the end time of each step whose error estimate meets `tol`, before it is accepted."""
    power, group = 1 / stepper.method.error_order, stepper.equation.group
    way, turn = math.copysign(1, end - stepper.t), _EVENT_TURN if events else _TURN
    length = tol**power / (largest(stepper.velocity) or 1 / min(longest, 1.0))
    count, review, marks, failure = 0, _FIRST_REVIEW, [stepper.t], ""
    while stepper.t != end:
        length, growth = min(length, longest), _MOST_GROWTH
        if speed := float(group.angle(stepper.velocity[: group.dim])):
            length = min(length, turn / speed)
        while True:
            if length <= _SHORTEST * abs(stepper.t) or length < np.finfo(float).tiny:
                raise _too_short(stepper, failure)
            t = end if length >= abs(end - stepper.t) else stepper.t + way * length
            error = stepper.error() / tol if stepper.attempt(t - stepper.t) else math.inf
            factor = _SAFETY * error**-power if error else growth
            length = abs(t - stepper.t) * min(growth, max(_MOST_SHRINKING, factor))
            if error <= 1:
                break
            growth, failure = 1.0, stepper.failure
        yield t
        stepper.accept(t)
        if (count := count + 1) == review:
            review, marks = 2 * review, [*marks, t]
            _review(stepper, count, marks, abs(end - t), any(each.last for each in events))


def _too_short(stepper: Stepper, failure: str) -> ConvergenceError:
    if failure:
        return ConvergenceError(f"{failure} just after t = {stepper.t:.9g}")
    return ConvergenceError(
        f"the solution blows up at t = {stepper.t:.9g}, or the field jumps by too much for tol: "
        "the steps are lost in the time's rounding, at a velocity of "
        f"{largest(stepper.velocity):.3g}"
    )


def _review(
    stepper: Stepper, count: int, marks: list[float], left: float, may_end_early: bool
) -> None:
    """Raise if the time that is `left` is out of reach. `marks` are the times of the reviews."""
    gains = abs(np.diff(marks))
    length = gains[-1] / (count if len(gains) == 1 else count / 2)
    if left > _TOO_STIFF * length and length * (decay := _fastest_decay(stepper)) > _UNSTABLE:
        raise ConvergenceError(
            f"the equation is stiff at t = {stepper.t:.9g}: a decay at the rate {decay:.3g} holds "
            f"the steps to {length:.3g}, so that {left / length:.1g} more are needed. Use an "
            "implicit method, such as SciPy's Radau, or fix their number with steps="
        )
    if count < _PATIENCE:
        return
    ratio = (gains[-2:] / gains[-3:-1]).max()
    if ratio < _CONVERGING and (ahead := gains[-1] * ratio / (1 - ratio)) < 2 * left:
        raise ConvergenceError(
            f"the solution blows up within about {ahead:.1g} after t = {stepper.t:.9g}: the steps "
            f"keep shrinking, at a velocity of {largest(stepper.velocity):.3g}"
        )
    if left > _HOPELESS * length and not may_end_early:
        raise ConvergenceError(
            f"the solution moves too fast at t = {stepper.t:.9g}: at a velocity of "
            f"{largest(stepper.velocity):.3g}, the rest would take {left / length:.1g} steps"
        )


def _fastest_decay(stepper: Stepper) -> float:
    """The largest rate at which a displacement dies away, in the direction of the steps."""
    equation, point = stepper.equation, stepper.point
    if len(stepper.velocity) > _MOST_AXES:
        return 0.0
    nudges = _NUDGE * np.append(np.ones(equation.dim), 1 + abs(equation.parts_of(point)[1]))
    beside = zip(*equation.moved(point, np.diag(nudges)), strict=True)
    velocities = [equation.velocity(stepper.t, equation.point(*each)) for each in beside]
    jacobian = np.nan_to_num(
        (velocities - stepper.velocity) / nudges[:, None], posinf=0.0, neginf=0.0
    )
    return float(-(np.linalg.eigvals(jacobian).real * math.copysign(1, stepper.length)).min())
