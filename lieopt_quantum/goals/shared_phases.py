"""Virtual Z rotations that serve all the members of an ensemble."""

import numpy as np

from lieopt import Goal, Samples
from lieopt_quantum.goals.vectors import Aligned, reals
from lieopt_quantum.groups.symmetries import Phases
from lieopt_quantum.support.checks import Array


class SharedPhases(Goal):
    """A `goal` for vectors that `phases` have turned. Each target's angles are unknowns."""

    def __init__(self, goal: Aligned, phases: Phases) -> None:
        self.goal, self.phases = goal, phases
        self.initial, self.times, self.sigma = goal.initial, goal.times, goal.sigma
        self.parameters = len(self.times) * len(phases.charges)
        self.shape = len(self.times), len(phases.given)

    def __call__(self, at: Samples) -> Array:
        return self.goal.residual(self._turned(at)[1], at.index)

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        (elements, turned), phases = self._turned(at), self.phases
        on_vectors, bend = self.goal.residual_derivatives(turned, at.index, weights)
        count, z = bend.shape[:2]
        axes = np.broadcast_to(np.eye(z).view(complex), (count, z, z // 2))
        axes = phases.act(elements, axes.reshape(count, z, *turned.shape[1:]))
        along = phases.generate(turned)
        chain = reals(np.concatenate([axes, along], axis=1))
        hessian = chain @ bend @ chain.mT
        # The generators are skew, so moving one onto the gradient changes the sign.
        gradient = (weights[:, None] @ on_vectors).view(complex).reshape(turned.shape)
        mixed = -reals(phases.generate(gradient)) @ chain.mT
        hessian[:, z:] += mixed
        hessian[:, :z, z:] += mixed[..., :z].mT
        spread = np.zeros((count, len(chain[0]), z + self.parameters))
        spread[:, :z, :z] = np.eye(z)
        spread[:, z:, z:] = self._own_angles(at.index)
        return on_vectors @ chain.mT @ spread, spread.mT @ hessian @ spread

    def excess(self, residual: Array, index: Array) -> Array:
        return self.goal.excess(residual, index)

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self.goal.excess_derivatives(residual, index)

    def shortfall(self, residual: Array, index: Array) -> Array:
        return self.goal.shortfall(residual, index)

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self.goal.shortfall_derivatives(residual, index)

    def amounts(self, parameters: Array) -> Array:
        """The a of `up_to` for each target."""
        return self.phases.amounts(parameters.reshape(len(self.times), -1) @ self.phases.charges)

    def parameters_for(self, amounts: Array) -> Array:
        """The inverse of `amounts`."""
        return np.asarray((amounts @ self.phases.given)[:, self.phases.levels].ravel())

    def _own_angles(self, index: Array | slice) -> Array:
        """The matrices that pick each sample's angles from the parameters."""
        return np.eye(self.parameters).reshape(len(self.times), -1, self.parameters)[index]

    def _turned(self, at: Samples) -> tuple[Array, Array]:
        angles = np.vecdot(self._own_angles(at.index), at.parameters[:, None])
        elements = angles @ self.phases.charges
        return elements, self.phases.act(elements, at.point[:, None])[:, 0]
