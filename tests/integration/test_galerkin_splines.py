"""`Galerkin` and `Collocation` in boundary-value problems, against `Magnus`."""

from functools import partial

import numpy as np
import pytest
from helpers import LOCAL, X, Y, Z
from numpy.testing import assert_allclose
from pytest import approx

from lieopt import (
    SO,
    Cayley,
    Collocation,
    Exp,
    Galerkin,
    Magnus,
    SecondKind,
    Shooting,
    Verlet,
    spline,
)
from lieopt_quantum import quantum_spline

TIMES, POINTS = [0, 1, 2], SO(3).exp(np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0.0]]))


def order_of_the_cost(solve, make):
    exact = solve(Magnus(tol=1e-11)).cost
    coarse, fine = (abs(solve(make(steps)).cost - exact) for steps in (8, 16))
    return np.log2(coarse / fine)


@pytest.mark.parametrize(
    ("make", "order", "options"),
    [
        (lambda n: Galerkin(n, 2, Cayley()), 2, {"sigma": 0.1}),
        (lambda n: Galerkin(n, 4), 4, {"order": 3, "start": "rest"}),
        (lambda n: Galerkin(n, 4), 4, {"order": 1, "metric": np.diag([1.0, 2, 3])}),
        (lambda n: Galerkin(n, 6, SecondKind()), 6, {}),
        (lambda n: Collocation(n, [0, 0.5, 1]), 4, {"penalty": lambda t, g: g[:, 2, 2]}),
    ],
)
def test_a_curves_cost_has_the_schemes_order(make, order, options):
    def solve(scheme):
        return spline(TIMES, POINTS, space=SO(3), scheme=scheme, **options)

    assert order_of_the_cost(solve, make) == approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("states", "retraction", "options"),
    [
        ([[1, 0, 0], [1, 1j, 0.5], [0.2, 1, -1j]], Cayley(), {"sigma": 0.1}),
        ([[1, 0], [1, 1], [0, 1]], Exp(), {"drift": Z / 2, "controls": [X, Y], "start": "rest"}),
        (np.random.default_rng(0).normal(size=(3, 6, 2)) @ [1, 1j], Exp(), {}),
    ],
)
def test_a_pulses_cost_has_the_schemes_order(states, retraction, options):
    fit = partial(quantum_spline, states[0], [1, 2], states[1:], solver=LOCAL, **options)
    first = fit()

    def solve(scheme):
        """Few controls have several minima, and each mesh must find the same one."""
        return fit(scheme=scheme, guess=first)

    assert order_of_the_cost(solve, lambda n: Galerkin(n, 4, retraction)) == approx(4, abs=0.1)


def test_order_two_on_the_exponential_finds_verlets_curve():
    ours, theirs = (
        spline(TIMES, POINTS, space=SO(3), scheme=scheme)
        for scheme in (Galerkin(6, 2), Verlet(6, Exp()))
    )
    nodes = np.linspace(0, 2, 7)
    assert ours.cost == approx(theirs.cost, rel=1e-10)
    assert_allclose(ours(nodes), theirs(nodes), rtol=0, atol=1e-9)


@pytest.mark.parametrize("scheme", [Galerkin(12, 6), Galerkin(16, 4, Cayley())], ids=repr)
def test_shooting_finds_newtons_discrete_minimum(scheme):
    options = {"space": SO(3), "sigma": 0.3, "scheme": scheme, "start": "rest"}
    newton, t = spline(TIMES, POINTS, **options), np.linspace(TIMES[0], TIMES[-1], 11)
    shot = spline(TIMES, POINTS, **options, solver=Shooting())
    assert shot.cost == approx(newton.cost, rel=1e-9)
    assert abs(shot(t) - newton(t)).max() < 1e-6
