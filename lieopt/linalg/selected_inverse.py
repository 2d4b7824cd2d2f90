"""The diagonal blocks of a Hessian's inverse, from its Riccati factorisation."""

import numpy as np

from lieopt.linalg.regularisation import GAUSS_NEWTON, Regularisation
from lieopt.linalg.riccati import Riccati
from lieopt.support.arrays import Array
from lieopt.transcription.model import Model


class SelectedInverse:
    """The covariances under a model's Gauss–Newton Hessian.

    Attributes:
        states: The covariance of the state at each node, which begins with η.
    """

    def __init__(self, model: Model) -> None:
        solver = Riccati(model.program)
        solver.solve(model, Regularisation(model.mesh.count, GAUSS_NEWTON))
        self._chain, copies = solver.chain, solver.copies
        self._size = model.program.size
        self._with_copies = self._chain.covariances(solver.first_covariance())
        self.states = self._with_copies[:, copies:, copies:]

    def of(self, pieces: Array, jacobians: Array) -> Array:
        """The covariance of `jacobians` times the unknowns z of each of the `pieces`."""
        jacobians = np.pad(jacobians, [(0, 0), (0, 0), (0, self._size - jacobians.shape[-1])])
        return self._chain.covariances_of(self._with_copies, pieces, jacobians)
