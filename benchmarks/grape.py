"""One bounded state transfer on a detuned qubit, by lieopt and by GRAPE (qutip-qtrl)."""

from functools import partial

import numpy as np
import qutip
from common import Array, timed
from qutip_qtrl.pulseoptim import optimize_pulse_unitary

from lieopt import Newton
from lieopt_quantum import quantum_spline

DURATION, LIMIT, SLOTS = 4.0, 0.7, 100
drift, controls = 0.3 * qutip.sigmaz(), [qutip.sigmax() / 2, qutip.sigmay() / 2]
initial, target = qutip.basis(2, 0), qutip.basis(2, 1)


def report(name: str, seconds: float, hamiltonian: qutip.QobjEvo, samples: Array) -> None:
    """Both are judged alike: by `sesolve`, and by differences of one sample for each slot."""
    options = {"atol": 1e-13, "rtol": 1e-12, "max_step": DURATION / SLOTS / 4, "nsteps": 10**6}
    state = qutip.sesolve(hamiltonian, initial, [0, DURATION], options=options).states[-1]
    infidelity = abs(state.overlap(initial)) ** 2
    roughness = [
        (np.diff(u, axis=0) ** 2).sum() / 2 * SLOTS / DURATION
        for u in (samples, np.pad(samples, [(1, 1), (0, 0)]))
    ]
    print(
        f"| {name} | {seconds * 1e3:.0f} | {infidelity:.0e} "
        f"| {roughness[0]:.2f} | {roughness[1]:.2f} | {abs(samples).max():.3f} |"
    )


def ours(search=True):
    return quantum_spline(
        initial,
        [DURATION],
        [target],
        drift=drift,
        controls=controls,
        bounds=[(-LIMIT, LIMIT)] * 2,
        end="rest",
        solver=Newton(search=search),
    )


def grape():
    return optimize_pulse_unitary(
        drift, controls, initial, target, SLOTS, DURATION, amp_lbound=-LIMIT, amp_ubound=LIMIT,
        fid_err_targ=1e-10, init_pulse_type="SINE", pulse_scaling=LIMIT / 2,
    )  # fmt: skip


print("| method | ms | infidelity | ∫tr(Ḣ²) inside | with the ends' jumps from 0 | peak |")
ours()
for name, search in ("lieopt", True), ("local", False):
    seconds, pulse = timed(partial(ours, search))
    report(name, seconds, pulse.to_qutip(), pulse.sample(SLOTS / DURATION).amplitudes)
seconds, result = timed(grape)
held = np.vstack([result.final_amps, result.final_amps[-1]]).T
edges = np.linspace(0, DURATION, SLOTS + 1)
staircase = qutip.QobjEvo(
    [drift, *map(list, zip(controls, held, strict=True))], tlist=edges, order=0
)
report("GRAPE", seconds, staircase, result.final_amps)
