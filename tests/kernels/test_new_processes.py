"""Numba's cache and settings, which only a new process shows."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lieopt

pytest.importorskip("numba")

PACKAGE = Path(lieopt.__file__).parent
INNER = "from lieopt.kernels.compiled import helper\n@helper\ndef inner(): return {}\n"
OUTER = """
from lieopt.kernels.compiled import kernel
from lieopt.kernels.inner import inner
@kernel
def outer(): return inner()
"""
CALL = "from lieopt import kernels; print(kernels.compiled_only('outer').outer())"


def run(code, folder, **settings):
    inherited = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment = inherited | {"PYTHONPATH": str(folder), "LIEOPT_NUMBA": "1", **settings}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr.strip()


@pytest.fixture
def kernels(tmp_path):
    """The folder of kernels in a copy of the package, with a toy kernel that calls a helper."""
    shutil.copytree(PACKAGE, tmp_path / "lieopt", ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / "lieopt" / "kernels"
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    return folder


def test_the_cache_serves_until_a_called_function_is_edited(kernels, tmp_path):
    notice = "lieopt: compiling kernels with Numba; later runs reuse them"
    assert run(CALL, tmp_path) == ("1", notice)
    assert run(CALL, tmp_path) == ("1", "")
    (kernels / "inner.py").write_text(INNER.format(22))
    assert run(CALL, tmp_path) == ("22", notice)


def test_a_kernel_is_compiled_only_when_it_is_missed_for_long(kernels, tmp_path):
    keep_calling = """if True:
        from lieopt import kernels
        kernels.switch._PATIENCE = 0.05
        outer = kernels.compiled_only('outer').outer
        print(outer())
        while not (value := outer()):
            pass
        print(value)
    """
    assert run(CALL, tmp_path, LIEOPT_NUMBA="") == ("None", "")
    assert not list(tmp_path.rglob("*.nbc"))
    assert run(keep_calling, tmp_path, LIEOPT_NUMBA="")[0].split() == ["None", "1"]
    assert run(CALL, tmp_path, LIEOPT_NUMBA="") == ("1", "")


@pytest.mark.slow
def test_small_problems_compile_nothing_and_give_the_same(tmp_path):
    code = """if True:
        import numpy as np, lieopt, lieopt_quantum
        turns = lieopt.SO(3).exp(np.sin(np.outer(range(5), [1, 2, 3])))
        print(lieopt.spline(range(5), turns, space=lieopt.SO(3)).cost)
        print(lieopt_quantum.quantum_spline([1, 0], [1, 2], [[1, 1], [1, 1j]]).cost)
        import os, sys
        assert ("numba" in sys.modules) == bool(os.environ["LIEOPT_NUMBA"])
    """
    empty = {"LIEOPT_NUMBA": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    (cold, notice), (warm, _) = run(code, PACKAGE.parent, **empty), run(code, PACKAGE.parent)
    assert not notice
    assert not list(tmp_path.rglob("*.nbc"))
    assert list(map(float, cold.split())) == pytest.approx(list(map(float, warm.split())), 1e-6)


@pytest.mark.slow
def test_the_command_compiles_what_small_problems_call():
    command = "from lieopt.command.parser import main; main(['compile', '--quiet'])"
    solve = """if True:
        import numpy as np, lieopt
        turns = lieopt.SO(3).exp(np.cos(np.outer(range(7), [1, 2, 3])))
        lieopt.spline(range(7), turns, space=lieopt.SO(3))
        print(lieopt.kernels.were_deferred())
    """
    run(command, PACKAGE.parent, LIEOPT_NUMBA="")
    assert run(solve, PACKAGE.parent, LIEOPT_NUMBA="") == ("False", "")


@pytest.mark.skipif(os.name != "posix", reason="moves the user's cache folder through HOME")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_package_folder_that_cannot_be_written(kernels, tmp_path, has_home):
    (kernels / "__pycache__").touch()  # a file in the way stops even root
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    value, notice = run(CALL, tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home))
    assert value == "1"
    assert ("later runs reuse" if has_home else "set NUMBA_CACHE_DIR") in notice
    assert bool(list(tmp_path.rglob("*.nbc"))) == has_home


def test_numba_without_its_compiler_means_numpy():
    code = """if True:
        import lieopt
        for scheme in lieopt.Magnus(), lieopt.Verlet(200):
            curve = lieopt.spline([0, 1, 2], [0, 1, 0], space=lieopt.Euclidean(1), scheme=scheme)
            print(round(curve.cost, 2), lieopt.kernels.usable())
    """
    settings = {"NUMBA_DISABLE_JIT": "1", "LIEOPT_NUMBA": "1"}
    assert run(code, PACKAGE.parent, **settings) == ("3.0 False\n3.0 False", "")
