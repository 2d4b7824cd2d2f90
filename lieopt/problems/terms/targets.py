"""Points to pass at given times."""

from lieopt.problems.mismatch import Mismatch
from lieopt.problems.terms.base import Residual, Samples
from lieopt.support.arrays import Array


class TargetResidual(Residual):
    """A mismatch's residual to one target at each time."""

    def __init__(self, mismatch: Mismatch, times: Array, targets: Array, sigma: Array) -> None:
        self.mismatch, self.times, self.targets, self.sigma = mismatch, times, targets, sigma

    def __call__(self, at: Samples) -> Array:
        return self.mismatch.residual(at.point, self.targets[at.index])

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        return self.mismatch.derivatives(at.point, self.targets[at.index], weights)
