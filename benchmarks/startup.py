"""Whole processes: the import and one small solve, and a process's first call."""

import os
from functools import partial

import numpy as np
from common import in_new_process, timed

CASE = "from common import walk; case = walk(2, 5, 0.04)\n"
SOLVE = CASE + "import lieopt_quantum; lieopt_quantum.quantum_spline(**case)"
PROCESSES = {
    "import numpy": "import numpy",
    "import lieopt": "import lieopt",
    "qubit-0.04, lieopt": SOLVE,
    "qubit-0.04, CasADi": CASE
    + "from peers.with_casadi import Peer; Peer(2, 5, 4, 4).solve(**case)",
    "qubit-0.04, JAX": CASE + "from peers.with_jax import Peer; Peer(2, 5, 5, 12).solve(**case)",
}
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
for name, code in PROCESSES.items():
    in_new_process(code)
    print(f"{name}: {timed(partial(in_new_process, code), budget=4)[0]:.2f} s")

FIRST_CALL = """from common import timed; from families import problem
print(timed(problem({!r}, {}), most=1)[0])"""
for family in "states", "curves", "gates", "laboratory":
    seconds = [float(in_new_process(FIRST_CALL.format(family, s))) for s in range(3000, 3010)]
    print(f"first call, {family}: {np.median(seconds):.2f} s, at most {max(seconds):.2f}")
