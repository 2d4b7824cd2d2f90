"""The spaces that `spline` works in, and the checks on their points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.groups.membership import as_elements
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE, homogeneous
from lieopt.problems.manifolds import PoseMismatch
from lieopt.problems.mismatch import GroupMismatch
from lieopt.spaces.base import SymmetricSpace, require_parts
from lieopt.spaces.grassmann import Grassmann, spanned
from lieopt.spaces.spd import SPD
from lieopt.spaces.sphere import Sphere
from lieopt.splines import charts
from lieopt.splines.foreign import from_geomstats
from lieopt.splines.symmetric import SphereChart, SymmetricChart
from lieopt.support.arrays import Array
from lieopt.support.checks import as_array, as_count, as_numbers, require

_FARTHEST = 1e150  # the square of a longer distance overflows
_CANCELLATION = 1e10  # beyond this condition number, rounding passes for a step out of the group


@dataclass(frozen=True)
class Euclidean:
    """The space ℝⁿ. Its points are vectors, `(j, n)`; for n = 1 also plain numbers, `(j,)`."""

    n: int

    def __post_init__(self) -> None:
        as_count("n", self.n)


class Product:
    """The Cartesian product of spaces. Points are a tuple with one array for each factor.

    A velocity has the factors' coordinates one after another.

    Attributes:
        factors: The spaces.
    """

    def __init__(self, *factors: Any) -> None:
        if not factors:
            raise ValueError("Product needs at least one factor; got none")
        self.factors = tuple(as_space(factor).source for factor in factors)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.factors))})"


class Space(ABC):
    """What `spline` needs of the public space `source`.

    Attributes:
        shapes: The shapes in which a point may be given, the usual one first.
        kind: Whether a point's entries are `float` or `complex`.
        width: The number of coordinates of a miss; 0 if their axes turn with the curve.
        n: The n of SO(n) or SE(n), and otherwise 0.
    """

    n = 0

    def __init__(self, source: Any, like: Array, width: int) -> None:
        self.source, self.shapes, self.width = source, [like.shape], width
        self.kind = complex if np.iscomplexobj(like) else float

    def read(self, name: str, points: Any, count: int) -> Any:
        """A checked copy of `count` points."""
        return self.checked(name, self.stacked(name, points, count))

    def stacked(self, name: str, points: Any, count: int) -> Any:
        """A copy of `count` points of a valid shape, in their own precision. A mask gives NaN."""
        array = np.array(as_array(name, _unmasked(as_matrices(points))))
        if array.dtype.kind not in "fc":
            array = as_numbers(name, array, self.kind)
        if array.shape not in [(count, *shape) for shape in self.shapes]:
            raise ValueError(self._misshapen(name, array.shape, (count, *self.shapes[0])))
        return array

    def _misshapen(self, name: str, got: tuple[int, ...], wanted: tuple[int, ...]) -> str:
        return f"{name} must have shape {wanted}, one for each time; got {got}"

    @abstractmethod
    def checked(self, name: str, points: Any) -> Any:
        """The `stacked` points, projected onto the space. Any that is far from it is refused."""

    @abstractmethod
    def chart(self, points: Any, body: bool) -> charts.Chart:
        """A chart around the first point; with `body`, one in body coordinates."""

    def separates(self, metric: Array) -> bool:
        """Whether the metric can be used without a chart in body coordinates."""
        return False


class VectorSpace(Space):
    def __init__(self, source: Euclidean) -> None:
        super().__init__(source, np.zeros(()), source.n)
        self.shapes = [(1,), ()] if source.n == 1 else [(source.n,)]

    def checked(self, name: str, points: Array) -> Array:
        return _moderate(name, points)

    def chart(self, points: Array, body: bool) -> charts.Chart:
        return charts.VectorChart(np.array(points[0]))


class CosetSpace(Space):
    """The `Space` of a `SymmetricSpace`."""

    def __init__(self, source: SymmetricSpace) -> None:
        require_parts(source)
        super().__init__(source, np.asarray(source.base_point), 0)
        if isinstance(source, Grassmann):
            self.shapes.append((source.n, source.k))

    def checked(self, name: str, points: Array) -> Array:
        array = as_numbers(name, points, self.kind)
        # The rank of a basis or of a tensor is judged at the precision in which it was given.
        precise = points if points.dtype in (np.float16, np.float32) else array
        if points.shape[1:] != self.shapes[0]:
            array = spanned(name, precise)
        return np.asarray(self.source.project(precise if type(self.source) is SPD else array, name))

    def chart(self, points: Array, body: bool) -> charts.Chart:
        if body:
            raise ValueError(
                f"a lagrangian, or a metric that is a matrix, has no meaning on {self.source!r}; "
                "metric may be one number"
            )
        if isinstance(self.source, Sphere):
            return SphereChart(self.source, points[0])
        return SymmetricChart(self.source, points)


class ProductSpace(Space):
    def __init__(self, source: Product) -> None:
        self.source, self.factors = source, [as_space(factor) for factor in source.factors]
        widths = [factor.width for factor in self.factors]
        self.width = sum(widths) * all(widths)

    def stacked(self, name: str, points: Any, count: int) -> tuple[Any, ...]:
        if not isinstance(points, tuple | list) or len(points) != len(self.factors):
            got = len(points) if isinstance(points, tuple | list) else type(points).__name__
            raise ValueError(f"{name} must be a tuple of {len(self.factors)} arrays; got {got}")
        parts = enumerate(zip(self.factors, points, strict=True))
        return tuple(factor.stacked(f"{name}[{k}]", part, count) for k, (factor, part) in parts)

    def checked(self, name: str, points: Any) -> tuple[Any, ...]:
        parts = enumerate(zip(self.factors, points, strict=True))
        return tuple(factor.checked(f"{name}[{k}]", part) for k, (factor, part) in parts)

    def chart(self, points: Any, body: bool) -> charts.Chart:
        parts = zip(self.factors, points, strict=True)
        return charts.ProductChart([factor.chart(part, body) for factor, part in parts])


class GroupSpace(Space):
    """The `Space` of a Lie group, whose points are the group's elements."""

    def __init__(self, group: LieGroup) -> None:
        super().__init__(group, group.identity, group.dim)
        self.group, self.n = group, len(group.identity) * isinstance(group, SO)

    def _misshapen(self, name: str, got: tuple[int, ...], wanted: tuple[int, ...]) -> str:
        if got[1:] == (4,):
            return (
                f"{name} must be matrices or SciPy rotations; got shape {got}. "
                "Quaternions need their order stated: Rotation.from_quat(q) for xyzw, or "
                "Rotation.from_quat(q, scalar_first=True) for wxyz"
            )
        if len(got) == 4 and got[0] == wanted[0]:
            return (
                f"{name} must be one track, of shape {wanted}; got {got}. Fit several at once with "
                f"space=Product(*[{self.group!r}] * {got[1]}) and "
                f"points=tuple({name}.swapaxes(0, 1))"
            )
        return super()._misshapen(name, got, wanted)

    def checked(self, name: str, points: Array) -> Array:
        elements = as_elements(name, self.group, as_numbers(name, points, self.kind))
        if type(self.group).log is LieGroup.log:
            self._require_logarithms(name, elements)
        return elements

    def _require_logarithms(self, name: str, elements: Array) -> None:
        """Refuse neighbours that no logarithm joins.

        For a group that knows only its basis, this is also the test of membership.
        """
        _require_digits(name, self.group, elements)
        steps = self.group.inverse(elements[:-1]) @ elements[1:]
        with suppress(ValueError):
            self.group.log(steps)
            return
        for index, step in enumerate(steps):
            try:
                self.group.log(step)
            except ValueError:
                raise ValueError(
                    f"{name}[{index + 1}] must be joined to {name}[{index}] by a logarithm in "
                    f"the algebra of {self.group!r}; got a step with none. Check that both "
                    "are in the group, or add a point between them"
                ) from None

    def chart(self, points: Array, body: bool) -> charts.Chart:
        return charts.GroupChart(GroupMismatch(self.group), points[0])


