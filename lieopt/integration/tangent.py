"""The linearised steps: how a change of the first state carries along a path."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.integration.jets import Jets
from lieopt.integration.state import Phase
from lieopt.integration.window import Iterated, Window, with_ends
from lieopt.support.arrays import Array
from lieopt.support.differences import STENCIL, stencil_slope


class Tangent(Iterated):
    """First-order changes along a converged `Window`. An element's change is the η in exp(η)g.

    A retraction provides no third derivative, and a force no derivative at all. So each step's
    local equations are differenced along its own change, which is good to about 1e-13 and is not
    amplified.
    """

    turns = False

    def __init__(self, window: Window, changes: Phase) -> None:
        super().__init__(window.system, window.steps._replace(path=changes))
        self.window, self.frames = window, window.frames
        self.tolerances = (1e-13, 1e-9) if self.system.exact else (1e-9, 1e-5)
        self.returns = self.group.inverse(self.frames)
        window.chart, self._at_nodes = self.system.scheme.retraction, window.jets.at_nodes
        hessians = self.system.lagrangian.hessian(self._at_nodes)
        self.jets = Jets(self.system, self.steps.lengths, changes, hessians)
        self.momenta = np.full(window.momenta.shape, changes.momentum[0][:, None])
        self.slopes = self.jets.respond(self.momenta)

    def sweep(self) -> None:
        group, window, rule, changes = self.group, self.window, self.rule, self.steps.path
        mu, turns, impulses = window.steps.path.momentum, *np.zeros((2, *window.impulses.shape))
        turns[:, :, rule.live] = window.chart.spatial(
            group, *map(window.theta, (window.slopes, self.slopes))
        )
        seen = group.conjugate(self.returns, turns)  # from the window's start
        ends = changes.element[0] + (seen[:, :, -2] - seen[:, :, -1]).cumsum(0)
        turns = group.conjugate(self.frames, seen + (ends - seen[:, :, -2])[:, :, None])
        changes.element[1:] = turns[:, :, -2]
        kept = changes.momentum[0] + group.bracket_dual(changes.element[0], mu[0])
        if self.system.loads is not None:
            impulses[:, :, rule.felt] = self._load(turns[:, :, rule.felt])
            felt = impulses + group.bracket_dual(turns, window.impulses)
            kept = kept + group.conjugate_dual(self.frames, felt).sum(2).cumsum(0)
        changes.momentum[1:] = group.conjugate_dual(self.returns[:, :, -2], kept)
        changes.momentum[1:] -= group.bracket_dual(changes.element[1:], mu[1:])
        values = window.slopes, window.momenta, with_ends(window.impulses, window.steps.path)
        moves = self.slopes, self.momenta, with_ends(impulses, changes)

        def defects(step: Array) -> Any:
            moved = (x + step * dx for x, dx in zip(values, moves, strict=True))
            return np.stack(window.defects(*moved), 1)

        excess, images = _along(defects, self._size(self.slopes, window.slopes))
        self.momenta = self.momenta + excess
        self.slopes = self.slopes + (self.jets.respond(self.momenta) - images)

    def _load(self, turns: Array) -> Array:
        frames, xi = self.frames[:, :, self.rule.felt], self._at_nodes[..., 0, :]
        faster = self.jets.at_nodes[..., 0, :]
        scales = self.system.load_scales
        assert scales is not None
        sizes = abs(turns / scales[0]).max((2, 3)), abs(faster / scales[1]).max((2, 3))
        return _along(
            lambda step: self.window.load(
                self.group.exp(step * turns) @ frames, xi + step * faster
            ),
            np.maximum(*sizes),
        )

    def _size(self, change: Array, value: Array) -> Array:
        """The size of each step's change. Translations enter only linearly, so may be long."""
        relative = abs(change).max((2, 3)) / (1 + abs(value).max((2, 3)))
        return np.asarray(np.maximum(self.group.angle(change).max(2), relative))


def _along(function: Callable[[Array], Array], sizes: Array) -> Array:
    """The derivative of `function` at 0, with each step's differences divided by its size."""
    sizes = sizes[..., None, None] + 1e-100
    return np.asarray(sizes * stencil_slope(function(STENCIL.reshape(-1, 1, 1, 1, 1) / sizes)))
