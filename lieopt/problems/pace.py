"""Where a given function of time changes quickly, so that a mesh misses none of its features.

Only samples can show a short feature, so the function is scanned from end to end. It is cut at its
jumps and kinks, and around parts that vary much faster than the rest. Equal steps cross each part.
A cell of the scan is rough if its two highest Chebyshev modes show that one step cannot resolve it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lieopt.support.arrays import Array, largest

_POINTS = (1 + chebyshev.chebpts2(9)) / 2  # a cell's samples, with its ends so that no jump hides
_TOP = np.linalg.inv(chebyshev.chebvander(2 * _POINTS - 1, len(_POINTS) - 1))[-2:]
_SCAN = 2048  # the number of cells in the duration; samples are then less than 1e-4 of it apart
# A cell is rough if its highest modes exceed this fraction of its range of values. That is 6
# radians of a carrier, which one step can resolve.
_TAIL = 2.5e-3
_NEGLIGIBLE = 1e-10  # a cell is smooth if its highest modes add fewer radians than this
# The last rough cell around a jump or a kink adds fewer radians than this.
_FAINT = 30 * _NEGLIGIBLE
# A blip on a strong signal is rough if its highest modes exceed those nearby by the first factor,
# and add more radians than the second number.
_STANDS_OUT, _FELT = 30, 1e-8
_MOST_CELLS = 2**14  # the most rough cells of one size; beyond it, noise would fill the memory
_FEW = 32  # up to this many equal steps cost less than the unknowns of further pieces
_EVEN = 0.25  # if this fraction of a stretch is rough, equal steps across all of it waste little
_INSTANT = 1e-9  # a mesh's shortest piece, over the duration; a shorter stretch counts as a jump
_INSET = 1e-12  # the precision to which a jump is located, as a fraction of the duration
_SEEN = 4  # a step this many times too long to resolve a feature still shows it at its nodes
_MOST_EVEN = 128  # the most equal steps when times are free; more would dominate the run time
_MOST_BESIDE_JUMPS = 4  # the most equal steps if jumps slide too; steps resolve those only roughly
# A jump changes a rate by `_LEAP` of the largest rate, within `_ASIDE` of the duration.
_ASIDE, _LEAP = 1e-7, 1e-3


class Pace(NamedTuple):
    """Stretches of time between `edges`, with the `counts` of equal steps that resolve each."""

    edges: Array
    counts: Array

    @property
    def lengths(self) -> Array:
        """The length of a step in each stretch."""
        return np.asarray(np.diff(self.edges) / self.counts)

    def grid(self, most: float = math.inf) -> Array:
        """The edges of all the steps, with the number of steps in a stretch capped at `most`."""
        places = np.append(0, np.minimum(self.counts, most).cumsum())
        return np.asarray(np.interp(np.arange(places[-1] + 1), places, self.edges))

    def steps(self, breaks: Array) -> int:
        """The number of equal steps per piece that resolves every piece between `breaks`."""
        cuts = np.union1d(breaks, self.edges[self.edges < breaks[-1]])
        middles = ((cuts[1:] + cuts[:-1]) / 2)[np.diff(cuts) > _INSTANT * breaks[-1]]
        pieces = np.diff(breaks)[breaks[1:-1].searchsorted(middles)]
        return math.ceil(largest(pieces / self.lengths[self.edges[1:-1].searchsorted(middles)]))


def pace_of(
    rates: Callable[[Array], Array], duration: float, jumps: Sequence[float] | Array = ()
) -> Pace:
    """The `Pace` of `rates(t)`, a function from `(q,)` to `(q, columns)` in radians per time."""
    edges, counts = [0.0], []
    for low, high in pairwise(np.union1d([0.0, duration], np.clip(jumps, 0.0, duration))):
        if found := list(_stretches(rates, low, high, duration)):
            edges += [*((one.high + other.low) / 2 for one, other in pairwise(found)), high]
            counts += [each.steps for each in found]
    return Pace(np.append(edges[:-1], duration), np.array(counts))


def moving_pace(
    rates: Callable[[Array], Array], duration: float, jumps: Sequence[float] | Array
) -> Pace:
    """The `Pace` of `rates(t)` for a problem whose times are free.

    Inner edges stay in place, and no target can pass one. So there are none if equal steps can
    resolve the function wherever the pieces slide.
    """
    pace = pace_of(rates, duration, jumps)
    held = pace.counts > 1  # a lone jump near an end makes a short stretch, but an empty one
    held[1:-1] = True
    steps = math.ceil(duration / pace.lengths[held].min(initial=duration) / _SEEN)
    named = np.isin(pace.edges, jumps)
    if steps > max(_MOST_BESIDE_JUMPS if named.any() else _MOST_EVEN, pace.counts.sum()):
        return pace
    before, after = (
        rates((pace.edges + side * duration).clip(0, duration)) for side in (-_ASIDE, _ASIDE)
    )
    if largest((after - before)[~named]) > _LEAP * largest(rates(pace.grid())):
        return pace
    return Pace(np.array([0.0, duration]), np.array([max(steps, pace.counts.max())]))


class _Stretch(NamedTuple):
    low: float
    high: float
    steps: int


def _stretches(
    rates: Callable[[Array], Array], low: float, high: float, duration: float
) -> Iterator[_Stretch]:
    """The stretches from `low` to `high` in order, leaving out each jump or kink. It recurses."""
    if high - low < _INSTANT * duration:
        return
    rough, faint = _rough_cells(rates, low, high, duration)
    steps = 2 ** len(rough)
    if steps <= _FEW or not len(parts := _parts(rough, faint)):
        yield _Stretch(low, high, steps)
        return
    for span in np.interp(parts, [0, 1], [low, high]):
        yield from _stretches(rates, span[0], span[1], duration)


def _parts(rough: list[Array], faint: Array) -> Array:
    """The parts of [0, 1] into which to cut, as rows (from, to); none if much of it is rough."""
    # At the finest level chance decides which cells of a carrier are rough, so the next one counts.
    cells, total = np.union1d(rough[-1] // 2, rough[-2]), 2 ** (len(rough) - 2)
    busy = np.unique((cells[:, None] + [-1, 0, 1]).clip(0, total - 1))
    if len(busy) >= _EVEN * total:
        return np.empty((0, 2))
    # A jump or a kink is rough at every level, in one cell or in the two that share it.
    near = cells.searchsorted(faint // 2 + 2, "right") - cells.searchsorted(faint // 2 - 2)
    if len(points := faint[near <= 2] / (2 * total)):
        return np.column_stack([[0, *points + 1 / (2 * total)], [*points, 1]])
    cuts = np.union1d([0, total], np.setxor1d(busy, busy + 1)) / total
    return np.column_stack([cuts[:-1], cuts[1:]])


def _rough_cells(
    rates: Callable[[Array], Array], low: float, high: float, duration: float
) -> tuple[list[Array], Array]:
    """For 1, 2, 4, … equal cells, the rough ones; and those of the last level that barely are."""
    rough: list[Array] = []
    inside = low + _INSET * duration, high - _INSET * duration
    cells, faint, depth = np.zeros(1, int), np.zeros(0, int), 0
    for level in count():
        width = (high - low) / 2**level
        t = (low + width * (cells[:, None] + _POINTS)).clip(*inside)
        values = rates(t.ravel()).reshape(*t.shape, -1)
        with np.errstate(invalid="ignore"):  # what is not finite is refused where it is used
            tails = abs(_TOP @ values).max(1)
            counted = tails > _TAIL * np.ptp(values, axis=1)
            if duration / 2 < width * _SCAN <= duration:  # the finest level that has all the cells
                nearby = np.maximum(np.roll(tails, 2, 0), np.roll(tails, -2, 0))
                counted |= tails > np.maximum(_STANDS_OUT * nearby, _FELT / width)
            added = width * np.where(counted, tails, 0).max(1)
        rough.append(cells[added > _NEGLIGIBLE])
        if len(rough[-1]):
            faint, depth = cells[(added > _NEGLIGIBLE) & (added < _FAINT)], level + 1
        kept = cells if width * _SCAN > duration else rough[-1]
        if not 0 < len(kept) <= _MOST_CELLS or width < _INSET * duration:
            break
        cells = (2 * kept[:, None] + [0, 1]).ravel()
    return rough[:depth], faint
