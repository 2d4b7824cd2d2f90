"""The targets of a pulse: states or gates, read from the user's arguments."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from lieopt import Cost, Goal
from lieopt.extending import Array
from lieopt_quantum.goals.densities import Densities, Process, outer_products
from lieopt_quantum.goals.objectives import Expectation, Objective
from lieopt_quantum.goals.penalty import QuadraticForm, Trace
from lieopt_quantum.goals.scored import Scored
from lieopt_quantum.goals.scores import BlockReading, DensityReading, Observed, Own, StateReading
from lieopt_quantum.goals.several import Several
from lieopt_quantum.goals.shared_phases import SharedPhases
from lieopt_quantum.goals.vectors import Aligned, Columns, States, Unitaries
from lieopt_quantum.groups.symmetries import GlobalPhase, Phases, Symmetry
from lieopt_quantum.support import checks
from lieopt_quantum.support.states import as_charges, as_isometry, as_root

_EQUAL = 1e-7  # targets closer than this count as equal


@dataclass(frozen=True, eq=False)
class Targets(ABC):
    """The vectors `initial`, `(k, n)`, and the `rows` that they are to reach, `(j, k, n)`.

    Attributes:
        objectives: The targets that are neither states nor gates, by index. Their `rows` repeat
            `initial` as placeholders.
    """

    initial: Array
    rows: Array
    objectives: dict[int, Expectation | Objective] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def is_plain(self) -> bool:
        """Whether the targets are pure states or whole gates, which a curve in SU(n) can meet."""

    @abstractmethod
    def changed(self, name: str, changes: Mapping[str, Any]) -> Self:
        """The targets of an ensemble's member, whose dictionary has these `changes`."""

    @abstractmethod
    def aligned(self, times: Array, sigma: Any, is_open: bool) -> Aligned:
        """The goal of reaching the `rows`."""

    @abstractmethod
    def scored(self, index: int, times: Array, sigma: Any, is_open: bool) -> Scored:
        """The goal of one of the `objectives`."""

    @abstractmethod
    def penalty(self, operator: Array, is_open: bool) -> Cost: ...

    def parts(self, times: Array, sigma: Any, is_open: bool) -> list[Aligned | Scored]:
        """For each target's time, the goal that applies there."""
        aligned, own = self.aligned(times, sigma, is_open), self.objectives
        return [
            self.scored(j, times, sigma, is_open) if j in own else aligned
            for j in range(len(times))
        ]

    def starts(self, is_open: bool) -> Array:
        """The engine's rows at time 0."""
        return self.aligned(np.zeros(len(self.rows)), 0.0, is_open).initial

    def fidelities(self, reached: Array, is_open: bool) -> Array:
        """The fidelity to each target, from the engine's rows at their times, `(j, k, n)`."""
        parts = enumerate(self.parts(np.zeros(len(reached)), 0.0, is_open))
        found = np.concatenate([goal.fidelities(reached[[j]], np.array([j])) for j, goal in parts])
        return np.where(
            np.isin(range(len(found)), [*self.objectives]), found.clip(None, 1), found.clip(0, 1)
        )

    def distances(self, rows: Array, is_open: bool) -> Array:
        """The distance from each of q sets of the engine's rows to each target, `(q, j)`."""
        parts = enumerate(self.parts(np.zeros(len(self.rows)), 0.0, is_open))
        return np.array([goal.distances_of(rows, np.full(len(rows), j)) for j, goal in parts]).T

    @classmethod
    def goal(cls, members: Sequence[Self], times: Array, sigma: Any, is_open: bool) -> Goal:
        """The goal of an ensemble, from the targets of each of its `members`."""
        distinct = {each.key: each for each in members}
        known = {key: each.parts(times, sigma, is_open) for key, each in distinct.items()}
        table = [known[each.key] for each in members]
        if len(parts := list(dict.fromkeys(part for own in table for part in own))) == 1:
            return parts[0]
        choice = np.array([[*map(parts.index, own)] for own in table]).T
        return Several(parts, choice, np.array([own[0].initial for own in table]))

    @property
    def key(self) -> tuple[Any, ...]:
        """A hashable value that is the same for equal targets."""
        return self.initial.tobytes(), self.rows.tobytes(), *self.objectives.items()

    def with_rank(self, k: int) -> Self:
        """A copy of the targets, padded with rows of zeros to k rows each."""
        if not (more := k - len(self.initial)):
            return self
        rows = np.pad([self.initial, *self.rows], [(0, 0), (0, more), (0, 0)])
        return replace(self, initial=rows[0], rows=rows[1:])

    def at_phases(self, amounts: Array) -> "Targets":
        """The targets with the coefficients a of `up_to` fixed at `amounts`, `(j, p)`."""
        return self

    def require_sound(self, times: Array, sigma: Any, is_open: bool) -> None:
        """Refuse different exact targets at one time, and an invalid objective."""
        for index in self.objectives:
            goal = self.scored(index, times, sigma, is_open)
            if isinstance(goal.score, Own):
                goal.score.require_sound(goal.initial)
        exact = np.flatnonzero(np.broadcast_to(sigma, times.shape) == 0)
        for first, second in pairwise(exact):
            if times[first] != times[second]:
                continue
            if (distance := self.distances(self.rows[[first]], False)[0, second]) > _EQUAL:
                raise ValueError(
                    f"targets {first} and {second} have the same time and sigma = 0, so they "
                    f"must be equal; got a distance of {distance:.3g}. Use sigma > 0"
                )


