"""What only a long recording reaches: cubic pieces, chunks, and the unrolled likelihood."""

import numpy as np
import pytest
from helpers import PLUS, ZERO
from numpy.testing import assert_allclose
from pytest import approx
from recordings import on_a_line, poses, recording

from lieopt import SE, SO, Magnus, Quadratic, spline
from lieopt.splines import likelihood
from lieopt.splines.smoother import Smoother
from lieopt.transcription import model
from lieopt_quantum import quantum_spline


def test_cubic_pieces_meet_the_tolerance():
    t, _, points = recording(700, noise=0.002)
    kept = (t < 3) | (t > 4)
    curve = spline(t[kept], points[kept], space=SO(3), sigma=0.01)
    exact = spline(t[kept], points[kept], space=SO(3), sigma=0.01, scheme=Magnus(1e-11))
    assert curve.solution.path.mesh.basis.size == 3
    assert 0 < curve.cost / exact.cost - 1 < curve.error_estimate < 1e-6
    assert_allclose(
        *(curve.velocity(t[kept][1:-1] + side, 1) for side in (-1e-12, 1e-12)), atol=1e-6
    )


@pytest.fixture
def in_chunks(monkeypatch):
    return lambda: monkeypatch.setattr(model, "_CACHED", 0)


def test_chunks_change_nothing(in_chunks):
    t, g = poses(24, noise=0.3, step=0.2)
    t[7] = t[8]

    def fit():
        curve = spline(t, g, space=SE(3), sigma=0.2, lagrangian=Quadratic(2), end="rest")
        return curve.iterations, curve(t), curve.covariance(t / 2)

    whole = fit()
    in_chunks()
    for got, wanted in zip(fit(), whole, strict=True):
        assert_allclose(got, wanted, atol=1e-9)


def test_a_saddle_is_left_across_chunks(in_chunks):
    def fit():
        return quantum_spline(ZERO, range(1, 21), [PLUS, ZERO] * 10, sigma=0.01)

    whole = fit()
    in_chunks()
    assert fit().cost == approx(whole.cost, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_banded_smoother_is_the_gaussian_process(order):
    rng = np.random.default_rng(order)
    t, y = np.sort([0, 1, 1, 2, 2 + 1e-7, *rng.uniform(0, 5, 15)]), rng.normal(size=20)
    smoother = Smoother(t, order)
    for sigma in 1e-2, 1, 1e4:
        found = smoother(y[:, None], smoother.unit ** (2 * order - 1) / sigma**2).values
        assert_allclose(found[:, 0], on_a_line(t, y, sigma, t, order)[0], atol=1e-6)


def test_the_unrolled_likelihood_chooses_as_the_exact_one_does(monkeypatch):
    t, _, points = recording(500, noise=0.03)
    quick = spline(t, points, space=SO(3), sigma="auto")
    monkeypatch.setattr(likelihood, "_FEW", np.inf)
    assert quick.sigma == approx(spline(t, points, space=SO(3), sigma="auto").sigma, rel=0.1)
