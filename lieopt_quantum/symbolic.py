"""The paper's K± and Cayley differentials, derived with SymPy for matrices of every size n.

Examples:
    >>> A, B = factors(X)
    >>> is_zero(spatial_differential(X, Y) - A.inv() @ Y @ B.inv())
    True
"""

from collections import defaultdict
from typing import Any

import sympy
from sympy.matrices.expressions import (
    Identity,
    Inverse,
    MatAdd,
    MatMul,
    MatPow,
    MatrixSymbol,
    ZeroMatrix,
)

__all__ = [
    "K",
    "M",
    "V",
    "X",
    "Y",
    "body_differential",
    "factors",
    "h",
    "is_zero",
    "spatial_differential",
]

_n = sympy.Symbol("n", integer=True, positive=True)
X, Y, M, V = (MatrixSymbol(name, _n, _n) for name in "XYMV")
"""Non-commuting n×n symbols, named as in the paper's appendix."""
h = sympy.Symbol("h", positive=True)
"""The time step."""
_DIRECTION = MatrixSymbol("δ", _n, _n)


def factors(argument: Any) -> tuple[Any, Any]:
    """The two factors of the Cayley transform, 1 − argument/2 and 1 + argument/2."""
    return Identity(_n) - argument / 2, Identity(_n) + argument / 2


def spatial_differential(argument: Any, direction: Any) -> Any:
    """The paper's d_lτ, from its definition (Dτ·direction) τ⁻¹. `argument` is a multiple of X."""
    A, B = factors(argument)
    return _cayley_derivative(argument, direction) @ Inverse(B) @ A


def body_differential(argument: Any, direction: Any) -> Any:
    """The paper's d_rτ, from its definition τ⁻¹ (Dτ·direction). `argument` is a multiple of X."""
    A, B = factors(argument)
    return Inverse(B) @ A @ _cayley_derivative(argument, direction)


def K(sign: int) -> Any:
    """K±_(X, M) V for `sign` = ±1, from d/dε ⟨d_lτ_{±h(X + εY)} M, V⟩ = ⟨K± V, Y⟩.

    In su(n) the result stands for its traceless part.
    """
    if sign not in (1, -1):
        raise ValueError(f"sign must be 1 or -1; got {sign!r}")
    change = V @ _derivative(spatial_differential(sign * h * X, M), _DIRECTION)
    # The inner product is a trace, so each term can be cycled until the direction comes last.
    terms = []
    for scalar, word in _words(change):
        at = word.index(_DIRECTION)
        terms.append(MatMul(scalar, *word[at + 1 :], *word[:at]))
    return MatAdd(*terms)


def is_zero(expression: Any) -> bool:
    """Whether an expression in X, Y, M and V vanishes for all matrices. Only X may be inverted.

    Functions of X commute, so between two of the other symbols X acts as one scalar variable. That
    turns the question into one about rational functions, which SymPy decides.
    """
    totals: dict[tuple[Any, ...], Any] = defaultdict(int)
    for scalar, word in _words(expression):
        letters: list[Any] = []
        for factor in word:
            if isinstance(factor, MatrixSymbol) and factor != X:
                letters.append(factor)
            else:
                scalar *= _as_scalar(factor, sympy.Symbol(f"x{len(letters)}"))
        totals[tuple(letters)] += scalar
    return all(sympy.cancel(sympy.together(total)) == 0 for total in totals.values())


def _cayley_derivative(argument: Any, direction: Any) -> Any:
    A, B = factors(argument)
    return _derivative(Inverse(A) @ B, direction / _as_scalar(argument, sympy.S.One))


def _derivative(expression: Any, direction: Any) -> Any:
    """The derivative in X along `direction`, by the rules for a product and for an inverse."""
    terms = [ZeroMatrix(_n, _n)]
    for scalar, word in _words(expression):
        for at, factor in enumerate(word):
            if isinstance(factor, Inverse):
                change = -factor @ _derivative(factor.arg, direction) @ factor
                terms.append(MatMul(scalar, *word[:at], change, *word[at + 1 :]))
            elif factor == X:
                terms.append(MatMul(scalar, *word[:at], direction, *word[at + 1 :]))
    return MatAdd(*terms)


def _words(expression: Any) -> list[tuple[Any, list[Any]]]:
    """The expression multiplied out, as terms of a scalar and a list of symbols and inverses."""
    if isinstance(expression, MatAdd):
        return [word for term in expression.args for word in _words(term)]
    if isinstance(expression, MatPow) and not isinstance(expression, Inverse):
        base = expression.base if expression.exp > 0 else Inverse(expression.base)
        return _words(MatMul(*[base] * abs(expression.exp)))
    if isinstance(expression, MatMul):
        words: list[tuple[Any, list[Any]]] = [(sympy.S.One, [])]
        for factor in expression.args:
            words = [(a * b, left + right) for a, left in words for b, right in _words(factor)]
        return words
    if isinstance(expression, ZeroMatrix):
        return []
    if isinstance(expression, Identity):
        return [(sympy.S.One, [])]
    return [(sympy.S.One, [expression])] if expression.is_Matrix else [(expression, [])]


def _as_scalar(expression: Any, x: Any) -> Any:
    """The value of a matrix function of X alone, with the scalar x in place of X."""
    if isinstance(expression, Inverse):
        return 1 / _as_scalar(expression.arg, x)
    if isinstance(expression, MatrixSymbol):
        if expression != X:
            raise ValueError(f"expression may invert functions of X only; got {expression}")
        return x
    return sum(
        s * sympy.prod(_as_scalar(factor, x) for factor in word) for s, word in _words(expression)
    )
