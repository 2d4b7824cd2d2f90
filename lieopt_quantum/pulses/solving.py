"""Solving a task, which gives a pulse or an error that says how near the solver came."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt import ConvergenceError, LinearProblem, Shooting, Solution, Status, Timing, solve
from lieopt_quantum.devices.generators import BeyondTheFitError
from lieopt_quantum.goals.reachability import UnreachableError
from lieopt_quantum.pulses.guesses import transferred
from lieopt_quantum.pulses.limits import require_admitted
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.pulses.tasks import Task
from lieopt_quantum.pulses.verdict import warn_if_nominal_misses, warn_if_poor
from lieopt_quantum.support import checks

# if the duration is free, a drift is first fitted to this multiple of the given one
_HORIZON = 1.25


def find_pulse(task: Task, timing: Timing, solver: Any, guess: Any, progress: bool) -> Pulse:
    if len(shape := np.shape(task.sigma)) > 1:
        raise ValueError(f"sigma must be one number or one per target; got {shape}")
    if task.infidelity is None and all(x == np.inf for x in np.asarray(task.sigma, object).flat):
        raise ValueError("sigma must be finite, or no target counts; got inf")
    if isinstance(solver, Shooting) and (options := task.beyond_the_group()):
        raise ValueError(f"solver must be Newton or MultiStart with {options[0]}; got Shooting")
    if isinstance(guess, Pulse) and timing.time_cost:
        task = replace(task, times=task.times * (guess.times[-1] / task.times[-1]))
    horizon, pulse = _HORIZON * float(task.times[-1]), None
    while pulse is None:
        try:
            pulse = _solve(task, timing, horizon, solver, guess, progress)
        except BeyondTheFitError as error:
            horizon = 2 * error.args[0]
    free_end = isinstance(task.end, str) and task.end == "free"
    if task.infidelity is None:
        checks.warn_if_loose(task.sigma, pulse.times, task.order, free_end, pulse.distances)
        warn_if_poor(task, pulse)
    warn_if_nominal_misses(pulse)
    return pulse


def _solve(
    task: Task, timing: Timing, horizon: float, solver: Any, guess: Any, progress: bool
) -> Pulse:
    moves = timing.time_cost is not None or timing.free_times
    setup = task.setup(timing if moves else None, horizon if timing.time_cost else None)
    if not any(
        "targets" in each or "gates" in each
        for each in checks.as_optional_list("ensemble", task.ensemble)
    ):
        require_admitted(task.limits, task.targets, task.sigma)
    path = None if guess is None else transferred(guess, *setup[:3])

    def pulse(solution: Solution) -> Pulse:
        if task.noise and timing.time_cost and solution.breaks[-1] > horizon:
            raise BeyondTheFitError(solution.breaks[-1])
        if moves:
            return _retimed(solution, replace(task, gain=setup.device.gain), timing)
        return Pulse(solution, setup.evolution(solution), task.arguments(setup))

    try:
        return pulse(
            solve(setup.problem, scheme=task.scheme, solver=solver, guess=path, progress=progress)
        )
    except ConvergenceError as error:
        if error.result is None:
            raise
        raise _explained(error, task, pulse(error.result)) from None


def _retimed(solution: Solution, task: Task, timing: Timing) -> Pulse:
    """The task's pulse at the solution's own times. The `Pulse` adds any finite time cost."""
    task = replace(task, times=solution.problem.times)
    setup, price = task.setup(), timing.time_cost or 0.0
    if isinstance(setup.problem, LinearProblem):
        own = solution.multipliers  # all are kept except that of a `MovingEnd`
        kept = own[:1] + own[1 + len(solution.problem.terms) - len(setup.problem.terms) :]
        solution = replace(solution.applied_to(setup.problem), multipliers=kept)
    price = price if price < np.inf else 0.0
    solution = replace(solution, cost=solution.cost - price * float(task.times[-1]))
    return Pulse(solution, setup.evolution(solution), task.arguments(setup), price)


def _explained(error: ConvergenceError, task: Task, reached: Pulse) -> ConvergenceError:
    """The engine's error, in terms of pulses and fidelities."""
    evolution = evolution_of(reached)
    message, best = str(error), f"The best fidelity found is {evolution.fidelities().min():.8g}"
    if error.status is not Status.STOPPED:
        message += f". {best}"
    if task.infidelity is not None and error.status is not Status.STOPPED:
        members = evolution.members() if task.worst else [evolution]
        reached_each = 1 - np.min([each.fidelities() for each in members], axis=0)
        reached_each[-1] += evolution.noise_infidelities().sum()
        j = int((reached_each / task.infidelity).argmax())
        message += (
            f"; target {j} has an infidelity of {reached_each[j]:.4g}{' at worst' * task.worst}, "
            f"where {task.infidelity[j]:g} is allowed"
        )
    elif error.status is Status.INFEASIBLE and (proof := task.obstruction(evolution)):
        message = f"{str(error).partition('. Try')[0]}. {best}. {proof}"  # no advice can help
        return UnreachableError(message, reached, error.status, proved=True)
    if error.status is Status.INFEASIBLE and evolution.is_open and task.infidelity is None:
        message += "; decay may allow no better, and sigma > 0 gives the best compromise"
    return ConvergenceError(message, reached, error.status, error.proved)
