"""Virtual Z rotations that serve all the members of an ensemble."""

from dataclasses import replace

import numpy as np

from lieopt import Goal, Samples, Shortfalls
from lieopt.extending import Array
from lieopt_quantum.goals.vectors import Aligned, member_means, reals
from lieopt_quantum.groups.symmetries import Phases

# The rounds of aligning the members with their mean. Each gains a factor of about 1 − F.
_ROUNDS = 4


class SharedPhases(Goal):
    """A `goal` for vectors that `phases` have turned. Each target's angles are unknowns.

    Args:
        free: The goal in which each member has its own phases, if all have the same targets.
    """

    def __init__(self, goal: Goal, phases: Phases, free: Aligned | None) -> None:
        self.goal = goal
        self.phases = phases
        self._free = free
        self.finds_parameters = free is not None
        self.initial, self.times, self.sigma = goal.initial, goal.times, goal.sigma
        self.parameters = len(self.times) * len(phases.charges)
        self.shape = len(self.times), len(phases.given)

    def __call__(self, at: Samples) -> Array:
        return self.goal(replace(at, point=self._turned(at)[1]))

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        (elements, turned), phases = self._turned(at), self.phases
        on_vectors, curvature = self.goal.derivatives(replace(at, point=turned), weights)
        count, z = curvature.shape[:2]
        axes = np.broadcast_to(np.eye(z).view(complex), (count, z, z // 2))
        axes = phases.act(elements, axes.reshape(count, z, *turned.shape[1:]))
        along = phases.generate(turned)
        chain = reals(np.concatenate([axes, along], axis=1))
        hessian = chain @ curvature @ chain.mT
        # The generators are skew, so moving one onto the gradient changes the sign.
        gradient = (weights[:, None] @ on_vectors).view(complex).reshape(turned.shape)
        mixed = -reals(phases.generate(gradient)) @ chain.mT
        hessian[:, z:] += mixed
        hessian[:, :z, z:] += mixed[..., :z].mT
        spread = np.zeros((count, len(chain[0]), z + self.parameters))
        spread[:, :z, :z] = np.eye(z)
        spread[:, z:, z:] = self._own_angles(at.index)
        return on_vectors @ chain.mT @ spread, spread.mT @ hessian @ spread

    def shortfalls(self, at: Samples, shares: Array, phases: Array | None) -> Shortfalls:
        # The angles minimise the mean shortfall, so their change does not enter its gradient.
        elements = self._best(at.point, shares, phases)
        parameters, each = elements[:, self.phases.levels].ravel(), elements.repeat(len(shares), 0)
        turned = self.phases.act(each, at.point[:, None])[:, 0]
        found = self.goal.shortfalls(replace(at, point=turned), shares, phases)
        slopes = self.phases.act(each, found.slopes[:, None], inverse=True)[:, 0]
        return found._replace(slopes=slopes, parameters=parameters)

    def excess(self, residual: Array, index: Array) -> Array:
        return self.goal.excess(residual, index)

    def excess_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self.goal.excess_derivatives(residual, index)

    def shortfall(self, residual: Array, index: Array) -> Array:
        return self.goal.shortfall(residual, index)

    def shortfall_derivatives(self, residual: Array, index: Array) -> tuple[Array, Array]:
        return self.goal.shortfall_derivatives(residual, index)

    def amounts(self, parameters: Array) -> Array:
        """The coefficients a of `up_to` for each target, from the goal's `parameters`."""
        return self.phases.amounts(parameters.reshape(len(self.times), -1) @ self.phases.charges)

    def parameters_for(self, amounts: Array) -> Array:
        """The goal's parameters, from the coefficients a of `up_to` for each target."""
        return np.asarray((amounts @ self.phases.given)[:, self.phases.levels].ravel())

    def _best(self, vectors: Array, shares: Array, pooled: Array | None) -> Array:
        """The phases that serve the members best, where each has a global phase of its own."""
        assert self._free is not None
        symmetry, targets, count = self._free.symmetry, self._free.targets, len(shares)
        if not self._free.has_branches:  # density matrices have no global phase
            return symmetry.best(member_means(vectors, shares), targets)
        factors = np.eye(count)[0] if pooled is None else shares * pooled.conj().reshape(-1, count)
        elements = symmetry.best(member_means(vectors, factors), targets)
        for _ in range(_ROUNDS * (pooled is None)):
            wanted = reals(symmetry.act(elements, targets[:, None], inverse=True)).view(complex)
            overlaps = np.vecdot(vectors.reshape(len(targets), count, -1), wanted)
            elements = symmetry.best(member_means(vectors, shares * overlaps), targets)
        return np.asarray(elements - elements[:, :1])

    def _own_angles(self, index: Array | slice) -> Array:
        """The matrices that pick each sample's angles from the parameters."""
        return np.eye(self.parameters).reshape(len(self.times), -1, self.parameters)[index]

    def _turned(self, at: Samples) -> tuple[Array, Array]:
        angles = np.vecdot(self._own_angles(at.index), at.parameters[:, None])
        elements = angles @ self.phases.charges
        return elements, self.phases.act(elements, at.point[:, None])[:, 0]
