"""geomstats' spaces as ours. They are told by their names, so geomstats is never imported."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.groups.matrix import MatrixGroup
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE
from lieopt.spaces.grassmann import FrobeniusGrassmann
from lieopt.spaces.hyperbolic import Hyperbolic
from lieopt.spaces.spd import SPD
from lieopt.spaces.sphere import Sphere

_SYMMETRIC: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "SPDMatrices": ("SPDAffineMetric", lambda space: SPD(space.n)),
    "Hyperboloid": ("HyperboloidMetric", lambda space: Hyperbolic(space.dim)),
    "Grassmannian": (
        "GrassmannianCanonicalMetric",
        lambda space: FrobeniusGrassmann(space.n, space.p),
    ),
}
_USUAL_METRICS = (
    "HypersphereMetric",
    "BiInvariantMetric",
    "InvariantMetric",
    "SpecialEuclideanMatricesCanonicalLeftMetric",
    "MatricesMetric",
)


def from_geomstats(space: Any) -> Any:
    """The same space with the same distances, or an error that names what differs."""
    kinds = {kind.__name__.lstrip("_") for kind in type(space).__mro__}
    metric = getattr(space, "metric", None)
    name = type(metric).__name__.lstrip("_")
    for kind in kinds & _SYMMETRIC.keys():
        usual_metric, make = _SYMMETRIC[kind]
        if metric is not None and name != usual_metric:
            raise ValueError(f"space must have its {usual_metric}, or no metric; got a {name}")
        return make(space)
    ours: Any
    if "Hypersphere" in kinds and not space.intrinsic:
        ours = Sphere(space.dim)
    elif "SpecialOrthogonalMatrices" in kinds:
        ours = SO(space.n)
    elif "SpecialEuclideanMatrices" in kinds:
        ours = SE(space.n)
    elif "MatrixLieGroup" in kinds and getattr(space.lie_algebra, "basis", None) is not None:
        ours = MatrixGroup(space.lie_algebra.basis)
    else:
        raise TypeError(
            "space must be an extrinsic Hypersphere, SPDMatrices, a Hyperboloid, a Grassmannian, "
            "or a matrix Lie group with a basis "
            f"(point_type='matrix'); got geomstats' {type(space).__name__}"
        )
    weights = getattr(metric, "metric_mat_at_identity", None)
    weighted = weights is not None and not np.array_equal(weights, np.eye(len(weights)))
    usual = metric is None or name.startswith(_USUAL_METRICS)
    if usual and metric is not None and type(metric) is not space.default_metric():
        usual = name.startswith("InvariantMetric") and _has_our_lengths(metric, ours)
    if weighted or not usual or not getattr(metric, "left", True):
        raise ValueError(
            f"space must have no metric, its default, or an unweighted left-invariant one in which "
            f"lieopt's basis is orthonormal; got a {name}. Make "
            "it with equip=False, and pass a left-invariant metric's matrix as metric=, in "
            "lieopt's basis"
        )
    return ours


def _has_our_lengths(metric: Any, group: Any) -> bool:
    gram = [[metric.inner_product(a, b, group.identity) for a in group.basis] for b in group.basis]
    return np.allclose(gram, np.eye(group.dim))
