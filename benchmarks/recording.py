"""Accuracy and speed on a pose file, whose path is the argument; without one, on made-up data."""

import sys
from functools import partial
from importlib.util import find_spec

import numpy as np
from common import Array, in_new_process, recording, timed
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

import lieopt

SIGMA = 0.01


def made_up(count: int) -> tuple[Array, Array]:
    times, turns, positions = recording(count)
    poses = np.tile(np.eye(4), (count, 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = turns.as_matrix(), positions
    return times, poses


def read(path: str) -> tuple[Array, Array]:
    """Seconds from the first pose, and the poses, without repeated times."""
    stamps, poses = lieopt.read_poses(path)
    stamps, rows = np.unique(stamps, return_index=True)
    return (stamps - stamps[0]) / (1e9 if stamps.dtype.kind == "i" else 1), poses[rows]


def interpolation(times: Array, truth: Rotation) -> None:
    keys, rows = slice(None, None, 20), np.arange(len(times))
    others = rows[(rows % 20 > 0) & (rows < rows[keys][-1])]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(times[keys])[:, None] / 2
    t, dt = (times[keys][:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
    print("| fitted to every 20th | RMS error, mrad | largest, mrad | energy |")
    for name, kind in (
        ("lieopt", lieopt.RotationSpline),
        ("SciPy's RotationSpline", RotationSpline),
        ("Slerp", Slerp),
    ):
        curve = kind(times[keys], truth[keys])
        errors = 1e3 * (curve(times[others]).inv() * truth[others]).magnitude()
        energy = np.inf if kind is Slerp else dt @ (curve(t, 2) ** 2).sum(1) / 2
        print(f"| {name} | {np.sqrt(np.mean(errors**2)):.3f} | {errors.max():.2f} | {energy:.3f} |")


def cleaning(times: Array, truth: Rotation) -> None:
    rng, count = np.random.default_rng(0), len(times)
    noisy = (truth * Rotation.from_rotvec(0.02 * rng.normal(size=(count, 3)))).as_matrix()
    dirty, strays = noisy.copy(), rng.permutation(count)[: count // 20]
    dirty[strays] = Rotation.random(len(strays), rng).as_matrix()
    print("| 0.02 rad of noise per axis, sigma='auto' | RMS error before, rad | after |")
    for name, seen, loss in (
        ("no outliers", noisy, None),
        ("5 % outliers, Cauchy()", dirty, lieopt.Cauchy()),
        ("5 % outliers, Huber()", dirty, lieopt.Huber()),
    ):
        smooth = lieopt.RotationSpline(times, seen, sigma="auto", loss=loss)(times)
        before, after = (
            np.sqrt(np.mean((fit.inv() * truth).magnitude() ** 2))
            for fit in (Rotation.from_matrix(seen), smooth)
        )
        print(f"| {name} | {before:.4f} | {after:.4f} |")


def race(times: Array, poses: Array) -> None:
    fit = partial(lieopt.spline, times, poses, space=lieopt.SE(3))
    twist = partial(fit, sigma=SIGMA, lagrangian=lieopt.Quadratic(2))
    fits = {
        "twist energy": twist,
        "default energy": partial(fit, sigma=SIGMA),
        "sigma='auto'": partial(fit, sigma="auto"),
    }
    print(f"| {len(times):,} poses | seconds | cost |")
    for name, run in fits.items():
        run()  # the first call fills the caches
        seconds, curve = timed(run, budget=4)
        print(f"| lieopt, {name} | {seconds:.2f} | {curve.cost:.7g} |")
    twist().covariance(times[0])
    seconds, ours = timed(partial(twist().covariance, times, noise=SIGMA, frame="body"), most=1)
    print(f"| lieopt, every covariance | {seconds:.2f} | |")
    if not find_spec("gtsam"):
        print("GTSAM is not installed")
        return
    from peers.with_gtsam import Smoother

    peer = Smoother(times, poses, SIGMA)
    seconds, solution = timed(peer.solve, budget=6)
    print(
        f"| GTSAM, without building its graph | {seconds:.2f} | {peer.graph.error(solution):.7g} |"
    )
    seconds, theirs = timed(partial(peer.covariances, solution), most=1)
    print(f"| GTSAM, every covariance | {seconds:.2f} | |")
    apart = abs(ours - theirs).max((1, 2)) / abs(theirs).max((1, 2))
    print(f"covariances differ by {np.median(apart):.1e}, and at most by {apart.max():.1e}")


def memory() -> None:
    code = (
        "import lieopt; from common import peak_memory; from recording import made_up\n"
        f"lieopt.spline(*made_up(100_000), space=lieopt.SE(3), sigma={SIGMA})\n"
        "print(f'{peak_memory():.2f}')"
    )
    print(f"smoothing 100,000 poses: the process peaks at {in_new_process(code).strip()} GB")


if __name__ == "__main__":
    times, poses = read(sys.argv[1]) if len(sys.argv) > 1 else made_up(3000)
    interpolation(times, Rotation.from_matrix(poses[:, :3, :3]))
    cleaning(times, Rotation.from_matrix(poses[:, :3, :3]))
    race(times, poses)
    memory()
