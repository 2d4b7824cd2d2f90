"""One search on one core and on two."""

from functools import partial

from common import timed, walk

from lieopt import MultiStart
from lieopt_quantum import quantum_spline

if __name__ == "__main__":
    search = partial(quantum_spline, **walk(2, 100))
    search()
    (one, first), (two, second) = (
        timed(partial(search, solver=MultiStart(128, workers=workers)), budget=12)
        for workers in (1, 2)
    )
    assert first.cost == second.cost
    print(
        f"128 starts, cost {first.cost:.1f}: {one:.1f} s on one worker, "
        f"{two:.1f} s on two, {one / two:.2f}×"
    )
