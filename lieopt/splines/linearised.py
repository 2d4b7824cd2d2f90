"""A fit's Gauss–Newton model, solved again at other noise levels without new derivatives."""

from typing import Any, cast

import numpy as np

from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.linalg.riccati import Riccati, StageLayout
from lieopt.splines.parts import NoiseLevels, Parts
from lieopt.support.arrays import Array, apply, largest
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.model import Blocks, Model

_LARGEST_KEPT = 400e6  # bytes of Hessians; more are computed again for each solve
_LIGHTER = 0.1  # on the energy: light enough to show its pull, and still far from following noise


class Linearised:
    """The quadratic model in three terms: the energy, the points' misses, and all other data.

    Args:
        model: That of a fit.
        levels: Those at which it was fitted.

    Attributes:
        energies: Each part's, at the fit.
        penalised: For each part, in how many of the mesh's unknowns the energy is positive.
    """

    def __init__(self, model: Model, parts: Parts, levels: NoiseLevels) -> None:
        self.model, self.parts, self.levels = model, parts, levels
        program, iterate, basis = model.program, model.iterate, model.mesh.basis
        self._layout = StageLayout(program)
        self._nodes, self._points = program.samplers[0].stages, program.constraints.penalties[0]
        # The terms' own unknowns belong to no part, and no energy or point depends on them.
        owners = parts.point, np.zeros(model.states - model.rank, int)
        self._owners = np.concatenate([*owners, np.tile(parts.amplitudes, basis.size)])

        coefficients = iterate.coefficients
        masks = np.arange(len(parts.widths))[:, None] == parts.amplitudes
        self.energies = np.array([program.energy.total(coefficients * mask) for mask in masks])
        self._energy_slopes = np.zeros(model.gradients.shape)
        slopes = program.energy.slopes(coefficients)
        self._energy_slopes[:-1, model.states :] = slopes.reshape(len(slopes), -1)

        on_nodes, pulls = self._of_points(self._points.effective)
        self._node_convex = model.node_convex - on_nodes
        self._slopes = model.gradients - self._energy_slopes - pulls
        others = zip(program.constraints.penalties[1:], iterate.residuals[1:], strict=False)
        self._cost = iterate.integrals - iterate.energy + sum(p.value(r) for p, r in others)
        self._at_fit = on_nodes
        self._kept: dict[int, tuple[Array, Array, Array]] = {}
        self._keeps = 16 * model.mesh.count * self._layout.size**2 < _LARGEST_KEPT

        unknowns = 1 + basis.joins + model.mesh.count * (basis.size - basis.joins)
        pinned = len(program.boundary.first_pins) + iterate.residuals[-1].size // len(
            parts.amplitudes
        )
        self.penalised = parts.widths * (unknowns - pinned - unpenalised(program.problem.source))

    def fit(self, levels: NoiseLevels) -> tuple[Array, float]:
        """Each part's least cost, and the logarithm of the Hessian's determinant.

        The first part's cost includes that of all data other than the points.
        """
        model, variance = self.model, self._points.effective
        if levels.sigma is not None:
            variance = np.where(variance < np.inf, levels.sigma[self.parts.misses] ** 2, np.inf)
        factors = np.ones(len(self.energies))
        if levels.weights is not None and self.levels.weights is not None:
            factors = levels.weights / self.levels.weights
        try:
            solver, (nodes, coefficients, parameters, _) = self._solved(factors, variance)
        except np.linalg.LinAlgError:  # rounding has spoilt levels that are far from the fit's
            return np.full(len(factors), np.inf), np.inf

        moves = np.zeros(model.gradients.shape)
        moves[:, : model.rank], moves[:, model.rank : model.states] = nodes, parameters
        moves[:-1, model.states :] = coefficients.reshape(len(coefficients), -1)
        on_data, on_energy = self._slopes.copy(), self._energy_slopes.copy()
        on_data[-1, : model.rank] += self._node_convex[-1] @ nodes[-1] / 2
        for start in range(0, model.mesh.count, self._layout.chunk):
            span = slice(start, min(start + self._layout.chunk, model.mesh.count))
            _, data, energy = self.blocks(span)
            on_data[span] += apply(data, moves[span]) / 2
            on_energy[span] += apply(energy, moves[span]) / 2
        costs = factors * (self.energies + np.bincount(self._owners, (on_energy * moves).sum(0)))
        misses = model.iterate.residuals[0] + apply(model.jacobians[0], nodes[self._nodes])
        costs += np.bincount(self.parts.misses, (misses**2 / variance).sum(0)) / 2
        costs[0] += self._cost + np.vdot(on_data, moves)
        return costs, solver.log_determinant()

    def pull(self) -> float:
        """How far the energy has moved any bias, in standard deviations of that bias."""
        problem, ones = self.model.program.problem, np.ones(len(self.energies))
        delays = [own.stop - 1 for term, own in problem.signals if term.delayed]
        if not len(biases := np.delete(np.arange(problem.parameters), delays)):
            return 0.0
        here = self._solved(ones, self._points.effective)[1].parameters
        solver, lighter = self._solved(_LIGHTER * ones, self._points.effective)
        deviations = np.sqrt(abs(solver.first_covariance().diagonal()[self.model.rank + biases]))
        return largest((lighter.parameters - here)[biases] / deviations) / (1 - _LIGHTER)

    def _solved(self, factors: Array, variance: Array) -> tuple[Riccati, Unknowns]:
        reweighted = _Reweighted(self, factors[self._owners], *self._of_points(variance))
        solver = Riccati(self._layout, cast("Model", reweighted))
        return solver, solver.step(Regularisation(self.model.mesh.count, GAUSS_NEWTON)).change

    def blocks(self, span: slice) -> tuple[Array, Array, Array]:
        """For some pieces: the flow's Jacobian, the other data's Hessian, and the energy's."""
        if (found := self._kept.get(span.start)) is None:
            flow, data, _ = self.model.blocks(span)
            data -= (energy := self.model.energy_hessian(span, flow))
            data[:, : self.model.rank, : self.model.rank] -= self._at_fit[span]
            found = flow, data, energy
            if self._keeps:
                self._kept[span.start] = found
        return found

    def sums(self, factors: Array, on_nodes: Array, pulls: Array) -> tuple[Array, Array]:
        """The nodes' Hessians and all gradients, given the energy's factors and the points'."""
        return self._node_convex + on_nodes, self._slopes + factors * self._energy_slopes + pulls

    def _of_points(self, variance: Array) -> tuple[Array, Array]:
        """The Hessian of the points' misses at each node, and their gradient in each stage."""
        model = self.model
        weighted = model.jacobians[0] / variance[..., None]
        hessians, slopes = np.zeros(model.node_convex.shape), np.zeros(model.gradients.shape)
        np.add.at(hessians, self._nodes, weighted.mT @ model.jacobians[0])
        pulls = apply(weighted.mT, model.iterate.residuals[0])
        np.add.at(slopes[:, : model.rank], self._nodes, pulls)
        return hessians, slopes


class _Reweighted:
    """What `Riccati` reads of a `Model`, with `factors` on the energy and other terms of points."""

    is_plain = False

    def __init__(self, terms: Linearised, factors: Array, on_nodes: Array, pulls: Array) -> None:
        self._terms, self._on_nodes = terms, on_nodes
        self._factors = np.sqrt(np.outer(factors, factors))
        self.node_convex, self.gradients = terms.sums(factors, on_nodes, pulls)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._terms.model, name)

    def blocks(self, span: slice) -> Blocks:
        flow, data, energy = self._terms.blocks(span)
        convex, rank = data + self._factors * energy, self._on_nodes.shape[-1]
        convex[:, :rank, :rank] += self._on_nodes[span]
        return Blocks(flow, convex, np.zeros(convex.shape))


def unpenalised(problem: Any) -> int:
    """In how many ways each coordinate of a curve can change at no cost in energy."""
    given = (problem.start is not None) + (problem.end is not None)
    return 1 if problem.periodic else int(max(problem.lagrangian.order - given, 1))
