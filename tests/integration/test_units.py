"""No result depends on the unit of length, though a user's functions are differenced."""

import numpy as np
import pytest
from motions import Bare, flat, last
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

from lieopt import (
    SE,
    SO,
    Cayley,
    Galerkin,
    Lagrangian,
    Phase,
    Potential,
    Quadratic,
    SecondKind,
    integrate,
    pullback,
)

each_size = pytest.mark.parametrize("size", [1e-15, 3e-10, 1e-5, 1.0, 7e6, 1e20])
each_frame = pytest.mark.parametrize("frame", ["body", "spatial"])


def along_a_line(slope, x, v, end):
    """By DOP853, in the unit in which the problem is of size 1."""
    return solve_ivp(
        lambda t, y: [y[1], slope(t, y[0])],
        (0, end),
        [x, v],
        "DOP853",
        rtol=1e-13,
        atol=1e-13,
        max_step=0.01,
    ).y[0, -1]


def slide(size, shape, x, v, end, steps, frame="body", **options):
    """The last x/size of a body in the potential size²·shape(x/size)."""
    start = Phase(SE(2).exp(np.array([0, x * size, 0])), [0, v * size, 0], [], [])
    body = Quadratic(1, np.diag([size**2, 1, 1]))
    options |= {"potential": lambda t, g: size**2 * shape(g[:, 0, 2] / size), "frame": frame}
    path = integrate(SE(2), body, Galerkin(steps, 8), [0, end], start, **options)[1]
    return path.element[-1, 0, 2] / size


@each_size
@each_frame
def test_a_pendulum(size, frame):
    found = slide(size, lambda x: 1 - np.cos(x), 0, 1, 5, 40, frame)
    assert found == approx(along_a_line(lambda t, x: -np.sin(x), 0, 1, 5), abs=1e-9)


@each_size
def test_a_pendulum_that_is_driven_from_rest(size):
    def drive(t, g, xi):
        return size * np.outer(np.sin(t), [0, 1, 0])

    found = slide(size, lambda x: 1 - np.cos(x), 0, 0, 5, 40, force=drive)
    assert found == approx(along_a_line(lambda t, x: np.sin(t) - np.sin(x), 0, 0, 5), abs=1e-9)


@each_size
def test_a_fall_from_rest_at_the_origin(size):
    found = slide(size, lambda x: -1 / (1 + x), 0, 0, 0.8, 20)
    assert found == approx(along_a_line(lambda t, x: -((1 + x) ** -2), 0, 0, 0.8), abs=1e-9)


@each_size
def test_a_narrow_hill_that_the_start_does_not_feel(size):
    def hill(x):
        return 0.3 * np.exp(-(((x - 2) / 0.02) ** 2))

    expected = along_a_line(lambda t, x: 2 * (x - 2) / 0.02**2 * hill(x), 0, 1, 4)
    assert slide(size, hill, 0, 1, 4, 1000) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("size", [3e-10, 1.0, 7e6])
@pytest.mark.parametrize(("x", "v"), [(1e-4, 0), (0, 1e-4), (1e-6, 0)])
def test_a_small_swing_in_a_potential_that_cancels_its_digits(size, x, v):
    found = slide(size, lambda x: 1 - np.cos(x), x, v, 5, 40)
    assert found == approx(x * np.cos(5) + v * np.sin(5), abs=1e-7 * (x + v))


def test_a_potential_from_a_table_that_ends_beside_the_path():
    table = interp1d([-1, 1.01], [1, -1.01])
    assert slide(1.0, table, 0, 0.5, 1, 100) == approx(1, abs=1e-10)


def test_fine_teeth_on_a_wheel():
    def teeth(t, g):
        return 1e-8 * (1 - np.cos(1e4 * np.arctan2(g[:, 1, 0], g[:, 0, 0])))

    start = Phase(np.eye(2), [1e-4], [], [])
    path = integrate(SO(2), Quadratic(1), Galerkin(40, 8), [0, 5], start, potential=teeth)[1]
    expected = along_a_line(lambda t, x: -np.sin(x), 0, 1, 5)
    assert 1e4 * SO(2).log(path.element[-1])[0] == approx(expected, abs=1e-9)


class Stiffening(Lagrangian):
    order = 1

    def __init__(self, units):
        self.units = units

    def __call__(self, jet):
        u = jet[..., 0, :] / self.units
        return u**2 @ [0.5, 0.3, 0.4] + np.sqrt(1 + u**2).sum(-1)


