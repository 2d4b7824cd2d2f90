"""The quickest slew of a space telescope that never looks at the Sun."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import lieopt

inertia, torque, keep_out = np.diag([5621.0, 4547, 2364]), 50.0, np.radians(25)  # kg m², N m, rad
ends = Rotation.from_euler("z", [[0], [120]], degrees=True)
sun = Rotation.from_euler("ZY", [60, 8], degrees=True).apply([1, 0, 0])
wheels = lieopt.Limit("torque", [torque] * 3)
glare = lieopt.Limit(lambda t, attitudes: attitudes[:, :, 0] @ sun, np.cos(keep_out))

slews = {
    name: lieopt.spline(
        [0, 1], ends, space=lieopt.SO(3), metric=inertia, start="rest", end="rest",
        limits=limits, time_cost=np.inf,
    )
    for name, limits in (("ignoring the Sun", [wheels]), ("clear of the Sun", [wheels, glare]))
}  # fmt: skip
for name, slew in slews.items():
    print(f"{name}: {slew.cost:.2f} s")
clear = slews["clear of the Sun"]
print(f"1 N m more would save {clear.limits[0].multiplier:.2f} s")
assert np.arccos(clear.limits[1].peak) > keep_out - 1e-5

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7.5, 6), layout="constrained")
t = np.linspace(0, clear.times[-1], 2000)
above.plot(t, clear.torque(t), label=["x", "y", "z"])
above.hlines([-torque, torque], 0, t[-1], color="0.4", linestyle="--", linewidth=0.8)
above.set(ylabel="torque (N m)", title="The quickest slew that is clear of the Sun")
below.axhspan(0, np.degrees(keep_out), color="gold", alpha=0.4, label="keep-out cone")
for (name, slew), style in zip(slews.items(), ":-", strict=True):
    t = np.linspace(0, slew.times[-1], 500)
    below.plot(t, np.degrees(np.arccos(slew(t)[:, :, 0] @ sun)), style, color="black", label=name)
below.set(xlabel="time (s)", ylabel="angle from the Sun (°)", ylim=0)
for ax in above, below:
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
figure.savefig("telescope_slew.png", dpi=100)
print("Drew telescope_slew.png")
