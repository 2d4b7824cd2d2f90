"""The discrete cost as a function of the initial values, and its exact gradient."""

from itertools import pairwise
from typing import Any

import numpy as np

from lieopt.integration.jets import jets_at_nodes
from lieopt.integration.run import Run
from lieopt.integration.state import Phase, as_start, taken
from lieopt.integration.system import System
from lieopt.problems.control import standard_form
from lieopt.problems.problem import Problem, in_spatial_frame
from lieopt.retractions.base import require_retraction
from lieopt.schemes.fixed import FixedStep
from lieopt.support.arrays import Array, apply
from lieopt.support.checks import require_kind


def adjoint_gradient(problem: Problem, scheme: FixedStep, start: Phase) -> tuple[float, Phase]:
    """The discrete cost (12) of the path from `start`, and its gradient, in two sweeps.

    Args:
        problem: The problem, with σ > 0. Its ends, bounds and initial element play no part.
        scheme: Any scheme that has fixed steps.
        start: The initial values, in the problem's frame, before the jump of any target at time 0.

    Returns:
        The cost, and its gradient in each part of `start`. The part for the element is the
        gradient in η, `(d,)`, of the cost from exp(η)g. In the body frame the start's
        momentum is the body's, and the element moves to g exp(η).
    """
    require_kind("problem", problem, Problem, "Problem(...)")
    require_kind("scheme", scheme, FixedStep, "Euler(100) or Galerkin(100)")
    course = Course(problem, scheme)
    if not course.waypoints.variance.all():
        raise ValueError("sigma must be above 0 for the adjoint gradient; got 0")
    starts, batched = as_start(start, problem.group, problem.lagrangian.order, course.system.width)
    if batched:
        raise ValueError(f"start must be one state; got a batch of {len(starts.jet)}")
    start = taken(starts, 0)
    if problem.frame == "spatial":
        shot = Shot(course, start, course.variance)
        return shot.cost, shot.gradient()
    inverse = problem.group.inverse(start.element)
    shot = Shot(course, start._replace(element=inverse, momentum=-start.momentum), course.variance)
    gradient = shot.gradient()
    return shot.cost, gradient._replace(element=-gradient.element, momentum=-gradient.momentum)


class Course:
    """The data that all forward sweeps (shots) of one problem share."""

    def __init__(self, problem: Problem, scheme: FixedStep) -> None:
        if problem.timing is not None:
            raise ValueError("the adjoint gradient is for fixed times; got a problem with timing")
        if problem.terms or problem.loss:
            raise ValueError(
                "Shooting and the adjoint gradient take no further terms, such as a penalty or "
                "rates, and no loss; use solver=Newton()"
            )
        self.form = standard_form(problem)
        self.problem = problem = in_spatial_frame(problem)
        self.waypoints, self.variance = self.form.waypoints, self.form.waypoints.variance.copy()
        if problem.periodic:
            self.variance[-1] = np.inf  # the last target is the first again, and counts once
        require_retraction(scheme.retraction, problem.group)
        steering: dict[str, Any] = {"drift": problem.drift, "controls": problem.controls}
        self.system = System(problem.group, problem.lagrangian, scheme, **steering)
        edges = np.searchsorted(self.waypoints.knot_of, np.arange(len(self.form.knots) + 1))
        self.targets_at = [slice(a, b) for a, b in pairwise(edges)]


class Shot:
    """One forward sweep, in which the momentum jumps by the gradient Δ of each target's cost."""

    def __init__(self, course: Course, start: Phase, variance: Array) -> None:
        self.course, self.variance = course, variance
        self._kicks: list[tuple[Array, Array, Array | None]] = []
        self._residuals: list[Array] = []
        system, knots = course.system, course.form.knots
        self.run = Run(system, knots, taken(start, None), lambda j, g: self.kick(j, g[0]), True)
        self.path = taken(self.run.path, np.s_[:, 0])
        self.last_momentum = self.path.momentum[-1] + self.kick(-1, self.path.element[-1])
        self.residual = np.concatenate(self._residuals)
        self.unknowns = np.concatenate([self.path.jet[:-1], self.run.tops[:, 0]], axis=1)
        """Each step's jet at its start, and the highest derivative at its nodes."""
        lengths, tableau = np.diff(self.run.breaks), system.rule.tableau
        values = system.lagrangian(jets_at_nodes(tableau, lengths, self.unknowns))
        self.energy = float(lengths @ values @ tableau.weights)
        self.cost = self.energy + float((self.residual**2 / variance).sum()) / 2

    def gradient(self, on_element: Array | float = 0.0, on_jet: Array | float = 0.0) -> Phase:
        """The cost's gradient in the initial values, by the backward sweep.

        The arguments are the gradients of any further cost at the end. The path makes the cost
        stationary between its ends, so the cost changes by μ·η + π·δy at the last node, less the
        same expression at the first.
        """
        group, path = self.course.problem.group, self.path
        last = self.last_momentum + on_element, 0 * path.momentum[-1], path.conjugates[-1] + on_jet
        adjoint = Phase(*last, 0 * path.jet[-1])
        for j, (kick, hessian, tangents) in reversed(list(enumerate(self._kicks[:-1]))):
            adjoint = taken(self.run.pull_back(j, taken(adjoint, None)), 0)
            # The paper's 𝒜: how the kick, paired with V, changes with the element.
            v = adjoint.momentum
            if tangents is None:
                change = hessian @ v + group.bracket_dual(v, kick) / 2
            else:
                change = hessian @ (tangents @ v) @ tangents
                change += group.bracket_dual(v - tangents @ v @ tangents, kick)
            adjoint = adjoint._replace(element=adjoint.element + change)
        return adjoint._replace(
            element=adjoint.element - path.momentum[0], jet=adjoint.jet - path.conjugates[0]
        )

    def kick(self, j: int, g: Array) -> Array:
        """The jump Δ of the momentum at knot j, for the element g there."""
        problem, span = self.course.problem, self.course.targets_at[j]
        d, targets = problem.group.dim, problem.targets[span]
        if not len(targets):
            self._kicks.append((np.zeros(d), np.zeros((0, 0)), np.zeros((0, d))))
            return np.zeros(d)
        elements = np.broadcast_to(g, (len(targets), *g.shape))
        self._residuals.append(problem.mismatch.residual(elements, targets))
        forces = self._residuals[-1] / self.variance[span]
        jacobian, curvature = problem.mismatch.derivatives(elements, targets, forces)
        hessian = (curvature + jacobian.mT @ (jacobian / self.variance[span, :, None])).sum(0)
        kick = apply(jacobian.mT, forces).sum(0)
        tangents = problem.mismatch.tangents(g[None])
        if tangents is not None:
            kick, tangents = kick @ tangents[0], tangents[0]
        self._kicks.append((kick, hessian, tangents))
        return np.asarray(kick)
