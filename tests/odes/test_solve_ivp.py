"""`solve_ivp` on its spaces, with SciPy's options, and on bad input."""

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.special import ellipj, ellipk

from lieopt import (
    RKMK,
    SE,
    SO,
    SPD,
    CommutatorFree,
    ConvergenceError,
    Euclidean,
    Grassmann,
    Hyperbolic,
    Product,
    Sphere,
    solve_ivp,
    spline,
)
from lieopt_quantum import SU

ONE, ROTATIONS = np.eye(3), {"space": SO(3)}


def spin(t, y):
    return [0, 0, 1]


def by_scipy(slope, span, y0):
    run = scipy.integrate.solve_ivp(
        lambda t, y: slope(t, y.reshape(y0.shape)).ravel(),
        span,
        y0.ravel(),
        "DOP853",
        rtol=1e-12,
        atol=1e-12,
    )
    return run.y[:, -1].reshape(y0.shape)


@pytest.mark.parametrize(
    "space", [Sphere(2), Sphere(4), SPD(2), Hyperbolic(2), Grassmann(4, 2), SE(3), SU(3)], ids=repr
)
@pytest.mark.parametrize("span", [(0, 2), (1, -1)])
def test_each_space_agrees_with_scipy(space, span):
    group, rng = getattr(space, "group", space), np.random.default_rng(0)
    act, base = getattr(space, "act", np.matmul), getattr(space, "base_point", group.identity)
    a, b, c = rng.normal(size=(3, group.dim)) / 2
    y0 = act(group.exp(c), base)

    def field(t, y):
        return a * np.cos(t) + b * np.tanh(y.flat[0].real)

    end = act(
        by_scipy(lambda t, g: group.hat(field(t, act(g, y0))) @ g, span, group.identity + 0), y0
    )
    found = solve_ivp(field, span, y0, space=space, tol=1e-11)
    assert (found.t[0], found.t[-1], found.status, found.success) == (*span, 0, True)
    assert found.y.shape == (len(found.t), *y0.shape)
    assert_allclose(found.y[-1], end, atol=1e-9)


def test_a_free_rigid_body_on_a_product():
    inertia, space = np.array([1.0, 2.0, 3.0]), Product(Euclidean(3), SO(3))

    def field(t, y):
        return [*np.cross(y[0], y[0] / inertia), *y[0] / inertia]

    found = solve_ivp(
        field, (0, 10), ([1, 2, 3], ONE), space=space, frame="body", tol=1e-11, dense_output=True
    )
    momenta, attitudes = found.sol(np.linspace(0, 10, 12).reshape(3, 4))
    assert_allclose(
        (attitudes @ momenta[..., None])[..., 0], np.broadcast_to([1, 2, 3], (3, 4, 3)), atol=1e-8
    )


def test_a_vector_may_be_too_long_for_a_spline():
    space, rates = Euclidean(1000), np.linspace(-1, 1, 1000)
    found = solve_ivp(lambda t, y: rates * y, (0, 1), np.ones(1000), space=space)
    assert_allclose(found.y[-1], np.exp(rates), rtol=1e-7)
    with pytest.raises(ValueError, match=r"a spline in Euclidean\(1000\) would need 60 GiB"):
        spline(found.t, found.y, space=space)


def test_products_of_groups_spheres_and_numbers():
    space, rates = (
        Product(Sphere(2), Euclidean(1), Product(SU(2), Euclidean(2))),
        [0, 0, 1, 2, 1, 0, 0, 3, 4],
    )
    found = solve_ivp(
        lambda t, y: rates, (0, 1), ([1, 0, 0], 0.5, (np.eye(2), [0, 0])), space=space
    )
    direction, number, (spinor, place) = found.y
    assert_allclose(
        [*direction[-1], number[-1], *place[-1]], [np.cos(1), np.sin(1), 0, 2.5, 3, 4], atol=1e-13
    )
    assert_allclose(spinor[-1], expm([[0, -0.5j], [-0.5j, 0]]), atol=1e-13)
    assert solve_ivp(lambda t, y: -y, (0, 1), 1.0, space=Euclidean(1)).y[-1] == approx(np.exp(-1))


