"""`Collocation` and `Galerkin` as schemes of a boundary-value problem."""

from functools import cached_property

import numpy as np

from lieopt.groups import algebra
from lieopt.schemes.fixed import FixedMesh
from lieopt.schemes.mesh import Flow, KnownFlow
from lieopt.support.arrays import EPS, Array, apply, chunks
from lieopt.support.errors import ConvergenceError, DomainError
from lieopt.support.tableau import Tableau, make_tableau

_MOST_ITERATIONS = 60
_SLOW = 0.3  # if an iteration leaves more than this fraction of the defect, the Jacobian is renewed
_NOISE = 1e-10  # the relative defect at which numerical differentials may stall
_NUDGE = 2.0**-13  # the step of a central difference of `curvature`, which may be inexact itself


class ChartError(ConvergenceError, DomainError):
    """A step turns too far for the retraction's chart. A line search takes a shorter one."""


class CollocatedMesh(FixedMesh):
    """A mesh whose steps are g = τ(θ)c, for a reference c and a polynomial θ with θ(0) = −θ(1).

    The slopes K of θ at the nodes solve dτ_θ K = hξ. A flow's `inner` returns them.
    """

    @cached_property
    def tableau(self) -> Tableau:
        return make_tableau(self.basis.nodes)

    def flow(self, coefficients: Array) -> Flow:
        velocities = self.dynamics.velocity(
            self.basis.jets[:, 0] @ coefficients, self.lengths[:, None, None]
        )
        slopes = np.empty(velocities.shape)
        for span in chunks(self.count, velocities[0].size ** 2):
            slopes[span] = self._collocate(velocities[span])
        back = self.group.inverse(self.retraction(self.group, self.tableau.chart[-2:] @ slopes))
        return KnownFlow(back[:, 1], back[:, 0], slopes.__getitem__)

    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        """Z(s)⁻¹, by a separate step from the piece's start, so that it has the scheme's order."""
        distinct, owners = np.unique(pieces, return_inverse=True)
        whole = self.truncated(distinct, np.ones(len(distinct))).flow(coefficients[distinct])
        part = self.truncated(pieces, s).flow(self.restriction(s) @ coefficients[pieces])
        inverse = self.group.inverse
        return np.asarray(inverse(part.exit) @ part.entry @ inverse(whole.entry)[owners])

    def sensitivity(self, flow: Flow, span: slice) -> Array:
        slopes, b = flow.inner(span), self.tableau.weights
        late, early = self._end_axes(slopes)
        turns = np.einsum("j,njaz->nza", b, self._responses(self._jacobian(slopes)))
        moves = (turns @ (late + early) / 2).reshape(len(slopes), len(b), -1, self.group.dim)
        return np.asarray(moves / b[:, None, None])

    def add_curvature(self, flow: Flow, span: slice, mu: Array, hessian: Array) -> None:
        """Add the Hessian of mu·flow: that of its Lagrangian under the collocation equations."""
        slopes, b = flow.inner(span), self.tableau.weights
        (late, early), jacobian = self._end_axes(slopes), self._jacobian(slopes)
        cotangent = b[:, None] * apply((late + early) / 2, mu)[:, None]
        multipliers = np.linalg.solve(jacobian.mT, cotangent.reshape(len(mu), -1, 1))

        on_slopes = self._responses(jacobian)
        on_turn = np.einsum("j,njaz->naz", b, on_slopes)
        on_theta = np.einsum("ij,njaz->niaz", self.tableau.chart[:-2], on_slopes)
        ends = (
            self._end_curvature(flow, span, mu)
            + late @ algebra.bracket_form(self.group, mu) @ early.mT
        )
        mixed, pure = self._node_curvature(slopes, multipliers.reshape(slopes.shape))
        nodes = (2 * on_slopes.mT @ mixed + on_theta.mT @ pure) @ on_theta
        on_nodes = on_turn.mT @ ends @ on_turn / 4 - nodes.sum(1)
        samples = np.kron(self.basis.jets[:, 0], np.eye(self.dynamics.width))
        hessian += samples.T @ (on_nodes + on_nodes.mT) @ samples / 2

    def _collocate(self, velocities: Array) -> Array:
        """The slopes K, by fixed-point iteration while that converges fast, then by Newton's."""
        slopes, inverse, before = velocities, None, np.inf
        sizes = abs(velocities).max((1, 2), keepdims=True) + np.finfo(float).tiny
        for _ in range(_MOST_ITERATIONS):
            defects = velocities - self.retraction.spatial(self.group, self._theta(slopes), slopes)
            defect = float(abs(defects / sizes).max())
            slow = defect > _SLOW * before
            if defect <= 8 * EPS or (slow and inverse is not None and defect <= _NOISE):
                return slopes
            if not defect < 1 / EPS:
                break
            if slow or (inverse is None and defect > _SLOW):
                inverse = np.linalg.inv(self._jacobian(slopes))
            if inverse is not None:
                defects = apply(inverse, defects.reshape(len(slopes), -1)).reshape(slopes.shape)
            slopes, before = slopes + defects, defect
        turn = self.group.angle(velocities).max()
        raise ChartError(
            f"a step turns by {turn:.3g} rad, too far for the chart of {self.retraction!r}; "
            "take more steps"
        )

    def _theta(self, slopes: Array) -> Array:
        return np.asarray(self.tableau.chart[:-2] @ slopes)

    def _jacobian(self, slopes: Array) -> Array:
        """The Jacobian of dτ_θ K in the slopes K, `(pieces, s·d, s·d)`."""
        (count, s, d), theta = slopes.shape, self._theta(slopes)[:, :, None]
        images = self.retraction.spatial(self.group, theta, np.eye(d))
        turning = self.retraction.curvature(self.group, theta, np.eye(d), slopes[:, :, None])
        jacobian = np.einsum("ij,niab->niajb", self.tableau.chart[:-2], turning)
        jacobian += np.einsum("ij,niba->niajb", np.eye(s), images)
        return np.asarray(jacobian.reshape(count, s * d, s * d))

    def _responses(self, jacobian: Array) -> Array:
        """The derivatives of the slopes K in each amplitude at each node, `(pieces, s, d, s·m)`."""
        s = len(self.tableau.nodes)
        responses = np.linalg.solve(jacobian, np.kron(np.eye(s), self._axes.T))
        return responses.reshape(len(jacobian), s, self.group.dim, -1)

    def _end_axes(self, slopes: Array) -> Array:
        """The body differentials of the basis at θ(1) and at θ(0), `(2, pieces, d, d)`."""
        ends = (self.tableau.chart[-2:] @ slopes).swapaxes(0, 1)
        return self.retraction.body(self.group, ends[:, :, None], np.eye(self.group.dim))

    def _end_curvature(self, flow: Flow, span: slice, mu: Array) -> Array:
        """The second derivatives of τ at θ(1), less those at θ(0), paired with mu."""
        ends = (self.tableau.chart[-2:] @ flow.inner(span)).swapaxes(0, 1)
        momenta = self.group.conjugate_dual(np.array([flow.exit[span], flow.entry[span]]), mu)
        late, early = self.retraction.curvature(
            self.group, ends[:, :, None], momenta[:, :, None], np.eye(self.group.dim)
        )
        return np.asarray(late - early)

    def _node_curvature(self, slopes: Array, multipliers: Array) -> tuple[Array, Array]:
        """The second derivatives of multipliers·dτ_θ K in K and θ, and twice in θ."""
        theta, axes = self._theta(slopes)[:, :, None], np.eye(self.group.dim)

        def curvature(at: Array, y: Array) -> Array:
            return self.retraction.curvature(self.group, at, multipliers[:, :, None], y)

        ahead, behind = (curvature(theta + e * axes, slopes[:, :, None]) for e in (_NUDGE, -_NUDGE))
        return curvature(theta, axes), (ahead - behind) / (2 * _NUDGE)
