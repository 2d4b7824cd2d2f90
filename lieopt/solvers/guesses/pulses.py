"""Pulses that may lead to a lower minimum than the first, from a coarse model.

Many random pulses descend together while the targets tighten, and fewer go on at each stage
(successive halving). Constants are from fresh seeds of `benchmarks/families.py`.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lieopt.linalg.bfgs import descend_each
from lieopt.problems.linear import LinearForm
from lieopt.schemes.pieces import Path
from lieopt.solvers.single_shooting.meshes import first_mesh
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, norm
from lieopt.transcription.coarse import SLICES_PER_MODE, CoarseModel


class Stage(NamedTuple):
    share: float
    """The share of the pulses that take part in the stage."""
    iterations: int
    firmness: tuple[float, float]
    """A target's 1/σ² over an interval's energy, from the first pulse to the last."""


_STAGES = (
    Stage(1.0, 15, (0.3, 4.0)),  # loose targets let a pulse change its way round, or come to rest
    Stage(1.0, 15, (4.0, 4.0)),
    Stage(0.4, 25, (8.0, 8.0)),
    Stage(0.15, 50, (25.0, 25.0)),
)
_FEWEST, _MOST = 6, 64  # pulses in a round
_ROUNDS, _HITS = 5, 6  # the most rounds, and the hits on the lowest minimum that end them
_OFFERS = 5  # the most pulses that a round offers as starts
_SIZES = 0.1, 1.2  # the range of the random pulses' norms, over the lowest minimum's
_RADIUS, _NEAR = 0.5, 0.1  # over that norm: a step's length, and a basin's radius
_TOL, _SAME = 1e-4, 3e-3  # relative to the cost: a descent's tolerance, and the margin of a tie
# Relative errors of the model's cost: a usual one, and one that shows that the model lacks a term.
_ERROR, _BLIND = 0.05, 0.15
_UNITARY = 1e-12  # a control's rate of decay below this is rounding
_FAR = 300  # the energy of a few turns, in stiffnesses; a minimum at rest gives no such scale
_TURN, _BEAT = 0.15, 1.2  # radians in a slice: of a typical control, and of the drift against one
_FEWEST_SLICES, _PER_TARGET = 20, 8
# Estimated seconds of an iteration. `_FIXED`: overhead, and per factor of the flow. `_PER_PULSE`:
# per entry of a factor's vectors, of its product, and of the Hessian.
_FIXED, _PER_PULSE = (1e-4, 2e-6), (5e-9, 2.5e-10, 7.5e-10)


def coarse_survey(problem: LinearForm, minima: list[Solution], seconds: float) -> "Survey | None":
    """A survey of a coarse model; `None` if the model does not serve or needs over `seconds`."""
    dynamics, goal = problem.dynamics, problem.residuals[0]
    if dynamics.line or dynamics.modulation or problem.parameters or np.isinf(goal.sigma).any():
        return None
    if dynamics.decay_rates[dynamics.drifts :].max() > _UNITARY or not minima[0].cost > 0:
        return None
    if np.ptp(dynamics.shares) or (dynamics.starts != dynamics.initial).any():
        return None
    counts = _slices(problem, minima[0].path)
    if (pulses := _affordable(problem, counts.sum(), seconds)) < _FEWEST:
        return None
    survey = Survey(CoarseModel(first_mesh(problem, minima[0].path), counts), minima, pulses)
    return None if problem.inequalities and survey.is_blind() else survey


def _slices(problem: LinearForm, path: Path) -> Array:
    """The coarse model's number of time slices in each interval, which is even."""
    dynamics, lengths = problem.dynamics, np.diff(problem.anchors)
    sizes, controls = dynamics.norms[dynamics.drifts :], dynamics.controls
    drift = dynamics.operators[:, : dynamics.drifts].toarray().sum(1, keepdims=True)
    beats = np.linalg.norm(drift @ controls - controls @ drift, 2, (2, 3)) / (sizes + 1e-300)
    speeds = path.amplitudes(np.linspace(0, lengths.sum(), _FEWEST_SLICES * len(lengths))) * sizes
    rate = max(np.sqrt((speeds**2).mean()) / _TURN, beats.max() / _BEAT)
    counts = np.maximum(rate, _FEWEST_SLICES / lengths.sum()) * lengths
    return np.asarray(2 * np.round(np.maximum(counts, _PER_TARGET) / 2), int)


