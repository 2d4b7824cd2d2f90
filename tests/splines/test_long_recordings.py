"""What only a long recording reaches: cubic pieces, segments, and the unrolled likelihood."""

import numpy as np
import pytest
from helpers import PLUS, ZERO
from numpy.testing import assert_allclose
from pytest import approx
from recordings import on_a_line, poses, recording

from lieopt import SE, SO, Magnus, Quadratic, spline
from lieopt.kernels import bulk
from lieopt.kernels.switch import Kernels
from lieopt.linalg import riccati
from lieopt.splines import likelihood
from lieopt.splines.smoother import Smoother
from lieopt.transcription import samplers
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
def in_segments(monkeypatch):
    def shrink():
        for name, value in ("_LARGEST_CHAIN", 0), ("_SEGMENT", 1), ("_CACHED", 1500):
            monkeypatch.setattr(riccati, name, value)
        monkeypatch.setattr(samplers, "_LARGEST_HESSIANS", 0)
        monkeypatch.setattr(samplers, "VERY_LONG", 0)

    return shrink


def test_segments_change_nothing(in_segments):
    t, g = poses(24, noise=0.3, step=0.2)
    t[7] = t[8]

    def fit():
        curve = spline(t, g, space=SE(3), sigma=0.2, lagrangian=Quadratic(2), end="rest")
        return curve.iterations, curve(t), curve.covariance(t / 2)

    whole = fit()
    in_segments()
    for got, wanted in zip(fit(), whole, strict=True):
        assert_allclose(got, wanted, atol=1e-9)


def test_a_saddle_is_left_across_segments(in_segments):
    def fit():
        return quantum_spline(ZERO, range(1, 21), [PLUS, ZERO] * 10, sigma=0.01)

    whole = fit()
    in_segments()
    assert fit().cost == approx(whole.cost, rel=1e-6)


@pytest.mark.parametrize("space", [SO(3), SE(3)], ids=repr)
def test_the_kernels_give_what_numpy_does(space, monkeypatch):
    pytest.importorskip("numba")
    t, g = poses(bulk.VERY_LONG + 5)
    points, options = g[:, :3, :3] if space.dim == 3 else g, {"lagrangian": Quadratic(2)}
    ran, call = set(), Kernels._call

    def spy(self, function, *arguments):
        if (found := call(self, function, *arguments)) is not None:
            ran.add(self._name.rpartition(".")[2])
        return found

    with monkeypatch.context() as patch:
        patch.setattr(Kernels, "_call", spy)
        fresh = {
            name: Kernels(each._switch, each._name, None) for name, each in bulk._MODULES.items()
        }
        patch.setattr(bulk, "_MODULES", fresh)
        compiled = spline(t, points, space=space, sigma=0.02, **options)
    assert ran >= {"pieces", "rotations", "stacks"}
    monkeypatch.setattr(bulk, "for_stack", lambda *_: None)
    plain = spline(t, points, space=space, sigma=0.02, **options)
    assert_allclose(compiled.history, plain.history, rtol=1e-3, atol=1e-11)
    assert_allclose(compiled(t), plain(t), atol=1e-10)
    assert compiled.error_estimate == approx(plain.error_estimate, rel=1e-2)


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
