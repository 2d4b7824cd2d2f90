"""A first guess for a rigid body whose origin is not its centre of mass.

Its metric couples turning to moving, and over long steps Newton's method would crawl. About the
centre the two decouple, and with exact points the motion is the same.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.groups.rigid import SE
from lieopt.problems.control import standard_form
from lieopt.problems.lagrangians import Covariant
from lieopt.problems.problem import Problem
from lieopt.schemes.exact import LARGEST_BASIS, ExactMesh
from lieopt.schemes.pieces import Trajectory
from lieopt.splines.charts import Chart
from lieopt.splines.curve import Curve
from lieopt.splines.statement import Statement
from lieopt.support.arrays import Array, largest

_RIGID = 1e-6  # the relative amount by which a metric may differ from a rigid body's


class Recentred(Trajectory):
    """The path of the body's origin, from the `curve` of its `centre`.

    Its degree is higher than the centre's, since the origin swings round the centre.
    """

    def __init__(self, problem: Problem, curve: Curve, centre: Array, chart: Chart) -> None:
        self._curve, self._centre, self._chart = curve, centre, chart
        size = LARGEST_BASIS + problem.lagrangian.order - 2
        mesh = ExactMesh(standard_form(problem), curve.solution.breaks, size)
        super().__init__(mesh, mesh.fit(self))

    def element(self, t: Array) -> Array:
        return self._chart.targets(self._curve(t) @ np.linalg.inv(self._centre))

    def amplitudes(self, t: Array, derivative: int = 0) -> Array:
        rates = self._curve.velocity(t, derivative, frame="body")
        return np.asarray(-rates @ self._curve.space.adjoint(self._centre).T)


def about_the_centre(
    statement: Statement, problem: Problem, spline: Callable[..., Curve]
) -> Recentred | None:
    """A guess fitted about the centre of mass; `None` unless the metric is a rigid body's."""
    group, energy, given = statement.space, problem.lagrangian, statement.arguments
    if not (isinstance(group, SE) and isinstance(energy, Covariant) and problem.group is group):
        return None
    n, metric = len(group.identity) - 1, energy.metric
    shifts = group.exp(np.eye(group.dim)[-n:])
    couplings = group.adjoint(shifts)[:, -n:, :-n].reshape(n, -1)
    offset = np.linalg.lstsq(couplings.T, -metric[-n:, :-n].ravel() / metric[-1, -1])[0]
    centre = group.exp(np.append(np.zeros(group.dim - n), offset))
    apart = group.adjoint(centre).T @ metric @ group.adjoint(centre)
    rigid = metric[-1, -1] * np.eye(group.dim)
    rigid[:-n, :-n] = apart[:-n, :-n]
    if largest(apart - rigid) > _RIGID * largest(metric):
        return None
    kept: dict[str, Any] = {name: given[name] for name in ("order", "periodic")}
    for name in "start", "end":
        kept[name] = given[name] if isinstance(given[name], str) else "free"
    points = statement.chart.point(group.inverse(problem.targets)) @ centre
    sigma = np.min(problem.sigma, 1) if np.ndim(problem.sigma) > 1 else problem.sigma
    curve = spline(problem.times, points, space=group, metric=rigid, sigma=sigma, **kept)
    return Recentred(problem, curve, centre, statement.chart)
