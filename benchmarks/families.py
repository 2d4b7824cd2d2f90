"""Random problems by family and seed. Each is a function that takes the options of a solve."""

from functools import partial, reduce
from typing import Any

import numpy as np
from audits import carried
from common import Array, unit
from scipy import signal, sparse
from scipy.spatial.transform import Rotation
from scipy.stats import unitary_group

import lieopt
from lieopt_quantum import Drive, gate_spline, quantum_spline

Solve = partial[Any]
Generator = np.random.Generator
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
REST = {"start": "rest", "end": "rest"}


def unitary(rng: Generator, n: int) -> Array:
    return unitary_group.rvs(n, random_state=rng)


def transmon(rng: Generator, levels: int) -> dict[str, Any]:
    a, number = np.diag(np.sqrt(np.arange(1, levels)), 1), np.arange(levels)
    drift = np.diag(-np.pi * rng.uniform(0.15, 0.33) * number * (number - 1))
    controls = [(a + a.T) / 2, 0.5j * (a.T - a)]
    return {"drift": drift, "controls": controls, "subspace": [0, 1]} | REST


def ising(qubits: int) -> dict[str, Any]:
    def on(operator: Array, site: int) -> Array:
        return reduce(np.kron, [operator if i == site else np.eye(2) for i in range(qubits)])

    drift = 2 * sum(on(Z, site) @ on(Z, site + 1) for site in range(qubits - 1))
    controls = [on(axis, site) for site in range(qubits) for axis in (X, Y)]
    return {"drift": drift, "controls": controls} | REST


def keyframes(rng: Generator, count: int, longest: float) -> tuple[Array, Array]:
    steps = unit(rng.normal(size=(count, 3))) * rng.uniform(0.2, longest, (count, 1))
    turns = [Rotation.random(random_state=rng).as_matrix()]
    for step in Rotation.from_rotvec(steps[1:]).as_matrix():
        turns.append(turns[-1] @ step)
    return np.append(0, rng.uniform(0.3, 1.7, count - 1).cumsum()), np.array(turns)


def states(rng: Generator) -> Solve:
    n, longest = rng.choice([2, 2, 3, 4, 6]), rng.uniform(1.2, 3)
    path = [unitary(rng, n)[0]]
    for half in rng.uniform(0.4, longest, rng.integers(3, 10)) / 2:
        push = unitary(rng, n)[0]
        across = unit(push - np.vdot(path[-1], push) * path[-1])
        path.append(np.cos(half) * path[-1] + np.sin(half) * across)
    times, (start, end) = (
        rng.uniform(0.4, 1.6, len(path) - 1).cumsum(),
        rng.choice(["free", "rest"], 2),
    )
    sigma = rng.choice([0, 0.01, 0.05, 0.2])
    return partial(quantum_spline, path[0], times, path[1:], sigma=sigma, start=start, end=end)


def curves(rng: Generator) -> Solve:
    times, turns = keyframes(rng, rng.integers(4, 13), rng.uniform(1, 2.6))
    solve = partial(lieopt.spline, times, sigma=rng.choice([0, 0, 0.03, 0.3]))
    if rng.random() < 0.3:
        return partial(solve, turns[:, 0], space=lieopt.Sphere(2))
    inertia = turns[0] * 30 ** rng.random(3) @ turns[0].T
    options = [{}, {"order": 3}, {"metric": inertia}][rng.integers(3)]
    return partial(solve, turns, space=lieopt.SO(3), **options)


def gates(rng: Generator) -> Solve:
    kind = rng.integers(4)
    if kind == 0:
        return partial(gate_spline, [rng.uniform(5, 9)], [unitary(rng, 4)], **ising(2))
    if kind == 1:
        target = unitary(rng, 8)[0]
        return partial(quantum_spline, np.eye(8)[0], [rng.uniform(6, 10)], [target], **ising(3))
    device = transmon(rng, rng.integers(3, 6))
    return partial(gate_spline, [rng.uniform(8, 24)], [unitary(rng, 2)], **device)


