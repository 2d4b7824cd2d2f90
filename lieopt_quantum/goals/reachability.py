"""Proofs, from the Lie algebra of the drift and the controls, that a target cannot be reached."""

import numpy as np

from lieopt import ConvergenceError, Operators
from lieopt.extending import Array
from lieopt_quantum.goals.targets import GateTargets, Targets
from lieopt_quantum.groups.unitary import SU, shared_group

_MOST_LEVELS = 16  # the most levels n for which the Lie closure is found; it takes n⁶ operations
_INDEPENDENT = 1e-9
_CONSERVED = 1e-6  # a change of a conserved quantity beyond this is not rounding


class UnreachableError(ConvergenceError):
    """No pulse of any length reaches a target."""


def obstruction(operators: Operators, targets: Targets) -> str | None:
    """Why no closed evolution under these Hamiltonians meets all the targets, if that is so."""
    if targets.objectives or (isinstance(targets, GateTargets) and len(targets.charges)):
        return None
    before = targets.initial @ targets.initial.conj().T
    afters = targets.rows @ targets.rows.conj().mT
    for index, after in enumerate(afters):
        if abs(np.linalg.eigvalsh(after) - np.linalg.eigvalsh(before)).max() > _CONSERVED:
            return (
                f"No pulse reaches target {index}, since its eigenvalues are not those of initial"
            )
    if operators.size > _MOST_LEVELS:
        return None
    group, hamiltonians = shared_group(operators.size), operators.toarray()
    algebra = _closure(group, group.vee(-1j * hamiltonians))
    if len(algebra) == group.dim:
        return None
    for index, rows in enumerate(targets.rows):
        if _breaks_a_symmetry(group, algebra, hamiltonians, targets.initial, rows, targets):
            return (
                f"No pulse of any length reaches target {index}: the drift and the controls "
                f"generate a Lie algebra of dimension {len(algebra)} within the {group.dim} of "
                f"su({len(group.identity)}), whose flows conserve something that the target changes"
            )
    return None


def _closure(group: SU, generators: Array) -> Array:
    """An orthonormal basis, in coordinates, of the Lie algebra that the `generators` generate."""
    lengths = np.linalg.norm(generators, axis=1, keepdims=True)
    basis = first = new = _span(generators / np.maximum(lengths, 1e-300))
    while len(new) and len(basis) < group.dim:
        products = group.hat(first)[:, None] @ group.hat(new)
        brackets = group.vee(2 * products).reshape(-1, group.dim)
        for _ in range(2):  # twice is enough, for orthogonality to rounding
            brackets -= brackets @ basis.T @ basis
        new = _span(brackets)
        basis = np.concatenate([basis, new])
    return basis


def _span(vectors: Array) -> Array:
    _, sizes, axes = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(axes[sizes > _INDEPENDENT])


def _breaks_a_symmetry(
    group: SU, algebra: Array, hamiltonians: Array, before: Array, after: Array, targets: Targets
) -> bool:
    """Whether going from `before` to `after` changes something that every flow conserves.

    Flows fix what commutes with the algebra, and turn the algebra rigidly within itself.
    """
    probes = np.eye(len(before))[None]
    if isinstance(targets, GateTargets):  # a gate must carry every matrix on its levels
        k = len(before)
        units = np.eye(k * k).reshape(-1, k, k)
        probes = units + units.mT + 1j * (units - units.mT)
    old, new = (group.vee(-1j * rows.T @ probes @ rows.conj()) for rows in (before, after))
    sizes = np.maximum(abs(hamiltonians).max((1, 2), keepdims=True), 1e-300)
    brackets = group.vee(2 * group.basis[:, None] @ (-1j * hamiltonians / sizes))
    axes, values, _ = np.linalg.svd(brackets.reshape(group.dim, -1), full_matrices=False)
    moved = (new - old) @ axes[:, values <= _INDEPENDENT]
    within = [(each @ algebra.T) @ (each @ algebra.T).T for each in (old, new)]
    return bool(max(abs(moved).max(initial=0.0), abs(within[0] - within[1]).max()) > _CONSERVED)
