"""Rough sizes of a problem, which make every threshold of a solver independent of units."""

import numpy as np

from lieopt.problems.problem import GroupProblem
from lieopt.problems.terms.base import variances
from lieopt.schemes.mesh import Mesh
from lieopt.support.arrays import EPS, Array, largest, places
from lieopt.transcription.iterate import Iterate

# An equality is far stiffer than the curve around it, but leaves a Riccati step half its digits.
_OVER_NEIGHBOURS, _OVER_TYPICAL = 1e5, 1e7
_OVER_TARGETS = 1e9  # the ends must hold against the firmest target, however loose that is
_OVER_LAST_PIECE = (1e3, 1e7)
_SUPPORT = 3  # intervals over which a spline feels a target, whose effect fades 3.7-fold in each
_SAFE_WEIGHT = 10  # the safety factor on the estimate of a defect's cost under loose targets
_RIDGE = 1e-11  # of the weakest stiffness: above rounding, and below any tolerance
_AT_REST = 1e-13  # radians; a smaller turn's energy counts as zero, also on a curve of no length


class Scales:
    """The typical stiffnesses and lengths of a problem on a mesh.

    The attributes `extent`, `cost` and `stride` are set by `measure`.

    Attributes:
        stiffness: The energy of moving a target by one radian.
        drift_factor: The factor in `stiffness` by which a drift makes few controls oscillate.
        support: The number of pieces over which a target is felt.
        shares: Each coordinate's inertia over the largest, where a target's residual has the
            amplitudes' coordinates and they differ, as a pose's do in most units; or else `[1]`.
        rounding: The relative size of a defect or residual that rounding alone would cause.
        at_rest: An energy that counts as zero on any curve.
        variance: The targets' σ².
        least_variance: The targets' floor.
        defect_weights: The cost of a defect of one radian in each piece.
        weakest: The longest interval's stiffness, or the targets' if that is less.
        ridge: A slight stiffness that holds the first state where the data leave it undetermined.
        spreads: For each coordinate of the first η and jet, the unit in which the ridge acts.
        extent: The unit of distances: a radian, or the extent of the positions.
        cost: The cost of the first path, with its defects.
        stride: The change of a piece that costs as much as doubling its length.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, dynamics, self.knots = mesh, mesh.dynamics, mesh.problem.knots
        self.durations = self.knots[1:] - self.knots[:-1]
        self.power = 2 * mesh.basis.order - 1
        interval = self.interval = float(self.knots[-1]) / len(self.durations)
        self.mass, self.drift_factor = mesh.problem.mass(interval), 1.0
        if dynamics.drift is not None and dynamics.nonholonomic:
            turn = float(mesh.group.angle(dynamics.drift)) * interval
            self.drift_factor = (1 + turn) ** (self.power - 1)
        self.stiffness = self.mass * self.drift_factor / interval**self.power
        self.support = max(2, round(_SUPPORT * mesh.count / len(self.durations)))
        self.rounding = 50 * EPS * len(mesh.group.identity)
        self.at_rest = _AT_REST**2 * self.stiffness
        self.shares, action = np.ones(1), dynamics.action
        if not (mesh.problem.energy.isotropic or dynamics.is_steered or dynamics.nonholonomic):
            one, inertia = mesh.group.identity[None], mesh.problem.energy.gentle_inertia(interval)
            if action.residual(one, action.act(one)).size == dynamics.rank == len(inertia):
                self.shares = inertia.diagonal() / inertia.diagonal().max()

        targets, shares = mesh.problem.residuals[0], self.shares
        self.variance = variances(targets.sigma, len(targets.times))
        self.least_variance = self.floor(targets.times, 0) / shares
        variance = np.maximum(self.variance, self.least_variance)
        firmness = 1 / variance.min(0 if len(shares) > 1 else None)
        self._firmest = float((firmness / shares).max())
        self.defect_weights = self._defect_weights()
        longest = shares * self.mass / float(self.durations.max()) ** self.power
        weakest = np.where(firmness > 0, np.minimum(longest, firmness), longest)
        self.weakest = float(weakest.max())
        self.ridge = _RIDGE * self.weakest
        self.spreads = np.sqrt(self.weakest / weakest).take(
            np.arange(dynamics.rank + mesh.basis.joins * dynamics.width), mode="wrap"
        )

    def measure(self, first: Iterate) -> None:
        """Take the sizes that depend on the path from the `first` iterate."""
        nodes, speed = first.unknowns.nodes, largest(first.coefficients[:, 0]) / 10
        if self.mesh.dynamics.units(0.0).any():
            self.extent = max(1.0, largest(nodes), speed)
        else:  # nothing turns, so a radian is no unit
            self.extent = max(largest(nodes - self.mesh.group.identity), speed) or 1.0
        self.cost = abs(first.integrals) + first.misfit + self.at_rest
        self.stride = float(np.sqrt(self.cost / self.defect_weights.sum()))

    def floor(self, times: Array, depth: int) -> Array:
        """The least variance, `(j, 1)`, of residuals that read a jet of this `depth`."""
        sides = np.concatenate([self.durations[:1], self.durations, self.durations[-1:]])
        shorter = np.minimum(sides[:-1], sides[1:])[places(self.knots, np.asarray(times)), None]
        if len(times) > len(self.knots):  # such a term holds the curve at its own instants too
            shorter = np.minimum(shorter, self.knots[-1] / len(times))
        local = self.mass / shorter**self.power
        stiffness = _OVER_NEIGHBOURS * local + _OVER_TYPICAL * self.stiffness
        return np.asarray(1 / (stiffness * shorter ** (2 * depth)))

    def boundary_floor(self) -> Array:
        """The least variance of the boundary conditions."""
        length = self.mesh.lengths[-1:]
        # A signal holds a piece by the samples within it, and not by those of a whole interval.
        last = min(self.mass, self.mesh.problem.mass(float(length[0]))) / length**self.power
        low, high = (factor * last for factor in _OVER_LAST_PIECE)
        return np.asarray(1 / np.minimum(np.maximum(_OVER_TARGETS * self._firmest, low), high))

    def _defect_weights(self) -> Array:
        # Without targets, sensors hold the curve.
        mesh, ratio = self.mesh, self._firmest / self.stiffness or 1.0
        # Where the targets are loose, moving those within the smoothing length closes a defect.
        smoothing_length = min(ratio ** (-1 / (self.power + 1)), len(self.durations))
        share = min(1.0, _SAFE_WEIGHT * ratio * smoothing_length)
        around = self.durations[np.searchsorted(self.knots[1:-1], mesh.breaks[:-1], side="right")]
        weights = self.mass * self.drift_factor / (around ** (self.power - 1) * mesh.lengths)
        return np.asarray(share * weights)


def smoothing_ratio(problem: GroupProblem) -> float:
    """The targets' σ over the σ at which all of them together can just deflect the whole curve."""
    if not (variance := problem.waypoints.variance).all():
        return 0.0
    span = float(problem.knots[-1])
    stiffness = problem.energy.mass(span) / span ** (2 * problem.order - 1)
    return float(np.sqrt(stiffness / (1 / variance).sum()))
