"""The equations of several steps at once, and one sweep of their fixed-point iteration.

A step is the stationarity of the Hamilton–Pontryagin sum (Bou-Rabee and Marsden, 2009)

    h Σ bᵢ [ℓ(jetᵢ) − V(tᵢ, gᵢ) + pᵢ·(ġᵢgᵢ⁻¹ − ξᵢ)]

over the nodes i, with the step's ends held. `Jets` has the equations from varying ξ. Those from
varying g are here, and depend on how a scheme draws that curve.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lieopt.integration.jets import Jets
from lieopt.integration.stepper import Phase
from lieopt.integration.system import System
from lieopt.retractions.local import LocalModel
from lieopt.support.arrays import Array, running_product


class Window(ABC):
    """Consecutive steps between `times`. `top` is a guess of the velocity's highest derivative.

    Attributes:
        path: The states at `times`. The first is given, and each sweep writes the others.
        slopes: The curve's slopes K at the nodes, in the chart and per step, `(steps, s, d)`.
        momenta: The multipliers p at the nodes.
        model: What stands in for a retraction that is too dear to call in every sweep.
    """

    def __init__(self, system: System, times: Array, path: Phase, top: Array) -> None:
        self.system, self.group, self.tableau = system, system.group, system.tableau
        self.times, self.path, self.lengths = times, path, np.diff(times)
        self.chart, self.model = system.scheme.retraction, None
        shape = len(self.lengths), len(self.tableau.nodes), self.group.dim
        self.slopes, self.momenta = np.zeros(shape), np.full(shape, path.momentum[0])
        if system.numerical_chart:
            self.chart = self.model = LocalModel(self.group, self.chart, self._points().shape[:2])
        self._guess(top)

    @abstractmethod
    def sweep(self) -> None:
        """Improve every unknown once."""

    def refresh(self) -> None:
        """Make the `model` exact for the next sweep."""
        if self.model is not None:
            self.model.expand(self.group, self._points())

    @property
    def top(self) -> Array:
        """The guess for the next window."""
        return np.asarray(self._jets.tops[-1, -1])

    @abstractmethod
    def _points(self) -> Array:
        """Where τ is needed, `(steps, points, d)`."""

    def _guess(self, top: Array) -> None:
        self._jets = Jets(self.system, self.lengths, self.path, top)
        self.slopes = self._jets.respond(self.momenta)

    def _transport(self, moves: Array, impulses: Array | None = None) -> None:
        """Set μ from the `moves` since the start, and each step's impulse as seen from there."""
        seen = self.path.momentum[0] + (0.0 if impulses is None else impulses.cumsum(0))
        self.path.momentum[1:] = self.group.conjugate_dual(self.group.inverse(moves), seen)


class RetractedWindow(Window):
    """The steps g ↦ τ(hξ)g of `Euler` and `Verlet`, which sample ξ at the fraction c.

    V is sampled at a step's ends, with the weights 1 − c and c.
    """

    def sweep(self) -> None:
        group, force, path = self.group, self.system.force, self.path
        moves = running_product(self.chart(group, self.slopes)[:, 0])
        path.element[1:] = moves @ path.element[0]
        if force is None:
            self._transport(moves)
            coasting = path.momentum[1:]
        else:
            forces, h = force(self.times, path.element), self.lengths[:, None]
            seen = np.concatenate([forces[:1], group.conjugate_dual(moves, forces[1:])])
            late = h * self.tableau.nodes[0]
            self._transport(moves, (h - late) * seen[:-1] + late * seen[1:])
            coasting = path.momentum[1:] - late * forces[1:]
        self.momenta = self.chart.spatial_dual(group, self.slopes, coasting[:, None])
        self.slopes = self._jets.respond(self.momenta)

    def _points(self) -> Array:
        return self.slopes


class WindowPath(NamedTuple):
    """A `CentredWindow`'s curve for the present slopes."""

    points: Array
    """θ at the nodes, then θ(1) and θ(0), `(steps, s + 2, d)`."""
    moves: Array
    """From the window's start to each step's end."""
    inner: Array
    """From the window's start to each node."""


class CentredWindow(Window):
    """The steps of `Collocation`: g = τ(θ)c, for a polynomial θ with θ(0) = −θ(1).

    With C and Ĉ the tableau's `chart` and `dual`, θ = CK, and Fᵢ the force at gᵢ,

        dτ_θᵢ Kᵢ = hξᵢ,
        dτ*_θᵢ pᵢ = ½ (dτ*_θ(0) μ + dτ*_θ(1) μ′) + Σⱼ Ĉᵢⱼ (∇_θ pⱼ·dτ_θⱼ Kⱼ + h dτ*_θⱼ Fⱼ),
        Ad*_τ(θ(1)) μ′ = Ad*_τ(θ(0)) μ + h Σ bᵢ Ad*_τ(θᵢ) Fᵢ.
    """

    def sweep(self) -> None:
        group, chart, curve = self.group, self.chart, self._draw()
        theta, mu = curve.points[:, :-2], self.path.momentum
        rates = chart.curvature(group, theta, self.momenta, self.slopes)
        if self.system.force is None:
            self._transport(curve.moves)
        else:
            forces, impulses = self._forces(curve)
            self._transport(curve.moves, impulses)
            rates = rates + chart.spatial_dual(group, theta, forces)
        stacked = np.concatenate([self.momenta, mu[1:, None], mu[:-1, None]], axis=1)
        pulled = chart.spatial_dual(group, curve.points, stacked)
        wanted = (pulled[:, -2:-1] + pulled[:, -1:]) / 2 + self.tableau.dual @ rates
        # dτ is near 1, so a defect serves as the correction.
        self.momenta = self.momenta + (wanted - pulled[:, :-2])
        defects = self._jets.respond(self.momenta) - chart.spatial(group, theta, self.slopes)
        self.slopes = self.slopes + defects

    def refresh(self) -> None:
        super().refresh()
        if self.model is not None:
            theta = self._points()[:, :-2]
            self.model.expand_curvature(self.group, theta, self.momenta, self.slopes)

    def _points(self) -> Array:
        return np.asarray(self.tableau.chart @ self.slopes)

    def _draw(self) -> WindowPath:
        """Set the elements."""
        points = self._points()
        values = self.chart(self.group, points)
        centres = self.group.inverse(values[:, -1])
        moves = running_product(values[:, -2] @ centres)
        self.path.element[1:] = moves @ self.path.element[0]
        centres = np.concatenate([centres[:1], centres[1:] @ moves[:-1]])
        return WindowPath(points, moves, values[:, :-2] @ centres[:, None])

    def _forces(self, curve: WindowPath) -> tuple[Array, Array]:
        """hF at the nodes, and each step's impulse as seen from the window's start."""
        assert self.system.force is not None
        h = self.lengths[:, None]
        times = self.times[:-1, None] + h * self.tableau.nodes
        forces = h[..., None] * self.system.force(times, curve.inner @ self.path.element[0])
        return forces, self.tableau.weights @ self.group.conjugate_dual(curve.inner, forces)
