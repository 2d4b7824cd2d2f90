import pickle

import numpy as np
import pytest
from helpers import angle_between, integral, slope
from numpy.testing import assert_allclose
from pytest import approx
from recordings import HALF_TURN, kriging, swaying, wiener
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from lieopt import SE, SO, SPD, Cauchy, Euclidean, Quadratic, Rates, RotationSpline, Sphere, spline

FIXES, FAST = np.linspace(0, 3, 7), np.linspace(0, 3, 151)


def tumbling(t):
    """It turns by 4.5 rad between the fixes."""
    return (swaying(t) * Rotation.from_rotvec(np.multiply.outer(t, [0, 0, 9]))).as_matrix()


def moving(t):
    g = np.tile(np.eye(4), (len(t), 1, 1))
    g[:, :3, :3], g[:, :3, 3] = tumbling(t), np.sin(np.outer(t, [0.9, 1.3, 0.5]))
    return g


def rates_of(path, group, t, frame="body"):
    back, rate = np.linalg.inv(path(t)), slope(path, t)
    return group.vee(back @ rate if frame == "body" else rate @ back)


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.filterwarnings("ignore:the model does not fit")
def test_a_line_is_the_gaussian_process(order, bias):
    rng, t = np.random.default_rng(0), np.linspace(0, 3, 23)
    at, y, v = np.sort(rng.uniform(0, 3, 9)), rng.normal(size=7), rng.normal(size=9)
    rates = Rates(at, v, sigma=0.2, bias=bias)
    curve = spline(FIXES, y, space=Euclidean(1), sigma=0.1, order=order, rates=rates, metric=1)
    mixed = wiener(FIXES, at, order, (0, 1))
    gram = np.block(
        [[wiener(FIXES, FIXES, order), mixed], [mixed.T, wiener(at, at, order, (1, 1))]]
    )
    gram += np.diag([0.01] * 7 + [0.04] * 9)
    powers = np.arange(order)
    trend = np.vstack([FIXES[:, None] ** powers, powers * at[:, None] ** (powers - 1)])
    at_trend = t[:, None] ** powers
    if bias:
        trend, at_trend = np.c_[trend, [0] * 7 + [1] * 9], np.c_[at_trend, 0 * t]
    cross = np.hstack([wiener(t, FIXES, order), wiener(t, at, order, (0, 1))])
    prior = wiener(t, t, order).diagonal()
    mean, variance = kriging(gram, trend, cross, at_trend, prior, np.append(y, v))
    assert_allclose(curve(t), mean, atol=1e-6)
    assert_allclose(curve.covariance(t, noise=0.1).ravel(), variance, rtol=1e-5)
    assert curve.bias == approx(np.mean(v - curve.velocity(at)) if bias else 0, abs=1e-8)


@pytest.mark.parametrize("frame", ["body", "spatial"])
def test_turns_beyond_a_half_between_fixes(frame):
    bias = np.array([0.1, -0.05, 0.2])
    rates = Rates(
        FAST, rates_of(tumbling, SO(3), FAST, frame) + bias, sigma=0.01, frame=frame, bias=True
    )
    curve = pickle.loads(pickle.dumps(RotationSpline(FIXES, tumbling(FIXES), rates=rates).curve))
    assert angle_between(curve(FAST), tumbling(FAST)).max() < 2e-3
    assert_allclose(curve.bias, bias, atol=2e-3)
    misfit = curve.velocity(FAST, frame=frame) + curve.bias - rates.velocities
    energy = integral(lambda t: (curve.velocity(t, 1) ** 2).sum(-1) / 2, FAST, 1)
    assert curve.cost == approx(curve.energy_weight * energy + (misfit**2).sum() / 2e-4, rel=1e-7)


@pytest.mark.parametrize(("width", "lagrangian"), [(3, None), (6, Quadratic(2)), (6, None)])
def test_poses(width, lagrangian):
    t = FAST[::2]
    rates = Rates(t, rates_of(moving, SE(3), t)[:, :width], sigma=0.003)
    curve = spline(FIXES, moving(FIXES), space=SE(3), rates=rates, lagrangian=lagrangian)
    assert abs(curve(t) - moving(t)).max() < 0.02


