"""The sparse model for many pulses at once, with penalties in place of the constraints.

It has the energy, the goal's residual, and the costs and limits along the path. It lacks the goal's
`excess`, any budget, and further terms at instants, all of which can only raise a cost.
"""

from typing import NamedTuple, cast

import numpy as np

from lieopt.problems.terms.base import Cost, Inequality, Samples, variances
from lieopt.problems.terms.goal import Goal
from lieopt.schemes.diagonals import BATCH, STAGES
from lieopt.schemes.linear import LinearTrajectory
from lieopt.schemes.pieces import Path, subdivide
from lieopt.support.arrays import Array, largest
from lieopt.transcription.program import values_of
from lieopt.transcription.rows import typical_changes
from lieopt.transcription.spline_flow import SplineFlow

_UNSTABLE = 1e6  # a pulse whose vectors grow to this size is too strong for the steps
_LIMIT_FIRMNESS = 30.0  # of a limit over a target's, for a breach that lasts a whole interval
_LIMIT_SAMPLES = 3  # in each piece, for a term that reads only the amplitudes


class Penalised(NamedTuple):
    """The penalised costs of some pulses."""

    values: Array
    gradients: Array
    estimates: Array
    """At a minimum of the `values`, the cost that the true constraints lead to, to first order."""


class PulseBatch:
    """The penalised cost and its gradient, for any multiple of `BATCH` pulses.

    A pulse is a row y of its modes' sizes, in which the energy is about ‖y‖²/2.

    Args:
        guide: A known pulse. If the goal has a tolerance, every pulse may miss it by as much as
            this one does, provided that it `is_met`.

    Attributes:
        sizes: The root of ∫‖u‖² dt for a unit of each entry of y.
    """

    def __init__(self, flow: SplineFlow, guide: Path, is_met: bool) -> None:
        from scipy.linalg import eigh

        self.splines = splines = flow.splines
        problem, free, self.dynamics = splines.mesh.problem, splines.free, splines.mesh.dynamics
        self._goal = cast("Goal", problem.residuals[0])
        self._knots = problem.knots[1:].searchsorted(self._goal.times)
        self._metric = problem.energy.lower(np.eye(self.dynamics.width))
        self._mixing = np.linalg.inv(np.linalg.cholesky(self._metric))
        squares, modes = eigh(splines.gram(0)[free, free], splines.stiffness)
        self._modes = np.pad(modes, [(free.start, splines.count - free.stop), (0, 0)])
        self.sizes = np.sqrt(squares).repeat(self.dynamics.width)
        forces = splines.energy @ splines.given @ self._metric
        curvatures = np.vecdot(self._modes.T @ splines.energy, self._modes.T).repeat(len(forces.T))
        self._energy = np.vdot(splines.given, forces) / 2, self._pull_back(forces[None]), curvatures
        """The energy at y = 0, its gradient there, and its Hessian, which is diagonal."""

        points = self.points(self.fit(guide)[None].repeat(BATCH, 0))
        self.flow, vectors = flow, flow.sweeps.forward(flow.delivery.coefficients(points))
        variance = variances(self._goal.sigma, len(self._knots)).min(1)
        self._variance = np.where(variance < np.inf, variance, 0.0)
        self._allowed = (is_met & (variance == np.inf)) * np.sqrt(self._misses(vectors)[0][0])
        terms: list[Cost | Inequality] = [*problem.costs, *problem.limits]
        self._along = [
            _Along(term, flow, points)
            for term in terms
            if term.times is None and getattr(term, "budget", None) is None
        ]

    def points(self, y: Array) -> Array:
        """The control points of the pulses, `(pulses, count, m)`."""
        mixed = y.reshape(-1, m := len(self._mixing)) @ self._mixing
        return np.asarray(self.splines.given + self._modes @ mixed.reshape(len(y), -1, m))

    def fit(self, path: Path) -> Array:
        """The pulse that is nearest to a `path`."""
        splines = self.splines
        points = splines.nearest(path.amplitudes(splines.times)).reshape(-1, len(self._metric))
        forces = splines.points(splines.stiffness @ points @ self._metric)
        return np.asarray(self._pull_back(forces[None])[0])

    def trajectory(self, y: Array) -> LinearTrajectory:
        """One pulse as a function of time."""
        return LinearTrajectory(
            self.splines.mesh, self.splines.coefficients(self.points(y[None])[0])
        )

    @np.errstate(all="ignore")
    def cost(self, y: Array, looseness: Array) -> Penalised:
        """The costs, where each pulse's targets have at least the variance `looseness`."""
        flow, points = self.flow, self.points(y)
        weights = flow.delivery.coefficients(points)
        vectors, (least, slope, curvatures) = flow.sweeps.forward(weights), self._energy
        gradients = slope + curvatures * y
        slopes: Array | float = 0.0
        values = least + np.vecdot(y, gradients + slope) / 2

        squares, rises = self._misses(vectors)
        distances, variance = np.sqrt(squares), np.maximum(self._variance, looseness[:, None])
        multipliers = np.maximum(distances - self._allowed, 0.0) / variance
        values += np.vecdot(multipliers**2, variance) / 2
        rest = np.vecdot(multipliers**2, variance - self._variance) / 2
        rises *= (multipliers / (2 * distances + 1e-300))[..., None, None, None]
        costates, forces = np.zeros_like(vectors), None
        for index, knot in enumerate(self._knots):
            costates[:, knot] += rises[:, index]

        for each in self._along:
            own, on_points, on_vectors = each.cost(points, looseness)
            values, slopes = values + own, slopes + on_points
            rest += own * isinstance(each.term, Inequality)
            if each.term.use_point:
                forces = on_vectors if forces is None else forces + on_vectors
        on_weights = flow.sweeps.backward(weights, costates, forces)
        gradients += self._pull_back(slopes + flow.delivery.pull_back(points, on_weights))
        return Penalised(values, gradients, values + rest)

    def _pull_back(self, slopes: Array) -> Array:
        """Gradients in y, from those in the control points."""
        on_modes = (self._modes.T @ slopes).reshape(-1, len(self._mixing))
        return np.asarray(on_modes @ self._mixing.T).reshape(len(slopes), -1)

    def _misses(self, vectors: Array) -> tuple[Array, Array]:
        """The members' mean squared residual at each target, `(pulses, j)`, and its gradient."""
        dynamics, vectors = self.dynamics, vectors[:, self._knots]
        if not largest(vectors.view(float)) < _UNSTABLE:  # a goal may need finite vectors
            vectors[~(abs(vectors) < _UNSTABLE)] = _UNSTABLE
        points = vectors.reshape(-1, *dynamics.initial.shape)
        index = np.arange(len(points)) // dynamics.members % len(self._knots)
        jet, own = np.empty((len(index), 0, dynamics.width)), np.empty((len(index), 0))
        at = Samples(np.asarray(self._goal.times)[index], points, jet, own, index, dynamics)
        values, slopes = self._goal.squared_residual(at)
        slopes = np.ascontiguousarray(slopes).view(complex).reshape(vectors.shape)
        means = dynamics.mean(values).reshape(len(vectors), -1)
        return means, slopes * dynamics.shares[:, None, None]


