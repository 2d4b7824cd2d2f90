"""What a solve returns, or raises."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lieopt.problems.problem import Problem
from lieopt.schemes.magnus import ExactMesh
from lieopt.schemes.trajectory import Trajectory
from lieopt.support.arrays import Array, frozen, norm
from lieopt.support.checks import as_count
from lieopt.support.clock import Clock


class Minimum(NamedTuple):
    """A local minimum that a search found."""

    cost: float
    """Its cost on the search's coarse mesh, good to about 1e-3."""
    hits: int
    """How many starts ended there."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The curve that solves a `Problem`. It is immutable.

    Attributes:
        cost: `energy` + Σ distance²/(2σ²) over the targets with σ > 0.
        energy: The integral of the Lagrangian.
        distances: From the curve to each target, `(j,)`.
        error_estimate: The relative error of `cost` against the continuous minimum.
        iterations: The steps that the solver took.
        minima: From `MultiStart`, the distinct minima that it found, lowest first.
        terminal_residual: From `Shooting`, the relative size of what the terminal conditions
            set to zero.
    """

    _trajectory: Trajectory
    cost: float
    energy: float
    distances: Array
    error_estimate: float
    iterations: int
    minima: tuple[Minimum, ...] = ()
    terminal_residual: float | None = None

    @classmethod
    def _of(
        cls, trajectory: Trajectory, energy: float, residual: Array, *figures: Any
    ) -> "Solution":
        cost = energy + float(trajectory.mesh.problem._penalties(residual).sum())
        return cls(trajectory, cost, energy, frozen(norm(residual)), *figures)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, distances=frozen(state["distances"]))

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self._trajectory.mesh.problem

    @property
    def breaks(self) -> Array:
        """The times between which the amplitudes are polynomials, from 0 to the last."""
        return frozen(self._trajectory.mesh.breaks)

    def element(self, t: ArrayLike, *, extrapolate: bool = False) -> Array:
        """g(t), `(*t.shape, n, n)`. With `extrapolate` the velocity is constant beyond the ends."""
        times = self._times(t, extrapolate)
        elements = self._trajectory.element(times.ravel())
        return elements.reshape(times.shape + elements.shape[1:])

    def amplitudes(self, t: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """u(t) or a derivative of it, `(*t.shape, m)`."""
        times = self._times(t, extrapolate)
        values = self._trajectory.amplitudes(times.ravel(), as_count("derivative", derivative, 0))
        return values.reshape(times.shape + values.shape[1:])

    def flow(self, t: ArrayLike) -> Array:
        """The exact flow of the velocity from g(0), `(*t.shape, n, n)`.

        It agrees with `element` to `tol` under `Magnus`, but not under a fixed-step scheme.
        """
        times, known = self._times(t, False), self._trajectory
        mesh = ExactMesh(self.problem, known.mesh.breaks, known.mesh.basis.size, 0)
        coefficients = mesh.fit(known)
        while mesh.is_coarse(coefficients):
            mesh = mesh.refined(coefficients, np.zeros(mesh.count))
            coefficients = mesh.fit(known)
        flow = mesh.flow(coefficients)
        starts = mesh.integrate(known.element(np.zeros(1))[0], flow)[:-1]
        elements = Trajectory(mesh, coefficients, flow.entry @ starts).element(times.ravel())
        return elements.reshape(times.shape + elements.shape[1:])

    def _times(self, t: ArrayLike, extrapolate: bool) -> Array:
        return Clock(np.array(0.0), np.array(self.breaks[-1])).offsets(t, extrapolate)

    def __repr__(self) -> str:
        return f"Solution({Spline(self)._summary()})"


@dataclass(frozen=True, eq=False, repr=False)
class Spline:
    """The figures that every result reports. A plug-in's result adds its functions of time.

    A subclass is a frozen dataclass too. Its first field, `_solution`, holds the `Solution`, and
    `_summary()` gives the figures for its `repr`. Subclasses can rely on both.
    """

    _solution: Solution

    @property
    def cost(self) -> float:
        """`energy` + Σ distance²/(2σ²) over the points with σ > 0."""
        return self._solution.cost

    @property
    def energy(self) -> float:
        """The integral of the Lagrangian."""
        return self._solution.energy

    @property
    def distances(self) -> Array:
        """From the curve to each point, `(j,)`."""
        return self._solution.distances

    @property
    def error_estimate(self) -> float:
        """The relative error of `cost`, against the continuous minimum."""
        return self._solution.error_estimate

    @property
    def iterations(self) -> int:
        """The steps that the solver took."""
        return self._solution.iterations

    @property
    def minima(self) -> tuple[Minimum, ...]:
        """The distinct minima that `MultiStart` found, lowest first; otherwise empty."""
        return self._solution.minima

    @property
    def terminal_residual(self) -> float | None:
        """How nearly `Shooting` met the terminal conditions, relative; otherwise `None`."""
        return self._solution.terminal_residual

    def _summary(self) -> str:
        return (
            f"cost={self.cost:.7g}, energy={self.energy:.7g}, "
            f"largest distance={self.distances.max():.3g}, "
            f"error_estimate={self.error_estimate:.1e}, iterations={self.iterations}"
        )
