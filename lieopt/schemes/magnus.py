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
# The fewest first pieces under inequalities, to keep Bézier points near the curve.
BOUNDED_PIECES = 8
# The fewest first pieces per interval under inequalities; refinement adds more where a limit acts.
_FEWEST_BOUNDED = 2
BOUNDED_BASIS = 6  # the basis size under inequalities; with more, Bézier points lie too far off
# The modes of a piece that few controls can spend on directions that they lack.
_MODES_PER_PIECE = 3
_SMALLEST_BASIS = 4
# For each of these angles, in radians, that a typical piece exceeds, a `tol` of 1e-6 takes one more
# degree.
_DEGREE_LIMITS = (0.05, 0.4, 0.7, 1.5)
_DENSE = 500  # below this many intervals, the size of the basis hardly affects the run time
# The error of a cubic that interpolates noise, over its piece's squared turn: twice that measured.
_CUBIC_ERROR = 0.03
_SMOOTHED = 6  # half the stiffness of a piece with fixed ends, 12/h³
_GENTLE = 0.1  # the most radians that a cubic piece may turn
_DROPOUT, _BRIDGING = 30, 4  # an interval over 30 times the median gets at least 4 pieces
_SIGNAL_TURN = 1.0  # the most radians that a piece may turn where there are signals
_THINNED, _SAMPLES_PER_MODE = 5, 3  # a signal's samples per probe of the guess's turn, and per mode
_MOST_EXTRA = 1.2  # the most cubic pieces per interval; for more, a higher degree is cheaper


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
    lengths = knots[1:] - knots[:-1]
    velocities = dynamics.velocity(guess.amplitudes(knots[:-1] + lengths / 2))
    angles = group.angle(velocities) * lengths
    for side, value in problem.fixed.items():
        # The given velocity replaces the guess's in the end piece, which must not turn too far.
        given = dynamics.velocity(value) - np.outer([0, 1], velocities[side])
        angles[side] = max(angles[side], group.angle(given).max() * lengths[side])
    least = math.ceil(group.dim / dynamics.width / _MODES_PER_PIECE)
    if dynamics.underactuated:  # it needs room to manoeuvre, whatever the guess does
        angles = np.maximum(angles, 1.0)
    if problem.inequalities:
        least = max(least, _FEWEST_BOUNDED, math.ceil(BOUNDED_PIECES / len(lengths)))
    size, counts = _size(angles, problem.order, scheme.tol), np.ceil(angles / TURN)
    if problem.inequalities:
        size = BOUNDED_BASIS + problem.order - 2
    if (dense := _dense_counts(problem, knots, angles, scheme.tol)) is not None:
        size, counts = 2 * problem.order - 1, dense
    return ExactMesh(problem, graded(problem, knots, np.maximum(counts, least)), size, scheme.tol)


def _for_signals(problem: GroupProblem, guess: Path, tol: float) -> ExactMesh:
    """A first mesh for signals: pieces that turn little, of a degree that suits their samples."""
    dynamics, knots = problem.dynamics, problem.kinks()
    densest = max((term.times for term, _ in problem.signals), key=len)
    times = np.union1d(knots, densest[::_THINNED].clip(0, knots[-1]))
    lengths = np.diff(times)
    turns = (
        dynamics.group.angle(dynamics.velocity(guess.amplitudes(times[:-1] + lengths / 2)))
        * lengths
    )
    angles = np.add.reduceat(turns, times.searchsorted(knots[:-1]))
    counts = np.maximum(np.ceil(angles / _SIGNAL_TURN), BOUNDED_PIECES if problem.limits else 1)
    further = min(max(round(len(densest) / counts.sum() / _SAMPLES_PER_MODE), 2), 4)
    return ExactMesh(problem, graded(problem, knots, counts), problem.order + further, tol)


def _dense_counts(problem: GroupProblem, knots: Array, angles: Array, tol: float) -> Array | None:
    """The number of pieces in each interval, if cubic pieces should meet `tol`; else `None`."""
    if len(angles) < _DENSE or problem.costs or problem.inequalities:
        return None
    if problem.dynamics.initial is not None or not (
        problem.energy.quadratic and problem.order == 2
    ):
        return None
    usual = float(np.median(lengths := np.diff(knots)))
    counts = np.maximum(
        np.ceil(angles / _GENTLE), np.where(lengths > _DROPOUT * usual, _BRIDGING, 1)
    )
    # Only the part of the acceleration that changes from piece to piece errs; smoothing removes it.
    variance = float(np.median(problem.waypoints.variance.min(1))) * problem.stiffness()
    roughness = 1 / (1 + _SMOOTHED * variance * (np.diff(problem.knots).mean() / usual) ** 3)
    error = _CUBIC_ERROR * roughness * np.mean((angles / counts) ** 2)
    affordable = counts.sum() < _MOST_EXTRA * len(lengths)
    return counts if affordable and error < tol and tol >= 1e-7 else None


def _size(angles: Array, order: int, tol: float) -> int:
    """The size of a basis that usually meets `tol` without refinement."""
    typical = math.sqrt(angles @ angles / len(angles))
    size = _SMALLEST_BASIS + sum(typical > limit for limit in _DEGREE_LIMITS)
    size += 2 * (tol < 1e-8) - 2 * (tol > 1e-5)
    return min(max(size, _SMALLEST_BASIS), LARGEST_BASIS) + order - 2
