"""A coarse model of a linear problem, for many pulses at once.

It has the energy, the goal's residual, and those costs along the path that read only the vectors.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lieopt.problems.terms.base import Cost, Samples, variances
from lieopt.schemes.linear import LinearMesh, LinearTrajectory
from lieopt.schemes.pieces import Path, subdivide
from lieopt.schemes.splitting import split
from lieopt.support.arrays import Array, kron
from lieopt.transcription.single_shooting import SingleShooting

SLICES_PER_MODE = 2


class CoarseModel:
    """The cost and gradient of many pulses at once, under a splitting of the flow.

    A pulse is a row y of the smoothest modes' sizes, in which the energy is about ‖y‖²/2.

    Args:
        counts: An even number of slices for each interval between the targets.

    Attributes:
        turns: How far each entry of y turns the vectors, relative to the others.
        variance: The targets' true variances, `(j, 1)`.
    """

    def __init__(self, mesh: LinearMesh, counts: Array) -> None:
        self.program = program = SingleShooting(mesh)
        problem, modes, goal, m = mesh.problem, program.modes, program.goal, mesh.dynamics.width
        edges = subdivide(problem.anchors, counts)
        self._costs = [term for term in problem.costs if term.times is None and not term.depth]
        stops = np.arange(2, len(edges), 2) if self._costs else counts.cumsum()
        (self._flow, order), self._times = split(mesh.dynamics, edges, stops), edges[stops]
        self._targets = self._times.searchsorted(goal.times)
        durations = np.diff(self._times, prepend=0.0)
        self._trapezium = (durations + np.append(durations[1:], 0.0)) / 2
        self.variance = variances(goal.sigma, len(goal.times)).min(1, keepdims=True)

        blocks = program.energy.convex_hessian(modes.offset)
        hessian = modes.pull_back(blocks @ modes.spread).reshape(modes.count * m, -1)
        self._unit = unit = hessian.diagonal().max() ** -0.5
        pieces, s = mesh.locate((edges[1:] + edges[:-1]) / 2)
        table = (mesh.table(pieces, s) * np.diff(edges)[:, None])[:, None]
        shapes, turns, axes = np.linalg.svd((table @ modes.table[pieces])[:, 0] * unit, False)
        kept = slice(len(shapes) // SLICES_PER_MODE)
        self._table = kron(shapes[:, kept] * turns[kept], np.eye(m))[order]
        self._offset = (table @ modes.offset[pieces]).ravel()[order]
        self.turns = turns[kept].repeat(m)
        self._axes = unit * kron(axes[kept], np.eye(m))
        self._hessian = self._axes @ hessian @ self._axes.T
        self._slope = self._axes @ modes.pull_back(program.energy.slopes(modes.offset)).ravel()
        self._least = program.energy.total(modes.offset)

    def fit(self, path: Path) -> Array:
        return np.asarray(self._axes @ self.program.fit(path) / self._unit**2)

    def trajectory(self, y: Array) -> LinearTrajectory:
        return LinearTrajectory(self.program.mesh, self.program.coefficients(y @ self._axes))

    def cost(self, y: Array, variance: Array) -> tuple[Array, Array]:
        """Each pulse's cost and its gradient, under a `variance` for each target and pulse."""
        vectors, forces = self._flow.carry(y @ self._table.T + self._offset), y @ self._hessian
        cost = self._least + np.vecdot(y, forces / 2 + self._slope)
        parts = [(self.program.goal.squared_residual, self._targets, 1 / (2 * variance.T))]
        everywhere, gradients = np.arange(len(self._times)), np.zeros_like(vectors)
        parts += [(partial(_linearised, term), everywhere, self._trapezium) for term in self._costs]
        for function, stops, weights in parts:
            values, slopes = self._means(function, vectors[:, stops], self._times[stops])
            cost += (weights * values).sum(1)
            slopes *= weights[..., None, None, None]
            for index, stop in enumerate(stops):
                gradients[:, stop] += slopes[:, index]
        return cost, self._flow.pull_back(gradients) @ self._table + forces + self._slope

    def extrapolated(self, y: Array, variance: Array) -> Array:
        """The costs of minima under `variance`, extrapolated linearly to the true variances."""
        return self.cost(y, variance**2 / (2 * variance - self.variance))[0]

    def _means(
        self, function: Callable[[Samples], tuple[Array, Array]], vectors: Array, t: Array
    ) -> tuple[Array, Array]:
        """A function's means over the members, `(pulses, len(t))`, and their gradients."""
        dynamics = self.program.dynamics
        points = vectors.reshape(-1, *dynamics.initial.shape)
        index = np.arange(len(points)) // dynamics.members % len(t)
        jet, own = np.empty((len(index), 0, dynamics.width)), np.empty((len(index), 0))
        values, slopes = function(Samples(t[index], points, jet, own, index, dynamics))
        slopes = (slopes / dynamics.members).view(complex).reshape(vectors.shape)
        return values.reshape(vectors.shape[:3]).sum(2) / dynamics.members, slopes


def _linearised(term: Cost, at: Samples) -> tuple[Array, Array]:
    return term(at), np.ascontiguousarray(term.derivatives(at)[0])
