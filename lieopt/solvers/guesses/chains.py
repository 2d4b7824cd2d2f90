"""Ranking chains of geodesics by the cost of a smoothing spline, as if the group were flat.

A way is one of the geodesics across an interval, and a chain has one way for each interval. A cubic
smoothing spline is the mean of a Kalman filter with white noise on the acceleration, and its cost
is the sum of the squared innovations (Wahba 1978). So Viterbi's algorithm can choose the ways if
each survivor carries its own filter (Raheli, Polydoros and Tzou 1995).
"""

from lieopt import _core
from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.support.arrays import Array


def rank_chains(
    steps: Array, durations: Array, variances: Array, surcharges: Array, fixed: dict[int, Array]
) -> tuple[Array, Array]:
    """Choose among `steps`, `(intervals, ways, m)`, each at the price of its surcharge.

    `variances` are those of the points at the knots, and `fixed` has the given end velocities.

    Returns:
        For each way through the last interval, the cheapest chain that ends with it: twice the flat
        spline's cost with the surcharges, in rising order, and the ways, `(chains, intervals)`.
    """
    ends = fixed.get(FIRST), fixed.get(LAST)
    costs, choices = _core.cheapest_chains(steps, durations, variances, surcharges, *ends)
    order = costs.argsort(kind="stable")
    return costs[order], choices[order]
