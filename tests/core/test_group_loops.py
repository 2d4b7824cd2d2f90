"""The compiled operations on stacks of elements, against SciPy and NumPy."""

import numpy as np
import pytest
from expansion import expansion
from helpers import HEISENBERG, SL2
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from lieopt import SE, SO, MatrixGroup, ProjectiveMismatch, _core
from lieopt.groups.compiled import algebra_of
from lieopt_quantum import SU

SKEWED = MatrixGroup(np.tensordot(np.tri(6) + 0.3, [*np.array(SL2), *1j * np.array(SL2)], 1))
GROUPS = [SO(2), SO(3), SO(5), SE(3), SU(2), SU(6), MatrixGroup(HEISENBERG), SKEWED]
ANGLES = [0, 1e-9, 5e-3, 0.02, 0.1, 0.2, 1, 2.5, np.pi - 1e-9]


@pytest.mark.parametrize("group", GROUPS, ids=repr)
@pytest.mark.parametrize("size", [1e-9, 0.1, 1])
def test_moves(group, size):
    x, y = np.random.default_rng(0).normal(size=(2, 11, group.dim))
    g, moves = expm(group.hat(y / 3)), expm(group.hat(size * x))
    assert_allclose(algebra_of(group).moved(size * x, None), moves, rtol=1e-12, atol=1e-13)
    assert_allclose(algebra_of(group).moved(size * x, g), moves @ g, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("group", GROUPS, ids=repr)
def test_conjugates_and_brackets(group):
    rng, algebra = np.random.default_rng(1), algebra_of(group)
    rows, mu = rng.normal(size=(9, 2, group.dim)), rng.normal(size=(9, group.dim))
    g = expm(group.hat(mu / 3))
    back = np.linalg.inv(g)
    adjoint = group.vee(g[:, None] @ group.basis @ back[:, None])
    assert_allclose(algebra.conjugated(g, back, rows, False), rows @ adjoint, atol=1e-11)
    assert_allclose(algebra.conjugated(g, back, rows, True), rows @ adjoint.mT, atol=1e-11)
    brackets = np.einsum("abc,ika,ic->ikb", group.structure_constants, rows, mu)
    assert_allclose(algebra.paired(rows, mu), brackets, atol=1e-11)


@pytest.mark.parametrize("shape", [(0, 3, 3), (5, 5), (2, 9, 4, 4), (30_000, 3, 3)])
def test_products(shape):
    left, right = np.random.default_rng(2).normal(size=(2, *shape))
    assert_allclose(_core.products(left, right), left @ right, atol=1e-14)


@pytest.mark.parametrize("group", [SO(3), SE(3)], ids=repr)
def test_the_closed_forms(group):
    x = np.random.default_rng(3).normal(size=(len(ANGLES), group.dim))
    x[:, :3] *= (ANGLES / np.linalg.norm(x[:, :3], axis=1))[:, None]
    assert_allclose(_core.rigid_exp(x), expm(group.hat(x)), atol=1e-14)
    assert_allclose(_core.rigid_log(expm(group.hat(x))), x, atol=1e-13)


@pytest.mark.parametrize("angle", ANGLES[:-1])
def test_the_logarithms_derivatives(angle):
    x, weights, h = angle * np.array([2, -1, 2]) / 3, np.array([0.3, 1, -2]), 1e-4

    def moved(step):
        return (Rotation.from_rotvec(h * step) * Rotation.from_rotvec(x)).as_rotvec()

    axes = np.eye(3)
    slopes = [(moved(a) - moved(-a)) / (2 * h) for a in axes]
    bends = [
        [(moved(a + b) - moved(a - b) - moved(b - a) + moved(-a - b)) @ weights for a in axes]
        for b in axes
    ]
    jacobian, hessian = _core.log_derivatives(x[None], weights[None])
    assert_allclose(jacobian[0].T, slopes, atol=1e-8)
    assert_allclose(hessian[0], np.array(bends) / (4 * h * h), atol=1e-6)


@pytest.mark.parametrize("n", [2, 3, 6])
def test_the_projective_derivatives(n):
    rng, group = np.random.default_rng(4), SU(n)
    base, *targets = [v / np.linalg.norm(v) for v in rng.normal(size=(6, n, 2)) @ [1, 1j]]
    mismatch, targets = ProjectiveMismatch(group, base), np.array(targets)
    g, weights = expm(group.hat(rng.normal(size=(5, group.dim)))), rng.normal(size=(5, 2 * n))
    states, tangents = g @ base, mismatch.tangents(g)
    overlap = np.vecdot(targets, states)[:, None]
    pushes = (group.hat(tangents) @ states[:, None, :, None])[..., 0] / overlap[..., None]
    expected = expansion(states / overlap - targets, pushes, targets, weights)
    for found, wanted in zip(mismatch.derivatives(g, targets, weights), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-9, atol=1e-10)
    distances = np.linalg.norm(mismatch.residual(g, targets), axis=1)
    assert_allclose(distances, 2 * np.arccos(abs(overlap[:, 0])))
    reached = expm(group.hat(mismatch.displacement(g, g[::-1]))) @ g @ base
    assert_allclose(abs(np.vecdot(reached, states[::-1])), 1)


def test_a_projective_mismatch_names_what_is_wrong():
    with pytest.raises(ValueError, match=r"group must be SU\(n\)"):
        ProjectiveMismatch(SO(3), [1, 0, 0])
    with pytest.raises(ValueError, match="base must be a unit vector of 2 entries"):
        ProjectiveMismatch(SU(2), [1, 1])
