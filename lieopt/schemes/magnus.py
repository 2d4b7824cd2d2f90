"""The default scheme, and the mesh that it starts on."""

import math
from dataclasses import dataclass

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.schemes.exact import LARGEST_BASIS, TURN, ExactMesh, graded
from lieopt.schemes.mesh import Scheme, first_mesh
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.support.arrays import Array
from lieopt.support.checks import as_numbers

FINEST_TOL = 1e-12
BOUNDED_PIECES = 8  # at first, so that the Bézier points lie near the curve
_FEWEST_BOUNDED = 2  # in one interval of many; refinement adds more where a limit acts
BOUNDED_BASIS = 6  # the Bézier points of a higher degree lie too far from the curve
_MODES_PER_PIECE = 3  # that few controls can spend on directions that they lack
_SMALLEST_BASIS = 4
_DEGREE_LIMITS = (0.05, 0.4, 0.7, 1.5)  # radians; past each, 1e-6 takes one more degree
_DENSE = 500  # intervals, below which the size of the basis hardly shows in the time
_CUBIC_ERROR = (
    0.03  # times the squared turn of a piece, when noise is interpolated; twice as measured
)
_SMOOTHED = 6  # half the stiffness of a piece with fixed ends, 12/h³
_GENTLE = 0.1  # radians that a cubic piece may turn
_DROPOUT, _BRIDGING = 30, 4  # an interval so many times the usual one gets so many pieces
_SIGNAL_TURN = 1.0  # radians that a piece may turn where there are signals
_THINNED, _SAMPLES_PER_MODE = 5, 3  # of a signal: for the guess's turn, and for the degree
_MOST_EXTRA = 1.2  # times the intervals; for more pieces a higher degree is cheaper


@dataclass(frozen=True)
class Magnus(Scheme):
    """The default scheme: high order, on the exponential, refined until `tol` is met.

    The velocity is a piecewise polynomial, and each piece is crossed by its time-ordered
    exponential (the sum of the Magnus series), computed to rounding.

    Args:
        tol: The relative error allowed in the cost, and the distance allowed between the curve
            and the exact flow of its own velocity. From 1e-12 to 0.1.
    """

    tol: float = 1e-6

    def __post_init__(self) -> None:
        tol = as_numbers("tol", self.tol)
        if tol.ndim or not FINEST_TOL <= tol <= 0.1:
            raise ValueError(
                f"tol must be from {FINEST_TOL}, the limit of rounding, to 0.1; got {self.tol}"
            )


@first_mesh.register
def _(scheme: Magnus, problem: GroupProblem, guess: Path) -> ExactMesh:
    dynamics, group = problem.dynamics, problem.dynamics.group
    if (
        isinstance(guess, Trajectory)
        and isinstance(known := guess.mesh, ExactMesh)
        and (known.basis.order, known.basis.joins) == (problem.order, problem.joins)
        and len(known.problem.inequalities) >= len(problem.inequalities)
        and len(known.problem.signals) == len(problem.signals)
        and np.array_equal(known.problem.kinks(), problem.kinks())
    ):
        size = _size(known.angles(guess.coefficients) / 2, problem.order, scheme.tol)
        if problem.signals or (known.tol <= scheme.tol and known.count >= _DENSE):
            size = known.basis.size
        return ExactMesh(problem, known.breaks, max(known.basis.size, size), scheme.tol)
    if problem.signals:
        return _for_signals(problem, guess, scheme.tol)
    knots = problem.kinks()
    gaps = knots[1:] - knots[:-1]
    velocities = dynamics.velocity(guess.amplitudes(knots[:-1] + gaps / 2))
    angles = group.angle(velocities) * gaps
    for side, value in problem.fixed.items():
        # The given velocity replaces the guess's in the end piece, and must not wind that up.
        given = dynamics.velocity(value) - np.outer([0, 1], velocities[side])
        angles[side] = max(angles[side], group.angle(given).max() * gaps[side])
    least = math.ceil(group.dim / dynamics.width / _MODES_PER_PIECE)
    if dynamics.underactuated:  # it needs room to manoeuvre, whatever the guess does
        angles = np.maximum(angles, 1.0)
    if problem.inequalities:
        least = max(least, _FEWEST_BOUNDED, math.ceil(BOUNDED_PIECES / len(gaps)))
    size, counts = _size(angles, problem.order, scheme.tol), np.ceil(angles / TURN)
    if problem.inequalities:
        size = BOUNDED_BASIS + problem.order - 2
    if (dense := _dense_counts(problem, knots, angles, scheme.tol)) is not None:
        size, counts = 2 * problem.order - 1, dense
    return ExactMesh(problem, graded(problem, knots, np.maximum(counts, least)), size, scheme.tol)


def _for_signals(problem: GroupProblem, guess: Path, tol: float) -> ExactMesh:
    """Gentle pieces, whose degree suits the number of samples in them."""
    dynamics, knots = problem.dynamics, problem.kinks()
    densest = max((term.times for term, _ in problem.signals), key=len)
    times = np.union1d(knots, densest[::_THINNED].clip(0, knots[-1]))
    gaps = np.diff(times)
    turns = dynamics.group.angle(dynamics.velocity(guess.amplitudes(times[:-1] + gaps / 2))) * gaps
    angles = np.add.reduceat(turns, times.searchsorted(knots[:-1]))
    counts = np.maximum(np.ceil(angles / _SIGNAL_TURN), BOUNDED_PIECES if problem.limits else 1)
    further = min(max(round(len(densest) / counts.sum() / _SAMPLES_PER_MODE), 2), 4)
    return ExactMesh(problem, graded(problem, knots, counts), problem.order + further, tol)


def _dense_counts(problem: GroupProblem, knots: Array, angles: Array, tol: float) -> Array | None:
    """The pieces in each interval, if those of a flat spline should meet `tol`."""
    if len(angles) < _DENSE or problem.costs or problem.inequalities:
        return None
    if problem.dynamics.initial is not None or not (
        problem.energy.quadratic and problem.order == 2
    ):
        return None
    usual = float(np.median(gaps := np.diff(knots)))
    counts = np.maximum(np.ceil(angles / _GENTLE), np.where(gaps > _DROPOUT * usual, _BRIDGING, 1))
    # Only the part of the acceleration that changes from piece to piece errs; smoothing removes it.
    variance = float(np.median(problem.waypoints.variance.min(1))) * problem.stiffness()
    roughness = 1 / (1 + _SMOOTHED * variance * (np.diff(problem.knots).mean() / usual) ** 3)
    error = _CUBIC_ERROR * roughness * np.mean((angles / counts) ** 2)
    affordable = counts.sum() < _MOST_EXTRA * len(gaps)
    return counts if affordable and error < tol and tol >= 1e-7 else None


def _size(angles: Array, order: int, tol: float) -> int:
    """A basis that usually meets `tol` without refinement."""
    typical = math.sqrt(angles @ angles / len(angles))
    size = _SMALLEST_BASIS + sum(typical > limit for limit in _DEGREE_LIMITS)
    size += 2 * (tol < 1e-8) - 2 * (tol > 1e-5)
    return min(max(size, _SMALLEST_BASIS), LARGEST_BASIS) + order - 2
