"""A telescope's quickest tour of three stars: it halts at each, on four wheels, past the Sun."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import lieopt

inertia, keep_out = np.diag([900.0, 1200, 700]), np.radians(25)  # kg m², rad
momentum, torque = 12.0, 0.8  # of each wheel, in N m s; and of the body, in N m
pyramid = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, 1, 1, 1]]) / 3**0.5
to_wheels = -np.linalg.pinv(pyramid) @ inertia  # the wheels hold minus the body's momentum
stars = Rotation.from_euler("ZY", [[0, 0], [35, -20], [125, -10], [150, 25]], degrees=True)
sun = Rotation.from_euler("ZY", [80, -12], degrees=True).apply([1, 0, 0])

limits = [
    lieopt.Limit(lambda t, _, jet: jet[:, 0] @ to_wheels.T, momentum, low=-momentum, derivatives=1),
    lieopt.Limit("torque", torque),
    lieopt.Limit(lambda t, attitudes: attitudes[:, :, 0] @ sun, np.cos(keep_out)),
]
tour = lieopt.spline(
    range(4), stars, space=lieopt.SO(3), metric=inertia, start="rest", end="rest", stops=[1, 2],
    limits=limits, free_times=True, time_cost=np.inf,
)  # fmt: skip
print(f"It reaches the stars after {', '.join(f'{t:.0f}' for t in tour.times[1:])} s.")
print(f"Wheels of 1 N m s more would save {tour.limits[0].multiplier:.0f} s.")

t = np.linspace(0, tour.cost, 2000)
figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7.5, 6), layout="constrained")
above.plot(t, tour.velocity(t, frame="body") @ to_wheels.T, label=[f"wheel {k}" for k in "1234"])
above.hlines([-momentum, momentum], 0, t[-1], color="0.4", linestyle="--", linewidth=0.8)
above.set(ylabel="momentum (N m s)", title="The quickest tour that halts at each star")
below.axhspan(0, np.degrees(keep_out), color="gold", alpha=0.4, label="keep-out cone")
angles = [np.degrees(np.arccos(tour(times)[:, :, 0] @ sun)) for times in (t, tour.times)]
below.plot(t, angles[0], color="black", label="line of sight")
below.plot(tour.times, angles[1], "o", color="black", label="stops")
below.set(xlabel="time (s)", ylabel="angle from the Sun (°)", ylim=0)
for ax in above, below:
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
figure.savefig("telescope_tour.png", dpi=100)
print("Drew telescope_tour.png")
