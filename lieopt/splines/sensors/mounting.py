"""Where a sensor sits in the body, and how it is turned."""

from functools import cached_property
from typing import Any

import numpy as np

from lieopt.groups.membership import as_elements
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE, homogeneous
from lieopt.retractions.functions import Exp
from lieopt.support.arrays import Array, frozen
from lieopt.support.checks import as_numbers


def as_mounting(value: Any) -> Array | bool | None:
    """A checked `mounting` argument: `True`, `None`, or a square matrix."""
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value) or None
    matrix = as_numbers("mounting", value.as_matrix() if hasattr(value, "as_matrix") else value)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise ValueError(
            f"mounting must be True, or one rotation or rigid transform; got shape {matrix.shape}"
        )
    return frozen(matrix)


class Mounting:
    """The rotation M from a sensor's axes to the body's, and its lever arm in the body's axes.

    Its unknowns are the logarithm of M, and then the lever arm.

    Args:
        given: The `mounting` argument, as `as_mounting` returns it.
        feels_turn: Whether the sensor's values depend on M.
        feels_shift: Whether the sensor's values depend on the lever arm.

    Attributes:
        turns: The number of unknowns in M.
        count: The number of all the unknowns.
        is_plain: Whether the sensor is known to have the body's origin and axes.
    """

    def __init__(
        self, name: str, given: Any, n: int, feels_turn: bool = True, feels_shift: bool = False
    ) -> None:
        self.group, self.is_plain, self._pose = SO(n), given is None, np.eye(n + 1)
        self.turns = self.group.dim * (given is True and feels_turn)
        self.count = self.turns + n * (given is True and feels_shift)
        if self.turns and n > 3:
            raise ValueError(f"{name}=True needs two or three dimensions; got {n}")
        if isinstance(given, np.ndarray):
            if len(given) not in (n, n + 1):
                raise ValueError(
                    f"{name} must have shape {(n, n)} or {(n + 1, n + 1)}; got {given.shape}"
                )
            own = self.group if len(given) == n else self.poses
            self._pose[: len(given), : len(given)] = as_elements(name, own, given)

    @cached_property
    def poses(self) -> SE:
        return SE(len(self.group.identity))

    def rotation(self, unknowns: Array) -> Array:
        """M for each row of `unknowns`, `(q, count)`; as `(1, n, n)` if all are the same."""
        if not self.turns:
            return self._pose[None, :-1, :-1]
        logs = unknowns[:, : self.turns]
        return self.group.exp(logs[:1] if (logs == logs[:1]).all() else logs)

    def lever(self, unknowns: Array) -> Array:
        """The lever arm for each row of `unknowns`; as `(1, n)` if it is not estimated."""
        return unknowns[:, self.turns :] if self.count > self.turns else self._pose[None, :-1, -1]

    def pose(self, unknowns: Array) -> Array:
        """The rotation and the lever arm as rigid transforms, for the rows of `unknowns`."""
        rotation, lever = self.rotation(unknowns), self.lever(unknowns)
        count = max(len(rotation), len(lever))
        return homogeneous(*(np.broadcast_to(x, (count, *x.shape[1:])) for x in (rotation, lever)))

    def turn_slopes(self, unknowns: Array) -> Array:
        """The turn about the sensor's own axes that each unknown of M gives, as rows."""
        return Exp().body(self.group, unknowns[: self.turns], np.eye(self.turns))

    def unknowns_of(self, rotation: Array) -> Array:
        """The unknowns that give this `rotation` as M, with a lever arm of 0."""
        return np.append(self.group.log(rotation)[: self.turns], np.zeros(self.count - self.turns))

    def seen(self, vectors: Array, unknowns: Array) -> Array:
        """Vectors that are given in the body's axes, expressed in the sensor's."""
        if self.is_plain:
            return vectors
        rotation = self.rotation(unknowns)
        return vectors @ rotation[0] if len(rotation) == 1 else (vectors[:, None] @ rotation)[:, 0]

    def seen_slopes(self, seen: Array, slopes: Array, unknowns: Array) -> Array:
        """The Jacobian of `seen`, from the vectors' `slopes`, which end in the lever's columns."""
        if self.is_plain:
            return slopes
        turned = self.rotation(unknowns[:1])[0].T @ slopes
        if not self.turns:
            return np.asarray(turned)
        on_turn = -np.tensordot(seen, self.group.hat(self.turn_slopes(unknowns[0])), (1, 2)).mT
        before = slopes.shape[-1] - (self.count - self.turns)
        return np.concatenate([turned[..., :before], on_turn, turned[..., before:]], axis=-1)
