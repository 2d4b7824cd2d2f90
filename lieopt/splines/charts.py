"""How the points of a space correspond to the engine's elements.

The engine has one convention, ġ = ξg, while metrics are left-invariant. So it works on the
inverse of the curve, whose amplitudes are minus the body velocity. A chart also measures from
the first point, which keeps the digits of data that lie far from the origin.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.base import LieGroup
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE, Translations, homogeneous
from lieopt.problems.dynamics import GroupDynamics
from lieopt.problems.manifolds import PoseMismatch, ProductMismatch
from lieopt.problems.mismatch import GroupMismatch, Mismatch
from lieopt.problems.terms.base import Samples
from lieopt.problems.terms.viewed import View
from lieopt.support.arrays import Array, block_diagonal, real_rows, spans, times_table
from lieopt.support.checks import as_numbers, require_memory
from lieopt.support.clock import Clock


class Chart(ABC):
    """The translation between a space's points and velocities, and the engine's.

    Attributes:
        controls: A basis of the admissible velocities; `None` if all are admissible.
        size: The number of real coordinates of a velocity, as users see it.
    """

    mismatch: Mismatch
    controls: Array | None = None
    size: int

    @abstractmethod
    def targets(self, points: Any) -> Array:
        """The points as targets for the chart's `mismatch`."""

    @abstractmethod
    def point(self, g: Array) -> Any:
        """The space's points for `g`, which are the inverses of the engine's elements."""

    @abstractmethod
    def velocity(self, series: list[Array], frame: str) -> Array:
        """The velocity's derivative number `len(series) − 2`, from the Taylor series of g."""

    @property
    def group(self) -> LieGroup:
        """The group of the engine's elements."""
        return self.mismatch.group

    @cached_property
    def dynamics(self) -> GroupDynamics:
        return GroupDynamics(self.mismatch, controls=self.controls)

    def point_of(self, elements: Array) -> Any:
        """The space's points for the engine's `elements`."""
        return self.point(self.group.inverse(elements))

    def axes(self, elements: Array, frame: str, directions: Array | None = None) -> Array:
        """The velocity in `frame` that each amplitude gives at each element, `(..., m, size)`.

        Other `directions` in the algebra may take the place of the amplitudes.
        """
        if directions is None:
            directions = self.dynamics.steer(np.eye(self.dynamics.width))
        g = self.group.inverse(elements)[..., None, :, :]
        moving = g @ self.group.hat(-directions)
        return real_rows(self.velocity([g + 0 * moving, moving], frame), moving.ndim - 2)

    def as_velocities(self, name: str, values: ArrayLike) -> Array:
        """A checked copy of numbers, which may be complex if the space's velocities are."""
        return as_numbers(name, values, complex if np.iscomplexobj(self.rest) else float)

    @property
    def rest(self) -> Array:
        """The velocity 0, as users see it."""
        return self.velocity([self.group.identity, 0 * self.group.identity], "spatial")

    def derivative(self, elements: Any, jet: list[Array], frame: str) -> Array:
        """The velocity's derivative number `len(jet) − 1`, from the amplitudes' `jet`."""
        if self.is_body(frame):
            return -jet[-1]
        steer, hat = self.dynamics.steer, self.group.hat
        generators = [hat(-steer(u) / math.factorial(k)) for k, u in enumerate(jet)]
        series = [self.group.inverse(elements)]
        for k in range(len(jet)):
            series.append(
                np.sum([series[k - j] @ generators[j] for j in range(k + 1)], 0) / (k + 1)
            )
        return self.velocity(series, frame)

    def structure(self) -> Array:
        """The structure constants that the covariant energy uses, in the amplitudes' basis."""
        return self.group.structure_constants

    def own_frame(self, frame: str) -> str:
        """The given `frame`; on a symmetric space `"spatial"`, which is its only frame."""
        return frame if self.controls is None or isinstance(self, ProductChart) else "spatial"

    def is_body(self, frame: str) -> bool:
        """Whether velocities in `frame` are just minus the amplitudes."""
        return False


class GroupChart(Chart):
    def __init__(self, mismatch: Mismatch, origin: Array) -> None:
        self.mismatch, self.origin, self.size = mismatch, origin.copy(), mismatch.group.dim

    def targets(self, points: Array) -> Array:
        return times_table(self.group.inverse(points), self.origin)

    def point(self, g: Array) -> Array:
        return np.asarray(self.origin @ g)

    def velocity(self, series: list[Array], frame: str) -> Array:
        return _trivialised(self.group, [self.point(term) for term in series], frame)

    def is_body(self, frame: str) -> bool:
        return frame == "body"


