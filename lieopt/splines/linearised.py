"""A fit's Gauss–Newton model, solved again at other noise levels without new derivatives."""

from typing import Any

import numpy as np

from lieopt.linalg.base import Step
from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.linalg.riccati import Riccati
from lieopt.splines.parts import NoiseLevels, Parts
from lieopt.support.arrays import Array, largest
from lieopt.transcription.model import Model

# The factor on the energy with which `bias_shift` solves again. It is small enough to show the
# energy's effect, and still far from letting the curve follow noise.
_LIGHTER = 0.1


class Linearised:
    """The quadratic model in three terms: the energy, the points' misses, and all other data.

    Args:
        model: The Gauss–Newton model of a fit, which is reweighed for each solve.
        levels: The noise levels of that fit.

    Attributes:
        energies: Each part's energy at the fit.
        penalised: For each part, the number of the mesh's unknowns that the energy penalises.
    """

    def __init__(self, model: Model, parts: Parts, levels: NoiseLevels) -> None:
        self.model, self.parts, self.levels = model, parts, levels
        program, iterate, basis = model.program, model.iterate, model.mesh.basis
        self._solver, self._points = Riccati(program), model.duals.rows.spans[0]
        self._variance = model.duals.rows.split(model.compliances)[0]
        # The terms' own unknowns belong to no part, and no energy or point depends on them.
        owners = parts.point, np.zeros(model.states - model.rank, int)
        self._owners = np.concatenate([*owners, np.tile(parts.amplitudes, basis.size)])
        self._width = len(self._owners)

        coefficients = iterate.coefficients
        masks = np.arange(len(parts.widths))[:, None] == parts.amplitudes
        self.energies = np.array([program.energy.total(coefficients * mask) for mask in masks])
        self._energy_slopes = np.zeros(model.gradients.shape)
        program.coefficients_of(self._energy_slopes)[:] = program.energy.slopes(coefficients)
        self._slopes = model.gradients - self._energy_slopes
        self._data = [each for each in model.convex if each is not model.energy]
        self._data += [find() for find in model.stand_ins]
        self._others = slice(self._points.stop, model.duals.rows.residuals.stop)

        unknowns = 1 + basis.joins + model.mesh.count * (basis.size - basis.joins)
        closed = iterate.residuals[-1].size // len(parts.amplitudes)
        pinned = len(program.boundary.first_pins) + closed
        self.penalised = parts.widths * (unknowns - pinned - unpenalised(program.problem.source))

    def fit(self, levels: NoiseLevels) -> tuple[Array, float]:
        """Each part's least cost, and the logarithm of the Hessian's determinant.

        The first part's cost includes that of all data other than the points.
        """
        model, variance = self.model, self._variance
        if levels.sigma is not None:
            variance = np.where(variance < np.inf, levels.sigma[self.parts.misses] ** 2, np.inf)
        factors = np.ones(len(self.energies))
        if levels.weights is not None and self.levels.weights is not None:
            factors = levels.weights / self.levels.weights
        try:
            step = self._solved(factors, variance)
        except np.linalg.LinAlgError:  # rounding has spoilt levels that are far from the fit's
            return np.full(len(factors), np.inf), np.inf

        moves, values = step.change, model.iterate.values + step.rows
        on_energy = (self._energy_slopes * moves).sum(0)[: self._width]
        on_energy += model.energy.squares(moves) / 2
        costs = factors * (self.energies + np.bincount(self._owners, on_energy))
        misses = values[self._points].reshape(variance.shape)
        costs += np.bincount(self.parts.misses, (misses**2 / variance).sum(0)) / 2
        costs[0] += model.iterate.integrals - model.iterate.energy + np.vdot(self._slopes, moves)
        costs[0] += sum(each.squares(moves).sum() for each in self._data) / 2
        costs[0] += (values**2 / model.compliances)[self._others].sum() / 2
        return costs, self._solver.log_determinant()

    def bias_shift(self) -> float:
        """How far the energy has moved any bias, in standard deviations of that bias."""
        problem, ones = self.model.program.problem, np.ones(len(self.energies))
        delays = [own.stop - 1 for term, own in problem.signals if term.has_delay]
        if not len(biases := np.delete(np.arange(problem.parameters), delays)):
            return 0.0
        places = self.model.rank + biases
        here, lighter = (
            self._solved(each * ones, self._variance).change[0, places] for each in (1, _LIGHTER)
        )
        deviations = np.sqrt(abs(self._solver.first_covariance().diagonal()[places]))
        return largest((lighter - here) / deviations) / (1 - _LIGHTER)

    def _solved(self, factors: Array, variance: Array) -> Step:
        """The step with `factors` on the parts' energies, and this `variance` of the points."""
        model, roots = self.model, np.sqrt(factors[self._owners])
        energy = model.energy._replace(left=np.outer(roots, roots) * model.energy.left)
        gradients, compliances = self._slopes.copy(), model.compliances.copy()
        gradients[:, : self._width] += roots**2 * self._energy_slopes[:, : self._width]
        compliances[self._points] = variance.ravel()
        model.reweigh(gradients, [*self._data, energy], compliances)
        return self._solver.solve(model, Regularisation(model.mesh.count, GAUSS_NEWTON))


def unpenalised(problem: Any) -> int:
    """The dimension of the energy's null space, for each coordinate of a curve."""
    given = (problem.start is not None) + (problem.end is not None)
    return 1 if problem.periodic else int(max(problem.lagrangian.order - given, 1))
