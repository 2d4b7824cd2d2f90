"""The mismatch of any symmetric space."""

import numpy as np

from lieopt.problems.mismatch import Mismatch, anchored, with_windings
from lieopt.spaces.base import SymmetricSpace, decompose
from lieopt.support.arrays import Array, running_product


class CosetMismatch(Mismatch):
    """The mismatch in which g stands for the point g⁻¹·base, and a target y for y·base.

    The residual is the logarithm of g y·base: the target as the curve's own frame sees it.
    Targets are elements, which keep more digits: a point's condition can be the square of theirs.
    """

    def __init__(self, space: SymmetricSpace) -> None:
        self.space, self.cartan = space, decompose(space)
        super().__init__(space.group)

    def act(self, g: Array) -> Array:
        return self.group.inverse(g)

    def residual(self, g: Array, targets: Array) -> Array:
        return np.asarray(self.space.log(g @ targets) @ self.cartan.horizontal.T)

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        return self.cartan.derivatives(self.residual(g, targets), weights)

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        geodesics, frames = self.legs(g, targets)
        horizontal = self.cartan.horizontal
        steps = -self.group.conjugate(frames[:-1], geodesics) @ horizontal.T @ horizontal
        return with_windings(self.group, steps[:, None]) if winding else steps[:, None]

    def legs(self, g: Array, targets: Array) -> tuple[Array, Array]:
        """The geodesics from `g` on to each target, and the frames in K before and after each.

        Each move is a geodesic and then a turn in K, and the turns add up to the curve's frame.
        """
        group = self.group
        moves = np.concatenate([g[None], group.inverse(targets[:-1])]) @ targets
        geodesics = self.space.log(moves)
        turns = group.project(group.exp(-geodesics) @ moves)
        return geodesics, running_product(np.concatenate([group.identity[None], turns.mT])).mT


@anchored.register
def _(mismatch: CosetMismatch, elements: Array, targets: Array) -> Array:
    frames = mismatch.legs(elements[0], targets)[1][1:]
    return np.concatenate([elements[:1], frames @ mismatch.act(targets)])