class _Along:
    """A cost along the path, or the penalty on a limit, by a coarse quadrature."""

    def __init__(self, term: Cost | Inequality, flow: SplineFlow, points: Array) -> None:
        self.term, self._sweeps, mesh = term, flow.sweeps, flow.splines.mesh
        self._dynamics, duration = mesh.dynamics, float(mesh.breaks[-1])
        self._t = subdivide(mesh.breaks, np.full(mesh.count, _LIMIT_SAMPLES))[:-1]
        self._shares = np.ones(1)
        if term.use_point:
            self._t, self._shares = flow.sweeps.times[::STAGES], mesh.dynamics.shares
        self._weights = np.outer(np.diff(self._t, append=duration), self._shares).ravel()
        self._table = flow.splines.jets(self._t, term.depth).sparse().toarray()
        if isinstance(term, Inequality):
            at, interval = self._samples(points), duration / (len(mesh.problem.anchors) - 1)
            reach = typical_changes(term, at, values_of(term, at), interval)[1]
            self._firmness = _LIMIT_FIRMNESS / (interval * reach**2)

    def cost(self, points: Array, looseness: Array) -> tuple[Array, Array, Array]:
        """Each pulse's cost, and its gradients in the points and in the steps' first vectors."""
        term, at, pulses = self.term, self._samples(points), len(points)
        values, weights = values_of(term, at), np.tile(self._weights, (pulses, 1))
        if isinstance(term, Inequality):
            forces, weights = np.maximum(values, 0.0) * self._firmness, weights / looseness[:, None]
            slopes = (forces[:, None] @ term.derivatives(at, 0 * forces)[0])[:, 0]
            values = np.vecdot(values, forces) / 2
        else:
            slopes = term.derivatives(at)[0]
        slopes = (weights.reshape(-1, 1) * slopes).reshape(
            pulses, len(self._t), len(self._shares), -1
        )
        on_vectors, on_jet = np.split(slopes, [self._dynamics.rank * term.use_point], -1)
        on_points = self._table.T @ on_jet.sum(2).reshape(pulses, len(self._table), points.shape[2])
        totals = np.vecdot(weights, values.reshape(pulses, -1))
        return totals, on_points, np.ascontiguousarray(on_vectors).view(complex)

    def _samples(self, points: Array) -> Samples:
        shape = len(points) * len(self._t), self.term.depth, points.shape[2]
        jet, vectors = (self._table @ points).reshape(shape).repeat(len(self._shares), 0), None
        if self.term.use_point:
            vectors = self._sweeps.along(1).reshape(-1, *self._dynamics.initial.shape)
        t = np.tile(self._t.repeat(len(self._shares)), len(points))
        return Samples(t, vectors, jet, np.empty((len(t), 0)), slice(None), self._dynamics)
