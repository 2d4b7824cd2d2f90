"""The one problem that every spline is a case of."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.problems.lagrangians import Lagrangian, Quadratic
from lieopt.problems.mismatch import Mismatch
from lieopt.support.arrays import Array, frozen, largest, norm, running_product, times_table
from lieopt.support.checks import as_numbers, require, require_kind

End: TypeAlias = Array | Callable[[Array], Array] | None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ∫ℓ(u, u̇, …) dt + Σ distance_j²/(2σ_j²), where ġ = (drift + u·controls) g.

    Time starts at 0. The group has dimension d, and there are m amplitudes u.

    Attributes:
        mismatch: The group, its action, and the distance to a target.
        lagrangian: ℓ.
        times: The times of the targets, `(j,)`: not negative, and in order.
        targets: One for each time, as `mismatch` takes them.
        sigma: One number, one per target, or `(j, q)` for each entry of each residual.
            Where it is 0 the target is a constraint.
        initial: g(0), `(n, n)`. Without it g(0) is free.
        drift: A velocity `(d,)` that is always on.
        controls: The admissible directions, `(m, d)`, best of unit length. The default is all.
        bounds: The lowest and highest value of each amplitude, `(m, 2)`.
        start: u at the first time, `(m,)`; or a function from elements `(..., n, n)` to such
            amplitudes; or `None` to leave it free.
        end: The same at the last time.
        periodic: Whether the curve closes smoothly, up to the stabiliser.
    """

    mismatch: Mismatch
    lagrangian: Lagrangian
    times: Array
    targets: Array
    _: KW_ONLY
    sigma: Array | float = 0.0
    initial: Array | None = None
    drift: Array | None = None
    controls: Array | None = None
    bounds: Array | None = None
    start: End = None
    end: End = None
    periodic: bool = False

    def __post_init__(self) -> None:
        require_kind("mismatch", self.mismatch, Mismatch, "GroupMismatch(SO(3))")
        require_kind("lagrangian", self.lagrangian, Lagrangian, "Quadratic(2)")
        self._keep("targets", np.array(self.targets))
        self._check("times", (len(self.targets),))
        wanted = "at least 0, and no earlier than the time before it"
        require("times", np.diff(self.times, prepend=0.0) >= 0, wanted, self.times)
        if not self.times.any():
            raise ValueError("times must span an interval; got a single instant")
        self._check("drift", (self.group.dim,))
        if self.controls is not None:
            self._check("controls", (len(self.controls), self.group.dim))
        if self.initial is not None:
            self._keep("initial", np.array(self.initial, self.group.identity.dtype))
        self._check_sigma()
        self._check_ends()
        self._check_bounds()
        self._check_repeated_times()

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    @property
    def group(self) -> LieGroup:
        """The group."""
        return self.mismatch.group

    @property
    def _width(self) -> int:
        """m, the number of amplitudes."""
        return self.group.dim if self.controls is None else len(self.controls)

    @property
    def _few_controls(self) -> bool:
        """Whether the curve must be steered from a given element with fewer than all directions."""
        return self.initial is not None and self._width < self.group.dim

    @cached_property
    def _tracks_points(self) -> bool:
        """Whether only the point g·x₀ matters to the solvers, as the mismatch's tangents tell."""
        return self._some_tangents is not None

    @cached_property
    def _rank(self) -> int:
        """r, the number of ways in which a node can move."""
        return self.group.dim if self._some_tangents is None else self._some_tangents.shape[1]

    @cached_property
    def _some_tangents(self) -> Array | None:
        return self.mismatch.tangents(self.group.identity[None])

    @cached_property
    def _knots(self) -> Array:
        """0 and the distinct times."""
        times = np.append(0.0, self.times)
        return np.compress(np.append(True, times[1:] > times[:-1]), times)

    @cached_property
    def _variance(self) -> Array:
        """σ², `(j, 1)` or `(j, q)`."""
        sigma = np.asarray(self.sigma)
        columns = sigma if sigma.ndim == 2 else sigma[..., None]
        variance: Array = np.zeros((len(self.times), 1)) + columns**2
        if self.periodic:
            variance[-1] = 1e250  # the last target is the first again, and counts once
        return variance

    @cached_property
    def _knot_of(self) -> Array:
        return np.searchsorted(self._knots, self.times)

    @cached_property
    def _leaders(self) -> Array:
        """For each distinct time, the index of its tightest target."""
        order = np.lexsort((self._variance.min(1), self.times))
        return np.compress(np.append(True, self.times[1:] > self.times[:-1]), order)

    def _ways(self, winding: bool = False) -> tuple[Array, Array]:
        """A first element, and the steps `(intervals, ways, d)` from each knot to the next."""
        first = self.group.identity if self.initial is None else self.initial
        targets = self.targets[self._leaders]
        if self.times[0] == 0:
            if self.initial is None:
                first = self.group.exp(self.mismatch.route(first, targets[:1])[0, 0])
            targets = targets[1:]
        return first, self.mismatch.route(first, targets, winding)

    def _follow(self, first: Array, steps: Array) -> Array:
        """The elements at the knots, along one step for each interval."""
        return running_product(np.concatenate([first[None], self.group.exp(steps)]))

    @property
    def _plain(self) -> bool:
        """Whether ℓ is a constant quadratic form in the highest derivative."""
        return type(self.lagrangian) is Quadratic

    def _steer(self, amplitudes: Array) -> Array:
        """u·controls."""
        return amplitudes if self.controls is None else times_table(amplitudes, self.controls)

    def _steer_dual(self, mu: Array) -> Array:
        return mu if self.controls is None else times_table(mu, self.controls.T)

    def _nearest_amplitudes(self, x: Array) -> Array:
        return x if self.controls is None else times_table(x, np.linalg.pinv(self.controls))

    def _velocity(self, amplitudes: Array, duration: Array | float = 1.0) -> Array:
        """ξ from u; or ξ·duration from u·duration."""
        steered = self._steer(amplitudes)
        return steered if self.drift is None else steered + duration * self.drift

    def _penalties(self, residual: Array) -> Array:
        """Each target's share of the cost."""
        soft = self._variance > 0
        return np.asarray((residual**2 * soft / np.where(soft, 2 * self._variance, 1)).sum(-1))

    def _keep(self, name: str, array: Array) -> None:
        object.__setattr__(self, name, frozen(array))

    def _check(self, name: str, shape: tuple[int, ...]) -> None:
        if getattr(self, name) is not None:
            array = as_numbers(name, getattr(self, name))
            if array.shape != shape:
                raise ValueError(f"{name} must have shape {shape}; got {array.shape}")
            self._keep(name, array)

    def _check_sigma(self) -> None:
        sigma, count = as_numbers("sigma", self.sigma), len(self.times)
        if sigma.ndim > 2 or sigma.shape[:1] not in ((), (count,)):
            raise ValueError(f"sigma must be one number or {count} of them; got {sigma.shape}")
        require("sigma", sigma >= 0, "at least 0", sigma)
        require("sigma", sigma < 1e100, "below 1e100", sigma)
        self._keep("sigma", sigma)

    def _check_ends(self) -> None:
        for name in ("start", "end"):
            value = getattr(self, name)
            if value is not None and (self.periodic or self.lagrangian.order == 1):
                reason = "a periodic curve" if self.periodic else "order 1"
                raise ValueError(f"{name} must be free for {reason}; got a fixed velocity")
            if not callable(value):
                self._check(name, (self._width,))
        if self.periodic and self.initial is not None:
            raise ValueError("initial must be free for a periodic curve; got an element")

    def _check_bounds(self) -> None:
        if self.bounds is None:
            return
        bounds = np.array(self.bounds, float)
        if bounds.shape != (self._width, 2):
            raise ValueError(
                f"bounds must be one (low, high) per control, {(self._width, 2)}; "
                f"got shape {bounds.shape}"
            )
        require("bounds", bounds[:, 0] < bounds[:, 1], "(low, high) with low < high", bounds)
        for name in ("start", "end"):
            if isinstance(value := getattr(self, name), np.ndarray):
                admits = (bounds[:, 0] <= value) & (value <= bounds[:, 1])
                require("bounds", admits, f"wide enough to admit the {name}, {value}", bounds)
        self._keep("bounds", bounds)

    def _check_repeated_times(self) -> None:
        if not (self.times[1:] == self.times[:-1]).any() or self._variance.all():
            return
        first, ways = self._ways()
        elements = self._follow(first, ways[:, 0])[self._knot_of]
        gap = norm(self.mismatch.residual(elements, self.targets) * (self._variance == 0))
        for index in np.flatnonzero(gap > 1e-9 * max(1.0, largest(elements)))[:1]:
            twin = self._leaders[np.searchsorted(self.times[self._leaders], self.times[index])]
            if twin != index:
                raise ValueError(
                    f"points {twin} and {index} have the same time and sigma = 0, so they must "
                    f"be equal; got a distance of {gap[index]:.3g}. Use sigma > 0"
                )
