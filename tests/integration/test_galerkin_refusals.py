"""Steps that are too long, and bad input to the schemes and potentials."""

import pickle
import re

import numpy as np
import pytest
from motions import (
    BODY,
    SPIN,
    Bare,
    height,
    spin,
)

from lieopt import (
    SO,
    Cayley,
    Collocation,
    ConvergenceError,
    Exp,
    Galerkin,
    Potential,
    Rational,
    Verlet,
    compare_schemes,
)


@pytest.mark.parametrize("make", [Verlet, Galerkin, lambda n: Galerkin(n, 4, Bare(Cayley()))])
@pytest.mark.parametrize("potential", [None, height])
def test_too_long_a_step_is_refused_with_a_count_that_would_do(make, potential):
    with pytest.raises(ConvergenceError, match=r"at t = 0 .* steps=\d+ would do$") as failure:
        spin(make(1), 4, potential=potential)
    steps = int(re.search(r"steps=(\d+)", str(failure.value))[1])
    assert np.isfinite(spin(make(steps), 4, potential=potential).element).all()
    with pytest.raises(ConvergenceError):
        spin(make(steps // 2), 4, potential=potential)


def test_a_potential_that_fails_on_the_way_is_not_blamed_on_the_steps():
    def cliff(t, g):
        return np.where(t < 0.5, g[:, 2, 2], np.nan)

    with pytest.raises(ConvergenceError, match=r"t = 0\.5 .* singular"):
        spin(Galerkin(10), 1, potential=cliff)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Galerkin(10, 3), ValueError, "order must be even.*got 3"),
        (lambda: Galerkin(10, 26), ValueError, "at most 24; got 26"),
        (lambda: Galerkin(10, Exp()), TypeError, "order must be an integer"),
        (lambda: Galerkin(0), ValueError, "steps must be at least 1"),
        (lambda: Collocation(5, []), ValueError, "nodes must be a list"),
        (lambda: Collocation(5, [-1, 1]), ValueError, r"nodes\[0\] must be from 0 to 1; got -1"),
        (lambda: Collocation(5, [0.5, 0.5]), ValueError, r"nodes\[1\] must be above"),
        (lambda: Collocation(5, [0, 0.25]), ValueError, r"nodes\[0\] .* the weight -1"),
        (lambda: Potential(height, None), TypeError, "gradient must be a function"),
        (lambda: spin(Verlet(5), 1, potential=2.0), TypeError, "potential must be a function"),
        (lambda: spin(Verlet(5), 1, potential=lambda t, g: g[1, 1]), ValueError, "shape"),
        (lambda: spin(Verlet(5), 1, potential=lambda t, g: 1j * t), ValueError, "real numbers"),
        (lambda: spin(Verlet(5), 1, potential=lambda t, g: t + np.nan), ValueError, "finite"),
        (
            lambda: spin(Verlet(5), 1, potential=Potential(height, lambda t, g: g[:, 0])),
            ValueError,
            "gradient must return shape",
        ),
        *(
            (
                lambda G=G: spin(Verlet(20), 1, potential=Potential(height, lambda t, g: G)),
                ValueError,
                "gradient must hold the derivatives of potential.value",
            )
            for G in map(np.diag, ([0, 0, -1.5], [0, 0, 3], [0, 1.5, 0]))
        ),
        (
            lambda: spin(Galerkin(5), 1, potential=lambda t, g: height(t, g) + 1e9),
            ValueError,
            r"digits to spare .* 1e\+09 in float64",
        ),
        (
            lambda: spin(Verlet(5), 1, potential=lambda t, g: height(t, g).astype("f4")),
            ValueError,
            "digits to spare .* float32",
        ),
        (lambda: spin(Galerkin(5, 4, Rational(lambda x: 1 + x)), 1), ValueError, "map into"),
        (lambda: compare_schemes(SO(3), BODY, Verlet(5), [0, 1], SPIN), TypeError, "a list"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_schemes_are_values():
    for scheme in Galerkin(5, 6), Collocation(5, [0, 1]):
        copy = pickle.loads(pickle.dumps(scheme))
        assert (repr(copy), copy.nodes) == (repr(scheme), scheme.nodes)
    assert Galerkin(5) == Galerkin(5, 4) != Galerkin(5, 6)
