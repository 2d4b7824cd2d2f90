"""What the data of a fit leave undetermined, in words."""

from collections.abc import Iterator

import numpy as np

from lieopt.problems.problem import Problem
from lieopt.problems.terms.base import variances
from lieopt.solvers.solution import Solution
from lieopt.splines.charts import SplitPoseChart, VectorChart, first_rotation
from lieopt.splines.dropouts import counted
from lieopt.splines.ends import GivenRate
from lieopt.splines.posterior import posterior_of
from lieopt.splines.readings import Readings
from lieopt.splines.sensors.accelerations import ForceResidual
from lieopt.splines.sensors.base import is_steady
from lieopt.splines.sensors.rates import RateResidual
from lieopt.splines.statement import Statement
from lieopt.support.arrays import Array, largest, norm

# A coordinate is undetermined if it keeps this share of the variance that the ridge alone leaves.
_UNKNOWN = 1e-3
_VAGUE_TURN = 0.1, 0.3  # the range, in radians, of the threshold for an undetermined attitude
# The information in 1/rad² that each point may seem to give, since noise passes for motion.
_FEIGNED = 0.5
# The deviation, in one sample's σ, above which a bias is undetermined: the first where too few
# whole points fix the path, and the second otherwise.
_VAGUE_BIAS, _UNKNOWN_BIAS = 10.0, 1e3
_VAGUE_MOUNTING = 0.1  # the deviation in radians above which a mounting's rotation is undetermined
_UNEVEN = 30.0  # only noise tells of a mounting's axis with this many times the least deviation
_VAGUE_DELAY = 0.02  # a delay is undetermined if its deviation exceeds this share of the duration
_VERTICAL = 0.9  # a turn changes the heading if its axis has at least this cosine with gravity


def require_determined(statement: Statement, problem: Problem) -> None:
    """Refuse data that cannot give a curve. A saved curve is not judged again."""
    rig, has_terms = statement.rig, bool(statement.arguments["terms"])
    for each in rig.sensors:
        inertial = isinstance(each, RateResidual | ForceResidual)
        if each.delayed and inertial and is_steady(each.measured, each.sigma):
            raise ValueError(
                f"the data do not determine the delay of {each}: its values must change by more "
                "than their noise. Record more varied motion, or give the delay"
            )
    times, order = len(np.unique(problem.times[counted(problem)])), problem.lagrangian.order
    ends = (problem.start is not None) + (problem.end is not None)
    ends += sum(len(t.times) for t in problem.terms if isinstance(t, GivenRate))
    needed = 2 if problem.periodic else order - ends
    only_rates = len(rig.sensors) < 2 and all(isinstance(s, RateResidual) for s in rig.sensors)
    helped = sum(not sensor.biases for sensor in rig.sensors)
    if times + helped < needed and only_rates and not has_terms:
        raise ValueError(
            f"points must be at {needed} or more distinct times to determine a curve of order "
            f"{order} with these ends; got {times}"
        )
    if problem.periodic:
        way = problem.mismatch.route(problem.group.identity, problem.targets[:1])
        miss = norm(problem.mismatch.residual(problem.group.exp(way[0]), problem.targets[-1:]))[0]
        if miss > 1e-6 * max(1.0, largest(problem.targets)):
            raise ValueError(
                f"points[{len(problem.times) - 1}] must equal points[0] on a periodic curve; "
                f"got a distance of {miss:.3g}"
            )


def undetermined(statement: Statement, solution: Solution) -> str:
    """A sentence that names what the data leave undetermined; empty if there is nothing."""
    problem, sensors = solution.problem, statement.rig.sensors
    whole = np.isfinite(variances(problem.sigma, len(problem.times))).all(1)
    anchors = len(np.unique(problem.times[whole]))
    partial = anchors < problem.lagrangian.order and (sensors or statement.blank is not None)
    doubtful = any(s.delayed or (s.parameters and not isinstance(s, RateResidual)) for s in sensors)
    if not (partial or doubtful or statement.rig.estimates_mountings):
        return ""
    found = list(_of_path(statement, solution, bool(anchors))) if partial else []
    found += _of_sensors(
        Readings(statement.rig, solution), _VAGUE_BIAS if partial else _UNKNOWN_BIAS
    )
    if not found:
        return ""
    return (
        f"the data do not determine {'; nor '.join(found)}. Give a rough value with a finite sigma "
        "at one point, add a sensor, estimate fewer biases, mountings and delays, or record more "
        "varied motion"
    )


