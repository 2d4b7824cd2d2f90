"""The direct linear solve: a Riccati sweep, linear in the number of pieces."""

from functools import cached_property

import numpy as np

from lieopt import kernels
from lieopt.kernels.plain import Chain, stage_cost, transition
from lieopt.solvers.linear import SEMIDEFINITE, TRUST, LinearSolver
from lieopt.solvers.model import Blocks, Model
from lieopt.solvers.objective import Step
from lieopt.support.arrays import Array, apply
from lieopt.support.checks import require_memory


class Riccati(LinearSolver):
    """Eliminates each piece's own coefficients w, and keeps the state x = (η, jet).

    The pivots are positive definite exactly when the reduced Hessian is. A periodic problem
    carries a copy of the first state along, so that the last node can meet it.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        objective, iterate, mesh = model.objective, model.iterate, model.mesh
        count, r, m = mesh.count, model.rank, model.problem._width
        self.own = r + mesh.basis.joins * m
        self.copies = self.own if model.problem.periodic else 0
        states, size = self.own + self.copies, r + mesh.basis.size * m + self.copies
        require_memory(
            f"a Newton step on {count:,} pieces of {size:,} unknowns",
            8.0 * (count * size * (r + states) + 8 * size**2),
        )
        shift = np.zeros((states - r, size))
        shift[: self.own - r] = self._widen(objective.state_shift(r), -1)
        scale = np.ones((count, states - r))
        scale[:, : self.own - r] = objective.rescale[..., 0].repeat(m, axis=1)
        if self.copies:
            shift[-self.copies :, self.own : states] = np.eye(self.copies)
        defects = np.zeros((count, states))
        defects[:, :r], defects[:, r : self.own] = (
            model.defects,
            iterate.defects[:, model.group.dim :],
        )
        gradient = np.concatenate([model.node_gradient[:-1], model.gradient.reshape(count, -1)], 1)
        self.chain = Chain(
            np.empty((count, r, size)),
            shift,
            scale,
            defects,
            self._widen(gradient, -1),
            np.empty((count + 1, 1 + states, 1 + states)),
            np.empty((count, size - states, 1 + states)),
            np.zeros(count + 1),
        )
        self.kernel = kernels.backend(size <= 64)
        self.chunk = max(1, 2**17 // size**2)
        self._cached: tuple[int, Blocks] | None = None

        weights = objective.closure.forces + np.zeros(iterate.end_residual.shape)
        self.end_jacobian, self.end_curvature = objective.ends.derivatives(
            iterate.nodes, iterate.coefficients, model.tangents, weights
        )
        self.free = self._free_directions()

    def step(self, doubt: Array, damping: Array) -> Step:
        count = self.model.mesh.count
        stop, frontier, width = count, count + 1, 0
        while True:
            failed = self._sweep(TRUST[doubt], damping, stop)
            if failed is None:
                return self._forward(self._first_state(), 0)
            # Doubt the stretch whose curvature the pivot has gathered, and widen it if that
            # does not get the sweep any further.
            width = (
                self.model.objective.reach if failed < frontier - 1 else width + (width + 1) // 2
            )
            frontier = min(frontier, failed)
            first, stop = max(failed - 1, 0), min(max(failed, 0) + width, count)
            window = doubt[first : stop + (stop == count)]
            if stop == count and window.min() == len(TRUST) - 1:
                raise np.linalg.LinAlgError("the Gauss–Newton system is not positive definite")
            np.minimum(window + 1, len(TRUST) - 1, out=window)

    def is_convex(self, doubt: Array) -> bool:
        return bool(doubt.max() <= SEMIDEFINITE)

    def way_down(self) -> Step | None:
        chain, count = self.chain, self.model.mesh.count
        trust = TRUST[SEMIDEFINITE]
        failed = self._sweep(np.full(count + 1, trust), np.zeros(count), count)
        if failed is None:
            return None
        states = chain.values.shape[1]
        path = np.zeros((count + 1, 1 + chain.flow.shape[2]))
        if failed < 0:
            path[0, 1:states] = self.free @ _lowest_direction(self._first_pivot)
            return self._forward(path, 0)
        first, blocks = self._blocks(failed)
        hessian = blocks.convex[failed - first] + trust * blocks.curvature[failed - first]
        path[failed, states:] = _lowest_direction(
            stage_cost(chain, failed, hessian)[states:, states:]
        )
        path[failed + 1, :states] = transition(chain, failed) @ path[failed]
        chain.values[: failed + 1] = 0
        return self._forward(path, failed + 1)

    def _sweep(self, trust: Array, damping: Array, stop: int) -> int | None:
        """Sweep back from node `stop`. Returns the piece that fails, −1 for the start, or None."""
        chain, model, r = self.chain, self.model, self.model.rank
        states = chain.values.shape[1]
        closure = model.objective.closure
        ends = np.zeros((1 + 2 * self.own, 1 + 2 * self.own))
        ends[1:, 1:] = self.end_jacobian.T @ self.end_jacobian / closure.give
        ends[1:, 1:] += min(trust[0], trust[-1]) * self.end_curvature
        ends[0, 1:] = ends[1:, 0] = closure.pull(model.iterate.end_residual) @ self.end_jacobian
        if stop == model.mesh.count:
            last = chain.values[-1]
            last[:] = ends[:states, :states]
            last[1 : 1 + r, 1 : 1 + r] += (
                model.node_convex[-1] + trust[-1] * model.node_curvature[-1]
            )
            last[1 : 1 + r, 0] += model.node_gradient[-1]
            last[0] = last[:, 0]
        while stop > 0:
            first, (_, convex, curvature) = self._blocks(stop - 1)
            used = slice(stop - first)
            if (weights := damping[first:stop]).any():
                convex = convex[used] + weights[:, None, None] * self._damper
            failed = self.kernel.sweep_back(
                chain, convex[used], curvature[used], trust[first:], first
            )
            if failed >= 0:
                return int(failed)
            stop = first
        if not self.free.size:
            self._first_pivot, self._first_slope = np.zeros((0, 0)), np.zeros(0)
            return None
        form = chain.values[0, 1:].copy()
        if not self.copies:
            form += ends[states:][:, [0, *range(states, len(ends))]]
        self._first_slope = self.free.T @ form[:, 0]
        self._first_pivot = self.free.T @ form[:, 1:] @ self.free
        self._first_pivot += model.objective.ridge * np.eye(len(self._first_slope))
        try:
            factor = np.linalg.cholesky(self._first_pivot)
        except np.linalg.LinAlgError:
            return -1
        chain.log_pivots[-1] = 2 * np.log(factor.diagonal()).sum()
        return None

    def _first_state(self) -> Array:
        chain = self.chain
        path = np.zeros((len(chain.values), 1 + chain.flow.shape[2]))
        path[0, 0] = 1
        if self.free.size:
            shift = np.linalg.solve(self._first_pivot, self._first_slope)
            path[0, 1 : chain.values.shape[1]] = -self.free @ shift
        return path

    def _forward(self, path: Array, first: int) -> Step:
        chain, model, r, own = self.chain, self.model, self.model.rank, self.own
        states = chain.values.shape[1]
        self.kernel.sweep_forward(chain, path, first)
        costates = apply(chain.values[1:, 1 : 1 + own], path[1:, :states])
        coefficients = np.concatenate([path[:-1, 1 + r : 1 + own], path[:-1, states:]], axis=1)
        moves, ends = path[:, 1 : 1 + r], path[[-1, 0], 1 : 1 + own].ravel()
        return Step(
            model.expand(moves),
            coefficients.reshape(model.gradient.shape),
            np.concatenate(
                [model.expand(costates[:, :r], slice(1, None)), costates[:, r:]], axis=1
            ),
            model.forces(moves),
            model.objective.closure.pull(model.iterate.end_residual + self.end_jacobian @ ends),
        )

    def _blocks(self, piece: int) -> tuple[int, Blocks]:
        """The chunk that holds `piece`, and its first piece. One chunk is kept at a time."""
        first = piece - piece % self.chunk
        if self._cached is None or self._cached[0] != first:
            span = slice(first, min(first + self.chunk, self.model.mesh.count))
            flow, convex, curvature = self.model.blocks(span)
            self.chain.flow[span] = self._widen(flow, -1)
            self._cached = (
                first,
                Blocks(flow, self._widen(convex, -1, -2), self._widen(curvature, -1, -2)),
            )
        return self._cached

    @cached_property
    def _damper(self) -> Array:
        """The Hessian of ½∫angle(a)² ds: translations enter linearly, and need no damping."""
        basis, problem = self.model.mesh.basis, self.model.problem
        turns = problem._steer(np.eye(problem._width))
        mass = np.kron(basis.moments @ basis.jets[:, 0], np.diag(problem.group.angle(turns) ** 2))
        return self._widen(np.pad(mass, (self.model.rank, 0)), -1, -2)

    def _widen(self, array: Array, *axes: int) -> Array:
        """Make room for the copy of the first state."""
        for axis in axes if self.copies else ():
            array = np.insert(array, [self.own] * self.copies, 0.0, axis)
        return array

    def _free_directions(self) -> Array:
        """The ways in which the first state may change, as columns."""
        model, r, m = self.model, self.model.rank, self.model.problem._width
        pins = model.objective.ends.first_pins
        jet = [
            r + j * m + a for j in range(model.mesh.basis.joins) if j not in pins for a in range(m)
        ]
        free = np.eye(self.own)[:, jet]
        if model.problem.initial is None:
            moving = np.eye(r)
            if model.mesh.target_nodes[0] == 0:
                # Motion within the first point's stabiliser changes nothing, so leave it out.
                _, values, axes = np.linalg.svd(model.jacobian[0], full_matrices=False)
                moving = axes[values > 1e-7 * values[0]].T
            free = np.concatenate([np.pad(moving, [(0, self.own - r), (0, 0)]), free], axis=1)
        return np.concatenate([free, free]) if self.copies else free


def _lowest_direction(matrix: Array) -> Array:
    """The eigenvector of the lowest eigenvalue, with a sign that rounding does not decide."""
    vector = np.linalg.eigh(matrix)[1][:, 0]
    return np.asarray(vector * np.sign(vector[np.argmax(abs(vector) > 0.4 * abs(vector).max())]))
