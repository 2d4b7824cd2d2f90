"""The compiled path, the NumPy path and numerical derivatives give the same motion."""

import numpy as np
import pytest
from helpers import SL2
from motions import BODY, Bare, example, flat, height, spin, wave
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm

from lieopt import (
    SE,
    SO,
    Cayley,
    Collocation,
    Euler,
    Galerkin,
    MatrixGroup,
    Pade,
    Phase,
    Quadratic,
    SecondKind,
    Verlet,
    integrate,
)
from lieopt_quantum import SU


@pytest.mark.parametrize("scheme", [Verlet(40), Galerkin(10, 6)], ids=repr)
@pytest.mark.parametrize("tilt", [0.0, 1e-9])
def test_a_top_that_hangs_at_rest(scheme, tilt):
    """Its force is at or near the noise of the differences."""
    start = Phase(SO(3).exp(np.array([np.pi + tilt, 0, 0])), np.zeros(3), [], [])
    _, path = integrate(SO(3), BODY, scheme, [0, 2], start, potential=height, frame="body")
    assert -path.element[-1, 2, 1] == approx(tilt * np.cos(2 * np.sqrt(1.5)), abs=3e-12)


AFFINE = MatrixGroup([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
DILATIONS = MatrixGroup([np.diag([1, 2, 0]), *SE(2).basis[1:]])  # three dimensions, and tr ad ≠ 0


@pytest.mark.parametrize(
    ("group", "k", "scheme", "forced"),
    [
        (SU(2), 3, Galerkin(5, 8), True),
        (SE(2), 2, Galerkin(5, 4), False),
        (DILATIONS, 1, Galerkin(9, 6), False),
        (MatrixGroup(SL2), 1, Galerkin(30, 6), False),
        (AFFINE, 2, Collocation(9, [1 / 3, 1]), True),
        (SU(3), 2, Galerkin(5, 4, Pade(4)), True),
        (SE(2), 1, Galerkin(5, 4, SecondKind()), True),
        (SU(3), 3, Euler(30), False),
    ],
)
def test_the_compiled_and_the_numpy_path_agree(group, k, scheme, forced, general_steps):
    lagrangian, start = example(group, k)
    options = {
        "potential": wave(group) if forced else None,
        "jump": lambda j, g: np.full(group.dim, g[0, 0].real),
    }
    _, compiled = integrate(group, lagrangian, scheme, [0, 0.13, 0.7], start, **options)
    general_steps()
    _, plain = integrate(group, lagrangian, scheme, [0, 0.13, 0.7], start, **options)
    assert_allclose(flat(compiled), flat(plain), rtol=1e-13, atol=1e-12)


@pytest.mark.parametrize("turn", [1e-9, 0.5, 3.0, 5.5])
def test_a_steady_turn_is_exact_at_any_step(turn):
    x = turn * np.array([2, 1, 2]) / 3
    _, path = integrate(SO(3), Quadratic(1), Galerkin(1, 4), [0, 1], Phase(np.eye(3), x, [], []))
    assert_allclose(path.element[-1], expm(SO(3).hat(x)), rtol=0, atol=1e-13)


def test_kilometres_of_translation_cost_no_digits():
    unit = np.repeat([1.0, 1e3], 3)
    near, far = (
        integrate(
            SE(3),
            Quadratic(1, np.diag(np.arange(1, 7) / scale**2)),
            Galerkin(10, 8),
            [0, 2],
            Phase(np.eye(4), np.ones(6) / scale, [], []),
        )[1].element[-1]
        for scale in (np.ones(6), unit)
    )
    assert_allclose(far[:3] / unit[[0, 0, 0, 3]], near[:3], rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", [Euler, Verlet, lambda n, tau: Galerkin(n // 8, 6, tau)])
@pytest.mark.parametrize("retraction", [Cayley(), SecondKind()], ids=repr)
def test_tau_alone_gives_the_same_path_in_few_calls(kind, retraction):
    bare = Bare(retraction)
    ours, theirs = (spin(kind(400, tau), 1) for tau in (bare, retraction))
    assert_allclose(flat(ours), flat(theirs), rtol=0, atol=1e-10)
    assert bare.calls < 150


@pytest.mark.parametrize("group", [SO(3), SE(3)], ids=repr)
def test_a_tau_that_is_a_function_of_x_is_recognised(group):
    (lagrangian, start), bare = example(group, 1), Bare(Pade(4))
    ours, theirs = (
        integrate(group, lagrangian, Galerkin(300, 6, tau), [0, 30], start)[1]
        for tau in (bare, Pade(4))
    )
    assert_allclose(flat(ours), flat(theirs), rtol=0, atol=1e-9)
    assert bare.calls < 30
