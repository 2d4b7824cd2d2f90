"""The direct linear solve: a Riccati recursion, linear in the number of pieces.

See Rao, Wright and Rawlings, J. Optim. Theory Appl. 99 (1998), for the recursion as a KKT solve.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lieopt import kernels
from lieopt.kernels.plain import Chain, restricted, stage_cost, transition
from lieopt.linalg.base import LinearSolver
from lieopt.linalg.packing import Packed
from lieopt.linalg.regularisation import SEMIDEFINITE, Regularisation
from lieopt.support.arrays import Array, apply, identity, is_zero, kron
from lieopt.support.checks import require_memory
from lieopt.transcription.iterate import Step, Unknowns
from lieopt.transcription.model import Blocks, Model
from lieopt.transcription.multiple_shooting import MultipleShooting

_LARGEST_COMPILED = 128  # unknowns of a stage; beyond this LAPACK is faster
_CACHED = 2**17  # numbers of one chunk's Hessians, which then stay in the cache
_LARGEST_CHAIN = 180e6  # bytes; a larger factorisation is packed, as far as it then fits in this
_SEGMENT = 12e6  # bytes
_STABILISER = 1e-7  # a direction that moves the first point less than this does not move it
_FIRMER = 100  # a parameter's own stiffness overstates what is left of it once the curve yields


class StageLayout:
    """The order of a stage's unknowns: the state x = (η, parameters, jet), then its own w.

    Where the ends are coupled a copy of the first state follows x, so that the last can meet it.
    The model gives the rows of the next state up to `flowing`; the others are a mere shift.
    """

    def __init__(self, program: MultipleShooting) -> None:
        self.dynamics = program.mesh.dynamics
        self.basis = program.mesh.basis
        count = program.mesh.count
        m, joins = self.dynamics.width, self.basis.joins
        self.carried = r = self.dynamics.rank + program.problem.carried
        self.own = r + joins * m
        self.fresh = 0 if program.problem.timing is None else program.knots.fresh
        self.flowing = self.own if self.fresh else r
        self.copies = self.own if program.boundary.coupled else 0
        self.states = self.own + self.copies
        self.size = r + self.basis.size * m + self.copies + self.fresh
        require_memory(
            f"a Newton step on {count:,} pieces of {self.size:,} unknowns",
            8.0 * (count * self.size * (r + self.states) + 8 * self.size**2),
        )
        shift = np.zeros((self.states - r, self.size))
        shift[: joins * m, r : self.size - self.fresh] = self.widen(
            kron(self.basis.shift, identity(m)), -1, at=joins * m
        )
        shift[joins * m :, self.own : self.states] = identity(self.copies)
        self.shift = shift[self.flowing - r :]
        self.rescale = program.rescale[:, : joins * (not self.fresh), 0]
        unpinned = [j not in program.boundary.first_pins for j in range(joins) for _ in range(m)]
        self.free = identity(self.own)[:, self.dynamics.rank :]
        self.free = self.free.compress([True] * program.problem.carried + unpinned, axis=1)
        self.kernel = kernels.backend(self.size <= _LARGEST_COMPILED)
        self.chunk = max(1, _CACHED // self.size**2)
        held = 8.0 * count * self.size * (r + self.states + 1)
        self.segment, self.log_pivots, self._start = count, np.zeros(count), -1
        if held > _LARGEST_CHAIN:
            self.segment = self.chunk * math.ceil(count * _SEGMENT / held / self.chunk)

    @cached_property
    def storage(self) -> Chain:
        """Room for one segment. All solvers share it, since touching new memory is slow."""
        count, states = self.segment, self.states
        return Chain(
            flow=np.empty((count, self.flowing, self.size)),
            shift=self.shift,
            scale=np.ones((count, states - self.flowing)),
            defects=np.zeros((count, states)),
            gradient=np.empty((count, self.size)),
            values=np.empty((count + 1, 1 + states, 1 + states)),
            gains=np.empty((count, self.size - states, 1 + states)),
            log_pivots=np.empty(0),
        )

    def chain(self, start: int) -> Chain:
        """The storage as the segment from piece `start`, with all that no iterate changes."""
        if start != self._start:
            count = min(self.segment, len(self.log_pivots) - start)
            room, span = self.storage, slice(start, start + count)
            scale, jets = room.scale[:count], self.own - self.flowing
            scale[:, :jets] = self.rescale[span].repeat(self.dynamics.width, 1)
            given = (
                room.flow[:count],
                room.shift,
                scale,
                room.defects[:count],
                room.gradient[:count],
            )
            found = room.values[: count + 1], room.gains[:count], self.log_pivots[span]
            self._start, self._chain = start, Chain(*given, *found)
        return self._chain

    def widen(self, array: Array, *axes: int, at: int | None = None) -> Array:
        """Make room for the copy of the first state."""
        for axis in axes if self.copies else ():
            array = np.insert(array, [self.own if at is None else at] * self.copies, 0.0, axis)
        return array

    @cached_property
    def damper(self) -> Array:
        """The Hessian of ½∫angle(a)² ds: translations enter linearly, and need no damping."""
        turns = self.dynamics.group.angle(self.dynamics.steer(np.eye(self.dynamics.width)))
        mass = kron(self.basis.moments @ self.basis.jets[:, 0], np.diag(turns**2))
        return self.widen(np.pad(mass, (self.carried, self.fresh)), -1, -2)

    @cached_property
    def first_damper(self) -> Array:
        """That of ½ angle(η)² at the first node, whose turn no amplitude holds back."""
        turns = self.dynamics.group.angle(np.eye(self.dynamics.rank, self.dynamics.group.dim))
        return np.diag(np.pad(turns**2, (0, self.states - len(turns))))


class _Linear(NamedTuple):
    """The right-hand side: each stage's gradient and defect, and the slope in the end states."""

    gradients: Array
    defects: Array
    on_ends: Array


