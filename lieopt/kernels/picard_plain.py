"""The flow of a linear equation by Gauss collocation, whose stages Picard iteration finds.

With 8 stages the order is 16, and a unitary flow stays unitary (Hairer, Lubich and Wanner,
Geometric Numerical Integration, sections II.1.3 and IV.2).
"""

import numpy as np

from lieopt.support.arrays import Array, largest
from lieopt.support.tableau import butcher, gauss

STAGES = 8
MOST_SWEEPS = 80  # a step of 3 radians needs 27; from 11 radians on they diverge
_LARGEST_SOLVED, _LONGEST_SOLVED = 5, 11.0  # levels, and a bound on the radians of a step

NODES, WEIGHTS = gauss(STAGES)
BUTCHER = butcher(NODES)

Sparse = tuple[Array, Array, Array]
"""Operators of one pattern: row pointers, columns, and entries `(members, operators, entries)`."""


def collocate(
    weights: Array, members: Array, operators: Sparse, starts: Array, accuracy: float
) -> tuple[Array, Array]:
    """Take consecutive unit steps of Ẋ = Σ weight·operator X, for each of a batch.

    Args:
        weights: `(batch, steps, STAGES, operators)`.
        members: Whose operators each of the batch takes.
        operators: Those of all the members.
        starts: The columns of X as rows, `(batch, k, n)`.
        accuracy: The change at which the iteration ends.

    Returns:
        X at the stages, `(batch, steps, STAGES, k, n)`, and after each step. It is NaN from a
        step on whose iteration diverges.
    """
    (pointers, columns, entries), (batch, steps), n = operators, weights.shape[:2], starts.shape[-1]
    rows, entries = np.arange(n).repeat(np.diff(pointers)), entries[members]
    stages = np.full((batch, steps, STAGES, *starts.shape[1:]), np.nan, complex)
    ends = np.full((batch, steps, *starts.shape[1:]), np.nan, complex)
    transposed, first = np.zeros((batch, STAGES, n, n), complex), starts.reshape(batch, 1, -1)
    for step in range(steps):
        transposed[..., columns, rows] = weights[:, step] @ entries[..., : len(rows)]
        short = n <= _LARGEST_SOLVED and largest(transposed) * n < _LONGEST_SOLVED
        values = _solved(transposed, first) if short else _iterated(transposed, first, accuracy)
        if values is None:
            break
        stages[:, step] = values = values.reshape(stages[:, step].shape)
        first = first + WEIGHTS[None] @ (values @ transposed).reshape(batch, STAGES, -1)
        ends[:, step] = first.reshape(starts.shape)
    return stages, ends


def _iterated(transposed: Array, first: Array, accuracy: float) -> Array | None:
    values, shape = first.repeat(STAGES, axis=1), (*transposed.shape[:2], -1, transposed.shape[-1])
    for sweep in range(MOST_SWEEPS):
        slopes = (values.reshape(shape) @ transposed).reshape(values.shape)
        values, before = first + (BUTCHER @ slopes.view(float)).view(complex), values
        if sweep % 2 and largest((values - before).view(float)) <= accuracy:
            return np.asarray(values)
    return None


def _solved(transposed: Array, first: Array) -> Array:
    """For few levels, one linear solve is quicker than the calls of the iteration."""
    batch, _, n, _ = transposed.shape
    coupling = BUTCHER[:, None, :, None] * transposed.transpose(0, 3, 1, 2)[:, None]
    system = np.eye(STAGES * n) - coupling.reshape(batch, STAGES * n, -1)
    values = np.linalg.solve(system, np.tile(first.reshape(batch, -1, n).mT, (STAGES, 1)))
    return values.reshape(batch, STAGES, n, -1).mT