class StateTargets(Targets):
    """Target states, each given as rows whose projectors sum to its density matrix."""

    @classmethod
    def read(cls, named: dict[str, Any]) -> Self:
        """Read the named states: first the initial state, and then each target."""
        if (states := checks.as_plain_states([*named.values()])) is not None:
            return cls(states[:1], states[1:, None])
        (name, first), *others = named.items()
        return cls._after(as_root(name, first, None), dict(others))

    @classmethod
    def _after(cls, first: Array, named: dict[str, Any]) -> Self:
        objectives, n = _objectives_among(named), first.shape[1]
        roots = [
            first if j in objectives else as_root(*entry, n)
            for j, entry in enumerate(named.items())
        ]
        rows = np.zeros((1 + len(roots), max(map(len, [first, *roots])), n), complex)
        for padded, root in zip(rows, [first, *roots], strict=True):
            padded[: len(root)] = root
        return cls(rows[0], rows[1:], objectives=objectives)

    @property
    def is_plain(self) -> bool:
        return len(self.initial) == 1 and not self.objectives

    def changed(self, name: str, changes: Mapping[str, Any]) -> Self:
        if "gates" in changes:
            raise ValueError(f"{name} must have 'targets' where a state is steered; got 'gates'")
        found = self
        if "targets" in changes:
            entries = checks.as_stack(
                label := f"{name}['targets']", changes["targets"], 1, len(self.rows)
            )
            found = self._after(self.initial, checks.numbered(label, entries))
        if "initial" in changes:
            root = as_root(f"{name}['initial']", changes["initial"], self.initial.shape[1])
            found = found.with_rank(k := max(len(root), len(found.initial)))
            found = replace(found, initial=np.pad(root, [(0, k - len(root)), (0, 0)]))
        return found

    def aligned(self, times: Array, sigma: Any, is_open: bool) -> Aligned:
        return (Densities if is_open else States)(self.initial, times, self.rows, sigma)

    def scored(self, index: int, times: Array, sigma: Any, is_open: bool) -> Scored:
        name, target = f"targets[{index}]", self.objectives[index]
        score = (
            Observed(name, target.operator, self.initial.shape[1], is_open)
            if isinstance(target, Expectation)
            else Own(name, target, DensityReading() if is_open else StateReading())
        )
        return Scored(score, self.starts(is_open), times, sigma)

    def penalty(self, operator: Array, is_open: bool) -> Cost:
        return Trace(operator, 1) if is_open else QuadraticForm(operator, len(self.initial))


