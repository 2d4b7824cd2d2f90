"""The diagonal blocks of a Hessian's inverse, from its Riccati factorisation.

Read as a Gaussian, the factorisation is a Markov chain: each piece's own unknowns are the gain
times its state, plus noise whose covariance is the pivot's inverse. So the covariances follow by
one sweep forwards, as in the smoother of Rauch, Tung and Striebel, AIAA Journal 3 (1965).
"""

import numpy as np

from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.linalg.riccati import Riccati, StageLayout
from lieopt.support.arrays import Array
from lieopt.transcription.model import Model


def first_state(model: Model) -> tuple[Riccati, Array]:
    """The factorisation, and the covariance of the state at the first node."""
    solver = Riccati(StageLayout(model.program), model)
    solver.step(Regularisation(model.mesh.count, GAUSS_NEWTON))
    return solver, solver.first_covariance()


class SelectedInverse:
    """The covariances under a model's Gauss–Newton Hessian.

    Attributes:
        states: That of the state at each node, which begins with η.
    """

    def __init__(self, model: Model) -> None:
        solver, first_covariance = first_state(model)
        layout, count, x = solver.layout, model.mesh.count, solver.layout.states
        self._gains = np.empty((count, layout.size - x, x))
        self._noise = np.empty((count, layout.size - x, layout.size - x))
        self._own = np.r_[: layout.own, x : layout.size]
        self.states = np.empty((count + 1, x, x))
        self.states[0] = first_covariance
        for start, chain in solver.segments():
            for first in range(start, start + len(chain.flow), layout.chunk):
                convex = solver.blocks(first)[1].convex
                span, local = (slice(at, at + len(convex)) for at in (first, first - start))
                jets = chain.scale[local, :, None] * chain.shift
                moves = np.concatenate([chain.flow[local], jets], axis=1)
                steered, ahead = moves[..., x:], chain.values[1:][local, 1:, 1:]
                self._gains[span] = chain.gains[local, :, 1:]
                self._noise[span] = np.linalg.inv(convex[:, x:, x:] + steered.mT @ ahead @ steered)
                closed = moves[..., :x] + steered @ self._gains[span]
                added = steered @ self._noise[span] @ steered.mT
                for i, (move, noise) in enumerate(zip(closed, added, strict=True), first):
                    self.states[i + 1] = move @ self.states[i] @ move.T + noise

    def of(self, pieces: Array, jacobians: Array) -> Array:
        """The covariance of `jacobians` times the unknowns z of each of the `pieces`."""
        x = self.states.shape[1]
        rows = np.zeros((*jacobians.shape[:2], x + self._noise.shape[1]))
        rows[..., self._own] = jacobians
        own = rows[..., x:]
        state = rows[..., :x] + own @ self._gains[pieces]
        return np.asarray(
            state @ self.states[pieces] @ state.mT + own @ self._noise[pieces] @ own.mT
        )
