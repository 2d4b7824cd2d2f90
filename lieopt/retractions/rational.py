"""Rational retractions: any quotient of polynomials, and the Padé family."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lieopt.retractions.base import Fraction, Fractional
from lieopt.retractions.functions import MatrixFunction, pade_fraction
from lieopt.support.arrays import Array
from lieopt.support.checks import as_count


class Rational(MatrixFunction, Fractional):
    """τ(X) = f(X) for a rational function f, with exact differentials.

    Args:
        function: f, applied to a SymPy symbol. It must have f(0) = f′(0) = 1.

    Examples:
        >>> retraction = Rational(lambda x: (2 + x) / (2 - x))
        >>> retraction.order
        2
        >>> Rational(lambda x: 1 + x).differentials()["spatial"]
        Y*(1 + X)**(-1)
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        import sympy

        x = sympy.Symbol("x")
        try:
            f = sympy.nsimplify(function(x), rational=True)
        except (TypeError, AttributeError) as error:
            raise TypeError(
                "function must take a SymPy symbol, and use only +, -, *, / and whole powers; "
                f"got an error: {error}"
            ) from error
        if f.free_symbols != {x} or not f.is_rational_function(x) or f.has(sympy.I):
            raise ValueError(f"function must be a real rational function of x; got {f}")
        f = sympy.cancel(f)
        self.order = int(sympy.cancel(sympy.diff(f, x) - f).leadterm(x)[1])
        if f.subs(x, 0) != 1 or self.order < 1:
            raise ValueError(f"function must have f(0) = f′(0) = 1; got {f}")
        p, q = (sympy.Poly(part, x).all_coeffs()[::-1] for part in sympy.fraction(f))
        self._coefficients = np.zeros((2, max(len(p), len(q))))
        self._coefficients[0, : len(p)] = [c / q[0] for c in p]
        self._coefficients[1, : len(q)] = [c / q[0] for c in q]

    def differentials(self) -> dict[str, Any]:
        """The `"spatial"` and `"body"` differentials at X along Y, as SymPy expressions.

        X and Y are non-commuting symbols, so the formulas hold for matrices of every size.
        """
        import sympy

        X, Y = sympy.symbols("X Y", commutative=False)
        step = sympy.Symbol("step")
        exact = [
            [sympy.Rational(c).limit_denominator(int(1e6 / (min(abs(c), 1) or 1))) for c in row]
            for row in self._coefficients.tolist()
        ]
        p, q = (sympy.Add(*(c * X**k for k, c in enumerate(row))) for row in exact)
        dp, dq = (sympy.expand(part.subs(X, X + step * Y)).coeff(step, 1) for part in (p, q))
        # τ = q⁻¹p = pq⁻¹, so q (Dτ) q = dp q − dq p
        middle = sympy.expand(dp * q - dq * p)
        return {"spatial": q**-1 * middle * p**-1, "body": p**-1 * middle * q**-1}

    def _function(self, matrices: Array) -> Array:
        power = np.eye(matrices.shape[-1])
        numerator = denominator = power
        for above, below in self._coefficients.T[1:]:
            power = power @ matrices
            numerator = numerator + above * power
            denominator = denominator + below * power
        return np.linalg.solve(denominator, numerator)

    def fractions(self) -> list[Fraction]:
        """τ's numerator and denominator, for the compiled path."""
        return [Fraction(self._coefficients, np.inf)]


class Pade(Rational):
    """The diagonal Padé approximant of the exponential.

    It maps into the groups that keep a quadratic form, such as SO(n) and SU(n), and into SE(n).

    Args:
        order: Its order of accuracy, an even number. `Pade(2)` is the Cayley map.
    """

    def __init__(self, order: int) -> None:
        self.order = as_count("order", order, least=2)
        if self.order % 2:
            raise ValueError(f"order must be even, as 2, 4, 6, …; got {order}")
        self._coefficients = pade_fraction(self.order // 2)

    def __repr__(self) -> str:
        return f"Pade({self.order})"
