"""The first mesh of sparse shooting."""

import numpy as np

from lieopt.problems.linear import LinearForm
from lieopt.schemes.basis import make_basis
from lieopt.schemes.diagonals import Diagonals
from lieopt.schemes.linear import LinearMesh
from lieopt.schemes.magnus import BOUNDED_BASIS
from lieopt.schemes.pieces import Path, Trajectory, subdivide
from lieopt.solvers.guesses.harmonics import Harmonics
from lieopt.support.arrays import Array
from lieopt.transcription.sparse_shooting import ROUGH_FLOW, SparseShooting

_FEWEST = 16  # pieces between targets
_POWER, _SAMPLING = 0.99, 1.3  # the gradient's share that a mesh follows; pieces in a half period
_CHEAP_UNKNOWNS, _CHEAP_PIECES = 300, 100  # so many cost little beside a gradient
_FOR_GUESSES = (1, 2, 4)  # times the pieces, that are tried for a user's guess
_AS_NEAR = 1.1  # times its least distance from the goal


def even_mesh(problem: LinearForm, counts: Array) -> LinearMesh:
    """So many pieces between each two knots."""
    basis = make_basis(BOUNDED_BASIS + problem.order - 2, problem.joins, problem.order)
    return LinearMesh(problem, subdivide(problem.knots, np.ceil(counts).astype(int)), basis)


def first_program(problem: LinearForm, diagonals: Diagonals, guess: Path) -> SparseShooting:
    """Its mesh follows the goal's response, and keeps what a guess achieves."""

    def program(counts: Array) -> SparseShooting:
        return SparseShooting(
            even_mesh(problem, counts), diagonals, ROUGH_FLOW, isinstance(guess, Harmonics)
        )

    gaps = np.diff(problem.knots)
    counts = _FEWEST * np.sqrt(gaps / gaps.max())
    if problem.dynamics.line is None:  # a line's signals are envelopes, or are smoothed anyway
        cheap = min(_CHEAP_UNKNOWNS / problem.dynamics.width, _CHEAP_PIECES) / gaps.sum()
        beating = gaps * min(cheap, diagonals.fastest / np.pi)
        counts = np.max([counts, beating, _SAMPLING * _half_periods(program(counts), guess)], 0)
    if isinstance(guess, Harmonics):
        return program(counts)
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
    """Between each two knots, of the frequency below which the goal responds the most."""
    from scipy.fft import dct

    point = program.first_point(guess)
    # Steps that are half as long as a period sample the gradient without aliasing.
    sampling = np.diff(program.problem.knots) * program.diagonals.fastest / np.pi
    program.take_steps(np.maximum(program.sweeps.steps, sampling))
    slopes, steps = program.goal_slopes(program.advance(point, 0 * point.y)), program.sweeps.steps
    slopes = slopes.reshape(steps.sum(), -1, slopes[0].size).sum(1)
    powers = [
        (dct(each, axis=0) ** 2).sum(1).cumsum() for each in np.split(slopes, steps.cumsum()[:-1])
    ]
    return np.array([power.searchsorted(_POWER * power[-1]) for power in powers])
