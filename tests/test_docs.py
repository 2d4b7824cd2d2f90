"""The manual's code runs and prints what it says, and so do the examples."""

import importlib.util
import inspect
import os
import pydoc
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import PLUS, ROOT, ZERO, X, Z

import lieopt
import lieopt.extending
import lieopt.plot
import lieopt.testing
import lieopt_quantum
import lieopt_quantum.symbolic
from lieopt_quantum import gate_spline, plot, quantum_spline

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in page.read_text("utf-8")
]
MODULES = [
    lieopt.extending,
    lieopt,
    lieopt.plot,
    lieopt.testing,
    lieopt_quantum,
    lieopt_quantum.plot,
    lieopt_quantum.symbolic,
]


def run(script, folder, *arguments):
    for package in ("matplotlib", "qutip", "distributed", "geomstats"):
        if package in script.read_text("utf-8") and not importlib.util.find_spec(package):
            pytest.skip(f"needs {package}")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    command = [sys.executable, script, *arguments]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path):
    code, shown = (
        "".join(re.findall(f"```{kind}\n(.*?)```", page.read_text("utf-8"), re.S))
        for kind in ("python", "text")
    )
    (tmp_path / "page.py").write_text(code, "utf-8")
    result = run(tmp_path / "page.py", tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stdout.split() == shown.split()


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples(example, tmp_path):
    result = run(example, tmp_path)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / f"{example.stem}.png").stat().st_size > 10_000


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    named = [getattr(module, name) for name in module.__all__]
    for part in filter(lambda part: inspect.isclass(part) or inspect.isfunction(part), named):
        assert part.__doc__, part
        for name, member in vars(part).items():
            listed = f"{name}:" in part.__doc__  # a field, under "Attributes"
            assert name.startswith("_") or listed or inspect.getdoc(member), (part, name)


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_help_shows_no_expanded_type_hints(module):
    for name in module.__all__:
        if inspect.isclass(part := getattr(module, name)) or inspect.isfunction(part):
            assert "_array_like" not in pydoc.render_doc(part), name


def test_plots_draw_the_pulse():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pulse = quantum_spline(ZERO, [2], [PLUS])
    assert plot.field_strength(pulse).lines[0].get_ydata() == pytest.approx(np.pi / 8)
    assert np.array(plot.axis(pulse).lines[0].get_data_3d())[:, 7] == pytest.approx([0, 1, 0])
    assert np.array(plot.orbit(pulse).lines[0].get_data_3d())[:, -1] == pytest.approx([1, 0, 0])
    t, distance = plot.distances(pulse).lines[0].get_data()
    assert distance == pytest.approx(np.pi / 4 * (2 - t))
    assert plot.hamiltonian(pulse).lines[2].get_ydata() == pytest.approx(-np.pi / 8)
    gate = gate_spline([1], [X], controls=[X, Z], bounds=[(-5, 5)] * 2)
    assert plot.populations(gate).lines[1].get_ydata()[-1] == pytest.approx(1)
    assert plot.amplitudes(gate).lines[-1].get_ydata() == pytest.approx([5, 5])
    with pytest.raises(ValueError, match="two levels"):
        plot.orbit(quantum_spline([1, 0, 0], [1], [[0, 1, 1]]))
    pyplot.close("all")
