"""The direct linear solve: a Riccati recursion, linear in the number of pieces.

The recursion itself is in `core/stages/chain.hpp`. This module solves for the first state, and
discounts the curvature where a pivot fails.
"""

from functools import cached_property

import numpy as np

from lieopt import _core
from lieopt.linalg.base import Step
from lieopt.linalg.regularisation import SEMIDEFINITE, Regularisation
from lieopt.linalg.stagewise import StagewiseSolver
from lieopt.support.arrays import Array, identity, is_zero, kron
from lieopt.support.checks import require_memory
from lieopt.transcription.model import Model
from lieopt.transcription.multiple_shooting import MultipleShooting
from lieopt.transcription.stages import Summand

_STABILISER = 1e-7  # a direction that moves the first point less than this does not move it
_FIRMER = 100  # a parameter's own stiffness overstates what is left of it once the curve yields


class Riccati(StagewiseSolver):
    """The Riccati solver, which eliminates each piece's own unknowns w, last piece first.

    A stage's z is its state x = (η, what is carried along, jet), and then w. Where the ends are
    coupled, a copy of the first state goes along to meet the last. The pivots are positive definite
    exactly when the reduced Hessian is.

    Attributes:
        state: The length of x.
        chain: Room for the factors. All steps share it, since touching new memory is slow.
        free: The ways in which the first (copy, x) may change, as columns.
    """

    certifies = True

    def __init__(self, program: MultipleShooting) -> None:
        super().__init__(program)
        basis, m, self.count = program.mesh.basis, program.mesh.dynamics.width, program.mesh.count
        self.state = program.states + basis.joins * m
        self.copies = self.state if program.boundary.coupled else 0
        require_memory(
            f"a Newton step on {self.count:,} pieces of {program.size:,} unknowns",
            8.0 * (self.count + 8) * (program.size + self.copies) ** 2,
        )
        shifted = basis.joins if program.knots is None else 0  # a knot changes the jet's unit
        shift = np.zeros((shifted * m, program.size))
        shift[:, program.states :][:, : basis.size * m] = kron(basis.shift[:shifted], identity(m))
        scales = program.rescale[:, :shifted, 0].repeat(m, 1)
        self._freed: object = None
        self.chain = _core.Chain(self.copies, self.state - len(shift), shift, scales)

    def solve(self, model: Model, regularisation: Regularisation) -> Step:
        if self._freed is not model.jacobians:
            self.free, self._freed = self._free_directions(model), model.jacobians
        self.model, count, support = model, self.count, self.program.scales.support
        stop, frontier, width = count, count + 2, 0
        while (failed := self._factorise(regularisation, stop)) is not None:
            # Discount the stretch whose curvature the pivot has gathered, and widen it if that
            # does not get the sweep any further.
            width = support if failed < frontier - 1 else width + (width + 1) // 2
            frontier = min(frontier, failed)
            stop = min(max(failed - 1, 0) + width, count)
            window = slice(max(failed - 2, 0), stop + (stop == count))
            if not regularisation.discount(window) and stop == count:
                raise np.linalg.LinAlgError("the Gauss–Newton system is not positive definite")
        return self._step_from(self._first_state, model.defects)

    def correction(self, estimates: Array, defects: Array) -> Step:
        defects = self.model.reduced(defects)
        self.chain.substitute(self._compiled, (None, estimates, defects))
        form = self.chain.first_form(self._compiled, estimates)
        if (state := _core.lowest_state(form, self.free, self.ridge)) is None:
            raise np.linalg.LinAlgError("the factorisation is no longer that of a convex model")
        return self._step_from(state, defects)

    def negative_curvature(self) -> Step | None:
        failed = self._factorise(Regularisation(self.count, SEMIDEFINITE), self.count)
        model = self.model
        if failed is None:
            return None
        if not failed:
            state = np.append(0.0, self.free @ lowest_direction(self.first_pivot))
            return self._step_from(state, model.defects)
        linear, moves = (None, model.estimates, model.defects), np.zeros(model.gradients.shape)
        own = self.chain.own_hessian(self._compiled, self._flows, linear, failed - 1)
        moves[failed - 1, self.state :] = lowest_direction(own)
        return self._step(np.zeros(1 + self.copies), model.defects, moves, failed - 1, failed)

    @property
    def first_pivot(self) -> Array:
        """The last sweep's Hessian along the `free` directions of the first state."""
        ridge = self.ridge * np.eye(self.free.shape[1])
        return np.asarray(self.free.T @ self._first_form[1:, 1:] @ self.free + ridge)

    def first_covariance(self) -> Array:
        """The inverse Hessian in the first state, after a `solve`."""
        return np.asarray(self.free @ np.linalg.solve(self.first_pivot, self.free.T))

    def log_determinant(self) -> float:
        """The logarithm of the reduced Hessian's determinant in the last `solve`."""
        return self.chain.log_determinant() + float(np.linalg.slogdet(self.first_pivot)[1])

    def _factorise(self, regularisation: Regularisation, stop: int) -> int | None:
        """Sweep back from node `stop`. Returns the node before which a pivot fails, if one does."""
        model, is_discounted = self.model, not regularisation.is_semidefinite
        self._compiled, self._flows = model.compiled(
            regularisation.shares, self._dampers(regularisation.damping), is_discounted
        )
        linear = model.gradients, model.estimates, model.defects
        if stop := self.chain.factorise(self._compiled, self._flows, linear, stop):
            return stop
        self._first_form = self.chain.first_form(self._compiled, model.estimates)
        if (state := _core.lowest_state(self._first_form, self.free, self.ridge)) is None:
            return 0
        self._first_state = state
        return None

    def _step_from(self, state: Array, defects: Array) -> Step:
        """The step that the Riccati feedback gives from a first `state` (1, copy, x)."""
        moves = np.zeros(self.model.gradients.shape)
        moves[0, : self.state] = state[1 + self.copies :]
        return self._step(state[: 1 + self.copies], defects, moves, 0, 0)

    def _step(self, head: Array, defects: Array, moves: Array, first: int, ruled: int) -> Step:
        """Sweep the `moves` forward from piece `first`. Before piece `ruled`, each w is given."""
        model, costates = self.model, np.zeros((self.count, self.state))
        self.chain.sweep_forward(head, defects, first, ruled, moves, costates)
        slope = float(np.vdot(model.gradients, moves))
        return Step(moves, model.expanded(costates), self._compiled.changes(moves), slope)

    def _dampers(self, damping: Array) -> list[Summand]:
        if is_zero(damping):
            return []
        factors, (on_pieces, on_first) = np.append(damping, 0.0), self._damped
        return [
            Summand(None, on_pieces, None, factors),
            Summand(np.zeros(1, int), on_first, None, factors),
        ]

    @cached_property
    def _damped(self) -> tuple[Array, Array]:
        """The Hessians of ½∫angle(a)² ds with a piece's pace, and of ½ angle(η)² at the first node.

        Translations enter linearly, and need no damping.
        """
        program, basis, dynamics = self.program, self.program.mesh.basis, self.program.mesh.dynamics
        mass = kron(basis.moments @ basis.jets[:, 0], np.diag(self.angles**2))
        on_pieces = np.zeros((program.states + len(mass),) * 2)
        on_pieces[program.states :, program.states :] = mass
        if program.problem.timing is not None:
            on_pieces[program.states - 2, program.states - 2] = program.scales.stride**2
        turns = dynamics.group.angle(np.eye(dynamics.rank, dynamics.group.dim))
        return on_pieces[None], np.diag(turns**2)[None]

    @cached_property
    def _unpinned(self) -> Array:
        """The axes of the first state that no pin holds, beyond η, in the units of the ridge."""
        program, rank = self.program, self.program.mesh.dynamics.rank
        units = np.ones(self.state)
        units[program.states :] = program.scales.spreads[rank:]
        if program.problem.timing is not None:
            units[program.states - 2 : program.states] = 1 / program.scales.stride, 0
        m = program.mesh.dynamics.width
        for derivative in program.boundary.first_pins:
            units[program.states + derivative * m :][:m] = 0
        units[:rank] = 0
        return np.diag(units).compress(units > 0, axis=1)

    def _free_directions(self, model: Model) -> Array:
        program, free, rank = self.program, self._unpinned, model.rank
        if count := program.problem.parameters:
            # A parameter has its own unit. In this one the ridge is as slight as on the point.
            stiffness, unit = model.parameter_stiffness[:count], _FIRMER * program.scales.weakest
            free = free.copy()
            free[:, :count] *= np.sqrt(unit / np.where(stiffness > 0, stiffness, unit))
        if model.mesh.dynamics.initial is None:
            (nodes, jacobians), moving = model.jacobians[0], np.zeros((self.state, rank))
            moving[:rank] = identity(rank)
            if nodes[0] == 0:
                # Motion within the first point's stabiliser changes nothing, so leave it out.
                _, values, axes = np.linalg.svd(jacobians[0], full_matrices=False)
                if (moved := values > _STABILISER * values[0]).sum() < rank:
                    moving = moving @ axes[moved].T
            moving[:rank] *= program.scales.spreads[:rank, None]
            free = np.concatenate([moving, free], axis=1)
        return np.concatenate([free, free]) if self.copies else free


def lowest_direction(matrix: Array) -> Array:
    """The eigenvector of the lowest eigenvalue, with a sign that rounding does not decide."""
    vector = np.linalg.eigh(matrix)[1][:, 0]
    return np.asarray(vector * np.sign(vector[np.argmax(abs(vector) > 0.4 * abs(vector).max())]))
