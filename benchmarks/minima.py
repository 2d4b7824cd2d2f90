"""How often a solve reaches the lowest known minimum: minima.py [problems [family ...]].

The lowest known is the least of all three solvers' costs.
"""

import sys
import time
import warnings

import numpy as np
from families import problem

from lieopt import ConvergenceError, MultiStart, Newton

SAME = 1e-3  # costs this close, relative, count as one minimum
FIRST_SEED = 10_000  # the constants of the search were fitted on other seeds
SOLVERS = Newton(search=False), Newton(search=True), MultiStart(64, seed=1)


def survey(family: str, count: int) -> str:
    costs, times = np.full((2, count, len(SOLVERS)), np.inf)
    for row, column in np.ndindex(costs.shape):
        solve, before = problem(family, FIRST_SEED + row), time.process_time()
        try:
            costs[row, column] = solve(solver=SOLVERS[column]).cost
        except ConvergenceError as error:
            print(family, FIRST_SEED + row, SOLVERS[column], error, file=sys.stderr)
        times[row, column] = time.process_time() - before
    ratios = (costs + 1e-12) / (costs.min(1, keepdims=True) + 1e-12)
    cells = (
        f"{(own < 1 + SAME).sum()}, {own.max():.2f}×, {np.exp(np.log(seconds).mean()):.2f} s"
        for own, seconds in zip(ratios.T, times.T, strict=True)
    )
    return f"| {family} | {' | '.join(cells)} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    print(f"| of {count}: lowest, worst, time | local | `Newton(search=True)` | `MultiStart(64)` |")
    for family in sys.argv[2:] or ["states", "curves", "gates", "laboratory"]:
        print(survey(family, count), flush=True)
