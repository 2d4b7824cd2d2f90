"""The compiled Riccati recursion, against one dense solve of the whole chain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lieopt import _core

COUNT = 4


class Dense:
    """A random chain from a given first state, with all the stages' own w as its unknowns.

    Two samples of a constraint share a stage, and the ends' rows are the last state.
    """

    def __init__(self, state, size, flowing):
        rng = np.random.default_rng(size)
        self.flows = rng.normal(size=(COUNT, flowing, size)) / size**0.5
        self.shift = rng.normal(size=(state - flowing, size)) / size**0.5
        self.scales, shares = rng.random((COUNT, state - flowing)), rng.random(COUNT + 1)
        roots, bends = rng.normal(size=(2, COUNT, size, size))
        bends, eye = (bends + bends.mT) / 100, np.eye(size)[None]
        summands = (None, roots, roots, None), (None, eye, None, None), (None, bends, None, shares)
        owners, jacobians = np.array([2, 0, 2]), rng.normal(size=(3, 2, size))
        ends, compliances = (np.eye(state, 2 * state), None), 0.5 + rng.random(6 + state)
        self.parts = [*summands], [(owners, jacobians)], ends, compliances
        gradients, estimates = rng.normal(size=(COUNT + 1, size)), rng.normal(size=6 + state)
        gradients[-1] = 0
        self.linear = gradients, estimates, rng.normal(size=(COUNT, state))
        self.first, own = rng.normal(size=state), size - state

        # Each stage's z, as a linear function of (1, w₀, w₁, …)
        x, axes = np.outer(self.first, np.eye(1, 1 + COUNT * own)), np.eye(1 + COUNT * own)
        self.form, self.stages, slope = np.zeros(axes.shape), [], 0
        for i in range(COUNT):
            self.stages.append(z := np.vstack([x, axes[1 + i * own :][:own]]))
            self.form += z.T @ (roots[i].T @ roots[i] + eye[0] + shares[i] * bends[i]) @ z
            slope += gradients[i] @ z
            x = np.vstack([self.flows[i], self.scales[i, :, None] * self.shift]) @ z
            x[:, 0] += self.linear[2][i]
        rows = np.vstack([*(jacobians @ np.array(self.stages)[owners]), x])
        slope = np.outer(slope + estimates @ rows, axes[0])
        self.form += rows.T @ (rows / compliances[:, None]) + slope + slope.T
        self.best = np.append(1, -np.linalg.solve(self.form[1:, 1:], self.form[1:, 0]))
        self.rows = rows @ self.best
        self.last_costate = (estimates + self.rows / compliances)[6:]


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize(
    ("state", "size", "flowing"), [(1, 2, 1), (5, 8, 3), (9, 50, 4), (40, 47, 7)]
)
def test_the_sweeps(state, size, flowing, coupled):
    dense, copies = Dense(state, size, flowing), coupled * state
    chain = _core.Chain(copies, flowing, dense.shift, dense.scales)
    model = _core.Model(COUNT, state, size, *dense.parts)
    # The factors do not depend on the linear terms, so those can be exchanged afterwards.
    for factorised in dense.linear, tuple(1 - each for each in dense.linear):
        assert chain.factorise(model, dense.flows, factorised, COUNT) == 0
        if factorised is not dense.linear:
            chain.substitute(model, dense.linear)
        moves, costates = np.zeros((COUNT + 1, size)), np.zeros((COUNT, state))
        moves[0, :state] = dense.first
        chain.sweep_forward(
            np.append(1, dense.first[:copies]), dense.linear[2], 0, 0, moves, costates
        )
        assert_allclose(moves[:-1], dense.stages @ dense.best, atol=1e-10)
        assert_allclose(costates[-1], dense.last_costate, atol=1e-10)
        assert_allclose(model.changes(moves), dense.rows, atol=1e-10)
    assert chain.log_determinant() == approx(np.linalg.slogdet(dense.form[1:, 1:])[1])

    covariances = chain.covariances(np.zeros((copies + state,) * 2))
    z = dense.stages[2][:, 1:]
    expected = z @ np.linalg.solve(dense.form[1:, 1:], z.T)
    assert_allclose(covariances[2, copies:, copies:], expected[:state, :state], atol=1e-12)
    found = chain.covariances_of(covariances, np.array([2]), np.eye(size)[None])[0]
    assert_allclose(found, expected, atol=1e-12)

    own = chain.own_hessian(model, dense.flows, dense.linear, COUNT - 1)
    assert_allclose(own, dense.form[state - size :, state - size :], atol=1e-10)
    concave = [(None, -100 * np.eye(size)[None], None, None)]
    model = _core.Model(COUNT, state, size, concave, *dense.parts[1:])
    assert chain.factorise(model, dense.flows, dense.linear, COUNT) == COUNT


@pytest.mark.parametrize("count", [0, 1, 4])
def test_the_lowest_state_is_stationary_along_the_free_directions(count):
    rng = np.random.default_rng(count)
    root, free = rng.normal(size=(7, 7)), rng.normal(size=(6, count))
    state = _core.lowest_state(form := root @ root.T, free, 0.3)
    amounts = np.linalg.lstsq(free, state[1:])[0]
    assert state[0] == 1
    assert_allclose(free @ amounts, state[1:], atol=1e-13)
    assert_allclose(form[1:] @ state @ free, -0.3 * amounts, atol=1e-12)
    assert (_core.lowest_state(-form, free, 0.0) is None) == bool(count)


def test_the_jumps_of_the_jet():
    rng, defects = np.random.default_rng(0), np.zeros((3, 7))
    coefficients, shift, rescale = (rng.normal(size=n) for n in [(3, 5, 2), (2, 5), (3, 2)])
    _core.set_jumps(coefficients, shift, rescale, defects)
    jumps = (rescale[..., None] * (shift @ coefficients))[:-1] - coefficients[1:, :2]
    assert_allclose(defects, np.pad(jumps.reshape(2, 4), [(0, 1), (3, 0)]), atol=1e-14)


@pytest.mark.parametrize("metric", [None, np.array([[2.0, 1], [1, 3]])])
def test_a_quadratic_energy(metric):
    rng, gradients = np.random.default_rng(0), np.zeros((3, 13))
    coefficients, root, stiffness = (rng.normal(size=n) for n in [(3, 5, 2), (5, 5), 3])
    values = _core.energies(coefficients, root @ root.T, metric, stiffness, gradients)
    form = np.kron(root @ root.T, np.eye(2) if metric is None else metric)
    slopes = stiffness[:, None] * coefficients.reshape(3, 10) @ form
    assert_allclose(gradients, np.pad(slopes, [(0, 0), (3, 0)]), atol=1e-12)
    assert_allclose(values, np.vecdot(slopes, coefficients.reshape(3, 10)) / 2)


def test_weighted_squares_read_only_the_first_columns():
    rows, weights = np.random.default_rng(0).normal(size=(2, 11, 13)), np.arange(11.0)
    expected = weights @ (rows[0, :, :9] ** 2).sum(1)
    assert _core.weighted_squares(rows[0], 9, weights) == approx(expected, 1e-13)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_change_of_axes_passes_the_other_columns_on(transposed):
    rng = np.random.default_rng(0)
    matrices, rows = rng.normal(size=(5, 2, 9)), rng.normal(size=(5, 12))
    used = matrices.mT if transposed else matrices
    width = used.shape[2]
    expected = np.hstack([np.einsum("iab,ib->ia", used, rows[:, :width]), rows[:, width:]])
    assert_allclose(_core.change_axes(matrices, rows, transposed), expected, atol=1e-13)


def test_an_unaligned_or_swapped_array_is_converted():
    rows = np.arange(6.0).reshape(2, 3)
    unaligned = np.frombuffer(b"0" + rows.tobytes(), offset=1).reshape(2, 3)
    for given in (unaligned, rows.astype(">f8"), rows.astype(int)):
        assert _core.weighted_squares(given, 3, np.ones(2)) == 55


def test_a_summary_has_the_squared_misses_of_any_polynomial():
    rng, edges, modes = np.random.default_rng(0), np.array([0, 2, 2, 7, 60]), 5
    places, precisions, values = rng.uniform(-1, 1, 60), rng.random(60), rng.normal(size=(60, 3))
    places[2:6], precisions[10:20] = 0.5, 0
    factors, remainders = _core.summarise(places, precisions, values, edges, modes)
    for piece, rows in enumerate(map(slice, edges[:-1], edges[1:])):
        series = rng.normal(size=(modes, 3))
        model = np.polynomial.chebyshev.chebvander(places[rows], modes - 1) @ series
        misses = precisions[rows, None] * (model - values[rows] + values[rows.start])
        summed = factors[piece] @ np.vstack([series, -np.eye(3)])
        assert (summed**2).sum() + remainders[piece] == approx((misses**2).sum(), rel=1e-9)
