"""Ranking chains of geodesics by the cost of a smoothing spline, as if the group were flat.

A way is one of the geodesics across an interval, and a chain has one way for each interval. A cubic
smoothing spline is the mean of a Kalman filter with white noise on the acceleration, and its cost
is the sum of the squared innovations (Wahba 1978). So Viterbi's algorithm can choose the ways if
each survivor carries its own filter (Raheli, Polydoros and Tzou 1995).
"""

from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.support.arrays import Array, norm

_DIFFUSE = 1e6  # the variance of a free first velocity, over what the first interval adds to it


class Chains(NamedTuple):
    """For each way through the last interval, the cheapest chain that ends with it."""

    costs: Array
    """Twice the flat spline's cost, with the surcharges; in rising order."""
    choices: Array
    """The way through each interval, `(chains, intervals)`."""


def rank_chains(
    steps: Array, durations: Array, variances: Array, surcharges: Array, fixed: dict[int, Array]
) -> Chains:
    """Choose among `steps`, `(intervals, ways, m)`, each at the price of its surcharge.

    `variances` are those of the points at the knots, and `fixed` has the given end velocities.
    """
    filters = np.empty((len(durations), 4))  # the covariances are the same along every chain
    xx = float(variances[0])
    xv = 0.0
    vv = 0.0 if FIRST in fixed else _DIFFUSE * float(durations[0])
    for i, (h, variance) in enumerate(zip(durations.tolist(), variances[1:].tolist(), strict=True)):
        xx, xv, vv = xx + h * (2 * xv + h * (vv + h / 3)), xv + h * (vv + h / 2), vv + h
        spread = xx + variance
        filters[i] = h, spread, (kept := variance / spread), xv / spread
        xx, xv, vv = kept * xx, kept * xv, max(vv - xv * xv / spread, h / 4)
    first = np.zeros(steps.shape[-1]) + fixed.get(FIRST, 0.0)
    costs, velocities, choices = _survivors(steps, surcharges, filters, first)
    if LAST in fixed:
        costs = costs + norm(velocities - fixed[LAST]) ** 2 / vv
    order = costs.argsort(kind="stable")
    return Chains(costs[order], choices.T[order])


def _survivors(steps: Array, surcharges: Array, filters: Array, first: Array) -> tuple[Array, ...]:
    """Viterbi's algorithm over `steps`, `(intervals, ways, m)`, from the velocity `first`.

    A row of `filters` has the interval's length, the innovation's variance, and the shares of the
    innovation that the position leaves and that the velocity takes. For each last way, returns
    the cheapest chain's cost, its last velocity, and its choices, `(intervals, ways)`.
    """
    count, ways, width = steps.shape
    every = np.arange(ways)
    sizes = np.vecdot(steps, steps)
    parents = np.empty((count, ways), int)
    costs, offsets, velocities = np.zeros(1), np.zeros((1, width)), first[None]
    for i, (h, spread, left, taken) in enumerate(filters.tolist()):
        expected = offsets + h * velocities
        prices = steps[i] @ expected.T * -2 + (np.vecdot(expected, expected) + spread * costs)
        parents[i] = parent = prices.argmin(1)
        costs = (prices[every, parent] + sizes[i]) / spread + surcharges[i]
        innovations = steps[i] - expected[parent]
        offsets = -left * innovations
        velocities = velocities[parent] + taken * innovations
    for i in reversed(range(count)):  # each row turns from parents into choices
        parents[i], every = every, parents[i, every]
    return costs, velocities, parents
