"""The smoothness energy."""

import numpy as np

from lieopt.problems.lagrangians import Covariant, Lagrangian, Quadratic, as_size, metric_of
from lieopt.problems.terms.base import Cost, Samples, Term
from lieopt.support.arrays import EPS, Array, is_equal, largest, times_table

_GENTLE = 0.1  # the radians per interval of the curve on which a Lagrangian's size is measured


class Energy(Term):
    """The smoothness term ∫ℓ(u, u̇, …) dt, for m amplitudes.

    Attributes:
        quadratic: Whether ℓ is a constant quadratic form in the highest derivative.
        metric: The matrix of that form; `None` if there is none, or it is the identity to rounding.
        isotropic: Whether ℓ is quadratic with a metric that is a multiple of the identity.
        is_homogeneous: Whether ℓ is a sum of squares that a stretch of time only scales.
    """

    use_point = False

    def __init__(self, lagrangian: Lagrangian, m: int) -> None:
        self.lagrangian, self.depth, self.m = lagrangian, lagrangian.order, m
        self.quadratic, self.metric = False, None
        if type(lagrangian) is Quadratic:  # a subclass may compute something else
            self.quadratic, metric = True, metric_of(lagrangian)
            if metric is not None and largest(as_size(metric, m) - np.eye(m)) > 4 * EPS:
                self.metric = metric
        self.is_homogeneous = self.quadratic or isinstance(lagrangian, Covariant)
        self.isotropic = self.quadratic and (
            self.metric is None or is_equal(self.metric, self.metric[0, 0] * np.eye(m))
        )

    def lower(self, vectors: Array) -> Array:
        """The metric times each vector."""
        return vectors if self.metric is None else times_table(vectors, self.metric)

    def curvature(self, jets: Array) -> Array:
        """ℓ's Hessian minus its `convex_hessian`."""
        if isinstance(self.lagrangian, Covariant):
            return self.lagrangian.curvature(jets)
        return np.asarray(self.lagrangian.hessian(jets) - self.lagrangian.convex_hessian(jets))

    def inertia(self, jets: Array) -> Array:
        """The block of ℓ's `convex_hessian` in the highest derivative, `(..., m, m)`."""
        return self.lagrangian.convex_hessian(jets)[..., -self.m :, -self.m :]

    def gentle_inertia(self, dt: float) -> Array:
        """ℓ's `inertia` on a slowly turning curve, whose intervals have the length `dt`."""
        scales = dt ** np.arange(1, self.depth + 1)[:, None]
        return np.asarray(self.inertia(np.full((1, self.depth, self.m), _GENTLE) / scales)[0])

    def mass(self, dt: float) -> float:
        """The largest eigenvalue of `gentle_inertia`, for intervals of the length `dt`."""
        if self.quadratic and self.metric is None:
            return 1.0
        return float(np.linalg.eigvalsh(self.gentle_inertia(dt))[-1])


class Density(Cost):
    """An energy's Lagrangian ℓ, as a `Cost` that is integrated along the path."""

    use_point, smooth = False, True

    def __init__(self, energy: Energy) -> None:
        self.lagrangian, self.depth = energy.lagrangian, energy.depth

    def __call__(self, at: Samples) -> Array:
        return self.lagrangian(at.jet)

    def derivatives(self, at: Samples) -> tuple[Array, Array]:
        gradient = self.lagrangian.gradient(at.jet)
        return gradient.reshape(len(gradient), -1), self.lagrangian.hessian(at.jet)
