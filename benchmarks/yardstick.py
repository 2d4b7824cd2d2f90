"""The default solver on random problems: yardstick.py [FAMILY…] [--save FILE] [--against FILE].

A heuristic or a constant is judged here, on seeds that it was not tuned to: save a run without it,
and compare a run with it.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
from audits import is_confirmed, worst_excess
from families import FAMILIES, problem

import lieopt

SAME = 1e-3  # costs that are closer than this, relative, are one minimum
BROKEN = 1e-6  # of a limit


def measure(family: str, seed: int) -> tuple[float, float, int]:
    """The cost, infinite after a failure or a failed audit; the seconds; and the iterations."""
    solve, start = problem(family, seed), time.perf_counter()
    try:
        result = solve()
    except lieopt.ConvergenceError as error:
        return np.inf, time.perf_counter() - start, getattr(error.result, "iterations", 1)
    seconds, holds = time.perf_counter() - start, worst_excess(result, solve.keywords) <= BROKEN
    holds = holds and is_confirmed(result, solve.keywords)
    return result.cost if holds else np.inf, seconds, result.iterations


def summary(rows: dict[str, list[float]], earlier: dict[str, list[float]]) -> str:
    cost, seconds, steps = np.transpose(list(rows.values()))
    line = (
        f"{np.isinf(cost).sum()} of {len(cost)} fail; "
        f"{1e3 * np.exp(np.log(seconds).mean()):.1f} ms and "
        f"{np.exp(np.log(steps).mean()):.1f} iterations in the geometric mean"
    )
    if not rows.keys() <= earlier.keys():
        return line
    old_cost, old_seconds, old_steps = np.transpose([earlier[seed] for seed in rows])
    lower, higher = cost < (1 - SAME) * old_cost, old_cost < (1 - SAME) * cost
    return (
        f"{line}; against {np.isinf(old_cost).sum()} failures: {lower.sum()} lower, "
        f"{higher.sum()} higher, {np.exp(np.log(seconds / old_seconds).mean()):.2f}× the time, "
        f"{np.exp(np.log(steps / old_steps).mean()):.2f}× the iterations"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 40), metavar=("FIRST", "LAST"))
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    earlier, found = json.loads(options.against.read_text()) if options.against else {}, {}
    for family in options.families:
        seeds = range(*options.seeds)
        measure(family, seeds[0])  # the first call fills the caches
        found[family] = {str(seed): measure(family, seed) for seed in seeds}
        print(f"{family}: {summary(found[family], earlier.get(family, {}))}", flush=True)
    if options.save:
        options.save.write_text(json.dumps(found))


if __name__ == "__main__":
    main()
