"""Saying when a pulse misses its targets by far more than its figures suggest."""

import warnings

import numpy as np

from lieopt_quantum.evolutions.linear import LinearEvolution
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.pulses.tasks import Task

_POOR, _POOR_UNDER_DECAY = 0.9, 0.75  # fidelities; under decay a compromise is what σ is for
_NEAR = 0.5  # a distance below which no fidelity is that low, so that none need be computed
_PULL = 1000.0  # a miss over σ²/T²ᵏ⁻¹, for intervals T; about a hundred times a plain turn's
_WORSE = 10.0  # times the worst member's infidelity, which a device among the members stays below
_NOTICED = 1e-3  # an infidelity; few laboratories could measure a smaller one


def warn_if_nominal_misses(pulse: Pulse) -> None:
    """An ensemble need not hold the nominal device, yet `state` and `unitary` are that one's."""
    evolution = evolution_of(pulse)
    if not (isinstance(evolution, LinearEvolution) and evolution.ensemble):
        return
    has_own_targets = any(each.targets.key != evolution.targets.key for each in evolution.ensemble)
    if evolution.shown in evolution.ensemble or has_own_targets:
        return
    own, worst = evolution.nominal_and_worst()
    for target in np.flatnonzero(1 - own > np.maximum(_WORSE * (1 - worst), _NOTICED))[:1]:
        warnings.warn(
            f"the nominal device is not in the ensemble, and misses: it reaches target {target} "
            f"with a fidelity of {own[target]:.4g}, and each member with {worst[target]:.4g} or "
            "more. state(t), unitary(t) and to_qutip() are the nominal device's. Add {} to the "
            "ensemble to ask for it too, or read the pulse's members",
            stacklevel=4,
        )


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
