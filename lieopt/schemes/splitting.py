"""An approximate flow of many pulses at once, by Strang splitting into drift and single controls.

In its own eigenvectors a control only turns phases. So a factor of the flow is one product with a
matrix that all the pulses share, where an exponential would take several for each of them.
"""

import numpy as np

from lieopt import _core
from lieopt.problems.linear import LinearDynamics
from lieopt.support.arrays import Array, dagger, identity, kron
from lieopt.support.matrix_functions import expm

_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])


def split(dynamics: LinearDynamics, edges: Array, stops: Array) -> tuple[_core.Splitting, Array]:
    """The flow of amplitudes that are constant between `edges`, and the order of its factors.

    The drift must be constant and the controls unitary. A factor's angle is one amplitude times its
    slice's duration, and the order gives its place among those products, flattened by slice.

    Args:
        stops: The indices of the edges at which the vectors are wanted, rising.
    """
    slices, m = np.arange(len(edges) - 1)[:, None], dynamics.width
    # Every other slice takes the controls backwards, which makes the method of second order.
    controls = np.where(slices % 2, np.arange(m)[::-1], np.arange(m))
    rates, axes = np.linalg.eigh(-1j * dynamics.controls.swapaxes(0, 1))
    drift = dynamics.operators[:, : dynamics.drifts].toarray().sum(1)
    halves = expm(np.diff(edges)[:, None, None, None] / 2 * drift)
    entries, exits = dagger(axes[controls]), axes[controls]
    entries[:, 0], exits[:, -1] = entries[:, 0] @ halves, halves @ exits[:, -1]
    entries, exits = (each.reshape(-1, *drift.shape) for each in (entries, exits))
    links, ends = np.concatenate([entries[:1], entries[1:] @ exits[:-1]]), m * stops - 1
    parts = _real(links), rates[controls.ravel()], _real(exits[ends]), ends
    return _core.Splitting(dynamics.initial, *parts), (m * slices + controls).ravel()


def _real(matrices: Array) -> Array:
    """Complex matrices as real ones, which act on pairs of a real and an imaginary part."""
    return kron(matrices.real, identity(2)) + kron(matrices.imag, _TIMES_I)
