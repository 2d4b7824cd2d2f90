"""The explicit methods of `solve_ivp`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lieopt.odes.programs import Program
from lieopt.odes.tableaus import ORDERS, as_butcher, classical
from lieopt.retractions.base import Retraction
from lieopt.retractions.functions import Exp
from lieopt.support.checks import as_count, require_kind

# Celledoni, Marthinsen and Owren (2003). Each point is its parent, the weights of the velocities
# so far, and whether the field is evaluated there.
_COMMUTATOR_FREE: dict[int, list[tuple[int, list[float], bool]]] = {
    3: [(0, [1 / 3], True), (0, [0, 2 / 3], True), (1, [-1 / 12, 0, 3 / 4], False)],
    4: [
        (0, [1 / 2], True),
        (0, [0, 1 / 2], True),
        (1, [-1 / 2, 0, 1], True),
        (0, [1 / 4, 1 / 6, 1 / 6, -1 / 12], False),
        (4, [-1 / 12, 1 / 6, 1 / 6, 1 / 4], False),
    ],
}


class Method(ABC):
    """An explicit one-step method on a group.

    Attributes:
        order: Its order of accuracy.
        retraction: The map by which it moves.
    """

    order: int
    retraction: Retraction

    @property
    def error_order(self) -> int:
        """The power of the step length to which the error estimate is proportional."""
        return self.order + 1

    @abstractmethod
    def program(self, is_adaptive: bool) -> Program:
        """The points of one step, with an error estimate if `is_adaptive`."""

    @abstractmethod
    def _add_step(self, program: Program, start: int, length: float) -> int:
        """Add a step of `length` from the point `start`, and return the number of its end."""

    def _finish(self, program: Program, end: int, is_adaptive: bool) -> Program:
        """End the program. If `is_adaptive`, two half steps check the whole one and replace it."""
        if is_adaptive:
            middle = program.add(self._add_step(program, 0, 0.5), [], [])
            program.checks, end = [end], self._add_step(program, middle, 0.5)
        program.result, program.stop = end, end + 1
        program.evaluated[end] = 1  # the next step starts with this velocity
        return program


class RKMK(Method):
    """The Runge–Kutta method of Munthe-Kaas: a classical one, in a chart around each step's start.

    It has its tableau's order with any retraction, since the differential is inverted exactly.

    Args:
        order: 1, 2 or 4 for Euler's, Heun's or Kutta's method; or 3, 5 or 8 for SciPy's `RK23`,
            `RK45` or `DOP853`. Or an explicit Butcher tableau, as `(A, b)` or `(A, b, c)`.
        retraction: The chart. By default it is `Exp()`.

    Examples:
        >>> RKMK(([[0, 0], [0.5, 0]], [0, 1])).order
        2
    """

    def __init__(self, order: Any, retraction: Retraction | None = None) -> None:
        self.retraction = Exp() if retraction is None else retraction
        require_kind("retraction", self.retraction, Retraction, "Cayley()")
        is_number = isinstance(order, int | np.integer)
        if is_number and as_count("order", order) not in ORDERS:
            raise ValueError(f"order must be one of {ORDERS}, or a Butcher tableau; got {order}")
        self._tableau = classical(int(order)) if is_number else as_butcher(order)
        self.order = self._tableau.order

    @property
    def error_order(self) -> int:
        """The power of the step length to which the error estimate is proportional."""
        return self.order + (not self._tableau.embedded)

    def program(self, is_adaptive: bool) -> Program:
        """The points of one step, with an error estimate if `is_adaptive`."""
        tableau, program = self._tableau, Program(corrected=True)
        slopes = program.add_stages(tableau, 0)
        end = program.add(0, slopes, tableau.weights, False)
        self._finish(program, end, is_adaptive and not tableau.embedded)
        if program.result != end:
            end = program.add(0, slopes, tableau.weights)
        elif is_adaptive:
            program.checks = [
                program.add(0, [*slopes, end], each, False) for each in tableau.embedded
            ]
            program.stop = len(program.nodes)
        program.add_dense_output(tableau, [*slopes, end])
        return program

    def with_retraction(self, retraction: Retraction) -> "RKMK":
        """The same tableau in another chart."""
        return RKMK(self._tableau, retraction)

    def _add_step(self, program: Program, start: int, length: float) -> int:
        slopes = program.add_stages(self._tableau, start, length)
        return program.add(start, slopes, length * self._tableau.weights, False)

    def __repr__(self) -> str:
        return f"RKMK({self.order}, {self.retraction!r})"


class CommutatorFree(Method):
    """The methods of Celledoni, Marthinsen and Owren, which only compose exponentials.

    Args:
        order: 3 or 4. A step evaluates the field that many times, and takes 3 or 5 exponentials.
    """

    def __init__(self, order: int) -> None:
        self.order, self.retraction = as_count("order", order), Exp()
        if self.order not in _COMMUTATOR_FREE:
            raise ValueError(f"order must be 3 or 4; got {order}")

    def program(self, is_adaptive: bool) -> Program:
        """The points of one step, with an error estimate if `is_adaptive`, but no dense output."""
        program = Program(corrected=False)
        return self._finish(program, self._add_step(program, 0, 1.0), is_adaptive)

    def _add_step(self, program: Program, start: int, length: float) -> int:
        points = [start]
        for parent, weights, evaluated in _COMMUTATOR_FREE[self.order]:
            points.append(
                program.add(points[parent], points, [length * w for w in weights], evaluated)
            )
        return points[-1]

    def __repr__(self) -> str:
        return f"CommutatorFree({self.order})"
