"""What a variational scheme keeps: the symplectic form, reversibility, energy and momenta."""

import numpy as np
import pytest
from motions import INERTIA, SPIN, example, flat, height, last, wave
from numpy.testing import assert_allclose

from lieopt import (
    SO,
    Cayley,
    Collocation,
    Euler,
    Exp,
    Galerkin,
    Phase,
    Potential,
    Quadratic,
    SecondKind,
    Verlet,
    integrate,
)


@pytest.mark.parametrize(
    ("scheme", "k"),
    [
        (Galerkin(1, 4), 1),
        (Galerkin(1, 6, Cayley()), 2),
        (Collocation(1, [1 / 3, 1], SecondKind()), 1),
        (Verlet(1), 2),
        (Euler(1), 1),
    ],
    ids=repr,
)
def test_a_step_is_symplectic(scheme, k):
    """In the coordinates g = exp(η)g₀, the one-form is (dexp*_η μ)·dη + π·dy."""
    group, (lagrangian, start), V = SO(3), example(SO(3), k), wave(SO(3))

    def step(phase):
        return last(integrate(group, lagrangian, scheme, [0, 0.4], phase, potential=V)[1])

    def moved(z):
        (eta, *jet), (nu, *conjugates) = z.reshape(2, k, 3)
        mu = np.linalg.solve(Exp().spatial(group, eta, np.eye(3)), nu)
        pairs = np.reshape([jet, conjugates], (2, k - 1, 3))
        end = step(Phase(group.exp(eta) @ start.element, mu, *pairs))
        eta = group.log(end.element @ centre.T)
        nu = Exp().spatial_dual(group, eta, end.momentum)
        return np.concatenate([eta, end.jet, nu, end.conjugates], None)

    centre = step(start).element
    z = np.concatenate([np.zeros(3), start.jet, start.momentum, start.conjugates], None)
    jacobian = np.array([moved(z + e) - moved(z - e) for e in 1e-5 * np.eye(6 * k)]) / 2e-5
    form = np.kron([[0, 1], [-1, 0]], np.eye(3 * k))
    assert_allclose(jacobian @ form @ jacobian.T, form, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "scheme",
    [
        Galerkin(4, 4),
        Galerkin(4, 2, SecondKind()),
        Collocation(4, [0, 0.5, 1], Cayley()),
        Verlet(4),
    ],
    ids=repr,
)
@pytest.mark.parametrize("k", [1, 2])
def test_time_reversal_retraces_the_path(scheme, k):
    def reverse(phase):
        return Phase(phase.element, -phase.momentum, -phase.jet, phase.conjugates)

    (lagrangian, start), V = example(SO(3), k), Potential(height, lambda t, g: np.diag([0, 0, 1.5]))
    _, there = integrate(SO(3), lagrangian, scheme, [0, 1], start, potential=V)
    _, back = integrate(SO(3), lagrangian, scheme, [0, 1], reverse(last(there)), potential=V)
    assert_allclose(flat(reverse(last(back))), flat(start), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("scheme", "end", "weight", "bound"),
    [
        (Galerkin(100_000, 4), 20_000, 0, 1e-6),
        (Galerkin(1500, 4), 150, 1.5, 1e-5),
        (Verlet(4000), 100, 1.5, 1e-2),
    ],
    ids=repr,
)
def test_the_energy_does_not_drift(scheme, end, weight, bound):
    inertia = np.array([2.0, 2.0, 3.0]) if weight else INERTIA  # Lagrange's top is not chaotic
    options = {"potential": height if weight else None, "frame": "body"}
    _, path = integrate(SO(3), Quadratic(1, np.diag(inertia)), scheme, [0, end], SPIN, **options)
    energy = (path.momentum**2 / inertia).sum(1) / 2 + weight * path.element[:, 2, 2]
    assert 0 < np.ptp(energy) < bound * energy[0]
    assert np.ptp(energy) < 1.01 * np.ptp(energy[: len(energy) // 5])
    drift = np.ptp((path.element @ path.momentum[..., None])[..., 0], axis=0)
    assert drift[2] < 1e-10
    assert drift[0] > 1 if weight else drift[0] < 1e-10
