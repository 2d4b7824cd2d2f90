"""Options of `spline` in combination: audited, and under changes that must not matter.

Each draw has a solution by construction, so any refusal is a failure.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from curve_audit import audit, chosen_sigma, limited
from drawing import grid, reloaded, seeds, some
from helpers import poses
from numpy.testing import assert_allclose
from pytest import approx
from scipy.spatial.transform import Rotation

from lieopt import (
    SE,
    SO,
    Cauchy,
    Cost,
    Directions,
    Euclidean,
    Huber,
    Limit,
    Magnus,
    Measurement,
    MultiStart,
    Rates,
    Sphere,
    spline,
)

# The drawn sensors read random numbers, which no curve explains.
pytestmark = pytest.mark.filterwarnings("ignore:the model does not fit")
SPACES = {"vectors": Euclidean(3), "rotations": SO(3), "poses": SE(3), "directions": Sphere(2)}
ROOM = 0.002  # of a witness's peak; it covers what the grid misses, and leaves an interior


def track(rng, kind):
    times = rng.uniform(0.5, 1.5, rng.integers(7, 12)).cumsum()
    waves = np.sin(np.outer(times, rng.uniform(0.2, 0.7, 6)) + rng.uniform(0, 6, 6))
    waves = 0.7 * waves + 0.05 * rng.normal(size=waves.shape)
    turns = Rotation.from_rotvec(waves[:, :3]).as_matrix()
    points = {"vectors": waves[:, 3:], "rotations": turns, "directions": turns[:, 0]}
    return {"times": times, "points": points.get(kind, poses(turns, waves[:, 3:]))}


def varied_sigma(rng, kind, case):
    def draw():
        return rng.choice([0, 0.05, 0.3, np.inf], len(case["times"]), p=[0.15, 0.4, 0.4, 0.05])

    by_part = kind == "poses" and rng.random() < 0.5
    return {"sigma": {"rotation": draw(), "position": draw()} if by_part else draw()}


def inertia(rng, kind, case):
    axes, metric = Rotation.random(random_state=rng).as_matrix(), rng.uniform(0.5, 2) * np.eye(6)
    tensor = axes * rng.uniform(1, 3, 3) @ axes.T
    metric[:3, :3] = (tensor + tensor.T) / 2
    return {"metric": metric if kind == "poses" else metric[:3, :3]}


def ends(rng, kind, case):
    if kind == "directions":
        return {"start": "rest", "end": str(rng.choice(["free", "rest"]))}
    velocity = 0.3 * rng.normal(size=6 if kind == "poses" else 3)
    frame = str(rng.choice(["body", "spatial"]))
    return {"start": velocity, "end": str(rng.choice(["free", "rest"])), "frame": frame}


def stops(rng, kind, case):
    return {"stops": rng.choice(np.arange(1, len(case["times"]) - 1), 2, replace=False)}


def accelerations(rng, kind, case):
    start = (
        np.zeros(3) if kind == "directions" else 0.3 * rng.normal(size=3 + 3 * (kind == "poses"))
    )
    frame = "spatial" if kind == "directions" else str(rng.choice(["body", "spatial"]))
    return {"order": 3, "start": {"velocity": start, "acceleration": -start}, "frame": frame}


def closed(rng, kind, case):
    if not isinstance(sigma := case.get("sigma", 0.0), str | float):
        for part in sigma.values() if isinstance(sigma, dict) else [sigma]:
            part[-1] = part[0] * (rng.random() < 0.7 or np.isinf(part[0]))
    return {"periodic": True, "points": np.concatenate([case["points"][:-1], case["points"][:1]])}


def hill(rng, kind, case):
    top, height = case["points"][2] + 0.1, rng.uniform(0.02, 0.2)

    def penalty(t, points):
        squares = ((points - top) ** 2).reshape(len(t), -1).sum(1)
        return height * np.exp(-squares) * (1 + np.sin(t) / 2)

    return {"penalty": penalty}


def with_loss(*losses):
    def option(rng, kind, case):
        positive = each_sigma(lambda sigma: sigma + 0.05 * (sigma == 0))
        sigma = changed({"sigma": 0.3} | case, sigma=positive)["sigma"]
        return {"loss": losses[rng.integers(len(losses))], "sigma": sigma}

    return option


def dropout(rng, kind, case):
    points = case["points"].copy()
    points[rng.integers(1, len(points) - 1) if "periodic" in case else rng.integers(4)] = np.nan
    return {"points": points, "nan_policy": "omit"}


def rates(rng, kind, case):
    times = case["times"][:-1] + 0.4 * np.diff(case["times"])
    velocities = 0.2 * rng.normal(size=(len(times), 6 if kind == "poses" else 3))
    frame = str(rng.choice(["body", "spatial"]))
    return {"rates": Rates(times, velocities, sigma=1.0, frame=frame, bias=rng.random() < 0.5)}


def sensors(rng, kind, case):
    """Of a point's first number, with a bias and a known delay; and a direction of a body."""
    times = case["times"][:-1] + 0.7 * np.diff(case["times"])
    first = Measurement(
        times + 0.05,
        0.5 * rng.normal(size=len(times)),
        lambda t, points, jet: points.reshape(len(t), -1)[:, 0],
        sigma=rng.uniform(0.5, 2, len(times)),
        bias=rng.random() < 0.5,
        delay=0.05,
    )
    look = Directions(times, [0, 1, 1], rng.normal([0, 2, 2], 1, (len(times), 3)), sigma=1.0)
    return {"measurements": [first, look][: 1 + (kind in ("rotations", "poses"))]}


