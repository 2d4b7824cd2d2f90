"""The kernels that spare a small problem NumPy's overhead, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from programs import on_group, on_states

from lieopt import SE, SO, Magnus
from lieopt.kernels import plain
from lieopt.problems.control import standard_form
from lieopt.schemes.mesh import first_mesh
from lieopt.solvers.guesses.routes import Routes
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.sensitivity import Sensitivity, fused_derivatives

pytest.importorskip("numba")
compiled = pytest.importorskip("lieopt.kernels.compiled")


@pytest.mark.parametrize("kernels", [plain, compiled], ids=["plain", "compiled"])
@pytest.mark.parametrize("count", [0, 1, 4])
def test_the_lowest_state_is_stationary_along_the_free_directions(kernels, count):
    rng = np.random.default_rng(count)
    root, free = rng.normal(size=(7, 7)), rng.normal(size=(6, count))
    state = kernels.lowest_state(form := root @ root.T, free, 0.3)
    amounts = np.linalg.lstsq(free, state[1:])[0]
    assert state[0] == 1
    assert_allclose(free @ amounts, state[1:], atol=1e-13)
    assert_allclose(form[1:] @ state @ free, -0.3 * amounts, atol=1e-12)
    assert np.isnan(kernels.lowest_state(-form, free, 0.0)).all() == bool(count)


@pytest.mark.parametrize(
    "problem",
    [
        on_states(2),
        on_states(3),
        on_group(SO(2)),
        on_group(SE(3)),
        on_group(SO(4), controls=np.eye(6)[[0, 2, 3]] + 0.1, drift=np.full(6, 0.2)),
    ],
    ids=["qubit", "qutrit", "circle", "poses", "few controls"],
)
def test_the_derivatives_of_pieces_that_do_not_meet(problem, monkeypatch):
    monkeypatch.delenv("LIEOPT_NUMBA", raising=False)
    form, rng = standard_form(problem), np.random.default_rng(0)
    path = Routes(form).default()
    program = MultipleShooting(mesh := first_mesh(Magnus(), form, path))
    start, d = program.sample(path), mesh.group.dim
    shapes = (mesh.count + 1, d), start.unknowns.coefficients.shape, (0,)
    torn = program.advance(start, Unknowns(*(rng.normal(size=shape) for shape in shapes)), 0.2)
    model, span = Model(program, torn, rng.normal(size=torn.defects.shape)), slice(1, mesh.count)
    costates = model.costates[span]
    jacobian, curvature = fused_derivatives(
        mesh, torn.flow, span, model.tangents, torn.defects[span, :d], costates
    )
    wanted = Sensitivity(mesh, torn.flow, span, model.frames(span))
    assert_allclose(jacobian, wanted.jacobian, rtol=0, atol=1e-13)
    assert_allclose(curvature, wanted.curvature(costates), rtol=0, atol=1e-12)
