import numpy as np
import pytest
from helpers import HEISENBERG, SL2, X, Y, Z
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm, expm_frechet
from scipy.spatial.transform import Rotation

from lieopt import (
    SE,
    SO,
    Cayley,
    Euler,
    Exp,
    Galerkin,
    GroupMismatch,
    LieGroup,
    MatrixGroup,
    Pade,
    Phase,
    Quadratic,
    Rational,
    Retraction,
    SecondKind,
    Verlet,
    integrate,
    spline,
)
from lieopt.groups.product import DirectProduct
from lieopt.groups.rigid import Translations
from lieopt.problems.manifolds import PoseMismatch, ProductMismatch, SphereMismatch
from lieopt.retractions.base import require_retraction
from lieopt.testing import check_gradient, check_group, check_mismatch, check_retraction
from lieopt_quantum import SU, FubiniStudy
from lieopt_quantum.goals.gates import GateMismatch


class Dilations(LieGroup):
    """The least that a user must write."""

    dim = 2

    def hat(self, x):
        return x[..., None] * np.eye(2)

    def vee(self, matrices):
        return np.einsum("...ii->...i", matrices)


class OnlyTau(Retraction):
    order = 2

    def __call__(self, group, x):
        return group.exp(x + 0.1 * x**3)


GROUPS = [
    SO(2),
    SO(3),
    SO(4),
    SO(5),
    SE(2),
    SE(3),
    SE(4),
    SU(2),
    SU(3),
    SU(7),
    Translations(2),
    MatrixGroup(HEISENBERG),
    MatrixGroup(SL2),
    DirectProduct([SO(3), SU(2), Translations(1)]),
    Dilations(),
]
RETRACTIONS = [Exp(), Cayley(), Pade(4), Pade(6), SecondKind(), OnlyTau()]
ANGLES = [0, 1e-12, 1e-8, 1e-4, 1, np.pi - 1e-9, np.pi]
seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)
shapes = st.sampled_from([(), (0,), (1,), (3,), (2, 3)])
seeds = st.integers(0, 2**32)


def draw(group, seed, shape, angle):
    x = np.random.default_rng(seed).normal(size=(*shape, group.dim))
    return angle * x / np.linalg.norm(x, axis=-1, keepdims=True)


@pytest.mark.parametrize("group", GROUPS, ids=repr)
def test_groups_pass_their_check(group):
    verdict = check_group(group, tol=1e-13)
    assert verdict, verdict


@pytest.mark.parametrize("group", GROUPS, ids=repr)
@seeded
@given(seeds, shapes, st.sampled_from(ANGLES[:5]))
def test_group_laws_hold_for_every_batch_shape(group, seed, shape, angle):
    x, y = draw(group, seed, shape, angle), draw(group, seed + 1, shape, 1)
    g = group.exp(x)
    assert g.shape == shape + group.identity.shape
    assert_allclose(group.log(g), x, atol=4e-15)
    assert_allclose(g @ group.inverse(g) - group.identity, 0, atol=4e-15)
    assert_allclose(
        group.exp(group.conjugate(g, y)), g @ group.exp(y) @ group.inverse(g), atol=1e-13
    )


@pytest.mark.parametrize("retraction", RETRACTIONS, ids=repr)
@pytest.mark.parametrize("group", GROUPS, ids=repr)
def test_retractions_pass_their_check(retraction, group):
    verdict = check_retraction(retraction, group, tol=1e-8)
    assert verdict, verdict


@pytest.mark.parametrize("retraction", RETRACTIONS, ids=repr)
@settings(seeded, max_examples=40)
@given(st.sampled_from(GROUPS), seeds, shapes, st.sampled_from(ANGLES[:5]))
def test_differentials_are_inverted_for_every_batch_shape(retraction, group, seed, shape, angle):
    x, y = draw(group, seed, shape, angle), draw(group, seed + 1, shape, 1)
    spatial, body = retraction.spatial(group, x, y), retraction.body(group, x, y)
    assert_allclose(retraction.spatial_inverse(group, x, spatial), y, atol=1e-10)
    assert_allclose(retraction.body_inverse(group, x, body), y, atol=1e-10)
    assert_allclose(group.conjugate(retraction(group, x), body), spatial, atol=1e-10)


@pytest.mark.parametrize("angle", ANGLES)
@pytest.mark.parametrize("group", [SO(2), SO(3), SO(4), SE(3), SU(2), SU(3)], ids=repr)
def test_exp_log_and_differentials_are_accurate_near_0_and_pi(group, angle):
    axes = np.concatenate([draw(group, 0, (5,), 1), np.eye(group.dim)[:1]])
    for x, y in zip(angle * axes / group.angle(axes)[:, None], axes[::-1], strict=True):
        g, change = expm_frechet(group.hat(x), group.hat(y))
        scale = 1e-14 * (1 + np.linalg.norm(x))
        assert_allclose(group.exp(x), g, rtol=0, atol=scale)
        assert_allclose(expm(group.hat(group.log(g))), g, rtol=0, atol=10 * scale)
        spatial = group.vee(change @ np.linalg.inv(g))
        assert_allclose(Exp().spatial(group, x, y), spatial, rtol=0, atol=scale)
        assert_allclose(Exp().spatial_inverse(group, x, spatial), y, rtol=0, atol=scale)
        if angle < 2 and group.dim in (3, 6):
            assert_allclose(group.log(group.exp(x)), x, rtol=0, atol=1e-14 * np.linalg.norm(x))


