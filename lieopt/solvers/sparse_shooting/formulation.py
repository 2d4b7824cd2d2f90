"""Sparse shooting's starts and its search."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.linear import LinearForm
from lieopt.schemes.diagonals import Diagonals
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.formulation import Formulation, Start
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

# The strength and the first relaxation of the trials after a failure, in turn. Under a loose goal
# all pulses tend to the same trap, so these hold it firmly.
_RETRIES = ((3.0, 1e-3), (1.0, 1e-6), (0.2, 1e-4), (3.0, 1e-5))
_TRIALS, _FINALISTS = 32, 2  # within tight bounds, often only one pulse in ten evades the traps
_TRIAL_STEPS = 300  # a pulse that evades the traps is then at the goal, or far ahead of the others
_SPARE = 10  # times that many steps are kept for a finalist
_OCTAVES = (-2.0, 1.5)  # the range of log₂ of a pulse's strength in a search
# A search tries up to `_RIVALS` starts, until `_HITS` are within `_TIED` of the lowest cost.
_RIVALS, _HITS, _TIED = 6, 3, 0.03
_SECONDS = 6e-4, 1e-11, 7e-9  # of an iteration: fixed, per unknown cubed, per product of a step
_PATIENCE = 3  # the factor on a search's budget, since a large problem is expected to take longer


class Sparse(Formulation):
    """Sparse shooting: it carries only the vectors, and BFGS learns the goal's Hessian."""

    problem: LinearForm
    most_iterations, resumes = 30_000, True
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
        if not _have_failed(found):
            return
        yield Start(random_pulse(self.problem, np.random.default_rng(0), 1.0))
        retries = self._retries(monitor)
        while _have_failed(found) and (start := next(retries, None)) is not None:
            yield start

    def random_start(self, rng: np.random.Generator, index: int) -> Start:
        return Start(random_pulse(self.problem, rng, 2 ** rng.uniform(*_OCTAVES)))

    def rivals(self, minima: list[Solution], seconds: float) -> Iterator[Start]:
        for index in range(_RIVALS):
            least = min(each.cost for each in minima)
            if sum(each.cost <= (1 + _TIED) * least for each in minima) < _HITS:
                yield self.random_start(np.random.default_rng([index, 1]), index)

    def effort(self, minimum: Solution) -> float:
        assert self._known is not None
        descent = self._known[1]
        flow = descent.program.sweeps.steps.sum() * self.diagonals.work
        return float(np.dot(_SECONDS, [1, float(len(descent.iterate.y)) ** 3, flow])) / _PATIENCE

    def _retries(self, monitor: Monitor) -> Iterator[Start]:
        """Of many short trials, each that all but meets the goal, and then the nearest others."""
        others = []
        for seed, (strength, relaxation) in zip(range(1, 1 + _TRIALS), cycle(_RETRIES)):
            if monitor.halt or len(monitor.history) + _SPARE * _TRIAL_STEPS > monitor.limit:
                break
            pulse = random_pulse(self.problem, np.random.default_rng(seed), strength)
            with monitor.at_most(_TRIAL_STEPS):
                trial = self.solve(self.screening, Start(pulse, relaxation), monitor)
            if (violation := monitor.history[-1].violation) < np.min(monitor.tolerance):
                yield Start(trial.path)
            else:
                others.append((violation, seed, Start(trial.path, relaxation)))
        yield from (start for _, _, start in sorted(others)[:_FINALISTS])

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


def _have_failed(found: list[Solution]) -> bool:
    """Whether every solution so far has ended in a way that another start may avoid."""
    return all(each.status in (Status.INFEASIBLE, Status.STALLED) for each in found)
