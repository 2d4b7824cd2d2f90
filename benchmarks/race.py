"""Time `quantum_spline`, with its defaults, beside CasADi and JAX. Arguments pick the rows.

The peers' build and compile times are left out, their meshes were picked in advance to just reach
1e-6, and a peer that is known to be the slower one on a row is not run. Like lieopt, they work in
the span of the states. Times compare only where both reach one minimum, so the other rows are
reported apart from the mean.
"""

import sys

import numpy as np
from common import in_span, timed, walk
from peers import with_casadi, with_jax

from lieopt import Newton
from lieopt_quantum import quantum_spline

ROWS = {  # levels, targets, sigma, CasADi's (pieces, substeps), JAX's (degree, steps)
    "qubit-0.04": (2, 5, 0.04, (4, 4), (5, 12)),
    "qubit-0.01": (2, 5, 0.01, (4, 4), (5, 12)),
    "qutrit": (3, 4, 0.01, (4, 4), (5, 12)),
    "4-levels": (4, 6, 0.01, None, (5, 24)),
    "8-levels": (8, 8, 0.01, None, (6, 24)),
    "16-levels": (16, 6, 0.01, None, (6, 24)),
    "100-targets": (2, 100, 0.01, (4, 4), None),
    "16-levels-20-targets": (16, 20, 0.01, None, (6, 24)),
}
SAME_MINIMUM = 1e-4  # relative; a hundred times the error of either mesh


def race(name: str) -> tuple[float, float]:
    """The faster peer's time over ours, and by how much its cost is above ours, relative."""
    levels, count, sigma, casadi_mesh, jax_mesh = ROWS[name]
    case, peers = walk(levels, count, sigma), {}
    quantum_spline(**walk(levels, min(count, 4), sigma, seed=2))  # fills the caches
    ours, pulse = timed(lambda: quantum_spline(**case))
    local, first = timed(lambda: quantum_spline(**case, solver=Newton(search=False)))
    case = in_span(case)
    levels = len(case["initial"])
    if casadi_mesh:
        casadi = with_casadi.Peer(levels, count, *casadi_mesh)
        peers["CasADi"] = timed(lambda: casadi.solve(**case))
    if jax_mesh:
        jax = with_jax.Peer(levels, count, *jax_mesh)
        jax.solve(**case, iterations=1)
        peers["JAX"] = timed(lambda: jax.solve(**case))
    best = min(peers, key=peers.__getitem__)
    theirs, cost = peers[best]
    print(
        f"| {name} | {ours * 1e3:,.1f} | {local * 1e3:,.1f} | {theirs * 1e3:,.1f} ({best}) "
        f"| {theirs / ours:.1f}×, {theirs / local:.1f}× "
        f"| {pulse.cost:.7g} | {first.cost:.7g} | {cost:.7g} |",
        flush=True,
    )
    return theirs / ours, cost / pulse.cost - 1


def summarise(results: dict[str, tuple[float, float]]) -> None:
    ratios = [ratio for ratio, excess in results.values() if abs(excess) <= SAME_MINIMUM]
    if ratios:
        print(
            f"{len(ratios)} rows in the same minimum: least {min(ratios):.1f}×, "
            f"geometric mean {np.exp(np.log(ratios).mean()):.1f}×"
        )
    for name, (ratio, excess) in results.items():
        if not abs(excess) <= SAME_MINIMUM:
            side = "higher" if excess > 0 else "lower"
            print(f"{name}: {ratio:.1f}×, but the peer ends {abs(excess):.2%} {side}")


if __name__ == "__main__":
    print("| row | lieopt, ms | local, ms | peer, ms | ratios | our cost | local | theirs |")
    summarise({name: race(name) for name in sys.argv[1:] or ROWS})
