"""A sensor whose model the user writes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt.problems.losses import Loss
from lieopt.problems.terms.base import Samples
from lieopt.splines.charts import ChartView
from lieopt.splines.sensors.base import Sensor, SensorResidual
from lieopt.splines.spaces import Space
from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import as_array, as_count, as_frame, as_numbers, set_fields


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Sensor):
    """Values y of any function of the curve, which add Σ‖model + b − y‖²/(2σ²) to a `spline`.

    Attributes:
        values: The measured values y, `(q,)` or `(q, e)`.
        model: f(t, points, jet), which predicts the values for stacks of any length k. The jet is
            `(k, derivatives, coordinates)`. Dates come as seconds since the first point's time.
        derivatives: How many of the velocity and its derivatives the model reads. That must be
            less than the curve's order.
        frame: The frame of the jet: `"body"` or `"spatial"`.
        data: A row for each time, such as the beacon that was heard. The model then takes the
            rows of its samples as a fourth argument.
        loss: `Huber()` or `Cauchy()`, against outliers. The other options are those of `Rates`.

    Examples:
        >>> def distance(t, points, jet):
        ...     return np.linalg.norm(points - [0.0, 5.0], axis=1)
        >>> Measurement([0.5, 1.5], [5.1, 5.3], distance, sigma=0.1)
        Measurement(2 samples, frame='body')
    """

    times: Any
    values: Any
    model: Callable[..., Array]
    _: KW_ONLY
    sigma: Any
    derivatives: int = 0
    frame: str = "body"
    data: Any = None
    bias: bool = False
    bias_walk: Any = 0.0
    delay: bool | float = False
    loss: Loss | None = None

    def __post_init__(self) -> None:
        self._check("values")
        if not callable(self.model):
            raise TypeError(f"model must be a function f(t, points, jet); got {self.model!r:.60}")
        as_count("derivatives", self.derivatives, least=0)
        as_frame(self.frame)
        if self.data is not None:
            if (data := as_array("data", self.data)).shape[:1] != self.times.shape:
                raise ValueError(
                    f"data must have a row for each of {len(self.times)} times; got {data.shape}"
                )
            set_fields(self, data=frozen(data.copy()))


class ModelResidual(SensorResidual):
    sensor: Measurement

    def __init__(self, sensor: Measurement, name: str, space: Space, view: ChartView) -> None:
        super().__init__(name, sensor, view, as_numbers(f"{name}.values", sensor.values))
        self.view = ChartView(view.chart, view.clock, view.chart.own_frame(sensor.frame))
        self.depth = sensor.derivatives

    def miss(self, at: Samples) -> Array:
        seen, sensor = self.view(at), self.sensor
        data = () if sensor.data is None else (sensor.data[at.index],)
        found = np.asarray(sensor.model(seen.t, seen.point, seen.jet, *data))
        shape = (len(at.t), *self.like.shape)
        if found.dtype.kind not in "iuf" or found.shape not in (shape, (len(at.t), self.entries)):
            raise ValueError(
                f"{self.name}.model must return real numbers of shape {shape}, like its values; "
                f"got {found.dtype} of shape {found.shape}"
            )
        return np.asarray(found.reshape(len(at.t), -1) - self.measured[at.index])
