"""The compiled Riccati recursion, against one dense solve of the whole chain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lieopt import _core

COUNT = 4


class Dense:
    """A random chain from a given first state, with all the stages' own w as its unknowns."""

    def __init__(self, state, size, flowing):
        rng = np.random.default_rng(size)
        flows, self.shift = (
            rng.normal(size=(COUNT, flowing, size)) / size**0.5,
            rng.normal(size=(state - flowing, size)) / size**0.5,
        )
        self.scales, self.shares = rng.random((COUNT, state - flowing)), rng.random(COUNT + 1)
        roots, bends = rng.normal(size=(2, COUNT, size, size))
        self.blocks = flows, roots @ roots.mT + np.eye(size), (bends + bends.mT) / 100
        self.linear = rng.normal(size=(COUNT + 1, size)), rng.normal(size=(COUNT, state))
        self.first, own = rng.normal(size=state), size - state
        # Each stage's z, as a linear function of (1, w₀, w₁, …)
        x, axes = np.outer(self.first, np.eye(1, 1 + COUNT * own)), np.eye(1 + COUNT * own)
        self.form, self.stages = np.zeros(axes.shape), []
        for i in range(COUNT):
            self.stages.append(z := np.vstack([x, axes[1 + i * own :][:own]]))
            slope = np.outer(self.linear[0][i] @ z, axes[0])
            self.form += (
                z.T @ (self.blocks[1][i] + self.shares[i] * self.blocks[2][i]) @ z + slope + slope.T
            )
            x = np.vstack([flows[i], self.scales[i, :, None] * self.shift]) @ z
            x[:, 0] += self.linear[1][i]
        self.form += x.T @ x
        self.best = np.append(1, -np.linalg.solve(self.form[1:, 1:], self.form[1:, 0]))
        self.last = x @ self.best


@pytest.mark.parametrize("copies", [0, 3])
@pytest.mark.parametrize(
    ("state", "size", "flowing"), [(1, 2, 1), (5, 8, 3), (9, 50, 4), (40, 47, 7)]
)
def test_the_sweeps(state, size, flowing, copies):
    dense, lead = Dense(state, size, flowing), 1 + copies
    chain = _core.Chain(copies, flowing, dense.shift, dense.scales)
    chain.set_last(np.diag([0.0] * lead + [1.0] * state))
    assert chain.sweep_back(0, COUNT, dense.blocks, dense.shares, *dense.linear) == 0
    path, costates = np.ones((COUNT + 1, lead + size)), np.zeros((COUNT, state))
    path[0, lead : lead + state] = dense.first
    chain.sweep_forward(dense.linear[1], 0, 0, path, costates)
    assert_allclose(path[:-1, lead:], dense.stages @ dense.best, atol=1e-10)
    assert_allclose(costates[-1], dense.last, atol=1e-10)
    assert chain.log_determinant() == approx(np.linalg.slogdet(dense.form[1:, 1:])[1])

    covariances = chain.covariances(np.zeros((copies + state,) * 2))
    z = dense.stages[2][:, 1:]
    expected = z @ np.linalg.solve(dense.form[1:, 1:], z.T)
    assert_allclose(covariances[2, copies:, copies:], expected[:state, :state], atol=1e-12)
    assert_allclose(
        chain.covariances_of(covariances, np.array([2]), np.eye(size)[None])[0],
        expected,
        atol=1e-12,
    )

    own = chain.own_hessian(0, COUNT - 1, dense.blocks, dense.shares, *dense.linear)
    assert_allclose(own, dense.form[state - size :, state - size :], atol=1e-10)
    concave = dense.blocks[0], -100 * dense.blocks[1], dense.blocks[2]
    assert chain.sweep_back(0, COUNT, concave, dense.shares, *dense.linear) == COUNT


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


@pytest.mark.parametrize("width", [1, 4])
def test_residuals_that_share_a_node(width):
    rng, nodes = np.random.default_rng(width), np.array([0, 2, 2])
    jacobians, hessians = rng.normal(size=(3, 4, 2)), rng.normal(size=(3, 2, 2))
    pulls, compliances = rng.normal(size=(3, 4)), rng.random((3, width))
    sums = np.zeros((3, 5)), np.zeros((3, 2, 2)), np.zeros((3, 2, 2))
    _core.add_residuals(nodes, jacobians, hessians, pulls, compliances, *sums)
    assert_allclose(sums[0][2, :2], np.einsum("je,jer->r", pulls[1:], jacobians[1:]))
    assert_allclose(sums[1][2], (jacobians.mT @ (jacobians / compliances[..., None]))[1:].sum(0))
    assert_allclose(sums[2], [hessians[0], 0 * hessians[0], hessians[1:].sum(0)])