def _soft_gate(rng: Generator) -> tuple[Solve, float]:
    duration, sigma = rng.uniform(8, 16), 10 ** rng.uniform(-2.5, -1.3)
    gate = partial(gate_spline, [duration], [unitary(rng, 2)], sigma=sigma, **transmon(rng, 3))
    return gate, duration


def laboratory(rng: Generator) -> Solve:
    gate, _ = _soft_gate(rng)
    options = [
        {"penalty": np.diag([0, 0, 10 ** rng.uniform(0.5, 2)])},
        {"dissipators": [rng.uniform(0.01, 0.05) * np.diag([1, 2**0.5], 1)]},
        {"up_to": [Z], "sigma": 0},
    ]
    return partial(gate, **options[rng.integers(3)])


def ensembles(rng: Generator) -> Solve:
    spread = rng.uniform(0.03, 0.15) * np.linspace(-1, 1, rng.integers(2, 6))
    members = [{"drift": each * Z} for each in spread]
    if rng.random() < 0.4:
        members = [{"controls": [(1 + each) * X, (1 + each) * Y]} for each in spread]
    options = {"ensemble": members, "sigma": 10 ** rng.uniform(-2.5, -1.3), "controls": [X, Y]}
    options |= REST | ({"up_to": [Z]} if rng.random() < 0.2 else {})
    return partial(gate_spline, [rng.uniform(8, 16)], [unitary(rng, 2)], **options)


def bounds(rng: Generator) -> Solve:
    if rng.random() < 0.5:
        gate, duration = _soft_gate(rng)
        return partial(gate, bounds=[np.array([-1, 1]) * rng.uniform(3.5, 6) / duration] * 2)
    times, (initial, *targets) = rng.uniform(3, 5, 2).cumsum(), unitary(rng, 4)[:3, :2]
    limits = [(-rng.uniform(0.9, 1.3), rng.choice([1.1, np.inf])) for _ in range(2)]
    options = {"drift": rng.uniform(0, 0.5) * Z, "controls": [X, Y], "bounds": limits} | REST
    return partial(quantum_spline, initial, times, targets, sigma=rng.choice([0, 0.03]), **options)


def valleys(rng: Generator) -> Solve:
    """Narrow, curved valleys: few controls, too few targets, a slender body, or a huge σ."""
    if (kind := rng.integers(4)) == 3:
        initial, *targets = unit(unitary(rng, 3) + 2 * unitary(rng, 3)[0])
        return partial(quantum_spline, initial, [1, 2], targets, sigma=0.05, order=3)
    if kind == 0:
        device = transmon(rng, 3)
        del device["subspace"]
        return partial(
            quantum_spline, [1, 0, 0], [rng.uniform(8, 14)], unitary(rng, 3)[:1], **device
        )
    times, turns = keyframes(rng, rng.integers(3, 7), 1.5)
    if kind == 1:
        return partial(
            lieopt.spline, times, turns, space=lieopt.SO(3), metric=np.diag(300 ** rng.random(3))
        )
    return partial(lieopt.spline, times, turns, space=lieopt.SO(3), sigma=10 ** rng.uniform(1, 3))


def recordings(rng: Generator) -> Solve:
    times = np.arange(rng.integers(60, 600)) / 30
    motion = np.sin(np.outer(times, rng.uniform(0.3, 2, 3)))
    noise = rng.uniform(0.003, 0.05) * rng.normal(size=motion.shape)
    wild = rng.random(len(times)) < rng.choice([0, 0.05])
    noise[wild] = rng.uniform(-2, 2, (wild.sum(), 3))
    turns = (Rotation.from_rotvec(motion) * Rotation.from_rotvec(noise)).as_matrix()
    space, points = lieopt.SO(3), turns
    if rng.random() < 0.4:
        space, points = lieopt.Sphere(2), turns[:, 0]
    loss = lieopt.Cauchy(0.15) if wild.any() and rng.random() < 0.7 else None
    return partial(
        lieopt.spline, times, points, space=space, sigma=rng.uniform(0.02, 0.2), loss=loss
    )


