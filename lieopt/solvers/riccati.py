"""The direct linear solve: a Riccati sweep, linear in the number of pieces."""

from functools import cached_property

import numpy as np

from lieopt import kernels
from lieopt.kernels.plain import Chain, stage_cost, transition
from lieopt.solvers.linear import GAUSS_NEWTON, SEMIDEFINITE, TRUST, LinearSolver
from lieopt.solvers.model import Blocks, Model
from lieopt.solvers.objective import Objective, Step
from lieopt.support.arrays import Array, apply, kron
from lieopt.support.checks import require_memory


class Layout:
    """The order of a piece's unknowns: the state x = (η, jet), then its own coefficients w.

    A periodic problem carries a copy of the first state after x, so that the last node can meet it.
    """

    def __init__(self, objective: Objective) -> None:
        self.problem, self.basis, count = (
            objective.problem,
            objective.mesh.basis,
            objective.mesh.count,
        )
        r, m, joins = self.problem._rank, self.problem._width, self.basis.joins
        self.own = r + joins * m
        self.copies = self.own if self.problem.periodic else 0
        self.states, self.size = self.own + self.copies, r + self.basis.size * m + self.copies
        require_memory(
            f"a Newton step on {count:,} pieces of {self.size:,} unknowns",
            8.0 * (count * self.size * (r + self.states) + 8 * self.size**2),
        )
        self.shift, self.scale = (
            np.zeros((self.states - r, self.size)),
            np.ones((count, self.states - r)),
        )
        self.shift[: joins * m, r:] = self.widen(
            kron(self.basis.shift, np.eye(m)), -1, at=joins * m
        )
        self.shift[joins * m :, self.own : self.states] = np.eye(self.copies)
        self.scale[:, : joins * m] = objective.rescale[..., 0].repeat(m, axis=1)
        free = [j not in objective.ends.first_pins for j in range(joins) for _ in range(m)]
        self.free_jet = np.eye(self.own)[:, r:][:, free]
        self.kernel = kernels.backend(self.size <= 128)
        self.chunk = max(1, 2**17 // self.size**2)

    def widen(self, array: Array, *axes: int, at: int | None = None) -> Array:
        """Make room for the copy of the first state."""
        for axis in axes if self.copies else ():
            array = np.insert(array, [self.own if at is None else at] * self.copies, 0.0, axis)
        return array

    @cached_property
    def damper(self) -> Array:
        """The Hessian of ½∫angle(a)² ds: translations enter linearly, and need no damping."""
        turns = self.problem.group.angle(self.problem._steer(np.eye(self.problem._width)))
        mass = kron(self.basis.moments @ self.basis.jets[:, 0], np.diag(turns**2))
        return self.widen(np.pad(mass, (self.problem._rank, 0)), -1, -2)

    @cached_property
    def first_damper(self) -> Array:
        """That of ½ angle(η)² at the first node, whose turn no amplitude holds back."""
        turns = self.problem.group.angle(np.eye(self.problem.group.dim)[: self.problem._rank])
        return np.diag(np.pad(turns**2, (0, self.states - len(turns))))


class Riccati(LinearSolver):
    """Eliminates each piece's w, last piece first.

    The pivots are positive definite exactly when the reduced Hessian is.
    """

    def __init__(self, layout: Layout, model: Model) -> None:
        super().__init__(model)
        self.layout, count, r = layout, model.mesh.count, model.rank
        defects = np.zeros((count, layout.states))
        defects[:, :r] = model.defects
        defects[:, r : layout.own] = model.iterate.defects[:, model.group.dim :]
        self.chain = Chain(
            flow=np.empty((count, r, layout.size)),
            shift=layout.shift,
            scale=layout.scale,
            defects=defects,
            gradient=layout.widen(model.gradients, -1),
            values=np.empty((count + 1, 1 + layout.states, 1 + layout.states)),
            gains=np.empty((count, layout.size - layout.states, 1 + layout.states)),
            log_pivots=np.zeros(count),
        )
        self._held: tuple[int, Blocks] | None = None
        self._free = self._free_directions()
        closure = model.objective.closure
        self._end_jacobian, self._end_curvature = model.objective.ends.derivatives(
            model.iterate.nodes, model.iterate.coefficients, model.tangents, closure.forces
        )
        # The ends' penalty, as a quadratic form in (1, last state, first state)
        rows = np.concatenate(
            [(model.iterate.end_residual + closure.shift)[:, None], self._end_jacobian], 1
        )
        self._ends = rows.T @ rows / closure.give

    def step(self, doubt: Array, damping: Array) -> Step:
        count, reach = self.model.mesh.count, self.model.objective.reach
        stop, frontier, width = count, count + 1, 0
        while (failed := self._sweep(TRUST[doubt], damping, stop)) is not None:
            # Doubt the stretch whose curvature the pivot has gathered, and widen it if that
            # does not get the sweep any further.
            width = reach if failed < frontier - 1 else width + (width + 1) // 2
            frontier, stop = min(frontier, failed), min(max(failed, 0) + width, count)
            window = doubt[max(failed - 1, 0) : stop + (stop == count)]
            if stop == count and window.min() == GAUSS_NEWTON:
                raise np.linalg.LinAlgError("the Gauss–Newton system is not positive definite")
            np.minimum(window + 1, GAUSS_NEWTON, out=window)
        path = np.zeros((count + 1, 1 + self.layout.size))
        path[0, 0] = 1
        path[0, 1 : 1 + self.layout.states] = self._free @ self._first_move
        return self._forward(path, 0)

    def is_convex(self, doubt: Array) -> bool:
        return bool(doubt.max() <= SEMIDEFINITE)

    def way_down(self) -> Step | None:
        chain, count, w = self.chain, self.model.mesh.count, 1 + self.layout.states
        failed = self._sweep(np.full(count + 1, TRUST[SEMIDEFINITE]), np.zeros(count), count)
        if failed is None:
            return None
        path = np.zeros((count + 1, 1 + self.layout.size))
        if failed < 0:
            path[0, 1:w] = self._free @ _lowest_direction(self._first_pivot)
            return self._forward(path, 0)
        first, (_, convex, curvature) = self._blocks(failed)
        hessian = convex[failed - first] + TRUST[SEMIDEFINITE] * curvature[failed - first]
        path[failed, w:] = _lowest_direction(stage_cost(chain, failed, hessian)[w:, w:])
        path[failed + 1, :w] = transition(chain, failed) @ path[failed]
        chain.values[: failed + 1] = 0
        return self._forward(path, failed + 1)

    def log_determinant(self) -> float:
        """That of the reduced Hessian in the last `step`."""
        return float(self.chain.log_pivots.sum() + np.linalg.slogdet(self._first_pivot)[1])

    def _sweep(self, trust: Array, damping: Array, stop: int) -> int | None:
        """Sweep back from node `stop`. Returns the piece that fails, −1 for the start, or None."""
        chain, model, layout, eta = (
            self.chain,
            self.model,
            self.layout,
            slice(1, 1 + self.model.rank),
        )
        ends, w = self._ends, 1 + layout.states
        if self._end_curvature is not None:
            ends = ends + min(trust[0], trust[-1]) * np.pad(self._end_curvature, (1, 0))
        if stop == model.mesh.count:
            last = chain.values[-1]
            last[:] = ends[:w, :w]
            last[eta, eta] += model.node_convex[-1] + trust[-1] * model.node_curvature[-1]
            last[0, eta] = last[eta, 0] = last[eta, 0] + model.node_gradient[-1]
        while stop > 0:
            first, (_, convex, curvature) = self._blocks(stop - 1)
            convex = convex[: stop - first]
            if (weights := damping[first:stop]).any():
                convex = convex + weights[:, None, None] * layout.damper
            failed = layout.kernel.sweep_back(tuple(chain), convex, curvature, trust[first:], first)
            if failed >= 0:
                return int(failed)
            stop = first
        hessian, slope = chain.values[0, 1:, 1:], chain.values[0, 1:, 0]
        if not layout.copies:
            hessian, slope = hessian + ends[w:, w:], slope + ends[w:, 0]
        if damping[0]:
            hessian = hessian + damping[0] * layout.first_damper
        self._first_pivot = self._free.T @ hessian @ self._free
        self._first_pivot.flat[:: len(self._first_pivot) + 1] += model.objective.ridge
        try:
            root = np.linalg.inv(np.linalg.cholesky(self._first_pivot))
        except np.linalg.LinAlgError:
            return -1
        self._first_move = -(root @ (slope @ self._free)) @ root
        return None

    def _forward(self, path: Array, first: int) -> Step:
        model, r, own, w = self.model, self.model.rank, self.layout.own, 1 + self.layout.states
        self.layout.kernel.sweep_forward(tuple(self.chain), path, first)
        costates = apply(self.chain.values[1:, 1 : 1 + own], path[1:, :w])
        coefficients = np.concatenate([path[:-1, 1 + r : 1 + own], path[:-1, w:]], axis=1)
        moves = path[:, 1 : 1 + r].copy()
        end_change = self._end_jacobian @ np.concatenate(
            [path[-1, 1 : 1 + own], path[0, 1 : 1 + own]]
        )
        return Step(
            model.expand(moves),
            coefficients.reshape(model.gradient.shape),
            np.concatenate([model.expand(costates[:, :r], slice(1, None)), costates[:, r:]], 1),
            model.forces(moves),
            model.objective.closure.pull(model.iterate.end_residual + end_change),
            end_change,
        )

    def _blocks(self, piece: int) -> tuple[int, Blocks]:
        """The chunk that holds `piece`, and its first piece. One chunk is kept at a time."""
        first, widen = piece - piece % self.layout.chunk, self.layout.widen
        if self._held is None or self._held[0] != first:
            span = slice(first, min(first + self.layout.chunk, self.model.mesh.count))
            flow, convex, curvature = self.model.blocks(span)
            self.chain.flow[span] = widen(flow, -1)
            self._held = first, Blocks(flow, widen(convex, -1, -2), widen(curvature, -1, -2))
        return self._held

    def _free_directions(self) -> Array:
        """The ways in which the first state may change, as columns."""
        model, free = self.model, self.layout.free_jet
        if model.problem.initial is None:
            moving = np.eye(model.rank)
            if model.mesh.target_nodes[0] == 0:
                # Motion within the first point's stabiliser changes nothing, so leave it out.
                _, values, axes = np.linalg.svd(model.jacobian[0], full_matrices=False)
                moving = axes[values > 1e-7 * values[0]].T
            free = np.concatenate([np.eye(len(free), model.rank) @ moving, free], axis=1)
        return np.concatenate([free, free]) if self.layout.copies else free


def _lowest_direction(matrix: Array) -> Array:
    """The eigenvector of the lowest eigenvalue, with a sign that rounding does not decide."""
    vector = np.linalg.eigh(matrix)[1][:, 0]
    return np.asarray(vector * np.sign(vector[np.argmax(abs(vector) > 0.4 * abs(vector).max())]))
