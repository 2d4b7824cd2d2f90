"""Density matrices, subspaces and free phases, from what users pass."""

from typing import Any

import numpy as np

from lieopt.extending import Array, as_count
from lieopt_quantum.support import checks

_RANK = 1e-13  # a density matrix's eigenvalues below this share of the largest are dropped


def as_root(name: str, value: Any, levels: int | None) -> Array:
    """Rows whose projectors sum to a state's density matrix, of trace 1. A pure state has one."""
    matrix = checks.as_complex(name, value)
    if matrix.ndim != 2 or not len(matrix) == len(matrix.T) > 1 or checks.is_pure(matrix):
        return checks.as_state(name, matrix, levels)[None]
    values, vectors = np.linalg.eigh(checks.as_hermitian(name, value, levels or len(matrix)))
    rounding = checks.rounding(value) * len(matrix)
    if values[0] < -max(1e-7, rounding) * abs(values).max():
        raise ValueError(
            f"{name} must be a density matrix, with no negative eigenvalue; got {values[0]:.3g}"
        )
    kept = values > max(_RANK, rounding) * values[-1]
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept] / values[kept].sum())).T[::-1])


def as_isometry(subspace: Any, n: int | None) -> Array:
    if not hasattr(subspace, "isket") and not hasattr(subspace, "toarray"):
        entries = checks.as_list("subspace", subspace)
        if all(hasattr(entry, "isket") for entry in entries):
            subspace = np.hstack([checks.as_complex("subspace", entry) for entry in entries])
        elif not np.ndim(entries[0]):
            return _levels(entries, n)
    columns = checks.as_complex("subspace", subspace)
    if columns.ndim != 2 or len(columns) != (n or len(columns)) or len(columns) < len(columns.T):
        raise ValueError(
            f"subspace must be level indices, or an isometry of shape ({n or 'n'}, k) with a "
            f"column for each state; got shape {columns.shape}"
        )
    left, sizes, right = np.linalg.svd(columns, full_matrices=False)
    if (defect := abs(sizes - 1).max()) > 1e-3:
        raise ValueError(
            f"subspace must be an isometry, with orthonormal columns; got a defect of "
            f"{defect:.3g}. numpy.linalg.qr makes them so"
        )
    return np.asarray(left @ right)


def _levels(entries: list[Any], n: int | None) -> Array:
    if n is None:
        raise ValueError(
            "subspace must be an isometry, unless drift or controls say how many levels there "
            "are; got indices"
        )
    levels = [as_count(*entry, 0) for entry in checks.numbered("subspace", entries).items()]
    for index, level in enumerate(levels):
        if level >= n:
            raise ValueError(f"subspace[{index}] must be a level from 0 to {n - 1}; got {level}")
        if level in levels[:index]:
            raise ValueError(f"subspace[{index}] must not repeat a level; got {level} again")
    return np.asarray(np.equal.outer(np.arange(n), levels), float)


def as_charges(up_to: Any, k: int) -> Array:
    charges = []
    for name, value in checks.numbered("up_to", checks.as_optional_list("up_to", up_to)).items():
        if (shape := checks.as_complex(name, value).shape) != (k, k):
            raise ValueError(
                f"{name} must be a diagonal matrix of the gates' shape, {(k, k)}; got shape {shape}"
            )
        operator = checks.as_hamiltonian(name, value, k)
        rest = abs(operator * (1 - np.eye(k))).max()
        size = abs(checks.traceless(operator)).max()
        if rest > 1e-9 * size + checks.rounding(value) * abs(operator).max():
            raise ValueError(
                f"{name} must be diagonal, as the generator of a virtual Z rotation is; got an "
                f"entry of {rest:.3g} off the diagonal"
            )
        charges.append(operator.diagonal().real)
    return np.array(charges).reshape(-1, k)
