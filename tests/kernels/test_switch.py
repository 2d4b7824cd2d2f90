"""The choice between NumPy and Numba, on toy kernels that compile in no time."""

import sys
import types

import numpy as np
import pytest

from lieopt.kernels import switch
from lieopt.kernels.switch import Kernels, Switch

numba = pytest.importorskip("numba")

IN_NUMPY = types.SimpleNamespace(path=lambda *_: "numpy")
SMALL = np.zeros(5)


@pytest.fixture
def toy(monkeypatch):
    """A stand-in for a compiled module."""
    module = types.SimpleNamespace(path=lambda *_: "numba")
    monkeypatch.setitem(sys.modules, "toy", module)
    monkeypatch.delenv("LIEOPT_NUMBA", raising=False)
    return module


@pytest.mark.parametrize(("setting", "path"), [("0", "numpy"), ("1", "numba")])
def test_the_environment_forces_a_path(toy, monkeypatch, setting, path):
    monkeypatch.setenv("LIEOPT_NUMBA", setting)
    assert Kernels(Switch(), "toy", IN_NUMPY).path(SMALL) == path


def test_a_block_can_keep_to_numpy(toy):
    choice = Switch()
    kernels = Kernels(choice, "toy", IN_NUMPY)
    with choice.pinned(False):
        assert kernels.path(SMALL) == "numpy"
    assert kernels.path(SMALL) == "numba"


def untypable(x):
    return x.no_such_attribute


def length(x):
    return len(x)


def refusing(x):
    raise ValueError("from the kernel")


def with_a_stale_intrinsic():
    @numba.extending.intrinsic
    def stale(_):
        return numba.types.void(), lambda context, *_: context.no_such_method()

    return numba.njit(lambda x: stale())


@pytest.mark.parametrize(
    "make",
    [
        lambda: numba.njit(untypable),
        lambda: numba.njit(_withdrawn_option=False)(length),
        with_a_stale_intrinsic,
    ],
    ids=["typing", "private option", "intrinsic"],
)
def test_a_kernel_that_does_not_compile_warns_once_and_runs_in_numpy(toy, make):
    choice, toy.path = Switch(), make()
    kernels = Kernels(choice, "toy", IN_NUMPY)
    with pytest.warns(RuntimeWarning, match="goes on in NumPy") as caught:
        paths = [kernels.path(SMALL), kernels.path(SMALL), Kernels(choice, "toy", None).path(SMALL)]
    assert (paths, len(caught), choice.usable()) == (["numpy", "numpy", None], 1, False)


def test_a_module_that_does_not_import_warns_and_runs_in_numpy(toy, tmp_path, monkeypatch):
    (tmp_path / "outdated.py").write_text("from numba.core import no_such_module")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(RuntimeWarning, match="ImportError.*no_such_module"):
        assert Kernels(Switch(), "outdated", IN_NUMPY).path(SMALL) == "numpy"


def test_a_missing_numba_needs_no_warning(toy, monkeypatch, recwarn):
    monkeypatch.setitem(sys.modules, "numba", None)
    assert Kernels(Switch(), "toy", IN_NUMPY).path(SMALL) == "numpy"
    assert not recwarn


def test_an_error_of_a_running_kernel_reaches_the_caller(toy):
    choice, toy.path = Switch(), numba.njit(refusing)
    with pytest.raises(ValueError, match="from the kernel"):
        Kernels(choice, "toy", IN_NUMPY).path(SMALL)
    assert choice.usable()


def test_an_interrupt_within_a_kernel_is_an_interrupt():
    def boxing():
        inner = SystemError("returned a result with an exception set")
        inner.__cause__ = KeyboardInterrupt()
        raise SystemError("returned a result with an exception set") from inner

    chooser = switch.Switch()
    wrapped = switch.Kernels(chooser, "any", None)
    wrapped._compiled = type("Module", (), {"boxing": staticmethod(boxing)})
    with chooser.pinned(True), pytest.raises(KeyboardInterrupt):
        wrapped.boxing()
