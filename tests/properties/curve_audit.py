"""A curve's cost from its first point and its velocity alone, in NumPy and SciPy."""

import numpy as np
from drawing import derivative, flow, gauss, grid
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.spatial.transform import Rotation

PARTS = 64


def hat(w):
    return np.cross(np.eye(3), w[..., None, :])


def generator(kind, point, velocity):
    """A matrix that moves the point, or its homogeneous form, at this spatial velocity."""
    if kind == "rotations":
        return hat(velocity)
    if kind == "directions":
        return hat(np.cross(point, velocity))
    matrices = np.zeros((*velocity.shape[:-1], 4, 4))
    matrices[..., :3, 3] = velocity[..., -3:]
    matrices[..., :3, :3] = hat(velocity[..., :3]) if kind == "poses" else 0
    return matrices


def resimulated(kind, curve, edges):
    start = np.append(curve(edges[0]), 1) if kind == "vectors" else curve(edges[0])
    path = flow(lambda t: generator(kind, curve(t), curve.velocity(t)), edges, start)
    return path[:, :3] if kind == "vectors" else path


def power(kind, curve, order, metric, step):
    """t ↦ ‖∇ᵏ⁻¹ġ‖²."""

    def squared(velocity, metric, correction=lambda t, x, slope: slope):
        field = velocity
        for _ in range(order - 1):
            field = (lambda x, dx: lambda t: correction(t, x(t), dx(t)))(
                field, derivative(field, step)
            )
        return lambda t: np.vecdot(field(t), field(t) @ metric)

    def omega(t):
        return curve.velocity(t, frame="body")[..., :3]

    def turned(t, x, slope):
        w, inertia = omega(t), metric[:3, :3]
        twist = np.cross(w, x @ inertia) + np.cross(x, w @ inertia)
        return slope + (np.cross(w, x) + twist @ np.linalg.inv(inertia)) / 2

    def tangent(t, _, slope):
        return slope - curve(t) * np.vecdot(curve(t), slope)[..., None]

    def shift(t):
        return (curve(t)[..., :3, :3] @ curve.velocity(t, frame="body")[..., 3:, None])[..., 0]

    if kind == "vectors":
        return squared(curve.velocity, metric)
    if kind == "directions":
        return squared(curve.velocity, metric, tangent)
    turning = squared(omega, metric[:3, :3], turned)
    return (
        turning if kind == "rotations" else lambda t: turning(t) + squared(shift, metric[3:, 3:])(t)
    )


def misses(kind, reached, points):
    """The distances, `(j, 1)`; for poses those of the rotation and the position, `(j, 2)`."""
    if kind == "vectors":
        return np.linalg.norm(reached - points, axis=1)[:, None]
    if kind == "directions":
        return 2 * np.arcsin(np.linalg.norm(reached - points, axis=1) / 2)[:, None]
    turns = reached[:, :3, :3].mT @ points[:, :3, :3]
    angles = Rotation.from_matrix(turns).magnitude()[:, None]
    if kind == "rotations":
        return angles
    return np.hstack([angles, misses("vectors", reached[:, :3, 3], points[:, :3, 3])])


def cost_of_points(distances, sigma, loss, size):
    assert (distances * (sigma == 0) <= 1e-5 * size).all()
    if loss is None:
        return ((distances / np.where(sigma > 0, sigma, np.inf)) ** 2).sum() / 2
    firmest, c = sigma.min(1), loss.scale
    d = np.linalg.norm(distances * firmest[:, None] / sigma, axis=1)
    if type(loss).__name__ == "Huber":
        squares = np.where(d > c, 2 * c * d - c**2, d**2)
    else:
        squares = c**2 * np.log1p((d / c) ** 2)
    return (squares / firmest**2).sum() / 2


def limited(limit, curve, t):
    """What a limit reads: the speed, or a function of the point."""
    if limit.of == "velocity":
        return np.linalg.norm(curve.velocity(t)[:, :3], axis=1)
    return limit.of(t, curve(t), *[curve.velocity(t)[:, None]] * limit.derivatives)


def chosen_sigma(kind, curve):
    if kind != "poses":
        return curve.sigma
    return {"rotation": curve.sigma[0, 0], "position": curve.sigma[0, 3]}


