"""How the end of a piece moves with its start and its coefficients, to second order.

A node moves to exp(η)g. Seen from a piece's reference, a change δa moves its end by the Magnus
series

    ∫ A + ½ ∫∫_{r<s} [A(s), A(r)] + …,      A(s) = Ad_Z(s) δa(s),

whose first term is the Jacobian and whose second, paired with the costate, is the curvature.
"""

from functools import cache

import numpy as np

from lieopt import kernels
from lieopt.groups import algebra
from lieopt.kernels.bulk import readable
from lieopt.kernels.plain import MOST_TERMS
from lieopt.schemes.basis import Basis, make_basis
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.support.arrays import Array, identity, is_zero

_LARGEST_FUSED = 12  # the group's dimension; beyond it the arithmetic outweighs the overhead
_FUSED = kernels.compiled_only("orderings")


class Sensitivity:
    """The derivatives in z = (η, coefficients) of the pieces in `span`.

    Args:
        frames: The axes of η at the pieces' starts, and the dual ones at their ends, each
            `(pieces, r, d)` and seen from the references.
    """

    def __init__(self, mesh: Mesh, flow: Flow, span: slice, frames: tuple[Array, Array]) -> None:
        self.mesh, self.flow, self.span = mesh, flow, span
        self.incoming, self.readout = frames
        self.samples = mesh.sensitivity(flow, span)
        count, points, m, d = self.samples.shape
        integrals = mesh.basis.moments @ self.samples.reshape(count, points, m * d)
        self.moves = np.concatenate([self.incoming, integrals.reshape(count, -1, d)], axis=1)
        self.jacobian = self.readout @ self.moves.mT
        """The η at each end, `(pieces, r, z)`."""

    def curvature(self, costates: Array) -> Array:
        """The Hessian `(pieces, z, z)` of each end's η, weighted by `costates`."""
        mesh, basis = self.mesh, self.mesh.basis
        (count, points, _, d), (r, size) = self.samples.shape, self.jacobian.shape[1:]
        if is_zero(costates):
            return np.zeros((count, size, size))
        mu = (costates[:, None] @ self.readout)[:, 0]
        rows = np.concatenate([self.moves / 2, self.samples.reshape(count, -1, d)], axis=1)
        paired = algebra.pair(mesh.group, rows, mu)
        if mesh.dynamics.tracks_points:
            # Spin about the moving point turns the part of the motion across it.
            ends = self.readout.mT @ self.jacobian
            ends[..., :r] += self.incoming.mT
            half = paired[:, :size] @ ends
        else:
            half = np.zeros((count, size, size))
            half[:, r:, :r] = paired[:, r:size] @ self.incoming.mT
        curvature = half + half.mT
        earlier = basis.ordered_values @ paired[:, size:].reshape(count, points, -1)
        ordered = self.samples @ earlier.reshape(count, points, -1, d).mT
        ordered = basis.jets[:, 0].T @ ordered.reshape(count, points, -1)
        curvature[:, r:, r:] -= ordered.reshape(count, size - r, -1)
        mesh.add_bending(self.flow, self.span, mu, curvature[:, r:, r:])
        return np.asarray(curvature)


def fused_derivatives(
    mesh: Mesh, flow: Flow, span: slice, tangents: Array | None, defects: Array, costates: Array
) -> tuple[Array, Array] | None:
    """The Jacobian and the curvature of `Sensitivity`, if one call of a kernel is the faster.

    `tangents` are those at every node, and `defects` and `costates` those of the pieces in `span`.
    """
    group, dynamics, count = mesh.group, mesh.dynamics, len(defects)
    small = isinstance(mesh, ExactMesh) and group.dim <= _LARGEST_FUSED
    if not (small and kernels.usable()):
        return None
    ends = flow.entry[span, None], group.inverse(flow.exit[span, None])
    adjoints = group.adjoint(np.concatenate([*ends, flow.inner(span)], axis=1))
    if tangents is None:
        axes = identity(group.dim)[None].repeat(count + 1, 0)
    else:
        axes = tangents[span.start : span.stop + 1]
    controls = identity(group.dim) if dynamics.controls is None else dynamics.controls
    given = adjoints, axes, defects, costates, group.structure_constants, controls
    *stacks, structure, controls = map(readable, given)
    tables = structure, controls, *_orderings(mesh.basis, dynamics.tracks_points)
    return _FUSED.derivatives(*stacks, tables)  # type: ignore[no-any-return]


@cache
def _orderings(basis: Basis, spins: bool) -> tuple[Array, Array, Array]:
    """The last tables of `kernels.orderings`. Only if the point `spins` does the last row count."""
    weights = np.array([[1.0, *basis.weights, 0.0]])
    later = np.pad(basis.ordering / 2, 1)
    later[:, :1] += weights.T / 2
    later[:, -1:] += spins * weights.T / 2
    return basis.jets[:, 0].copy(), weights, later - later.T


def compiled_derivatives(
    mesh: Mesh,
    coefficients: Array,
    span: slice,
    defects: Array,
    costates: Array | None,
    bubbles: bool = False,
) -> tuple[Array, Array] | None:
    """The Jacobian and the curvature of `Sensitivity`, if a kernel can give them.

    Args:
        defects: Those of the pieces in `span`, `(pieces, d)`.
        costates: Theirs too; `None` for no curvature.
        bubbles: Whether to take the Jacobian along `basis.bubbles`, and not along the basis.
    """
    if not isinstance(mesh, ExactMesh) or (compiled := mesh.compiled) is None:
        return None
    basis, d, m = mesh.basis, mesh.group.dim, mesh.dynamics.width
    readings, values, ordering = _tables(basis, bubbles)
    modes = len(readings) - 2 - basis.size
    readings = readings[: 2 + modes] if costates is None else readings
    given = mesh.group.structure_constants, mesh.dynamics.steer(np.eye(m))
    tables = (*map(readable, given), readings, values, ordering)
    count, size = len(defects), d + modes * m
    jacobian = np.empty((count, d, size))
    curvature = np.empty((0 if costates is None else count, size, size))
    stacks = mesh.series(coefficients, span), defects, defects if costates is None else costates
    done = compiled.derivatives(*map(readable, stacks), tables, jacobian, curvature)
    return (jacobian, curvature) if done else None


@cache
def _tables(basis: Basis, bubbles: bool) -> tuple[Array, Array, Array]:
    """Those of `kernels.pieces`. The curvature only steers a step, so few points serve it."""
    few = make_basis(basis.size - 2, 0, 1)  # which samples at `basis.size` points
    values = basis.values(few.points).T.copy()
    moments = basis.bubbles[:, 0].T * basis.weights if bubbles else basis.moments
    ends, inner, sampled = (
        np.vander(2 * s - 1, MOST_TERMS, increasing=True)
        for s in (np.array([1.0, 0.0]), basis.points, few.points)
    )
    ordering = (few.ordering[:, None] * values).reshape(-1, basis.size)
    return np.concatenate([ends, moments @ inner, sampled]), values, ordering
