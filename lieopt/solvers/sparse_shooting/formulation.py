"""Sparse shooting's first pulses and its first mesh."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.schemes.diagonals import Diagonals
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.guesses.harmonics import Harmonics
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.plan import Plan
from lieopt.solvers.solution import Solution
from lieopt.solvers.sparse_shooting.descent import ROUGH_FLOW, OnDiagonals, even_mesh
from lieopt.support.arrays import Array, largest, norm
from lieopt.support.errors import Status
from lieopt.transcription.program import values_of
from lieopt.transcription.sparse_shooting import SparseShooting

_STRENGTH = 16.0  # radians by which a first pulse would turn at its peak
_RETRIES = (2.0, 0.5)  # times that
_WEAKEST = 0.25  # of an operator's norm, for one that leaves the first vectors as they are
_HARMONICS, _BAND = 24, 4  # for each target; and how many of them are strong
_ROOM = 0.7  # of what the limits allow, that a first pulse may use
_FEWEST = 16  # pieces between targets
_POWER, _SAMPLING = 0.95, 1.3  # the gradient's share that a mesh follows; pieces in a half period
_GOAL_WEIGHT = 1.0


class Sparse(Formulation):
    """Only the vectors are carried, and the goal's curvature is learnt from its gradients."""

    problem: LinearForm
    most_iterations = 30_000

    def __init__(self, problem: LinearForm, plan: Plan) -> None:
        super().__init__(problem, plan)
        self.diagonals = Diagonals(problem.dynamics, float(problem.knots[-1]))

    def descent(self, scheme: Scheme, start: Start) -> OnDiagonals:
        assert isinstance(scheme, Magnus)
        mesh = even_mesh(self.problem, self._counts(start.path))
        return OnDiagonals(mesh, self.diagonals, scheme.tol, start.path, self.gap(start.path))

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        for seed, strength in enumerate((1.0, *_RETRIES)):
            if all(each.status is Status.INFEASIBLE for each in found):
                yield Start(self._pulse(np.random.default_rng(seed), strength))

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        return Start(self._pulse(rng, 2 ** rng.uniform(-1, 1)))

    def _counts(self, guess: Path) -> Array:
        """The pieces between the knots: enough for the frequencies at which the goal responds."""
        problem, gaps = self.problem, np.diff(self.problem.knots)
        fewest = _FEWEST * np.sqrt(gaps / gaps.max())
        program = SparseShooting(even_mesh(problem, fewest), self.diagonals, ROUGH_FLOW, True)
        splines = program.splines
        point = program.first_point(splines.nearest(guess.amplitudes(splines.times)))
        # Steps that are half as long as a period sample the gradient without aliasing.
        fastest = self.diagonals.beat + self.diagonals.norms[0]
        program.take_steps(
            np.maximum(program.sweeps.steps, 1 + (gaps * fastest / np.pi).astype(int))
        )
        point = program.advance(point, 0 * point.y)
        slopes = program.sweeps.backward(point.amplitudes, program.knots[-1], point.costates[-1])
        steps = program.sweeps.steps
        slopes = slopes.reshape(steps.sum(), -1, slopes.shape[1]).sum(1)
        halves = np.array([*map(_half_periods, np.split(slopes, steps.cumsum()[:-1]))])
        counts = np.maximum(fewest, _SAMPLING * halves)
        if isinstance(guess, Trajectory) and np.array_equal(
            guess.mesh.problem.knots, problem.knots
        ):
            counts = np.maximum(counts, np.diff(guess.mesh.breaks.searchsorted(problem.knots)))
        return np.asarray(counts)

    def _pulse(self, rng: np.random.Generator, strength: float) -> Harmonics:
        """Random amplitudes of a real strength, in the middle of any bounds."""
        problem, dynamics = self.problem, self.problem.dynamics
        times, m = np.unique(problem.residuals[0].times), dynamics.width
        duration, harmonics = float(times[-1]), np.arange(_HARMONICS * len(times))
        weights = rng.normal(size=(len(harmonics), m))
        weights /= (1 + harmonics[:, None] / (_BAND * len(times))) ** 2
        fixed = list(problem.fixed.values()) or [np.zeros(m)]
        ends = np.array([fixed[0], fixed[-1]])
        t = np.linspace(0, duration, 4 * len(harmonics))
        peaks = abs(Harmonics(duration, 0 * ends, weights, np.asarray).amplitudes(t)).max(0)
        pushed = dynamics.initial @ dynamics.controls[0].mT
        turning = norm(pushed.reshape(m, -1).view(float)) / np.linalg.norm(dynamics.initial)
        turning = 2 * np.maximum(turning, _WEAKEST * dynamics.norms[-m:])
        wanted = strength * _STRENGTH * len(times) / (duration * turning)
        low, high = problem.clip(np.outer([-1e100, 1e100], np.ones(m)))
        is_bounded = high - low < 1e99
        wanted = np.minimum(wanted, (high - low) / 4)
        weights *= wanted / peaks
        middle = np.where(is_bounded, (low + high) / 2, np.clip(0, low + wanted, high - wanted))
        weights[0] += 1.5 * middle
        pulse = Harmonics(duration, ends, weights, problem.clip)
        while self._is_too_strong(pulse, t):
            pulse = replace(pulse, weights=_ROOM * pulse.weights)
        return pulse

    def _is_too_strong(self, pulse: Harmonics, t: Array) -> bool:
        """Whether it breaks a limit that a weaker pulse would break less."""
        program = SparseShooting(
            even_mesh(self.problem, np.ones(len(self.problem.knots) - 1)), self.diagonals, 1.0, True
        )

        def excess(weights: Array) -> float:
            u = replace(pulse, weights=weights).amplitudes(t)
            jet = np.stack([u, np.gradient(u, t, axis=0)], 1)
            found = [
                values_of(term, program._samples(t, None, jet[:, : term.depth], slice(None))).max()
                for term in self.problem.limits
            ]
            return max([0.0, *found])

        return excess(pulse.weights) > excess(_ROOM * pulse.weights) + 1e-12 * largest(
            pulse.weights
        )


def _half_periods(slopes: Array) -> float:
    """Of the frequency below which most of the power of evenly spaced samples lies."""
    from scipy.fft import dct

    power = (dct(slopes, axis=0) ** 2).sum(1).cumsum()
    return float(power.searchsorted(_POWER * power[-1]))