class Hinge(lieopt.Cost):
    """It rises where a body's x axis comes within 0.4 rad of a direction."""

    def __init__(self, direction: Array, stiffness: float) -> None:
        self.direction, self.stiffness = direction, stiffness

    def __call__(self, at: lieopt.Samples) -> Array:
        depth = at.point[:, :, 0] @ self.direction - np.cos(0.4)
        return self.stiffness * np.maximum(depth, 0) ** 2


class Velocity(lieopt.Residual):
    use_point, depth = False, 1

    def __init__(self, time: float, value: Array, sigma: float) -> None:
        self.times, self.value, self.sigma = [time], value, sigma

    def __call__(self, at: lieopt.Samples) -> Array:
        return at.jet[:, 0] - self.value


def _solve(times: Array, turns: Array, stated: dict[str, Any], **options: Any) -> lieopt.Solution:
    parts = lieopt.GroupMismatch(lieopt.SO(3)), lieopt.Quadratic(2), times, turns
    return lieopt.solve(lieopt.Problem(*parts, **stated), **options)


def terms(rng: Generator) -> Solve:
    times, turns = keyframes(rng, rng.integers(3, 6), 2.0)
    between = unit(turns[0, :, 0] + turns[1, :, 0] + 0.3 * rng.normal(size=3))
    hinge = Hinge(between, 10 ** rng.uniform(1, 4))
    velocity = Velocity(rng.uniform(0, times[-1]), rng.normal(size=3), rng.choice([0, 0.3]))
    chosen = [[hinge], [velocity], [hinge, velocity]][rng.integers(3)]
    return partial(_solve, times, turns, {"terms": chosen, "sigma": rng.choice([0, 0.1])})


def inequalities(rng: Generator) -> Solve:
    """Limits that cut into the free minimum, and that some curve satisfies."""
    times, turns = keyframes(rng, rng.integers(2, 6), 2.0)
    free = lieopt.spline(times, turns, space=lieopt.SO(3), **REST)
    t = np.linspace(0, times[-1], 400)
    steps = Rotation.from_matrix(turns[1:] @ turns[:-1].mT).magnitude() / np.diff(times)
    fastest = np.linalg.norm(free.velocity(t), axis=1).max()
    speed = steps.max() + rng.uniform(0.3, 0.8) * (fastest - steps.max())
    limits = [lieopt.Limit("velocity", speed)]
    direction = unit(free(rng.uniform(0.3, 0.7) * times[1])[:, 0] + 0.1 * rng.normal(size=3))
    if (kind := rng.integers(3)) and (turns[:, :, 0] @ direction).max() < np.cos(0.35):
        cone = lieopt.Limit(lambda _, g: g[:, :, 0] @ direction, np.cos(0.3))
        limits = [cone, lieopt.Limit("velocity", 1.3 * fastest)][:kind]
    return partial(lieopt.spline, times, turns, space=lieopt.SO(3), limits=limits, **REST)


def _pace(rng: Generator, price: float) -> dict[str, float]:
    """A free duration, under which any limits on the pace can be met."""
    return {"time_cost": rng.choice([np.inf, np.inf, price * 10 ** rng.uniform(-0.5, 2)])}


def slews(rng: Generator) -> Solve:
    """A rigid body from rest to rest, within a torque and perhaps a rate."""
    times, turns = keyframes(rng, rng.choice([2, 2, 3]), 3.0)
    inertia = np.diag(rng.uniform(1, 2.5, 3)) * 10 ** rng.uniform(-1, 3)
    torque = inertia.max() * 10 ** rng.uniform(-2, 1)
    rate = np.sqrt(torque / inertia.max())
    limits = [lieopt.Limit("torque", torque * rng.uniform(0.6, 1, [3, ()][rng.integers(2)]))]
    if rng.random() < 0.4:
        limits.append(lieopt.Limit("velocity", rate * rng.uniform(0.5, 1.2)))
    options = {"metric": inertia, "limits": limits} | REST | _pace(rng, torque * rate**2)
    return partial(lieopt.spline, times, turns, space=lieopt.SO(3), **options)


