"""All the constraints of a nonlinear program as one vector, with a scale for each of its rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lieopt.problems.terms.base import Inequality, Samples, local_units
from lieopt.support.arrays import Array, largest, spans
from lieopt.transcription.sites import FARTHEST

# An inequality is this much firmer than a relaxed target, so that a nearest miss keeps the limits.
_FIRMER = 1e3
_HELD = 1e-4  # the factor on the floor of a side that is an equality, to match an exact target's
# The factor on a slack's defect in the merit function. At 30, moving ends take 3 % more steps.
_WALL_WEIGHT = 0.1


class Block(NamedTuple):
    """The rows of one term. Each field is broadcast to their `shape`.

    Attributes:
        variance: σ², which is 0 for an equality or an inequality.
        floor: The least variance that a linear solve can bear.
        unit: The value that counts as a violation of 1.
        give: The variance under a relaxation of 1.
        weight: The merit function's weight on a squared violation, in rows that are not residuals.
        grace: The violation allowed to an inequality row that is stricter than the true limit.
    """

    shape: tuple[int, ...]
    variance: Any
    floor: Any
    unit: Any
    give: Any = 0.0
    weight: Any = 0.0
    grace: Any = 0.0


class Rows:
    """All the rows of a program: the residuals', then the inequalities', and last the `ends`.

    Attributes:
        residuals: The slice of the residuals' rows.
        inequalities: The slice of the inequalities' rows.
        walls: The inequality rows that have room for a slack.
        widest: For each of the `walls`, the share of the cost that its barrier may take.
        is_lossy: Whether the dynamics may keep a target far away, however small its σ is.
    """

    def __init__(
        self,
        residuals: Sequence[Block],
        inequalities: Sequence[tuple[object, Block]] = (),
        ends: Sequence[Block] = (),
        is_lossy: bool = False,
    ) -> None:
        blocks = [*residuals, *(block for _, block in inequalities), *ends]
        self.shapes, self.is_lossy = [block.shape for block in blocks], is_lossy
        self.spans = spans([math.prod(shape) for shape in self.shapes])
        table = np.empty((len(Block._fields) - 1, self.spans[-1].stop))
        for block, span in zip(blocks, self.spans, strict=True):
            for row, field in zip(table, block[1:], strict=True):
                row[span].reshape(block.shape)[...] = field
        self.variance, self.floor, self.unit, self.give, self.weight, self.grace = table

        self.residuals = slice(0, self.spans[len(residuals) - 1].stop)
        self.inequalities = slice(self.residuals.stop, self.spans[-1 - len(ends)].stop)
        self.walls: slice | Array = self.inequalities
        self.widest = np.empty(0)
        if inequalities:
            self._find_walls(inequalities)

    def split(self, vector: Array) -> list[Array]:
        """Split a vector with an entry for each row into the blocks, each in its own shape."""
        pairs = zip(self.spans, self.shapes, strict=True)
        return [vector[span].reshape(shape) for span, shape in pairs]

    def _find_walls(self, inequalities: Sequence[tuple[object, Block]]) -> None:
        held, widest = [], []
        for term, block in inequalities:
            held.append(np.broadcast_to(getattr(term, "held_sides", False), block.shape).ravel())
            widest.append(np.full(len(held[-1]), getattr(term, "widest", np.inf) / len(held[-1])))
        has_room = ~np.concatenate(held)
        self.widest = np.concatenate(widest)[has_room]
        if not has_room.all():
            self.walls = self.inequalities.start + np.flatnonzero(has_room)


def inequality_block(
    term: Inequality, at: Samples, values: Array, interval: float, stiffness: float
) -> Block:
    """The rows of an inequality, where a turn by a radian in an `interval` costs `stiffness`."""
    unit, reach = typical_changes(term, at, values, interval)
    give, intervals = reach**2 / (_FIRMER * stiffness), max(1.0, float(at.t[-1]) / interval)
    weight = _WALL_WEIGHT * stiffness * intervals / (reach**2 * len(values))
    floor = give * np.where(term.held_sides, _HELD, 1.0)
    return Block(values.shape, 0.0, floor, unit, give, weight)


def typical_changes(
    term: Inequality, at: Samples, values: Array, interval: float
) -> tuple[Array, Array]:
    """How far each column moves under a typical change of the path, and under one of a radian."""
    if term.unit is not None:
        return np.full(values.shape[1], term.unit), np.full(values.shape[1], term.unit)
    is_curved = term.convex or term.smooth  # the Hessians of others are dear
    weights = np.full((len(at.t), values.shape[1]), float(is_curved))
    slopes, hessians = term.derivatives(at if is_curved else replace(at, _rough=True), weights)
    radian, (_, depth, m) = np.ones(slopes.shape[-1]), at.jet.shape
    first = len(radian) - depth * m - term.parameters
    radian[first : first + depth * m] = interval ** -np.arange(1.0, depth + 1).repeat(m)
    nearest = np.minimum(abs(values).min(0), FARTHEST)
    span = 1.0 if term.budget is None else float(at.t[-1])

    def change(units: Array) -> Array:
        # At the centre of a ball nothing moves the values, so the slope at its surface counts.
        at_wall = np.sqrt(nearest * span * largest(hessians @ units @ units))
        found = np.maximum(span * (abs(slopes) @ units).max(0), at_wall)
        return np.where(found > 0, found, np.maximum(nearest, 1 / FARTHEST))

    return change(local_units(at)), change(radian)


def costs(residual: Array, variance: Array) -> Array:
    """Each sample's share of the cost, to which an equality adds nothing."""
    return np.asarray(np.vecdot(residual, residual / np.where(variance > 0, 2 * variance, np.inf)))
