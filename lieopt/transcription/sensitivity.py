"""How the end of a piece moves with its start and its coefficients, to second order.

The mathematics is in `core/flows/magnus.hpp`. The exact flow is compiled whole, and any other
scheme tells the core how its samples move the piece's reference.
"""

from typing import Any, NamedTuple

import numpy as np

from lieopt import _core
from lieopt.groups import algebra
from lieopt.groups.compiled import algebra_of
from lieopt.schemes.exact import ExactFlow
from lieopt.schemes.fixed import FixedMesh
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.support.arrays import Array


class Joints(NamedTuple):
    """The coordinate axes and defects by which some pieces join their nodes."""

    first: Array | None
    """The axes of η at the pieces' starts, `(pieces, r, d)`; `None` for the algebra's."""
    last: Array | None
    """The axes of η at the pieces' ends, `(pieces, r, d)`; `None` for the algebra's."""
    defects: Array | None = None
    """How far the pieces overshoot the nodes at their ends, `(pieces, d)`."""

    def frames(self, mesh: Mesh, flow: Flow, span: slice) -> tuple[Array, Array]:
        """The first axes and the duals of the last, as the pieces' references see them."""
        group, onward = mesh.group, mesh.group.inverse(flow.exit[span])
        if self.defects is not None:
            onward = algebra_of(group).moved(-self.defects, onward)
        incoming = algebra.carry(group, flow.entry[span], self.first)
        return incoming, algebra.carry_dual(group, onward, self.last)


def flow_derivatives(
    mesh: Mesh, flow: Flow, span: Any, joints: Joints, costates: Array | None, parameters: int = 0
) -> tuple[Array, Array | None]:
    """The derivatives of each next η and parameters, in z = (η, parameters, coefficients).

    Returns:
        The Jacobian, and the Hessian of η weighted by the `costates`, if those are given.
    """
    if isinstance(flow, ExactFlow):
        return flow.pieces(span).derivatives(mesh.basis.quadrature, (*joints, costates), parameters)
    assert isinstance(mesh, FixedMesh)
    frames, samples = joints.frames(mesh, flow, span), mesh.sensitivity(flow, span)
    if costates is None:
        return _core.sampled_derivatives(mesh.basis.quadrature, samples, *frames, None, parameters)
    mu = np.asarray(costates[:, None] @ frames[1])[:, 0]
    jacobian, curvature = _core.sampled_derivatives(
        mesh.basis.quadrature, samples, *frames, algebra.bracket_form(mesh.group, mu), parameters
    )
    assert curvature is not None
    states = jacobian.shape[1]
    mesh.add_curvature(flow, span, mu, curvature[:, states:, states:])
    return jacobian, curvature
