"""The model of a problem whose times are unknowns, against differences of its Lagrangian."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import slope
from numpy.testing import assert_allclose
from programs import PROBLEMS, on_group

from lieopt import Inequality, Magnus, Timing, Verlet, solve
from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.linalg.riccati import Riccati
from lieopt.problems.control import standard_form
from lieopt.schemes.mesh import first_mesh
from lieopt.transcription.duals import Duals
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting


class Beam(Inequality):
    """On t, the point and the acceleration."""

    depth, smooth = 2, True

    def __call__(self, at):
        return np.sin(at.t) * at.point[:, 0, 1] + at.jet[:, 0, 0] * at.jet[:, 1, 2] / 9 - 50


CASES = PROBLEMS | {
    "a limit under a drift": lambda: on_group(sigma=0.2, drift=[0, 0.3, 0.5], terms=[Beam()]),
    "moving ends": lambda: on_group(sigma=0.2, start=np.ones(3), end=-np.ones(3)),
}


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_first_and_second_derivatives(name, free):
    compare(CASES[name](), Magnus(1e-9), Timing(3.0, free))


@pytest.mark.parametrize("name", ["few controls", "a limit under a drift"])
def test_a_fixed_step(name):
    compare(CASES[name](), Verlet(6), Timing(3.0))


def test_a_start_that_aims_at_the_first_target():
    compare(CASES["moving ends"](), Magnus(1e-9), Timing(3.0, True, aimed=[1, 0.5, 0]))


def compare(problem, scheme, timing):
    # The pieces of a solution meet. At free times it is no stationary point.
    path, rng = solve(problem, scheme=scheme).path, np.random.default_rng(0)
    form = standard_form(replace(problem, timing=timing)).priced(3.0, 1.0)
    program = MultipleShooting(first_mesh(scheme, form, path))
    iterate = program.sample(path)
    duals = Duals(program.rows(iterate), iterate)
    duals.multipliers = rng.random(duals.multipliers.shape)
    duals.costates = rng.normal(size=duals.costates.shape)
    duals.costates[-1, program.group.dim :] = 0
    duals.costates[:, program.group.dim :][:, : form.carried] = 0
    model, solver, lag = Model(iterate, duals), Riccati(program), program.states - 1
    # The lag follows from the paces, so its costates are the slopes of all that comes later.
    on_lag = model.gradients[:, lag].copy()
    for (stages, rows), own in list(zip(model.jacobians, model.multipliers, strict=False))[1:]:
        np.add.at(on_lag, stages, np.vecdot(rows[..., lag], own))
    duals.costates[:, program.group.dim + form.carried - 1] = on_lag[:0:-1].cumsum()[::-1]
    model = Model(iterate, duals)

    # A direction that keeps the pieces joined, and changes every interval
    rough = Model(iterate, duals)
    rough.gradients = np.zeros(model.gradients.shape)
    rough.gradients[:, : program.states] = rng.normal(size=(len(rough.gradients), program.states))
    rough.defects, rough.estimates = 0 * model.defects, 0 * model.estimates
    rough.compliances = np.ones(model.compliances.shape)
    step = solver.solve(rough, Regularisation(program.mesh.count, GAUSS_NEWTON))
    step = step.times(0.1 / abs(step.change).max())
    assert abs(step.change[:, program.states - 2]).max() > 1e-4

    def moved(s):
        return program.advance(iterate, s * step.change)

    def lagrangian(s):
        at = moved(s)
        return at.integrals + duals.multipliers @ at.values + np.vdot(duals.costates, at.defects)

    found = slope(lambda s: moved(s).integrals, 0.0)
    assert_allclose(np.vdot(model.gradients, step.change), found, rtol=1e-7)
    assert_allclose(step.rows, slope(lambda s: moved(s).values, 0.0), atol=1e-6)
    assert_allclose(slope(lambda s: moved(s).defects, 0.0), 0, atol=1e-7)
    summands = [*model.convex, *model.curvature, *model.flow_derivatives[1]]
    bend = sum(each.squares(step.change).sum() for each in summands)
    if model.ends[1] is not None:
        ends = step.change[[-1, 0], : solver.state].ravel()
        bend += ends @ model.ends[1] @ ends
    assert_allclose(bend, slope(lambda s: slope(lagrangian, s, 1e-2), 0.0, 1e-2), 1e-5, 1e-5)
