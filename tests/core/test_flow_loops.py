"""The compiled flows against SciPy's integrator, and their derivatives against differences."""

import numpy as np
import pytest
from helpers import SL2
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from lieopt import SE, SO, MatrixGroup, _core
from lieopt.groups.compiled import algebra_of
from lieopt.schemes.basis import make_basis
from lieopt.schemes.gauss import NODES, collocate
from lieopt.support.parallel import cores
from lieopt_quantum import SU

BASIS = make_basis(5, 2, 2)
GROUPS = [SO(2), SO(3), SE(3), SU(2), SU(4), MatrixGroup(SL2)]


def pieces_of(group, coefficients, controls=None, drift=None):
    lengths = np.full(len(coefficients), 0.7)
    given = BASIS.half_monomials, controls, drift, coefficients, lengths
    return _core.Pieces(algebra_of(group), *given)


def flow(generator, start, span):
    def slope(t, flat):
        return (generator(t) @ flat.reshape(start.shape)).ravel()

    path = solve_ivp(slope, span, start.ravel(), "DOP853", rtol=1e-12, atol=1e-13)
    return path.y[:, -1].reshape(start.shape)


@pytest.mark.parametrize("group", GROUPS, ids=repr)
def test_the_flow(group):
    rng = np.random.default_rng(0)
    controls, drift = rng.normal(size=(2, group.dim)) / 2, rng.normal(size=group.dim)
    coefficients, starts = rng.normal(size=(11, 5, 2)), group.exp(rng.normal(size=(11, group.dim)))
    pieces, one = pieces_of(group, coefficients, controls, drift), group.identity

    def onward(piece, x):
        series = BASIS.half_monomials @ coefficients[piece] @ controls
        return flow(lambda x: group.hat(polyval(x, series) + 0.35 * drift), one, (0, x))

    owners, x = np.array([1] * 9 + [4, 10]), rng.uniform(-1, 1, 11)
    assert_allclose(pieces.onward(owners, x), list(map(onward, owners, x)), atol=1e-10)
    assert_allclose(pieces.frames(x)[9, 3] @ onward(9, x[3]), one, atol=1e-10)
    references, arrivals = pieces.cross(starts)
    assert_allclose(onward(8, -1) @ references[8], starts[8], atol=1e-9)
    assert_allclose(onward(8, 1) @ references[8], arrivals[8], atol=1e-9)


def test_a_screw_of_several_turns_needs_pivots():
    twists = np.outer(np.linspace(1, 8, 9), [0, 0, 1, 3, 0, 1])
    coefficients = np.pad(twists[:, None], [(0, 0), (0, 4), (0, 0)])
    arrivals = pieces_of(SE(3), coefficients).cross(np.tile(np.eye(4), (9, 1, 1)))[1]
    assert_allclose(arrivals, expm(SE(3).hat(twists)), atol=1e-11)


def test_a_series_that_does_not_settle_gives_nan():
    assert np.isnan(pieces_of(SO(3), np.full((1, 5, 3), 1e4)).frames(np.ones(1))).all()


@pytest.mark.parametrize("group", GROUPS, ids=repr)
@pytest.mark.parametrize("parameters", [0, 2])
def test_the_derivatives_along_a_line(group, parameters):
    rng, d, h = np.random.default_rng(1), group.dim, 1e-3
    controls = rng.normal(size=(2, d)) / d**0.5 if parameters else None
    coefficients = rng.normal(size=(9, 5, 2 if parameters else d)) / (4 * d**0.5)
    costates, way = (
        rng.normal(size=(9, d)),
        rng.normal(size=(9, d + parameters + coefficients[0].size)),
    )
    way /= np.linalg.norm(way, axis=1, keepdims=True)

    def arrivals(step):
        moved = coefficients + step * way[:, d + parameters :].reshape(coefficients.shape)
        return pieces_of(group, moved, controls).cross(group.exp(step * way[:, :d]))[1]

    ahead, behind = (group.log(arrivals(step) @ group.inverse(arrivals(0))) for step in (h, -h))
    pieces = pieces_of(group, coefficients, controls)
    jacobian, curvature = pieces.derivatives(
        BASIS.quadrature, (None, None, None, costates), parameters
    )
    slopes = (jacobian @ way[..., None])[..., 0]
    assert_allclose(slopes[:, :d], (ahead - behind) / (2 * h), atol=1e-6)
    assert_allclose(slopes[:, d:], way[:, d : d + parameters])
    bends = np.einsum("ia,iab,ib->i", way, curvature, way)
    assert_allclose(bends, np.vecdot(costates, ahead + behind) / h**2, atol=1e-6)
    assert_allclose(curvature, curvature.mT, atol=1e-13)

    pulled = pieces.momentum_moments(costates, BASIS.quadrature[0], BASIS.moments)
    pulled = pulled if controls is None else pulled @ controls.T
    expected = (costates[:, None] @ jacobian[:, :d])[:, 0, d + parameters :]
    assert_allclose(pulled.reshape(9, -1), expected, atol=1e-12)


def test_no_result_depends_on_the_threads():
    coefficients, found = np.random.default_rng(2).normal(size=(3000, 5, 6)) / 9, []
    for count in 1, 3, cores():
        _core.set_thread_count(count)
        given = BASIS.quadrature, (None, None, None, coefficients[:, 0]), 0
        found.append(pieces_of(SE(3), coefficients).derivatives(*given)[1])
    assert_array_equal(found[0], found[1])


@pytest.mark.parametrize("columns", [1, 6, 19])
def test_collocation(columns):
    rng, n = np.random.default_rng(columns), 5
    pattern = rng.random((n, n)) < 0.6
    operators = pattern * (rng.normal(size=(2, 3, n, n, 2)) @ [1, 1j]) / 9
    sparse = np.append(0, pattern.sum(1).cumsum()), pattern.nonzero()[1], operators[..., pattern]
    starts = rng.normal(size=(1, columns, n, 2)) @ [1, 1j]

    def weights(t):
        return np.cos(np.multiply.outer(t, [0, 0.3, 0.7]))

    given = weights(np.arange(3)[:, None] + NODES)[None], np.array([1]), sparse, starts
    stages, ends = collocate(*given, 1e-13)
    for found, t, atol in (ends[0, -1], 3, 1e-10), (stages[0, 1, 2], 1 + NODES[2], 1e-7):
        expected = flow(lambda t: np.tensordot(weights(t), operators[1], 1), starts[0].T, (0, t))
        assert_allclose(found.T, expected, atol=atol)
    assert np.isnan(collocate(1e3 * given[0], *given[1:], 1e-13)[1]).all()