def flights(rng: Generator) -> Solve:
    """Waypoints in the plane or in space, at free or stretched times."""
    n, count, order = rng.integers(2, 4), rng.integers(3, 8), rng.choice([2, 2, 3])
    size = 10 ** rng.uniform(-1, 2)
    points = size * (rng.normal(size=(count, n)) * rng.uniform(0.3, 2, (count, 1))).cumsum(0)
    names = ["velocity", "acceleration", "jerk"][:order]
    limits = [
        lieopt.Limit(name, size * rng.uniform(0.5, 2, [n, ()][rng.integers(2)]))
        for name in rng.choice(names, rng.integers(1, order + 1), replace=False).tolist()
    ]
    options = {"order": order, "limits": limits, "free_times": rng.random() < 0.6}
    options |= REST | _pace(rng, size**2)
    return partial(lieopt.spline, np.arange(count), points, space=lieopt.Euclidean(n), **options)


def quickest(rng: Generator) -> Solve:
    """A qubit's state or a transmon's gate, within an amplitude and perhaps more."""
    high = rng.uniform(0.3, 1)
    limits = [lieopt.Limit("amplitude", np.full([2, ()][rng.integers(2)], high))]
    others = {"slew": high**2 * rng.uniform(0.5, 3), "power": high * rng.uniform(1, 3)}
    limits += [lieopt.Limit(*entry) for entry in others.items() if rng.random() < 0.3]
    options = {"limits": limits, "sigma": 0} | _pace(rng, high**4)
    if rng.random() < 0.4:
        return partial(gate_spline, [10], [unitary(rng, 2)], **transmon(rng, 3), **options)
    ends = [REST, {"start": "free"}][rng.integers(2)]
    options |= {"drift": rng.uniform(0, 1) * Z, "controls": [X, Y]} | ends
    return partial(quantum_spline, [1, 0], [5], unitary(rng, 2)[:1], **options)


def obstacles(rng: Generator) -> Solve:
    """Balls or thin plates on the free path of a point or a pose, clear of its waypoints."""
    count, n = rng.integers(2, 9), rng.integers(2, 4)
    is_pose, is_thin = n == 3 and rng.random() < 0.4, rng.random() < 0.3
    times, turns = keyframes(rng, count, 0.8)
    places = (3 * np.eye(n)[0] + rng.normal(0, 0.7, (count, n)).clip(-1, 1)).cumsum(0)
    free = lieopt.spline(times, places, space=lieopt.Euclidean(n))
    blocked = rng.choice(count - 1, rng.integers(1, count), replace=False)
    at = times[blocked] + rng.uniform(0.4, 0.6, len(blocked)) * np.diff(times)[blocked]
    centres, normals = free(at) + rng.normal(0, 0.05, (len(at), n)), unit(free.velocity(at))
    room = np.linalg.norm(centres[:, None] - places, axis=2).min(1)
    radii = rng.uniform(0.15, 0.6, len(at)) * room

    def clearance(_: Array, points: Array) -> Array:
        offsets = (points[:, :3, 3] if is_pose else points)[:, None] - centres
        if not is_thin:
            return np.linalg.norm(offsets, axis=2) - radii
        along = np.vecdot(offsets, normals)
        across = np.linalg.norm(offsets - along[..., None] * normals, axis=2)
        return np.hypot(along, np.maximum(across - radii, 0)) - radii / 20

    space, points = lieopt.Euclidean(n), places
    if is_pose:
        space, points = lieopt.SE(3), np.tile(np.eye(4), (count, 1, 1))
        points[:, :3, :3], points[:, :3, 3] = turns, places
    limits = [lieopt.Limit(clearance, low=0)]
    return partial(lieopt.spline, times, points, space=space, limits=limits)


