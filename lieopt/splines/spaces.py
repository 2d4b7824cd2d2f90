"""The spaces that `spline` works in, and the checks on their points."""

from abc import ABC, abstractmethod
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
from lieopt.splines.reach import require_digits
from lieopt.splines.symmetric import SphereChart, SymmetricChart
from lieopt.support.arrays import Array
from lieopt.support.checks import as_count, as_numbers, require, require_memory

_FARTHEST = 1e150  # the square of a longer distance overflows


@dataclass(frozen=True)
class Euclidean:
    """The space ℝⁿ. Its points are vectors, `(j, n)`; for n = 1 also plain numbers, `(j,)`."""

    n: int

    def __post_init__(self) -> None:
        require_memory(f"Euclidean({self.n})", 64.0 * as_count("n", self.n) ** 3)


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
    """What `spline` needs of the public space `source`."""

    def __init__(self, source: Any) -> None:
        self.source = source

    @abstractmethod
    def read(self, name: str, points: Any, count: int) -> Any:
        """A checked copy of `count` points."""

    @abstractmethod
    def chart(self, points: Any, body: bool) -> charts.Chart:
        """A chart around the first point; with `body`, one in body coordinates."""

    def separates(self, metric: Array) -> bool:
        """Whether the metric can be used without a chart in body coordinates."""
        return False


class VectorSpace(Space):
    def read(self, name: str, points: Any, count: int) -> Array:
        vectors, n = as_numbers(name, points), self.source.n
        _require_moderate(name, vectors)
        return _shaped(name, vectors, (count,) if n == 1 and vectors.ndim == 1 else (count, n))

    def chart(self, points: Array, body: bool) -> charts.Chart:
        return charts.VectorChart(np.array(points[0]))


class CosetSpace(Space):
    """The `Space` of a `SymmetricSpace`."""

    def read(self, name: str, points: Any, count: int) -> Array:
        require_parts(self.source)
        base = np.asarray(self.source.base_point)
        array = as_numbers(name, points, complex if np.iscomplexobj(base) else float)
        array = _shaped(name, self._completed(name, array, points), (count, *base.shape))
        return np.asarray(self.source.project(array, name))

    def chart(self, points: Array, body: bool) -> charts.Chart:
        if body:
            raise ValueError(
                f"a lagrangian, or a metric that is a matrix, has no meaning on {self.source!r}; "
                "metric may be one number"
            )
        if isinstance(self.source, Sphere):
            return SphereChart(self.source, points[0])
        return SymmetricChart(self.source, points)

    def _completed(self, name: str, array: Array, given: Any) -> Array:
        return array


class TensorSpace(CosetSpace):
    def _completed(self, name: str, array: Array, given: Any) -> Array:
        """The points in the precision in which they were given, at which `SPD` judges rank."""
        return _as_precise_as(given, array) if type(self.source) is SPD else array


class SubspaceSpace(CosetSpace):
    def _completed(self, name: str, array: Array, given: Any) -> Array:
        """The points as projectors, if they were given as bases."""
        if array.shape[1:] != (self.source.n, self.source.k):
            return array
        return spanned(name, _as_precise_as(given, array))


class ProductSpace(Space):
    def __init__(self, source: Product) -> None:
        super().__init__(source)
        self.factors = [as_space(factor) for factor in source.factors]

    def read(self, name: str, points: Any, count: int) -> tuple[Any, ...]:
        if not isinstance(points, tuple | list) or len(points) != len(self.factors):
            got = len(points) if isinstance(points, tuple | list) else type(points).__name__
            raise ValueError(f"{name} must be a tuple of {len(self.factors)} arrays; got {got}")
        parts = enumerate(zip(self.factors, points, strict=True))
        return tuple(factor.read(f"{name}[{k}]", part, count) for k, (factor, part) in parts)

    def chart(self, points: Any, body: bool) -> charts.Chart:
        parts = zip(self.factors, points, strict=True)
        return charts.ProductChart([factor.chart(part, body) for factor, part in parts])


