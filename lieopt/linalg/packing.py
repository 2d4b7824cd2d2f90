"""Stacks of matrices without the entries that are zero throughout, as those of a product are."""

from typing import NamedTuple

import numpy as np

from lieopt.support.arrays import Array


class Packed(NamedTuple):
    """The distinct `entries`, and for each place in a matrix the one that stands there."""

    entries: Array
    sources: Array

    @classmethod
    def of(cls, stack: Array, symmetric: bool = False) -> "Packed":
        flat, places = stack.reshape(len(stack), -1), np.arange(stack[0].size)
        if symmetric:
            places = np.minimum(square := places.reshape(stack.shape[1:]), square.T).ravel()
        zero = np.bitwise_or.reduce(flat.view(np.uint64), axis=0) << np.uint64(1) == 0
        places[zero] = zero.argmax()
        kept, sources = np.unique(places, return_inverse=True)
        return cls(flat.take(kept, axis=1, mode="clip"), sources)

    def unpack(self, stack: Array) -> None:
        self.entries.take(self.sources, axis=1, out=stack.reshape(len(stack), -1), mode="clip")
