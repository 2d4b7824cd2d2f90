"""The symmetric subspace of k particles, in the occupation basis, without the tensor product."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from lieopt.extending import Array, as_count, require_memory
from lieopt_quantum.support.checks import as_complex, normalised

_COHERENT = 1e-5  # the distance up to which a state counts as coherent


def veronese(states: Any, particles: int) -> Array:
    """The coherent states ψ ⊗ … ⊗ ψ, of unit norm.

    The basis is that of occupation numbers in descending lexicographic order, so that a qubit
    gives |j, m⟩ for m = j … −j.

    Args:
        states: Single-particle states `(..., n)` of any norm.
        particles: The number k of particles.

    Returns:
        States `(..., N)`, with N = (n + k − 1)!/(k! (n − 1)!).

    Examples:
        >>> veronese([1, 1], 2).real.round(4)
        array([0.5   , 0.7071, 0.5   ])
    """
    from scipy.special import gammaln

    states = _unit_rows("states", states)
    counts = occupations(states.shape[-1], as_count("particles", particles, 1))
    require_memory("veronese", 48.0 * len(counts) * states[..., 0].size)
    # Logarithms are used, since the multinomials overflow and the powers underflow.
    weights = (gammaln(particles + 1) - gammaln(counts + 1).sum(1)) / 2
    logarithms = np.log(np.where(states == 0, 1, states)) @ counts.T
    return np.where((states == 0) @ (counts > 0).T, 0, np.exp(weights + logarithms))


def inverse_veronese(states: Any, particles: int) -> Array:
    """The single-particle states `(..., n)` that `veronese` maps to `states`, `(..., N)`.

    The `states` are normalised first.

    Raises:
        ValueError: If a state is not coherent. The message gives its distance from the nearest
            coherent state.
    """
    return single_states("states", states, particles)


def symmetric_hamiltonian(hamiltonian: Any, particles: int) -> Array:
    """Σ 1 ⊗ … ⊗ H ⊗ … ⊗ 1 on the symmetric subspace: `(..., N, N)` from `(..., n, n)`."""
    matrices = as_complex("hamiltonian", hamiltonian)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise ValueError(f"hamiltonian must have shape (..., n, n); got {matrices.shape}")
    raised, roots = _creation(matrices.shape[-1], as_count("particles", particles, 1))
    size = int(raised.max()) + 1
    require_memory(
        f"a dense Hamiltonian of {size:,} levels", 16.0 * size**2 * matrices[..., 0, 0].size
    )
    lifted = np.zeros((*matrices.shape[:-2], size, size), complex)
    for a, b in np.ndindex(matrices.shape[-2:]):
        lifted[..., raised[a], raised[b]] += matrices[..., a, b, None] * roots[a] * roots[b]
    return lifted


def single_states(name: str, states: Any, particles: int) -> Array:
    states, k = _unit_rows(name, states), as_count("particles", particles, 1)
    size, levels = states.shape[-1], 2
    while math.comb(levels + k - 1, k) < size:
        levels += 1
    if math.comb(levels + k - 1, k) != size:
        raise ValueError(
            f"{name} must have the size of a symmetric subspace of {k} particles, such as {k + 1} "
            f"or {math.comb(k + 2, 2)}; got {size}"
        )
    raised, roots = _creation(levels, k)
    lowered = states[..., raised] * roots
    # The one-particle density matrix of a coherent state is the projector on ψ.
    singles = np.linalg.eigh(lowered @ lowered.mT.conj())[1][..., -1]
    images = veronese(singles, k)
    overlaps = np.vecdot(images, states)[..., None]
    misses = 2 * np.linalg.norm(states - overlaps * images, axis=-1)
    for index in np.argwhere(misses > _COHERENT)[:1]:
        distance = _distance_from_coherent(states[tuple(index)], singles[tuple(index)], k)
        raise ValueError(
            f"{name}{index.tolist() or ''} must be a coherent state; got one at a distance of "
            f"{distance:.4g} from the nearest"
        )
    return np.asarray(singles * np.exp(1j * np.angle(overlaps) / k))


@lru_cache(maxsize=8)
def occupations(levels: int, particles: int) -> Array:
    """Every way to share the particles among the levels, `(N, levels)`, in descending order."""
    size = math.comb(levels + particles - 1, particles)
    require_memory(f"{particles} particles of {levels} levels", 32 * min(size, 10**30) * levels)
    rows = np.full((1, 1), particles)
    for _ in range(levels - 1):
        counts = rows[:, -1] + 1
        rest = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        rows = np.column_stack([rows.repeat(counts, axis=0), rest])
        rows[:, -2] -= rest
    return rows


@lru_cache(maxsize=8)
def _creation(levels: int, particles: int) -> tuple[Array, Array]:
    """Each level's creation operator on k − 1 particles: the images' indices, and factors √n."""
    counts = occupations(levels, particles)
    # Adding a particle keeps the order, so the images are the states that have one there.
    raised = np.array([np.flatnonzero(column) for column in counts.T])
    return raised, np.sqrt(np.take_along_axis(counts.T, raised, 1))


def _distance_from_coherent(state: Array, hint: Array, particles: int) -> float:
    from scipy.optimize import minimize

    def distance(x: Array) -> float:
        image = veronese(np.ascontiguousarray(x).view(complex), particles)
        overlap = np.vdot(image, state)
        return float(2 * np.arctan2(np.linalg.norm(state - overlap * image), abs(overlap)))

    peak = np.sqrt(occupations(len(hint), particles)[abs(state).argmax()] / particles)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((4, len(hint))))
    starts = np.ascontiguousarray([hint, *(peak * phases)]).view(float)
    return min(float(minimize(distance, start).fun) for start in starts)


def _unit_rows(name: str, states: Any) -> Array:
    if isinstance(states, list | tuple) and any(hasattr(state, "isket") for state in states):
        states = [as_complex(name, state) for state in states]
    rows = as_complex(name, states)
    rows = rows[..., 0] if rows.ndim > 1 and rows.shape[-1] == 1 else rows
    if not rows.ndim or rows.shape[-1] < 2:
        raise ValueError(f"{name} must have shape (..., n), with n of 2 or more; got {rows.shape}")
    for index in np.argwhere(~rows.any(-1))[:1]:
        raise ValueError(
            f"{name}{index.tolist() or ''} must be a state of non-zero norm; got zeros"
        )
    return normalised(rows)
