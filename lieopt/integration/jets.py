"""The velocity's polynomials over several steps, and the momenta conjugate to their jets."""

import numpy as np

from lieopt.integration.stepper import Phase
from lieopt.integration.system import System
from lieopt.support.arrays import Array, apply, largest
from lieopt.support.tableau import jet_table

_STALE = 0.01  # the relative change in w beyond which ℓ's Hessian is evaluated again


class Jets:
    """A step's unknowns z are the jet y at its start, and the highest derivative w at each node.

    With Sᵢz the jet at node i and Ez the next y, the action is stationary in z if

        h Σ bᵢ Sᵢᵀ (∇ℓ − (pᵢ, 0, …)) = Eᵀπ′ − (π, 0),

    whose first rows give π′, and whose others determine w. y and π are written into `path`.
    """

    def __init__(self, system: System, lengths: Array, path: Phase, top: Array) -> None:
        self.system, self.path, self.lengths = system, path, lengths[:, None, None]
        tableau, order = system.tableau, system.lagrangian.order
        self.joins, s = order - 1, len(tableau.nodes)
        self.tops = np.full((len(lengths), s, len(top)), top)
        powers = np.minimum(np.arange(self.joins + s), self.joins) - np.arange(order)[:, None]
        table = jet_table(tableau, order) * self.lengths[..., None] ** powers
        self._samples = table[:, :-1].reshape(len(lengths), s * order, -1)
        self._shift = table[:, -1, :-1]
        self._weights = self.lengths * tableau.weights[:, None]
        self._compliance: Array | None = None
        self._advance()

    def respond(self, momenta: Array) -> Array:
        """Take a Newton step in w, for the given p at the nodes. Returns hξ there."""
        (count, s, d), joins, shift = self.tops.shape, self.joins, self._shift
        jets = (self._samples @ self._unknowns()).reshape(count, s, -1, d)
        forces = np.array(self.system.lagrangian.gradient(jets), float)
        forces[:, :, 0] -= momenta
        loads = self._samples.mT @ (self._weights[..., None] * forces).reshape(count, -1, d)
        conjugates = self.path.conjugates
        for row in range(joins):  # E is triangular in y, with ones on the diagonal
            gains = loads[:, row] - (shift[:, None, :row, row] @ conjugates[1:, :row])[:, 0]
            conjugates[1:, row] = conjugates[0, row] + gains.cumsum(0)
        excess = (loads[:, joins:] - shift[..., joins:].mT @ conjugates[1:]) / self._weights
        self._correct(jets, excess)
        self._advance()
        return np.asarray(self.lengths * (self._samples[:, :: joins + 1] @ self._unknowns()))

    def _correct(self, jets: Array, excess: Array) -> None:
        constant, d = self.system.quadratic, jets.shape[-1]
        if self._compliance is None:
            hessian = self.system.lagrangian.convex_hessian(jets[0, 0] if constant else jets)
            self._compliance = np.linalg.inv(hessian[..., -d:, -d:])
        change = apply(self._compliance, excess)
        self.tops = self.tops - change
        if not constant and largest(change) > _STALE * largest(self.tops):
            self._compliance = None

    def _advance(self) -> None:
        jets = self.path.jet
        for row in reversed(range(self.joins)):
            gains = self._shift[:, None, row, row + 1 :] @ self._unknowns()[:, row + 1 :]
            jets[1:, row] = jets[0, row] + gains[:, 0].cumsum(0)

    def _unknowns(self) -> Array:
        return np.concatenate([self.path.jet[:-1], self.tops], axis=1)
