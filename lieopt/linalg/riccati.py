"""The direct linear solve: a Riccati recursion, linear in the number of pieces.

The recursion itself is in `core/stages/chain.hpp`. Here are the two ends of the chain, and what to
do where a pivot fails.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lieopt import _core
from lieopt.linalg.base import LinearSolver
from lieopt.linalg.regularisation import SEMIDEFINITE, Regularisation
from lieopt.support.arrays import Array, identity, is_zero, kron
from lieopt.support.checks import require_memory
from lieopt.transcription.iterate import Step, Unknowns
from lieopt.transcription.model import Blocks, Model
from lieopt.transcription.multiple_shooting import MultipleShooting

_CACHED = 2**17  # numbers of one chunk's Hessians, which then stay in the cache
_STABILISER = 1e-7  # a direction that moves the first point less than this does not move it
_FIRMER = 100  # a parameter's own stiffness overstates what is left of it once the curve yields


class StageLayout:
    """The order of a stage's unknowns: the state x = (η, parameters, jet), then its own w.

    Where the ends are coupled a copy of the first state comes before x, so that the last can meet
    it. The model gives the first rows of the next state, and the others are a mere shift.

    Attributes:
        own: The length of x.
        size: That of z = (x, w).
        spreads: For each entry of x, the unit in which the first state's ridge acts.
        chain: Room for the factors. All solvers share it, since touching new memory is slow.
    """

    def __init__(self, program: MultipleShooting) -> None:
        self.dynamics, self.basis = program.mesh.dynamics, program.mesh.basis
        count, m, joins = program.mesh.count, self.dynamics.width, self.basis.joins
        self.carried = r = self.dynamics.rank + program.problem.carried
        self.own = r + joins * m
        self.fresh = 0 if program.problem.timing is None else program.knots.fresh
        self.copies = self.own if program.boundary.coupled else 0
        self.size = r + self.basis.size * m + self.fresh
        require_memory(
            f"a Newton step on {count:,} pieces of {self.size:,} unknowns",
            8.0 * (count + 8) * (self.size + self.copies) ** 2,
        )
        shifted = 0 if self.fresh else joins  # free times change the jet's unit at a knot
        shift = np.zeros((shifted * m, self.size))
        shift[:, r : self.size - self.fresh] = kron(self.basis.shift[:shifted], identity(m))
        scales = program.rescale[:, :shifted, 0].repeat(m, 1)
        self.chain = _core.Chain(self.copies, self.own - len(shift), shift, scales)
        self.chunk = max(_core.LANES, _CACHED // self.size**2)

        unpinned = [j not in program.boundary.first_pins for j in range(joins) for _ in range(m)]
        self.free = identity(self.own)[:, self.dynamics.rank :]
        self.free = self.free.compress([True] * program.problem.carried + unpinned, axis=1)
        of_point, of_jet = np.split(program.spreads, [self.dynamics.rank])
        self.spreads = np.concatenate([of_point, np.ones(program.problem.carried), of_jet])[:, None]

    @cached_property
    def damper(self) -> Array:
        """The Hessian of ½∫angle(a)² ds: translations enter linearly, and need no damping."""
        turns = self.dynamics.group.angle(self.dynamics.steer(np.eye(self.dynamics.width)))
        mass = kron(self.basis.moments @ self.basis.jets[:, 0], np.diag(turns**2))
        return np.pad(mass, (self.carried, self.fresh))

    @cached_property
    def first_damper(self) -> Array:
        """That of ½ angle(η)² at the first node, whose turn no amplitude holds back."""
        turns = self.dynamics.group.angle(np.eye(self.dynamics.rank, self.dynamics.group.dim))
        return np.diag(np.pad(turns**2, (0, self.copies + self.own - len(turns))))


class _Terms(NamedTuple):
    """What the core assembles a plain model from. `core/stages/streaming.hpp` has each field."""

    energy: Array
    stiffness: Array
    damper: Array | None
    damping: Array | None
    node_convex: Array
    node_curvature: Array
    shares: Array


class Riccati(LinearSolver):
    """Eliminates each piece's w, last piece first.

    The pivots are positive definite exactly when the reduced Hessian is. Only the newest solver on
    a `StageLayout` may be used.
    """

    certifies = True

    def __init__(self, layout: StageLayout, model: Model) -> None:
        super().__init__(model)
        self.layout, self.chain, self.count = layout, layout.chain, model.mesh.count
        self._held: tuple[int, Blocks] | None = None
        self.free = self._free_directions()
        penalty = model.program.constraints.equalities[len(model.jacobians)]
        self._end_jacobian, self._end_curvature = model.end_derivatives(penalty.multipliers)
        # The boundary's penalty, as a quadratic form in (1, first state, last state)
        shifted = penalty.gradient(model.iterate.residuals[-1]) * penalty.effective
        last, first = self._end_jacobian[:, : layout.own], self._end_jacobian[:, layout.own :]
        rows = np.concatenate([shifted[:, None], first, last], 1)
        self._ends = rows.T.dot(rows / penalty.effective[:, None])
        self._gradients, self._defects = model.gradients, model.state_defects

    def step(self, regularisation: Regularisation) -> Step:
        count, support = self.count, self.model.program.scales.support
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
        return self._as_step(self._path_from(self._first_state), 0, 0)

    def negative_curvature(self) -> Unknowns | None:
        slightly = Regularisation(self.count, SEMIDEFINITE)
        if (failed := self._sweep(slightly, self.count)) is None:
            return None
        if not failed:
            state = np.append(0.0, self.free @ lowest_direction(self.first_pivot))
            return self._as_step(self._path_from(state), 0, 0).change
        piece, path = failed - 1, self._path_from(np.zeros(1))
        first, blocks = self.blocks(piece)
        linear = self._gradients, self._defects
        own = lowest_direction(
            self.chain.own_hessian(first, piece, blocks, slightly.shares, *linear)
        )
        path[piece, -len(own) :] = own
        return self._as_step(path, piece, failed).change

    @property
    def first_pivot(self) -> Array:
        """The last sweep's Hessian along the `free` directions of the first state."""
        ridge = self.model.program.ridge * np.eye(self.free.shape[1])
        return np.asarray(self.free.T @ self._first_form[1:, 1:] @ self.free + ridge)

    def first_covariance(self) -> Array:
        """The inverse Hessian in the first state, after a `step`."""
        return np.asarray(self.free @ np.linalg.solve(self.first_pivot, self.free.T))

    def log_determinant(self) -> float:
        """That of the reduced Hessian in the last `step`."""
        return self.chain.log_determinant() + float(np.linalg.slogdet(self.first_pivot)[1])

    def blocks(self, piece: int) -> tuple[int, Blocks]:
        """The chunk that holds `piece`, and its first piece. One chunk is kept at a time."""
        first = piece - piece % self.layout.chunk
        if self._held is None or self._held[0] != first:
            self._held = None  # so that the next chunk can take its memory
            span = slice(first, min(first + self.layout.chunk, self.count))
            self._held = first, self.model.blocks(span)
        return self._held

    def _sweep(self, regularisation: Regularisation, stop: int) -> int | None:
        """Sweep back from node `stop`. Returns the node before which a pivot fails, if one does."""
        model, layout = self.model, self.layout
        shares, damping = regularisation.shares, regularisation.damping
        ends = self._ends_at(min(shares[0], shares[-1]))
        if stop == self.count:
            self.chain.set_last(self._last_value(ends, shares[-1]))
        sweep = self._stream if self.count > layout.chunk and model.is_plain else self._in_chunks
        if stop := sweep(stop, shares, None if is_zero(damping) else damping):
            return stop
        self._first_form = form = self.chain.first_value()
        if not (layout.copies or model.program.boundary.linear):
            form += ends[: len(form), : len(form)]
        if damping[0]:
            form[1:, 1:] += damping[0] * layout.first_damper
        state = _core.lowest_state(form, self.free, model.program.ridge)
        if state is None:
            return 0
        self._first_state = state
        return None

    def _in_chunks(self, stop: int, shares: Array, damping: Array | None) -> int:
        while stop > 0:
            first, (flow, convex, curvature) = self.blocks(stop - 1)
            if damping is not None:
                span = slice(first, first + len(convex))
                convex = convex + damping[span, None, None] * self.layout.damper
                self.model.add_damping(convex, damping[span], span)
            linear = self._gradients, self._defects
            stop = self.chain.sweep_back(first, stop, (flow, convex, curvature), shares, *linear)
            if stop > first:
                break
        return stop

    def _stream(self, stop: int, shares: Array, damping: Array | None) -> int:
        model, damper = self.model, None if damping is None else self.layout.damper
        energy = model.program.energy.form(model.states), model.mesh.stiffness
        terms = _Terms(*energy, damper, damping, model.node_convex, model.node_curvature, shares)
        pieces, quadrature, joints = model.streamed()
        return self.chain.sweep_streaming(
            stop, pieces, quadrature, joints, terms, self._gradients, self._defects
        )

    def _ends_at(self, share: float) -> Array:
        """The boundary's quadratic form, with that share of its curvature."""
        if self._end_curvature is None:
            return np.asarray(self._ends)
        in_order = np.roll(self._end_curvature, self.layout.own, (0, 1))
        return np.asarray(self._ends + share * np.pad(in_order, (1, 0)))

    def _last_value(self, ends: Array, share: float) -> Array:
        """The lower triangle of the last node's cost, in (1, copy, state)."""
        model, skipped = self.model, self.layout.own - self.layout.copies
        value = ends[skipped:, skipped:].copy()
        value[1:, 0] = ends[skipped + 1 :, 0]
        eta = slice(1 + self.layout.copies, 1 + self.layout.copies + model.rank)
        value[eta, eta] += model.node_convex[-1] + share * model.node_curvature[-1]
        value[eta, 0] += self._gradients[-1, : model.rank]
        value[0, 0] = 0
        return value

    def _path_from(self, state: Array) -> Array:
        path = np.zeros((self.count + 1, 1 + self.layout.copies + self.layout.size))
        path[0, : len(state)] = state
        return path

    def _as_step(self, path: Array, first: int, ruled: int) -> Step:
        """Follow the `path` from piece `first` on, whose w are given before piece `ruled`."""
        model, own = self.model, self.layout.own
        costates, moves = np.zeros((self.count, own)), path[:, 1 + self.layout.copies :]
        self.chain.sweep_forward(self._defects, first, ruled, path, costates)
        if model.states > model.rank:
            costates = np.delete(costates, slice(model.rank, model.states), axis=1)
        ends = np.concatenate([moves[-1, :own], moves[0, :own]])
        return model.step(moves, costates, self._end_jacobian.dot(ends))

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
        free = model.first_directions(free * self.layout.spreads)
        return np.concatenate([free, free]) if self.layout.copies else free


def lowest_direction(matrix: Array) -> Array:
    """The eigenvector of the lowest eigenvalue, with a sign that rounding does not decide."""
    vector = np.linalg.eigh(matrix)[1][:, 0]
    return np.asarray(vector * np.sign(vector[np.argmax(abs(vector) > 0.4 * abs(vector).max())]))
