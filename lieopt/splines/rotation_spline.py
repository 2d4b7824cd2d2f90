"""A stand-in for SciPy's `RotationSpline`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt.groups.orthogonal import SO
from lieopt.solvers.base import Solver
from lieopt.solvers.solution import Solution
from lieopt.splines.curve import Curve
from lieopt.splines.spline import spline
from lieopt.support.clock import Clock


class RotationSpline:
    """A Riemannian spline of rotations, called as `scipy.spatial.transform.RotationSpline` is.

    Like SciPy's it extrapolates, here at constant angular velocity. Its ends are natural, which
    SciPy's are not.

    Args:
        times: In order, `(j,)`.
        rotations: A SciPy `Rotation` of length j.
        **options: The keywords of `spline`, such as `sigma`, `loss` and `rates`.

    Attributes:
        times: The times, `(j,)`.
        rotations: The rotations, as given.
        curve: The underlying `Curve`, with its cost and distances.

    Examples:
        >>> from scipy.spatial.transform import Rotation
        >>> turning = RotationSpline([0, 1], Rotation.from_rotvec([[0, 0, 0], [0, 0, 1]]))
        >>> round(float(turning(0.5).magnitude()), 9)
        0.5
    """

    def __init__(self, times: ArrayLike, rotations: Any, **options: Any) -> None:
        self._hold(spline(times, rotations, space=SO(3), **options), rotations)

    def _hold(self, curve: Curve, rotations: Any) -> None:
        self.curve, self.times, self.rotations = curve, curve.times, rotations
        self._clock, _, self._offsets = Clock.read(self.times)

    def __call__(self, times: ArrayLike, order: int = 0) -> Any:
        """The `Rotation` at `times`; for `order` 1 or 2 the body rate or acceleration, `(…, 3)`."""
        from scipy.spatial.transform import Rotation

        if order not in (0, 1, 2):
            raise ValueError(f"order must be 0, 1 or 2; got {order!r}")
        if order:
            return self.curve.velocity(times, int(order) - 1, "body", extrapolate=True)
        # Newer SciPy can skip a check that would take longer than the spline does.
        known = (
            {"assume_valid": True} if "assume_valid" in (Rotation.from_matrix.__doc__ or "") else {}
        )
        found = Rotation.from_matrix(self.curve(times, extrapolate=True), **known)
        if not isinstance(self.rotations, Rotation):
            return found
        # As in SciPy, a quaternion takes the sign of the last given rotation before it.
        offsets = self._clock.offsets(times, extrapolate=True)
        before = self.rotations.as_quat()[
            np.searchsorted(self._offsets[1:-1], offsets, side="right")
        ]
        quaternions = found.as_quat()
        signs = np.copysign(1.0, np.vecdot(quaternions, before))
        return Rotation(signs[..., None] * quaternions, normalize=False, copy=False)

    def to_arguments(self) -> tuple[Solution, dict[str, Any]]:
        """For `save`: the solution, and the arguments that state its problem."""
        solution, arguments = self.curve.to_arguments()
        signed = hasattr(self.rotations, "as_quat")
        return solution, arguments | {"quaternions": self.rotations.as_quat() if signed else None}

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any], solver: Solver) -> RotationSpline:
        """For `load`: the spline that saved `arguments` state, as `solver` finds it."""
        from scipy.spatial.transform import Rotation

        rotations, loaded = arguments["points"], cls.__new__(cls)
        if (quaternions := arguments.pop("quaternions")) is not None:
            rotations = Rotation(quaternions, normalize=False)
        loaded._hold(Curve.from_arguments(arguments, solver), rotations)  # noqa: SLF001
        return loaded