def _of_path(statement: Statement, solution: Solution, anchored: bool) -> Iterator[str]:
    posterior, n = posterior_of(solution), statement.rig.n
    first, turns = posterior.first, n * (n - 1) // 2
    if turns and not anchored:
        yield from _of_attitude(statement, solution, first.point[:turns, :turns])
    size, name = len(first.point), "position" if turns else "curve"
    width = solution.path.mesh.problem.dynamics.width
    variance = abs(np.append(first.point.diagonal(), first.jet.diagonal()))
    unknown = variance > _UNKNOWN * posterior.unknown
    if free := np.flatnonzero(unknown[turns:size]).tolist():
        yield f"the {name}{_along(statement, free, size - turns)}"
    elif free := np.flatnonzero(unknown[size:].reshape(-1, width).any(0)).tolist():
        yield f"how the curve moves{_along(statement, free, size)}"


def _along(statement: Statement, axes: list[int], size: int) -> str:
    if len(axes) == size or not isinstance(statement.chart, VectorChart | SplitPoseChart):
        return ""
    return f" in coordinate{'s' * (len(axes) > 1)} {', '.join(map(str, axes))}"


def _of_attitude(statement: Statement, solution: Solution, covariance: Array) -> Iterator[str]:
    values, axes = np.linalg.eigh(covariance)
    bound = np.clip((_FEIGNED * len(solution.distances)) ** -0.5, *_VAGUE_TURN)
    if not (vague := int((values > bound**2).sum())):
        return
    spread = f" (±{np.sqrt(values[-1]):.2g} rad)" if values[-1] < np.pi**2 else ""
    if vague > 1 or len(values) != 3:
        yield f"the attitude{spread}"
        return
    # η turns the body about an axis of its own frame.
    attitude = first_rotation(statement.chart) @ solution.element(0.0)[:3, :3].T
    axis = attitude @ axes[:, -1]
    downs = [each.gravity for each in statement.rig.sensors if isinstance(each, ForceResidual)]
    if any(abs(axis @ down) > _VERTICAL * norm(down) for down in downs):
        yield f"the heading{spread}"
    else:
        yield f"the attitude about the world's axis {_as_axis(axis)}{spread}"


def _of_sensors(readings: Readings, vague_bias: float) -> Iterator[str]:
    deviations, sensors = readings.deviations, readings.sensors
    duration = readings.solution.breaks[-1]
    for index, (sensor, part) in enumerate(zip(sensors, readings.parts, strict=True)):
        if sensor.parameters > sensor.biases:
            yield from _of_mounting(readings, index)
        bias, soft = deviations[part][: sensor.biases], sensor.sigma[sensor.sigma > 0]
        if bias.size and soft.size and bias.max() > vague_bias * np.median(soft):
            yield f"the bias of {sensor} (±{bias.max():.2g})"
        if sensor.delayed and deviations[part][-1] > _VAGUE_DELAY * duration:
            yield f"the delay of {sensor} (±{deviations[part][-1]:.2g})"


def _of_mounting(readings: Readings, index: int) -> Iterator[str]:
    sensor, covariance = readings.sensors[index], readings.mounting_covariance(index)
    n, solution = len(readings.mounting_of(index)) - 1, readings.solution
    places = sensor.chart.point_of(solution.element(solution.breaks))
    extent = float(np.ptp(places[:, :n, -1], axis=0).max())
    for name, way, block, most in [
        ("mounting", "about its own axis", covariance[:-n, :-n], _VAGUE_MOUNTING),
        ("lever arm", "along the body's axis", covariance[-n:, -n:], extent),
    ]:
        variance, axes = np.linalg.eigh(block)
        spreads = np.sqrt(abs(variance))
        if vague := int((spreads > min(most, _UNEVEN * spreads[0])).sum()):
            where = f" {way} {_as_axis(axes[:, -1])}" * (vague == 1 < len(axes))
            yield f"the {name} of {sensor}{where} (±{spreads[-1]:.2g})"


def _as_axis(axis: Array) -> list[float]:
    return [*((axis * np.sign(axis[abs(axis).argmax()])).round(2) + 0.0).tolist()]
