"""Each part of the model against differences of the values that it is the model of."""

import numpy as np
import pytest
from helpers import slope
from numpy.testing import assert_allclose
from programs import PROBLEMS

from lieopt import Euler, Magnus, NonlinearProgram, Verlet, solve
from lieopt.problems.control import standard_form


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