@dataclass(frozen=True, eq=False)
class GateTargets(Targets):
    """Target gates G on the range of an isometry E. Rows hold the columns of E and of each EG.

    Attributes:
        charges: The diagonals of `up_to`, `(p, k)`.
        on_subspace: Whether the distance is that of a process, and not that of PU(n).
    """

    charges: Array
    on_subspace: bool

    @classmethod
    def read(cls, named: dict[str, Any], subspace: Any, up_to: Any, n: int | None) -> Self:
        """Read the named gates. `n` is the number of levels, if some operator has fixed it."""
        matrices = [
            entry for entry in named.items() if not isinstance(entry[1], Expectation | Objective)
        ]
        k = len(checks.as_unitary(*matrices[0], None)) if matrices else n
        if subspace is not None:
            columns = as_isometry(subspace, n)
        elif k is None:
            raise ValueError(
                "an Objective as a gate needs a drift, controls or a subspace to say its size; got "
                "none"
            )
        elif n is not None and n > k:
            raise ValueError(
                f"{matrices[0][0]} must have shape {(n, n)}, as the Hamiltonians have; got "
                f"{(k, k)}. For a "
                f"gate on some of the levels, name them, as in subspace={list(range(k))!r:.40}"
            )
        else:
            columns = np.eye(k)
        if matrices and columns.shape[1] != k:
            raise ValueError(
                f"{matrices[0][0]} must have shape {(columns.shape[1],) * 2}, a row and a column "
                "for each "
                f"level of subspace; got {(k, k)}"
            )
        charges = as_charges(up_to, columns.shape[1])
        return cls(
            columns.T, columns.T[None], charges, subspace is not None or bool(len(charges))
        ).with_gates(named)

    def with_gates(self, named: dict[str, Any]) -> Self:
        """A copy of the targets with the named gates in their place, on the same levels."""
        objectives, k = _objectives_among(named), len(self.initial)
        for index, target in objectives.items():
            if isinstance(target, Expectation):
                raise TypeError(
                    f"{[*named][index]} must be a unitary or an Objective; got an Expectation, "
                    "which is for states"
                )
            if len(self.charges):
                raise ValueError(
                    "up_to must be empty with an Objective, which says itself what is free"
                )
        entries = enumerate(named.items())
        flat = [
            (np.eye(k) if j in objectives else checks.as_unitary(*entry, k)).ravel()
            for j, entry in entries
        ]
        gates = checks.without_phase(np.array(flat, complex)).reshape(-1, k, k)
        return replace(self, rows=(self.initial.T @ gates).mT, objectives=objectives)

    @property
    def is_plain(self) -> bool:
        return not (self.on_subspace or self.objectives)

    def changed(self, name: str, changes: Mapping[str, Any]) -> Self:
        for key in changes.keys() & {"initial", "targets"}:
            raise ValueError(f"{name} must have 'gates' where a gate is made; got {key!r}")
        if "gates" not in changes:
            return self
        entries = checks.as_stack(label := f"{name}['gates']", changes["gates"], 2, len(self.rows))
        return self.with_gates(checks.numbered(label, entries))

    def aligned(self, times: Array, sigma: Any, is_open: bool) -> Aligned:
        if is_open:
            return Process(self.initial, times, self.rows, sigma, self._open_symmetry())
        if not self.on_subspace:
            return Unitaries(times, self.rows.mT, sigma)
        charges = np.vstack([self.charges, np.ones(len(self.initial))])
        symmetry = Phases(self.initial, charges) if len(self.charges) else GlobalPhase()
        return Columns(self.initial, times, self.rows, sigma, symmetry)

    def scored(self, index: int, times: Array, sigma: Any, is_open: bool) -> Scored:
        if is_open:
            raise ValueError(
                f"gates[{index}] must be a unitary with dissipators, under which a gate has no "
                "block; got an Objective"
            )
        target = self.objectives[index]
        assert isinstance(target, Objective)
        score = Own(f"gates[{index}]", target, BlockReading(self.initial))
        return Scored(score, self.starts(is_open), times, sigma, len(self.initial))

    def penalty(self, operator: Array, is_open: bool) -> Cost:
        return (Trace if is_open else QuadraticForm)(
            operator / len(self.initial), len(self.initial)
        )

    @classmethod
    def goal(cls, members: Sequence[Self], times: Array, sigma: Any, is_open: bool) -> Goal:
        """An ensemble's goal. Its members share the phases of `up_to`: a user applies one set."""
        first = members[0]
        if len(members) == 1 or not np.ptp(first.charges, axis=1).any():  # at most a global phase
            return super().goal(members, times, sigma, is_open)
        relative = first.charges - first.charges[:, :1]
        phases = first._open_symmetry() if is_open else Phases(first.initial, relative)  # noqa: SLF001
        assert isinstance(phases, Phases)
        unturned = super().goal(
            [replace(each, charges=relative[:0]) for each in members], times, sigma, is_open
        )
        free = first.aligned(times, sigma, is_open) if isinstance(unturned, Aligned) else None
        return SharedPhases(unturned, phases, free)

    def at_phases(self, amounts: Array) -> "GateTargets":
        factors = np.exp(1j * amounts @ self.charges)[:, None]
        rows = self.rows @ self.initial.conj().T * factors @ self.initial
        return replace(self, rows=rows, charges=self.charges[:0]) if amounts.size else self

    def _open_symmetry(self) -> Symmetry:
        differences = self.charges[:, :, None] - self.charges[:, None]
        if not differences.any():
            return Symmetry()
        return Phases(outer_products(self.initial), differences.reshape(len(differences), -1))


def _objectives_among(named: dict[str, Any]) -> dict[int, Expectation | Objective]:
    return {
        j: each
        for j, each in enumerate(named.values())
        if isinstance(each, Expectation | Objective)
    }
