"""GPS and an inertial unit: the race with GTSAM, an hour's recording, and the bands' coverage."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import in_new_process, timed
from scipy.spatial.transform import Rotation

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from flights import ACCEL, GPS, GYRO, Flight
from rigs import Rig


def race() -> None:
    from peers.with_gtsam import navigated

    print("| 60 s at 100 Hz | seconds | RMS error, mrad | RMS error, m |")
    flight = Flight(0, 60)
    runs = {
        "lieopt": lambda: flight.fit(flight.unit(bias=True))(flight.fixes),
        "GTSAM": partial(navigated, flight, GYRO, ACCEL, GPS),
    }
    for name, run in runs.items():
        run()
        seconds, found = timed(run, budget=3)
        turns = Rotation.from_matrix(found[:, :3, :3]).inv() * flight.turn(flight.fixes)
        shifts = np.linalg.norm(found[:, :3, 3] - flight.place(flight.fixes), axis=1)
        angle, distance = np.sqrt(np.mean([turns.magnitude() ** 2, shifts**2], axis=1))
        print(f"| {name} | {seconds:.3f} | {1e3 * angle:.1f} | {distance:.3f} |")


def hour() -> None:
    """With a pose each second. The unit's mounting, delay and drifting biases are unknown."""
    code = (
        "from sensors import Rig, timed; from common import peak_memory\n"
        "seconds, _ = timed(Rig(0, 3600, 200, 1, pace=1).fit, most=1)\n"
        "print(f'{seconds:.0f} s, and the process peaks at {peak_memory():.2f} GB')"
    )
    print("an hour at 200 Hz:", in_new_process(code).strip())


def coverage() -> None:
    rigs = (Rig(seed, pace=1 + seed % 4) for seed in range(200))
    scores = zip(*(rig.scores(rig.fit()) for rig in rigs), strict=True)
    for name, own in zip(("poses", "velocities", "mountings", "delays"), scores, strict=True):
        inside = abs(np.reshape(own, (-1, np.shape(own)[-1]))) < 1.96
        axes = 100 * inside.mean(0)
        print(f"| {name} | {axes.mean():.1f} | {axes.min():.1f} to {axes.max():.1f} |")


def delays() -> None:
    print("| pace | a known delay, s | an estimated one, s |")
    for pace in 0.5, 2, 10:
        rig = Rig(0, 30, pace=pace, walks=(0, 0))
        units = (rig.unit(mounting=rig.mounting, delay=each) for each in (rig.delay, True))
        known, unknown = (timed(partial(rig.fit, measurements=unit))[0] for unit in units)
        print(f"| {pace} | {known:.2f} | {unknown:.2f} |")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["race", "hour", "coverage", "delays"]:
        {"race": race, "hour": hour, "coverage": coverage, "delays": delays}[name]()