class Deterrent(Cost):
    """It rises steeply as what a limit reads nears `top`."""

    def __init__(self, limit, top, price):
        self.limit, self.top, self.price = limit, top, price
        self.depth = int(limit.of == "velocity")

    def __call__(self, at):
        if self.depth:
            return self.price * ((at.jet[:, 0, :3] ** 2).sum(1) / self.top**2) ** 4
        return self.price * (self.limit.of(at.t, at.point) / self.top) ** 16


def weighted(kind, case, curve):
    """The metric with the weight that was chosen for it."""
    if not np.ndim(metric := case.get("metric", 1)):
        weights = curve.energy_weight
        return {k: metric * w for k, w in weights.items()} if kind == "poses" else metric * weights
    return metric * (np.repeat(list(curve.energy_weight.values()), 3) if kind == "poses" else 1)


def kept_by_a_witness(kind, case, limit):
    """The limit, just beyond the peak of a curve that meets all else and shuns the free peak."""
    free, t = spline(**case), grid(case["times"], 200)
    settled = case | {"loss": free.loss, "metric": weighted(kind, case, free)}
    if isinstance(case.get("sigma"), str):
        settled["sigma"] = chosen_sigma(kind, free)
    top = limited(limit, free, t).max()
    witness = spline(**settled, terms=[Deterrent(limit, top, free.cost / np.ptp(t))])
    audit(kind, witness, **settled)
    high = limited(limit, witness, t).max()
    return {"limits": [*case.get("limits", ()), replace(limit, high=(1 + ROOM) * high)]}


def speed_limit(rng, kind, case):
    return kept_by_a_witness(kind, case, Limit("velocity", 1, axes=[0, 1, 2]))


def limit_on_the_jet(rng, kind, case):
    *others, named = speed_limit(rng, kind, case)["limits"]

    def speed(t, points, jet):
        return np.sqrt((jet[:, 0, :3] ** 2).sum(1) + named.high**2)

    return {"limits": [*others, Limit(speed, 2**0.5 * named.high, derivatives=1, frame="spatial")]}


def wall(rng, kind, case):
    normal = rng.normal(size=case["points"][0].size)
    normal /= np.linalg.norm(normal)

    def height(t, points):
        return 3 + points.reshape(len(t), -1) @ normal

    return kept_by_a_witness(kind, case, Limit(height, 1))


def price_of_time(rng, kind, case):
    """So low that the given duration beats none at all, in which soft points would be missed."""
    hurried = case | {"times": case["times"] / 30, "limits": []}
    gain = spline(**hurried).cost - spline(**case).cost
    return {"time_cost": min(10 ** rng.uniform(-1.5, 0.5), gain / np.ptp(case["times"]) / 2)}


def least_time(rng, kind, case):
    """A slow enough curve keeps any speed limit that its start does."""
    limits, start = case.get("limits", []), case.get("start", "rest")
    if not any(limit.of == "velocity" for limit in limits):
        high = rng.uniform(1.5, 3) + (0 if isinstance(start, str) else np.linalg.norm(start))
        limits = [*limits, Limit("velocity", high, axes=[0, 1, 2])]
    return {"limits": limits, "time_cost": np.inf}


