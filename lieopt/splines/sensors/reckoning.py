"""A first guess by dead reckoning: it follows measured rates from each point to the next."""

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.problem import GroupProblem, Problem
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.outliers import chain, reach
from lieopt.solvers.guesses.routes import Routes
from lieopt.splines.sensors.rates import RateResidual
from lieopt.splines.unrolled import offsets
from lieopt.support.arrays import Array, apply, norm

_RIDGE = 1e-12  # a relative regularisation, which leaves at rest what the rates do not measure


def reckoned(form: GroupProblem, rates: RateResidual, used: Array) -> Path:
    """The integral of the rates, corrected so that it passes through the `used` targets."""
    dynamics, group, arcs = form.dynamics, form.dynamics.group, _Arcs(form, rates, used)
    closing = dynamics.steer(arcs.defects)
    # Moving an arc as a whole keeps its shape, however fast it turns.
    shifts = group.conjugate(group.inverse(arcs.arrivals[arcs.last]), closing)[arcs.owner]
    shares = (arcs.times[1:] - arcs.stops[arcs.owner]) / np.diff(arcs.stops)[arcs.owner]
    if not arcs.anchored[-1]:
        shares[arcs.owner == arcs.owner[-1]] = 0
    if not arcs.anchored[0]:
        shares[arcs.owner == 0] = 1
    elements = np.concatenate(
        [arcs.starts[:1], arcs.arrivals @ group.exp(shares[:, None] * shifts)]
    )
    if not arcs.anchored[0]:
        elements[0] = elements[0] @ group.exp(shifts[0])
    action, lagrangian = dynamics.action, form.energy.lagrangian
    passed = Problem(
        action, lagrangian, arcs.times, action.act(elements), controls=dynamics.controls
    )
    return Routes(standard_form(passed)).shortest()


def agreeing(form: GroupProblem, rates: RateResidual, used: Array) -> Array:
    """Which of the `used` targets the integrated rates join to a neighbouring target."""
    arcs = _Arcs(form, rates, used)
    sizes = norm(arcs.defects)
    closes = (sizes <= reach(sizes, np.diff(arcs.stops))) & arcs.anchored[1:] & arcs.anchored[:-1]
    joined = np.append(closes, False) | np.append(False, closes)
    return np.asarray(used & np.isin(form.waypoints.times, arcs.stops[joined]))


class _Arcs:
    """The rates' integrals from each stop to the next, all taken side by side.

    Attributes:
        stops: The times of the used targets, and the two ends.
        anchored: Whether each stop has a used target.
        arrivals: The element after each step between `times`.
        owner: Each step's arc.
        defects: The step from the end of each arc to its target, in amplitudes.
    """

    def __init__(self, form: GroupProblem, rates: RateResidual, used: Array) -> None:
        dynamics, passed = form.dynamics, chain(form.waypoints, used)
        self.stops, (first, ways) = passed.knots, passed.ways()
        self.starts = passed.anchored(dynamics.follow(first, ways[:, 0]))
        self.anchored = np.isin(self.stops, form.waypoints.times[used])
        self.times = np.union1d(form.kinks(), rates.times) if form.signals else form.kinks()
        lengths = np.diff(self.times)
        self.owner = np.searchsorted(self.stops, self.times[:-1], side="right") - 1
        firsts = np.searchsorted(self.times, self.stops[:-1])
        self.last = np.append(firsts[1:], len(lengths)) - 1
        middles = self.times[:-1] + lengths / 2
        moves = np.stack([np.interp(middles, rates.times, v) for v in rates.measured.T], axis=1)
        covered = _covered(rates.times, middles, np.diff(self.stops)[self.owner])
        moves *= (lengths * covered)[:, None]
        self.arrivals = np.empty((len(lengths), *first.shape), self.starts.dtype)
        steps, ends, here = firsts, self.last, self.starts[:-1]
        while len(steps):
            axes = rates.axes(here)
            ridge = _RIDGE * np.vdot(axes, axes) / axes.size
            gram = axes @ axes.mT + ridge * np.eye(dynamics.width)
            amplitudes = np.linalg.solve(gram, apply(axes, moves[steps])[..., None])[..., 0]
            self.arrivals[steps] = here = dynamics.group.exp(dynamics.steer(amplitudes)) @ here
            going = steps < ends
            steps, ends, here = steps[going] + 1, ends[going], here[going]
        self.defects = offsets(
            dynamics, self.arrivals[self.last], passed.targets[passed.tightest][1:]
        )


def _covered(measured: Array, t: Array, spans: Array) -> Array:
    """Whether each time has a sample within its arc's duration; farther ones say nothing of it."""
    after = np.searchsorted(measured, t).clip(0, len(measured) - 1)
    nearest = np.minimum(abs(measured[after] - t), abs(measured[np.maximum(after - 1, 0)] - t))
    return np.asarray(nearest <= spans)
