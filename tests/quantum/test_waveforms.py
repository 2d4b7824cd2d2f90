"""Tables for a waveform generator."""

import numpy as np
import pytest
from helpers import LOCAL
from models import REST, X, Y, Z
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from lieopt_quantum import Waveform, quantum_spline

# The first half of the symmetric shape Seduce1 in per cent, and its header's figures. They are from
# kernel/pulses/pk_files/sed_200.pk in Spinach, which Bruker's software wrote.
SEDUCE = np.array(
    [
        "1e-4",
        "1.032371e-3",
        "4.639396e-3",
        ".01169762",
        ".02324477",
        ".04049482",
        ".06485261",
        ".09792754",
        ".1415458",
        ".1977611",
        ".2688623",
        ".3573792",
        ".4660841",
        ".5979891",
        ".7563392",
        ".9446002",
        "1.16644",
        "1.425703",
        "1.726381",
        "2.072572",
        "2.468438",
        "2.918147",
        "3.425821",
        "3.995463",
        "4.630895",
        "5.335678",
        "6.11304",
        "6.965799",
        "7.896294",
        "8.906311",
        "9.997024",
        "11.16894",
        "12.42188",
        "13.75492",
        "15.1664",
        "16.65392",
        "18.2144",
        "19.84405",
        "21.53851",
        "23.29282",
        "25.1016",
        "26.95906",
        "28.85916",
        "30.79563",
        "32.76214",
        "34.75237",
        "36.76005",
        "38.77913",
        "40.80375",
        "42.82836",
        "44.84777",
        "46.85713",
        "48.85202",
        "50.82841",
        "52.78267",
        "54.71161",
        "56.61239",
        "58.48258",
        "60.32008",
        "62.1231",
        "63.89016",
        "65.62003",
        "67.3117",
        "68.96439",
        "70.57745",
        "72.1504",
        "73.68284",
        "75.1745",
        "76.62514",
        "78.0346",
        "79.40273",
        "80.72939",
        "82.01447",
        "83.25783",
        "84.45932",
        "85.61878",
        "86.73601",
        "87.81078",
        "88.84284",
        "89.8319",
        "90.77764",
        "91.67972",
        "92.53776",
        "93.35137",
        "94.12014",
        "94.84364",
        "95.52144",
        "96.1531",
        "96.73819",
        "97.27628",
        "97.76696",
        "98.20982",
        "98.6045",
        "98.95065",
        "99.24796",
        "99.49616",
        "99.69501",
        "99.84431",
        "99.94393",
        "99.99377",
    ],
    float,
)
SEDUCE_HEADER = {
    "MAXX": 99.99377,
    "MINY": 0,
    "MAXY": 0,
    "$SHAPE_INTEGFAC": 0.4595381,
    "NPOINTS": 200,
}
TABLE = Waveform(np.arange(3) / 2, np.array([[3, 4], [0, -2], [-1, 0.0]]), np.ones(1))


def shape_file(path):
    lines = path.read_text("ascii").splitlines()
    header = dict(line[2:].split("=", 1) for line in lines if line.startswith("##"))
    return header, np.loadtxt(lines, delimiter=",")


def test_a_shape_file_has_what_brukers_own_has(tmp_path):
    shape = np.append(SEDUCE, SEDUCE[::-1])
    table = Waveform(np.arange(200.0), shape[:, None] / 50, np.ones(1))
    assert table.write_bruker(tmp_path / "shape", full_scale=2) == 2
    header, rows = shape_file(tmp_path / "shape")
    assert_allclose([float(header[key]) for key in SEDUCE_HEADER], [*SEDUCE_HEADER.values()], 1e-6)
    assert [header[key].strip() for key in ("JCAMP-DX", "DATA TYPE", "XYPOINTS", "END")] == [
        "5.00 Bruker JCAMP library", "Shape Data", "(XY..XY)", ""
    ]  # fmt: skip
    assert_allclose(rows, np.c_[shape, 0 * shape], 1e-6)


def test_quadratures_become_amplitudes_and_phases(tmp_path):
    assert TABLE.write_bruker(tmp_path / "shape") == 5
    assert_allclose(shape_file(tmp_path / "shape")[1], [[100, 53.1301], [40, 270], [20, 180]])
    assert_allclose(TABLE.paired([(1, 0)], full_scale=10)[:, 0], [0.4 + 0.3j, -0.2, -0.1j])


def test_a_csv_file_holds_every_digit(tmp_path):
    TABLE.write_csv(tmp_path / "table.csv", ["I", "Q, mV"], full_scale=[3, 7])
    assert (tmp_path / "table.csv").read_text().startswith('time,I,"Q, mV"\n')
    rows = np.loadtxt(tmp_path / "table.csv", delimiter=",", skiprows=1)
    assert_array_equal(rows, np.c_[TABLE.times, TABLE.amplitudes / [3, 7]])


def test_a_sample_beyond_the_range_is_refused_before_a_file_is_touched(tmp_path):
    (path := tmp_path / "kept").write_text("kept")
    for write in TABLE.write_csv, TABLE.write_bruker:
        with pytest.raises(ValueError, match="full_scale must be at least the largest sample"):
            write(path, full_scale=3.5)
    assert path.read_text() == "kept"


def test_the_device_goes_on_evolving_during_the_zeros():
    device = {"drift": 0.2 * Z, "controls": [X / 2, Y / 2], "solver": LOCAL} | REST
    table, state = quantum_spline([1, 0], [5], [[1, 1]], **device).sample(4, granularity=16), [1, 0]
    assert table.amplitudes.shape == (32, 2)
    assert not table.amplitudes[20:].any()
    for x, y in table.amplitudes:
        state = expm(-0.25j * (0.2 * Z + x * X / 2 + y * Y / 2)) @ state
    assert_allclose(table.fidelities, abs(state.sum()) ** 2 / 2, atol=1e-9)
