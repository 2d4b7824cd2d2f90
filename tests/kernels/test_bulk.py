import numpy as np
import pytest
from numpy.testing import assert_allclose

from lieopt import SE, SO, GroupMismatch, Problem, Quadratic, kernels
from lieopt.groups import algebra
from lieopt.kernels import bulk
from lieopt.problems.control import standard_form
from lieopt.schemes.exact import ExactMesh, crossed
from lieopt.transcription.sensitivity import Sensitivity, compiled_derivatives

pytest.importorskip("numba")
pytest.importorskip("lieopt.kernels.compiled")

ANGLES = np.resize([0, 1e-12, 1e-6, 0.0099, 0.0101, 0.031, 0.032, 0.17, 0.18, 1, 2.2, 3.14], 300)


@pytest.fixture(autouse=True)
def as_within_a_solve():
    with kernels.pinned(True):
        yield


def twists(d):
    x = np.random.default_rng(d).normal(size=(300, d))
    x[:, :3] *= (ANGLES / np.linalg.norm(x[:, :3], axis=1))[:, None]
    return x


def in_short_stacks(function, *stacks):
    return np.concatenate([function(*(s[i : i + 12] for s in stacks)) for i in range(0, 300, 12)])


@pytest.mark.parametrize("group", [SO(3), SE(3)], ids=repr)
def test_closed_forms(group):
    x = twists(group.dim)
    assert_allclose(group.exp(x), in_short_stacks(group.exp, x), rtol=0, atol=1e-14)
    assert_allclose(group.log(group.exp(x)), x, rtol=1e-12, atol=1e-14)


def test_the_logarithms_derivatives():
    x, weights, group = twists(3), twists(6)[:, 3:], SO(3)

    def series(x, weights):
        return np.stack(
            GroupMismatch(group).derivatives(group.exp(x), group.exp(0 * x), weights), 1
        )

    found = np.stack(algebra.log_derivatives(group, x, weights), 1)
    assert_allclose(found, in_short_stacks(series, x, weights), rtol=0, atol=1e-11)


def test_products_and_combinations():
    left, right = np.random.default_rng(0).normal(size=(2, 300, 3, 3))
    assert_allclose(bulk.products(left.mT, right), left.mT @ right, atol=1e-14)
    for table in left[0, :2], left[0, 0]:
        assert_allclose(bulk.combine(table, right), table @ right, atol=1e-14)


def test_pieces_against_numpy():
    group, rng, span = SE(3), np.random.default_rng(0), slice(3, 22)
    targets = np.array([group.identity] * 2)
    problem = Problem(GroupMismatch(group), Quadratic(2), [0, 1], targets, drift=np.full(6, 9.0))
    mesh = ExactMesh(standard_form(problem), np.linspace(0, 1, bulk.VERY_LONG + 1), 3)
    coefficients = 0.03 * rng.normal(size=(mesh.count, 3, 6))
    flow, (defects, costates) = mesh.flow(coefficients), 0.1 * rng.normal(size=(2, 19, 6))
    entry, back, starts = flow.entry[span], group.inverse(flow.exit[span]), group.exp(costates)
    assert_allclose(
        crossed(mesh, flow, span, starts), [entry @ starts, back @ entry @ starts], atol=1e-14
    )
    frames = group.adjoint(entry).mT, group.adjoint(group.exp(-defects) @ back)
    plain = Sensitivity(mesh, flow, span, frames)
    jacobian, curvature = compiled_derivatives(mesh, coefficients, span, defects, costates)
    assert_allclose(jacobian, plain.jacobian, rtol=0, atol=1e-10)
    assert_allclose(curvature, plain.curvature(costates), rtol=0, atol=5e-3 * abs(curvature).max())
    coefficients[5, 0, :3] = 3  # a piece that turns too far is left to NumPy
    assert compiled_derivatives(mesh, coefficients, span, defects, costates) is None
