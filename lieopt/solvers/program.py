"""A discretised problem as plain vectors and matrices, for solvers of one's own."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lieopt.problems.control import standard_form
from lieopt.problems.problem import Problem
from lieopt.schemes.mesh import Scheme, first_mesh
from lieopt.schemes.pieces import Path
from lieopt.solvers.guesses.routes import Routes
from lieopt.solvers.monitor import Iteration
from lieopt.solvers.solution import Solution, reported, solution_of
from lieopt.solvers.solve import distance_from_continuum
from lieopt.support.arrays import Array, kron, largest
from lieopt.support.checks import as_numbers, require_kind, require_memory
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.penalty import costs


class NonlinearProgram:
    """A `Problem` on a scheme's first mesh, at one path: minimise `cost` with `constraints` = 0.

    The unknowns are the elements at the breaks and the amplitudes' coefficients, so a step is
    given in local coordinates and `moved` takes it. The matrices are dense.

    Args:
        problem: One without inequalities.
        scheme: Its discretisation. `Magnus` gives its first mesh, and does not refine it.
        guess: The path to start at; by default the geodesics between the targets.
    """

    def __init__(self, problem: Problem, scheme: Scheme, guess: Path | None = None) -> None:
        require_kind("problem", problem, Problem, "Problem(...)")
        if (form := standard_form(problem)).inequalities:
            raise ValueError("a NonlinearProgram has no inequalities; got bounds or such a term")
        if form.timing is not None:
            raise ValueError("a NonlinearProgram has fixed times; got a problem with timing")
        path = Routes(form).default() if guess is None else guess
        self._program = MultipleShooting(first_mesh(scheme, form, path))
        self._iterate = self._program.sample(path)
        self._history: tuple[Iteration, ...] = ()
        self._penalties = list(self._program.constraints.equalities.values())
        pairs = zip(self._penalties, self._iterate.residuals, strict=True)
        self._exact = [np.broadcast_to(each.variance == 0, r.shape) for each, r in pairs]
        for penalty in self._penalties:  # equalities are rows, not penalties
            penalty.effective = np.where(penalty.variance > 0, penalty.variance, np.inf)
        width = form.dynamics.rank + form.parameters + self._iterate.unknowns.coefficients[0].size
        self._shape = self._program.mesh.count + 1, width
        require_memory("a dense nonlinear program", 24.0 * np.prod(self._shape) ** 2)
        self._free = self._free_entries()

    @property
    def cost(self) -> float:
        """The cost of the path, whose pieces need not meet."""
        pairs = zip(self._iterate.residuals, self._penalties, strict=True)
        return self._iterate.integrals + sum(float(costs(r, p.variance).sum()) for r, p in pairs)

    @property
    def constraints(self) -> Array:
        """The gaps between the pieces, then the residuals of the equalities, `(c,)`."""
        iterate, d = self._iterate, self._program.group.dim
        tangents = self._program.mesh.dynamics.action.tangents(iterate.unknowns.nodes[1:])
        gaps = iterate.defects[:, :d]
        gaps = gaps if tangents is None else np.vecdot(tangents, gaps[:, None])
        rows = [r[exact] for r, exact in zip(iterate.residuals, self._exact, strict=True)]
        return np.concatenate([gaps.ravel(), iterate.defects[:-1, d:].ravel(), *rows])

    def derivatives(self, multipliers: ArrayLike | None = None) -> tuple[Array, Array, Array]:
        """The cost's gradient `(x,)`, the constraints' Jacobian `(c, x)`, and a Hessian `(x, x)`.

        The Hessian is that of `cost` + `multipliers`·`constraints`. Without multipliers it is
        Gauss–Newton's, which is positive semidefinite. The rows of the gaps are exact where the
        pieces meet. Those of a residual may depend on each other.
        """
        model = self._model(multipliers)
        (stages, width), r, states = self._shape, model.rank, model.states
        program, basis, (_, m) = self._program, model.mesh.basis, model.gradient.shape[1:]
        axes = np.eye(stages * width).reshape(stages, width, -1)
        axes[:, r:states] = axes[0, r:states]  # all stages share the parameters
        axes = axes[..., self._free]
        flow, convex, curvature = model.blocks(slice(0, stages - 1))
        share = 0.0 if multipliers is None else 1.0
        last = model.node_convex[-1] + share * model.node_curvature[-1]
        hessian = np.tensordot(
            axes[:-1], (convex + share * curvature) @ axes[:-1], ((0, 1), (0, 1))
        )
        hessian += axes[-1, :r].T @ last @ axes[-1, :r]

        own = states + basis.joins * m
        jets = program.rescale.repeat(m, 1) * (kron(basis.shift, np.eye(m)) @ axes[:-1, states:])
        ends = np.concatenate([axes[-1, :states], jets[-1], axes[0, :own]])
        on_ends, bend = program.boundary.derivatives(
            self._iterate.unknowns, self._penalties[-1].multipliers
        )
        hessian += 0.0 if bend is None else share * ends.T @ bend @ ends
        rows = [flow[:, :r] @ axes[:-1] - axes[1:, :r], jets[:-1] - axes[1:-1, states:own]]
        for jacobian, link, exact in zip(model.jacobians, model.links, self._exact, strict=False):
            changes = np.stack([link.changes(axis) for axis in np.moveaxis(axes, -1, 0)], -1)
            rows.append((jacobian @ changes)[exact])
        stacked = np.vstack([part.reshape(-1, len(hessian)) for part in (*rows, on_ends @ ends)])
        return np.tensordot(model.gradients, axes, 2), stacked, hessian

    def moved(self, step: ArrayLike) -> Self:
        """The program at the path that `step`, `(x,)`, leads to."""
        numbers, program = as_numbers("step", step), self._program
        if numbers.shape != self._free.shape:
            raise ValueError(f"step must have shape {self._free.shape}; got {numbers.shape}")
        moves = np.zeros(self._shape)
        moves.flat[self._free] = numbers
        (nodes, coefficients, parameters, _), r = self._iterate.unknowns, program.mesh.dynamics.rank
        tangents, turns = program.mesh.dynamics.action.tangents(nodes), moves[:, :r]
        change = Unknowns(
            turns if tangents is None else (turns[:, None] @ tangents)[:, 0],
            moves[:-1, r + len(parameters) :].reshape(coefficients.shape),
            moves[0, r : r + len(parameters)],
        )
        other = copy.copy(self)
        vars(other)["_iterate"] = program.advance(self._iterate, change, 1.0)
        length = largest(program.mesh.basis.means @ change.coefficients)
        record = Iteration(other.cost, largest(other.constraints), length, program.mesh.count)
        vars(other)["_history"] = (*self._history, record)
        return other

    def solution(self) -> Solution:
        """The path as a result, with its pieces joined. Its history has an entry for each move."""
        iterate = self._program.joined(self._iterate)
        found = replace(solution_of(self._program, iterate, iterate.residuals), multipliers=())
        return reported(found, self._history, distance_from_continuum)

    def _free_entries(self) -> Array:
        mesh, free = self._program.mesh, np.ones(self._shape, bool)
        r, m = mesh.dynamics.rank, mesh.dynamics.width
        states = r + mesh.problem.parameters
        free[0, :r] = mesh.dynamics.initial is None
        free[1:, r:states] = free[-1, states:] = False
        for derivative in self._program.boundary.first_pins:
            free[0, states + derivative * m : states + (derivative + 1) * m] = False
        return np.flatnonzero(free)

    def _model(self, multipliers: ArrayLike | None) -> Model:
        program, iterate, shape = self._program, self._iterate, self.constraints.shape
        given = np.zeros(shape) if multipliers is None else as_numbers("multipliers", multipliers)
        if given.shape != shape:
            raise ValueError(f"multipliers must have shape {shape}; got {given.shape}")
        dynamics, count, d = program.mesh.dynamics, program.mesh.count, program.group.dim
        sizes = [count * dynamics.rank, iterate.defects[:-1, d:].size, *map(np.sum, self._exact)]
        on_gaps, _, *rows = np.split(given, np.cumsum(sizes)[:-1])
        parts = zip(self._penalties, iterate.residuals, self._exact, rows, strict=True)
        for penalty, residual, exact, row in parts:
            penalty.multipliers = penalty.gradient(residual)
            penalty.multipliers[exact] = row
        costates = on_gaps.reshape(count, -1)
        if (tangents := dynamics.action.tangents(iterate.unknowns.nodes[1:])) is not None:
            costates = (costates[:, None] @ tangents)[:, 0]
        return Model(program, iterate, costates)
