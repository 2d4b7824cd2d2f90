"""Noise levels against a dense restricted likelihood, in other units, and on known motions."""

import numpy as np
import pytest
from flights import GRAVITY, Flight
from helpers import angle_between, poses, rotations
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from recordings import recording, wiener
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

import lieopt
from lieopt import SE, SO, Accelerations, Euclidean, Product, Rates, spline

pytestmark = pytest.mark.filterwarnings("error")
LINE = Euclidean(1)
TIMES = np.random.default_rng(0).uniform(0.5, 1.5, 80).cumsum()
VALUES = np.sin(TIMES / 4) + 0.1 * np.random.default_rng(1).normal(size=80)


def of_contrasts(gram, trend, values):
    """The squared norm of what no trend explains, its log determinant, and its dimension."""
    contrasts = null_space(trend.T)
    gram, values = contrasts.T @ gram @ contrasts, values @ contrasts
    return values @ np.linalg.solve(gram, values), np.linalg.slogdet(gram)[1], len(values)


class Sway:
    """An attitude that sways at about so many hertz."""

    def __init__(self, seed, hertz):
        self.rng = np.random.default_rng(seed)
        self.pace = 2 * np.pi * hertz * self.rng.uniform(0.5, 1.1, 3)
        self.phase = self.rng.uniform(0, 7, 3)

    def __call__(self, t):
        return Rotation.from_rotvec(0.5 * np.sin(np.outer(t, self.pace) + self.phase))

    def seen(self, t, noise):
        return self(t) * Rotation.from_rotvec(self.rng.normal(0, noise, (len(t), 3)))

    def fit(self, noise, rates_noise, late=0.0, axes=(0, 0, 0), sigma=None, **options):
        t, ticks, h = np.arange(101) / 20, np.arange(501) / 100, 1e-5
        rates = (self(ticks - late - h).inv() * self(ticks - late + h)).as_rotvec() / (2 * h)
        rates = Rotation.from_rotvec(axes).apply(rates) + self.rng.normal(0, rates_noise, (501, 3))
        gyro = Rates(ticks, rates, sigma=sigma or rates_noise, bias=True, delay=True)
        return spline(t, self.seen(t, noise), space=SO(3), sigma=noise, rates=gyro, **options)

    def covered(self, curve):
        t = curve.times
        errors = (Rotation.from_matrix(curve(t)).inv() * self(t)).as_rotvec()
        return np.mean(errors**2 < 1.96**2 * curve.covariance(t, frame="body").diagonal(0, 1, 2))


@pytest.mark.parametrize("order", [1, 2])
def test_sigma_has_the_greatest_restricted_likelihood(order):
    rng, t = np.random.default_rng(order), TIMES / 10
    values = rng.multivariate_normal(0 * t, wiener(t, t, order) + 0.09 * np.eye(80))

    def deviance(log_sigma):
        gram = wiener(t, t, order) + np.exp(2 * log_sigma) * np.eye(80)
        squares, determinant, spare = of_contrasts(gram, np.vander(t, order), values)
        return spare * np.log(squares) + determinant

    curve = spline(t, values, space=LINE, sigma="auto", order=order)
    assert curve.sigma == approx(np.exp(minimize_scalar(deviance, bounds=(-4, 2)).x), rel=5e-3)


def test_the_weight_has_the_greatest_restricted_likelihood():
    rng, t, at = np.random.default_rng(2), np.arange(11.0), np.linspace(0.1, 9.9, 60)
    values, rates = np.sin(t) + rng.normal(0, 0.1, 11), np.cos(at) + rng.normal(0, 0.2, 60)
    mixed = wiener(t, at, 2, (0, 1))
    prior = np.block([[wiener(t, t), mixed], [mixed.T, wiener(at, at, 2, (1, 1))]])
    trend = np.vstack([np.vander(t, 2), np.tile([1, 0], (60, 1))])

    def deviance(log_weight):
        gram = prior / np.exp(log_weight) + np.diag([0.01] * 11 + [0.04] * 60)
        return sum(of_contrasts(gram, trend, np.append(values, rates))[:2])

    stated = {"space": LINE, "sigma": 0.1, "rates": Rates(at, rates, sigma=0.2)}
    curve, best = spline(t, values, **stated), minimize_scalar(deviance, bounds=(-6, 6)).x
    assert np.log(curve.energy_weight) == approx(best, abs=0.1)
    again = spline(t, values, metric=curve.energy_weight, **stated)
    assert (again.cost, again.energy_weight) == approx((curve.cost, 1))


def test_short_series_are_not_interpolated():
    t, noise = np.linspace(0, 5, 30), np.random.default_rng(3).normal(0, 0.1, (40, 30))
    curves = [spline(t, np.sin(t) + each, space=LINE, sigma="auto") for each in noise]
    errors = [np.std(curve.velocity(t) - np.cos(t)) for curve in curves]
    assert max(errors) < 2.5 * np.median(errors) < 0.4


def test_clean_data_are_interpolated():
    assert spline(TIMES, np.sin(TIMES / 4), space=LINE, sigma="auto").distances.max() < 1e-4


def test_two_thirds_of_the_noise_are_removed():
    t, truth, noisy = recording(600, noise=0.02)
    smooth = spline(t, noisy, space=SO(3), sigma="auto")(t)
    assert angle_between(smooth, truth).mean() < angle_between(noisy, truth).mean() / 3


