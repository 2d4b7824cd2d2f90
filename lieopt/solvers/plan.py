"""The choice of a formulation and a linear solver, from the problem alone."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lieopt.problems.control import ControlProblem, standard_form
from lieopt.problems.linear import LinearForm, LinearProblem, on_vectors
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.single_shooting.meshes import first_unknowns
from lieopt.transcription.single_shooting import STEP_TURN
from lieopt.transcription.sparse_shooting import serves

MULTIPLE, SINGLE = "multiple shooting", "single shooting"
_CHOICES = {
    "formulation": (MULTIPLE, SINGLE),
    "linear_solver": ("riccati", "krylov", "dense", "bfgs"),
}
_ON_VECTORS = ("dense", "bfgs")
GOAL_TOL = 5e-5  # the `tol` for a goal's tolerance: the energy is good to 1e-3, which BFGS reaches
_MOST_DENSE = 500  # steps times entries of the propagators, beyond which BFGS is the faster
_LARGEST_MULTIPLE = 8  # up to this dimension of a group, geodesics make the better first guesses
_MOST_UNKNOWNS = 800  # beyond this, and the group's dimension squared, multiple shooting is faster
_FEWEST_STEPS = 8  # of a flow without a drift
_MOST_TARGETS = 24  # for single shooting, whose work is cubic in the number of targets
_LEAST_KRYLOV = 24  # below this dimension of a group, a Riccati sweep's arithmetic is all but free
# Riccati and Krylov take the same time where intervals × rank² = factor × d^power.
_EVEN_FACTOR, _EVEN_POWER = 1.5, 2.3  # a fit to timings; near it, either will do


@dataclass(frozen=True)
class Plan:
    """How `Newton` solves a problem. Pass one to a solver to force a choice; `None` leaves it open.

    Attributes:
        formulation: `"multiple shooting"`, in which the points at the breaks are unknowns too; or
            `"single shooting"`, in which only the amplitudes are.
        linear_solver: `"riccati"` or `"krylov"` for multiple shooting; `"dense"` for single
            shooting, or `"bfgs"`, which meets a goal's tolerance without forming any propagator.
    """

    formulation: str | None = None
    linear_solver: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) not in (None, *_CHOICES[field.name]):
                wanted = ", ".join(map(repr, _CHOICES[field.name]))
                raise ValueError(f"{field.name} must be {wanted} or None; got {value!r:.60}")


def make_plan(problem: Any, scheme: Scheme, forced: Plan) -> tuple[Plan, ControlProblem[Any]]:
    """The whole plan, and the problem in the form that it calls for."""
    implied = forced.linear_solver and (SINGLE if forced.linear_solver in _ON_VECTORS else MULTIPLE)
    formulation = forced.formulation or implied
    single = _single_shooting_form(problem, scheme, formulation)
    form = single or standard_form(problem)
    solvers = _on_vectors(single, scheme) if single else _linear_solvers(form, scheme)
    possible = {"formulation": [SINGLE if single else MULTIPLE], "linear_solver": solvers}
    for name, choices in possible.items():
        if (value := getattr(forced, name)) not in (None, *choices):
            raise ValueError(f"plan.{name} must be {choices[0]!r} for this problem; got {value!r}")
    return Plan(*(getattr(forced, name) or choices[0] for name, choices in possible.items())), form


def _single_shooting_form(problem: Any, scheme: Scheme, formulation: str | None) -> Any:
    """The problem's linear form, if single shooting is needed, asked for or faster; or `None`."""
    if isinstance(problem, LinearProblem):
        if not isinstance(scheme, Magnus):
            raise ValueError(f"scheme must be Magnus() for a LinearProblem; got {scheme!r}")
        return standard_form(problem)
    if any(getattr(term, "budget", None) is not None for term in getattr(problem, "terms", ())):
        if not (isinstance(scheme, Magnus) and (form := on_vectors(problem))):
            raise ValueError(
                "an Inequality with a budget needs single shooting; got a problem without it"
            )
        return form
    if formulation == MULTIPLE or not isinstance(scheme, Magnus):
        return None
    if formulation == SINGLE:
        return on_vectors(problem)
    if (controls := getattr(problem, "controls", None)) is None:
        return None
    d = problem.group.dim
    if d <= max(_LARGEST_MULTIPLE, len(controls)) or len(problem.times) > _MOST_TARGETS:
        return None
    form = on_vectors(problem)
    return form if form and first_unknowns(form) <= max(_MOST_UNKNOWNS, d**2) else None


def default_scheme(problem: Any) -> Magnus:
    """`Magnus()`; or a looser `tol`, where quasi-Newton steps best meet a goal's tolerance."""
    rough = Magnus(GOAL_TOL)
    if isinstance(problem, LinearProblem) and problem.tolerance is not None:
        return rough if _on_vectors(standard_form(problem), rough)[0] == "bfgs" else Magnus()
    return Magnus()


def _on_vectors(form: LinearForm, scheme: Any) -> list[str]:
    """The linear solvers of single shooting that serve, the fastest first."""
    if not serves(form):
        return ["dense"]
    return ["bfgs", "dense"] if is_large(form) and scheme.tol >= GOAL_TOL else ["dense", "bfgs"]


def is_large(form: LinearForm) -> bool:
    """Whether the propagators cost so much that sparse shooting is the faster."""
    dynamics, duration = form.dynamics, float(form.knots[-1])
    drifts = abs(dynamics.drift_weights(np.linspace(0, duration, 64))).mean(0)
    steps = _FEWEST_STEPS + duration * drifts @ dynamics.norms[: dynamics.drifts] / STEP_TURN
    return bool(steps * dynamics.members * dynamics.size**2 > _MOST_DENSE)


def _linear_solvers(form: ControlProblem[Any], scheme: Scheme) -> list[str]:
    """The linear solvers of multiple shooting that serve, the fastest first.

    Krylov needs the same energy for every coordinate, a given start, and only the targets.
    """
    dynamics, d = form.dynamics, form.dynamics.group.dim
    plain = form.energy.quadratic and form.energy.metric is None
    plain &= dynamics.controls is None and dynamics.is_steered
    alone = (
        len(form.sampled) == 1
        and not (form.conditions or form.timing)
        and isinstance(scheme, Magnus)
    )
    if not (plain and alone and np.isfinite(form.waypoints.variance).all()):
        return ["riccati"]
    work = (len(form.knots) - 1) * dynamics.rank**2
    faster = d >= _LEAST_KRYLOV and work < _EVEN_FACTOR * d**_EVEN_POWER
    return ["krylov", "riccati"] if faster else ["riccati", "krylov"]
