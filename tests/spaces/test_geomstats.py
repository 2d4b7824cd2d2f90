"""A space of geomstats keeps its lengths, or is refused."""

import numpy as np
import pytest
from pytest import approx

from lieopt import SE, SO, MatrixGroup, spline

GL2 = MatrixGroup(np.eye(4).reshape(4, 2, 2))


def geometry(module):
    return pytest.importorskip(f"geomstats.geometry.{module}")


def squared_length(space, ends):
    return 2 * spline([0, 1], ends, space=space, order=1).energy


@pytest.mark.parametrize("n", [2, 3, 4])
def test_rotations_keep_their_distances(n):
    space = geometry("special_orthogonal").SpecialOrthogonal(n)
    ends = SO(n).exp(np.random.default_rng(n).normal(size=(2, SO(n).dim)) / 3)
    assert squared_length(space, ends) == approx(space.metric.squared_dist(*ends), rel=1e-6)


def test_a_sphere_keeps_its_distances():
    space, ends = geometry("hypersphere").Hypersphere(2), np.array([[1, 0, 0], [0.6, 0.8, 0]])
    assert squared_length(space, ends) == approx(space.metric.squared_dist(*ends), rel=1e-6)
    with pytest.raises(TypeError, match="extrinsic Hypersphere"):
        squared_length(geometry("hypersphere").Hypersphere(2, intrinsic=True), ends)


def test_a_left_invariant_metric_with_the_same_lengths_is_accepted():
    space = geometry("general_linear").GeneralLinear(2, equip=False)
    space.equip_with_metric(geometry("invariant_metric").InvariantMetric)
    # The stretches along the axes commute, so the geodesic is that of their logarithms.
    assert squared_length(space, [np.eye(2), np.diag(np.exp([0.3, 0.4]))]) == approx(0.25)


@pytest.mark.parametrize(
    ("module", "name", "n", "group"),
    [
        ("special_euclidean", "SpecialEuclidean", 2, SE(2)),
        ("special_euclidean", "SpecialEuclidean", 3, SE(3)),
        ("general_linear", "GeneralLinear", 2, GL2),
    ],
)
def test_a_default_metric_with_other_lengths_is_refused(module, name, n, group):
    make, ends = getattr(geometry(module), name), group.exp(np.outer([0, 1], np.eye(group.dim)[0]))
    assert make(n).metric.squared_dist(*ends) >= 1.99
    with pytest.raises(ValueError, match=r"other lengths.*equip=False"):
        squared_length(make(n), ends)
    assert squared_length(make(n, equip=False), ends) == approx(1)
