"""The flow of a linear equation by Gauss collocation, whose stages Picard iteration finds.

With 8 stages the order is 16, and a unitary flow stays unitary (Hairer, Lubich and Wanner,
Geometric Numerical Integration, sections II.1.3 and IV.2).
"""

import numpy as np

from lieopt.support.arrays import Array, largest
from lieopt.support.tableau import butcher, gauss

STAGES = 8
MOST_SWEEPS = 80  # a step of 3 radians needs 27; from 11 radians on they diverge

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
        values, change = first.repeat(STAGES, axis=1), np.inf
        for _ in range(MOST_SWEEPS):
            slopes = (values.reshape(batch, STAGES, -1, n) @ transposed).reshape(values.shape)
            values, before = first + BUTCHER @ slopes, values
            if (change := largest((values - before).view(float))) <= accuracy:
                break
        if not change <= accuracy:
            break
        first = first + WEIGHTS[None] @ slopes
        stages[:, step] = values.reshape(stages[:, step].shape)
        ends[:, step] = first.reshape(starts.shape)
    return stages, ends