def test_a_group_moves_a_vector():
    found = solve_ivp(lambda t, y, rate: [rate, 0, 0], (0, 1), [1, 0], space=SU(2), args=(np.pi,))
    assert_allclose(found.y[-1], [0, -1j], atol=1e-14)


def test_steps_beyond_the_compiled_charts():
    found = solve_ivp(spin, (0, 50), Rotation.identity(), steps=2, **ROTATIONS)
    assert_allclose(found.y[-1], Rotation.from_rotvec([0, 0, 50]).as_matrix(), atol=1e-12)
    assert found.nfev == 2 * 12 + 1


@pytest.mark.parametrize("method", [RKMK(8), RKMK(4), CommutatorFree(4)], ids=repr)
def test_events_on_eulers_equations(method):
    m, calls = 0.5, []
    size, rates = (
        np.array([(1 + m) ** 0.5, 1, 1]) / 2**0.5,
        np.array([0, m, -1]) * (2 / (1 + m)) ** 0.5,
    )

    def field(t, y):
        calls.append(t)
        return rates * y

    def falling(t, y):
        return y[0]

    falling.direction, falling.terminal, wanted = -1, 2, np.arange(30.0)
    options = {
        "method": method,
        "tol": 1e-11,
        "events": [falling, lambda t, y: y[1]],
        "t_eval": wanted,
    }
    found = solve_ivp(field, (0, np.inf), size * [0, 1, 1], space=Sphere(2), **options)
    assert (found.status, found.nfev, found.sol) == (1, len(calls), None)
    assert_allclose(found.t_events[0], ellipk(m) * np.array([2, 6]), atol=1e-8)
    assert_allclose(found.t_events[1], ellipk(m) * np.array([1, 3, 5]), atol=1e-8)
    assert_allclose(found.y_events[1][:, 1], 0, atol=1e-12)
    assert_allclose(found.t, wanted[wanted < 6 * ellipk(m)])
    assert_allclose(found.y, size * np.transpose(ellipj(found.t, m)[:3]), atol=1e-8)


def test_no_zero_of_a_steady_turn_is_stepped_over():
    found = solve_ivp(spin, (0, -1000), [1, 0, 0], space=Sphere(2), events=lambda t, y: y[0])
    assert_allclose(found.t_events[0], -np.pi * (np.arange(318) + 0.5), atol=1e-9)


def test_a_terminal_event_is_the_last_point():
    def quarter(t, y):
        return y[0, 0]

    quarter.terminal = True
    found = solve_ivp(spin, (0, 10), ONE, events=quarter, dense_output=True, **ROTATIONS)
    assert (found.t[-1], found.sol.t_max) == approx((np.pi / 2,) * 2)
    with pytest.raises(ValueError, match="t must be between"):
        found.sol(2.0)


def test_dense_output_outlives_the_field():
    rate = [0, 0, 1]
    found = solve_ivp(
        lambda t, y: rate, (1, 0), ONE, dense_output=True, t_eval=[1, 0.5, 0], **ROTATIONS
    )
    rate[2] = np.nan
    assert_allclose(found.sol(0.5), Rotation.from_rotvec([0, 0, -0.5]).as_matrix(), atol=1e-14)
    assert_allclose(found.y, found.sol([1, 0.5, 0]))


