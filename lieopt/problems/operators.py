"""Stacks of sparse matrices."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lieopt.support.arrays import Array, dagger
from lieopt.support.checks import require_memory

_SMALL = 48  # up to this many rows, dense products and eigenvalues cost less than a sparse call
_FULL = 0.1  # from this fraction of nonzero entries, a dense product is faster at any size


@dataclass(frozen=True, eq=False)
class Operators:
    """Square complex matrices that share one pattern of entries. Make them with `of` or `stack`.

    They are indexed, added and multiplied by numbers like an array of the same `shape`, but only
    along the axes of the stack.

    Attributes:
        size: n, the number of rows.
        places: n·row + column for each entry of the pattern, rising.
        entries: The values at those places, `(..., len(places))`.
    """

    size: int
    places: Array
    entries: Array

    __array_ufunc__ = None  # so that NumPy leaves a product with an array to this class

    @classmethod
    def of(cls, matrices: Any) -> Operators:
        """The operators of an array `(..., n, n)`, or of one of SciPy's sparse matrices."""
        if isinstance(matrices, cls):
            return matrices
        if hasattr(matrices, "tocoo"):
            listed, n = matrices.tocoo(), matrices.shape[0]
            places, owners = np.unique(n * listed.row.astype(int) + listed.col, return_inverse=True)
            np.add.at(entries := np.zeros(len(places), complex), owners, listed.data)
            return cls(n, places, entries)
        n = np.shape(matrices)[-1]
        flat = np.asarray(matrices, complex).reshape(*np.shape(matrices)[:-2], n * n)
        places = np.flatnonzero(flat.reshape(-1, n * n).any(0))
        return cls(n, places, flat.take(places, -1))

    @classmethod
    def identity(cls, n: int) -> Operators:
        """The unit matrix of n rows."""
        return cls(n, np.arange(n) * (n + 1), np.ones(n, complex))

    @classmethod
    def stack(cls, parts: Iterable[Operators]) -> Operators:
        """Join `parts` of one shape along a new first axis."""
        return cls.concatenate([part[None] for part in parts])

    @classmethod
    def concatenate(cls, parts: list[Operators], axis: int = 0) -> Operators:
        """Join `parts` along an existing `axis` of their stacks."""
        places = np.unique(np.concatenate([part.places for part in parts]))
        entries = np.concatenate([part.entries_at(places) for part in parts], axis)
        return cls(parts[0].size, places, entries)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape `(..., n, n)` of the dense array that `toarray()` returns."""
        return *self.entries.shape[:-1], self.size, self.size

    @cached_property
    def rows(self) -> Array:
        """The row of each entry."""
        return self.places // self.size

    @cached_property
    def columns(self) -> Array:
        """The column of each entry."""
        return self.places % self.size

    def __len__(self) -> int:
        return len(self.entries[..., :0].sum(-1))

    def __iter__(self) -> Iterator[Operators]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Operators:
        return Operators(self.size, self.places, self.entries[index])

    def __add__(self, other: Operators) -> Operators:
        places = np.union1d(self.places, other.places)
        return Operators(self.size, places, self.entries_at(places) + other.entries_at(places))

    def __sub__(self, other: Operators) -> Operators:
        return self + -1 * other

    def __mul__(self, factors: Any) -> Operators:
        return Operators(self.size, self.places, np.asarray(factors)[..., None] * self.entries)

    def __rmul__(self, factors: Any) -> Operators:
        return self.__mul__(factors)

    def entries_at(self, places: Array) -> Array:
        """The entries on the pattern `places`, which must contain the operators' own."""
        if len(places) == len(self.places):
            return self.entries
        entries = np.zeros((*self.entries.shape[:-1], len(places)), complex)
        entries[..., places.searchsorted(self.places)] = self.entries
        return entries

    def toarray(self) -> Array:
        """The dense matrices."""
        require_memory(
            f"dense operators of shape {self.shape}", 16.0 * np.prod(self.shape, dtype=float)
        )
        flat = np.zeros((*self.entries.shape[:-1], self.size**2), complex)
        flat[..., self.places] = self.entries
        return flat.reshape(self.shape)

    def tocsr(self) -> Any:
        """A single operator as SciPy's `csr_array`."""
        from scipy.sparse import csr_array

        pointers = self.rows.searchsorted(np.arange(self.size + 1))
        return csr_array((self.entries, self.columns, pointers), shape=self.shape)

    def pruned(self) -> Operators:
        """The same operators, without the places at which all are 0."""
        used = np.flatnonzero(self.entries.any(tuple(range(self.entries.ndim - 1))))
        return Operators(self.size, self.places[used], self.entries.take(used, -1))

    def weighted(self, weights: Array) -> Operators:
        """The operators' weighted sums along the stack's last axis, as `weights @` gives them."""
        return Operators(self.size, self.places, weights @ self.entries)

    def transposed(self) -> Operators:
        """The transposes."""
        order = np.argsort(places := self.size * self.columns + self.rows)
        return Operators(self.size, places[order], self.entries.take(order, -1))

    def conjugate(self) -> Operators:
        """The complex conjugates."""
        return Operators(self.size, self.places, self.entries.conj())

    def adjoint(self) -> Operators:
        """The conjugate transposes."""
        return self.transposed().conjugate()

    def trace(self) -> Array:
        """The sum of each diagonal."""
        return np.asarray(self.entries @ (self.rows == self.columns))

    def kron(self, other: Operators) -> Operators:
        """The Kronecker products with another stack."""
        n = self.size * other.size
        count = np.broadcast(self.entries[..., :1], other.entries[..., :1]).size
        needed = 48.0 * max(count, 1) * len(self.places) * len(other.places)
        require_memory(f"operators on {n:,} coordinates", needed)
        outer = other.size * (n * self.rows + self.columns)
        order = np.argsort(places := np.add.outer(outer, n * other.rows + other.columns).ravel())
        entries = self.entries[..., :, None] * other.entries[..., None, :]
        entries = entries.reshape(*entries.shape[:-2], len(places))
        return Operators(n, places[order], entries.take(order, -1))

    def apply(self, vectors: Array) -> Array:
        """Each operator times k vectors, which are the rows of `(..., k, n)`."""
        if self.size <= _SMALL or len(self.places) > _FULL * self.size**2:
            return np.asarray(vectors @ self.toarray().mT)
        if self.entries.ndim == 1:
            return np.asarray(
                (self.tocsr() @ vectors.reshape(-1, self.size).T).T.reshape(vectors.shape)
            )
        vectors = np.broadcast_to(vectors, (*self.entries.shape[:-1], *vectors.shape[-2:]))
        return np.array([each.apply(own) for each, own in zip(self, vectors, strict=True)])

    def norms(self) -> Array:
        """The largest singular values; for large operators, Schur's bound on them."""
        if self.size <= _SMALL:
            dense = self.toarray()
            return np.asarray(np.sqrt(np.linalg.eigvalsh(dagger(dense) @ dense)[..., -1]))
        sizes = abs(self.entries).reshape(np.prod(self.shape[:-2], dtype=int), -1)
        by_rows, by_columns = (
            np.array([np.bincount(owners, each, self.size).max() for each in sizes])
            for owners in (self.rows, self.columns)
        )
        return np.asarray(np.sqrt(by_rows * by_columns).reshape(self.shape[:-2]))