class Riccati(LinearSolver):
    """Eliminates each piece's w, last piece first.

    The pivots are positive definite exactly when the reduced Hessian is. A long path is
    factorised in segments. Of one that there is no room for, only the cost to go at its end is
    kept, to factorise it again. Only the newest solver on a `StageLayout` may be used.
    """

    certifies = True

    def __init__(self, layout: StageLayout, model: Model) -> None:
        super().__init__(model)
        self.layout, count, program = layout, model.mesh.count, model.program
        self._checkpoints: dict[int, Array] = {}
        self._packed: dict[int, tuple[Packed, ...]] = {}
        self._held: tuple[int, Blocks] | None = None
        self._start = -1
        self.free = self._free_directions()
        penalty = program.constraints.equalities[len(model.jacobians)]
        self._end_jacobian, self._end_curvature = model.end_derivatives(penalty.multipliers)
        # The boundary's penalty, as a quadratic form in (1, last state, first state)
        rows = np.concatenate([np.zeros((len(self._end_jacobian), 1)), self._end_jacobian], 1)
        self._ends = rows.T.dot(rows / penalty.effective[:, None])
        defects = np.hstack([model.defects, model.iterate.defects[:, model.group.dim :]])
        pull = penalty.gradient(model.iterate.residuals[-1]) @ self._end_jacobian
        self.given = _Linear(model.gradients, defects, pull)
        self._load(count - 1)

    def step(self, regularisation: Regularisation) -> Step:
        count, support = self.model.mesh.count, self.model.program.scales.support
        stop, frontier, width = count, count + 2, 0
        while (failed := self._sweep(regularisation, stop)) is not None:
            # Discount the stretch whose curvature the pivot has gathered, and widen it if that
            # does not get the sweep any further.
            width = support if failed < frontier - 1 else width + (width + 1) // 2
            frontier = min(frontier, failed)
            stop = min(max(failed - 1, 0) + width, count)
            window = slice(max(failed - 2, 0), stop + (stop == count))
            if not regularisation.discount(window) and stop == count:
                raise np.linalg.LinAlgError("the Gauss–Newton system is not positive definite")
        return self._as_step(self._first_path(), 0)

    def solve(self, rhs: Array) -> Array:
        # The compiled sweep is faster than a substitution in NumPy would be, so it serves again.
        own, count = self.given, self.model.mesh.count
        self.given, self._start = _Linear(-rhs, 0 * own.defects, 0 * own.on_ends), -1
        self._load(count - 1)
        self._sweep(self._regularisation, count)
        moves, _ = self._forward(self._first_path(), 0)
        self.given, self._start = own, -1
        self._load(count - 1)
        return moves

    def negative_curvature(self) -> Unknowns | None:
        count, w = self.model.mesh.count, 1 + self.layout.states
        slightly = Regularisation(count, SEMIDEFINITE)
        if (failed := self._sweep(slightly, count)) is None:
            return None
        path, piece = np.zeros((count + 1, 1 + self.layout.size)), failed - 1
        if not failed:
            path[0, 1:w] = self.free @ lowest_direction(self.first_pivot)
            return self._as_step(path, 0).change
        chain = self.chain
        local = piece - self._start
        (first, (_, convex, curvature)) = self.blocks(piece)
        hessian = convex[piece - first] + slightly.shares[0] * curvature[piece - first]
        path[piece, w:] = lowest_direction(stage_cost(chain, local, hessian)[w:, w:])
        path[failed, :w] = transition(chain, local) @ path[piece]
        return self._as_step(path, failed).change

    def segments(self, first: int = 0) -> Iterator[tuple[int, Chain]]:
        """The last sweep's factorisation from piece `first` on: each segment's start and chain."""
        count, length = self.model.mesh.count, self.layout.segment
        for start in range(first - first % length, count, length):
            if start != self._start and (packed := self._packed.pop(start, None)):
                self._load(start)
                for each, stack in zip(packed, self._results, strict=True):
                    each.unpack(stack)
            elif start != self._start:
                self._sweep_segment(min(start + length, count))
            yield start, self.chain

    @property
    def first_pivot(self) -> Array:
        """The last sweep's Hessian along the `free` directions of the first state."""
        return restricted(self._first_form, self.free, self.model.program.ridge)

    def first_covariance(self) -> Array:
        """The inverse Hessian in the first state, after a `step`."""
        return np.asarray(self.free @ np.linalg.solve(self.first_pivot, self.free.T))

    def log_determinant(self) -> float:
        """That of the reduced Hessian in the last `step`."""
        return float(self.layout.log_pivots.sum() + np.linalg.slogdet(self.first_pivot)[1])

    def blocks(self, piece: int) -> tuple[int, Blocks]:
        """The chunk that holds `piece`, and its first piece. One chunk is kept at a time."""
        first, widen = piece - piece % self.layout.chunk, self.layout.widen
        if self._held is None or self._held[0] != first:
            span = slice(first, min(first + self.layout.chunk, self.model.mesh.count))
            flow, convex, curvature = self.model.blocks(span)
            self.chain.flow[first - self._start : span.stop - self._start] = widen(flow, -1)
            self._held = first, Blocks(flow, widen(convex, -1, -2), widen(curvature, -1, -2))
        return self._held

    def _sweep(self, regularisation: Regularisation, stop: int) -> int | None:
        """Sweep back from node `stop`. Returns the node before which a pivot fails, if one does."""
        model, layout = self.model, self.layout
        self._regularisation = regularisation
        self._shares = shares = regularisation.shares
        self._damping = damping = regularisation.damping
        ends, eta, w = self._ends, slice(1, 1 + model.rank), 1 + layout.states
        ends[0, 1:] = ends[1:, 0] = self.given.on_ends
        if self._end_curvature is not None:
            ends = ends + min(shares[0], shares[-1]) * np.pad(self._end_curvature, (1, 0))
        if stop == model.mesh.count:
            self._checkpoints[stop] = last = ends[:w, :w].copy()
            last[eta, eta] += model.node_convex[-1] + shares[-1] * model.node_curvature[-1]
            last[0, eta] = last[eta, 0] = last[eta, 0] + self.given.gradients[-1, : model.rank]
        if stop > self._start + layout.segment:  # the cost to go from there has not been kept
            stop = min(stop + -stop % layout.segment, model.mesh.count)
        while stop > 0:
            if (reached := self._sweep_segment(stop)) > self._start:
                return reached
            self._checkpoints[stop := reached] = self.chain.values[0].copy()
            if stop:
                self._pack()
        self._first_form = first = self.chain.values[0].copy()
        if not (layout.copies or model.program.boundary.linear):
            first[1:, 1:] += ends[w:, w:]
            first[1:, 0] += ends[w:, 0]
        if damping[0]:
            first[1:, 1:] += damping[0] * layout.first_damper
        self._first_state = layout.kernel.lowest_state(first, self.free, model.program.ridge)
        return None if self._first_state[0] == 1 else 0

    @property
    def _results(self) -> tuple[Array, ...]:
        return self.chain.flow, self.chain.gains, self.chain.values

    def _pack(self) -> None:
        self._packed.pop(self._start, None)
        if (
            sum(each.entries.nbytes for own in self._packed.values() for each in own)
            < _LARGEST_CHAIN
        ):
            symmetric = False, False, True
            self._packed[self._start] = tuple(map(Packed.of, self._results, symmetric))

    def _sweep_segment(self, stop: int) -> int:
        """Sweep back from node `stop` within one segment. Returns the node that it reaches."""
        self._load(stop - 1)
        layout, chain, start = self.layout, self.chain, self._start
        if stop == start + len(chain.flow):
            chain.values[-1] = self._checkpoints[stop]
        while stop > start:
            first, (_, convex, curvature) = self.blocks(stop - 1)
            convex = convex[: stop - first]
            if not is_zero(weights := self._damping[first:stop]):
                convex = convex + weights[:, None, None] * layout.damper
                self.model.add_damping(convex, weights, slice(first, stop))
            arguments = tuple(chain), convex, curvature, self._shares[first:], first - start
            if (stop := start + int(layout.kernel.sweep_back(*arguments))) > first:
                break
        return stop

    def _load(self, piece: int) -> None:
        """Make `chain` that of the segment which holds `piece`."""
        layout, model = self.layout, self.model
        if (start := piece - piece % layout.segment) != self._start:
            self.chain, self._start, self._held = (chain := layout.chain(start)), start, None
            span = slice(start, start + len(chain.flow))
            chain.gradient[:] = layout.widen(self.given.gradients[span], -1)
            chain.defects[:, : model.rank] = self.given.defects[span, : model.rank]
            chain.defects[:, layout.carried : layout.own] = self.given.defects[span, model.rank :]

    def _first_path(self) -> Array:
        path = np.zeros((self.model.mesh.count + 1, 1 + self.layout.size))
        path[0, : 1 + self.layout.states] = self._first_state
        return path

    def _as_step(self, path: Array, first: int) -> Step:
        (moves, costates), own = self._forward(path, first), self.layout.own
        ends = np.concatenate([moves[-1, :own], moves[0, :own]])
        return self.model.step(moves, costates, self._end_jacobian @ ends)

    def _forward(self, path: Array, first: int) -> tuple[Array, Array]:
        """Each stage's move, and the costates."""
        model, own, w = self.model, self.layout.own, 1 + self.layout.states
        costates = np.zeros((model.mesh.count, own))
        for start, chain in self.segments(first) if first < model.mesh.count else ():
            part = path[start : start + len(chain.values)]
            skipped = max(first - start, 0)
            self.layout.kernel.sweep_forward(tuple(chain), part, skipped)
            costates[start + skipped : start + len(chain.flow)] = apply(
                chain.values[1 + skipped :, 1 : 1 + own], part[1 + skipped :, :w]
            )
        if model.states > model.rank:
            costates = np.delete(costates, slice(model.rank, model.states), axis=1)
        moves = (
            np.hstack([path[:, 1 : 1 + own], path[:, w:]]) if self.layout.copies else path[:, 1:]
        )
        return moves, costates

    def _free_directions(self) -> Array:
        """The ways in which the first state may change, as columns."""
        model, free = self.model, self.layout.free
        if len(stiffness := model.parameter_stiffness):
            # A parameter has its own unit. In this one the ridge is as slight as on the point.
            unit = _FIRMER * model.program.weakest
            free = free.copy()
            free[:, : len(stiffness)] *= np.sqrt(unit / np.where(stiffness > 0, stiffness, unit))
        if model.mesh.dynamics.initial is None:
            moving = np.eye(model.rank)
            if model.program.samplers[0].stages[0] == 0:
                # Motion within the first point's stabiliser changes nothing, so leave it out.
                _, values, axes = np.linalg.svd(model.jacobians[0][0], full_matrices=False)
                if (moved := values > _STABILISER * values[0]).sum() < model.rank:
                    moving = axes[moved].T
            free = np.concatenate([np.eye(len(free), model.rank) @ moving, free], axis=1)
        spreads = np.insert(model.program.spreads, [model.rank] * (model.states - model.rank), 1.0)
        free = model.first_directions(free * spreads[:, None])
        return np.concatenate([free, free]) if self.layout.copies else free


def lowest_direction(matrix: Array) -> Array:
    """The eigenvector of the lowest eigenvalue, with a sign that rounding does not decide."""
    vector = np.linalg.eigh(matrix)[1][:, 0]
    return np.asarray(vector * np.sign(vector[np.argmax(abs(vector) > 0.4 * abs(vector).max())]))
