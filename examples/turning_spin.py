"""A spin in a turning field, by Munthe-Kaas's method with three retractions and by DOP853."""

import timeit
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import lieopt

LARMOR, RABI, TURNING, DURATION = 30.0, 8.0, 4.0, 10.0
start = np.array([1.0, 0, 0])


def field(t, spin):
    return np.array([RABI * np.cos(TURNING * t), RABI * np.sin(TURNING * t), LARMOR])


def slope(t, spin):
    """ξ × y in plain floats, which is the fastest for SciPy."""
    (a, b, c), (x, y, z) = field(t, spin).tolist(), spin.tolist()
    return [b * z - c * y, c * x - a * z, a * y - b * x]


# In the frame that turns with it, the field is constant.
turns = Rotation.from_rotvec(DURATION * np.array([[0, 0, TURNING], [RABI, 0, LARMOR - TURNING]]))
exact = (turns[0] * turns[1]).apply(start)

study = lieopt.compare_schemes(
    lieopt.Sphere(2),
    field,
    [lieopt.RKMK(8)],
    (0, DURATION),
    start,
    retractions=[lieopt.Exp(), lieopt.Cayley(), lieopt.SecondKind()],
    steps=160,
)
print(study)
assert abs(study.reference - exact).max() < 1e-10

rows = []
for tol in 1e-4, 1e-7, 1e-10, 1e-13:
    run = partial(solve_ivp, slope, (0, DURATION), start, "DOP853", rtol=tol, atol=tol)
    found, seconds = run(), min(timeit.repeat(run, number=1, repeat=3))
    error = np.linalg.norm(found.y[:, -1] - exact)
    rows.append((error, np.diff(found.t).mean(), found.nfev, seconds))

axes, (errors, *costs) = study.plot(against="all"), np.transpose(rows)
for ax, cost in zip(axes, costs, strict=True):
    ax.loglog(cost, errors, "k--", marker="x", label="SciPy's DOP853")
axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
axes[0].figure.savefig("turning_spin.png", dpi=110)
print("Drew turning_spin.png")