def moving(rng: Generator) -> Solve:
    """The quickest move between two moving states, in flat space or as a turn."""
    n, order = rng.integers(1, 4), rng.integers(2, 4)
    highs, step = 10 ** rng.uniform(-0.5, 0.5, (order, n)), rng.normal(size=n)
    space, points = lieopt.Euclidean(n), np.outer([0, 10 ** rng.uniform(-1.5, 2)], step)
    if n == 3 and rng.random() < 0.5:
        space, points = lieopt.SO(3), Rotation.from_rotvec([0 * step, step / 2]).as_matrix()
        highs[0] /= 3
    speeds = rng.uniform(-0.9, 0.9, (2, n)) * highs[0]
    if rng.random() < 0.3:  # it can all but coast
        speeds[:] = 0.5 * step * (highs[0] / abs(step)).min()
    ends = [{"velocity": v} | ({"acceleration": 0 * v} if order == 3 else {}) for v in speeds]
    names = "velocity", "acceleration", "jerk"
    options = {"limits": [lieopt.Limit(*each) for each in zip(names, highs, strict=False)]}
    options |= {"start": ends[0], "end": ends[1], "frame": "body", "time_cost": np.inf}
    return partial(lieopt.spline, [0, 1], points, space=space, order=order, **options)


def resting(rng: Generator) -> Solve:
    """A control that cannot be negative, and must do nothing between some of its targets."""
    count = rng.integers(2, 5)
    gaps, areas = rng.uniform(0.7, 3, count), rng.uniform(0.5, 3, count) * (rng.random(count) < 0.6)
    areas[rng.integers(count)] = rng.uniform(0.5, 3)
    halves = areas.cumsum() / 2
    targets = np.column_stack([np.cos(halves), -1j * np.sin(halves)])
    high = rng.choice([np.inf, rng.uniform(1.2, 2) * (areas / gaps).max()])
    options = {"controls": [X], "bounds": [(0, high)], "sigma": rng.choice([0, 0, 0.01])} | REST
    return partial(quantum_spline, [1, 0], gaps.cumsum(), targets, **options)


def _response(rng: Generator, cutoff: float) -> signal.lti:
    """A low-pass, a lag, or a cable whose skin effect takes a share of the signal late."""
    kinds = [
        signal.bessel(rng.integers(2, 5), cutoff, analog=True, norm="mag"),
        signal.butter(rng.integers(1, 4), cutoff, analog=True),
        ([0.8, cutoff / 5], [1, cutoff / 5]),
    ]
    return signal.lti(*kinds[rng.integers(3)])


def _map(rng: Generator, top: float) -> Any:
    """None; an amplifier that saturates; a mixer that is out of balance, or off its frequency."""
    skew, offset, unit = (
        rng.normal(size=(2, 2)) / 5,
        rng.uniform(1, 6) * top,
        10 ** rng.uniform(-2, 2),
    )

    def turned(t: Array, y: Array) -> Array:
        z = (y[:, 0] + 1j * y[:, 1]) * np.exp(0.1j * offset * t) / unit
        return np.column_stack([z.real, z.imag])

    return [
        None,
        lambda t, y: 3 * top * np.tanh(y / (3 * top * unit)),
        lambda t, y: (y + y @ skew) / unit + 0.1 * (y / unit) ** 2 / top,
        turned,
    ][rng.integers(4)]


