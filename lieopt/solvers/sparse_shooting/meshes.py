"""The first mesh of sparse shooting."""

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.schemes.basis import make_basis
from lieopt.schemes.diagonals import STAGES, Diagonals
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.magnus import BOUNDED_BASIS
from lieopt.schemes.pieces import Path, Trajectory, subdivide
from lieopt.solvers.guesses.harmonics import Harmonics
from lieopt.support.arrays import Array
from lieopt.transcription.sparse_shooting import ROUGH_FLOW, SparseShooting
from lieopt.transcription.spline_flow import SplineFlow

_FEWEST = 16  # pieces between targets
# The share of the gradient's spectral power that a mesh resolves, and its pieces per half period.
_POWER, _SAMPLING = 0.99, 1.3
_CHEAP_UNKNOWNS, _CHEAP_PIECES = 300, 100  # up to these, a step costs little beside a gradient
_FOR_GUESSES = (1, 2, 4)  # the factors on the number of pieces that are tried for a user's guess
# A mesh will do if it leaves a guess within this factor of its least distance from the goal.
_AS_NEAR = 1.1


def even_mesh(problem: LinearForm, counts: Array) -> LinearMesh:
    """A mesh with `counts` equal pieces in each interval between knots."""
    basis = make_basis(BOUNDED_BASIS + problem.order - 2, problem.joins, problem.order)
    return LinearMesh(problem, subdivide(problem.knots, np.ceil(counts).astype(int)), basis)


def first_program(problem: LinearForm, diagonals: Diagonals, guess: Path) -> SparseShooting:
    """The program on a first mesh, which resolves the goal's gradient and any given guess."""

    def program(counts: Array) -> SparseShooting:
        return SparseShooting(
            even_mesh(problem, counts), diagonals, ROUGH_FLOW, isinstance(guess, Harmonics)
        )

    lengths = np.diff(problem.knots)
    counts = _FEWEST * np.sqrt(lengths / lengths.max())
    if problem.dynamics.line is None:  # a line's signals are envelopes, or are smoothed anyway
        cheap = min(_CHEAP_UNKNOWNS / problem.dynamics.width, _CHEAP_PIECES) / lengths.sum()
        beating = lengths * min(cheap, diagonals.fastest / np.pi)
        counts = np.max([counts, beating, _SAMPLING * _half_periods(program(counts), guess)], 0)
    if isinstance(guess, Harmonics):
        return program(counts)
    if isinstance(guess, Trajectory) and guess.mesh.problem is problem:
        return program(np.maximum(counts, np.diff(guess.mesh.breaks.searchsorted(problem.knots))))
    programs = [program(factor * counts) for factor in _FOR_GUESSES]
    if isinstance(guess, Trajectory) and np.array_equal(guess.mesh.problem.knots, problem.knots):
        programs.append(
            program(np.maximum(counts, np.diff(guess.mesh.breaks.searchsorted(problem.knots))))
        )
    distances = [each.first_point(guess).roots.max() for each in programs]
    return next(
        each
        for each, own in zip(programs, distances, strict=True)
        if own <= _AS_NEAR * min(distances)
    )


def _half_periods(program: SparseShooting, guess: Path) -> Array:
    """The half periods, between each two knots, of the highest frequency that matters.

    The share `_POWER` of the spectral power of the goal's gradient lies below that frequency.
    """
    from scipy.fft import dct

    point = program.first_point(guess)
    # Steps that are half as long as a period sample the gradient without aliasing.
    sampling = np.diff(program.problem.knots) * program.diagonals.fastest / np.pi
    program.flow = SplineFlow(
        program.splines, program.diagonals, np.maximum(program.flow.steps, sampling)
    )
    slopes, steps = program.goal_slopes(program.advance(point, 0 * point.y)), program.flow.steps
    slopes = slopes.swapaxes(0, 1).reshape(steps.sum(), STAGES, -1).sum(1)
    powers = [
        (dct(each, axis=0) ** 2).sum(1).cumsum() for each in np.split(slopes, steps.cumsum()[:-1])
    ]
    return np.array([power.searchsorted(_POWER * power[-1]) for power in powers])
