"""Targets that are a number to be lowered, and no state or gate."""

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
        operator: O, Hermitian and `(n, n)`.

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
    """A target or a gate that is your own function, which stands for 1 − F.

    Attributes:
        function: Real and at least 0. It takes one state `(n,)` of unit norm; or a density matrix
            `(n, n)`, where the state is mixed or decays; or a gate's block `(k, k)`. A global phase
            must not change it.
        gradient: It takes the same, and returns ∂f/∂(Re x) + i·∂f/∂(Im x) in the same shape. It is
            checked against differences once. By default they take its place.
    """

    function: Callable[[Array], float]
    gradient: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"an Objective needs a function; got {self.function!r:.60}")
        if not (self.gradient is None or callable(self.gradient)):
            raise TypeError(f"gradient must be a function or None; got {self.gradient!r:.60}")
