import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from scipy.spatial.transform import Rotation

from lieopt import read_poses, write_poses
from lieopt.command import smooth
from lieopt.command.parser import main

T, RNG = np.arange(80) / 20, np.random.default_rng(0)
TRUTH = np.tile(np.eye(4), (80, 1, 1))
TRUTH[:, :3, :3] = Rotation.from_rotvec(np.outer(np.sin(T), [0, 0, 1])).as_matrix()
TRUTH[:, :3, 3] = np.cos(np.outer(T, [1, 2, 0.5]))
NOISY = TRUTH.copy()
NOISY[:, :3, :3] = (
    TRUTH[:, :3, :3] @ Rotation.from_rotvec(0.02 * RNG.normal(size=(80, 3))).as_matrix()
)
NOISY[:, :3, 3] += 0.001 * RNG.normal(size=(80, 3))
STAMPS = {
    "tum": 1.3e9 + T,
    "euroc": 1403636580838555649 + 50_000_000 * np.arange(80),
    "kitti": None,
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_poses("in.txt", T, NOISY)


def run(line):
    main(["smooth", *line.split()])


@pytest.mark.parametrize("format", STAMPS)
def test_each_format_comes_back_smoother(format, capsys):
    write_poses("in.txt", STAMPS[format], NOISY, format)
    run("in.txt out.txt")
    times, poses = read_poses("out.txt", format)
    assert_array_equal(times, read_poses("in.txt")[0], strict=True)
    assert np.std(poses - TRUTH) < np.std(NOISY - TRUTH) / 2
    printed = capsys.readouterr()
    sigmas = [float(line.split()[2][:-1]) for line in printed.out.splitlines()[1:3]]
    assert sigmas[0] > 5 * sigmas[1]
    assert "steps" in printed.err


@pytest.mark.parametrize("format", ["tum", "euroc"])
def test_a_rate_and_a_sigma(format, capsys):
    write_poses("in.txt", STAMPS[format], NOISY, format)
    run("in.txt out.txt --rate 100 --sigma 0 --sigma-position 0.1 --output-format tum --quiet")
    times, poses = read_poses("out.txt", "tum")
    assert_allclose(times - times[0], np.arange(396) / 100, atol=1e-6)
    wanted = make_smoothing_spline(T, NOISY[:, 0, 3], lam=0.01)(times - times[0])
    assert_allclose(poses[:, 0, 3], wanted, atol=1e-5)
    assert_allclose(poses[::5, :3, :3], NOISY[:, :3, :3], atol=1e-5)
    assert not capsys.readouterr().err


def test_a_dirty_file(capsys):
    pytest.importorskip("matplotlib")
    run("in.txt clean.txt")
    lines = Path("in.txt").read_text().splitlines()
    lines[21], lines[41] = "1.0 nan nan nan nan nan nan nan", "2.0 9 9 9 1 0 0 0"
    Path("in.txt").write_text("\n".join(lines))
    with pytest.raises(SystemExit):
        run("in.txt out.txt")
    assert "pass --omit-nan" in capsys.readouterr().err
    run("in.txt out.txt --omit-nan --loss cauchy --plot fit.svg")
    clean, dirty = (abs(read_poses(name)[1] - TRUTH).max() for name in ("clean.txt", "out.txt"))
    assert dirty < 1.3 * clean
    assert "1 of them missing" in capsys.readouterr().out
    assert b"standard deviations" in Path("fit.svg").read_bytes()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("in.txt ./in.txt", 1, "OUT must be another file than IN"),
        ("in.txt link.txt", 1, "OUT must be another file than IN"),
        ("in.txt out.txt --plot in.txt", 1, "--plot must be another file than IN"),
        ("in.txt out.png --plot out.png", 1, "--plot must be another file than OUT"),
        ("kitti.txt in.txt --times in.txt", 1, "OUT must be another file than --times"),
        ("in.txt nowhere/out.txt", 1, "No such file or directory: 'nowhere'"),
        ("in.txt .", 1, "Is a directory"),
        ("absent.txt out.txt", 1, "absent.txt"),
        ("backwards.txt out.txt", 1, "line 3 must have a time no earlier"),
        ("kitti.txt out.txt --rate 5", 1, "--rate needs times"),
        ("in.txt out.txt --rate 1e12", 1, "the limit is"),
        ("in.txt out.txt --sigma 0 --loss huber", 1, "with a loss"),
        ("in.txt new/", 1, "OUT must be the path of a file, not of a folder"),
        ("in.txt out.txt --rate 5 --weights", 1, "do not go with --rate"),
        ("kitti.txt out.txt --velocities", 1, "--velocities needs --output-format"),
        ("in.txt out.txt --rate 0", 2, "--rate: must be a positive number"),
        ("in.txt out.txt --sigma nan", 2, "--sigma: must be 'auto' or a number"),
    ],
)
def test_a_refusal_changes_no_file(line, status, message, capsys):
    os.link("in.txt", "link.txt")
    write_poses("kitti.txt", None, NOISY, "kitti")
    Path("backwards.txt").write_text("".join(f"{t} 0 0 0 0 0 0 1\n" for t in (0, 2, 1)))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(SystemExit) as ended:
        run(line)
    assert ended.value.code == status
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_interrupt_leaves_the_old_output(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("out.txt").write_text("old")
    monkeypatch.setattr(smooth.os, "fsync", interrupt)
    with pytest.raises(SystemExit, match="130"):
        run("in.txt out.txt --sigma 1")
    assert sorted(os.listdir()) == ["in.txt", "out.txt"]
    assert Path("out.txt").read_text() == "old"


def test_the_format_that_is_asked_for_is_written():
    rows = np.loadtxt("in.txt")[:, 1:].tolist()
    lines = [" ".join(map(str, [t, *row])) for t, row in zip(STAMPS["euroc"], rows, strict=True)]
    Path("in.txt").write_text("\n".join(lines))
    run("in.txt out.txt --format tum --sigma 0")
    assert Path("out.txt").read_text().splitlines()[1].startswith("1403636580.838555649 ")
    assert_allclose(np.loadtxt("out.txt")[:, 1:], rows, atol=1e-7)


def test_times_in_a_named_unit_are_fitted_in_seconds():
    rows = np.loadtxt("in.txt") * [1000, *[1] * 7]
    np.savetxt("in.txt", rows, header="time[ms] x y z qx qy qz qw")
    run("in.txt out.txt --rate 20 --sigma 0")
    assert_allclose(read_poses("out.txt")[0], T)


def test_gaps_are_reported_and_left_out_on_request(capsys):
    kept = (T < 1.01) | (T > 1.99)
    write_poses("in.txt", T[kept], NOISY[kept])
    run("in.txt out.txt --rate 10")
    assert "the longest 1 s from 1 s. 9 of 40 poses lie in them" in capsys.readouterr().out
    assert len(read_poses("out.txt")[0]) == 40
    run("in.txt out.txt --rate 10 --max-gap 0.5")
    assert "were left out" in capsys.readouterr().out
    assert_allclose(read_poses("out.txt")[0], np.r_[0:11, 20:40] / 10)


@pytest.mark.parametrize("format", ["tum", "euroc"])
def test_velocities_deviations_and_weights_stand_beside_the_poses(format, capsys):
    dirty = NOISY.copy()
    dirty[30, :3, 3] = 9
    write_poses("in.txt", T, dirty)
    run(f"in.txt out --velocities --deviations --weights --loss cauchy --output-format {format}")
    assert "1 outliers set aside (line 32)" in capsys.readouterr().out
    table = np.loadtxt("out", delimiter="," if format == "euroc" else " ")[5:-5]
    t, errors = T[5:-5], (read_poses("out")[1] - TRUTH)[5:-5, :3, 3]
    assert_allclose(table[:, 8:11], -np.sin(np.outer(t, [1, 2, 0.5])) * [1, 2, 0.5], atol=0.03)
    assert_allclose(table[:, 11:14], np.outer(np.cos(t), [0, 0, 1]), atol=0.1)
    assert 0.5 < np.std(errors / table[:, 14:17]) < 1.5
    assert table[25, 20] < 1e-3 < 0.2 < table[25, 21]
