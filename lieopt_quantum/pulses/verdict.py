"""Warnings for a pulse that misses its targets by far more than its figures suggest."""

import warnings

import numpy as np

from lieopt_quantum.evolutions.linear import LinearEvolution
from lieopt_quantum.pulses.pulse import Pulse, evolution_of
from lieopt_quantum.pulses.tasks import Task

# Fidelities below these are poor. The second is lower, since under decay σ asks for a compromise.
_POOR, _POOR_UNDER_DECAY = 0.9, 0.75
_NEAR = 0.5  # below this distance no fidelity is poor, so that none need be computed
# The largest miss that σ explains, in units of σ²/T²ᵏ⁻¹ for the shortest interval T. It is about a
# hundred times the miss of a plain turn.
_EXPLAINED = 1000.0
_WORSE = 10.0  # a device between the members stays below this multiple of their worst infidelity
_NOTICED = 1e-3  # the least infidelity worth a warning; few laboratories could measure less


def warn_if_nominal_misses(pulse: Pulse) -> None:
    """Warn if the nominal device, which `state` and `unitary` show, is no member and misses."""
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
    intervals, is_open = np.diff(np.union1d(0.0, pulse.times)), evolution_of(pulse).is_open
    explained = _EXPLAINED * np.square(task.sigma) / intervals.min() ** (2 * task.order - 1)
    poor = (pulse.fidelities < (_POOR_UNDER_DECAY if is_open else _POOR)) & (
        pulse.distances > explained
    )
    if not poor.any():
        return
    causes = {
        "two targets at one time that disagree: drop one": len(intervals) < len(pulse.times),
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
