"""A solution as plain data, and the solver that hands it back."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from lieopt.problems.control import standard_form
from lieopt.problems.linear import LinearProblem, on_vectors
from lieopt.schemes.basis import make_basis
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.linear import LinearMesh, LinearTrajectory
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Mesh, Scheme, first_mesh
from lieopt.schemes.pieces import Path, Trajectory
from lieopt.schemes.trajectory import GroupTrajectory
from lieopt.solvers.base import Solver
from lieopt.solvers.monitor import Iteration
from lieopt.solvers.solution import Minimum, Multipliers, Solution
from lieopt.support.arrays import Array, frozen, largest
from lieopt.support.errors import Status

_MOST_COEFFICIENTS = 64  # in one piece of a record; more than any scheme has
_WITNESSES = 8  # targets that are kept, to show that the problem is rebuilt in the same frame


def record_of(solution: Solution) -> dict[str, Any]:
    path = solution.path
    return {
        "breaks": path.mesh.breaks,
        "joins": path.mesh.basis.joins,
        "steps": path.mesh.steps if isinstance(path, LinearTrajectory) else None,
        "coefficients": path.coefficients,
        "references": path.references if isinstance(path, GroupTrajectory) else None,
        "parameters": path.parameters,
        "witnesses": _witnesses(solution.problem),
        "cost": float(solution.cost),
        "energy": float(solution.energy),
        "distances": solution.distances,
        "error_estimate": float(solution.error_estimate),
        "history": np.array(solution.history, float).reshape(-1, len(Iteration._fields)),
        "minima": np.array(solution.minima, float).reshape(-1, len(Minimum._fields)),
        "terminal_residual": solution.terminal_residual,
        "status": solution.status.value,
        "message": solution.message,
        "plan": solution.plan,
        "multipliers": [list(each) for each in solution.multipliers],
    }


def _witnesses(problem: Any) -> Array:
    found = problem.goal.initial if isinstance(problem, LinearProblem) else problem.targets
    return np.asarray(found[:_WITNESSES])


@dataclass(frozen=True, eq=False)
class Recorded(Solver):
    """A solver that takes no step, but returns the solution in its `record`."""

    record: dict[str, Any]

    def minimise(
        self, problem: Any, scheme: Scheme, guess: Path | None, progress: bool
    ) -> Solution:
        record, witnesses = self.record, _witnesses(problem)
        stored = record["witnesses"]
        if (
            stored.shape != witnesses.shape
            or largest(stored - witnesses) > 1e-6 * largest(stored) + 1e-12
        ):
            raise ValueError("its solution is not that of the problem that it states")
        path = self._path(problem, scheme)
        if len(record["multipliers"]) not in (0, len(path.mesh.problem.constraints)):
            raise ValueError("its solution has another number of constraints than its problem")
        return Solution(
            path,
            float(record["cost"]),
            float(record["energy"]),
            frozen(record["distances"]),
            tuple(
                Iteration(*row)._replace(pieces=int(row[3])) for row in record["history"].tolist()
            ),
            tuple(Minimum(cost, int(hits)) for cost, hits in record["minima"].tolist()),
            record["terminal_residual"],
            float(record["error_estimate"]),
            Status(record["status"]),
            str(record["message"]),
            record["plan"],
            tuple(Multipliers(*map(frozen, each)) for each in record["multipliers"]),
        )

    def _path(self, problem: Any, scheme: Scheme) -> Trajectory:
        breaks, coefficients, joins = (
            self.record[key] for key in ("breaks", "coefficients", "joins")
        )
        single = self.record["steps"] is not None
        form: Any = (on_vectors(problem) if single else None) or standard_form(problem)
        count, size, width = coefficients.shape
        fits = breaks.shape == (count + 1,) and width == form.dynamics.width
        if not (fits and joins <= size <= _MOST_COEFFICIENTS and (np.diff(breaks) > 0).all()):
            raise ValueError("its coefficients do not fit its problem")
        if single:
            basis = make_basis(size, joins, form.order)
            steps, parameters = self.record["steps"], self.record["parameters"]
            return LinearTrajectory(
                LinearMesh(form, breaks, basis, steps), coefficients, parameters
            )
        mesh: Mesh = (
            ExactMesh(form, breaks, size, scheme.tol, joins)
            if isinstance(scheme, Magnus)
            else first_mesh(scheme, form, cast("Path", None))  # a fixed mesh needs no guess
        )
        references = self.record["references"]
        if (mesh.count, mesh.basis.size) != (count, size) or references.shape != (
            count,
            *mesh.group.identity.shape,
        ):
            raise ValueError("its pieces do not fit its scheme")
        return GroupTrajectory(mesh, coefficients, references, self.record["parameters"])
