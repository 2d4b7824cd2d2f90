"""The equations of several steps at once, and one sweep of their fixed-point iteration.

A step is the stationarity of the Hamilton–Pontryagin sum (Bou-Rabee and Marsden, 2009)

    h Σ bᵢ [ℓ(jetᵢ) + pᵢ·(ġᵢgᵢ⁻¹ − ξᵢ)]

over the nodes i, with the step's ends held, and with the virtual work of the impulses I = hwF added
(Lagrange–d'Alembert). The curve is g = τ(θ)c, and θ = CK with the `Rule`'s chart C. So

    dτ_θᵢ Kᵢ = hξᵢ,
    bⱼ dτ*_θⱼ pⱼ = −Σ Cᵢⱼ qᵢ over all points,    qᵢ = dτ*_θᵢ Iᵢ + bᵢ ∇_θ pᵢ·dτ_θᵢ Kᵢ,
    Ad*_τ(θ(1)) μ′ = Ad*_τ(θ(0)) μ + Σ Ad*_τ(θᵢ) Iᵢ,

where I includes −μ′ at the end and μ at the start. `Jets` has the equations from varying ξ. For
`Euler` with `Cayley` at order 2, all this is the paper's (11).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lieopt.integration.jets import Jets
from lieopt.integration.state import Phase, taken
from lieopt.integration.system import System
from lieopt.retractions.local import LocalModel
from lieopt.support.arrays import EPS, Array, running_product


class Steps(NamedTuple):
    """Consecutive steps of a batch. The first of the states is given, and the others are sought.

    Attributes:
        starts: The times at which the steps begin, `(steps, batch)`.
        tops: Room for the velocity's highest derivative at the nodes; or empty.
    """

    starts: Array
    lengths: Array
    path: Phase
    tops: Array

    def part(self, first: int, last: int) -> "Steps":
        span = slice(first, last)
        path = taken(self.path, slice(first, last + 1))
        return Steps(self.starts[span], self.lengths[span], path, self.tops[span])


class Iterated(ABC):
    """Steps that are iterated together.

    Attributes:
        slopes: K at the nodes, `(steps, batch, s, d)`.
        momenta: The multipliers p at the nodes.
        model: A local model of a retraction that is too costly to call in every sweep.
        tolerances: The relative changes at which the iteration has converged, and may stall.
        turns: Whether the slopes are angles, of which long ones show divergence.
    """

    slopes: Array
    momenta: Array
    model: LocalModel | None = None
    turns = True

    def __init__(self, system: System, steps: Steps) -> None:
        self.system, self.group, self.rule, self.steps = system, system.group, system.rule, steps
        # Numerical derivatives are too noisy for the iteration to settle to rounding.
        self.tolerances = (16 * EPS, 1e-12) if system.exact else (1e-11, 1e-8)

    @abstractmethod
    def sweep(self) -> None:
        """Improve every unknown once."""

    def refresh(self) -> None:  # noqa: B027
        """Make the `model` exact for the next sweep."""


class Window(Iterated):
    """Steps that are iterated together in NumPy.

    Attributes:
        frames: The moves from the window's start to each step's points.
        impulses: The loads' impulses I at each step's points, without the momenta at its ends.
    """

    def __init__(self, system: System, steps: Steps) -> None:
        super().__init__(system, steps)
        shape = *steps.lengths.shape, len(self.rule.tableau.nodes), self.group.dim
        self.chart = system.scheme.retraction
        self.momenta = np.full(shape, steps.path.momentum[0][:, None])
        self.jets = Jets(system, steps.lengths, steps.path)
        self.slopes = self.jets.respond(self.momenta)
        self.impulses = np.zeros((*shape[:2], shape[2] + 2, shape[3]))
        if system.numerical_chart:
            points = self.theta(self.slopes).shape
            self.chart = self.model = LocalModel(self.group, self.chart, points)

    def theta(self, slopes: Array) -> Array:
        """The chart's coordinates θ = CK, at the `Rule`'s live points."""
        return np.asarray(self.rule.chart[self.rule.live] @ slopes)

    def sweep(self) -> None:
        group, path, live, felt = self.group, self.steps.path, self.rule.live, self.rule.felt
        values = np.zeros((*self.impulses.shape[:3], 1, 1)) + group.identity
        values[:, :, live] = self.chart(group, self.theta(self.slopes))
        centres = group.inverse(values[:, :, -1])
        moves = running_product(values[:, :, -2] @ centres)
        path.element[1:] = self.system.moved(moves, path.element[0])
        centres[1:] = centres[1:] @ moves[:-1]
        self._factors, seen = (values, centres), path.momentum[0]
        if self.system.loads is not None:
            frames = values[:, :, felt] @ centres[:, :, None]
            self.impulses[:, :, felt] = self.load(frames, self.jets.at_nodes[..., 0, :])
            seen = seen + group.conjugate_dual(frames, self.impulses[:, :, felt]).sum(2).cumsum(0)
        path.momentum[1:] = group.conjugate_dual(group.inverse(moves), seen)
        excess, images = self.defects(self.slopes, self.momenta, with_ends(self.impulses, path))
        # dτ is near 1, so a defect serves as the correction.
        self.momenta = self.momenta + excess
        self.slopes = self.slopes + (self.jets.respond(self.momenta) - images)
        if self.steps.tops.size:
            self.steps.tops[:] = self.jets.tops

    @property
    def frames(self) -> Array:
        values, centres = self._factors
        return np.asarray(values @ centres[:, :, None])

    def load(self, frames: Array, velocities: Array) -> Array:
        """The impulses at the felt points, for these `frames` there and velocities at the nodes."""
        assert self.system.loads is not None
        h, shape = self.steps.lengths[..., None], frames.shape[:-2]
        times = np.broadcast_to(self.steps.starts[..., None] + h * self.rule.fractions, shape)
        points = self.system.moved(frames, self.steps.path.element[0][:, None])
        velocities = np.broadcast_to(velocities, (*shape, self.group.dim))
        forces = self.system.loads(times, points, velocities)
        return np.asarray((h * self.rule.weights)[..., None] * forces)

    def defects(self, slopes: Array, momenta: Array, impulses: Array) -> tuple[Array, Array]:
        """The residual of the equation for p, and the velocities dτ K at the nodes."""
        group, chart, rule, theta = self.group, self.chart, self.rule, self.theta(slopes)
        b = rule.tableau.weights[:, None]
        if rule.straight:
            pulled = chart.spatial_dual(group, theta, impulses[..., rule.live, :])
            return -rule.chart[rule.live].T @ pulled - momenta, slopes
        nodes = theta[..., :-2, :]
        q = chart.spatial_dual(group, theta, np.concatenate([momenta, impulses[..., -2:, :]], -2))
        pulled = q[..., :-2, :].copy()
        q[..., :-2, :] = b * chart.curvature(group, nodes, momenta, slopes)
        if self.system.loads is not None:
            q[..., :-2, :] += chart.spatial_dual(group, nodes, impulses[..., :-2, :])
        return -rule.chart.T @ q / b - pulled, chart.spatial(group, nodes, slopes)

    def refresh(self) -> None:
        assert self.model is not None
        self.model.expand(self.group, theta := self.theta(self.slopes))
        if not self.rule.straight:
            self.model.expand_curvature(self.group, theta[..., :-2, :], self.momenta, self.slopes)


def with_ends(impulses: Array, path: Phase) -> Array:
    """The `impulses`, with μ added at each step's start and −μ′ at its end."""
    whole = impulses.copy()
    whole[:, :, -2] -= path.momentum[1:]
    whole[:, :, -1] += path.momentum[:-1]
    return whole
