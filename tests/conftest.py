import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def without_numba(monkeypatch):
    """A function that switches to the NumPy path for the rest of the test."""
    pytest.importorskip("numba")
    monkeypatch.delenv("LIEOPT_NUMBA", raising=False)
    return lambda: monkeypatch.setenv("LIEOPT_NUMBA", "0")
