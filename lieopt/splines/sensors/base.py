"""What all sensors share: times, σ, a bias, a delay and a loss."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, cast

import numpy as np

from lieopt.problems.losses import Discounted, Loss, scaled_to
from lieopt.problems.terms.base import Residual, Samples
from lieopt.problems.terms.signal import Signal
from lieopt.splines.charts import ChartView
from lieopt.splines.sensors.mounting import Mounting, as_mounting
from lieopt.support.arrays import Array, frozen, is_zero, real_rows
from lieopt.support.checks import as_array, as_numbers, require, require_kind, set_fields
from lieopt.support.clock import Clock

MANY = 1000  # a longer series gets no break at each sample, since that would only follow its noise
_STEADY = 1.5  # a sensor shows no change if its variance is below this many times its noise's
_TELLING = 100  # from this many samples on, their differences show the noise better than σ does


class Sensor:
    """The base class of the `measurements` of `spline`."""

    times: Any
    sigma: Any
    bias: bool
    delay: bool | float
    loss: Loss | None

    def _check(self, name: str) -> None:
        """Replace the fields with checked copies. `name` is the field of the measured values."""
        times, given = Clock.read(self.times)[1], as_array(name, getattr(self, name))
        if given.shape[:1] != times.shape:
            raise ValueError(
                f"{name} must be one for each of {len(times)} times; got shape {given.shape}"
            )
        kind = complex if np.iscomplexobj(given) else float
        width = real_rows(np.zeros(given[:1].shape, kind)).shape[1]
        sigma = as_tolerances(self.sigma, len(times), width)
        free = np.broadcast_to(in_rows(sigma, len(times)) == np.inf, (len(times), width))
        if free.any() and given.dtype.kind == "f":
            given = np.where(free.reshape(given.shape), 0.0, given)
        if given.dtype.kind == "f":
            require(name, ~np.isnan(given), "finite, unless its sigma is infinite", given)
        if not isinstance(self.bias, bool | np.bool_):
            raise TypeError(f"bias must be True or False; got {self.bias!r:.60}")
        set_fields(self, **{name: frozen(as_numbers(name, given, kind))}, times=times, sigma=sigma)
        self._check_options()

    def _check_options(self) -> None:
        if hasattr(self, "mounting"):
            set_fields(self, mounting=as_mounting(self.mounting))
        if hasattr(self, "bias_walk"):
            walk = as_numbers("bias_walk", self.bias_walk)
            require("bias_walk", walk >= 0, "at least 0", walk)
            set_fields(self, bias_walk=frozen(walk) if walk.ndim else float(walk))
            if walk.any():
                require("sigma", self.sigma > 0, "above 0 with a bias_walk", self.sigma)
        if not isinstance(self.delay, bool | np.bool_):
            if (delay := as_numbers("delay", self.delay)).ndim:
                raise ValueError(f"delay must be True, False or one number; got {self.delay!r:.60}")
            set_fields(self, delay=float(delay))
        elif self.delay:
            require("sigma", self.sigma > 0, "above 0 with delay=True", self.sigma)
        if self.loss is not None:
            require_kind("loss", self.loss, Loss, "Huber() or Cauchy()")
            require("sigma", self.sigma > 0, "above 0 with a loss", self.sigma)

    def __repr__(self) -> str:
        options = {name: getattr(self, name, None) for name in ("frame", "bias", "delay", "loss")}
        shown = "".join(f", {name}={value!r}" for name, value in options.items() if value)
        return f"{type(self).__name__}({len(self.times)} samples{shown})"


def as_tolerances(value: Any, count: int, width: int) -> Array:
    """σ for `count` samples of `width` numbers, checked."""
    given = as_array("sigma", value)
    free = given.dtype.kind == "f" and given == np.inf
    sigma = as_numbers("sigma", np.where(free, 1.0, given) if np.any(free) else value)
    if sigma.shape not in ((), (1,), (count,), (width,), (1, width), (count, 1), (count, width)):
        raise ValueError(
            f"sigma must be one number, or have shape {(count,)}, {(width,)} or {(count, width)}; "
            f"got shape {sigma.shape}"
        )
    if sigma.shape == (count,) == (width,) and (given != given[0]).any():
        raise ValueError(
            f"sigma must have shape {(count, 1)} for each time or {(1, width)} for each "
            f"coordinate, since there are as many of both; got shape {sigma.shape}"
        )
    require("sigma", sigma >= 0, "at least 0", sigma)
    return frozen(np.where(free, np.inf, sigma))


def in_rows(sigma: Array, count: int) -> Array:
    """Checked σ as `(count, 1)` or `(count, width)`."""
    rows = sigma[:, None] if sigma.shape == (count,) else np.atleast_2d(sigma)
    return np.broadcast_to(rows, (count, rows.shape[1]))


class SensorResidual(Residual):
    """A sensor's model, plus any bias, less what it measured.

    Its parameters are the bias, and then the unknowns of its `mounting`.

    Attributes:
        times: When the samples were taken, as far as that is known.
        lag: The delay, if it is known.
        delayed: Whether the delay is to be estimated.
        entries: The length of a residual.
        biases: The number of the bias's entries, or 0.
        walk: The `bias_walk` of each entry of the bias.
        like: One measured value, for the shape and kind of a bias.
    """

    causes = "a wrong model, or a bias or a delay that is not estimated"
    """The likely causes, in words, of residuals that are more than noise."""

    def __init__(
        self,
        name: str,
        sensor: Sensor,
        view: ChartView,
        values: Array,
        mounting: Mounting | None = None,
    ) -> None:
        self.name, self.sensor, self.chart, self.like = name, sensor, view.chart, values[0]
        self.measured = real_rows(values)
        count, width = self.measured.shape
        self.entries = width
        if np.shape(walk := getattr(sensor, "bias_walk", 0.0)) not in ((), (width,)):
            raise ValueError(
                f"{name}.bias_walk must be one number, or {width} of them; got {np.shape(walk)}"
            )
        self.mounting, self.biases = mounting, width if sensor.bias or np.any(walk) else 0
        self.walk = np.broadcast_to(walk, width)[: self.biases]
        self.parameters = self.biases + (mounting.count if mounting else 0)
        known = not isinstance(sensor.delay, bool | np.bool_)
        self.lag, self.delayed = (sensor.delay, False) if known else (0.0, bool(sensor.delay))
        stamped = view.clock.offsets(sensor.times, extrapolate=True, name=f"{name}.times")
        taken, span = stamped - self.lag, float(view.clock.offsets(view.clock.last))
        self.times = taken.clip(0, span)
        outside = abs(taken - self.times) > 1e-9 * span
        if outside.any():  # an error, unless only the delay has moved the samples out of range
            stamps = np.where(outside, sensor.times, view.clock.first)
            view.clock.offsets(stamps, name=f"{name}.times")
        self.sigma = in_rows(sensor.sigma, count)
        if count > _TELLING and np.median(np.diff(stamped)) == 0:
            self.causes = f"samples that share the stamp of their packet, {self.causes}"
        if self.lag and outside.any():
            self.sigma = np.where(outside[:, None], np.inf, self.sigma)

    @abstractmethod
    def miss(self, at: Samples) -> Array:
        """The residual without the bias. The samples' parameters are the mounting's."""

    def slopes(self, at: Samples) -> Array | None:
        """The Jacobian of `miss`, if it has a closed form."""
        return None

    def weighted_hessians(self, at: Samples, weights: Array, slopes: Array) -> Array:
        """The Hessian of the inner product of `miss` with the `weights`."""
        return at.differentiate(self.miss, weights)[1]

    def __call__(self, at: Samples) -> Array:
        if not self.biases:
            return self.miss(at)
        return np.asarray(self.miss(self._unbiased(at)) + at.parameters[:, : self.biases])

    def derivatives(self, at: Samples, weights: Array) -> tuple[Array, Array]:
        plain, own = self._unbiased(at), self.biases
        if (jacobian := self.slopes(plain)) is None:
            jacobian, hessian = plain.differentiate(self.miss, weights)
        elif is_zero(weights):
            hessian = no_curvature(jacobian)
        else:
            hessian = self.weighted_hessians(plain, weights, jacobian)
        if not own:
            return jacobian, hessian
        first = jacobian.shape[-1] - plain.parameters.shape[1]
        on_bias = np.broadcast_to(np.eye(own), (len(weights), own, own))
        jacobian = np.concatenate([jacobian[..., :first], on_bias, jacobian[..., first:]], axis=-1)
        if is_zero(weights):
            return jacobian, no_curvature(jacobian)
        return jacobian, np.insert(np.insert(hessian, [first] * own, 0, 1), [first] * own, 0, 2)

    def _unbiased(self, at: Samples) -> Samples:
        return replace(at, parameters=at.parameters[:, self.biases :])

    def as_value(self, row: Array) -> Array:
        """Real numbers, in the form of one measured value."""
        return frozen(np.array(row, float).view(self.like.dtype).reshape(self.like.shape))

    def __str__(self) -> str:
        return self.name


def is_steady(measured: Array, sigma: Array | float) -> bool:
    """Whether a sensor's values change by no more than their noise.

    The noise that a curve follows would then pass for knowledge of a delay.
    """
    for values, own in zip(*np.broadcast_arrays(measured.T, np.transpose(sigma)), strict=True):
        if len(felt := values[own < np.inf]) > 1:
            noise = np.mean(np.diff(felt) ** 2) / 2
            if len(felt) < _TELLING:
                noise = min(noise, np.median(own[own < np.inf]) ** 2)
            if np.var(felt - felt[0]) > _STEADY * noise:
                return False
    return True


def no_curvature(jacobian: Array) -> Array:
    """Zero Hessians that take no memory."""
    return np.broadcast_to(0.0, (len(jacobian), *jacobian.shape[-1:] * 2))


def as_term(residual: SensorResidual, most_exact: float) -> Residual:
    """A sensor's residual as a term of the problem, with its loss.

    It is a `Signal` if its delay is unknown, its bias drifts, or `streamed` makes it one.
    """
    term: Residual = residual
    if (loss := residual.sensor.loss) is not None:
        firmest, entries = residual.sigma.min(1), residual.entries
        typical = float(np.median(firmest[firmest < np.inf])) if firmest.min() < np.inf else 1.0
        # The median length of Gaussian noise, by Wilson and Hilferty's approximation
        median = typical * np.sqrt(entries * (1 - 2 / (9 * entries)) ** 3)
        term = Discounted(term, scaled_to(loss, float(median)))
    if residual.delayed or residual.walk.any():
        return Signal(term, residual.delayed, residual.walk)
    return cast("Residual", streamed(term, most_exact))


def streamed(term: Any, most_exact: float) -> Any:
    """The term; as a `Signal` if it is a residual at over `most_exact` times, none with σ = 0."""
    many = isinstance(term, Residual) and np.size(term.times) > most_exact
    return Signal(term) if many and (np.asarray(term.sigma) > 0).all() else term
