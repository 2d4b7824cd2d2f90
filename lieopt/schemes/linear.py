"""Pieces of amplitudes under linear dynamics, each crossed in equal steps of Gauss collocation."""

import math
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.linear import LinearDynamics, LinearForm, LinearProblem, Sparse
from lieopt.schemes.basis import Basis
from lieopt.schemes.filters import Filter, filtered
from lieopt.schemes.gauss import BUTCHER, NODES, STAGES, WEIGHTS, collocate
from lieopt.schemes.pieces import Pieces, Trajectory, subdivide
from lieopt.support.arrays import Array, chunks, identity, kron, largest
from lieopt.support.checks import require_memory
from lieopt.support.errors import DomainError

ROUNDING = 3e-14  # the finest accuracy that Picard iteration is sure to reach
_SAFE_TURN = 2.0  # the radians of a step whose error is not checked; that error is near rounding
_SAFE_PACE = 2  # an unchecked flow takes this many times the steps that its `Pace` asks for
_SLIVER = 1e-9  # a knot within this fraction of the duration from a break gets no new break
_PEAK = 2.0  # the peak over the mean speed, above which Picard iteration can diverge in a step
_FINER = 8  # responses take this many times the steps, since stages have only half the order


class Quadrature(NamedTuple):
    """The composite Gauss rule on the nodes of all the steps in one piece."""

    points: Array
    weights: Array
    table: Array
    """The basis at the nodes."""
    moments: Array
    """The matrix from values at the nodes to their integrals against the basis."""
    bubbles: Array
    """The matrix from values at the nodes to their integrals against `Basis.bubbles`."""

    def running(self, values: Array) -> Array:
        """The integrals up to each node, of values `(…, nodes, columns)`."""
        steps = values.reshape(*values.shape[:-2], -1, STAGES, values.shape[-1])
        totals = WEIGHTS[None] @ steps
        found = BUTCHER @ steps + (totals.cumsum(-3) - totals)
        return np.asarray(found.reshape(values.shape) / steps.shape[-3])


@cache
def _quadrature(basis: Basis, steps: int) -> Quadrature:
    points = (np.arange(steps)[:, None] + NODES).ravel() / steps
    weights = np.tile(WEIGHTS, steps) / steps
    bubbles = basis.bubbles_at(points)[:, 0].T * weights
    table = basis.values(points)
    return Quadrature(points, weights, table, table.T * weights, bubbles)


@cache
def _running(basis: Basis, steps: int) -> Array:
    return _quadrature(basis, steps).running(np.eye(steps * STAGES))