class GroupSpace(Space):
    """The `Space` of a Lie group, whose points are the group's elements."""

    def __init__(self, group: LieGroup) -> None:
        super().__init__(group)
        self.group = group

    def read(self, name: str, points: Any, count: int) -> Array:
        group, kind = self.group, complex if np.iscomplexobj(self.group.identity) else float
        matrices = as_numbers(name, as_matrices(points), kind)
        if matrices.ndim == 2 and matrices.shape[1] == 4:
            raise ValueError(
                f"{name} must be matrices or SciPy rotations; got shape {matrices.shape}. "
                "Quaternions need their order stated: Rotation.from_quat(q) for xyzw, or "
                "Rotation.from_quat(q, scalar_first=True) for wxyz"
            )
        if matrices.ndim == 4 and len(matrices) == count:
            raise ValueError(
                f"{name} must be one track, of shape {(count, *group.identity.shape)}; got "
                f"{matrices.shape}. Fit several at once with space=Product(*[{group!r}] * "
                f"{matrices.shape[1]}) and points=tuple({name}.swapaxes(0, 1))"
            )
        matrices = _shaped(name, self._completed(matrices), (count, *group.identity.shape))
        elements = as_elements(name, group, matrices)
        if type(group).log is LieGroup.log:
            self._require_logarithms(name, elements)
        return elements

    def _completed(self, matrices: Array) -> Array:
        return matrices

    def _require_logarithms(self, name: str, elements: Array) -> None:
        """Refuse neighbours that no logarithm joins.

        For a group that knows only its basis, this is also the test of membership.
        """
        require_digits(name, self.group, elements)
        steps = self.group.inverse(elements[:-1]) @ elements[1:]
        try:
            self.group.log(steps)
        except ValueError:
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

    def _completed(self, matrices: Array) -> Array:
        """The poses, with the last row added if they were given as [R, p]."""
        _require_moderate("points", matrices)
        if matrices.shape[1:] != self.group.identity[:-1].shape:
            return matrices
        return homogeneous(matrices[..., :-1], matrices[..., -1])

    def chart(self, points: Array, body: bool) -> charts.Chart:
        if body:
            return charts.GroupChart(PoseMismatch(self.group), points[0])
        return charts.SplitPoseChart(self.group, points[0])

    def separates(self, metric: Array) -> bool:
        """Whether the metric is an inertia tensor and one mass, which the split chart can carry."""
        k = self.group.dim - len(self.group.identity) + 1
        split = metric[-1, -1] * np.eye(len(metric))
        split[:k, :k] = metric[:k, :k]
        return np.array_equal(metric, split)


_KINDS: dict[type, type[Space]] = {
    SE: PoseSpace,
    LieGroup: GroupSpace,
    Euclidean: VectorSpace,
    Grassmann: SubspaceSpace,
    SPD: TensorSpace,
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


def rigid_size(space: Space) -> int:
    """The n of SO(n) or SE(n), and otherwise 0."""
    if not isinstance(space.source, SO | SE):
        return 0
    return len(space.source.identity) - isinstance(space.source, SE)


def as_matrices(points: Any) -> Any:
    """SciPy's rotations and transforms as their matrices, and anything else as it is."""
    if hasattr(points, "as_matrix"):
        return np.array(points.as_matrix(), ndmin=3, copy=None)
    if isinstance(points, list | tuple):
        return [each.as_matrix() if hasattr(each, "as_matrix") else each for each in points]
    return points


def _shaped(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, one for each time; got {array.shape}")
    return array


def _as_precise_as(given: Any, array: Array) -> Array:
    dtype = np.asarray(given).dtype
    return array.astype(dtype) if dtype.kind == "f" and dtype.itemsize < array.itemsize else array


def _require_moderate(name: str, positions: Array) -> None:
    require(name, abs(positions) < _FARTHEST, f"below {_FARTHEST:g}; use a larger unit", positions)
