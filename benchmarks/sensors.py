"""GPS and an inertial unit: the race with GTSAM, an hour's recording, and the bands' coverage."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import in_new_process, timed
from scipy.spatial.transform import Rotation

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from flights import ACCEL, GPS, GYRO, Flight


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
    code = (
        "from sensors import Flight, timed; from common import peak_memory\n"
        "flight = Flight(0, 3600, 200)\n"
        "seconds, _ = timed(lambda: flight.fit(flight.unit(bias=True)), most=1)\n"
        "print(f'{seconds:.0f} s, and the process peaks at {peak_memory():.2f} GB')"
    )
    print("an hour at 200 Hz:", in_new_process(code).strip())


def coverage() -> None:
    flights = (Flight(seed, 30, late=0.01) for seed in range(200))
    shares = np.mean([f.covered(f.fit(f.unit(bias=True, delay=True))) for f in flights], axis=0)
    names = "position", "gyroscope's bias", "accelerometer's bias", "delays"
    for name, own in zip(names, np.split(100 * shares, [3, 6, 9]), strict=True):
        print(f"within the 95 % band, {name}: {own.round(1)} %")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["race", "hour", "coverage"]:
        {"race": race, "hour": hour, "coverage": coverage}[name]()
