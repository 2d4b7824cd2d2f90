"""The linear solvers against a dense solve of the KKT system."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import ONE, PLUS, ZERO
from numpy.testing import assert_allclose
from programs import PROBLEMS, on_states
from scipy.linalg import null_space

from lieopt import Magnus, NonlinearProgram, Problem, Quadratic, solve
from lieopt.linalg import krylov, riccati
from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.problems.control import standard_form
from lieopt.schemes.mesh import first_mesh
from lieopt.solvers.guesses.routes import Routes
from lieopt.transcription.duals import Duals
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt_quantum import FubiniStudy

SOLVERS = {"riccati": riccati.Riccati, "krylov": krylov.Krylov}


def dense_step(program, multipliers=None):
    gradient, jacobian, hessian = program.derivatives(multipliers)
    kkt = np.block([[hessian, jacobian.T], [jacobian, np.zeros((len(jacobian),) * 2)]])
    return np.split(np.linalg.solve(kkt, -np.append(gradient, program.constraints)), [len(hessian)])


def at(problem, path):
    program = MultipleShooting(first_mesh(Magnus(), standard_form(problem), path))
    return program, program.sample(path)


def multipliers_after(model, step):
    return model.estimates + step.rows / model.compliances


def compare(problem, kind, tolerance, path=None):
    """Gauss–Newton's step from the first guess, or else Newton's from the `path`."""
    exact, path = path is not None, path or Routes(standard_form(problem)).default()
    (program, iterate), dense = at(problem, path), NonlinearProgram(problem, Magnus(), path)
    multipliers = dense_step(dense)[1] if exact else None
    duals = dense._duals(multipliers) if exact else Duals(program.rows(iterate), iterate)
    duals.scale_floors(1e3)  # stiff rows would cost it half its digits
    model, shifted = Model(iterate, duals), copy.copy(duals)
    for _ in range(8):  # the floors act on the change of the multipliers, and so fade
        model.estimates = shifted.estimates_and_compliances(iterate.values)[0]
        regularisation = Regularisation(program.mesh.count, 0 if exact else GAUSS_NEWTON)
        step = SOLVERS[kind](program).solve(model, regularisation)
        shifted.multipliers = multipliers_after(model, step)
    assert not (exact and regularisation.levels.any())
    ours = program.advance(iterate, step.change).unknowns
    theirs = dense.moved(dense_step(dense, multipliers)[0])._iterate.unknowns
    for got, wanted in zip(ours, theirs, strict=True):
        assert_allclose(got, wanted, rtol=0, atol=tolerance)
    assert abs(program.coefficients_of(step.change)).max() > 1000 * tolerance


def near_its_minimum(problem):
    """The minimum of a problem whose targets are a little way off."""
    group, rng = problem.group, np.random.default_rng(0)
    turn = group.exp(0.02 * rng.normal(size=(len(problem.times), group.dim)))
    turn[-1] = turn[0]
    targets = turn @ problem.targets.reshape(len(turn), len(group.identity), -1)
    return solve(replace(problem, targets=targets.reshape(problem.targets.shape))).path


@pytest.mark.parametrize("name", ["exact", "soft", "order 1", "covariant", "states", "path cost"])
def test_riccati_with_the_exact_hessian(name):
    compare(problem := PROBLEMS[name](), "riccati", 1e-7, near_its_minimum(problem))


def test_krylov_with_the_exact_hessian():
    """It stops at a relative residual of 1e-3, on a step of about 0.03."""
    compare(problem := on_states(4), "krylov", 3e-5, near_its_minimum(problem))


@pytest.mark.parametrize("name", PROBLEMS)
def test_riccati(name):
    compare(PROBLEMS[name](), "riccati", 1e-7)


@pytest.mark.parametrize("levels", [2, 4])
@pytest.mark.parametrize("rest", [False, True])
def test_krylov(levels, rest):
    compare(on_states(levels, end=np.zeros(levels**2 - 1) if rest else None), "krylov", 1e-9)


@pytest.mark.parametrize("kind", SOLVERS)
def test_damping_shortens_a_step_without_end(kind):
    problem = on_states(4, sigma=0.1)
    program, iterate = at(problem, near_its_minimum(problem))
    iterate, lengths = program.joined(iterate), []
    model = Model(iterate, Duals(program.rows(iterate), iterate))
    for damping in 0.0, 1e14:
        regularisation = Regularisation(program.mesh.count, GAUSS_NEWTON)
        regularisation.damping = damping * program.scales.defect_weights
        lengths.append(abs(SOLVERS[kind](program).solve(model, regularisation).change).max())
    assert lengths[1] < 1e-3 * lengths[0]


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize("saddle", [False, True])
def test_negative_curvature_is_found_where_the_reduced_hessian_has_it(kind, saddle):
    """There and back along one great circle is stationary; it is a minimum only if it is short."""
    targets = [PLUS if saddle else ZERO + 0.1 * ONE, ZERO]
    targets = np.array(targets, complex) / np.linalg.norm(targets, axis=1, keepdims=True)
    given = {"sigma": 0.01, "initial": np.eye(2)}
    parts = FubiniStudy(ZERO), Quadratic(2), [1, 2], targets
    speed = 2 * np.arccos(targets[0, 0].real)
    planar = solve(Problem(*parts, **given, controls=[[0, 1, 0]], start=[speed]), guess=Arc(speed))

    class Lifted:
        element = planar.element
        amplitudes = staticmethod(lambda t: planar.amplitudes(t) * [0, 1, 0])

    problem = Problem(*parts, **given, start=[0, speed, 0])
    dense = NonlinearProgram(problem, Magnus(), Lifted)
    _, jacobian, hessian = dense.derivatives(dense_step(dense)[1])
    free = null_space(jacobian)
    assert (np.linalg.eigvalsh(free.T @ hessian @ free)[0] < 0) == saddle

    program, iterate = at(problem, Lifted)
    duals, solver = Duals(program.rows(iterate), iterate), SOLVERS[kind](program)
    for _ in range(2):  # the first step gives the multipliers, which weight the curvature
        step = solver.solve(model := Model(iterate, duals), Regularisation(program.mesh.count))
        duals.multipliers, duals.costates = multipliers_after(model, step), step.costates
    assert (solver.negative_curvature() is not None) == saddle


class Arc:
    def __init__(self, speed):
        self.speed = speed

    def amplitudes(self, t):
        return self.speed * np.sign(1 - t)[:, None]

    def element(self, t):
        return FubiniStudy(ZERO).group.exp(np.outer(self.speed * (1 - abs(1 - t)), [0, 1, 0]))
