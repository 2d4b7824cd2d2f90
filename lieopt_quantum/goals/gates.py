"""Gates up to a global phase."""

from typing import Any

import numpy as np

from lieopt import GroupMismatch
from lieopt.extending import Array
from lieopt_quantum.goals.vectors import Unitaries
from lieopt_quantum.groups.unitary import eigenphases, phase_branches


class GateMismatch(GroupMismatch):
    """SU(n) acting on itself, with the geodesic distance of PU(n). Targets are any unitaries."""

    def residual(self, g: Array, targets: Array) -> Array:
        return self._branches(g @ self.group.inverse(targets), 1)[:, 0]

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        before = np.concatenate([g[None], targets[:-1]])
        ways = self._branches(targets @ self.group.inverse(before), len(g))
        lengths = self.group.angle(ways)[..., None]
        return ways if winding else np.where(lengths < lengths[:, :1] + 1e-8, ways, ways[:, :1])

    def on_vectors(self, times: Array, targets: Array, sigma: Any) -> Unitaries:
        return Unitaries(times, targets, sigma)

    def _branches(self, unitaries: Array, count: int) -> Array:
        """The `count` shortest logarithms up to a phase. Each has its own branch cut."""
        phases, vectors = eigenphases(unitaries)
        chosen = phase_branches(phases)[:, :count]
        back = self.group.inverse(vectors)[:, None]
        return self.group.vee(1j * vectors[:, None] * chosen[:, :, None] @ back)

    def geodesic(self, times: Array, targets: Array) -> Array:
        """The velocity that reaches the first gate. Ties go to the one nearest the next turn."""
        ways = self.route(self.group.identity, targets)
        later = ways[1:][self.group.angle(ways[1:, 0]) > 1e-8][:1]
        agreement = (ways[0] @ later.mT).max((0, 2), initial=-np.inf).round(9)
        return np.asarray(ways[0, agreement.argmax()] / times[0])