class LinearMesh(Pieces):
    """A mesh for linear dynamics, whose pieces are each crossed in `steps` Gauss steps.

    Args:
        least: The least steps, to which the basis and a line may add.
        steps: If given, the exact number instead.
    """

    problem: LinearForm

    def __init__(
        self, problem: LinearForm, breaks: Array, basis: Basis, least: int = 1, steps: int = 0
    ) -> None:
        super().__init__(problem, breaks, basis)
        self.dynamics: LinearDynamics = problem.dynamics
        least = max(least, math.ceil((basis.size + 2) / STAGES))  # enough nodes for the basis
        if (line := self.dynamics.line) is not None and not steps:
            longest = largest(self.lengths) / breaks[-1]
            least = max(least, math.ceil(longest * line.steps(float(breaks[-1]))))
        self.steps = steps or least
        nodes, dynamics = self.count * self.steps * STAGES, self.dynamics
        require_memory(f"a flow of {nodes // STAGES:,} steps", 48.0 * nodes * dynamics.rank)
        self.quadrature = _quadrature(basis, self.steps)
        self._table = self.quadrature.table / self.steps
        self.times = breaks[:-1, None] + self.lengths[:, None] * self.quadrature.points
        weights = self.dynamics.drift_weights(self.times)
        if self.problem.timing is not None and len(self.dynamics.jumps):
            self._average_across_jumps(weights.reshape(-1, STAGES, weights.shape[-1]))
        self._drift = weights * (self.lengths[:, None, None] / self.steps)
        responses = [] if self.dynamics.line is None else self.dynamics.line.filters
        self.filters = [Filter(each, self.lengths / self.steps) for each in responses]

    def like(self, problem: LinearForm, breaks: Array) -> Self:
        return type(self)(problem, breaks, self.basis, steps=self.steps)

    @property
    def pinned(self) -> Array:
        if (pace := self.dynamics.pace) is None:
            return super().pinned
        return np.asarray(np.intersect1d(self.breaks, pace.edges[1:-1]))

    def _average_across_jumps(self, weights: Array) -> None:
        """Project the drift's weights on polynomials in each step that holds a jump.

        Where time stretches, a jump moves through a step. This keeps the flow smooth in its place.
        """
        edges, jumps = subdivide(self.breaks, np.full(self.count, self.steps)), self.dynamics.jumps
        for step in np.unique(edges.searchsorted(jumps[jumps < edges[-1]])) - 1:
            low, high = edges[step : step + 2]
            cuts = np.union1d([0, 1], ((jumps - low) / (high - low)).clip(0, 1))
            s = (cuts[:-1, None] + np.diff(cuts)[:, None] * NODES).ravel()
            shares = np.outer(np.diff(cuts), WEIGHTS).ravel()
            lagrange = np.linalg.solve(np.vander(NODES - 0.5).T, np.vander(s - 0.5, STAGES).T)
            values = self.dynamics.drift_weights(low + (high - low) * s)
            weights[step] = lagrange * shares @ values / WEIGHTS[:, None]

    @cached_property
    def spread(self) -> Array:
        """The matrix from a piece's coefficients to its amplitudes at the nodes, both flattened."""
        return kron(self.quadrature.table, np.eye(self.dynamics.width))

    @cached_property
    def running(self) -> Array:
        """The map from flattened amplitudes to their running integrals, `(nodes, 1, nodes·m)`."""
        return _running(self.basis, self.steps).repeat(self.dynamics.width, axis=1)[:, None]

    def with_steps(self, steps: int) -> "LinearMesh":
        other = LinearMesh(self.problem, self.breaks, self.basis, steps)
        other.anchors, other.stretch = self.anchors, self.stretch
        return other

    def weights(self, coefficients: Array) -> Array:
        """The weight of each operator at each node, times the length of a step."""
        if (line := self.dynamics.line) is None:
            return np.concatenate([self._drift, self._table @ coefficients], axis=-1)
        found = line.deliver(
            self.times.ravel(), self.signals(coefficients).reshape(-1, line.inputs)
        )
        if not largest(found) < np.inf:
            t = self.times.flat[np.isfinite(found).all(1).argmin()]
            raise DomainError(f"coefficients(t, y) must be finite; got none such at t = {t:.6g}")
        found = found.reshape(*self.times.shape, -1) * (self.lengths[:, None, None] / self.steps)
        return np.concatenate([self._drift, found], axis=-1)

    def signals(self, coefficients: Array) -> Array:
        """The amplitudes at the nodes, after any responses."""
        return filtered(
            self.filters, self.quadrature.table @ coefficients / self.units[:, :1, None]
        )

    def angles(self, weights: Array, rates: Array | None = None) -> Array:
        """A bound on how far each piece turns; or with other `rates`, on how far it decays."""
        speeds = abs(weights) @ (self.dynamics.norms if rates is None else rates)
        return np.asarray(speeds.reshape(self.count, -1, STAGES).dot(WEIGHTS).max(1) * self.steps)

    def steps_needed(self, weights: Array, turn: float) -> int:
        """The number of steps per piece with which no step turns by more than `turn` radians."""
        peak = largest(abs(weights) @ self.dynamics.norms) * self.steps
        return math.ceil(max(largest(self.angles(weights)), peak / _PEAK) / turn)

    def for_coefficients(self, coefficients: Array) -> "LinearMesh":
        """This mesh with enough steps to integrate the flow of `coefficients` to rounding."""
        steps = self.steps_needed(self.weights(coefficients), _SAFE_TURN)
        return self.with_steps(max(steps, self.steps)).paced(_SAFE_PACE)

    def require_room(self) -> None:
        """Refuse a mesh on which the propagators at all nodes would not fit into the memory."""
        dynamics, nodes = self.dynamics, self.count * self.steps * STAGES
        pairs = self.steps * STAGES * (dynamics.line is None)
        require_memory(
            f"the flow of {dynamics.size:,} coordinates over {nodes // STAGES:,} steps",
            48.0 * nodes * (dynamics.members * dynamics.size**2 + pairs),
        )

    def paced(self, finer: int = 1) -> "LinearMesh":
        """This mesh with at least `finer` times the steps that the dynamics' `pace` asks for."""
        pace = self.dynamics.pace
        steps = 0 if pace is None else finer * pace.steps(self.breaks)
        return self.with_steps(steps) if steps > self.steps else self

    def carry(self, weights: Array, vectors: Array, accuracy: float) -> tuple[Array, Array]:
        """The flow of `vectors` `(members, k, n)` from time 0, at all nodes and after each step."""
        count = self.dynamics.members
        weights = weights.reshape(1, -1, STAGES, weights.shape[-1]).repeat(count, axis=0)
        return collocate(weights, np.arange(count), self.dynamics.sparse, vectors, accuracy)

    def frames(self, weights: Array, operators: Sparse, accuracy: float) -> tuple[Array, Array]:
        """The transposed propagators from each piece's start to its nodes, and to its end.

        The shapes are `(members, pieces, nodes, n, n)` and `(members, pieces, n, n)`.
        """
        members, n = self.dynamics.members, self.dynamics.size
        weights = np.concatenate([weights.reshape(self.count, self.steps, STAGES, -1)] * members)
        starts, owners = np.empty((len(weights), n, n), complex), np.arange(members)
        starts[:] = identity(n)
        inner, ends = collocate(weights, owners.repeat(self.count), operators, starts, accuracy)
        return inner.reshape(members, self.count, -1, n, n), ends[:, -1].reshape(members, -1, n, n)