def test_a_direction_that_goes_round_between_fixes():
    def aim(t):
        return tumbling(t)[..., 0]

    t = FAST[::2]
    curve = spline(FIXES, aim(FIXES), space=Sphere(2), rates=Rates(t, slope(aim, t), sigma=0.003))
    assert abs(curve(t) - aim(t)).max() < 2e-3


@pytest.mark.parametrize("bad", [0, 5, 12])
def test_the_rates_bridge_a_fix_that_is_flipped_or_missing(bad):
    t, rng = np.linspace(0, 3, 13), np.random.default_rng(0)
    points = Rotation.from_rotvec(0.003 * rng.normal(size=(13, 3))).as_matrix() @ tumbling(t)
    rates = Rates(FAST, rates_of(tumbling, SO(3), FAST), sigma=0.01)
    for spoiler, options in (
        (HALF_TURN, {"loss": Cauchy()}),
        (np.nan * HALF_TURN, {"nan_policy": "omit"}),
    ):
        given = points.copy()
        given[bad] = given[bad] @ spoiler
        curve = spline(t, given, space=SO(3), sigma=0.003, rates=rates, **options)
        assert angle_between(curve(FAST), tumbling(FAST)).max() < 0.01


def test_dates_count_in_seconds():
    def dated(t):
        return np.datetime64("2024-05-01", "ns") + np.round(t * 1e9).astype("timedelta64[ns]")

    plain, stamped = (
        spline(
            clock(FIXES),
            FIXES**2,
            space=Euclidean(1),
            sigma="auto",
            rates=Rates(clock(FAST), np.cos(FAST), sigma=1),
        )
        for clock in (np.asarray, dated)
    )
    assert stamped.cost == approx(plain.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        ({"times": [0, 4]}, {}, r"rates.times\[1\] must be between 0.0 and 3.0; got 4"),
        ({"times": [1, 0]}, {}, r"times\[1\] must be no earlier"),
        ({"times": np.array([0, 1], "M8[s]")}, {}, "rates.times must be of the same kind"),
        ({"times": [0, 1, 2]}, {}, "velocities must be one for each of 3 times"),
        ({"velocities": np.zeros((2, 2))}, {}, r"must have 3 coordinates in SO\(3\)"),
        ({"velocities": [[0, 0, 0], [0, np.nan, 0]]}, {}, r"velocities\[1, 1\] must be finite"),
        ({"sigma": -1}, {}, "sigma must be at least 0"),
        ({"sigma": [1, 1, 1, 1]}, {}, "sigma must be one number, or"),
        ({"frame": "world"}, {}, "frame must be"),
        ({"bias": [0, 0, 1]}, {}, "bias must be True or False"),
        ({}, {"order": 1}, "order 2 or 3"),
        ({}, {"rates": np.zeros((2, 3))}, "rates must be a Rates"),
    ],
)
def test_refusals(rates, options, message):
    def fit():
        given = Rates(**{"times": [0, 1], "velocities": np.zeros((2, 3)), "sigma": 1} | rates)
        spline(FIXES, tumbling(FIXES), space=SO(3), **{"rates": given} | options)

    with pytest.raises((ValueError, TypeError), match=message):
        fit()


def test_matrices_as_velocities():
    def path(t):
        root = expm(np.multiply.outer(np.sin(2 * t), [[0.5, 0.4], [-0.1, -0.3]]))
        return root @ root.mT

    t, bias = FAST[::3], np.array([[0.1, 0.2], [0.2, 0.0]])
    rates = Rates(t, slope(path, t) + bias, sigma=0.003, bias=True)
    curve = spline(FIXES[::2], path(FIXES[::2]), space=SPD(2), rates=rates)
    assert abs(curve(t) - path(t)).max() < 2e-3
    assert_allclose(curve.bias, bias, atol=2e-3)