class VectorChart(Chart):
    def __init__(self, origin: Array) -> None:
        self.origin, self.size = origin.copy(), origin.size
        require_memory(f"a spline in Euclidean({self.size})", 64.0 * self.size**3)
        self.mismatch = GroupMismatch(Translations(self.size))

    def targets(self, points: Array) -> Array:
        return self.group.exp((self.origin - points).reshape(-1, self.size))

    def point(self, g: Array) -> Array:
        vectors = g[..., :-1, -1] + g[..., -1:, -1] * self.origin
        return np.asarray(vectors).reshape(g.shape[:-2] + self.origin.shape)

    def velocity(self, series: list[Array], frame: str) -> Array:
        return series[-1][..., :-1, -1] * math.factorial(len(series) - 1)

    def is_body(self, frame: str) -> bool:
        return True


class ProductChart(Chart):
    def __init__(self, factors: Sequence[Chart]) -> None:
        self.factors, self.size = tuple(factors), sum(factor.size for factor in factors)
        self.mismatch = self._product = ProductMismatch([factor.mismatch for factor in factors])
        if any(factor.controls is not None for factor in factors):
            self.controls = block_diagonal([
                np.eye(f.group.dim) if f.controls is None else f.controls for f in factors
            ])  # fmt: skip

    def targets(self, points: Any) -> Array:
        return self._product.pack([f.targets(p) for f, p in zip(self.factors, points, strict=True)])

    def point(self, g: Array) -> Any:
        blocks = self._product.product.blocks(g)
        return tuple(f.point(block) for f, block in zip(self.factors, blocks, strict=True))

    def velocity(self, series: list[Array], frame: str) -> Array:
        blocks = zip(self.factors, *map(self._product.product.blocks, series), strict=True)
        parts = [factor.velocity(terms, frame) for factor, *terms in blocks]
        return np.concatenate([real_rows(part, series[0].ndim - 2) for part in parts], -1)

    def structure(self) -> Array:
        parts = [factor.structure() for factor in self.factors]
        whole = np.zeros((sum(map(len, parts)),) * 3)
        for part, span in zip(parts, spans([len(part) for part in parts]), strict=True):
            whole[span, span, span] = part
        return whole


class SplitPoseChart(ProductChart):
    """SE(n) as rotation × position, to which it is isometric under its default metric.

    Positions then follow an ordinary spline exactly, however far they go while they turn.
    """

    def __init__(self, group: SE, origin: Array) -> None:
        self.poses, turning = group, GroupMismatch(SO(len(origin) - 1))
        super().__init__([GroupChart(turning, origin[:-1, :-1]), VectorChart(origin[:-1, -1])])

    def targets(self, points: Array) -> Array:
        return super().targets((points[:, :-1, :-1], points[:, :-1, -1]))

    def point(self, g: Array) -> Array:
        poses = homogeneous(*super().point(g))
        poses[..., -1, -1] = g[..., -1, -1]
        return poses

    def velocity(self, series: list[Array], frame: str) -> Array:
        return _trivialised(self.poses, [self.point(term) for term in series], frame)


@dataclass(frozen=True)
class ChartView(View):
    """The curve as a user's term sees it. Dates and durations become seconds since the first."""

    chart: Chart
    clock: Clock
    frame: str

    @property
    def jet_is_linear(self) -> bool:  # type: ignore[override]
        return self.chart.is_body(self.frame)

    def __call__(self, at: Samples) -> Samples:
        chart, (count, depth, _) = self.chart, at.jet.shape
        own, jet = list(at.jet.swapaxes(0, 1)), np.empty((count, depth, chart.size))
        for k in range(depth):
            jet[:, k] = real_rows(chart.derivative(at.point, own[: k + 1], self.frame))
        points = None if at.point is None else chart.point_of(at.point)
        return replace(at, t=self.user_times(at.t), point=points, jet=jet)

    def user_times(self, offsets: Array) -> Array:
        return offsets + (0.0 if self.clock.first.dtype.kind in "mM" else float(self.clock.first))

    def engine_times(self, name: str, times: Any) -> Array:
        return self.clock.offsets(times, name=name)


def first_rotation(chart: Chart) -> Array:
    """The rotation from which a chart of SO(n) or SE(n) measures."""
    if isinstance(chart, SplitPoseChart):
        return first_rotation(chart.factors[0])
    assert isinstance(chart, GroupChart)
    return chart.origin[:-1, :-1] if isinstance(chart.mismatch, PoseMismatch) else chart.origin


def _trivialised(group: LieGroup, series: list[Array], frame: str) -> Array:
    """The last derivative of ġg⁻¹ or g⁻¹ġ that the Taylor series of g determines."""
    inverse, terms = group.inverse(series[0]), series
    if frame == "body":
        inverse, terms = inverse.mT, [term.mT for term in series]
    found: list[Array] = []
    for k in range(len(series) - 1):  # solve ġ = ξg, term by term
        known = sum(found[j] @ terms[k - j] for j in range(k))
        found.append(((k + 1) * terms[k + 1] - known) @ inverse)
    last = found[-1].mT if frame == "body" else found[-1]
    return group.vee(last) * math.factorial(len(found) - 1)
