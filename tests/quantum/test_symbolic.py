"""The closed forms under test are run on SymPy's symbols.

They are the engine's own functions, or the references that `tests/core` holds it to.
"""

import inspect

import expansion as reference
import numpy as np
import pytest
import sympy
from sympy.matrices.expressions import Inverse

from lieopt import Pade
from lieopt.retractions import cayley
from lieopt_quantum.symbolic import (
    K,
    M,
    V,
    X,
    Y,
    body_differential,
    factors,
    h,
    is_zero,
    spatial_differential,
)


def mutated(module, old, new):
    """The module's functions, with one piece of its source changed."""
    source, namespace = inspect.getsource(module), {}
    assert source.count(old) == 1
    exec(source.replace(old, new), namespace)
    return namespace


def k_is_right(code, sign):
    return is_zero(K(sign) - sign * h * code["curvature"](*factors(sign * h * X), M, V, Inverse))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_engines_k_is_the_derived_one(sign):
    assert k_is_right(vars(cayley), sign)
    assert not k_is_right(mutated(cayley, "over_A - over_B", "over_A + over_B"), sign)


def test_the_cayley_differentials_and_their_inverses():
    A, B = factors(X)
    assert is_zero(cayley.spatial(A, B, Y, Inverse) - spatial_differential(X, Y))
    assert is_zero(cayley.body(A, B, Y, Inverse) - body_differential(X, Y))
    assert is_zero(cayley.spatial_inverse(A, B, spatial_differential(X, Y)) - Y)
    assert not is_zero(cayley.spatial(A, B, Y, Inverse) - body_differential(X, Y))


def test_a_rational_retractions_symbolic_differentials_are_its_numerical_ones():
    from lieopt import SO

    group, (x, y) = SO(3), np.random.default_rng(0).normal(size=(2, 3))

    def value(expression):
        if expression.is_Symbol:
            return group.hat(x if expression.name == "X" else y)
        if expression.is_Number:
            return float(expression) * np.eye(3)
        if expression.is_Pow:
            return np.linalg.matrix_power(value(expression.base), int(expression.exp))
        parts = [value(part) for part in expression.args]
        return sum(parts) if expression.is_Add else np.linalg.multi_dot(parts)

    for side, expression in Pade(6).differentials().items():
        np.testing.assert_allclose(
            group.vee(value(expression)), getattr(Pade(6), side)(group, x, y)
        )


class Symbols:
    tiny = 0
    sqrt, arctan = np.vectorize(sympy.sqrt), np.vectorize(sympy.atan)

    @staticmethod
    def reals(vectors):
        parts = [part for entry in vectors.flat for part in sympy.sympify(entry).as_real_imag()]
        return np.array(parts).reshape(*vectors.shape[:-1], -1)


def fubini_study_errors(expansion):
    """The engine's D·F and 𝒜 less the paper's, for φ = |0⟩ and ψ ∝ |0⟩ + t|1⟩.

    Any two states look like that in some basis.
    """
    t, epsilon = sympy.Symbol("t", positive=True), sympy.Symbol("epsilon", real=True)
    phi, psi, across = sympy.Matrix([1, 0]), sympy.Matrix([1, t]), sympy.Matrix([-t, 1])
    tangents = [(e * psi.H - psi * e.H) / (2 * (1 + t**2)) for e in (across, sympy.I * across)]

    def paper_kick(state, V):  # ⟨D·F, V⟩, with F from (8)
        outer = (state.H * phi)[0] * state * phi.H
        near, whole = (sympy.expand(v * sympy.conjugate(v)) for v in (state[0], state[1]))
        D, sine = 2 * sympy.atan(sympy.sqrt(whole / near)), 2 * sympy.sqrt(near * whole)
        return D * sympy.expand(-2 * ((outer - outer.H) * V).trace()) / sine

    z, pushes = np.array([[0, t]]), np.array([[list(A * psi) for A in tangents]])
    residual = Symbols.reals(2 * sympy.atan(t) / t * z)
    (jacobian,), (bend,) = expansion(
        z, np.vectorize(sympy.cancel)(pushes), np.array([[1, 0]]), residual, Symbols
    )
    kick, hessian = residual[0] @ jacobian, bend + jacobian.T @ jacobian
    errors = [kick[a] - paper_kick(psi, V) for a, V in enumerate(tangents)]
    for a, b in np.ndindex(2, 2):
        moved = paper_kick(psi + epsilon * tangents[b] * psi, tangents[a])
        errors.append(hessian[a, b] - moved.diff(epsilon).subs(epsilon, 0))
    return [sympy.simplify(error) for error in errors]


def test_the_engines_f_and_a_are_the_papers():
    assert fubini_study_errors(reference.expansion) == [0] * 6
    assert any(fubini_study_errors(mutated(reference, ".mT - bent", ".mT + bent")["expansion"]))
