"""Measured rates on the symmetric spaces, against SciPy's least squares and known motions."""

import numpy as np
import pytest
from helpers import slope
from numpy.testing import assert_allclose
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import expm
from scipy.optimize import least_squares

from lieopt import SPD, Grassmann, Hyperbolic, Rates, spline

# Two generators, and the point that an element makes. The first moves it at unit speed.
MOTIONS = {
    SPD(2): ([[[0.5, 0], [0, 0]], [[0, 0.5], [0.5, 0]]], lambda g: g @ g.mT),
    Hyperbolic(2): (
        [[[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [1, 0, 0]]],
        lambda g: g[..., 0],
    ),
    Grassmann(3, 1): (
        [[[0, -1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, -1], [0, 0, 0], [1, 0, 0]]],
        lambda g: g[..., :1] @ g[..., :1].mT,
    ),
}


def point(space, x, y):
    (first, second), act = MOTIONS[space]
    return act(expm(np.multiply.outer(x, first) + np.multiply.outer(y, second)))


@pytest.mark.parametrize("space", MOTIONS, ids=repr)
def test_on_one_geodesic_the_fit_is_a_cubic_in_the_arc_length(space):
    def geodesic(x):
        return point(space, x, 0 * x)

    def velocities(x, speed):
        return (slope(geodesic, x).T * speed).T

    knots, seen = np.arange(5.0), np.array([0.1, 0.9, 0.4])
    measured = velocities(np.array([0.4, 0.8]), [0.7, -0.5])
    rates = Rates(knots[1::2], measured, sigma=0.3)
    curve = spline(knots[::2], geodesic(seen), space=space, sigma=0.2, rates=rates, metric=1)

    def residuals(unknowns):
        x, speed = unknowns.reshape(2, 5)
        gauss = np.add.outer(knots[:-1], 0.5 + np.array([-1, 1]) / np.sqrt(12))
        bending = CubicHermiteSpline(knots, x, speed)(gauss, 2) / np.sqrt(2)
        misfit = (velocities(x[1::2], speed[1::2]) - measured) / 0.3
        return np.concatenate([bending, (x[::2] - seen) / 0.2, misfit], axis=None)

    best = least_squares(residuals, np.zeros(10), "3-point", ftol=1e-12)
    assert_allclose(curve.cost, best.cost, rtol=1e-6)
    assert_allclose(curve(knots), geodesic(best.x[:5]), atol=1e-5)


@pytest.mark.parametrize("space", MOTIONS, ids=repr)
def test_biased_rates_recover_a_loop_that_the_points_do_not_show(space):
    def loop(t):
        return point(space, 0.5 * np.cos(2 * np.pi * t), 0.5 * np.sin(2 * np.pi * t))

    # The fit rounds the loop off by the square of the time between two rates.
    fixes, t = np.array([0.0, 1.0]), np.linspace(0, 1, 161)
    bias = 0.1 * loop(0.3)
    rates = Rates(t, slope(loop, t) + bias, sigma=1e-3, bias=True)
    curve = spline(fixes, loop(fixes), space=space, rates=rates)
    assert_allclose(curve(t), loop(t), atol=1e-3)
    assert_allclose(curve.bias, bias, atol=1e-3)
