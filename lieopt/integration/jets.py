"""The velocity's polynomials over several steps, and the momenta conjugate to their jets."""

import numpy as np

from lieopt.integration.state import Phase
from lieopt.integration.system import System
from lieopt.support.arrays import Array, apply, combine, largest
from lieopt.support.tableau import Tableau, jet_table

_STALE = 0.01  # the relative change in w beyond which ℓ's Hessian is evaluated again


class Jets:
    """A step's unknowns z are the jet y at its start, and the highest derivative w at each node.

    With Sᵢz the jet at node i and Ez the next y, the action is stationary in z if

        h Σ bᵢ Sᵢᵀ (∇ℓ − (pᵢ, 0, …)) = Eᵀπ′ − (π, 0),

    whose first rows give π′, and whose others determine w. y and π are written into `path`.
    With `hessians` of ℓ at the nodes, the equations are linearised, and the unknowns are changes.
    """

    def __init__(
        self, system: System, lengths: Array, path: Phase, hessians: Array | None = None
    ) -> None:
        self.system, self.path, self.lengths = system, path, lengths[..., None, None]
        tableau, order = system.rule.tableau, system.lagrangian.order
        self.joins, s, m = order - 1, len(tableau.nodes), system.width
        self.tops = np.zeros((*lengths.shape, s, m))
        powers = np.minimum(np.arange(self.joins + s), self.joins) - np.arange(order)[:, None]
        table = jet_table(tableau, order) * self.lengths[..., None] ** powers
        self._samples = table[:, :, :-1].reshape(*lengths.shape, s * order, -1)
        self._shift = table[:, :, -1, :-1]
        self._weights = self.lengths * tableau.weights[:, None]
        self._hessians = hessians
        self._compliance = system.compliance
        if hessians is not None and not system.quadratic:
            self._compliance = np.linalg.inv(hessians[..., -m:, -m:])
        self._advance()

    @property
    def at_nodes(self) -> Array:
        """The velocity's jets at the nodes, `(steps, batch, s, order, m)`."""
        return np.reshape(
            self._samples @ self._unknowns(), (*self.tops.shape[:3], self.joins + 1, -1)
        )

    def respond(self, momenta: Array) -> Array:
        """Take a Newton step in w, for the given p at the nodes. Returns hξ there."""
        system, joins, shift, jets = self.system, self.joins, self._shift, self.at_nodes
        if self._hessians is None:
            forces = np.array(system.lagrangian.gradient(jets), float)
        else:
            forces = apply(self._hessians, jets.reshape(*jets.shape[:3], -1)).reshape(jets.shape)
        forces[..., 0, :] -= momenta if system.controls is None else momenta @ system.controls.T
        weighted = (self._weights[..., None] * forces).reshape(*jets.shape[:2], -1, system.width)
        loads, conjugates = self._samples.mT @ weighted, self.path.conjugates
        for row in range(joins):  # E is triangular in y, with ones on the diagonal
            gains = loads[:, :, row] - apply(conjugates[1:, :, :row].mT, shift[..., :row, row])
            conjugates[1:, :, row] = conjugates[0, :, row] + gains.cumsum(0)
        self._correct(
            jets, (loads[:, :, joins:] - shift[..., joins:].mT @ conjugates[1:]) / self._weights
        )
        self._advance()
        xi = self._samples[:, :, :: joins + 1] @ self._unknowns()
        xi = xi if system.controls is None else xi @ system.controls
        drifts = system.drift is not None and self._hessians is None
        return np.asarray(self.lengths * (xi + system.drift if drifts else xi))

    def _correct(self, jets: Array, excess: Array) -> None:
        system, m = self.system, jets.shape[-1]
        if self._compliance is None:
            self._compliance = np.linalg.inv(system.lagrangian.convex_hessian(jets)[..., -m:, -m:])
        change = apply(self._compliance, excess)
        self.tops = self.tops - change
        linear = system.quadratic or self._hessians is not None
        if not linear and largest(change) > _STALE * largest(self.tops):
            self._compliance = None

    def _advance(self) -> None:
        jets = self.path.jet
        for row in reversed(range(self.joins)):
            gains = apply(self._unknowns()[:, :, row + 1 :].mT, self._shift[..., row, row + 1 :])
            jets[1:, :, row] = jets[0, :, row] + gains.cumsum(0)

    def _unknowns(self) -> Array:
        return np.concatenate([self.path.jet[:-1], self.tops], axis=2) if self.joins else self.tops


def jets_at_nodes(tableau: Tableau, lengths: Array, unknowns: Array) -> Array:
    """The velocity's jets at the nodes, `(steps, s, order, m)`, from each step's unknowns z."""
    (count, size, m), s = unknowns.shape, len(tableau.nodes)
    order = size - s + 1
    units = np.vander(lengths, order, increasing=True)[..., None]
    scaled = unknowns * units[:, np.minimum(np.arange(size), order - 1)]
    jets = combine(jet_table(tableau, order)[:-1].reshape(s * order, size), scaled)
    return np.asarray(jets.reshape(count, s, order, m) / units[:, None])
