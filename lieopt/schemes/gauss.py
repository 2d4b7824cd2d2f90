"""The flow of a linear equation by Gauss collocation of order 16."""

import numpy as np

from lieopt import _core
from lieopt.problems.linear import Sparse
from lieopt.support.arrays import Array
from lieopt.support.tableau import butcher, gauss

STAGES = _core.LANES
NODES, WEIGHTS = gauss(STAGES)
BUTCHER = butcher(NODES)
_TABLEAU = np.vstack([BUTCHER, WEIGHTS])


def collocate(
    weights: Array, members: Array, operators: Sparse, starts: Array, accuracy: float
) -> tuple[Array, Array]:
    """Take consecutive unit steps of Ẋ = Σ weight·operator X, for each of a batch.

    Args:
        weights: Each operator's weight at each stage, `(batch, steps, STAGES, operators)`.
        members: For each entry of the batch, the member whose operators it takes.
        operators: The operators of all the members.
        starts: The columns of X as rows, `(batch, k, n)`.
        accuracy: The change at which Picard's iteration for the stages ends.

    Returns:
        X at the stages, `(batch, steps, STAGES, k, n)`, and after each step. It is NaN from the
        first step whose iteration diverges.
    """
    return _core.collocate(_TABLEAU, weights, members, operators, starts, accuracy)