OPTIONS = {
    "sigma": lambda rng, *_: {"sigma": rng.choice([0.02, 0.3, 2.0])},
    "varied sigma": varied_sigma,
    "auto": lambda *_: {"sigma": "auto"},
    "order 1": lambda *_: {"order": 1},
    "order 3": lambda *_: {"order": 3},
    "metric": inertia,
    "weight": lambda rng, *_: {"metric": 10 ** rng.uniform(-1, 1)},
    "ends": ends,
    "stops": stops,
    "accelerations": accelerations,
    "periodic": closed,
    "penalty": hill,
    "loss": with_loss(Huber(0.1), Cauchy(0.3)),
    "loss without a scale": with_loss(Huber(), Cauchy()),
    "dropout": dropout,
    "rates": rates,
    "measurements": sensors,
    "tol": lambda *_: {"scheme": Magnus(1e-9)},
    "search": lambda *_: {"solver": MultiStart(3)},
    "wall": wall,
    "limit": speed_limit,
    "limit on the jet": limit_on_the_jet,
    "free_times": lambda *_: {"free_times": True},
    "time_cost": price_of_time,
    "least time": least_time,
}
# What `spline` refuses together, and options of which one would only replace the other
EXCLUSIVE = [
    *product(
        ["auto", "loss without a scale", "rates", "measurements"],
        ["free_times", "time_cost", "least time"],
    ),
    *product(["sigma", "varied sigma", "auto", "loss", "time_cost"], ["least time"]),
    *combinations(["sigma", "varied sigma", "auto"], 2),
    *product(["order 1"], ["order 3", "ends", "rates", "stops", "accelerations"]),
    *product(["accelerations"], ["ends", "periodic", "least time"]),
    ("limit", "limit on the jet"),
    ("metric", "weight"),
    ("ends", "periodic"),
    ("loss", "loss without a scale"),
    ("directions", "metric"),
]


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = list(SPACES)[seed % len(SPACES)]
    case = track(rng, kind) | {"space": SPACES[kind]}
    names = some(rng, OPTIONS)
    while any({kind, *names}.issuperset(pair) for pair in EXCLUSIVE):
        names = some(rng, OPTIONS)
    for name in names:
        case |= OPTIONS[name](rng, kind, case)
    return rng, kind, case


def changed(case, **changes):
    """The case with each function applied to its argument, where that is given as data."""
    given = {name: value for name, value in case.items() if not isinstance(value, str)}
    return case | {name: change(given[name]) for name, change in changes.items() if name in given}


def each_sigma(change):
    return lambda s: {k: change(v) for k, v in s.items()} if isinstance(s, dict) else change(s)


def each_limit(on_speed, on_point=lambda x: x):
    def change(limit):
        if limit.of == "velocity":
            return replace(limit, high=on_speed * limit.high)
        return replace(limit, of=lambda t, x: limit.of(t, on_point(x)))

    return lambda limits: list(map(change, limits))


def has_noise_levels(case):
    return "rates" in case and "metric" not in case


def with_noise_in_another_unit_of_time(s, case):
    """Each σ has the unit of what it measures, and the cost has none."""
    other = changed(
        case,
        times=lambda t: s * t,
        start=lambda v: v / s,
        limits=each_limit(1 / s),
        penalty=lambda f: lambda t, x: f(t / s, x) / s,
        rates=lambda r: replace(
            r, times=s * r.times, velocities=r.velocities / s, sigma=r.sigma / s
        ),
    )
    return other, lambda t: s * t, 1, 1


def in_another_unit_of_time(rng, kind, case):
    """Each change gives the case, a map of times, and the factors on the cost and on σ."""
    s, k = 10.0 ** rng.choice([-9, -3, 4, 9]), case.get("order", 2)
    if has_noise_levels(case):
        return with_noise_in_another_unit_of_time(s, case)
    other = changed(
        case,
        times=lambda t: s * t,
        sigma=each_sigma(lambda sigma: sigma * s ** (k - 0.5)),
        start=lambda v: v / s,
        time_cost=lambda price: price / s ** (2 * k),
        limits=each_limit(1 / s),
        penalty=lambda f: lambda t, x: f(t / s, x) / s ** (2 * k),
        rates=lambda r: replace(
            r, times=s * r.times, velocities=r.velocities / s, sigma=r.sigma * s ** (k - 1.5)
        ),
    )
    power = 1 if case.get("time_cost") == np.inf else 1 - 2 * k
    return other, lambda t: s * t, s**power, s ** (k - 0.5)