def drives(rng: Generator) -> Solve:
    """A qubit or a transmon behind a line, with a σ or an infidelity, alone or in a batch."""
    duration, gate = rng.uniform(10, 25), unitary(rng, 2)
    responses = [_response(rng, rng.uniform(10, 60) / duration) for _ in range(2)]
    settle = rng.choice([0, rng.uniform(0.05, 0.3) * duration])
    response = [None, responses[0], responses][rng.integers(3)]
    options = {"drive": Drive(2, _map(rng, 6 / duration), response, settle), "times": [duration]}
    options |= REST | {"drift": rng.uniform(0, 0.3) * Z, "controls": [X, Y]}
    if has_goal := rng.random() < 0.7:
        options["infidelity"] = 10 ** rng.uniform(-6, -2)
    if rng.random() < 0.3:
        return partial(gate_spline, gates=[gate], **options | transmon(rng, 3))
    if has_goal and rng.random() < 0.4:
        scales = 1 + rng.uniform(0.2, 3) * np.sqrt(options["infidelity"]) * np.array([-1, 0, 1])
        options["ensemble"] = [{"controls": [scale * X, scale * Y]} for scale in scales]
        options["worst"] = rng.random() < 0.6
    elif has_goal and rng.random() < 0.4:
        rate = options["infidelity"] * rng.uniform(0.1, 1) / duration
        options["dissipators"] = [[np.sqrt(rate) * (X + 1j * Y), lambda t: np.cos(t / duration)]]
    return partial(quantum_spline, [1, 0], targets=gate[:1], **options)


def _modes(rng: Generator) -> list[Any]:
    """The lowering operators of qubits, transmons or a cavity, with 20 to 500 levels in all."""
    while True:
        kinds = [
            [2] * rng.integers(5, 9),
            rng.integers(3, 6, rng.integers(2, 5)),
            [rng.integers(10, 120), 3],
        ]
        if 20 <= np.prod(sizes := kinds[rng.integers(3)]) <= 500:
            break
    ones = [sparse.eye_array(size) for size in sizes]
    return [
        reduce(
            sparse.kron,
            [*ones[:i], sparse.diags_array(np.sqrt(np.arange(1, size)), offsets=1), *ones[i + 1 :]],
        ).tocsr()
        for i, size in enumerate(sizes)
    ]


def large(rng: Generator) -> Solve:
    """A chain of coupled modes, and what a random pulse within the bounds does to a state."""
    modes, duration = _modes(rng), rng.uniform(4, 12)
    drift = 0 * modes[0]
    for a, b in zip(modes, [*modes[1:], 0 * modes[0]], strict=True):
        number, is_cavity = a.T @ a, a.max() > 2.5
        drift += (
            rng.normal(0, 0.5) * number - (not is_cavity) * rng.uniform(0.5, 2) * a.T @ number @ a
        )
        drift += rng.uniform(0.1, 0.5) * (
            number @ b.T @ b if is_cavity or rng.random() < 0.5 else a.T @ b + b.T @ a
        )
    controls = [each for a in modes for each in ((a + a.T) / 2, 0.5j * (a.T - a))]
    weights = rng.normal(size=(4, len(controls))) * rng.uniform(1, 4) / duration

    def witness(t: Array) -> Array:
        return np.sin(np.multiply.outer(t, np.pi / duration * np.arange(1, 5))) @ weights

    options = {"drift": drift, "controls": controls, "infidelity": 10 ** rng.uniform(-4, -2)} | REST
    if rng.random() < 0.4:
        options["bounds"] = np.outer(
            1.2 * abs(witness(np.linspace(0, duration, 200))).max(0), [-1, 1]
        )
    first = np.eye(drift.shape[0])[rng.integers(2)]
    target = carried(first, options, witness, duration)
    return partial(quantum_spline, times=[duration], initial=first, targets=[target], **options)


FAMILIES = {
    family.__name__: family
    for family in (
        states,
        curves,
        gates,
        laboratory,
        ensembles,
        bounds,
        valleys,
        recordings,
        terms,
        inequalities,
        slews,
        flights,
        quickest,
        obstacles,
        moving,
        resting,
        drives,
        large,
    )
}


def problem(family: str, seed: int) -> Solve:
    return FAMILIES[family](np.random.default_rng([seed, *family.encode()]))