class Responded:
    """The outputs of a line's responses to given amplitudes, as a function of time.

    Args:
        coefficients: The coefficients of several pulses on the mesh, `(pieces, size, ..., m)`.
    """

    def __init__(self, mesh: LinearMesh, coefficients: Array) -> None:
        assert mesh.dynamics.line is not None
        self._mesh, self._steps, self._shape = mesh, _FINER * mesh.steps, coefficients.shape[2:]
        filters = [Filter(each, mesh.lengths / self._steps) for each in mesh.dynamics.line.filters]
        flat = coefficients.reshape(*coefficients.shape[:2], -1) / mesh.lengths[:, None, None]
        u = (_quadrature(mesh.basis, self._steps).table @ flat).reshape(
            mesh.count, -1, *self._shape
        )
        y = filtered(filters, u).reshape(mesh.count, self._steps, STAGES, -1)
        self._series = np.linalg.inv(np.vander(2 * NODES - 1)) @ y  # in each step, on [−1, 1]

    def __call__(self, t: Array) -> Array:
        pieces, s = self._mesh.locate(t)
        step = np.minimum((s * self._steps).astype(int), self._steps - 1)
        table = np.vander(2 * (s * self._steps - step) - 1, STAGES)
        return np.asarray(table[:, None] @ self._series[pieces, step]).reshape(-1, *self._shape)


