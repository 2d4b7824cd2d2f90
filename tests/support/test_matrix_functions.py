import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lieopt.support.matrix_functions import expm


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("size", [0, 1e-9, 1e-4, 1e-3, 0.02, 0.08, 0.2, 3])
def test_the_exponential_reaches_rounding_at_every_length_of_its_series(size, kind):
    parts = np.random.default_rng(0).normal(size=(2, 2, 3, 4, 4)) * size / 4
    matrices = parts[0] + 1j * parts[1] if kind is complex else parts[0]
    with mpmath.workdps(30):  # SciPy's own error is more than is allowed here
        exact = [
            mpmath.expm(mpmath.matrix(m.tolist())).tolist() for m in matrices.reshape(-1, 4, 4)
        ]
    wanted = np.array(exact, kind).reshape(matrices.shape)
    assert_allclose(expm(matrices), wanted, rtol=0, atol=3e-15 * abs(wanted).max())
    assert_allclose(expm(matrices.mT), wanted.mT, rtol=0, atol=3e-15 * abs(wanted).max())


def test_the_exponential_of_no_matrices():
    assert expm(np.empty((0, 3, 3))).shape == (0, 3, 3)
