"""The result of `spline`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import kernels
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.losses import Loss
from lieopt.solvers.base import Solver
from lieopt.solvers.solution import Solution, Spline
from lieopt.splines.charts import Chart
from lieopt.splines.ends import velocities
from lieopt.splines.posterior import posterior_of, residuals_of, weights_of
from lieopt.splines.rates import RateResidual
from lieopt.support.arrays import Array, chunks, frozen, norm
from lieopt.support.checks import as_count, as_frame, as_numbers, require_memory
from lieopt.support.clock import Clock
from lieopt.support.errors import input_errors


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Spline):
    """A curve in a space. It is immutable and picklable.

    Every function of time takes a scalar or an array `t` and puts its shape first. With
    `extrapolate=True` the velocity is constant beyond the ends.
    """

    _arguments: dict[str, Any]
    _space: Any
    _chart: Chart
    _clock: Clock
    _times: Array
    _shape: tuple[int, ...] | None
    """The shape of one velocity, if it is not a row."""
    _rows: Array | None = None
    """If any point was left out: each one's target in the solution, or else −1."""
    _sigma: Array | None = None
    """σ as it was given, unless it was chosen."""
    _blank: Array | None = None
    """If any pose lacks a part: for each point, the coordinates of its miss that mean nothing."""

    @property
    def space(self) -> Any:
        """The space that it lies in."""
        return self._space

    @property
    def times(self) -> Array:
        """The times of the points, as they were given, `(j,)`."""
        return frozen(self._times)

    @property
    def sigma(self) -> float | Array:
        """The σ that was used; the chosen one after `sigma="auto"`."""
        sigma = self._solution.problem.sigma.min() if self._sigma is None else self._sigma
        return frozen(sigma) if sigma.ndim else float(sigma)

    @property
    def distances(self) -> Array:
        """From the curve to each point, `(j,)`; NaN for one that was left out."""
        distances = self._for_each_point(self._solution.distances, np.nan)
        if self._blank is None:
            return distances
        misses = residuals_of(self._solution)[slice(None) if self._rows is None else self._rows]
        partial = self._blank.any(1) & ~np.isnan(distances)
        return frozen(np.where(partial, norm(misses * ~self._blank), distances))

    @property
    def weights(self) -> Array:
        """The share of its weight that the loss leaves each point, `(j,)`; 0 if it was left out."""
        return self._for_each_point(weights_of(self._solution), 0.0)

    @property
    def loss(self) -> Loss | None:
        """The loss, with the scale that was used."""
        return getattr(self._solution.problem, "loss", None)

    @property
    def bias(self) -> Array | None:
        """The constant by which the measured rates exceed the velocity; `None` without rates."""
        for term in self._solution.problem.terms:
            if isinstance(term, RateResidual):
                return term.bias(self._solution.parameters)
        return None

    def __call__(self, t: ArrayLike, *, extrapolate: bool = False) -> Any:
        """The points at `t`, `(*t.shape, …)`; for a `Product`, a tuple of such arrays."""
        return self._chart.point(self._inverse(self._offsets(t, extrapolate)))

    def velocity(
        self,
        t: ArrayLike,
        derivative: int = 0,
        frame: str = "spatial",
        *,
        extrapolate: bool = False,
    ) -> Array:
        """The velocity or a plain derivative of it, `(*t.shape, coordinates)`.

        Args:
            t: The times.
            derivative: How many times to differentiate the coordinates.
            frame: `"spatial"` for ġg⁻¹, or `"body"` for g⁻¹ġ.
            extrapolate: Whether to allow times beyond the ends.
        """
        as_count("derivative", derivative, least=0)
        offsets, dynamics = self._offsets(t, extrapolate), self._solution.path.mesh.problem.dynamics

        def amplitudes(k: int) -> Array:
            return self._solution.amplitudes(offsets, k, extrapolate=True)

        if self._chart.is_body(as_frame(frame)):
            velocity = -amplitudes(derivative)
            return (
                velocity if self._shape is None else velocity.reshape(offsets.shape + self._shape)
            )
        series = [self._inverse(offsets)]
        rates = [dynamics.steer(amplitudes(k)) / math.factorial(k) for k in range(derivative + 1)]
        generators = [dynamics.group.hat(-rate) for rate in rates]
        for k in range(derivative + 1):
            series.append(
                np.sum([series[k - j] @ generators[j] for j in range(k + 1)], 0) / (k + 1)
            )
        return self._chart.velocity(series, frame)

    def covariance(
        self, t: ArrayLike, *, noise: float | None = None, frame: str = "spatial"
    ) -> Array:
        """The covariance of the point's error, `(*t.shape, coordinates, coordinates)`.

        It is the inverse Gauss–Newton Hessian of the cost, times (`noise`/σ)², in the coordinates
        of a velocity. The first call takes about as long as the fit did.

        Args:
            t: The times.
            noise: The standard deviation of a measured coordinate. By default it is estimated
                from the misses. Where σ varies, it is that of a point with the median positive σ.
                If every σ is 0, it is that of the rates; without rates, σ counts as 1.
            frame: `"spatial"` for the error e in exp(e)g, or `"body"` for that in g exp(e).
        """
        as_frame(frame)
        if noise is not None and ((level := as_numbers("noise", noise)).ndim or level < 0):
            raise ValueError(f"noise must be one number, at least 0, or None; got {noise!r:.60}")
        offsets, size = self._offsets(t, False), self._chart.size
        require_memory(f"a covariance at {offsets.size:,} times", 32.0 * offsets.size * size**2)
        if not offsets.size:
            return np.empty((*offsets.shape, size, size))
        with kernels.pinned(self._solution.compiled), input_errors():
            return self._covariances(offsets.ravel(), noise, frame).reshape(
                *offsets.shape, size, size
            )

    def _covariances(self, times: Array, noise: float | None, frame: str) -> Array:
        posterior, size = posterior_of(self._solution), self._chart.size
        factor = posterior.factor(None if noise is None else float(noise))
        unrestricted, elements = GroupDynamics(self._chart.mismatch), self._solution.element(times)
        covariances = np.empty((len(times), size, size))
        for span in chunks(len(times), size**2):
            axes = velocities(self._chart, unrestricted, elements[span], frame)
            found = axes.mT @ posterior(times[span]) @ axes
            covariances[span] = (found + found.mT) * (factor / 2)
        return covariances

    def to_arguments(self) -> tuple[Solution, dict[str, Any]]:
        """For `save`: the solution, and what states its problem."""
        chosen = {"sigma": self.sigma} if self._sigma is None else {}
        return self._solution, self._arguments | chosen | {"loss": self.loss}

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any], solver: Solver) -> "Curve":
        """For `load`: the curve of those arguments, as `solver` finds it."""
        from lieopt.splines.spline import spline  # which makes curves, and so imports this module

        return spline(**arguments, solver=solver)

    def _for_each_point(self, values: Array, otherwise: float) -> Array:
        rows = self._rows
        return frozen(values if rows is None else np.where(rows < 0, otherwise, values[rows]))

    def _offsets(self, t: ArrayLike, extrapolate: bool) -> Array:
        size = self._solution.problem.group.identity.nbytes
        require_memory(f"a curve at {np.size(t):,} times", 2.0 * np.size(t) * size)
        return self._clock.offsets(t, extrapolate)

    def _inverse(self, offsets: Array) -> Array:
        return self._chart.mismatch.group.inverse(self._solution.element(offsets, extrapolate=True))

    def __repr__(self) -> str:
        return f"Curve({self._space!r}, {len(self._times)} points, {self._summary()})"


def points_since(curve: Curve, time: Array, offsets: Array) -> Any:
    """The curve's points at `offsets` from a `time`, however large that is."""
    return curve._chart.point(curve._inverse(offsets + lag(curve, time)))  # noqa: SLF001


def lag(curve: Curve, time: Array) -> float:
    """How long after the curve's first time another one is."""
    return float(curve._clock.offsets(time, extrapolate=True))  # noqa: SLF001


def origin(curve: Curve) -> Any:
    """The point from which the curve's chart measures, as a stack of one."""
    return curve._chart.point(curve.solution.problem.group.identity[None])  # noqa: SLF001
