"""A line's responses, integrated by the same Gauss collocation as the flow.

Responses and flow then form one Gauss method, which has its full order and is stable for any pole.
"""

import numpy as np

from lieopt.problems.line import Response
from lieopt.schemes.gauss import BUTCHER, STAGES, WEIGHTS
from lieopt.support.arrays import Array


class Filter:
    """One linear response of a line, discretised on pieces whose steps have the given `lengths`."""

    def __init__(self, response: Response, lengths: Array) -> None:
        self.signals, A, B, C, D = response
        r, h, one = len(A), lengths[:, None, None], np.eye(STAGES)
        # Each map reads the state at a step's start, and then u at its nodes.
        given = np.zeros((len(lengths), STAGES * r, r + STAGES))
        given[..., :r] = np.tile(np.eye(r), (STAGES, 1))
        given[..., r:] = h * np.kron(BUTCHER, B[:, None])
        stages = np.linalg.solve(np.eye(STAGES * r) - h * np.kron(BUTCHER, A), given)
        self._out = np.kron(one, C) @ stages + np.hstack([np.zeros((STAGES, r)), D * one])
        driven = np.hstack([np.zeros((r, r)), np.outer(B, WEIGHTS)])
        self._next = np.eye(r, r + STAGES) + h * (np.kron(WEIGHTS, A) @ stages + driven)

    def respond(self, u: Array, backward: bool = False) -> Array:
        """The output y at the nodes for each column of u, both `(pieces, nodes, columns)`.

        The method is symmetric, so its adjoint under the quadrature is itself, run `backward`.
        """
        way, r = slice(None, None, -1 if backward else 1), self._next.shape[1]
        out, ahead = self._out[way, None], self._next[way]
        steps = u[way, way].reshape(len(u), -1, STAGES, u.shape[-1])
        pushes = ahead[:, None, :, r:] @ steps
        starts, state = np.empty_like(pushes), np.zeros(pushes.shape[2:])
        for piece, decay in enumerate(ahead[..., :r]):
            for step, push in enumerate(pushes[piece]):
                starts[piece, step], state = state, decay.dot(state) + push
        return np.asarray(out[..., :r] @ starts + out[..., r:] @ steps).reshape(u.shape)[way, way]


def filtered(filters: list[Filter], u: Array, backward: bool = False) -> Array:
    """Each of the signals `(pieces, nodes, …, m)` after its own filter."""
    y = u.copy()
    for each in filters:
        own = u[..., each.signals]
        y[..., each.signals] = each.respond(own.reshape(*u.shape[:2], -1), backward).reshape(
            own.shape
        )
    return y
