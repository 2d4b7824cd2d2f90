"""The adjoint actions Ad and ad, on stacks of row vectors of coordinates."""

import numpy as np

from lieopt import _core
from lieopt.groups.base import LieGroup
from lieopt.groups.compiled import algebra_of
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE, Translations
from lieopt.support.arrays import Array, products, times_table

_LARGEST_TABLE = 40  # the dimension up to which all d³ structure constants are stored


class Conjugation:
    """Ad_g and its transpose for a stack of elements `g`, each of which acts on rows `(k, d)`."""

    def __init__(self, group: LieGroup, g: Array) -> None:
        self._algebra, self._g = algebra_of(group), np.ascontiguousarray(g)
        self._back = group.inverse(self._g)

    def __call__(self, rows: Array, dual: bool = False) -> Array:
        if rows.shape[:-2] != (stack := self._g.shape[:-2]):
            rows = np.broadcast_to(rows, (*stack, *rows.shape[-2:]))
        return self._algebra.conjugated(self._g, self._back, rows, dual)


def carry(group: LieGroup, g: Array, rows: Array | None) -> Array:
    """Ad_g of each row, `(..., k, d)`. `None` stands for the basis."""
    return group.adjoint(g).mT if rows is None else Conjugation(group, g)(rows)


def carry_dual(group: LieGroup, g: Array, rows: Array | None) -> Array:
    """Ad*_g of each row, `(..., k, d)`. `None` stands for the basis."""
    return group.adjoint(g) if rows is None else Conjugation(group, g)(rows, dual=True)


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


def log_between(group: LieGroup, g: Array, h: Array) -> Array:
    """log(h g⁻¹)."""
    if (type(group), group.dim) in ((SO, 3), (SE, 6)) and g.shape == h.shape:
        return _core.rigid_log(h.real, g.real)
    return group.log(products(h, group.inverse(g)))


def log_derivatives(group: LieGroup, x: Array, weights: Array) -> tuple[Array, Array] | None:
    """The closed-form Jacobian and weighted Hessian of log(exp(η) exp(x)) at η = 0, or `None`."""
    if type(group) is Translations:
        return np.tile(np.eye(group.dim), (len(x), 1, 1)), np.zeros((len(x), group.dim, group.dim))
    if type(group) is SO and group.dim == 3:
        return _core.log_derivatives(x, weights)
    return None
