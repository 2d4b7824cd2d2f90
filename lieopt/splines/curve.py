"""The result of `spline`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.rigid import SE
from lieopt.problems.losses import Loss
from lieopt.solvers.base import Solver
from lieopt.solvers.solution import Solution, Spline
from lieopt.solvers.solve import solve
from lieopt.splines.charts import Chart, ChartView, VectorChart
from lieopt.splines.misfit import Misfit, misfits, widening
from lieopt.splines.parts import named
from lieopt.splines.posterior import Reading, posterior_of, residuals_of, weights_of
from lieopt.splines.readings import Readings
from lieopt.splines.sensors.base import Sensor
from lieopt.splines.sensors.rates import RateResidual
from lieopt.splines.statement import FIXED_TIMES, Statement, stated
from lieopt.support.arrays import Array, chunks, frozen, norm
from lieopt.support.checks import as_count, as_frame, as_numbers, require_memory
from lieopt.support.errors import input_errors
from lieopt.transcription.scan import along


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Spline):
    """A curve in a space. It is immutable and picklable.

    Every function of time takes a scalar or an array `t` and puts its shape first. With
    `extrapolate=True` the velocity is constant beyond the ends.
    """

    _statement: Statement

    @property
    def space(self) -> Any:
        """The space in which the curve lies."""
        return self._statement.space

    @property
    def times(self) -> Array:
        """The times of the points, as they were given or chosen, `(j,)`."""
        return frozen(self._statement.arguments["times"])

    @property
    def sigma(self) -> float | Array:
        """The σ that was used.

        After `sigma="auto"` it is the chosen σ: on `SE(n)` or a `Product`, one for each
        coordinate, `(1, d)`.
        """
        if (sigma := self._statement.sigma) is None:
            sigma = self._solution.problem.sigma.min(0, keepdims=True)
            sigma = sigma if sigma.size > 1 else sigma[0, 0]
        return frozen(sigma) if sigma.ndim else float(sigma)

    @property
    def energy_weight(self) -> Any:
        """The factor on the energy that was chosen from the data, and otherwise 1.

        On `SE(n)` it is `{"rotation": …, "position": …}`, and on a `Product` a tuple with one
        entry for each factor. `energy` and `cost` include it.
        """
        if (weights := self._statement.levels.weights) is None:
            weights = np.ones(len(self._statement.parts.widths))
        return named(self.space, iter(weights.tolist()))

    @property
    def distances(self) -> Array:
        """The distance from the curve to each point, `(j,)`; NaN for a point that was left out."""
        distances = self._for_each_point(self._solution.distances, np.nan)
        rows, blank = self._statement.rows, self._statement.blank
        if blank is None:
            return distances
        misses = residuals_of(self._solution)[slice(None) if rows is None else rows]
        lacking = blank.any(1) & ~np.isnan(distances)
        return frozen(np.where(lacking, norm(misses * ~blank), distances))

    @property
    def weights(self) -> Array:
        """The share of each point's weight that the loss leaves, `(j,)`; 0 for a point left out."""
        return self._for_each_point(weights_of(self._solution), 0.0)

    @property
    def loss(self) -> Loss | None:
        """The loss, with the scale that was used."""
        return cast("Loss | None", self._solution.problem.loss)

    @property
    def bias(self) -> Array | None:
        """The bias of the last `Rates` among the `measurements`; `None` without rates."""
        pairs = zip(self._statement.rig.sensors, self.biases, strict=True)
        return [None, *(bias for sensor, bias in pairs if isinstance(sensor, RateResidual))][-1]

    @property
    def biases(self) -> tuple[Array, ...]:
        """The constant by which each of the `measurements` exceeds its model; 0 if not estimated.

        With a `bias_walk` it is the value at the first time, and `bias_at` gives it at any time.
        """
        return self._readings.biases(self._solution.parameters)

    def bias_at(self, index: int, t: ArrayLike) -> Array:
        """The bias of `measurements[index]` at the times `t`, `(*t.shape, …)`."""
        if as_count("index", index, least=0) >= (count := len(self.measurements)):
            raise ValueError(f"index must name one of {count} measurements; got {index}")
        return self._readings.bias_at(index, self._offsets(t, False))

    @property
    def mountings(self) -> tuple[Array | None, ...]:
        """The pose in the body of each of the `measurements`, in `SO(n)` or `SE(n)`.

        A rotation or lever arm that was neither given nor estimated is that of the identity. A
        `Measurement` has `None`, and so has any sensor in another space.
        """
        size = self._statement.rig.n + isinstance(self.space, SE)
        return self._of_mountings(lambda i: self._readings.mounting_of(i)[:size, :size])

    @property
    def mounting_deviations(self) -> tuple[Array | None, ...]:
        """The standard deviations of the `mountings`; 0 for what is known.

        Each array has those of a turn about each of the sensor's axes, then those of its lever arm.
        """

        def deviations(index: int) -> Array:
            variances = self._readings.mounting_covariance(index).diagonal()[: self._chart.size]
            return np.asarray(widening(self._misfits) * np.sqrt(abs(variances)))

        return self._of_mountings(deviations)

    @property
    def delays(self) -> tuple[float, ...]:
        """How much later each sensor's samples were stamped than taken; 0 if not estimated."""
        return self._readings.delays(self._solution.parameters)

    @property
    def bias_deviations(self) -> tuple[Array, ...]:
        """The standard deviations of the `biases`, widened where residuals exceed their σ."""
        return self._readings.biases(widening(self._misfits) * self._readings.deviations)

    @property
    def delay_deviations(self) -> tuple[float, ...]:
        """The standard deviations of the `delays`, widened where residuals exceed their σ."""
        return self._readings.delays(widening(self._misfits) * self._readings.deviations)

    @property
    def residuals(self) -> tuple[Array, ...]:
        """For each of the `measurements`, its values less the model's, `(q, e)`.

        The residuals of `Directions` are angles, `(q, 1)`. A value that was left out has NaN.
        """
        return tuple(map(self._readings.residuals_of, range(len(self.measurements))))

    @property
    def measurements(self) -> tuple[Sensor, ...]:
        """The sensors that were given as `measurements`, followed by any `rates`."""
        return tuple(each.sensor for each in self._statement.rig.sensors)

    def __call__(self, t: ArrayLike, *, extrapolate: bool = False) -> Any:
        """The points at `t`, `(*t.shape, …)`; for a `Product`, a tuple of such arrays."""
        return self._chart.point_of(self._elements(self._offsets(t, extrapolate)))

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
        offsets, chart = self._offsets(t, extrapolate), self._chart
        amplitudes = partial(self._solution.amplitudes, offsets, extrapolate=True)
        if not chart.is_body(as_frame(frame)):
            jet = [amplitudes(k) for k in range(derivative + 1)]
            return chart.derivative(self._elements(offsets), jet, frame)
        scalar = isinstance(chart, VectorChart) and not chart.origin.ndim
        return -amplitudes(derivative)[..., 0 if scalar else slice(None)]

    def torque(self, t: ArrayLike, frame: str = "body") -> Array:
        """The metric times the covariant acceleration, `(*t.shape, coordinates)`.

        On SO(3) that is Iω̇ + ω × Iω, and on SE(3) the force comes after the torque. Complex
        coordinates come as their real and imaginary parts.
        """
        torque, offsets = self._statement.torque, self._offsets(t, False)
        torque.require_metric("the curve")
        times = offsets.ravel()
        jet = (self._solution.amplitudes(times, derivative) for derivative in (0, 1))
        found = torque(self._solution.element(times), next(jet), next(jet), as_frame(frame))
        scalar = isinstance(self._chart, VectorChart) and not self._chart.origin.ndim
        return found.reshape(offsets.shape if scalar else (*offsets.shape, self._chart.size))

    def covariance(
        self,
        t: ArrayLike,
        *,
        noise: float | None = None,
        frame: str = "spatial",
        derivative: int = 0,
    ) -> Array:
        """The covariance of the point's error, `(*t.shape, coordinates, coordinates)`.

        It is the inverse Gauss–Newton Hessian of the cost, times (`noise`/σ)², in the coordinates
        of a velocity. The first call takes about as long as the fit did.

        Args:
            t: The times.
            noise: The standard deviation of a measured coordinate. Where σ varies, it is that of a
                point with the median positive σ. If every σ is 0, it is that of the last sensor;
                without sensors, σ counts as 1. By default it is σ itself if the energy's weight was
                chosen for sensors, and is otherwise estimated from the misses.
            frame: `"spatial"` for the error e in exp(e)g, or `"body"` for that in g exp(e).
            derivative: 1 for the covariance of `velocity(t, frame=frame)` instead.
        """
        as_frame(frame)
        if as_count("derivative", derivative, least=0) > 1:
            raise ValueError(f"derivative must be 0 or 1; got {derivative}")
        if derivative >= self._solution.problem.lagrangian.order:
            raise ValueError("derivative=1 needs order 2 or 3; at order 1 its variance is infinite")
        if noise is not None and ((level := as_numbers("noise", noise)).ndim or level < 0):
            raise ValueError(f"noise must be one number, at least 0, or None; got {noise!r:.60}")
        offsets, size = self._offsets(t, False), self._chart.size
        require_memory(f"a covariance at {offsets.size:,} times", 32.0 * offsets.size * size**2)
        if not offsets.size:
            return np.empty((*offsets.shape, size, size))
        with input_errors():
            found = self._covariances(offsets.ravel(), noise, frame, derivative)
        return found.reshape(*offsets.shape, size, size)

    def _covariances(self, times: Array, noise: float | None, frame: str, derivative: int) -> Array:
        posterior = posterior_of(self._solution)
        size, parts = self._chart.size, self._statement.parts
        owners = np.concatenate([parts.point, *[parts.amplitudes] * derivative])
        roots = np.sqrt(self._scales(noise))[owners, None]
        covariances = np.empty((len(times), size, size))
        for span in chunks(len(times), size**2):
            axes = self._axes(times[span], frame, derivative) * roots
            found = axes.mT @ posterior(times[span], derivative) @ axes
            covariances[span] = (found + found.mT) / 2
        return covariances

    def _axes(self, times: Array, frame: str, derivative: int) -> Array:
        """The transposed Jacobian of the point in η, or of the velocity in η and the amplitudes."""
        chart, path = self._chart, self._solution.path
        if not derivative:
            return chart.axes(path.element(times), frame, np.eye(chart.group.dim))
        view, term = ChartView(chart, self._statement.clock, frame), Reading(depth=1)
        unweighted = np.zeros((len(times), chart.size))
        at = along(path, term, times)
        return at.differentiate(lambda near: view(near).jet[:, 0], unweighted)[0].mT

    def _scales(self, noise: float | None) -> Array:
        """For each part of the space, (noise/σ)²."""
        statement, posterior = self._statement, posterior_of(self._solution)
        parts, (chosen, weights, known) = statement.parts, statement.levels
        alone = statement.separable and not posterior.has_other_data
        ones, widened = np.ones(len(parts.widths)), widening(self._misfits) ** 2
        if noise is not None:
            sigma = chosen if alone and chosen is not None else posterior.sigma
            return ones * (noise / sigma) ** 2
        if weights is not None and statement.rig.sensors:
            return ones * widened
        least = 0 * ones if known is None else (known / chosen) ** 2
        if alone:
            masks = ((parts.misses == i, parts.amplitudes == i) for i in range(len(ones)))
            return np.maximum([posterior.scale(*each) for each in masks], least)
        scale = max(posterior.scale(parts.misses >= 0, parts.amplitudes >= 0), least.max())
        return ones * (max(scale, widened) if self._misfits else scale)

    def to_arguments(self) -> tuple[Solution, dict[str, Any]]:
        """For `save`: the solution, and the arguments that state its problem."""
        chosen = {"noise_levels": tuple(self._statement.levels), "loss": self.loss}
        return self._solution, self._statement.arguments | chosen

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any], solver: Solver) -> Curve:
        """For `load`: the curve that saved `arguments` state, as `solver` finds it."""
        statement, problem = stated(arguments | FIXED_TIMES)
        problem = replace(problem, loss=arguments["loss"])
        return cls(solve(problem, scheme=arguments["scheme"], solver=solver), statement)

    @property
    def _readings(self) -> Readings:
        return Readings(self._statement.rig, self._solution)

    @cached_property
    def _misfits(self) -> list[Misfit]:
        return misfits(self._statement, self._solution)

    @property
    def _chart(self) -> Chart:
        return self._statement.chart

    def _of_mountings(self, find: Callable[[int], Array]) -> tuple[Array | None, ...]:
        sensors = enumerate(self._statement.rig.sensors)
        return tuple(None if each.mounting is None else frozen(find(i)) for i, each in sensors)

    def _for_each_point(self, values: Array, otherwise: float) -> Array:
        rows = self._statement.rows
        return frozen(values if rows is None else np.where(rows < 0, otherwise, values[rows]))

    def _offsets(self, t: ArrayLike, extrapolate: bool) -> Array:
        size = self._solution.problem.group.identity.nbytes
        require_memory(f"a curve at {np.size(t):,} times", 2.0 * np.size(t) * size)
        return self._statement.clock.offsets(t, extrapolate)

    def _elements(self, offsets: Array) -> Array:
        return self._solution.element(offsets, extrapolate=True)

    def __repr__(self) -> str:
        return f"Curve({self._statement.space!r}, {len(self.times)} points, {self._summary()})"


def statement_of(curve: Curve) -> Statement:
    return curve._statement  # noqa: SLF001


def misfits_of(curve: Curve) -> list[Misfit]:
    return curve._misfits  # noqa: SLF001
