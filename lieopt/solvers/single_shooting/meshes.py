"""The first mesh of a linear problem, and the finer ones after it."""

import math

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.schemes.basis import make_basis
from lieopt.schemes.exact import LARGEST_BASIS, cuts
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.magnus import BOUNDED_BASIS, BOUNDED_PIECES
from lieopt.schemes.pieces import Path, Trajectory, subdivide
from lieopt.support.arrays import Array
from lieopt.support.checks import require_memory

_PIECE_TURN = 1.3  # radians of drift for each mode of a piece, which then resolves its beats
_PIECE_DECAY = 5.0  # the most decay in a piece; inverting its flow then loses e¹⁰, or four digits
_FEWEST = 2  # pieces between targets; one hardly ever suffices
_SPARE = 1.3  # modes for each constraint, so that the controls have room to be smooth


def first_mesh(problem: LinearForm, guess: Path) -> LinearMesh:
    coarse, counts = _first_counts(problem)
    if isinstance(guess, Trajectory) and isinstance(known := guess.mesh, LinearMesh):
        alike = known.basis == coarse.basis and np.array_equal(known.problem.knots, problem.knots)
        if alike and known.count >= np.ceil(counts).sum():
            return LinearMesh(problem, known.breaks, known.basis, known.steps).paced()
    return _cut(coarse, counts)


def first_unknowns(problem: LinearForm) -> float:
    """About how many unknowns the first mesh has."""
    coarse, counts = _first_counts(problem)
    return float(counts.sum()) * (coarse.basis.size - problem.joins) * problem.dynamics.width


def _first_counts(problem: LinearForm) -> tuple[LinearMesh, Array]:
    """The intervals between the knots, and the number of pieces that each needs."""
    dynamics, knots, order = problem.dynamics, problem.knots, problem.order
    size = (BOUNDED_BASIS if problem.limits else LARGEST_BASIS) + order - 2
    coarse = LinearMesh(problem, knots, make_basis(size, problem.joins, order))
    idle = coarse.weights(np.zeros((coarse.count, size, dynamics.width)))
    (k, n), modes = dynamics.initial.shape, size - problem.joins
    constraints = 2 * math.isqrt(k * n) if dynamics.decay_rates.any() else k * (2 * n - k)
    spread = BOUNDED_PIECES if problem.limits else _FEWEST
    spread = max(spread, math.ceil(_SPARE * constraints / (dynamics.width * modes)))
    longest = np.diff(np.union1d(0.0, problem.residuals[0].times)).max()
    turning = coarse.angles(idle) / (_PIECE_TURN * modes)
    if dynamics.line and dynamics.line.pace(float(knots[-1])).counts.sum() > turning.sum():
        turning[:] = 0  # a carrier beats with the drift, and the amplitudes are its envelopes
    decaying = coarse.angles(idle, dynamics.decay_rates) / _PIECE_DECAY
    return coarse, np.max([turning, decaying, spread * np.sqrt(coarse.lengths / longest)], axis=0)


def refined(mesh: LinearMesh, weights: Array, excess: Array) -> LinearMesh:
    """A mesh for errors that are `excess` times their share of the tolerance."""
    modes = mesh.basis.size - mesh.basis.order + 1
    decays = mesh.angles(weights, mesh.dynamics.decay_rates) / _PIECE_DECAY
    return _cut(mesh, np.maximum(cuts(excess, modes, not mesh.problem.limits), decays))


def _cut(mesh: LinearMesh, counts: Array) -> LinearMesh:
    counts = np.maximum(np.ceil(counts), 1)
    unknowns = counts.sum() * mesh.basis.size * mesh.dynamics.width
    require_memory(f"a dense Newton step in {unknowns:,.0f} unknowns", 64.0 * unknowns**2)
    breaks = subdivide(mesh.breaks, counts.astype(int))
    return LinearMesh(mesh.problem, _with_knots(breaks, mesh.problem), mesh.basis).paced()


def _with_knots(breaks: Array, problem: LinearForm) -> Array:
    """The breaks with all knots. A jump of the drift that has moved replaces a nearby break."""
    if not len(missing := np.setdiff1d(problem.knots, breaks)):
        return breaks
    lengths = np.diff(breaks)
    room = np.minimum(np.append(lengths, np.inf), np.append(np.inf, lengths)) / 2
    near = abs(breaks[:, None] - missing).min(1) < room
    return np.union1d(breaks[~near], problem.knots)
