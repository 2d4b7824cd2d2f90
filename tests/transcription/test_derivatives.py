"""Each part of the model against differences of the values that it is the model of."""

import numpy as np
import pytest
from helpers import slope
from numpy.testing import assert_allclose
from programs import PROBLEMS

from lieopt import Euler, Magnus, NonlinearProgram, Verlet, solve
from lieopt.problems.control import standard_form
from lieopt.transcription.barrier import Barrier
from lieopt.transcription.penalty import Penalty


@pytest.mark.parametrize("scheme", [Magnus(1e-9), Euler(5), Verlet(4)], ids=repr)
@pytest.mark.parametrize("name", PROBLEMS)
def test_first_and_second_derivatives(name, scheme):
    problem, rng = PROBLEMS[name](), np.random.default_rng(0)
    # The pieces of a solution meet. Another problem's is no stationary point of this one.
    program = NonlinearProgram(problem, scheme, solve(problem, scheme=scheme).path)
    multipliers = rng.normal(size=program.constraints.shape)
    gradient, jacobian, hessian = program.derivatives(multipliers)
    direction = rng.normal(size=gradient.shape) / 10

    def lagrangian(s):
        moved = program.moved(s * direction)
        return moved.cost + multipliers @ moved.constraints

    size = abs(gradient) @ abs(direction)
    found = slope(lambda s: program.moved(s * direction).cost, 0.0)
    assert_allclose(gradient @ direction, found, rtol=0, atol=1e-8 * size)
    found = slope(lambda s: program.moved(s * direction).constraints, 0.0)
    assert_allclose(jacobian @ direction, found, rtol=0, atol=1e-7)

    # The Hessian is defined along the directions that keep the pieces joined.
    gaps = jacobian[: (len(program.solution().breaks) - 1) * standard_form(problem).dynamics.rank]
    direction -= np.linalg.lstsq(gaps, gaps @ direction)[0]
    found = slope(lambda s: slope(lagrangian, s, 1e-2), 0.0, 1e-2)
    assert_allclose(direction @ hessian @ direction, found, rtol=1e-7, atol=1e-5)


def test_the_barrier_inside_and_outside():
    barrier = Barrier(None, 1.0)
    barrier.reach = np.array([1.0, 3.0])
    values, direction = np.random.default_rng(0).normal(size=(2, 6, 2))
    barrier.narrow(values, 0.3, 0.01)
    found = slope(lambda s: barrier.value(values + s * direction), 0.0)
    assert_allclose(np.vdot(barrier.gradient(values), direction), found, rtol=1e-8)
    found = slope(lambda s: barrier.gradient(values + s * direction), 0.0)
    assert_allclose(direction / barrier.compliance(values), found, rtol=1e-7)


def test_shifts_make_up_for_the_floor_of_a_penalty():
    """The minimum of (x − 1)²/2 with x = 0 has the multiplier 1."""
    penalty = Penalty(np.zeros(1), np.full(1, 0.1))
    for _ in range(20):
        x = (1 - penalty.shift / penalty.effective) / (1 + 1 / penalty.effective)
        penalty.multipliers = penalty.gradient(x)
        penalty.update_shift()
    assert_allclose([*x, *penalty.multipliers], [0, 1], atol=1e-14)
