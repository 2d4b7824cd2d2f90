"""How far apart the points of a non-compact space may lie.

A product of elements that are far from the identity loses the digits of their condition number.
"""

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.support.arrays import Array
from lieopt.support.checks import require

LIMIT = 1e9  # the largest condition number; it leaves a little more than the default tol of 1e-6
_CANCELLATION = 1e10  # beyond this condition number, rounding passes for a step out of the group


def conditions(elements: Array) -> Array:
    """Each element's condition number, with 1 counted among its singular values."""
    sizes = np.linalg.svd(elements, compute_uv=False)
    return np.asarray(np.maximum(sizes[:, 0], 1) / sizes[:, -1].clip(1e-100, 1))


def require_within_reach(group: LieGroup, elements: Array) -> None:
    """Refuse points whose `elements`, relative to their middle, leave a solve too few digits."""
    limit = f"by an element whose condition number is below {LIMIT:.0e}, the limit of rounding"
    found = conditions(elements)
    wanted = f"joined to the middle of the points {limit} (fit shorter stretches)"
    require("points", found <= LIMIT, wanted, found)
    found = np.append(1.0, conditions(group.inverse(elements[:-1]) @ elements[1:]))
    wanted = f"joined to the point before it {limit} (add a point between them)"
    require("points", found <= LIMIT, wanted, found)


def require_digits(name: str, group: LieGroup, elements: Array) -> None:
    """Refuse a group's own elements if g⁻¹g cancels too much, as given or relative to the first.

    The measure is Bauer's: the least condition number under any scaling of rows and columns. So
    it lets pass a translation or a diagonal stretch of any size.
    """
    wanted = (
        f"of a condition number below {_CANCELLATION:.0e}, the limit of rounding, both as it is "
        f"and relative to {name}[0] (move the points nearer to the identity, or fit shorter "
        "stretches)"
    )
    for g in (elements, group.inverse(elements) @ elements[0]):
        spread = abs(group.inverse(g)) @ abs(g)
        if len(group.identity) * spread.max() > _CANCELLATION:
            found = abs(np.linalg.eigvals(spread)).max(1)
            require(name, found <= _CANCELLATION, wanted, found)
