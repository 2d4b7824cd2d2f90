"""`Collocation` on the compiled path: a kernel takes the steps, and NumPy adds any forces."""

import math
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from lieopt import kernels
from lieopt.groups.base import LieGroup
from lieopt.integration.stepper import Phase, compiled_fractions, compiles, dual_basis
from lieopt.integration.system import System
from lieopt.integration.windows import CentredWindow
from lieopt.retractions.functions import Exp
from lieopt.support.arrays import EPS, Array, largest, running_product
from lieopt.support.tableau import Tableau, jet_table

_LANES = 8  # those of a pack, which must hold the nodes and the step's end
_TERMS = 48  # of the series of dexp⁻¹; enough for a turn of 5 rad in a step


class Marcher:
    """The kernel with its tables. `forms` is empty if it cannot serve the system."""

    def __init__(self, system: System) -> None:
        self.system, group, retraction = system, system.group, system.scheme.retraction
        fits = system.quadratic and len(system.tableau.nodes) < _LANES
        if not (fits and compiles(group, retraction)):
            self.forms = []
        elif type(retraction) is Exp:
            self.forms = _exponential_forms(group)
        else:
            taus = compiled_fractions(group, retraction)
            self.forms = [("fractions", (tau, dual_basis(group))) for tau in taus]
        if self.forms:
            order, d = system.lagrangian.order, group.dim
            mass = system.lagrangian.hessian(np.zeros((order, d)))[-d:, -d:]
            self._rule, chain = _step_tables(system.tableau, order)
            self._chain = np.linalg.inv(mass), *chain

    def march(self, lengths: Array, loads: Array, stages: Array, path: Phase) -> bool:
        """Take the steps in the first form of τ that reaches far enough. False if none does."""
        kernel = kernels.compiled_only("collocation").march
        arguments = self._rule, self._chain, lengths, loads, stages, *path[1:]
        for form, tables in self.forms:
            if kernel(form, tables, *arguments):
                return True
            stages[:] = 0  # a failure leaves no guess
        return False

    def coast(self, times: Array, path: Phase) -> bool:
        """Write the states after the first, where there is no force. False if a step fails."""
        group, tau, tableau = self.system.group, self.system.scheme.retraction, self.system.tableau
        stages = np.zeros((len(times) - 1, 3, group.dim, _LANES))
        if not self.march(np.diff(times), _no_loads(group), stages, path):
            return False
        x = stages[:, 0, :, : len(tableau.nodes)] @ tableau.weights
        if type(tau) is Exp:
            steps = group.exp(x)
        else:
            steps = tau(group, x / 2) @ group.inverse(tau(group, x / -2))
        path.element[:] = running_product(np.concatenate([path.element[:1], steps]))
        return True


class ForcedWindow(CentredWindow):
    """A sweep solves each step in turn, under the forces along the last sweep's curve."""

    def __init__(
        self, marcher: Marcher, system: System, times: Array, path: Phase, top: Array
    ) -> None:
        self._marcher = marcher
        super().__init__(system, times, path, top)

    def sweep(self) -> None:
        group, curve, s = self.group, self._curve, len(self.tableau.nodes)
        forces, impulses = self._forces(curve)
        kicks = group.conjugate_dual(group.inverse(curve.moves), impulses)
        stacked = np.concatenate([forces, kicks[:, None]], axis=1)
        pulled = self.chart.spatial_dual(group, curve.points[:, :-1], stacked)
        loads = np.zeros((len(kicks), group.dim, _LANES))
        loads[..., :s] = (self.tableau.dual @ pulled[:, :-1] + pulled[:, -1:] / 2).mT
        loads[..., s] = kicks
        self._march(loads)

    @property
    def top(self) -> Array:
        """A `Quadratic` needs no guess."""
        return np.zeros(self.group.dim)

    def _guess(self, top: Array) -> None:
        self._stages = np.zeros((len(self.lengths), 3, self.group.dim, _LANES))
        self._march(_no_loads(self.group))

    def _march(self, loads: Array) -> None:
        if not self._marcher.march(self.lengths, loads, self._stages, self.path):
            raise np.linalg.LinAlgError("a step is beyond the kernel")
        unknowns = self._stages[:, :2, :, : len(self.tableau.nodes)]
        self.slopes, self.momenta = unknowns.transpose(1, 0, 3, 2).copy()
        self._curve = self._draw()


def _no_loads(group: LieGroup) -> Array:
    return np.zeros((0, group.dim, _LANES))


@cache
def _step_tables(tableau: Tableau, order: int) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The tableau as packs, and the solution of the equations of `Jets` for h = 1 and mass 1."""
    joins, b, table = order - 1, tableau.weights, jet_table(tableau, order)
    s, velocities, shift = len(b), table[:-1, 0], table[-1, :-1]
    # Each of these acts on (π, p).
    loads = np.hstack([np.eye(joins + s, joins), -velocities.T * b])
    carry = np.linalg.solve(shift[:, :joins].T, loads[:joins])
    tops = (shift[:, joins:].T @ carry - loads[joins:]) / b[:, None]
    response = velocities[:, joins:] @ tops

    def packs(matrix: Array) -> Array:
        return np.ascontiguousarray(np.pad(matrix.T, [(0, 0), (0, _LANES - len(matrix))]))

    rule = tableau.chart[:-1], tableau.dual, tableau.ahead, response[:, joins:], np.ones((s, 1))
    begin = packs(velocities[:, :joins]), packs(response[:, :joins])
    end = shift[:, :joins], shift[:, joins:] @ tops, carry
    return tuple(map(packs, rule)), (*begin, *map(np.ascontiguousarray, end))


def _exponential_forms(group: LieGroup) -> list[tuple[str, Any]]:
    """The closed form where the algebra has one, and the series."""
    structure = group.structure_constants
    if group.dim == 3:
        B = structure[[1, 2, 0], [2, 0, 1]].T
        if largest(B - B.T) <= 4 * EPS * largest(B):  # tr ad = 0
            killing = np.einsum("abc,ecb->ae", structure, structure) / 2
            tables = tuple(B.ravel().tolist()), tuple(killing.ravel().tolist()), _rodrigues_series()
            return [("rodrigues", tables), ("series", (_bernoulli(), structure))]
    return [("series", (_bernoulli(), structure))]


@cache
def _bernoulli() -> Array:
    """The coefficients of z/(eᶻ − 1), by exact division of the series."""
    series = [Fraction(1)]
    for n in range(1, _TERMS):
        series.append(
            -sum((c / math.factorial(n + 1 - k) for k, c in enumerate(series)), Fraction())
        )
    return np.array(series, float)


@cache
def _rodrigues_series() -> Array:
    """As series in z²: the factors of z and z² in (1 − e⁻ᶻ)/z, φ in z/(eᶻ − 1), and φ′."""
    phi = _bernoulli()[2::2]
    over = 1 / np.cumprod(np.arange(1.0, 2 * len(phi)))
    return np.array([-over[1::2], over[2::2], phi[:-1], phi[1:] * np.arange(1, len(phi))])
