import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("LIEOPT_NUMBA", "1")  # so that no test depends on what is in the cache


@pytest.fixture(autouse=True)
def short_search(request, monkeypatch):
    """The default's whole search would take most of the suite's time, so it runs where marked."""
    if not request.node.get_closest_marker("search"):
        monkeypatch.setattr("lieopt.solvers.search._BUDGET", 0.05)


@pytest.fixture
def without_numba(monkeypatch):
    """A function that switches to the NumPy path for the rest of the test."""
    pytest.importorskip("numba")
    monkeypatch.setenv("LIEOPT_NUMBA", "1")
    return lambda: monkeypatch.setenv("LIEOPT_NUMBA", "0")
