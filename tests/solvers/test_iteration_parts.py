"""The continuation, the line search and the refinement, each on its own."""

import numpy as np
import pytest
from programs import on_group
from pytest import approx

from lieopt import Magnus, Plan, Status, solve
from lieopt.solvers.continuation import Progress
from lieopt.solvers.formulation import Start
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.newton import formulation_of
from lieopt.solvers.refinement import Refinement

SETTLED = Progress(0.0, 1.0, newton=True, settled=True)


def descent(problem, relaxation=0.0, tol=1e-6):
    formulation = formulation_of(problem, Magnus(tol), Plan())
    return formulation.descent(
        Magnus(tol), Start(Routes(formulation.problem).default(), relaxation)
    )


def test_the_continuation_ends_on_the_true_problem_and_never_loosens():
    sqp, seen = descent(on_group(bounds=[(-20, 20)] * 3), relaxation=0.1), []
    stage = sqp.continuation
    sqp.run(Monitor(100, lambda _: seen.append((stage.relaxation, stage.gap))))
    assert (np.diff(seen, axis=0) <= 0).all()
    assert seen[0][0] > 1e-3
    assert not stage.constraints.relaxed
    assert stage.gap == stage.tol
    assert stage.violation(sqp.iterate) <= stage.allowed


def test_a_miss_that_does_not_follow_the_relaxation_is_infeasible():
    sqp = descent(on_group(), relaxation=0.1)
    sqp.run(Monitor(1))
    stops = (sqp.continuation.tighten(sqp.iterate, SETTLED) for _ in range(30))
    assert next(filter(None, stops)).status is Status.INFEASIBLE


def test_tightening_waits_for_the_fall_to_be_small():
    sqp = descent(on_group(), relaxation=0.1)
    sqp.run(Monitor(1))
    scale = sqp.program.scale(sqp.iterate)
    due = [
        sqp.continuation.is_due(sqp.iterate, Progress(f * scale, scale, False, False))
        for f in (1, 1e-6)
    ]
    assert due == [False, True]


def proposed(sqp):
    scale = sqp.program.scale(sqp.iterate)
    return sqp.search.propose(sqp._solver_at(sqp.iterate), True, 1.0, scale)


def test_the_line_search_knows_the_slope_of_its_merit_function():
    sqp = descent(on_group(sigma=0.2))
    move, h = proposed(sqp), 1e-6
    ends = [sqp.program.advance(sqp.iterate, move.step.change, s) for s in (h, -h)]
    ahead, behind = (sqp.search._merit(end, move) for end in ends)
    assert move.slope < 0
    assert (ahead - behind) / (2 * h) == approx(move.slope, rel=1e-4)


def test_the_line_search_shortens_a_step_that_is_too_long_and_damps_the_next():
    sqp = descent(on_group(sigma=0.2))
    move = proposed(sqp)._replace(longest=64.0)
    found, fraction = sqp.search.search(sqp.iterate, move, sqp._solver_at)
    assert sqp.search._merit(found, move) < sqp.search._merit(sqp.iterate, move)
    assert fraction < 64
    assert sqp.search.is_damped


def test_the_line_search_refuses_to_go_uphill():
    sqp = descent(on_group(sigma=0.2))
    move = proposed(sqp)._replace(longest=-1.0, slope=0.0)
    assert sqp.search.search(sqp.iterate, move, sqp._solver_at) is None


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_refinement_meets_its_tolerance_and_knows_its_error(tol):
    problem = on_group(count=5, sigma=0.05, start=[9, 0, 4])
    found = Refinement(descent(problem, tol=tol), Monitor(200)).solve()
    error = abs(found.cost / solve(problem, scheme=Magnus(1e-12), guess=found).cost - 1)
    assert found.status is Status.CONVERGED
    assert error <= 3 * found.error_estimate + 1e-12 <= 3 * tol + 1e-12