def _affordable(problem: LinearForm, slices: int, seconds: float) -> int:
    """How many pulses can go through the stages within `seconds`, over all rounds."""
    dynamics, factors = problem.dynamics, float(slices * problem.dynamics.width)
    entries = factors * dynamics.members * dynamics.initial.size
    each = np.dot(_PER_PULSE, [entries, entries * dynamics.size, (factors / SLICES_PER_MODE) ** 2])
    each *= sum(stage.share * stage.iterations for stage in _STAGES)
    fixed = np.dot(_FIXED, [1, factors]) * sum(stage.iterations for stage in _STAGES)
    rounds = min(_ROUNDS, seconds // (fixed + _MOST * each))
    return int(rounds * _MOST or (seconds - fixed) / each)


class Survey:
    """A coarse model's minima, beside the true `minima`, which grow as its offers are tried.

    Attributes:
        is_conclusive: Whether a random pulse has come near the known cost. On a large gate BFGS
            is too slow for that.
    """

    def __init__(self, model: CoarseModel, minima: list[Solution], pulses: int) -> None:
        self.model, self.minima, self.pulses = model, minima, pulses
        self.is_conclusive = False
        self.intervals = len(model.program.problem.anchors) - 1

    @property
    def best(self) -> Solution:
        return min(self.minima, key=lambda each: each.cost)

    @property
    def energy(self) -> float:
        """The energy of the pulses among which the survey looks."""
        far = _FAR * self.intervals * self.model.program.stiffness
        return max(self.best.energy, min(self.best.cost, far))

    def is_blind(self) -> bool:
        """Whether much of the known cost is due to what the model lacks, such as limits."""
        _, cost = self._descend(self.model.fit(self.best.path)[None], _STAGES[-1])
        return bool(cost[0] < (1 - _BLIND) * self.best.cost)

    def offers(self) -> Iterator[Path]:
        """Pulses that may lead to a lower minimum, the most promising first.

        The terms that the model lacks only raise a cost, so its costs show which pulses cannot win.
        """
        seen, ends = [], np.empty(0)
        for seed in range(max(1, self.pulses // _MOST)):
            y, costs, hits = self._round(min(self.pulses, _MOST), np.random.default_rng(seed))
            # The known pulse may itself slide to a lower minimum, under the looser targets.
            seen.append(known := max(costs[0], (1 - _ERROR) * self.best.cost))
            allowance, most = (1 + _ERROR) * max(1, known / self.best.cost), len(seen) + _OFFERS
            for pulse, cost in zip(y[costs.argsort()], np.sort(costs), strict=True):
                is_new = len(seen) < most and abs(cost - seen).min() > _SAME * cost
                if is_new and cost < allowance * self.best.cost:
                    seen.append(cost)
                    yield self.model.trajectory(pulse)
            ends = np.append(ends, costs.repeat(hits))
            self.is_conclusive = ends.min() < (1 + _ERROR) * self.best.cost
            misleads = ends.min() < (1 - _BLIND) * self.best.cost
            if misleads or (ends < (1 + _SAME) * ends.min()).sum() > _HITS:
                return

    def _round(self, pulses: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The best known pulse and then the finalists, their costs, and how many came to each."""
        size, hits, costs = np.sqrt(2 * self.energy), np.ones(pulses, int), np.zeros(pulses)
        y = rng.normal(size=(pulses, len(self.model.turns))) * np.sqrt(self.model.turns)
        y *= (size * rng.uniform(*_SIZES, pulses) / norm(y))[:, None]
        for stage in _STAGES:
            if stage.share < 1:
                y, hits = y[order := costs.argsort()], hits[order]
                hits = np.bincount((norm(y[:, None] - y) < _NEAR * size).argmax(1), hits)
                kept = np.flatnonzero(hits)[: max(_FEWEST, round(stage.share * pulses))]
                y, hits = y[kept], hits[kept].astype(int)
            if stage is _STAGES[-1]:
                y, hits = np.vstack([self.model.fit(self.best.path), y]), np.append(0, hits)
            y, costs = self._descend(y, stage)
        return y, costs, hits

    def _descend(self, y: Array, stage: Stage) -> tuple[Array, Array]:
        loosest = self.intervals / self.energy / np.geomspace(*stage.firmness, len(y))
        variance = np.maximum(self.model.variance, loosest)
        radius = _RADIUS * np.sqrt(2 * self.energy)
        cost = partial(self.model.cost, variance=variance)
        y = descend_each(cost, y, radius, _TOL * self.energy, stage.iterations)
        return y, self.model.extrapolated(y, variance)