@pytest.mark.parametrize("hertz", [0.1, 0.4, 0.8])
def test_the_bands_of_a_large_smooth_motion_cover_the_truth(hertz):
    t, sways = np.arange(61) / 10, [Sway(seed, hertz) for seed in range(6)]
    curves = [spline(t, each.seen(t, 0.005), space=SO(3), sigma="auto") for each in sways]
    assert 0.9 < np.mean(list(map(Sway.covered, sways, curves))) < 0.99


@pytest.mark.parametrize(("second", "metre"), [(1e-9, 1), (1e6, 1e-3), (1, 1e6)])
def test_the_automatic_sigma_gives_one_curve_in_any_unit(second, metre):
    t, _, turns = recording(80, noise=0.02, step=0.05)

    def fit(second, metre):
        points = poses(turns, metre * np.outer(VALUES, [1, 2, -1]))
        found = spline(second * t, points, space=SE(3), sigma="auto")(second * t)
        return np.dstack([found[:, :3, :3], found[:, :3, 3] / metre])

    assert_allclose(fit(second, metre), fit(1, 1), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("second", "metre"), [(1, 1e3), (1e3, 1e-3)])
def test_a_fusion_is_the_same_in_any_unit(second, metre):
    flight = Flight(0, 8, 50)

    def fit(s, m):
        a = m / s**2
        sensors = [
            Rates(s * flight.t, flight.rates / s, sigma=0.005 / s, bias=True),
            Accelerations(
                s * flight.t, a * flight.forces, sigma=0.05 * a, gravity=a * GRAVITY, bias=True
            ),
        ]
        points = poses(flight.turn(flight.fixes).as_matrix(), m * flight.seen)
        sigma = {"rotation": 0.01, "position": 0.5 * m}
        curve = spline(
            s * flight.fixes, points, space=SE(3), order=3, sigma=sigma, measurements=sensors
        )
        return curve(s * flight.t)[:, :3, 3] / m, curve.energy_weight["position"] * m**2 / s**5

    for found, expected in zip(fit(second, metre), fit(1, 1), strict=True):
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("metre", [1e3, 1e9])
def test_rotations_are_right_beside_large_positions(metre):
    times, turns = rotations(1)
    points = poses(turns, metre * np.random.default_rng(1).normal(size=(6, 3)))
    t, alone = np.linspace(times[0], times[-1], 50), spline(times, turns, space=SO(3))
    assert_allclose(spline(times, points, space=SE(3))(t)[:, :3, :3], alone(t), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [0.3, 4])
def test_the_bands_of_a_delay_and_of_the_attitude_cover_the_truth(hertz):
    sways = [Sway(seed, hertz) for seed in range(12)]
    curves = [each.fit(0.02, 0.05, late=0.01) for each in sways]
    scores = [(curve.delays[0] - 0.01) / curve.delay_deviations[0] for curve in curves]
    assert np.sqrt(np.mean(np.square(scores))) < 1.6
    assert max(curve.delay_deviations[0] for curve in curves) < 0.01
    assert np.mean(list(map(Sway.covered, sways, curves))) > 0.88


def test_the_delay_of_a_noisy_gyroscope_converges():
    curve = Sway(0, 0.5).fit(0.005, 0.5, late=0.04, order=3)
    assert curve.delays[0] == approx(0.04, abs=3 * curve.delay_deviations[0])


def test_a_turned_gyroscope_is_named():
    with pytest.warns(UserWarning, match="model does not fit.*for rates, axes that are turned"):
        Sway(1, 0.5).fit(0.005, 0.005, axes=[0.03, 0, 0.04])


def test_a_sigma_that_is_too_small_widens_the_deviations():
    honest = Sway(2, 0.5).fit(0.005, 0.05)
    with pytest.warns(UserWarning, match="the residuals of rates are .* times its sigma"):
        boastful = Sway(2, 0.5).fit(0.005, 0.05, sigma=0.01)
    assert (boastful.bias_deviations[0] > 0.7 * honest.bias_deviations[0]).all()


def test_a_sigma_of_two_meanings_is_refused():
    with pytest.raises(ValueError, match=r"\(3, 1\) for each time or \(1, 3\) for each coord"):
        Rates([0, 1, 2], np.ones((3, 3)), sigma=[0.1, 0.1, 1])


def test_a_metric_may_be_a_number_for_each_part():
    times, turns = rotations(2)
    places, sigma = np.random.default_rng(2).normal(size=(6, 3)), 0.3
    apart = [
        spline(times, points, space=space, sigma=sigma * weight**0.5).cost * weight
        for points, space, weight in [(turns, SO(3), 2), (places, Euclidean(3), 5)]
    ]
    metric = {"rotation": 2, "position": 5}
    whole = spline(times, poses(turns, places), space=SE(3), sigma=sigma, metric=metric)
    assert whole.cost == approx(sum(apart), rel=1e-5)
    with pytest.raises(ValueError, match="a dictionary only on SE"):
        spline(times, (turns, places), space=Product(SO(3), Euclidean(3)), metric=metric)


def test_chosen_levels_survive_saving(tmp_path):
    sway, t = Sway(3, 0.5), np.arange(61) / 10
    for curve in sway.fit(0.005, 0.05), spline(t, sway.seen(t, 0.005), space=SO(3), sigma="auto"):
        lieopt.save(tmp_path / "curve.npz", curve)
        again = lieopt.load(tmp_path / "curve.npz")
        assert (again.sigma, again.energy_weight) == (curve.sigma, curve.energy_weight)
        assert_array_equal(again.covariance(t[:9]), curve.covariance(t[:9]))