def in_another_unit_of_length(rng, kind, case):
    if kind != "vectors" or has_noise_levels(case):
        return in_another_unit_of_time(rng, kind, case)
    s = 10.0 ** rng.choice([-9, -3, 4, 9])
    other = changed(
        case,
        points=lambda x: s * x,
        start=lambda v: s * v,
        time_cost=lambda price: price * s**2,
        limits=each_limit(s, lambda x: x / s),
        penalty=lambda f: lambda t, x: f(t, x / s) * s**2,
        loss=lambda loss: replace(loss, scale=loss.scale and s * loss.scale),
        rates=lambda r: replace(r, velocities=s * r.velocities),
    )
    return other, None, 1 if case.get("time_cost") == np.inf else s**2, 1


def in_another_world(rng, kind, case):
    turn = Rotation.random(random_state=rng).as_matrix()
    move = poses(turn, np.zeros((1, 3)))[0] if kind == "poses" else turn

    def moved(x, by):
        return x @ by.T if x.ndim == 2 else by @ x

    def turned(v, frame):
        fixed = frame == "body" and kind in ("rotations", "poses")
        return v if fixed else (v.reshape(-1, 3) @ turn.T).reshape(v.shape)

    other = changed(
        case,
        points=lambda x: moved(x, move),
        start=lambda v: turned(v, case["frame"]),
        metric=lambda m: turn @ m @ turn.T if kind == "vectors" and np.ndim(m) else m,
        limits=each_limit(1, lambda x: moved(x, move.T)),
        penalty=lambda f: lambda t, x: f(t, moved(x, move.T)),
        rates=lambda r: replace(r, velocities=turned(r.velocities, r.frame)),
    )
    return other, None, 1, 1


def backwards(rng, kind, case):
    if "time_cost" in case and "penalty" in case:  # it is the first time that stays
        return with_a_zero_term(rng, kind, case)
    other = changed(
        case,
        times=lambda t: -t[::-1],
        points=lambda x: x[::-1],
        stops=lambda indices: -1 - indices,
        sigma=each_sigma(lambda sigma: np.flip(sigma)),
        start=lambda v: -v,
        penalty=lambda f: lambda t, x: f(-t, x),
        rates=lambda r: replace(r, times=-r.times[::-1], velocities=-r.velocities[::-1]),
    )
    other["start"], other["end"] = other.get("end", "free"), other.get("start", "free")
    return other, lambda t: -t, 1, 1


def with_a_zero_term(rng, kind, case):
    return {"penalty": lambda t, x: 0 * t} | case, lambda t: t, 1, 1


CHANGES = [
    in_another_unit_of_time,
    in_another_unit_of_length,
    in_another_world,
    backwards,
    with_a_zero_term,
]


@seeds(40)
def test_options_in_combination(seed, tmp_path):
    rng, kind, case = draw(seed)
    curve = spline(**case)
    assert curve.cost == approx(audit(kind, curve, **case), rel=2e-5)
    again, t = reloaded(curve, case, tmp_path), grid(curve.times, 3)
    assert (again.cost, again.limits) == (curve.cost, curve.limits)
    np.testing.assert_equal((again(t), again.biases), (curve(t), curve.biases))

    change = CHANGES[seed // len(SPACES) % len(CHANGES)]
    on_the_jet = any(limit.derivatives for limit in case.get("limits", ()))
    if "measurements" in case or on_the_jet or isinstance(case.get("start"), dict):
        # These belong to one world and one clock.
        change = with_a_zero_term
    case, moved, on_cost, on_sigma = change(rng, kind, case)
    other = spline(**case)
    if isinstance(case.get("sigma"), str):  # the search for σ ends within 2e-3 of it
        assert other.sigma == approx(on_sigma * curve.sigma, rel=4e-3), change.__name__
    estimated = curve.loss is not None and case["loss"].scale is None
    estimated |= "metric" not in case and bool(curve.measurements)
    rtol = 1e-2 if isinstance(case.get("sigma"), str) or estimated else 3e-6
    rtol += 4e-5 * ("limits" in case)  # each of the two is solved to 20 tol
    rtol += 1e-3 * (case.get("time_cost") == np.inf)
    assert other.cost == approx(on_cost * curve.cost, rel=rtol, abs=0), change.__name__
    if moved is not None and not case.keys() & {"time_cost", "free_times"}:
        t = (curve.times[1:] + curve.times[:-1]) / 2
        expected = curve.covariance(t)
        assert_allclose(other.covariance(moved(t)), expected, atol=(rtol + 2e-3) * expected.max())