def test_a_short_pulse_after_a_long_rest_is_met():
    for middle in np.linspace(10, 90, 9):
        found = solve_ivp(
            lambda t, y, m: [0, 0, np.exp(-((4 * (t - m)) ** 2))],
            (0, 100),
            ONE,
            args=(middle,),
            **ROTATIONS,
        )
        assert found.y[-1, 1, 0] == approx(np.sin(np.pi**0.5 / 4), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    def run(unit):
        return solve_ivp(
            lambda t, y: np.array([np.sin(t / unit), y[0, 1], 1]) / unit,
            (0, 30 * unit),
            ONE,
            **ROTATIONS,
        )

    assert run(unit).nfev == run(1).nfev
    assert_allclose(run(unit).y[-1], run(1).y[-1], atol=1e-11)


def test_a_field_may_write_into_its_argument_and_a_span_may_be_empty():
    def rude(t, y):
        y[:] = 0
        return np.array([0, 0, 1], np.float32)

    start = ONE.copy()
    assert solve_ivp(rude, (0, 1), start, **ROTATIONS).y[-1, 0, 0] == approx(np.cos(1))
    assert_allclose(start, ONE)
    assert_allclose(solve_ivp(spin, (2, 2), ONE, t_eval=[2], **ROTATIONS).y, [ONE])


@pytest.mark.parametrize(
    ("field", "space", "y0", "words", "time"),
    [
        (
            lambda t, y: [0, 0, np.nan if t > 0.7 else 1],
            SO(3),
            ONE,
            "field is not finite just after t = 0.7",
            0.7,
        ),
        (lambda t, y: y**2, Euclidean(1), 1.0, "blows up", 1),
        (lambda t, y: [1, 0, 1 / (1 - t) ** 2], SO(3), ONE, "blows up", 1),
        (lambda t, y: [1e3], SPD(1), [[1.0]], "overflows", 1.42),
        (
            lambda t, y: 1e7 * np.cross(y, [np.cos(t), np.sin(t), 0]),
            Sphere(2),
            [1, 0, 0],
            "stiff.*rate 1e\\+07",
            0,
        ),
    ],
)
def test_a_solution_that_cannot_be_followed_ends_with_the_cause(field, space, y0, words, time):
    with pytest.raises(ConvergenceError, match=words) as caught:
        solve_ivp(field, (0, 2), y0, space=space)
    assert caught.value.result.t[-1] == approx(time, abs=0.05)
    assert not caught.value.result.success


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"field": lambda t, y: [1, 2]},
            r"return 3 real coordinates; got int64 of shape \(2,\) at t = 0",
        ),
        ({"field": lambda t, y: y}, "vee"),
        ({"field": lambda t, y: [0, 0, 1j if t > 0.5 else 1]}, "complex128 .* at t = 0.5"),
        ({"field": lambda t, y: [0, 0, np.nan]}, "finite.*at the start"),
        ({"y0": -ONE}, r"y0 must be an element of SO\(3\)"),
        ({"y0": np.eye(4)}, "y0 must be one point"),
        ({"y0": [1, 1, 0], "space": Sphere(2)}, "y0 must be a unit vector"),
        ({"y0": [1, 0, 0], "space": Sphere(2), "frame": "body"}, "frame must be 'spatial'"),
        ({"t_span": (0, np.inf)}, "t_span.* must be finite"),
        ({"t_span": (0, 1, 2)}, "two numbers"),
        ({"t_eval": [0.5, 0.2]}, r"t_eval\[1\] must be in the order"),
        ({"t_eval": [2]}, "within t_span"),
        ({"tol": 1e-17}, "rounding"),
        ({"steps": 10**10}, "memory"),
        ({"events": lambda t, y: y}, "one finite real number"),
        ({"method": "RK45"}, "method must be"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve_ivp(**{"field": spin, "t_span": (0, 1), "y0": ONE} | ROTATIONS | changes)


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (6, "one of"),
        (([[0.5]], [1]), "explicit"),
        (([[0]], [0.9]), "sum to 1"),
        (([[0]], [1], [0.5]), "sums of A"),
    ],
)
def test_a_bad_tableau_is_named(order, words):
    with pytest.raises(ValueError, match=words):
        RKMK(order)


def test_a_point_may_overflow_before_its_element_does():
    with pytest.raises(ConvergenceError, match=r"overflows by t = 0\.71"):
        solve_ivp(lambda t, y: [1e3], (0, 1), [[1.0]], space=SPD(1))
