"""A retraction that is no function of the matrix runs compiled, as a fitted polynomial."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lieopt import (
    SO,
    Euler,
    Galerkin,
    Phase,
    Quadratic,
    Retraction,
    Verlet,
    _core,
    integrate,
    pullback,
)
from lieopt.integration.charts import charts_of


class QR(Retraction):
    def __call__(self, group, x):
        q, r = np.linalg.qr(group.identity + group.hat(x))
        return q * np.sign(r.diagonal(0, -2, -1))[..., None, :]


class Kinked(Retraction):
    def __call__(self, group, x):
        return group.exp(x + abs(x) * x[..., ::-1])


def test_only_a_smooth_one_is_fitted():
    assert [type(each) for each in charts_of(SO(3), QR())] == [_core.Warped] * 2
    assert not charts_of(SO(3), Kinked())


@pytest.mark.parametrize("frame", ["spatial", "body"])
@pytest.mark.parametrize(("n", "duration"), [(3, 0.2), (3, 2.0), (4, 0.1)])
@pytest.mark.parametrize(
    "scheme", [Euler(20, QR()), Verlet(20, QR()), Galerkin(20, 4, QR())], ids=repr
)
def test_the_steps_are_those_of_the_retraction_itself(
    scheme, n, duration, frame, general_steps, monkeypatch
):
    group, d = SO(n), SO(n).dim
    given = (
        group,
        Quadratic(1, np.diag(np.arange(1.0, d + 1))),
        scheme,
        [0, duration],
        Phase(np.eye(n), np.ones(d), [], []),
    )
    slope = Phase(np.ones(d), np.arange(d), [], [])

    def results():
        path = integrate(*given, frame=frame)[1]
        return path.element[-1], path.momentum[-1], *pullback(*given, slope, frame=frame)[:2]

    with monkeypatch.context() as patch:
        patch.delattr("lieopt.integration.relaxation.Window")
        compiled = results()
    general_steps()
    for found, expected, tol in zip(compiled, results(), [1e-10, 1e-10, 1e-6, 1e-6], strict=True):
        assert_allclose(found, expected, atol=tol)