def audit(kind, curve, times, points, sigma=0.0, order=2, metric=None, rates=None, **options):
    """Assert what the options promise, and return the cost."""
    price, (given, times) = options.get("time_cost", 0), (times, curve.times)
    assert times[0] == given[0]
    assert price or np.isclose(times[-1], given[-1], rtol=1e-14)
    if not options.get("free_times"):
        assert_allclose(np.diff(times) / np.ptp(times), np.diff(given) / np.ptp(given))
    knots = np.union1d(times, [] if rates is None else rates.times)
    sensors = options.get("measurements", [])
    for sensor in sensors[:1]:
        knots = np.union1d(knots, sensor.times - sensor.delay)
    if price == np.inf:  # the quickest curves have sharp corners, which an even grid would miss
        corners = times[0] + curve.solution.breaks[1:-1]
        knots = np.union1d(knots, corners[abs(corners[:, None] - knots).min(1) > 1e-9])
    edges, size = grid(knots, PARTS // (4 if price == np.inf else 1)), np.nanmax(abs(points))
    path = resimulated(kind, curve, edges)
    assert_allclose(path, curve(edges), atol=1e-5 * size)

    metric = np.eye(6 if kind == "poses" else 3) if metric is None else metric
    if isinstance(metric, dict):
        metric = np.diag(np.repeat(list(metric.values()), 3))
    if not np.ndim(metric):
        metric = np.eye(6 if kind == "poses" else 3) * metric
    weight = curve.energy_weight
    metric = metric * (np.repeat(list(weight.values()), 3) if kind == "poses" else weight)
    panels = grid(knots, 8)
    if "limits" in options and price < np.inf:  # they put kinks between the knots
        kinks = times[0] + curve.solution.breaks
        panels = np.union1d(panels, kinks[(panels[1] < kinks) & (kinks < panels[-2])])
    t, weights = gauss(panels, 6)
    step = 3e-4 * np.diff(knots).min()
    cost = (weights * power(kind, curve, order, metric, step)(t)).sum() / 2

    sigma = chosen_sigma(kind, curve) if isinstance(sigma, str) else sigma
    parts = sigma.values() if isinstance(sigma, dict) else [sigma] * (1 + (kind == "poses"))
    sigma = np.column_stack([np.broadcast_to(part, len(times)) for part in parts])
    counted = ~np.isnan(points).reshape(len(times), -1).any(1) & np.isfinite(sigma).any(1)
    if options.get("periodic"):
        assert_allclose(path[-1], path[0], atol=1e-5 * size)
        sigma[0], counted[-1] = sigma[0] * (sigma[-1] > 0), False
    distances = misses(kind, path[edges.searchsorted(times)][counted], points[counted])
    cost += cost_of_points(distances, sigma[counted], curve.loss, size)

    speed = abs(curve.velocity(edges)).max()
    for limit, reported in zip(options.get("limits", ()), curve.limits, strict=True):
        peak = limited(limit, curve, edges).max()
        assert peak * (1 - 1e-9) <= reported.peak <= limit.high * (1 + 1e-6)
        assert_allclose(reported.peak, peak, rtol=1e-3)
    if options.get("periodic") and order > 1:
        assert_allclose(*curve.velocity(times[[0, -1]]), atol=1e-5 * speed)
    for name, time in ("start", times[0]), ("end", times[-1]):
        wanted, frame = options.get(name, "free"), options.get("frame", "spatial")
        if isinstance(wanted, dict):
            assert_allclose(curve.velocity(time, 1, frame), wanted["acceleration"], atol=1e-5)
            wanted = wanted["velocity"]
        if not isinstance(wanted, str) or wanted == "rest":
            found = curve.velocity(time, frame=frame)
            assert_allclose(found, 0 if isinstance(wanted, str) else wanted, atol=1e-5 * speed)
    if "stops" in options:
        assert abs(curve.velocity(times[options["stops"]])).max() <= 1e-5 * speed
    if rates is not None:
        frame = "spatial" if kind == "directions" else rates.frame
        found = curve.velocity(rates.times, frame=frame) + curve.bias
        cost += (((found - rates.velocities) / rates.sigma) ** 2).sum() / 2
    for sensor, bias in zip(sensors, curve.biases, strict=False):
        taken = sensor.times - sensor.delay
        if hasattr(sensor, "model"):
            found = sensor.model(taken, curve(taken), None) + bias - sensor.values
        else:
            axes = curve(taken)[:, :3, :3] @ sensor.seen, sensor.reference
            found = np.arctan2(np.linalg.norm(np.cross(*axes), axis=1), np.vecdot(*axes))
        cost += ((found / sensor.sigma) ** 2).sum() / 2
    if "penalty" in options:
        cost += simpson(options["penalty"](edges, path), x=edges)
    return np.ptp(times) if price == np.inf else cost + price * np.ptp(times)
