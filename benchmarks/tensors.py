"""The time to smooth noisy 3×3 tensors, against their number. The arguments are the numbers."""

import sys
import time

import numpy as np
from common import Array

import lieopt


def tensors(count: int) -> tuple[Array, Array, Array]:
    """Times at 100 Hz, a tensor that turns and stretches, and the same with 10 % of noise."""
    times, rng = np.arange(count) / 100, np.random.default_rng(0)
    turns, stretches = np.sin(np.multiply.outer([[1, 1.7, 0.6], [0.9, 1.3, 0.5]], times)).mT
    roots = lieopt.SO(3).exp(turns) * np.exp(stretches / 2)[:, None]
    noisy = roots @ (np.eye(3) + 0.05 * rng.normal(size=(count, 3, 3)))
    return times, roots @ roots.mT, noisy @ noisy.mT


def error(found: Array, truth: Array) -> float:
    """The root mean square of the affine-invariant distance."""
    logarithms = np.log(np.linalg.eigvals(np.linalg.solve(truth, found)).real)
    return float(np.sqrt((logarithms**2).sum(1).mean()))


print("| tensors | seconds | ms each | iterations | error before | after |")
for index, count in enumerate(
    [3000, *(map(int, sys.argv[1:]) if sys.argv[1:] else (1000, 3000, 10_000))]
):
    times, truth, noisy = tensors(count)
    start = time.perf_counter()
    curve = lieopt.spline(times, noisy, space=lieopt.SPD(3), sigma=0.3)
    seconds = time.perf_counter() - start
    if index:  # the first run fills the caches
        print(
            f"| {count:,} | {seconds:.2f} | {1e3 * seconds / count:.2f} | {curve.iterations} | "
            f"{error(noisy, truth):.3f} | {error(curve(times), truth):.3f} |"
        )
