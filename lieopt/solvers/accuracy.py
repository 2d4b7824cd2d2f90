"""How far the cost on a mesh is above the continuous minimum."""

import numpy as np

from lieopt.solvers.descent import Descent
from lieopt.support.arrays import Array, apply, chunks

_SAFETY, _BOUNDED_SAFETY = 2.0, 6.0


def piece_errors(descent: Descent) -> Array:
    """The fall in cost that two more degrees would bring in each piece.

    This is the residual of the Euler–Poincaré equation, measured in the energy's own norm.
    """
    objective, iterate = descent.objective, descent.iterate
    mesh, group, problem = objective.mesh, objective.group, objective.problem
    basis, m = mesh.basis, problem._width
    residual = mesh.slopes(iterate.coefficients, basis.bubbles)
    moments = basis.bubbles[:, 0].T * basis.weights
    compliance = 1 / mesh.stiffness
    errors, pressed = np.zeros(mesh.count), np.zeros((mesh.count, 1, m), bool)
    if (barrier := objective.barrier) is not None:
        # Where a bound presses, the residual is only its force. The error there is the price of
        # the room between the Bézier points and the curve.
        room = (basis.values(np.linspace(0, 1, basis.size)) - barrier.table) @ iterate.coefficients
        errors += _BOUNDED_SAFETY * (barrier.forces * abs(room)).sum((0, 2, 3))
        hardness = (barrier.forces / barrier.slack(iterate.coefficients)).max((0, 2))
        pressed[:, 0] = hardness * compliance[:, None] > 1
    for span in chunks(mesh.count, len(basis.points) * (group.dim + group.identity.size)):
        mu = group._carry_dual(
            group.inverse(iterate.flow.exit[span]), descent.costates[span, None, : group.dim]
        )
        momenta = group._carry_dual(iterate.flow.inner(span), mu[:, None])[:, :, 0]
        slopes = scaled = (residual[span] + moments @ problem._steer_dual(momenta)) * ~pressed[span]
        if problem.lagrangian._weighted:
            jets = mesh.jets(iterate.coefficients, span).mean(1)
            mass = problem.lagrangian.convex_hessian(jets)[:, -m:, -m:]
            scaled = apply(np.linalg.inv(mass)[:, None], slopes)
        errors[span] += _SAFETY * compliance[span] * np.einsum("ija,ija->i", slopes, scaled) / 2
    return errors
