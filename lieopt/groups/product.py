"""Direct products, as block-diagonal matrices."""

from collections.abc import Sequence

import numpy as np

from lieopt.groups.base import LieGroup
from lieopt.support.arrays import Array, block_diagonal, spans


class DirectProduct(LieGroup):
    """A direct product of groups. Its coordinates are those of the factors, concatenated."""

    def __init__(self, factors: Sequence[LieGroup]) -> None:
        self.factors = tuple(factors)
        self.dim = sum(factor.dim for factor in factors)
        self.coordinates = spans([factor.dim for factor in factors])
        self._rows = spans([len(factor.identity) for factor in factors])

    def blocks(self, matrices: Array) -> list[Array]:
        """Each factor's block, real where the factor is."""
        blocks = [matrices[..., rows, rows] for rows in self._rows]
        return [
            block if np.iscomplexobj(factor.identity) else block.real
            for factor, block in zip(self.factors, blocks, strict=True)
        ]

    def hat(self, x: Array) -> Array:
        return block_diagonal([factor.hat(part) for factor, part in self._by_coordinates(x)])

    def vee(self, matrices: Array) -> Array:
        return np.concatenate([factor.vee(part) for factor, part in self._by_block(matrices)], -1)

    def exp(self, x: Array) -> Array:
        return block_diagonal([factor.exp(part) for factor, part in self._by_coordinates(x)])

    def log(self, g: Array) -> Array:
        return np.concatenate([factor.log(part) for factor, part in self._by_block(g)], -1)

    def inverse(self, g: Array) -> Array:
        return block_diagonal([factor.inverse(part) for factor, part in self._by_block(g)])

    def adjoint(self, g: Array) -> Array:
        return block_diagonal([factor.adjoint(part) for factor, part in self._by_block(g)])

    def rescale(self, matrices: Array, x: Array) -> Array:
        pairs = zip(self._by_block(matrices), self.coordinates, strict=True)
        return block_diagonal([factor.rescale(g, x[..., span]) for (factor, g), span in pairs])

    def _by_block(self, matrices: Array) -> list[tuple[LieGroup, Array]]:
        return list(zip(self.factors, self.blocks(matrices), strict=True))

    def _by_coordinates(self, x: Array) -> list[tuple[LieGroup, Array]]:
        return list(zip(self.factors, (x[..., span] for span in self.coordinates), strict=True))

    def __repr__(self) -> str:
        return " × ".join(map(repr, self.factors))