class PoseSpace(GroupSpace):
    group: SE

    def __init__(self, group: SE) -> None:
        super().__init__(group)
        self.n = len(group.identity) - 1
        self.shapes.append((self.n, self.n + 1))

    def checked(self, name: str, points: Array) -> Array:
        poses = _moderate(name, points)
        if poses.shape[1] == self.n:
            poses = homogeneous(poses[..., :-1], poses[..., -1])
        return super().checked(name, poses)

    def chart(self, points: Array, body: bool) -> charts.Chart:
        if body:
            return charts.GroupChart(PoseMismatch(self.group), points[0])
        return charts.SplitPoseChart(self.group, points[0])

    def separates(self, metric: Array) -> bool:
        """Whether the metric is an inertia tensor and one mass, which the split chart can carry."""
        k = self.group.dim - self.n
        split = metric[-1, -1] * np.eye(len(metric))
        split[:k, :k] = metric[:k, :k]
        return np.array_equal(metric, split)


_KINDS: dict[type, Callable[[Any], Space]] = {
    SE: PoseSpace,
    LieGroup: GroupSpace,
    Euclidean: VectorSpace,
    SymmetricSpace: CosetSpace,
    Product: ProductSpace,
}


def as_space(space: Any) -> Space:
    for public, kind in _KINDS.items():
        if isinstance(space, public):
            return kind(space)
    if any(kind.__module__.startswith("geomstats.") for kind in type(space).__mro__):
        return as_space(from_geomstats(space))
    raise TypeError(
        f"space must be a group such as SO(3), a SymmetricSpace such as Sphere(2), Euclidean or "
        f"Product, or a geomstats space; got {space!r:.60}"
    )


def as_matrices(points: Any) -> Any:
    """SciPy's rotations and transforms as their matrices, and anything else as it is."""
    if hasattr(points, "as_matrix"):
        return np.array(points.as_matrix(), ndmin=3, copy=None)
    if isinstance(points, list | tuple):
        return [each.as_matrix() if hasattr(each, "as_matrix") else each for each in points]
    return points


def _unmasked(points: Any) -> Any:
    entries = points if isinstance(points, list | tuple) else [points]
    if not any(isinstance(each, np.ma.MaskedArray) for each in entries):
        return points
    return np.ma.filled(np.ma.asarray(points) * 1.0, np.nan)  # type: ignore[no-untyped-call]


def _moderate(name: str, points: Array) -> Array:
    positions = as_numbers(name, points)
    require(name, abs(positions) < _FARTHEST, f"below {_FARTHEST:g}; use a larger unit", positions)
    return positions


def _require_digits(name: str, group: LieGroup, elements: Array) -> None:
    """Refuse a group's own elements if g⁻¹g cancels too much, as given or relative to the first.

    The measure is Bauer's: the least condition number under any scaling of rows and columns. So
    it lets pass a translation or a diagonal stretch of any size.
    """
    wanted = (
        f"of a condition number below {_CANCELLATION:.0e}, the limit of rounding, both as it is "
        f"and relative to {name}[0] (move the points nearer to the identity, or fit shorter "
        "stretches)"
    )
    for g in (elements, group.inverse(elements) @ elements[0]):
        spread = abs(group.inverse(g)) @ abs(g)
        if len(group.identity) * spread.max() > _CANCELLATION:
            found = abs(np.linalg.eigvals(spread)).max(1)
            require(name, found <= _CANCELLATION, wanted, found)