@pytest.mark.parametrize(
    "diagonal", [[-1, -1], [-1, -1, 1], [np.exp(2j * np.pi / 3)] * 3, [-1] * 4]
)
def test_su_logarithms_are_traceless_at_the_cut(diagonal):
    group, g = SU(len(diagonal)), np.diag(diagonal).astype(complex)
    logarithm = group.hat(group.log(g))
    assert abs(np.trace(logarithm)) < 1e-14
    assert_allclose(expm(logarithm), g, atol=1e-14)


def test_bases_follow_the_conventions():
    assert_allclose(SU(2).basis, -0.5j * np.array([X, Y, Z]))
    assert_allclose(2j * SU(3).basis[4], [[0, 0, -1j], [0, 0, 0], [1j, 0, 0]])
    assert_allclose(2j * SU(3).basis[7], np.diag([1, 1, -2]) / np.sqrt(3))
    assert_allclose(-2 * np.einsum("aij,bji->ab", SU(7).basis, SU(7).basis), np.eye(48), atol=1e-15)
    assert_allclose(
        SO(3).exp(np.array([0.1, 0.2, 0.3])), Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix()
    )


def test_cayley_keeps_the_determinant_continuous_for_long_steps():
    group = SU(3)
    steps = Cayley()(group, np.linspace(0, 60, 4000)[:, None] * np.eye(8)[7])
    assert_allclose(np.linalg.det(steps), 1, atol=1e-13)
    assert abs(np.diff(steps, axis=0)).max() < 0.02


def test_a_retraction_refuses_a_group_that_it_leaves():
    stretch = MatrixGroup([np.diag([1.0, 2.0])])
    with pytest.raises(ValueError, match="must map into"):
        require_retraction(Cayley(), stretch)
    assert "τ maps into the group" in check_retraction(Rational(lambda x: 1 + x), SO(3)).failures


@pytest.mark.parametrize("scheme", [Euler, Verlet, Galerkin])
def test_a_map_that_is_not_exp_to_first_order_is_refused(scheme):
    class Twice(Retraction):
        def __call__(self, group, x):
            return group.exp(2 * x)

    steps, start = scheme(20, retraction=Twice()), Phase(np.eye(3), [1, 0.5, 2], [], [])
    with pytest.raises(ValueError, match=r"to first order; Twice\(\) is off"):
        integrate(SO(3), Quadratic(1), steps, [0, 1], start)
    with pytest.raises(ValueError, match="to first order"):
        spline([0, 1, 2], SO(3).exp(np.eye(3)), space=SO(3), scheme=steps)


def test_a_function_for_arrays_is_no_rational_function():
    with pytest.raises(TypeError, match="must take a SymPy symbol"):
        Rational(np.exp)


def test_a_rational_function_is_a_retraction():
    x = draw(SO(3), 0, (4,), 1)
    pade = Rational(lambda x: (12 + 6 * x + x**2) / (12 - 6 * x + x**2))
    assert pade.order == 4
    assert_allclose(pade(SO(3), x), Pade(4)(SO(3), x), atol=1e-15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MatrixGroup(SL2[1:]), "commutator"),
        (lambda: MatrixGroup([SL2[0], SL2[0]]), "independent"),
        (lambda: MatrixGroup(np.eye(2)), "shape"),
        (lambda: MatrixGroup(SL2).log(np.diag([-2, -0.5])), "logarithm"),
        (lambda: SO(1), "at least 2"),
        (lambda: Pade(3), "even"),
        (lambda: Rational(lambda x: 1 + 2 * x), "f′"),
    ],
)
def test_bad_parts_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


MISMATCHES = [
    *map(GroupMismatch, GROUPS),
    PoseMismatch(SE(2)),
    PoseMismatch(SE(3)),
    SphereMismatch(SO(2)),
    SphereMismatch(SO(3)),
    SphereMismatch(SO(5)),
    FubiniStudy([1, 1j]),
    FubiniStudy([1, 2, 3j, 0]),
    GateMismatch(SU(2)),
    GateMismatch(SU(3)),
    ProductMismatch([SphereMismatch(SO(3)), GroupMismatch(SU(2)), PoseMismatch(SE(2))]),
]


@pytest.mark.parametrize("mismatch", MISMATCHES, ids=lambda m: f"{type(m).__name__}-{m.group!r}")
def test_mismatches_pass_their_check(mismatch):
    verdict = check_mismatch(mismatch, tol=1e-8)
    assert verdict, verdict


def test_each_check_names_a_planted_mistake():
    class WrongInverse(SO):
        def inverse(self, g):
            return g

    class SwappedSides(Cayley):
        body = Cayley.spatial

    class FlatHessian(GroupMismatch):
        def derivatives(self, g, targets, weights):
            jacobian, hessian = super().derivatives(g, targets, weights)
            return jacobian, 0 * hessian

    assert "inverse(exp(x)) = exp(−x)" in check_group(WrongInverse(3)).failures
    assert "body = τ⁻¹ (Dτ y)" in check_retraction(SwappedSides(), SO(3)).failures
    assert ["Hessian" in name for name in check_mismatch(FlatHessian(SO(3))).failures] == [True]
    wrong = check_gradient(lambda x: (np.sin(x).sum(), 1.001 * np.cos(x)), [1.0, 2.0])
    assert not wrong
    assert wrong.slope == pytest.approx(1, abs=0.1)
    assert not check_gradient(lambda x: (np.nan, x), [1.0])


def test_the_gradient_check_sees_through_noise_in_the_function():
    def noisy(x, factor):
        return np.sin(x).sum() + 1e-11 * np.sin(1e15 * x).sum(), factor * np.cos(x)

    assert check_gradient(lambda x: noisy(x, 1), [1.0, 2.0])
    assert not check_gradient(lambda x: noisy(x, 1.001), [1.0, 2.0])
