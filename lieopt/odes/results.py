"""What `solve_ivp` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lieopt.support.arrays import EPS, Array
from lieopt.support.checks import as_numbers, require


class Piece(NamedTuple):
    """A step that leaves `point` at the time `start`, along a polynomial in a chart.

    Attributes:
        series: The polynomial, `(degree, coordinates)`, in the fraction of the signed `length`.
    """

    start: Any
    length: Any
    point: Array
    series: Array

    def move(self, t: ArrayLike) -> Array:
        """The chart's coordinates at `t`. A stack of pieces takes one time for each."""
        fractions = np.asarray((t - self.start) / self.length)[..., None, None]
        powers = fractions ** np.arange(1, self.series.shape[-2] + 1)
        return np.asarray(powers @ self.series)[..., 0, :]


class DenseOutput:
    """The solution as a function of time, up to the time `end`. It does not call the field.

    Args:
        place: From points and their moves to the user's points.
    """

    def __init__(self, pieces: list[Piece], end: float, place: Callable[[Array, Array], Any]):
        self._pieces, self._place = Piece(*map(np.array, zip(*pieces, strict=True))), place
        self.t_min, self.t_max = sorted([float(pieces[0].start), float(end)])

    def __call__(self, t: ArrayLike) -> Any:
        """The points, with the shape of `t` first."""
        times, slack = as_numbers("t", t), 4 * EPS * max(abs(self.t_min), abs(self.t_max))
        inside = (self.t_min - slack <= times) & (times <= self.t_max + slack)
        require("t", inside, f"between {self.t_min:.9g} and {self.t_max:.9g}", times)
        way = np.sign(self._pieces.length[0])
        steps = (way * self._pieces.start[1:]).searchsorted(way * times, "right")
        pieces = Piece(*(part[steps] for part in self._pieces))
        return self._place(pieces.point, pieces.move(times))


@dataclass(frozen=True, eq=False, repr=False)
class IvpResult:
    """The result of `solve_ivp`, with SciPy's names. Points have the time's axis first.

    Attributes:
        t: The ends of the steps, or those of `t_eval` that were reached.
        y: The points at the times `t`. On a `Product` it is a tuple, with a stack for each factor.
        sol: With `dense_output`, a function from times to points; otherwise `None`.
        t_events: For each event, the times of its zeros; `None` without `events`.
        y_events: For each event, the points at its zeros.
        nfev: The number of evaluations of the field.
        status: 0 at the end of `t_span`, 1 after a terminal event, and −1 in the part of a solution
            that a `ConvergenceError` carries.
        message: The status in words.
    """

    t: Array
    y: Any
    sol: DenseOutput | None
    t_events: list[Array] | None
    y_events: list[Any] | None
    nfev: int
    status: int
    message: str

    @property
    def success(self) -> bool:
        """Whether the solution reached the end of `t_span` or a terminal event."""
        return self.status >= 0

    def __repr__(self) -> str:
        return f"IvpResult({len(self.t)} times, nfev={self.nfev}: {self.message})"
