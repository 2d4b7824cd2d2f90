"""Parameters that drift as Wiener processes, such as a sensor's bias.

Each is a state of the stages like any other parameter, and is a straight line within a piece. Its
step across the piece is one more of that stage's own unknowns. Among a path's `parameters`, its
values at the breaks after the first follow the parameters' first values.
"""

import numpy as np

from lieopt.schemes.pieces import Path, Pieces, Trajectory
from lieopt.support.arrays import Array, interpolated
from lieopt.transcription.stages import Stages


class Walks:
    """The drifting parameters, or walks, of a problem on a mesh.

    Attributes:
        places: The walks' indices among the problem's parameters.
    """

    def __init__(self, mesh: Pieces) -> None:
        self.mesh, spreads = mesh, np.zeros(mesh.problem.parameters)
        for signal, own in mesh.problem.signals:
            spreads[own][: len(signal.walk)] = signal.walk
        self.places, self._first = np.flatnonzero(spreads), len(spreads)
        self._precisions = 1 / np.outer(mesh.lengths, spreads[self.places] ** 2)

    def __len__(self) -> int:
        return len(self.places)

    def at_breaks(self, parameters: Array) -> Array:
        """The walks' values at the breaks, `(pieces + 1, walks)`."""
        later = parameters[self._first :].reshape(self._precisions.shape)
        return np.vstack([parameters[self.places], later])

    def at(self, parameters: Array, own: slice, t: Array) -> Array:
        """The parameters in the slice `own` at the times `t`, `(len(t), own)`."""
        found = np.broadcast_to(parameters[own], (len(t), own.stop - own.start))
        walks = np.flatnonzero((own.start <= self.places) & (self.places < own.stop))
        if not len(walks):
            return found
        found, values = found.copy(), self.at_breaks(parameters)[:, walks]
        found[:, self.places[walks] - own.start] = interpolated(t, self.mesh.breaks, values)
        return found

    def extended(self, first: Array, path: Path) -> Array:
        """Parameters with the given `first` values, and later ones taken from a `path`'s walks."""
        later = np.tile(first[self.places], self.mesh.count)
        if isinstance(path, Trajectory):
            old = Walks(path.mesh)
            if old._first == self._first and np.array_equal(old.places, self.places):
                later = interpolated(
                    self.mesh.breaks[1:], old.mesh.breaks, old.at_breaks(path.parameters)
                )
        return np.append(first, later)

    def moved(self, parameters: Array, carried: Array) -> Array:
        """The parameters after a step that changes each node's carried states by `carried`."""
        return np.asarray(
            parameters + np.append(carried[0, : self._first], carried[1:, self.places])
        )

    def cost(self, parameters: Array) -> float:
        return (
            float(np.vdot(np.diff(self.at_breaks(parameters), axis=0) ** 2, self._precisions)) / 2
        )

    def add(self, stages: Stages, parameters: Array, hessians: Array) -> None:
        """Add the walks' cost to the stages' gradients and to the pieces' `hessians`."""
        own = np.arange(-len(self), 0)
        stages.gradients[:-1, own] += np.diff(self.at_breaks(parameters), axis=0) * self._precisions
        hessians[:, own, own] += self._precisions

    def rows(self, rows: Array) -> Array:
        """The Jacobian of the next η and parameters, with the columns of the steps."""
        rows = np.pad(rows, [(0, 0), (0, 0), (0, len(self))])
        rows[:, self.mesh.problem.dynamics.rank + self.places, np.arange(-len(self), 0)] = 1
        return rows
