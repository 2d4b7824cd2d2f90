"""Hamiltonians as sparse `Operators`, from whatever form they come in."""

from typing import Any

import numpy as np

from lieopt import Operators
from lieopt.extending import Array
from lieopt_quantum.support.checks import HERMITIAN, as_complex, as_hamiltonian, rounding


def sparse_of(value: Any) -> Operators | None:
    """A square operator that SciPy or QuTiP stores sparsely, as `Operators`; otherwise `None`."""
    if getattr(value, "isoper", False) is True and type(value.data).__name__ != "Dense":
        value = value.to("csr").data_as("csr_matrix")
    is_sparse = isinstance(value, Operators) or hasattr(value, "tocoo")
    is_square = is_sparse and len(value.shape) == 2 and value.shape[0] == value.shape[1]
    return Operators.of(value) if is_square else None


def copied(name: str, value: Any) -> Operators | Array:
    """An operator in a form that can be saved, and that stays sparse if it was."""
    return as_complex(name, value) if (matrix := sparse_of(value)) is None else matrix


def as_operator(name: str, value: Any, levels: int) -> Operators:
    """A checked Hamiltonian as `Operators`. A sparse one stays sparse, and `None` is zero."""
    if value is None:
        return zero(levels)
    matrix = sparse_of(value)
    if matrix is not None and matrix.size == levels and np.isfinite(matrix.entries).all():
        adjoint = matrix.adjoint()
        defect, bare, whole = map(largest_entry, (matrix - adjoint, without_trace(matrix), matrix))
        if defect <= HERMITIAN * bare + rounding(value) * whole:
            return (0.5 * (matrix + adjoint)).pruned()
    return Operators.of(as_hamiltonian(name, value, levels))


def zero(levels: int) -> Operators:
    return Operators(levels, np.empty(0, int), np.empty(0, complex))


def largest_entry(operators: Operators) -> Array:
    """The largest magnitude among the entries of each operator."""
    return np.asarray(abs(operators.entries).max(-1, initial=0.0))


def level_of(hamiltonians: Operators) -> Array:
    """The mean eigenvalue tr H / n of each Hamiltonian."""
    return np.asarray(hamiltonians.trace().real / hamiltonians.size)


def without_trace(hamiltonians: Operators) -> Operators:
    return hamiltonians - Operators.identity(hamiltonians.size) * level_of(hamiltonians)


def as_rows(hamiltonians: Operators) -> Array:
    """The Hamiltonians' traceless parts as real rows, with su(n)'s dot product 2 tr(AB)."""
    return np.asarray(
        2**0.5 * np.ascontiguousarray(without_trace(hamiltonians).entries).view(float)
    )
