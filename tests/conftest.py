import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def general_steps(monkeypatch):
    """A function after which the integrator takes the NumPy steps that serve any Lagrangian."""
    return lambda: monkeypatch.setattr("lieopt.integration.relaxation.marcher_of", lambda _: None)
