"""Ad and ad on stacks of rows: by tables in a small group, and by matrices in a large one."""

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.groups.orthogonal import SO, closed_form
from lieopt.groups.rigid import Translations
from lieopt.support.arrays import Array, times_table

_LARGEST_TABLE = 40  # the dimension up to which all d³ structure constants are stored
_LARGEST_KEPT = 24  # the dimension up to which ten uses repay the matrices of Ad


def carry(group: LieGroup, g: Array, rows: Array | None) -> Array:
    """Ad_g of each row, `(..., k, d)`. `None` stands for the basis."""
    if rows is None:
        return group.adjoint(g).mT
    if group.dim > _LARGEST_TABLE:
        return group.conjugate(g[..., None, :, :], rows)
    return np.asarray(rows @ group.adjoint(g).mT)


def carry_dual(group: LieGroup, g: Array, rows: Array | None) -> Array:
    """Ad*_g of each row, `(..., k, d)`. `None` stands for the basis."""
    if rows is None:
        return group.adjoint(g)
    if group.dim > _LARGEST_TABLE:
        return group.conjugate_dual(g[..., None, :, :], rows)
    return np.asarray(rows @ group.adjoint(g))


class Conjugation:
    """Ad_g and its transpose, for elements `g` that act many times."""

    def __init__(self, group: LieGroup, g: Array) -> None:
        self._group, self._g = group, np.ascontiguousarray(g)
        self._matrices = group.adjoint(self._g) if group.dim <= _LARGEST_KEPT else None

    def __call__(self, x: Array) -> Array:
        if self._matrices is None:
            return self._group.conjugate(self._g, x)
        return (self._matrices @ x[..., None])[..., 0]

    def dual(self, mu: Array, span: slice = slice(None)) -> Array:
        """Ad*_g of `mu` under some of the elements; `mu` may have further leading axes."""
        if self._matrices is None:
            return self._group.conjugate_dual(self._g[span], mu)
        return (mu[..., None, :] @ self._matrices[span])[..., 0, :]


def pair(group: LieGroup, rows: Array, mu: Array) -> Array:
    """ad*_x mu for each row x, `(..., k, d)`."""
    if group.dim > _LARGEST_TABLE and rows.shape[-2] < group.dim:
        return group.bracket_dual(rows, mu[..., None, :])
    return np.asarray(rows @ bracket_form(group, mu))


def bracket_form(group: LieGroup, mu: Array) -> Array:
    """The matrices of (x, y) ↦ mu·[x, y]."""
    if group.dim > _LARGEST_TABLE:
        return group.bracket_dual(np.eye(group.dim), mu[..., None, :])
    table = group.structure_constants.reshape(-1, group.dim).T
    return times_table(mu, table).reshape(*mu.shape, group.dim)


def ad(group: LieGroup, x: Array) -> Array:
    """The matrices of y ↦ [x, y]."""
    if group.dim > _LARGEST_TABLE:
        return group.bracket(x[..., None, :], np.eye(group.dim)).mT
    table = group.structure_constants.mT.reshape(group.dim, -1)
    return times_table(x, table).reshape(*x.shape, group.dim)


def log_derivatives(group: LieGroup, x: Array, weights: Array) -> tuple[Array, Array] | None:
    """The Jacobian and weighted Hessian of log(exp(η) exp(x)), where a closed form is at hand."""
    if type(group) is Translations:
        return np.tile(np.eye(group.dim), (len(x), 1, 1)), np.zeros((len(x), group.dim, group.dim))
    if type(group) is SO and group.dim == 3:
        return closed_form("log_derivatives", x, weights, least=1)  # type: ignore[no-any-return]
    return None
