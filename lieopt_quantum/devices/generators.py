"""The engine's linear equation for the members of an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt import Goal, Operators
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drift import VaryingDrift
from lieopt_quantum.devices.members import Member
from lieopt_quantum.devices.noise import Bath
from lieopt_quantum.goals.noisy import Noisy
from lieopt_quantum.goals.targets import GateTargets
from lieopt_quantum.support.operators import without_trace, zero


def generators(hamiltonians: Operators, is_open: bool) -> Operators:
    """The generators of a state's flow, less its global phase; or a flattened density matrix's."""
    if not is_open:
        return -1j * without_trace(hamiltonians)
    one = Operators.identity(hamiltonians.size)
    return -1j * (hamiltonians.kron(one) - one.kron(hamiltonians.transposed()))


def decay(dissipators: Sequence[Operators], levels: int) -> Operators:
    """The generator of Σ LρL† − {L†L, ρ}/2, on flattened matrices."""
    one, total = Operators.identity(levels), zero(levels**2)
    for jump in dissipators:
        loss = Operators.of(jump.adjoint().apply(jump.toarray().T).T)
        total += jump.kron(jump.conjugate()) - 0.5 * (loss.kron(one) + one.kron(loss.transposed()))
    return total


def _products(varying: VaryingDrift) -> list[Operators]:
    """For the dissipator Σ wᵢ·operators[i], the generator that each wᵢwⱼ weights, for i ≤ j."""
    operators, n = [*map(Operators.of, varying.operators)], varying.operators.shape[-1]
    own = [decay([each], n) for each in operators]
    return [
        own[i] if i == j else decay([operators[i] + operators[j]], n) - own[i] - own[j]
        for i, j in zip(*np.triu_indices(len(operators)), strict=True)
    ]


class BeyondTheFitError(Exception):
    """The duration has outgrown the device's fit, which must extend to the time in `args`."""


@dataclass(frozen=True, eq=False)
class _Modulation:
    """The drift's weights in time: 1, then those of each varying drift and dissipator."""

    drifts: tuple[VaryingDrift, ...]
    dissipators: tuple[VaryingDrift, ...]
    horizon: float

    def __call__(self, t: Array) -> Array:
        if (t > self.horizon).any():
            raise BeyondTheFitError(float(t.max()))
        columns = [np.ones((len(t), 1)), *(drift.weights(t) for drift in self.drifts)]
        for weights in (each.weights(t) for each in self.dissipators):
            first, second = np.triu_indices(weights.shape[1])
            columns.append(weights[:, first] * weights[:, second])
        return np.hstack(columns)


def goal_of(
    members: Sequence[Member], times: Array, sigma: Any, is_open: bool, bath: Bath | None
) -> Goal:
    """The goal of the members' targets, including what any noise adds to the miss."""
    targets = [member.targets for member in members]
    goal = targets[0].goal(targets, times, sigma, is_open)
    return goal if bath is None else Noisy(goal, bath.blocks, isinstance(targets[0], GateTargets))


def linear_dynamics(
    device: Device,
    members: Sequence[Member],
    is_open: bool,
    bath: Bath | None,
    horizon: float = np.inf,
) -> dict[str, Any]:
    """The fields of a `LinearProblem` that say how the amplitudes act."""
    varying = tuple(dict.fromkeys(each.varying for each in members if each.varying is not None))
    decaying = tuple(dict.fromkeys(fit for each in members for fit in each.varying_dissipators))
    parts = [(fit, Operators.of(each)) for fit in varying for each in fit.operators]
    pairs = [(member.drift, member.controls) for member in members]
    if bath is not None:
        parts = [(fit, bath.spread(each)) for fit, each in parts]
        pairs = [(bath.drift(drift), bath.controls(controls)) for drift, controls in pairs]
    parts = [(fit, generators(each, is_open)) for fit, each in parts]
    parts += [(fit, each) for fit in decaying for each in _products(fit)]
    constants, scaled = zip(*(device.split(*pair) for pair in pairs), strict=True)
    drift = generators(Operators.stack(constants), is_open)
    if is_open:
        known = {own: decay(own, device.size) for own in {member.dissipators for member in members}}
        drift += Operators.stack(known[member.dissipators] for member in members)
    owned = [each * np.array([fit in member.fits for member in members]) for fit, each in parts]
    return {
        "drift": Operators.concatenate([each[:, None] for each in (drift, *owned)], 1),
        "controls": generators(Operators.stack(scaled), is_open),
        "modulation": _Modulation(varying, decaying, horizon) if varying + decaying else None,
        "jumps": np.concatenate([[], *(each.jumps for each in varying + decaying)]),
        "bounds": device.engine_bounds(),
        "line": device.engine_line,
        "weights": np.array([member.weight for member in members]),
    }
