"""`load` takes the user's own functions again, and no others."""

import numpy as np
import pytest
from models import REST, X, Y, Z, lower
from numpy.testing import assert_array_equal
from saved_results import DIRECTIONS, TIMES, TURNS, values

import lieopt
from lieopt_quantum import Drive, quantum_spline

LINE = {"space": lieopt.Euclidean(1)}
HUMP = np.array([[0.0], [0.85], [0.85], [0.0]])


class Tension(lieopt.Lagrangian):
    order = 2

    def __init__(self, weight):
        self.weight = weight

    def __call__(self, jet):
        return (jet[..., 1, :] ** 2 + self.weight * jet[..., 0, :] ** 2).sum(-1) / 2


class Spring(lieopt.Cost):
    def __init__(self, rest):
        self.rest = rest

    def __call__(self, at):
        return (at.point[:, 0] - self.rest) ** 2


def hump(**options):
    return lieopt.spline(TIMES[:4], HUMP, **LINE, **options)


def turns(**options):
    return lieopt.spline(TIMES, TURNS, space=lieopt.SO(3), sigma=0.1, **options)


def flip(coefficients=None, **options):
    drive = coefficients and Drive(2, coefficients)
    qubit = {"controls": [X / 2, Y / 2], "sigma": 0.1, "drive": drive} | REST
    return quantum_spline([1, 0], [5], [[0, 1]], **qubit, **options)


def nominal(**options):
    return flip(ensemble=[{"drift": 0.01 * Z}, {"drift": -0.01 * Z}], **options)


def height(axis, times=TIMES, sigma=0.05, bias=True):
    def model(t, points, jet):
        return points[:, axis, 2]

    measured = np.interp(times, TIMES, DIRECTIONS[:, axis]) + 0.1 * axis
    return lieopt.Measurement(times, measured, model, sigma=sigma, bias=bias)


def exact(axis):
    return height(axis, [1.1], 0.0, False)


def ceiling(factor, high=0.9):
    return lieopt.Limit(lambda t, x: factor * x[:, 0], high)


def wobble(phase):
    return lambda t: 0.003 * np.cos(t + phase) * Z


def burst(start):
    return lambda t: 50 * X * (start <= t < start + 0.02)


def cayley(cubic):
    return lieopt.Verlet(
        12, lieopt.Rational(lambda x: (2 + x + cubic * x**3) / (2 - x - cubic * x**3))
    )


CASES = {
    "penalty": (hump, "penalty", lambda t, x: x[:, 0] ** 2, lambda t, x: 1.001 * x[:, 0] ** 2),
    "lagrangian": (hump, "lagrangian", Tension(4), Tension(5)),
    "terms": (hump, "terms", [Spring(0), Spring(1)], [Spring(0), Spring(2)]),
    "order of limits": (hump, "limits", [ceiling(1), ceiling(-1)], [ceiling(-1), ceiling(1)]),
    "side of a limit": (hump, "limits", [ceiling(1)], [ceiling(1, 0.91)]),
    "order of sensors": (turns, "measurements", [height(0), height(1)], [height(1), height(0)]),
    "exact sensors": (turns, "measurements", [exact(0), exact(1)], [exact(1), exact(0)]),
    "noise of a sensor": (turns, "measurements", [height(0)], [height(0, sigma=0.06)]),
    "retraction": (turns, "scheme", cayley(0), cayley(0.1)),
    "drift": (flip, "drift", wobble(0), wobble(0.001)),
    "short drift": (flip, "drift", burst(2), burst(3)),
    "nominal drift": (nominal, "drift", wobble(0), wobble(1)),
    "dissipators": (
        flip,
        "dissipators",
        [[lower(2), lambda t: 0.1 * np.cos(t)]],
        [[lower(2), lambda t: 0.1 * np.sin(t)]],
    ),
    "ensemble": (
        flip,
        "ensemble",
        [{"drift": wobble(0)}, {"drift": wobble(1)}],
        [{"drift": wobble(1)}, {"drift": wobble(0)}],
    ),
    "coefficients": (flip, "coefficients", lambda t, y: np.tanh(y), lambda t, y: np.arctan(y)),
}


@pytest.mark.parametrize("case", CASES)
def test_another_function_is_refused(case, tmp_path):
    solve, name, right, wrong = CASES[case]
    lieopt.save(path := tmp_path / "result.npz", result := solve(**{name: right}))
    assert_array_equal(values(lieopt.load(path, **{name: right})), values(result))
    with pytest.raises(ValueError, match=f"does not fit the given {name}: .* has other values"):
        lieopt.load(path, **{name: wrong})


def test_a_term_too_many_is_refused(tmp_path):
    lieopt.save(path := tmp_path / "result.npz", hump(terms=[Spring(0), Spring(1)]))
    with pytest.raises(ValueError, match="saved with other terms"):
        lieopt.load(path, terms=[Spring(0), Spring(1), Spring(2)])


def test_the_same_function_in_other_words_is_accepted(tmp_path):
    lieopt.save(path := tmp_path / "result.npz", pulse := flip(drift=wobble(0)))
    again = lieopt.load(path, drift=[[Z, lambda t: 0.003 * np.sin(t + np.pi / 2)]])
    assert again.fidelities == pytest.approx(pulse.fidelities, abs=1e-10)