class LinearTrajectory(Trajectory):
    """A trajectory of linear dynamics. Its propagators are computed when first asked for."""

    mesh: LinearMesh

    def element(self, t: Array) -> Array:
        dynamics, end = self.mesh.dynamics, self.mesh.breaks[-1]
        shape = (dynamics.members, dynamics.size, dynamics.size)
        require_memory(f"propagators at {len(t):,} times", 16.0 * len(t) * math.prod(shape))
        flows, inside = np.empty((len(t), *shape), complex), np.clip(t, 0.0, end)
        for span in chunks(len(t), math.prod(shape)):
            flows[span] = self._within(inside[span], self._propagators).mT
        if (outside := t != inside).any():
            from scipy.linalg import expm

            weights = self._weights(inside[outside]) * (t - inside)[outside, None]
            generators = dynamics.operators.weighted(weights).toarray().swapaxes(0, 1)
            flows[outside] = expm(generators) @ flows[outside]
        return flows if dynamics.element is None else flows[:, 0] @ dynamics.element

    def points(self, t: Array) -> Array:
        vectors = self.vectors(t)
        return vectors.reshape(-1, *vectors.shape[2:])

    def vectors(self, t: Array, starts: Array | None = None) -> Array:
        """Where the flow takes the goal's vectors, or other `starts`: `(len(t), members, k, n)`."""
        dynamics, end = self.mesh.dynamics, self.mesh.breaks[-1]
        rows = (
            dynamics.starts
            if starts is None
            else np.zeros((dynamics.members, 1, 1), complex) + starts
        )
        require_memory(f"vectors at {len(t):,} times", 16.0 * len(t) * rows.size)
        if dynamics.element is not None or ((t < 0) | (t > end)).any():
            flows = self.element(t).reshape(len(t), -1, dynamics.size, dynamics.size)
            return np.asarray(rows @ flows.mT)
        at_steps = self._vectors if starts is None else self._at_steps(rows)
        found = np.empty((len(t), *rows.shape), complex)
        for span in chunks(len(t), rows.size):
            found[span] = self._within(t[span], at_steps)
        return found

    def delivered(self, t: Array) -> Array:
        if (line := self.mesh.dynamics.line) is None:
            return self.amplitudes(t)
        t = np.clip(t, 0.0, self.mesh.breaks[-1])
        return line.deliver(t, self._responded(t) if line.filters else self.amplitudes(t))

    @classmethod
    def driving(cls, problem: LinearProblem, path: Trajectory) -> "LinearTrajectory":
        """The trajectory in which the amplitudes of `path` drive the members of another problem."""
        form, breaks, coefficients = standard_form(problem), path.mesh.breaks, path.coefficients
        missing = form.knots[abs(form.knots[:, None] - breaks).min(1) > _SLIVER * breaks[-1]]
        steps = path.mesh.steps if isinstance(path.mesh, LinearMesh) else 1
        mesh = LinearMesh(form, np.union1d(breaks, missing), path.mesh.basis, steps)
        if len(missing):  # the other members have jumps or short features of their own
            coefficients = mesh.fit(path)
        return cls(mesh.for_coefficients(coefficients), coefficients, path.parameters)

    @cached_property
    def _responded(self) -> Responded:
        return Responded(self.mesh, self.coefficients)

    @cached_property
    def _propagators(self) -> Array:
        """The transposed propagators from time 0 to the start of each step."""
        self.mesh.require_room()
        dynamics = self.mesh.dynamics
        return self._at_steps(
            np.tile(np.eye(dynamics.size, dtype=complex), (dynamics.members, 1, 1))
        )

    @cached_property
    def _vectors(self) -> Array:
        return self._at_steps(self.mesh.dynamics.starts)

    def _at_steps(self, rows: Array) -> Array:
        """Where the flow has taken rows by the start of each step, `(steps, members, k, n)`."""
        mesh = self.mesh
        ends = mesh.carry(mesh.weights(self.coefficients), rows, ROUNDING)[1].swapaxes(0, 1)
        return np.concatenate([rows[None], ends[:-1]])

    def _within(self, t: Array, at_steps: Array) -> Array:
        mesh, members = self.mesh, self.mesh.dynamics.members
        pieces, s = mesh.locate(t)
        steps = np.minimum((s * mesh.steps).astype(int), mesh.steps - 1)
        lengths = (s - steps / mesh.steps) * mesh.lengths[pieces]
        nodes = t[:, None] - lengths[:, None] * (1 - NODES)
        weights = self._weights(nodes.ravel()).reshape(len(t), 1, STAGES, -1)
        weights = (weights * lengths[:, None, None, None]).repeat(members, axis=0)
        starts = at_steps[pieces * mesh.steps + steps]
        owners = np.tile(np.arange(members), len(t))
        flat = starts.reshape(-1, *starts.shape[2:])
        return collocate(weights, owners, mesh.dynamics.sparse, flat, ROUNDING)[1].reshape(
            starts.shape
        )

    def _weights(self, t: Array) -> Array:
        return np.hstack([self.mesh.dynamics.drift_weights(t), self.delivered(t)])