def tumbling(size, part, frame):
    """A plane body's last state and a gradient, with one part of the user's own, at size 1."""
    units, spread = np.array([1, size, size]), np.array([[1, 1, size], [1, 1, size], [1, 1, 1]])

    def value(t, g):
        return np.cos(g[:, 0, 2] / size) * g[:, 0, 0] + np.sin(g[:, 1, 2] / size)

    def gradient(t, g):
        x, y, slopes = g[:, 0, 2] / size, g[:, 1, 2] / size, np.zeros(g.shape)
        slopes[:, 0, 0], slopes[:, 0, 2], slopes[:, 1, 2] = (
            np.cos(x),
            -np.sin(x) * g[:, 0, 0],
            np.cos(y),
        )
        return slopes / spread

    def force(t, g, xi):
        return (np.sin(g[:, 0, 2:] / size) - np.tanh(xi / units)) / units / 2

    options = {
        "potential": {"potential": value},
        "gradient": {"potential": Potential(value, gradient)},
        "force": {"force": force},
        "jump": {"jump": lambda j, g: np.sin(g[0, 2] / size + np.arange(3)) / units},
    }.get(part, {}) | {"frame": frame}
    body = (
        Stiffening(units) if part == "lagrangian" else Quadratic(1, np.diag([1, 2, 3] / units**2))
    )
    tau = Bare(SecondKind()) if part == "retraction" else Cayley()
    start = Phase(SE(2).exp(np.array([0.3, 0.2, -0.4]) * units), [1, 0.5, -0.7] / units, [], [])
    stated = SE(2), body, Galerkin(12, 6, tau), [0, 0.5, 1], start
    end = last(integrate(*stated, **options)[1])
    found = pullback(*stated, Phase([1, 2, 3] / units, [3, 1, 2] * units, [], []), **options)
    return flat(
        [end.element / spread, end.momentum * units, found.element * units, found.momentum / units]
    )


@each_frame
@pytest.mark.parametrize("size", [3e-10, 1e-5, 7e6])
@pytest.mark.parametrize(
    "part", ["none", "potential", "gradient", "force", "jump", "lagrangian", "retraction"]
)
def test_states_and_gradients_are_those_at_size_1(part, size, frame):
    assert_allclose(tumbling(size, part, frame), tumbling(1.0, part, frame), rtol=0, atol=1e-7)


def test_a_compiled_potential_in_a_small_unit():
    size, njit = 1e-6, pytest.importorskip("numba").njit
    well = njit(lambda t, g: size**2 * (1 - np.cos(g[:, 0, 2] / size)))
    body, start = Quadratic(1, np.diag([size**2, 1, 1])), Phase(np.eye(3), [0, size, 0], [], [])
    path = integrate(SE(2), body, Galerkin(40, 8), [0, 5], start, potential=well)[1]
    expected = along_a_line(lambda t, x: -np.sin(x), 0, 1, 5)
    assert path.element[-1, 0, 2] / size == approx(expected, abs=1e-9)


@pytest.mark.parametrize("graded", [False, True])
def test_compiled_loads_may_write_into_their_arguments(graded):
    njit = pytest.importorskip("numba").njit

    def force(t, g, xi):
        t -= 0.5
        g *= 2
        xi *= -0.1
        return xi + t.reshape(-1, 1) * g[:, 0]

    def value(t, g):
        t += 1
        g *= 3
        return t * g[:, 2, 2]

    def gradient(t, g):
        t += 1
        g[:] = 0
        g[:, 2, 2] = 3 * t
        return g

    def end(value, gradient, force):
        potential, start = (
            Potential(value, gradient) if graded else value,
            Phase(np.eye(3), [1, 2, 3], [], []),
        )
        t, path = integrate(
            SO(3), Quadratic(1), Galerkin(20, 6), [0, 1], start, potential=potential, force=force
        )
        assert_array_equal(t[[0, -1]], [0, 1])
        return flat(last(path))

    expected = end(
        lambda t, g: 3 * (t + 1) * g[:, 2, 2],
        lambda t, g: 3 * (t + 1)[:, None, None] * np.diag([0, 0, 1]),
        lambda t, g, xi: -0.1 * xi + 2 * (t[:, None] - 0.5) * g[:, 0],
    )
    assert_allclose(end(value, gradient, force), expected, atol=1e-10)
    assert_allclose(end(*map(njit, (value, gradient, force))), expected, atol=1e-10)
