"""From a task to a pulse, or to an error that says how near it came."""

from dataclasses import replace
from typing import Any

import numpy as np

from lieopt import ConvergenceError, Shooting, Status, solve
from lieopt_quantum.goals.reachability import UnreachableError
from lieopt_quantum.pulses.duration import as_time_cost, best_duration
from lieopt_quantum.pulses.guesses import transferred
from lieopt_quantum.pulses.pulse import Pulse
from lieopt_quantum.pulses.tasks import Setup, Task
from lieopt_quantum.support import checks


def find_pulse(
    task: Task, time_cost: Any, solver: Any, guess: Pulse | None, progress: bool
) -> Pulse:
    if len(shape := np.shape(task.sigma)) > 1:
        raise ValueError(f"sigma must be one number or one per target; got {shape}")

    def stretched(stretch: float, near: Pulse | None) -> Pulse:
        times = stretch * task.times
        first = near or guess
        pace = 1.0 if first is None else first.times[-1] / times[-1]
        return _solve(replace(task, times=times), solver, first, pace, progress)

    if time_cost is None:
        pulse = _solve(task, solver, guess, 1.0, progress)
    else:
        pulse = best_duration(stretched, as_time_cost(time_cost))
    free_end = isinstance(task.end, str) and task.end == "free"
    checks.warn_if_loose(task.sigma, pulse.times, task.order, free_end, pulse.distances)
    return pulse


def _solve(task: Task, solver: Any, guess: Pulse | None, pace: float, progress: bool) -> Pulse:
    """`pace` is how much faster than `guess` the pulse is to start."""
    if isinstance(solver, Shooting) and (options := task.beyond_the_group()):
        raise ValueError(f"solver must be Newton or MultiStart with {options[0]}; got Shooting")
    setup = task.setup()
    path = None if guess is None else transferred(guess, *setup[:3], pace)
    try:
        solution = solve(
            setup.problem, scheme=task.scheme, solver=solver, guess=path, progress=progress
        )
    except ConvergenceError as error:
        if error.result is None:
            raise
        raise _explained(error, task, setup) from None
    return Pulse(solution, setup.evolution(solution), task.arguments(setup))


def _explained(error: ConvergenceError, task: Task, setup: Setup) -> ConvergenceError:
    """The engine's error, in terms of pulses and fidelities."""
    evolution = setup.evolution(error.result)
    reached = Pulse(error.result, evolution, task.arguments(setup))
    message = str(error)
    if error.status is not Status.STOPPED:
        message += f". The best fidelity found is {evolution.fidelities().min():.8g}"
    if error.status is Status.INFEASIBLE and (proof := task.obstruction(evolution)):
        return UnreachableError(f"{message}. {proof}", reached, error.status)
    if error.status is Status.INFEASIBLE and evolution.is_open:
        message += "; decay may allow no better, and sigma > 0 gives the best compromise"
    return ConvergenceError(message, reached, error.status)
