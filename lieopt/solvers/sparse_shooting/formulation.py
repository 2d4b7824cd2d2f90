"""Sparse shooting's first pulses and its first mesh."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.problems.terms.base import Samples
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
from lieopt.support.arrays import Array
from lieopt.support.errors import Status
from lieopt.transcription.program import values_of
from lieopt.transcription.sparse_shooting import SparseShooting

# Gains are over four seeds on each of nine devices, from 2 to 256 levels.
_STRENGTH = 5.0  # radians by which a first pulse would turn at its peak; 16 ends 25 % higher
_RETRIES = (3.0, 8.0)  # times that
_WEAKEST = 0.25  # of an operator's norm, for one that leaves the first vectors as they are
_HARMONICS, _BAND = 24, 4  # for each target; and how many of them are strong; 2 end 5 % higher
_ROOM, _MOST_SHRINKINGS = 0.7, 30  # the factor on a first pulse that breaks a limit, and how often
_FEWEST = 16  # pieces between targets
_POWER, _SAMPLING = 0.99, 1.3  # the gradient's share that a mesh follows; pieces in a half period
_CHEAP_UNKNOWNS, _CHEAP_PIECES = 300, 100  # so many cost little beside a gradient
_RIVALS, _HITS, _TIED = 6, 3, 0.03  # a search ends once so many starts are so near to the lowest
_SECONDS = 7e-4, 1e-11, 4e-9  # of an iteration: in itself, per unknown cubed, per product of a step
_PATIENCE = 8  # times a small problem's budget for a search, since a large one's user expects less


class Sparse(Formulation):
    """Only the vectors are carried, and the goal's curvature is learnt from its gradients."""

    problem: LinearForm
    most_iterations = 30_000
    screening = Magnus(0.1)  # its first mesh will do

    def __init__(self, problem: LinearForm, plan: Plan) -> None:
        super().__init__(problem, plan)
        self.diagonals = Diagonals(problem.dynamics, float(problem.knots[-1]), problem.source.worst)

    def descent(self, scheme: Scheme, start: Start) -> OnDiagonals:
        assert isinstance(scheme, Magnus)
        mesh = even_mesh(self.problem, self._counts(start.path))
        return OnDiagonals(mesh, self.diagonals, scheme.tol, start.path, self.gap(start.path))

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        for seed, strength in enumerate((1.0, *_RETRIES)):
            if all(each.status is Status.INFEASIBLE for each in found):
                yield Start(self._pulse(np.random.default_rng(seed), strength))

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        return Start(self._pulse(rng, 2 ** rng.uniform(-1, 1.5)))

    def rivals(self, minima: list[Solution], seconds: float) -> Iterator[Start]:
        for index in range(_RIVALS):
            least = min(each.cost for each in minima)
            if sum(each.cost <= (1 + _TIED) * least for each in minima) < _HITS:
                yield self.random_start(np.random.default_rng([index, 1]), index)

    def effort(self, minimum: Solution) -> float:
        unknowns = minimum.history[0].pieces * self.problem.dynamics.width
        steps = self.diagonals.fastest * self.problem.knots[-1] / np.pi + _FEWEST
        return float(np.dot(_SECONDS, [1, unknowns**3, steps * self.diagonals.work])) / _PATIENCE

    def _counts(self, guess: Path) -> Array:
        """The pieces between the knots. A result that serves as the guess keeps as many."""
        problem, gaps = self.problem, np.diff(self.problem.knots)
        counts = _FEWEST * np.sqrt(gaps / gaps.max())
        if problem.dynamics.line is None:  # a line's signals are envelopes, or are smoothed anyway
            cheap = min(_CHEAP_UNKNOWNS / problem.dynamics.width, _CHEAP_PIECES) / gaps.sum()
            beating = gaps * min(cheap, self.diagonals.fastest / np.pi)
            counts = np.max([counts, beating, _SAMPLING * self._half_periods(guess, counts)], 0)
        if isinstance(guess, Trajectory) and np.array_equal(
            guess.mesh.problem.knots, problem.knots
        ):
            counts = np.maximum(counts, np.diff(guess.mesh.breaks.searchsorted(problem.knots)))
        return np.asarray(counts)

    def _half_periods(self, guess: Path, counts: Array) -> Array:
        """Between each two knots, of the frequency below which the goal responds the most."""
        from scipy.fft import dct

        program = SparseShooting(even_mesh(self.problem, counts), self.diagonals, ROUGH_FLOW, True)
        point = program.first_point(
            program.splines.nearest(guess.amplitudes(program.splines.times))
        )
        # Steps that are half as long as a period sample the gradient without aliasing.
        sampling = np.diff(self.problem.knots) * self.diagonals.fastest / np.pi
        program.take_steps(np.maximum(program.sweeps.steps, sampling))
        slopes, steps = (
            program.goal_slopes(program.advance(point, 0 * point.y)),
            program.sweeps.steps,
        )
        slopes = slopes.reshape(steps.sum(), -1, slopes[0].size).sum(1)
        powers = [
            (dct(each, axis=0) ** 2).sum(1).cumsum()
            for each in np.split(slopes, steps.cumsum()[:-1])
        ]
        return np.array([power.searchsorted(_POWER * power[-1]) for power in powers])

    def _pulse(self, rng: np.random.Generator, strength: float) -> Harmonics:
        """Random amplitudes of a real strength, in the middle of any bounds."""
        problem, dynamics = self.problem, self.problem.dynamics
        times, m = np.unique(problem.residuals[0].times), dynamics.width
        duration, harmonics = float(times[-1]) - dynamics.settle, np.arange(_HARMONICS * len(times))
        weights = rng.normal(size=(len(harmonics), m))
        weights /= (1 + harmonics[:, None] / (_BAND * len(times))) ** 2
        fixed = list(problem.fixed.values()) or [np.zeros(m)]
        ends = np.array([fixed[0], fixed[-1]])
        t = np.linspace(0, duration, 4 * len(harmonics))
        peaks = abs(Harmonics(duration, 0 * ends, weights, np.asarray).amplitudes(t)).max(0)
        wanted = strength * _STRENGTH * len(times) / (duration * self._turning())
        low, high = problem.clip(np.outer([-1e100, 1e100], np.ones(m)))
        is_bounded = high - low < 1e99
        wanted = np.minimum(wanted, (high - low) / 4)
        weights *= wanted / peaks
        middle = np.where(is_bounded, (low + high) / 2, np.clip(0, low + wanted, high - wanted))
        weights[0] += 1.5 * middle
        pulse = Harmonics(duration, ends, weights, problem.clip)
        for _ in range(_MOST_SHRINKINGS):
            weaker = replace(pulse, weights=_ROOM * pulse.weights)
            if not self._excess(weaker, t) < self._excess(pulse, t):
                break
            pulse = weaker
        return pulse

    def _turning(self) -> Array:
        """How fast a unit of each amplitude turns the first vectors."""
        dynamics, m = self.problem.dynamics, self.problem.dynamics.width
        if dynamics.line is not None and dynamics.line.coefficients is not None:
            return np.ones(m)
        pushed = dynamics.operators[0, -m:].apply(dynamics.initial).reshape(m, -1)
        speeds = np.linalg.norm(pushed, axis=1) / np.linalg.norm(dynamics.initial)
        return np.asarray(2 * np.maximum(speeds, _WEAKEST * dynamics.norms[-m:]))

    def _excess(self, pulse: Harmonics, t: Array) -> float:
        """By how much it breaks the limits at those times."""
        u = pulse.amplitudes(t)
        jet, unread = np.stack([u, np.gradient(u, t, axis=0)], 1), np.empty((len(t), 0))
        samples = partial(
            Samples, t, None, parameters=unread, index=slice(None), _dynamics=self.problem.dynamics
        )
        found = (values_of(term, samples(jet[:, : term.depth])) for term in self.problem.limits)
        return max([0.0, *(float(each.max()) for each in found)])
