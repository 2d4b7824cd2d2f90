"""Sparse shooting's starts and its search."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.linear import LinearForm
from lieopt.schemes.diagonals import Diagonals
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.guesses.survey import Offer, survey
from lieopt.solvers.monitor import Monitor
from lieopt.solvers.plan import Plan
from lieopt.solvers.refinement import Refinement
from lieopt.solvers.solution import Solution
from lieopt.solvers.sparse_shooting.descent import OnDiagonals
from lieopt.solvers.sparse_shooting.meshes import first_program
from lieopt.solvers.sparse_shooting.pulses import random_pulse
from lieopt.support.errors import Status
from lieopt.support.parallel import one_thread
from lieopt.transcription.sparse_shooting import serves

# The strength and the first relaxation of the retries where a survey does not serve. Under a loose
# goal all pulses tend to the same trap, so these hold it firmly.
_RETRIES = ((3.0, 1e-3), (1.0, 1e-6), (0.2, 1e-4))
_OCTAVES = (-2.0, 1.5)  # the range of log₂ of a pulse's strength in a search
_SECONDS = 6e-4, 1e-11, 7e-9  # of an iteration: fixed, per unknown cubed, per product of a step


class Sparse(Formulation):
    """Sparse shooting: it carries only the vectors, and BFGS learns the goal's Hessian."""

    problem: LinearForm
    most_iterations, resumes = 30_000, True
    budget, tie = 15.0, 0.03  # a large problem is expected to take longer, and is screened roughly
    fewest_rivals, most_rivals = 3, 5
    screening = Magnus(0.1)  # so loose that the first mesh suffices

    def __init__(self, problem: LinearForm, plan: Plan) -> None:
        super().__init__(problem, plan)
        self.diagonals = Diagonals(problem.dynamics, float(problem.knots[-1]), problem.source.worst)
        self._known: tuple[Solution, OnDiagonals] | None = None
        """The lowest minimum so far, with all that its descent has learnt."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": None}  # a search's workers have no use for it

    @one_thread()  # over thousands of steps, the rounding of BLAS's threads would choose a minimum
    def solve(self, scheme: Scheme, start: Start, monitor: Monitor) -> Solution:
        found = (refinement := Refinement(self.descent(scheme, start), monitor)).solve()
        known = self._known
        is_lowest = (
            known is None
            or known[1].program.problem is not self.problem
            or found.cost < known[0].cost
        )
        if found.status.solved and is_lowest and isinstance(refinement.descent, OnDiagonals):
            self._known = found, refinement.descent
        return found

    def descent(self, scheme: Scheme, start: Start) -> OnDiagonals:
        assert isinstance(scheme, Magnus)
        known = self._known
        earlier = known[1] if known is not None and known[0].path is start.path else None
        if earlier is not None and earlier.program.problem is self.problem:
            return earlier.continued(tol=scheme.tol)
        program = first_program(self.problem, self.diagonals, start.path)
        descent = OnDiagonals(
            program, scheme.tol, start.path, start.relaxation, self.gap(start.path)
        )
        if earlier is not None:
            descent.solver.inherit(earlier.solver)
        return descent

    def starts(self, monitor: Monitor, found: list[Solution]) -> Iterator[Start]:
        if (near := self._approximated(monitor)) is not None:
            yield Start(near.path)
        if not have_failed(found):
            return
        yield Start(first := random_pulse(self.problem, np.random.default_rng(0), 1.0))
        if not have_failed(found):
            return
        offers = survey(self.problem, first, np.inf, self.budget, monitor)
        others = (
            Start(random_pulse(self.problem, np.random.default_rng(seed), strength), relaxation)
            for seed, (strength, relaxation) in enumerate(_RETRIES, 1)
        )
        for start in map(self.offered, offers) if offers else others:
            if have_failed(found):
                yield start

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        return Start(random_pulse(self.problem, rng, 2 ** rng.uniform(*_OCTAVES)))

    def offered(self, offer: Offer) -> Start:
        return Start(offer.path)  # the goal's row has a relaxation of its own kind

    def effort(self, minimum: Solution) -> float:
        assert self._known is not None
        descent = self._known[1]
        flow = descent.program.flow.steps.sum() * self.diagonals.work
        return float(np.dot(_SECONDS, [1, float(len(descent.iterate.y)) ** 3, flow]))

    def _approximated(self, monitor: Monitor) -> Solution | None:
        """The minimum of the problem's cheaper approximation, if it has one that can be solved."""
        if (source := self.problem.source.approximation) is None or not serves(
            form := standard_form(source)
        ):
            return None
        simpler = Sparse(form, self.plan)
        found = simpler.solve(self.screening, next(simpler.starts(monitor, [])), monitor)
        self._known = simpler._known
        return found if found.status.solved else None


def have_failed(found: list[Solution]) -> bool:
    """Whether every solution so far has ended in a way that another start may avoid."""
    return all(each.status in (Status.INFEASIBLE, Status.STALLED) for each in found)
