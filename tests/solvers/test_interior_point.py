"""The optimiser's schedule, its line search and the refinement, each on its own."""

import numpy as np
import pytest
from programs import on_group
from pytest import approx

from lieopt import Magnus, Plan, Status, solve
from lieopt.solvers.formulation import Start
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.interior.barrier import Progress
from lieopt.solvers.interior.line_search import LineSearch
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.newton import formulation_of
from lieopt.solvers.refinement import Refinement

SETTLED = Progress(0.0, 1.0, is_newton=True, is_damped=False, is_settled=True)


def descent(problem, relaxation=0.0, tol=1e-6):
    formulation = formulation_of(problem, Magnus(tol), Plan())
    return formulation.descent(
        Magnus(tol), Start(Routes(formulation.problem).default(), relaxation)
    )


def test_it_ends_on_the_true_problem_at_the_centre_and_never_loosens():
    optimiser, seen = descent(on_group(bounds=[(-20, 20)] * 3), relaxation=0.1).optimiser, []
    duals, barrier = optimiser.duals, optimiser.barrier
    stop = optimiser.run(Monitor(100, lambda _: seen.append((duals.relaxation, barrier.gap))))
    assert stop.status is Status.CONVERGED
    assert (np.diff(seen, axis=0) <= 0).all()
    assert seen[0][0] > 1e-3
    assert not duals.is_relaxed
    assert not barrier.is_wide
    values, walls = optimiser.iterate.values, duals.rows.walls
    assert duals.violation(values) <= optimiser.allowed
    assert -values[walls] * duals.multipliers[walls] == approx(duals.barrier, rel=0.05)


def test_a_problem_without_inequalities_has_no_barrier():
    optimiser = descent(on_group()).optimiser
    assert optimiser.run(Monitor(100)).status is Status.CONVERGED
    assert optimiser.barrier.gap == len(optimiser.duals.slacks) == 0


def test_a_miss_that_does_not_follow_the_relaxation_is_infeasible():
    optimiser = descent(on_group(), relaxation=0.1).optimiser
    optimiser.run(Monitor(1))
    given = optimiser.iterate, SETTLED, optimiser.barrier
    stops = (optimiser.restoration.tighten(*given) for _ in range(30))
    assert next(filter(None, stops)).status is Status.INFEASIBLE


def search_of(problem, longest=1.0):
    optimiser = descent(problem).optimiser
    solver, iterate, duals = optimiser.solver, optimiser.iterate, optimiser.duals
    proposal = solver.propose(iterate, duals, 0.0)
    return LineSearch(solver, iterate, duals, proposal._replace(longest=longest))


@pytest.mark.parametrize("bounds", [None, [(-2, 2)] * 3])
def test_the_line_search_knows_the_slope_of_its_merit_function(bounds):
    search, h = search_of(on_group(sigma=0.2, bounds=bounds)), 1e-6
    ahead, behind = (search._trial(s).merit for s in (h, -h))
    assert search.decrease > 0
    assert (behind - ahead) / (2 * h) == approx(search.decrease, rel=1e-4)


def test_the_line_search_shortens_a_step_that_is_too_long():
    search = search_of(on_group(sigma=0.2), longest=64.0)
    trial = search.search()
    assert trial.merit < search.stay().merit
    assert trial.fraction < 64


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_refinement_meets_its_tolerance_and_knows_its_error(tol):
    problem = on_group(count=5, sigma=0.05, start=[9, 0, 4])
    found = Refinement(descent(problem, tol=tol), Monitor(200)).solve()
    error = abs(found.cost / solve(problem, scheme=Magnus(1e-12), guess=found).cost - 1)
    assert found.status is Status.CONVERGED
    assert error <= 3 * found.error_estimate + 1e-12 <= 3 * tol + 1e-12
