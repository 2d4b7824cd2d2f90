"""Saving and loading."""

import io
import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_results import FOLDER, OWN, RESULTS, STATES, values

import lieopt
from lieopt_quantum import quantum_spline

KEPT = [path for path in sorted(FOLDER.glob("format-*/*.npz")) if path.stem != "values"]
# Those releases misjudged these curves' covariances. A new fit with these options has them right.
CORRECTED = {f"format-1/{name}": {} for name in ("closed", "hyperbolic", "subspaces", "tensors")}
CORRECTED["format-2/unit"] = {"metric": 1}


@pytest.fixture
def path(tmp_path):
    lieopt.save(tmp_path / "pulse", quantum_spline(*STATES))
    return tmp_path / "pulse"


def rewritten(path, **changes):
    arrays = dict(np.load(path)) | changes
    with path.open("wb") as file:
        np.savez(file, **arrays)
    return path


@pytest.mark.parametrize("name", RESULTS)
def test_a_loaded_result_is_the_same_bit_for_bit(name, tmp_path):
    result = loaded = RESULTS[name]()
    for _ in range(2):
        lieopt.save(tmp_path / "result.npz", loaded)
        loaded = lieopt.load(tmp_path / "result.npz", **OWN.get(name, {}))
    assert type(loaded) is type(result)
    assert_array_equal(values(loaded), values(result))


@pytest.mark.parametrize("kept", KEPT, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_files_of_every_format_still_open(kept):
    result = lieopt.load(kept, **OWN.get(kept.stem, {}))
    found, expected = values(result), np.load(kept.parent / "values.npz")[kept.stem]
    if (options := CORRECTED.get(f"{kept.parent.name}/{kept.stem}")) is not None:
        last = -sum(map(np.size, (result.sigma, result.weights, result.bias)))
        covariances = slice(last - 3 * result.covariance(result.times[0], noise=1).size, last)
        right = values(RESULTS[kept.stem](**options))[covariances]
        assert_allclose(found[covariances], right, atol=1e-3 * right.max())
        found, expected = np.delete(found, covariances), np.delete(expected, covariances)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


def test_each_kind_has_a_kept_file():
    assert {path.stem for path in KEPT} == set(RESULTS)


def test_what_the_sensors_and_the_limits_report_is_kept():
    unit, slew = (lieopt.load(FOLDER / "format-2" / f"{name}.npz") for name in ("unit", "slew"))
    solved = RESULTS["unit"](metric=1)
    assert unit.delays[0] == pytest.approx(solved.delays[0], abs=1e-5)
    assert unit.delay_deviations[0] == pytest.approx(solved.delay_deviations[0], rel=1e-3)
    assert_allclose(unit.biases[1], solved.biases[1], atol=1e-4)
    assert_allclose(slew.times, RESULTS["slew"]().times, rtol=1e-4)
    assert len(slew.limits) == 1


def test_a_sigma_of_two_meanings_in_format_2_is_for_each_time(path):
    rates = lieopt.Rates([0, 1, 2], np.eye(3), sigma=[[0.1], [0.2], [1]])
    curve = lieopt.spline([0, 2], np.eye(3)[:2], space=lieopt.Euclidean(3), rates=rates, metric=1)
    lieopt.save(path, curve)
    columns = {key: each[:, 0] for key, each in np.load(path).items() if each.shape == (3, 1)}
    loaded = lieopt.load(rewritten(path, lieopt_format=2, **columns))
    assert_array_equal(loaded.measurements[0].sigma, rates.sigma)


def test_a_loaded_result_serves_as_a_guess(path):
    loaded = lieopt.load(path)
    again = quantum_spline(*STATES, guess=loaded)
    assert again.cost == pytest.approx(loaded.cost, rel=1e-6)
    assert again.iterations < loaded.iterations


def test_what_is_not_stored_is_asked_for_by_name(path):
    with pytest.raises(ValueError, match=r"your own in drift.*load\(path, drift=\.\.\.\)"):
        lieopt.load(FOLDER / "format-1" / "varying.npz")
    with pytest.raises(TypeError, match="drift is not missing"):
        lieopt.load(path, drift=np.eye(2))
    own = lieopt.Rational(lambda x: (1 + x / 2) / (1 - x / 2))
    lieopt.save(path, pulse := quantum_spline(*STATES, scheme=lieopt.Verlet(9, own)))
    with pytest.raises(ValueError, match="your own in scheme"):
        lieopt.load(path)
    assert_array_equal(values(lieopt.load(path, retraction=own)), values(pulse))
    assert lieopt.load(path, scheme=lieopt.Verlet(9, own)).cost == pulse.cost


@pytest.mark.parametrize("functions", [1, 2])
def test_other_limits_than_the_saved_ones_are_refused(functions, path):
    limits = [lieopt.Limit("velocity", 1.3), *[lieopt.Limit(lambda t, x: x, 2.0)] * functions]
    ends = {"start": "rest", "end": "rest"}
    curve = lieopt.spline([0, 1], [0, 1], space=lieopt.Euclidean(1), limits=limits, **ends)
    lieopt.save(path, curve)
    assert lieopt.load(path, limits=limits).limits == curve.limits
    for wrong in limits[1:], 2 * limits, limits[::-1]:
        with pytest.raises(ValueError, match=r"in their order|another number of constraints"):
            lieopt.load(path, limits=wrong)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()
    monkeypatch.setattr(np, "savez", lambda file, **_: file.write(b"PK") / 0)
    with pytest.raises(ZeroDivisionError):
        lieopt.save(path, quantum_spline(*STATES, sigma=0.1))
    with pytest.raises(TypeError, match="result must be a curve or a pulse"):
        lieopt.save(path, np.eye(2))
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_truncated_or_altered_file_is_refused(path):
    whole, wanted = path.read_bytes(), values(lieopt.load(path))
    for size in range(0, len(whole), 499):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated"):
            lieopt.load(path)
    for place in range(0, len(whole), 53):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            found = values(lieopt.load(path))
        except ValueError:
            continue
        assert_array_equal(found, wanted)


def test_foreign_and_newer_files(path):
    with pytest.raises(ValueError, match="format version 99"):
        lieopt.load(rewritten(path, lieopt_format=99))
    np.savez(path.with_suffix(".npz"), x=[1])
    with pytest.raises(ValueError, match="not a saved lieopt result: it has no lieopt_format"):
        lieopt.load(path.with_suffix(".npz"))
    path.write_text("0 1 2")
    with pytest.raises(ValueError, match=r"no \.npz file"):
        lieopt.load(path)


@pytest.mark.parametrize("kind", ["subprocess.Popen", "lieopt.write_poses", "lieopt.files"])
def test_a_file_can_name_only_public_classes(path, kind):
    description = json.loads(np.load(path)["description"].item())
    description["arguments"]["sigma"] = {"class": kind, "arguments": []}
    with pytest.raises(ValueError, match="no public class"):
        lieopt.load(rewritten(path, description=json.dumps(description)))


def test_pickles_and_huge_claims_are_refused(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    clean = path.read_bytes()
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        lieopt.load(path)
    path.write_bytes(clean)
    with pytest.raises(ValueError, match="Object arrays cannot be loaded"):
        lieopt.load(rewritten(path, more=np.array([{}])))
