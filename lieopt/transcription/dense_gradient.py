"""The gradient of single shooting's Lagrangian, from one sweep of the costates.

Within a piece everything is seen from its start. With F the propagator from there, a change of
amplitude a at s moves the vectors by F⁻¹A_a x(s). Only one piece's flow is ever inverted, so a
decaying flow keeps its digits. Vectors are rows here, and propagators are transposed.
"""

from typing import NamedTuple

import numpy as np

from lieopt.schemes.linear import ROUNDING
from lieopt.support.arrays import Array, apply, dagger, is_zero, real_rows
from lieopt.transcription.duals import Duals
from lieopt.transcription.line_model import LineModel
from lieopt.transcription.single_shooting import Point
from lieopt.transcription.sites import JetHull

_ACCURACY = 300 * ROUNDING  # derivatives need fewer digits than values


class Local(NamedTuple):
    """A term's part of the Lagrangian, in its local coordinates."""

    gradient: Array
    hessian: Array
    weights: Array | None = None
    """The weights of a cost's samples. `hessian` omits them, since it is often one for all."""
    jacobian: Array | None = None


class DenseGradient:
    """The gradient of single shooting's Lagrangian at a point, and the costates that give it.

    Attributes:
        locals: The local derivatives of each of the problem's `sampled` terms.
        moved: How each amplitude moves the vectors, as reals `(members, pieces, nodes, m, z)`.
        slope: The Lagrangian's gradient in y.
    """

    def __init__(self, point: Point, duals: Duals) -> None:
        self.point, self.program, self.duals = point, point.program, duals
        self._multipliers = duals.rows.split(duals.multipliers)
        self.mesh, self.dynamics = mesh, dynamics = self.program.mesh, self.program.dynamics
        self.frames, self.across = mesh.frames(point.weights, dynamics.sparse, _ACCURACY)
        self.inverse_adjoints = self.frames
        if not is_zero(dynamics.decay_rates):
            self.inverse_adjoints, _ = mesh.frames(
                point.weights, dynamics.sparse_adjoint, _ACCURACY
            )
        self.moved = turned(point.vectors, dynamics.controls, self.inverse_adjoints)
        self.locals = [self._local(index) for index in range(len(point.samples))]
        self.costates = self._costates()
        self._density = (self.moved @ real_rows(self.costates, 3)[..., None]).sum((0, 4))
        self.line = None if dynamics.line is None else LineModel(point, self._density)
        if self.line is not None:
            self.moved, self._density = self.line.chained(self.moved), self.line.density

        slopes = self.program.energy.slopes(point.coefficients)
        slopes += mesh.quadrature.moments @ self._density
        own = np.zeros(self.program.problem.parameters)
        for index, (at, local) in enumerate(zip(point.samples, self.locals, strict=True)):
            if at.jet.size:
                sites = self.program.sites(index)
                sites.add_sums(slopes, sites.table.mT @ self._on_jet(index))
            if count := at.parameters.shape[1]:
                own[self.program.problem.own[index]] += local.gradient[:, -count:].sum(0)
        on_modes = self.program.modes.pull_back(slopes).ravel()
        self.slope = np.concatenate([on_modes, own * self.program.parameter_unit])

    def bubble_slopes(self) -> Array:
        """The Lagrangian's slopes along `basis.bubbles`, without the convex inequalities."""
        slopes = self.program.energy.slopes(self.point.coefficients, self.mesh.basis.bubbles)
        slopes += self.mesh.quadrature.bubbles @ self._density
        for index, at in enumerate(self.point.samples):
            if at.jet.size and not isinstance(sites := self.program.sites(index), JetHull):
                sites.add_sums(slopes, sites.bubble_slopes(self._on_jet(index)))
        slopes[self.mesh.playing :] = 0
        return slopes

    def _on_jet(self, index: int) -> Array:
        """A term's gradient in the jet at each site, summed over the members."""
        sites, jet = self.program.sites(index), self.point.samples[index].jet
        on_jet = self.locals[index].gradient[:, self.dynamics.rank * sites.term.use_point :]
        return np.asarray(on_jet[:, : jet[0].size].reshape(len(sites.s), -1, *jet.shape[1:]).sum(1))

    def _local(self, index: int) -> Local:
        program, at = self.program, self.point.samples[index]
        if (cost := index - len(self.point.residuals)) >= 0:
            gradient, hessian = program.problem.costs[cost].derivatives(at)
            shares = program.sample_weights(index)
            return Local(shares[:, None] * gradient, hessian, shares)
        weights = program.sites(index).spread(self._multipliers[index], len(at.t))
        values, curvature = self.point.residuals[index], None
        excess = None if index else program.excess_weights(self.duals, self.duals.effective)
        if excess is not None:
            halved = excess[:, None]
            slopes, curvature = program.goal.excess_derivatives(values, np.asarray(at.index))
            weights = weights + halved * slopes
        jacobian, hessian = program.problem.constraints[index].derivatives(at, weights)
        if curvature is not None and curvature.any():
            hessian = hessian + jacobian.mT @ (halved[..., None] * curvature @ jacobian)
        return Local(apply(jacobian.mT, weights), hessian, None, jacobian)

    def _costates(self) -> Array:
        """The costates, seen from each piece's start, `(members, pieces, nodes or 1, k, n)`."""
        mesh, rule = self.mesh, self.mesh.quadrature
        (members, _, nodes, *shape) = self.point.vectors.shape
        kicks = np.zeros((mesh.count + 1, members, *shape), complex)
        within: Array | float = 0.0
        terms = self.program.problem.sampled
        for term, breaks, local in zip(terms, self.program.nodes, self.locals, strict=True):
            if not term.use_point:
                continue
            sources = np.ascontiguousarray(local.gradient[:, : self.dynamics.rank])
            sources = sources.view(complex).reshape(-1, members, *shape)
            if breaks is not None:
                np.add.at(kicks, breaks, sources)
                continue
            sources = np.moveaxis(sources.reshape(mesh.count, nodes, members, *shape), 2, 0)
            sources = sources @ dagger(self.frames)
            kicks[:-1] += sources.sum(2).swapaxes(0, 1)
            flat = sources.reshape(members, mesh.count, nodes, -1)
            later = flat.sum(2, keepdims=True) - rule.running(flat / rule.weights[:, None])
            within = within + later.reshape(sources.shape)
        back = dagger(self.across)
        costates = np.empty((members, mesh.count, *shape), complex)
        costate: Array | float = 0.0
        for piece in reversed(range(mesh.count)):
            costate = costates[:, piece] = (costate + kicks[piece + 1]) @ back[:, piece]
        return np.asarray(costates[:, :, None] + within)


def turned(vectors: Array, operators: Array, frames: Array) -> Array:
    """Each operator on the vectors, times frames†, as reals `(members, pieces, nodes, m, z)`."""
    (members, m, n, _), k = operators.shape, vectors.shape[-2]
    pushed = vectors.reshape(members, -1, n) @ operators.reshape(members, m * n, n).mT
    rows = (pushed.conj().reshape(*frames.shape[:3], k * m, n) @ frames.mT).conj()
    return real_rows(rows.reshape(*frames.shape[:3], k, m, n).swapaxes(-2, -3), 4)
