"""How far the cost on a mesh is above the continuous minimum."""

import numpy as np

from lieopt.schemes.basis import Basis
from lieopt.solvers.descent import Descent
from lieopt.solvers.model import energy_gradient
from lieopt.support.arrays import Array, apply, chunks

_SAFETY = 2.0


def piece_errors(descent: Descent) -> Array:
    """The fall in cost that two more degrees would bring in each piece.

    This is the residual of the Euler–Poincaré equation, measured in the energy's own norm.
    """
    objective, iterate = descent.objective, descent.iterate
    mesh, group, problem = objective.mesh, objective.group, objective.problem
    basis, m = mesh.basis, problem._width
    residual = energy_gradient(objective, iterate, basis.bubbles)
    if (barrier := objective.barrier) is not None:
        residual -= _spread(basis) @ (barrier.sign * barrier.forces).sum(0)
    moments = basis.bubbles[:, 0].T * basis.weights
    errors = np.empty(mesh.count)
    for span in chunks(mesh.count, len(basis.points) * (group.dim + group.identity.size)):
        back = group.inverse(iterate.flow.exit[span])[:, None] @ iterate.flow.inner[span]
        momenta = group._carry_dual(back, descent.costates[span, None, None, : group.dim])
        slopes = scaled = residual[span] + moments @ problem._steer_dual(momenta[:, :, 0])
        if problem.lagrangian._weighted:
            jets = mesh.jets(iterate.coefficients, span).mean(1)
            mass = problem.lagrangian.convex_hessian(jets)[:, -m:, -m:]
            scaled = apply(np.linalg.inv(mass)[:, None], slopes)
        errors[span] = np.einsum("ija,ija->i", slopes, scaled)
    errors *= _SAFETY * mesh.units[:, -1] ** 2 / mesh.lengths / 2
    return errors if objective.barrier is None else _with_bounds(descent, errors)


def _with_bounds(descent: Descent, errors: Array) -> Array:
    """Add the price of the room between the Bézier points and the curve."""
    barrier, basis = descent.objective.barrier, descent.objective.mesh.basis
    assert barrier is not None
    coefficients = descent.iterate.coefficients
    on_curve = basis.values(np.linspace(0, 1, basis.size)) @ coefficients
    unused = (barrier.forces * abs(on_curve - barrier.table @ coefficients)).sum((0, 2, 3))
    return np.asarray(errors + unused)


def _spread(basis: Basis) -> Array:
    """From forces on the Bézier points to the bubbles' moments of a load with the same effect."""
    values = basis.jets[:, 0]
    load = values @ np.linalg.solve(basis.moments @ values, basis.bernstein.T)
    return np.asarray(basis.bubbles[:, 0].T * basis.weights @ load)
