"""The kernels in NumPy and LAPACK. Their docstrings specify the compiled twins too."""

from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import Array

Arrays = tuple[Array, ...]
"""A `Chain` as a plain tuple, which Numba takes in fastest."""

MOST_TERMS = 400
NEGLIGIBLE = 1e-14


def inverse_flow(generator: Array, counts: Array, x: Array) -> Array:
    """Solve Z′ = −Z A(x), Z(0) = 1, by its power series, and NaN where that does not settle.

    `generator[i, k]` is the coefficient of xᵏ in piece i's A. `x` holds `counts[i]` points
    for each piece in turn.
    """
    pieces, size, n, _ = generator.shape
    stacked = -generator[:, ::-1].reshape(pieces, size * n, n)
    # Terms stand side by side, so that one product sums over the last `size` of them.
    window = np.zeros((pieces, n, size * n), generator.dtype)
    window[..., -n:] = np.eye(n)
    owner, x = np.repeat(np.arange(pieces), counts), x[:, None, None]
    values, power, quiet = window[owner, :, -n:], np.ones_like(x), 0
    for k in range(1, MOST_TERMS):
        term = window @ stacked / k
        window = np.concatenate([window[..., n:], term], axis=-1)
        power = power * x
        values += power * term[owner]
        quiet = quiet + 1 if abs(term).max() <= NEGLIGIBLE else 0
        if quiet == size:
            return values
    return values * np.nan


class Chain(NamedTuple):
    """Linear dynamics x′ = F (x, w) + defect of each piece, and the Riccati sweep's results.

    F's first rows are `flow[i]`, and the others `scale[i] * shift`. Values and gains act on
    (1, x): the cost to go is ½ (1, x)ᵀ `values[i]` (1, x), and w = `gains[i]` (1, x).
    """

    flow: Array
    shift: Array
    scale: Array
    defects: Array
    gradient: Array
    values: Array
    gains: Array
    log_pivots: Array


def transition(chain: Chain, i: int) -> Array:
    """The matrix that takes piece i's (1, x, w) to the next (1, x)."""
    rows, size = chain.flow.shape[1:]
    matrix = np.zeros((1 + chain.defects.shape[1], 1 + size))
    matrix[0, 0], matrix[1:, 0] = 1, chain.defects[i]
    matrix[1 : 1 + rows, 1:] = chain.flow[i]
    matrix[1 + rows :, 1:] = chain.scale[i, :, None] * chain.shift
    return matrix


def stage_cost(chain: Chain, i: int, hessian: Array) -> Array:
    """The cost from piece i on, as a quadratic form in (1, x, w)."""
    matrix = transition(chain, i)
    form = matrix.T @ chain.values[i + 1] @ matrix
    form[1:, 1:] += hessian
    form[1:, 0] += chain.gradient[i]
    form[0] = form[:, 0]
    return np.asarray(form)


def sweep_back(arrays: Arrays, convex: Array, curvature: Array, share: Array, first: int) -> int:
    """Eliminate w, back to piece `first`, for the Hessians convex + share·curvature.

    Returns the node that it reaches: `first`, unless a pivot is not positive definite.
    """
    chain = Chain(*arrays)
    states = chain.values.shape[1]
    for k in reversed(range(len(convex))):
        i = first + k
        form = stage_cost(chain, i, convex[k] + share[k] * curvature[k])
        try:
            factor = np.linalg.cholesky(form[states:, states:])
        except np.linalg.LinAlgError:
            return i + 1
        chain.log_pivots[i] = 2 * np.log(factor.diagonal()).sum()
        if not np.isfinite(chain.log_pivots[i]):
            return i + 1
        chain.gains[i] = -np.linalg.solve(form[states:, states:], form[states:, :states])
        value = form[:states, :states] + form[:states, states:] @ chain.gains[i]
        chain.values[i] = (value + value.T) / 2
    return first


def restricted(form: Array, free: Array, ridge: float) -> Array:
    """The Hessian of a quadratic form in (1, x) along the columns `free`, with a ridge."""
    return np.asarray(free.T @ form[1:, 1:] @ free + ridge * np.eye(free.shape[1]))


def lowest_state(form: Array, free: Array, ridge: float) -> Array:
    """The (1, x) at which that is least. All NaN, unless it is positive definite."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(restricted(form, free, ridge)))
    except np.linalg.LinAlgError:
        return np.full(len(form), np.nan)
    return np.append(1.0, free @ (root @ (form[1:, 0] @ -free) @ root))


def sweep_forward(arrays: Arrays, path: Array, first: int) -> None:
    """Fill the rows (1, x, w) of `path` from piece `first` on, whose (1, x) is given."""
    chain = Chain(*arrays)
    states = chain.values.shape[1]
    for i in range(first, len(chain.flow)):
        path[i, states:] = chain.gains[i] @ path[i, :states]
        path[i + 1, :states] = transition(chain, i) @ path[i]
