"""Time `quantum_spline`, with its defaults, beside CasADi and JAX. Arguments pick the rows.

The peers' build and compile times are left out, their meshes were picked in advance to just reach
1e-6, and a peer that is known to be the slower one on a row is not run.
"""

import os
import sys
from unittest.mock import patch

import numpy as np
from common import timed, walk
from peers import with_casadi, with_jax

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


def race(name: str) -> float:
    levels, count, sigma, casadi_mesh, jax_mesh = ROWS[name]
    case, peers = walk(levels, count, sigma), {}
    quantum_spline(**walk(levels, min(count, 4), sigma, seed=2))  # loads the kernels
    ours, pulse = timed(lambda: quantum_spline(**case))
    with patch.dict(os.environ, LIEOPT_NUMBA="0"):
        plain, _ = timed(lambda: quantum_spline(**case))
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
        f"| {name} | {ours * 1e3:,.1f} | {plain * 1e3:,.1f} | {theirs * 1e3:,.1f} ({best}) "
        f"| {theirs / ours:.1f}× | {pulse.cost:.7g} | {cost:.7g} |",
        flush=True,
    )
    return theirs / ours


if __name__ == "__main__":
    print("| row | lieopt, ms | without Numba, ms | faster peer, ms | ratio | our cost | theirs |")
    ratios = [race(name) for name in sys.argv[1:] or ROWS]
    print(f"least {min(ratios):.1f}×, geometric mean {np.exp(np.log(ratios).mean()):.1f}×")
