"""The first pulses of sparse shooting."""

from dataclasses import replace
from functools import partial

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.problems.terms.base import Samples
from lieopt.solvers.guesses.harmonics import Harmonics
from lieopt.support.arrays import Array
from lieopt.transcription.program import values_of

# Gains are over four seeds on each of nine devices, from 2 to 256 levels.
_STRENGTH = 5.0  # radians by which a first pulse would turn at its peak; 16 ends 25 % higher
# The sines for each target, and how many of them are strong. With 2 strong ones, costs end 5 %
# higher.
_HARMONICS, _BAND = 24, 4
_ROOM, _MOST_SHRINKINGS = 0.7, 30  # the factor on a pulse that breaks a limit, and its most uses


def random_pulse(problem: LinearForm, rng: np.random.Generator, strength: float) -> Harmonics:
    """Random amplitudes that turn the first vectors by a few radians, centred in any bounds."""
    dynamics = problem.dynamics
    times, m = np.unique(problem.residuals[0].times), dynamics.width
    duration, harmonics = float(times[-1]) - dynamics.settle, np.arange(_HARMONICS * len(times))
    weights = rng.normal(size=(len(harmonics), m))
    weights /= (1 + harmonics[:, None] / (_BAND * len(times))) ** 2
    fixed = list(problem.fixed.values()) or [np.zeros(m)]
    ends = np.array([fixed[0], fixed[-1]])
    t = np.linspace(0, duration, 4 * len(harmonics))
    peaks = abs(Harmonics(duration, 0 * ends, weights, np.asarray).amplitudes(t)).max(0)
    wanted = strength * _STRENGTH * len(times) / (duration * dynamics.turning_rates)
    low, high = problem.clip(np.outer([-1e100, 1e100], np.ones(m)))
    is_bounded = high - low < 1e99
    wanted = np.minimum(wanted, (high - low) / 4)
    weights *= wanted / peaks
    middle = np.where(is_bounded, (low + high) / 2, np.clip(0, low + wanted, high - wanted))
    weights[0] += 1.5 * middle
    pulse = Harmonics(duration, ends, weights, problem.clip)
    for _ in range(_MOST_SHRINKINGS):
        weaker = replace(pulse, weights=_ROOM * pulse.weights)
        if not _excess(problem, weaker, t) < _excess(problem, pulse, t):
            break
        pulse = weaker
    return pulse


def _excess(problem: LinearForm, pulse: Harmonics, t: Array) -> float:
    """The most by which the pulse breaks a convex limit at the times `t`."""
    u = pulse.amplitudes(t)
    jet, unread = np.stack([u, np.gradient(u, t, axis=0)], 1), np.empty((len(t), 0))
    samples = partial(
        Samples, t, None, parameters=unread, index=slice(None), _dynamics=problem.dynamics
    )
    found = (
        values_of(term, samples(jet[:, : term.depth])) for term in problem.limits if term.convex
    )
    return max([0.0, *(float(each.max()) for each in found)])
