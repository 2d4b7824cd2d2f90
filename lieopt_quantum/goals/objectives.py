"""Targets that are a number to be optimised, in place of a state or a gate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lieopt.extending import Array, set_fields
from lieopt_quantum.support.operators import copied


@dataclass(frozen=True, eq=False)
class Expectation:
    """A target that asks for the highest ⟨O⟩.

    Its fidelity is (⟨O⟩ − λ_min)/(λ_max − λ_min), over the eigenvalues of O. So a projector asks
    for population in a subspace, and −O asks for the lowest ⟨O⟩.

    Attributes:
        operator: The Hermitian operator O, `(n, n)`.

    Examples:
        >>> from lieopt_quantum import quantum_spline
        >>> down = Expectation([[-1, 0], [0, 1]])
        >>> pulse = quantum_spline([1, 0], [1], [down], infidelity=0.01)
        >>> round(float(pulse.fidelities[0]), 4)
        0.99
    """

    operator: Any

    def __post_init__(self) -> None:
        set_fields(self, operator=copied("an Expectation's operator", self.operator))


@dataclass(frozen=True, eq=False)
class Objective:
    """A target or a gate that is given by your own function, whose value stands for 1 − F.

    Attributes:
        function: f(x), real and at least 0. x is one state `(n,)` of unit norm; or a density matrix
            `(n, n)`, where the state is mixed or decays; or a gate's block `(k, k)`. A global phase
            must not change f.
        gradient: A function of x that returns ∂f/∂(Re x) + i·∂f/∂(Im x), in the shape of x. It is
            checked once against finite differences, which by default take its place.
    """

    function: Callable[[Array], float]
    gradient: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"an Objective needs a function; got {self.function!r:.60}")
        if not (self.gradient is None or callable(self.gradient)):
            raise TypeError(f"gradient must be a function or None; got {self.gradient!r:.60}")
