import numpy as np
import pytest
from helpers import angle_between, flow, integral, random_elements, rotations, solve_case, true_cost
from pytest import approx

from lieopt import SE, SO, Magnus, Newton, spline

SE3 = SE(3)
# Moving the body's origin off its centre of mass couples its motions, and changes no energy.
INERTIA, OFFSET = np.diag([1, 2, 3, 2, 2, 2]), SE3.exp(np.array([0, 0, 0, 0.3, -0.5, 0.2]))
COUPLED = SE3.adjoint(OFFSET).T @ INERTIA @ SE3.adjoint(OFFSET)


@pytest.mark.parametrize("inertia", [[1, 30, 1000], [1, 1, 1000], [1, 1000, 1000]], ids=str)
def test_an_inertia_tensor_with_a_ratio_of_a_thousand(inertia):
    times, points = rotations(1)
    curve = spline(times, points, space=SO(3), metric=np.diag(inertia), solver=Newton(200))

    def power(t):
        omega = curve.velocity(t, frame="body")
        torque = inertia * curve.velocity(t, 1, frame="body") + np.cross(omega, inertia * omega)
        return (torque**2 / inertia).sum(-1) / 2

    assert curve.cost == approx(integral(power, times), rel=1e-5)
    reached = flow(lambda t: SO(3).hat(curve.velocity(t)), times, points[0])
    assert angle_between(reached, points[1:]).max() < 1e-5


def far_poses(seed):
    times, points = random_elements(SE3, seed, 5)
    points[:, :3, 3] *= 100
    return times, points


@pytest.mark.parametrize("seed", [0, 3])
def test_a_metric_that_couples_rotation_to_steps_of_a_hundred_units(seed):
    times, points = far_poses(seed)
    coupled = spline(times, points @ OFFSET, space=SE3, metric=COUPLED, solver=Newton(100))
    assert coupled.cost == approx(spline(times, points, space=SE3, metric=INERTIA).cost, rel=2e-6)


@pytest.mark.parametrize(("seed", "tol"), [(3, 1e-6), (5, 1e-4)])
def test_a_coupled_metric_with_soft_targets_needs_no_fine_mesh(seed, tol):
    """Far from a stationary point the error estimate is huge, and no mesh lowers it."""
    times, points = far_poses(seed)
    solver = Newton(callback=lambda iteration: iteration.pieces > 60)
    given = {"sigma": 0.01, "scheme": Magnus(tol), "solver": solver}
    curve = spline(times, points @ OFFSET, space=SE3, metric=COUPLED, **given)

    def power(t):
        """That of the Newton–Euler equations, at the centre of mass."""
        twist, rate = (curve.velocity(t, k, frame="body") @ SE3.adjoint(OFFSET).T for k in (0, 1))
        omega, velocity = np.split(twist, 2, axis=-1)
        moments = INERTIA.diagonal()[:3]
        turning = np.cross(omega, moments * omega) / moments
        acceleration = rate + np.concatenate([turning, np.cross(omega, velocity)], axis=-1)
        return (acceleration**2 @ INERTIA.diagonal()) / 2

    misses = curve(times) - points @ OFFSET
    angles = angle_between(curve(times)[:, :3, :3], points[:, :3, :3])
    distance = ((angles**2).sum() + (misses[:, :3, 3] ** 2).sum()) / (2 * 0.01**2)
    assert curve.cost == approx(integral(power, times) + distance, rel=10 * tol)
    assert curve.cost < spline(times, points, space=SE3, metric=INERTIA).cost


def test_five_random_targets_among_a_thousand_levels():
    """They are nearly orthogonal, so their relative phases hardly change the cost."""
    states = np.random.default_rng(0).normal(size=(6, 1024, 2)) @ [1, 1j]
    given = {"times": np.arange(1, 6) / 5, "sigma": 0.01}
    pulse = solve_case({"initial": states[0], "targets": states[1:]} | given)
    assert pulse.iterations <= 30
    spanned = np.linalg.qr(states.T, mode="r").T
    small = {"initial": spanned[0] / np.linalg.norm(spanned[0]), "targets": spanned[1:]} | given
    assert pulse.cost == approx(true_cost(solve_case(small), **small), rel=1e-5)
