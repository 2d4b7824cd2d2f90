"""Conversion of geomstats' spaces. They are recognised by name, so geomstats is never imported."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.groups.matrix import MatrixGroup
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE
from lieopt.spaces.grassmann import FrobeniusGrassmann
from lieopt.spaces.hyperbolic import Hyperbolic
from lieopt.spaces.spd import SPD
from lieopt.spaces.sphere import Sphere
from lieopt.support.arrays import generic

_SYMMETRIC: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "Hypersphere": ("HypersphereMetric", lambda space: Sphere(space.dim)),
    "SPDMatrices": ("SPDAffineMetric", lambda space: SPD(space.n)),
    "Hyperboloid": ("HyperboloidMetric", lambda space: Hyperbolic(space.dim)),
    "Grassmannian": (
        "GrassmannianCanonicalMetric",
        lambda space: FrobeniusGrassmann(space.n, space.p),
    ),
}


def from_geomstats(space: Any) -> Any:
    """The lieopt space with the same distances as a geomstats one; an error names what differs."""
    kinds = {kind.__name__.lstrip("_") for kind in type(space).__mro__}
    metric = getattr(space, "metric", None)
    name = type(metric).__name__.lstrip("_")
    if "Hypersphere" in kinds and space.intrinsic:
        kinds = set()
    for kind in kinds & _SYMMETRIC.keys():
        usual_metric, make = _SYMMETRIC[kind]
        if metric is not None and name != usual_metric:
            raise ValueError(f"space must have its {usual_metric}, or no metric; got a {name}")
        return make(space)
    group: LieGroup
    if "SpecialOrthogonalMatrices" in kinds:
        group = SO(space.n)
    elif "SpecialEuclideanMatrices" in kinds:
        group = SE(space.n)
    elif "MatrixLieGroup" in kinds and getattr(space.lie_algebra, "basis", None) is not None:
        group = MatrixGroup(space.lie_algebra.basis)
    else:
        raise TypeError(
            "space must be an extrinsic Hypersphere, SPDMatrices, a Hyperboloid, a Grassmannian, "
            "or a matrix Lie group with a basis "
            f"(point_type='matrix'); got geomstats' {type(space).__name__}"
        )
    if metric is not None and not _has_our_lengths(metric, group):
        raise ValueError(
            "space must have no metric, or a left-invariant one in which the basis of lieopt's "
            f"{group!r} is orthonormal; got a {name}, which has other lengths. Make it with "
            "equip=False to get lieopt's, and pass any weights of the energy as metric="
        )
    return group


def _has_our_lengths(metric: Any, group: LieGroup) -> bool:
    """Whether the basis is orthonormal at the identity and, left-translated, at another element."""
    for g in group.identity, group.exp(generic(1, group.dim)[0]):
        axes = g @ group.basis
        gram = [[metric.inner_product(a, b, g) for a in axes] for b in axes]
        if not np.allclose(gram, np.eye(group.dim)):
            return False
    return True
