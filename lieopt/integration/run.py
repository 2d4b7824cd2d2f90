"""A run of the integrator: its states at and between the steps, and gradients through it."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from lieopt.integration.relaxation import Linearised, Relaxation
from lieopt.integration.state import Phase, room_for, taken
from lieopt.integration.system import System
from lieopt.integration.window import Steps
from lieopt.schemes.fixed import share_steps
from lieopt.support.arrays import Array, chunks
from lieopt.support.checks import require_memory

Jump = Callable[[int, Array], Array]
_NO_TOPS = np.zeros((0, 0, 0, 0))
_SAMPLES = 16  # states that are evenly spread, and as many again where the force is abrupt
# The order of the momentum's difference in time, in which a smooth force nearly cancels.
_ABRUPT = 4


class Run:
    """The steps from a batch of starts. `jump` takes the whole batch's elements.

    Attributes:
        breaks: The times of the `path`'s states. Each state is the one before any jump.
        stops: The indices of the breaks that bound the stretches without a jump.
        tops: With `keep_tops`, the velocity's highest derivative at each step's nodes.
    """

    def __init__(
        self, system: System, knots: Array, start: Phase, jump: Jump | None, keep_tops: bool = False
    ) -> None:
        count, batch, order = system.scheme.steps, len(start.momentum), system.lagrangian.order
        require_memory(f"{count:,} steps", 32.0 * count * start.element.size * order)
        self.system, self._way = system, -1 if system.backward else 1
        self.breaks = share_steps(count, knots[:: self._way])[:: self._way]
        self.stops = self._index(knots if jump else knots[[0, -1]])
        self.path, self.tops = room_for(count + 1, start), _NO_TOPS
        if keep_tops:
            self.tops = np.zeros((count, batch, len(system.rule.tableau.nodes), system.width))
        self._leaving = np.empty((len(self.stops), *start.momentum.shape))
        relaxation, steps = Relaxation(system, batch), _steps(self.breaks, self.path, self.tops)
        for j, (first, last) in enumerate(pairwise(self.stops)):
            momentum, before = self.path.momentum[first], self.path.momentum[first].copy()
            if jump is not None:
                momentum += jump(j, self.path.element[first].copy())
            self._leaving[j] = momentum
            relaxation.cross(steps.part(first, last))
            momentum[:] = before

    def at(self, times: Array) -> Phase:
        """The states at `times`, to the scheme's order: each is one step from the break before."""
        after = self._index(times)
        found, batch = taken(self.path, after), self.path.momentum.shape[1]
        between = np.flatnonzero(times != self.breaks[after])
        for span in chunks(len(between), 256 * self.path.element[0].size):
            rows, first = between[span], after[between[span]] - 1
            start, stop = taken(self.path, first), self.stops.searchsorted(first)
            kicked = self.stops[stop] == first
            start.momentum[kicked] = self._leaving[stop[kicked]]
            flat = Phase(*(part.reshape(len(rows) * batch, *part.shape[2:]) for part in start))
            t, path = self.breaks[first].repeat(batch)[None], room_for(2, flat)
            steps = Steps(t, times[rows].repeat(batch) - t, path, _NO_TOPS)
            Relaxation(self.system, t.size).cross(steps)
            for whole, part in zip(found, path, strict=True):
                whole[rows] = part[1].reshape(len(rows), *whole.shape[1:])
        return found

    def samples(self) -> tuple[Array, Array, Array]:
        """Times, elements and rough velocities: evenly spread, and where the force is abrupt."""
        momenta, group = self.path.momentum, self.system.group
        count, batch = len(momenta) - 1, momenta.shape[1]
        picked = np.linspace(0, count * batch - 1, _SAMPLES).astype(int)
        if count >= _ABRUPT:
            changes = abs(np.diff(momenta, _ABRUPT, 0))
            shares = (changes / (changes.max((0, 1)) + 1e-300)).sum(2).ravel()
            most = np.argpartition(shares, -min(_SAMPLES, len(shares)))[-_SAMPLES:]
            picked = np.append(picked, most + batch * _ABRUPT // 2)
        steps, members = np.divmod(np.unique(picked), batch)
        g, after = (self.path.element[steps + k, members] for k in (0, 1))
        move = self.system.spatial(after) @ group.inverse(self.system.spatial(g))
        lengths = (self.breaks[steps + 1] - self.breaks[steps])[:, None]
        return self.breaks[steps], g, group.vee(move - group.identity) / lengths

    def pull_back(self, j: int, gradient: Phase) -> Phase:
        """Pull a gradient in the state at stop j + 1 back to the state that leaves stop j.

        The steps are symplectic, so that their transposed derivative is their inverse's, with the
        conjugate pairs exchanged. That costs one linearised run backward.
        """
        system, group = self.system, self.system.group
        span = slice(self.stops[j], self.stops[j + 1] + 1)
        if system.loads is not None and system.loads.force is not None:
            return self._pull_back_by_columns(j, span, gradient)
        path = Phase(*(part[span][::-1].copy() for part in self.path))
        path.momentum[-1] = self._leaving[j]
        on_g, on_mu, on_jet, on_conjugates = gradient
        change = Phase(
            -on_mu, on_g + group.bracket_dual(on_mu, path.momentum[0]), -on_conjugates, on_jet
        )
        backward = Linearised(system.reversed, change)
        backward.cross(_steps(self.breaks[span][::-1], path, _NO_TOPS))
        eta, on_g, jet, conjugates = backward.change
        return Phase(on_g + group.bracket_dual(eta, path.momentum[-1]), -eta, conjugates, -jet)

    def _pull_back_by_columns(self, j: int, span: slice, gradient: Phase) -> Phase:
        """Pull back by the whole Jacobian, since steps under a force are not symplectic."""
        batch, d = gradient.momentum.shape
        path = Phase(*(part[span].repeat(2 * d, 1) for part in self.path))
        path.momentum[0] = self._leaving[j].repeat(2 * d, 0)
        axes, rest = np.tile(np.eye(2 * d), (batch, 1)), taken(path, 0)[2:]
        forward = Linearised(self.system, Phase(axes[:, :d], axes[:, d:], *rest))
        forward.cross(_steps(self.breaks[span], path, _NO_TOPS))
        columns = np.hstack(forward.change[:2]).reshape(batch, 2 * d, 2 * d)
        slopes = np.vecdot(columns, np.hstack(gradient[:2])[:, None])
        return gradient._replace(element=slopes[:, :d], momentum=slopes[:, d:])

    def _index(self, times: Array) -> Array:
        return (self._way * self.breaks).searchsorted(self._way * times)


def _steps(breaks: Array, path: Phase, tops: Array) -> Steps:
    batch = path.momentum.shape[1]
    starts, lengths = (x[:, None].repeat(batch, 1) for x in (breaks[:-1], np.diff(breaks)))
    return Steps(starts, lengths, path, tops)
