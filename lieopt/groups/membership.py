"""Whether matrices are elements of a group."""

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.support.arrays import Array, largest
from lieopt.support.checks import ROUNDED, require

_SINGULAR = 1e-30  # the least ratio of singular values; a long translation alone can make it 1e-20
_VOLUME = 1e-6  # the error allowed in a determinant, for each unit of the condition number


def as_elements(name: str, group: LieGroup, matrices: Array) -> Array:
    """The group elements nearest to `matrices`, `(..., n, n)`. Distant matrices are refused."""
    elements = group.project(matrices)
    if not largest(moves := elements - matrices) <= ROUNDED:
        defects = abs(moves).max((-2, -1))
        wanted = f"an element of {group!r}, not a reflection and not far from one"
        require(name, defects <= ROUNDED, wanted, defects, "a defect of ")
    if type(group).project is LieGroup.project:  # with no projection, check what the basis implies
        sizes = np.linalg.svd(elements, compute_uv=False)
        require(name, sizes[..., -1] > _SINGULAR * sizes[..., 0], "invertible", elements)
        if largest(np.trace(group.basis, axis1=1, axis2=2)) < 1e-12:
            volumes = abs(np.linalg.det(elements))
            kept = abs(volumes - 1) <= _VOLUME * sizes[..., 0] / sizes[..., -1]
            require(name, kept, f"of determinant ±1, as in {group!r}", volumes)
    return elements
