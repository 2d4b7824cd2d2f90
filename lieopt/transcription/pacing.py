"""The times as ordinary unknowns of multiple shooting.

Two states follow the parameters. The pace θ stretches the present interval by e^θ, and the lag τ
is how far the present node has moved, as a share of the duration. Where the times are free, the
piece before a knot has one more unknown, the next interval's θ. So a step stays linear in the
pieces.

Coefficients are angles. A stretch therefore leaves the way as it is, unless there is a drift, and
only divides the j-th derivative of u by e^((j+1)θ).
"""

import numpy as np

from lieopt.problems.dynamics import GroupDynamics
from lieopt.schemes.mesh import Mesh
from lieopt.support.arrays import Array, apply, kron
from lieopt.transcription.sensitivity import Joints, flow_derivatives
from lieopt.transcription.sites import Sites
from lieopt.transcription.stages import Stages, Summand


class Pacing:
    """The derivatives in θ and τ at one iterate.

    Attributes:
        pace: The place of θ in a stage's z. τ comes next.
        crossed: A vector a for each piece, which adds eₚaᵀ + aeₚᵀ to its curvature.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.m = mesh, mesh.dynamics.width
        self.states = mesh.dynamics.rank + mesh.problem.carried
        self.pace, self.size = self.states - 2, self.states + mesh.basis.size * self.m
        self.crossed = np.zeros((mesh.count, self.size))

    def powers(self, depth: int) -> Array:
        """The power of a piece's length by which each entry of a jet is divided."""
        return np.arange(1.0, depth + 1).repeat(self.m)

    def times(self, sites: Sites) -> Array:
        """The gradient of each sample's time in the z of its stage."""
        gradients = np.zeros((len(sites.s), self.size))
        gradients[:, self.pace] = sites.s * self.mesh.lengths[sites.pieces]
        gradients[:, self.pace + 1] = self.mesh.breaks[-1]
        return gradients

    def add_energy(self, stages: Stages, energies: Array) -> None:
        """Add the θ-derivatives of an energy that scales as e^(−pθ), before any other term's."""
        half, pace = self.mesh.basis.order - 0.5, self.pace
        gradients = stages.gradients[:-1, : self.size]
        crossed = -half * gradients
        crossed[:, pace] = half**2 * energies
        gradients[:, pace] = -2 * half * energies
        self.crossed += crossed  # the other half is Gauss–Newton's
        stages.convex.append(self.summand(crossed))

    def add_price(self, stages: Stages, costates: Array) -> None:
        """Add the price of time, and the curvature of the lag under its `costates`."""
        mesh, pace = self.mesh, self.pace
        prices = mesh.problem.price * mesh.lengths
        stages.gradients[:-1, pace] += prices
        roots = np.zeros((mesh.count, 1, pace + 1))
        roots[:, 0, pace] = np.sqrt(prices)
        stages.convex.append(Summand(None, roots, roots))
        self.crossed[:, pace] += costates * mesh.lengths / (2 * mesh.breaks[-1])

    def summand(self, crossed: Array) -> Summand:
        pair = np.zeros((len(crossed), 2, self.size))
        pair[:, 0, self.pace], pair[:, 1] = 1, crossed
        return Summand(None, pair, pair[:, ::-1])


class FreeKnots:
    """The rows of the next state where each interval has a θ of its own.

    Attributes:
        lasts: The pieces after which another interval begins.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.lasts = mesh.breaks.searchsorted(mesh.anchors[1:-1]) - 1
        self._others = np.delete(np.arange(mesh.count), self.lasts)
        self._shift = kron(mesh.basis.shift, np.eye(mesh.dynamics.width))

    def rows(self, pacing: Pacing, flows: Array, rescale: Array, coefficients: Array) -> Array:
        """The flows' Jacobian, with a column for the next θ and rows for the jet it rescales."""
        (count, states, size), pace, lasts = flows.shape, pacing.pace, self.lasts
        rows = np.zeros((count, states + len(self._shift), size + 1))
        rows[:, :states, :size] = flows
        rows[:, states:, states:size] = rescale.repeat(pacing.m, 1) * self._shift
        rows[lasts, pace, pace], rows[lasts, pace, size] = 0, 1
        jets = apply(rows[lasts, states:, states:size], coefficients[lasts].reshape(len(lasts), -1))
        rows[lasts, states:, size] = pacing.powers(len(self._shift) // pacing.m) * jets
        rows[lasts, states:, pace] = -rows[lasts, states:, size]
        return rows

    def curvature(self, pacing: Pacing, rows: Array, costates: Array) -> Summand:
        """The curvature of the jet's `rows`, weighted by their `costates`."""
        jets = rows[self.lasts, pacing.states :]
        powers = pacing.powers(len(self._shift) // pacing.m)
        pair = np.zeros((len(self.lasts), 2, rows.shape[-1]))
        pair[:, 0, pacing.pace], pair[:, 0, -1] = -1, 1
        pair[:, 1] = apply(jets.mT, powers * costates[self.lasts])
        pair[:, 1, [pacing.pace, -1]] /= 2
        return Summand(self.lasts, pair, pair[:, ::-1])

    def holding(self, size: int, stiffness: float) -> Summand:
        """A Hessian that keeps the next θ at 0 in the pieces where it has no effect."""
        return Summand(self._others, stiffness * np.diag(np.arange(size) == size - 1)[None])


def drifting_derivatives(
    mesh: Mesh, coefficients: Array, joints: Joints, costates: Array | None
) -> tuple[Array, Array | None]:
    """The Jacobian and weighted Hessian of the pieces' flows, with the drift's dependence on θ.

    The drift is one more control, whose first coefficient is the piece's length.
    """
    dynamics, (_, size, m) = mesh.dynamics, coefficients.shape
    assert dynamics.drift is not None
    controls = np.vstack([dynamics.steer(np.eye(m)), dynamics.drift])
    wider = mesh.like(mesh.problem, mesh.breaks)
    wider.lengths = mesh.lengths
    wider.dynamics = GroupDynamics(dynamics.action, dynamics.initial, None, controls)
    amplitudes = np.pad(coefficients, [(0, 0), (0, 0), (0, 1)])
    amplitudes[:, 0, m] = mesh.lengths
    carried, states = mesh.problem.carried, dynamics.rank + mesh.problem.carried
    jacobian, curvature = flow_derivatives(
        wider, wider.flow(amplitudes), slice(None), joints, costates, carried
    )
    kept = np.r_[:states, states + np.arange(size * (m + 1)).reshape(size, -1)[:, :m].ravel()]

    def narrowed(rows: Array) -> Array:
        found = rows.take(kept, 2)
        found[..., states - 2] += mesh.lengths[:, None] * rows[..., states + m]
        return np.asarray(found)

    jacobian = narrowed(jacobian)
    if costates is None or curvature is None:
        return jacobian, None
    curvature = narrowed(narrowed(curvature).mT)
    curvature[:, states - 2, states - 2] += np.vecdot(
        costates, jacobian[:, : dynamics.rank, states - 2]
    )
    return jacobian, curvature
