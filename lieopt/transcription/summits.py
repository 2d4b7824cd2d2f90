"""Rows that follow an inequality's sharp local maxima (summits), as at a grazed obstacle.

Fixed samples would have to be far closer together than the obstacle is thick. So each such summit
is one row: the maximum over a window of time. Its derivatives are those of the samples on either
side of the top. This is the local reduction of Hettich and Kortanek (SIAM Review 35, 1993).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from lieopt.problems.terms.base import Inequality, local_units
from lieopt.schemes.trajectory import GroupTrajectory
from lieopt.support.arrays import Array
from lieopt.support.errors import DomainError
from lieopt.transcription.links import Link
from lieopt.transcription.program import values_of
from lieopt.transcription.samplers import WithinPieces
from lieopt.transcription.scan import along, summits
from lieopt.transcription.sites import Sites
from lieopt.transcription.stages import Stages, Summand

_PROBE = 1 / 16  # of an interval: how far to either side a summit's sharpness is taken
_SHARP = 1.0  # times the curvature of a path that turns by a radian in each interval
_NEAR = 0.3  # of `Summits.typical`: a summit further below 0 is not followed
_GRAZE = 1e-3  # of `Summits.typical`: how far a step may enter; 0 would stall the last steps
_WINDOW = 8  # probes to either side, within which a summit is followed
_ZOOM = np.linspace(-1, 1, 33)
_FEWEST_ZOOMS, _MOST_ZOOMS = 4, 9  # to 1e-5 of the window; and to 1e-11, which only a kink needs
_LEVEL = 1e-9  # of the values' range in the window; neighbours within it leave nothing to find
# The distance of the two samples from a top: times the spacing at which the top looks level, and at
# least this share of the window, so that a kink's two slopes have digits.
_BESIDE, _NEAREST = 13.0, 1e-6
_ROUND = 3.0  # twice as far from its top, a round summit drops 4 times as much, and a kink twice


class Tops(NamedTuple):
    """Where the summits of a path lie."""

    heights: Array
    sampler: WithinPieces
    """A sampler with one sample before and one after each top."""
    drops: Array
    """The drops from each top to its samples, `(summits, 2)`. Each weights the other sample."""
    is_round: Array


@dataclass(eq=False)
class Summits:
    """The summits of one inequality that rows of the program follow.

    Attributes:
        owner: The inequality's index among the constraints.
        columns: The column of the term's values in which each summit lies.
        axes: The same, as a mask with a row for each summit.
        windows: The start and end of the range in which each summit is followed, counted in pieces.
        typical: How much each height would change if the path moved by its length in an interval.
    """

    term: Inequality
    owner: int
    columns: Array
    axes: Array
    windows: Array
    typical: Array

    @classmethod
    def of(cls, path: GroupTrajectory, term: Inequality, owner: int) -> Self | None:
        """The summits on a path that the term's own curvature makes sharp, if there are any."""
        mesh, found = path.mesh, summits(path, term, partial(values_of, term), 0)
        duration, count = float(mesh.breaks[-1]), len(mesh.problem.knots) - 1
        offsets = _PROBE * duration / count * np.arange(-_WINDOW, _WINDOW + 1)
        t = (found.times[:, None] + offsets).clip(0, duration)
        around, rows = _heights(path, term, t, found.columns), np.arange(len(t))

        at = replace(along(path, term, found.times), _rough=True)
        at = replace(at, _length=float(abs(path.coefficients[:, 0]).max(1).sum()) / count or 1.0)
        slopes = term.derivatives(at, 0 * values_of(term, at))[0]
        typical = abs(slopes[rows, found.columns]) @ local_units(at)
        drops = found.heights[:, None] - around[:, [_WINDOW - 1, _WINDOW + 1]]
        is_kept = (drops.min(1) > 0) & (drops.sum(1) > _SHARP * _PROBE**2 * typical)
        if not (is_kept := is_kept & (found.heights > -_NEAR * typical)).any():
            return None
        # A window ends at the nearest valley.
        rises = np.diff(around[is_kept]) > 0
        before = np.cumprod(rises[:, _WINDOW - 1 :: -1], 1).sum(1)
        after = np.cumprod(~rises[:, _WINDOW:], 1).sum(1)
        ends = np.take_along_axis(t[is_kept], _WINDOW + np.column_stack([-before, after]), 1)
        times, columns = found.times[is_kept], found.columns[is_kept]
        # It also ends halfway to the next summit, since the higher of two is no smooth function.
        order = np.lexsort([times, columns])
        first, second = (each[np.diff(columns[order]) == 0] for each in (order[:-1], order[1:]))
        middles = (times[first] + times[second]) / 2
        ends[first, 1] = np.minimum(ends[first, 1], middles)
        ends[second, 0] = np.maximum(ends[second, 0], middles)
        windows = np.interp(ends, mesh.breaks, range(mesh.count + 1))
        axes = np.eye(slopes.shape[1], dtype=bool)[columns]
        return cls(term, owner, columns, axes, windows, typical[is_kept])

    def require_outside(self, before: Tops, after: Tops) -> None:
        """Refuse a step into an obstacle, since within a thin one no gradient leads out again."""
        if (after.heights > np.maximum(before.heights, 0) + _GRAZE * self.typical).any():
            raise DomainError("a step enters an obstacle")

    def covers(self, pieces: Array) -> Array:
        """For each of the `pieces` and each summit, whether its window reaches into it."""
        first, last = self.windows.T
        return np.asarray((pieces[:, None] + 1 > first) & (pieces[:, None] < last))

    def take(self, path: GroupTrajectory) -> Tops:
        mesh, rows = path.mesh, np.arange(len(self.columns))
        first, last = np.interp(self.windows, range(mesh.count + 1), mesh.breaks).T[..., None]
        tops, reach, level = (first + last) / 2, (last - first) / 2, None
        spacing = np.zeros(reach.shape)
        for count in range(1, _MOST_ZOOMS + 1):
            t = np.minimum(np.maximum(tops + reach * _ZOOM, first), last)
            values = _heights(path, self.term, t, self.columns)
            best = values.argmax(1)
            tops, heights, reach = t[rows, best, None], values[rows, best], reach * (_ZOOM[1] + 1)
            level = _LEVEL * np.ptp(values, axis=1) if level is None else level
            beside = values[rows[:, None], (best[:, None] + [-1, 1]).clip(0, len(_ZOOM) - 1)]
            if count >= _FEWEST_ZOOMS:
                is_level = heights - beside.max(1) <= level
                spacing = np.maximum(spacing, reach * is_level[:, None])
                if is_level.all():
                    break

        distance = np.maximum(_BESIDE * spacing, _NEAREST * (last - first))
        t = tops + distance * np.array([-1, 1, -2, 2])
        drops = heights[:, None] - _heights(path, self.term, t, self.columns)
        is_top = (drops[:, :2] > 0).all(1)
        is_round = is_top & (drops[:, 2:].sum(1) > _ROUND * drops[:, :2].sum(1))
        t, drops = np.where(is_top[:, None], t[:, :2], tops), np.where(is_top[:, None], drops, 1.0)
        # The parabola through a round top and its neighbours takes the grid's steps out of it.
        total, skew = drops[:, :2].sum(1), is_round * (drops[:, 0] - drops[:, 1])
        heights, drops = heights + skew**2 / (8 * total), drops[:, :2] - np.outer(skew, [1, -1]) / 4
        pieces = mesh.locate(tops[:, 0])[0].repeat(2)
        s = (t.ravel() - mesh.breaks[pieces]) / mesh.lengths[pieces]
        sampler = WithinPieces(Sites.placed(mesh, self.term, pieces, s), slice(0))
        return Tops(heights, sampler, drops, is_round)

    def weights(self, tops: Tops, multipliers: Array) -> Array:
        """The weights of the term's values at the samples, such that the slopes in time cancel."""
        shares = tops.drops[:, ::-1] / tops.drops.sum(1, keepdims=True)
        return np.asarray((multipliers * shares).reshape(-1, 1) * self.axes.repeat(2, 0))

    def add(self, stages: Stages, link: Link, tops: Tops, multipliers: Array) -> Array:
        """Add the summits' curvature to the `stages`, and return the Jacobian of their rows."""
        count = len(self.columns)
        rows = link.add_constraint(stages, self.term, self.weights(tops, multipliers))
        rows = rows[np.arange(2 * count), self.columns.repeat(2)].reshape(count, 2, -1)
        # As the path moves, so does the top, which makes the maximum more convex than a sample.
        slide = (rows[:, 1:] - rows[:, :1]) / 2
        stiffness = tops.is_round * multipliers[:, 0] / tops.drops.sum(1)
        stages.curvature.append(
            Summand(tops.sampler.stages[::2], slide, stiffness[:, None, None] * slide)
        )
        return np.asarray(tops.drops[:, None, ::-1] @ rows / tops.drops.sum(1)[:, None, None])


def _heights(path: GroupTrajectory, term: Inequality, t: Array, columns: Array) -> Array:
    """One column of the term's values at each row of times."""
    values = values_of(term, along(path, term, t.ravel())).reshape(*t.shape, -1)
    return np.asarray(values[np.arange(len(t)), :, columns])
