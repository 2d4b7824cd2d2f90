"""The continuous motion's equations and what they conserve, in the spatial frame."""

import numpy as np

from lieopt.integration.state import Phase
from lieopt.integration.system import System
from lieopt.support.arrays import Array, apply, largest
from lieopt.support.errors import ConvergenceError

_MOST_ITERATIONS = 100
_SETTLED = 1e-8  # the relative change in w that ends Newton's method; the energy errs by its square
_NO_FORCE = 1e-9  # a smaller share of the largest force is 0; a numerical gradient's noise is less


def energy(system: System, times: Array, path: Phase) -> Array:
    """Ostrogradsky's Hamiltonian μ·ξ + Σ π·ẏ − ℓ + V, stationary in the highest derivative w."""
    momenta = np.concatenate([path.momentum[:, None], path.conjugates], axis=1)
    jets = _whole_jets(system, path)
    stored = 0.0 if system.loads is None else system.loads.energy(times, path.element)
    return np.asarray((momenta * jets).sum((1, 2)) - system.lagrangian(jets) + stored)


def rates(system: System, times: Array, path: Phase) -> Phase:
    """Hamilton's equations for the `energy`. The rate of the element is the velocity ξ."""
    momenta = np.concatenate([path.momentum[:, None], path.conjugates], axis=1)
    jets = _whole_jets(system, path)
    force = -system.group.bracket_dual(jets[:, 0], path.momentum)
    if system.loads is not None:
        force += system.loads(times, path.element, jets[:, 0])
    return Phase(
        jets[:, 0], force, jets[:, 1:], (system.lagrangian.gradient(jets) - momenta)[:, :-1]
    )


def _whole_jets(system: System, path: Phase) -> Array:
    lagrangian, d = system.lagrangian, system.group.dim
    last = path.conjugates[:, -1] if lagrangian.order > 1 else path.momentum
    jets: Array = np.concatenate([path.jet, np.zeros((len(last), 1, d))], axis=1)
    if system.compliance is not None:
        jets[:, -1] = last @ system.compliance
        return jets
    for _ in range(_MOST_ITERATIONS):
        compliance = np.linalg.inv(lagrangian.convex_hessian(jets)[:, -d:, -d:])
        change = apply(compliance, last - lagrangian.gradient(jets)[:, -1])
        jets[:, -1] += change
        if largest(change) <= _SETTLED * largest(jets[:, -1]):
            return jets
    raise ConvergenceError("lagrangian gives no velocity for the momenta; is it convex?")


def momentum_map(system: System, path: Phase) -> Array:
    """Ad*_g μ, `(times, d)`."""
    return system.group.conjugate_dual(system.spatial(path.element), path.momentum)


def symmetries(system: System, times: Array, path: Phase) -> Array:
    """Orthonormal rows that span the components of `momentum_map` on which no force acts."""
    if system.loads is None:
        return np.eye(system.group.dim)
    velocities = _whole_jets(system, path)[:, 0]
    forces = momentum_map(
        system, path._replace(momentum=system.loads(times, path.element, velocities))
    )
    _, sizes, rows = np.linalg.svd(np.linalg.qr(forces, mode="r"))
    return np.asarray(rows[np.count_nonzero(sizes > _NO_FORCE * sizes[0]) :])
