"""What is to be reached: states or gates, read from the user's arguments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from lieopt import Cost, Goal
from lieopt_quantum.goals.densities import Densities, Process, outer_products
from lieopt_quantum.goals.penalty import Expectation, Trace
from lieopt_quantum.goals.shared_phases import SharedPhases
from lieopt_quantum.goals.vectors import Aligned, Columns, States, Unitaries
from lieopt_quantum.groups.symmetries import GlobalPhase, Phases, Symmetry
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import Array

_EQUAL = 1e-7  # targets closer than this are one
_RANK = 1e-13  # the least weight that counts as a part of a density matrix


@dataclass(frozen=True, eq=False)
class Targets(ABC):
    """Rows `initial`, `(k, n)`, and where they are to be at each time, `(j, k, n)`."""

    initial: Array
    rows: Array

    @property
    @abstractmethod
    def is_plain(self) -> bool:
        """Whether they are pure states or whole gates, which a curve in SU(n) can meet."""

    @abstractmethod
    def goal(self, times: Array, sigma: Any, is_open: bool) -> Aligned: ...

    @abstractmethod
    def penalty(self, operator: Array, is_open: bool) -> Cost: ...

    def common_goal(self, times: Array, sigma: Any, is_open: bool) -> Goal:
        """The goal of several members, which share what a user has to choose for them."""
        return self.goal(times, sigma, is_open)

    def at_phases(self, amounts: Array) -> "Targets":
        """The targets once the a of `up_to` are chosen, `(j, p)`."""
        return self

    def require_consistent(self, times: Array, sigma: Any) -> None:
        """Refuse different exact targets at one time."""
        exact = np.flatnonzero(np.broadcast_to(sigma, times.shape) == 0)
        for first, second in pairwise(exact):
            if times[first] == times[second]:
                goal = self.goal(times, sigma, False)
                if (gap := goal.distances_of(self.rows[[first]], np.array([second]))[0]) > _EQUAL:
                    raise ValueError(
                        f"targets {first} and {second} have the same time and sigma = 0, so they "
                        f"must be equal; got a distance of {gap:.3g}. Use sigma > 0"
                    )


class StateTargets(Targets):
    """The projectors of the rows sum to the density matrices."""

    @classmethod
    def read(cls, named: dict[str, Any]) -> "StateTargets":
        if (states := checks.as_plain_states([*named.values()])) is not None:
            return cls(states[:1], states[1:, None])
        roots: list[Array] = []
        for name, value in named.items():
            roots.append(as_root(name, value, roots[0].shape[1] if roots else None))
        rows = np.zeros((len(roots), max(map(len, roots)), roots[0].shape[1]), complex)
        for padded, root in zip(rows, roots, strict=True):
            padded[: len(root)] = root
        return cls(rows[0], rows[1:])

    @property
    def is_plain(self) -> bool:
        return len(self.initial) == 1

    def goal(self, times: Array, sigma: Any, is_open: bool) -> Aligned:
        return (Densities if is_open else States)(self.initial, times, self.rows, sigma)

    def penalty(self, operator: Array, is_open: bool) -> Cost:
        return Trace(operator, 1) if is_open else Expectation(operator, len(self.initial))


@dataclass(frozen=True, eq=False)
class GateTargets(Targets):
    """The rows are the columns of the isometry E, and those of each EG.

    Attributes:
        charges: The diagonals of `up_to`, `(p, k)`.
        on_subspace: Whether the distance is that of a process, and not that of PU(n).
    """

    charges: Array
    on_subspace: bool

    @classmethod
    def read(cls, named: dict[str, Any], subspace: Any, up_to: Any, n: int | None) -> "GateTargets":
        """`n` is the number of levels, if some operator has said it."""
        k = len(checks.as_unitary("gates[0]", named["gates[0]"], None))
        if subspace is None and n is not None and n > k:
            raise ValueError(
                f"gates[0] must have shape {(n, n)}, as the Hamiltonians have; got {(k, k)}. For a "
                f"gate on some of the levels, name them, as in subspace={list(range(k))!r:.40}"
            )
        columns = np.eye(k) if subspace is None else _as_isometry(subspace, n)
        if columns.shape[1] != k:
            raise ValueError(
                f"gates[0] must have shape {(columns.shape[1],) * 2}, a row and a column for each "
                f"level of subspace; got {(k, k)}"
            )
        flat = np.array([checks.as_unitary(*entry, k).ravel() for entry in named.items()])
        gates = checks.without_phase(flat).reshape(-1, k, k)
        charges = _as_charges(up_to, k)
        return cls(
            columns.T, (columns @ gates).mT, charges, subspace is not None or bool(len(charges))
        )

    @property
    def is_plain(self) -> bool:
        return not self.on_subspace

    def goal(self, times: Array, sigma: Any, is_open: bool) -> Aligned:
        if is_open:
            return Process(self.initial, times, self.rows, sigma, self._open_symmetry())
        if not self.on_subspace:
            return Unitaries(times, self.rows.mT, sigma)
        charges = np.vstack([self.charges, np.ones(len(self.initial))])
        symmetry = Phases(self.initial, charges) if len(self.charges) else GlobalPhase()
        return Columns(self.initial, times, self.rows, sigma, symmetry)

    def penalty(self, operator: Array, is_open: bool) -> Cost:
        return (Trace if is_open else Expectation)(operator / len(self.initial), len(self.initial))

    def common_goal(self, times: Array, sigma: Any, is_open: bool) -> Goal:
        if not np.ptp(self.charges, axis=1).any():  # at most a global phase
            return self.goal(times, sigma, is_open)
        relative = self.charges - self.charges[:, :1]
        phases = self._open_symmetry() if is_open else Phases(self.initial, relative)
        assert isinstance(phases, Phases)
        unturned = replace(self, charges=self.charges[:0])
        return SharedPhases(unturned.goal(times, sigma, is_open), phases)

    def at_phases(self, amounts: Array) -> "GateTargets":
        factors = np.exp(1j * amounts @ self.charges)[:, None]
        rows = self.rows @ self.initial.conj().T * factors @ self.initial
        return replace(self, rows=rows, charges=self.charges[:0]) if amounts.size else self

    def _open_symmetry(self) -> Symmetry:
        differences = self.charges[:, :, None] - self.charges[:, None]
        if not differences.any():
            return Symmetry()
        return Phases(outer_products(self.initial), differences.reshape(len(differences), -1))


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


def _as_isometry(subspace: Any, n: int | None) -> Array:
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
    levels = [
        checks.as_integer(*entry, 0) for entry in checks.numbered("subspace", entries).items()
    ]
    for index, level in enumerate(levels):
        if level >= n:
            raise ValueError(f"subspace[{index}] must be a level from 0 to {n - 1}; got {level}")
        if level in levels[:index]:
            raise ValueError(f"subspace[{index}] must not repeat a level; got {level} again")
    return np.eye(n)[:, levels]


def _as_charges(up_to: Any, k: int) -> Array:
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
