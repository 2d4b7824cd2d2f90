"""A discretised problem as plain vectors and matrices, for solvers of one's own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Self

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
from lieopt.transcription.duals import Duals
from lieopt.transcription.iterate import Iterate
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.rows import Rows


class _Move(NamedTuple):
    """Where a step of some `length` has led, and what the program there takes over."""

    iterate: Iterate
    length: float
    rows: Rows
    history: tuple[Iteration, ...]


class NonlinearProgram:
    """A `Problem` on a scheme's first mesh, at one path: minimise `cost` with `constraints` = 0.

    The unknowns are the elements at the breaks and the amplitudes' coefficients, so a step is
    given in local coordinates and `moved` takes it. The matrices are dense.

    Args:
        problem: A problem without inequalities.
        scheme: The discretisation. `Magnus` gives its first mesh, and does not refine it.
        guess: The path to start at; by default the geodesics between the targets.
    """

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        guess: Path | None = None,
        *,
        _move: _Move | None = None,
    ) -> None:
        self._given = problem, scheme
        self._iterate = _first_iterate(problem, scheme, guess) if _move is None else _move.iterate
        self._program: MultipleShooting = self._iterate.program
        self._rows = self._program.rows(self._iterate) if _move is None else _move.rows
        self._is_exact = self._rows.variance == 0
        self._shape = self._program.mesh.count + 1, self._program.size
        require_memory("a dense nonlinear program", 24.0 * np.prod(self._shape) ** 2)
        self._free = self._free_entries()
        self._history: tuple[Iteration, ...] = ()
        if _move is not None:
            violation, count = largest(self.constraints), self._program.mesh.count
            self._history = (*_move.history, Iteration(self.cost, violation, _move.length, count))

    @property
    def cost(self) -> float:
        """The cost of the path, whose pieces need not meet."""
        duals = Duals(self._rows, self._iterate)
        return self._program.cost(self._iterate, duals, self._iterate.values)

    @property
    def constraints(self) -> Array:
        """The defects between the pieces, then the residuals of the equalities, `(c,)`."""
        iterate, d = self._iterate, self._program.group.dim
        defects = iterate.defects[:, :d]
        if iterate.tangents is not None:
            defects = np.vecdot(iterate.tangents[1:], defects[:, None])
        jumps = iterate.defects[:-1, d + self._program.problem.carried :]
        return np.concatenate([defects, jumps, iterate.values[self._is_exact]], axis=None)

    def derivatives(self, multipliers: ArrayLike | None = None) -> tuple[Array, Array, Array]:
        """The cost's gradient `(x,)`, the constraints' Jacobian `(c, x)`, and a Hessian `(x, x)`.

        The Hessian is that of `cost` + `multipliers`·`constraints`. Without multipliers it is
        Gauss–Newton's, which is positive semidefinite. The Jacobian's rows for the defects are
        exact where the pieces meet. The rows of a residual may depend on each other.
        """
        model = Model(self._iterate, self._duals(multipliers))
        (stages, width), r, states = self._shape, model.rank, model.states
        program, basis, m = self._program, model.mesh.basis, model.mesh.dynamics.width
        axes = np.eye(stages * width).reshape(stages, width, -1)
        axes[:, r:states] = axes[0, r:states]  # all stages share the parameters
        axes = axes[..., self._free]

        flow, on_flow = model.flow_derivatives
        further = [find() for find in model.stand_ins] if multipliers is None else model.curvature
        blocks = sum(each.dense(stages, width) for each in [*model.convex, *further, *on_flow])
        hessian = np.tensordot(axes, blocks @ axes, ((0, 1), (0, 1)))
        own = states + basis.joins * m
        jets = program.rescale.repeat(m, 1) * (kron(basis.shift, np.eye(m)) @ axes[:-1, states:])
        ends = np.concatenate([axes[-1, :states], jets[-1], axes[0, :own]])
        on_ends, curvature = model.ends
        hessian += 0.0 if curvature is None else ends.T @ curvature @ ends

        def stacked(parts: list[Array]) -> Array:
            return np.vstack([part.reshape(-1, len(hessian)) for part in parts])

        rows = [
            jacobian @ axes[owners, : jacobian.shape[-1]] for owners, jacobian in model.jacobians
        ]
        on_rows, variance = stacked([*rows, on_ends @ ends]), self._variance()
        hessian += on_rows.T @ (on_rows / variance[:, None])
        gradient = (
            np.tensordot(model.gradients, axes, 2) + (self._iterate.values / variance) @ on_rows
        )
        defects = [flow[:, :r] @ axes[:-1] - axes[1:, :r], jets[:-1] - axes[1:-1, states:own]]
        return gradient, stacked([*defects, on_rows[self._is_exact]]), hessian

    def moved(self, step: ArrayLike) -> Self:
        """The program at the path that `step`, `(x,)`, leads to."""
        numbers, program = as_numbers("step", step), self._program
        if numbers.shape != self._free.shape:
            raise ValueError(f"step must have shape {self._free.shape}; got {numbers.shape}")
        moves = np.zeros(self._shape)
        moves.flat[self._free] = numbers
        length = largest(program.mesh.basis.means @ program.coefficients_of(moves))
        move = _Move(program.advance(self._iterate, moves), length, self._rows, self._history)
        return type(self)(*self._given, _move=move)

    def solution(self) -> Solution:
        """The path as a result, with its pieces joined. Its history has an entry for each move."""
        iterate = self._program.joined(self._iterate)
        found = replace(
            solution_of(iterate, Duals(self._rows, iterate), iterate.values), multipliers=()
        )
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

    def _variance(self) -> Array:
        """The variance with which each row counts in the cost; infinite for an equality."""
        return np.where(self._is_exact, np.inf, self._rows.variance)

    def _duals(self, multipliers: ArrayLike | None) -> Duals:
        iterate = self._iterate
        duals = Duals(self._rows, self._iterate)
        shape = self.constraints.shape
        if multipliers is None:
            return duals
        if (given := as_numbers("multipliers", multipliers)).shape != shape:
            raise ValueError(f"multipliers must have shape {shape}; got {given.shape}")
        dynamics, count = self._program.mesh.dynamics, self._program.mesh.count
        costates = given[: count * dynamics.rank].reshape(count, -1)
        if iterate.tangents is not None:
            costates = (costates[:, None] @ iterate.tangents[1:])[:, 0]
        duals.costates[:, : dynamics.group.dim] = costates
        duals.multipliers = iterate.values / self._variance()
        duals.multipliers[self._is_exact] = given[len(given) - self._is_exact.sum() :]
        return duals


def _first_iterate(problem: Problem, scheme: Scheme, guess: Path | None) -> Iterate:
    require_kind("problem", problem, Problem, "Problem(...)")
    if (form := standard_form(problem)).inequalities:
        raise ValueError("a NonlinearProgram has no inequalities; got bounds or such a term")
    if form.timing is not None:
        raise ValueError("a NonlinearProgram has fixed times; got a problem with timing")
    path = Routes(form).default() if guess is None else guess
    return MultipleShooting(first_mesh(scheme, form, path)).sample(path)
