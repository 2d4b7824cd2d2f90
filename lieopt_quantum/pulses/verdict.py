"""Saying when a pulse misses its targets by far more than σ explains."""

import warnings

import numpy as np

from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.pulses.tasks import Task

_POOR, _POOR_UNDER_DECAY = 0.9, 0.75  # fidelities; under decay a compromise is what σ is for
_NEAR = 0.5  # a distance below which no fidelity is that low, so that none need be computed
_PULL = 1000.0  # a miss over σ²/T²ᵏ⁻¹, for intervals T; about a hundred times a plain turn's


def warn_if_poor(task: Task, pulse: Pulse) -> None:
    if pulse.distances.max() < _NEAR:
        return
    gaps, is_open = np.diff(np.union1d(0.0, pulse.times)), evolution_of(pulse).is_open
    explained = _PULL * np.square(task.sigma) / gaps.min() ** (2 * task.order - 1)
    poor = (pulse.fidelities < (_POOR_UNDER_DECAY if is_open else _POOR)) & (
        pulse.distances > explained
    )
    if not poor.any():
        return
    causes = {
        "two targets at one time that disagree: drop one": len(gaps) < len(pulse.times),
        "the bounds or limits: try wider ones, or more time": task.bounds is not None
        or task.limits,
        "the decay: try less time, or more controls": is_open,
        "the ensemble's spread: try more time, or a narrower one": task.ensemble is not None,
        "the penalty: try a lower one": task.penalty is not None,
        "controls that cannot reach it: sigma=0 says if so": task.controls is not None,
    }
    named = "; or ".join([cause for cause, present in causes.items() if present][:2])
    worst = int(np.where(poor, pulse.fidelities, 1).argmin())
    warnings.warn(
        f"the pulse reaches target {worst} with a fidelity of only {pulse.fidelities[worst]:.3g}, "
        f"far less than sigma explains. The likely cause is {named}{'; or ' * bool(named)}a poor "
        "local minimum: try solver=MultiStart(), or a guess",
        stacklevel=4,
    )
