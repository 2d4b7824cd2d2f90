"""Time and memory against the size of the problem. Draws scaling.png."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from common import in_new_process, recording, timed, walk
from scipy.spatial import transform

import lieopt
from lieopt_quantum import quantum_spline


def qubit(count: int) -> Callable[[], Any]:
    return partial(quantum_spline, **walk(2, count))


def poses(count: int) -> Callable[[], Any]:
    times, turns, positions = recording(count)
    rigid = transform.RigidTransform.from_components(positions, turns)
    return partial(lieopt.spline, times, rigid, space=lieopt.SE(3), sigma=0.01)


def measure(run: Callable[[], Any]) -> tuple[float, float]:
    """Seconds, and the peak of what the run allocates, in MB."""
    run()  # the first call fills the caches
    seconds, _ = timed(run, budget=3)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def growth() -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for name, make, counts in (
        ("qubit targets", qubit, [20, 200, 2000]),
        ("poses", poses, [10**3, 10**4, 10**5]),
    ):
        figures = np.array([measure(make(count)) for count in counts])
        (seconds, memory), ratios = figures[-1], figures[-1] / figures[-2]
        print(
            f"{counts[-1]:,} {name}: {seconds:.2f} s, {memory:.0f} MB; "
            f"{ratios.round(1)} times a tenth of them"
        )
        for ax, values in zip(axes, figures.T, strict=True):
            ax.loglog(counts, values, "o-", label=name)
            ax.loglog(counts, values[1] * np.divide(counts, counts[1]), ":", color="0.5")
    axes[0].set(xlabel="points", ylabel="time (s)")
    axes[1].set(xlabel="points", ylabel="peak memory (MB)")
    axes[0].legend(title="dotted: linear")
    figure.savefig("scaling.png", dpi=100)


def rotations() -> None:
    times, turns, _ = recording(100_000)
    t = np.sort(np.random.default_rng(0).uniform(0, times[-1], len(times)))
    for kind in transform.RotationSpline, lieopt.RotationSpline:
        kind(times, turns)  # the first call fills the caches
        fit, curve = timed(partial(kind, times, turns), budget=5)
        evaluation, rates = (timed(partial(curve, t, order))[0] for order in (0, 1))
        print(
            f"{kind.__module__[:6]}: 100,000 rotations fit in {fit:.2f} s, "
            f"evaluate in {evaluation:.3f} s, rates in {rates:.3f} s"
        )


def large_spaces() -> None:
    small, large = (timed(partial(quantum_spline, **walk(levels, 5)))[0] for levels in (6, 2**20))
    print(f"five targets: {small:.2f} s in 6 dimensions, {large:.2f} s in 2^20")
    jobs = {
        "32 levels, 40 targets": "lieopt_quantum.quantum_spline(**walk(32, 40))",
        "a million rotations": "lieopt.RotationSpline(*recording(10**6)[:2])",
    }
    for name, job in jobs.items():
        code = "import lieopt, lieopt_quantum; from common import *\n"
        code += f"print(f'{{timed(lambda: {job})[0]:.0f}} s, {{peak_memory():.2f}} GB')"
        print(f"{name}: {in_new_process(code).strip()}")


if __name__ == "__main__":
    growth()
    rotations()
    large_spaces()
