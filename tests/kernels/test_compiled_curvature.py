"""The compiled adjoint's K±, run as Python on symbols, against the derivation in SymPy."""

import numpy as np
import pytest
import sympy

from lieopt_quantum import symbolic
from lieopt_quantum.symbolic import M, V, X, h

ONE = sympy.Identity(X.rows)


def multiply(slots, out, left, right, keep):
    product = sympy.MatMul(slots[left], slots[right])
    slots[out] = sympy.MatAdd(slots[out], product) if keep else product


def blend(slots, out, x, left, y, right):
    terms = zip(map(sympy.Rational, (x, y)), (slots[left], slots[right]), strict=True)
    slots[out] = sympy.MatAdd(*(sympy.MatMul(*term) for term in terms))


def combine(slots, out, first, factors):
    slots[out] = sympy.MatAdd(*(sympy.MatMul(c, slots[first + k]) for k, c in enumerate(factors)))


def sandwich(slots, out, *factors):
    slots[out] = sympy.MatMul(*(slots[each] for each in factors))


@pytest.fixture
def slots(monkeypatch):
    """The chart's module, in which the operations on slots act on symbols."""
    pytest.importorskip("numba")
    from lieopt.kernels.stepping import fractions

    for operation in multiply, blend, combine, sandwich:
        monkeypatch.setattr(fractions, operation.__name__, operation)
    return fractions


def curvature(slots, fraction, bezout, argument):
    """The gradient in `argument` of tr(V dτ M), as the kernel forms it."""
    powers = [ONE, argument, argument @ argument][: len(bezout) + 1]
    p, q = (sympy.MatAdd(*map(sympy.MatMul, row, powers)) for row in fraction)
    work = {slots.OVER_P: sympy.Inverse(p), slots.OVER_Q: sympy.Inverse(q), slots.M: V, slots.Y: M}
    work |= dict(enumerate(powers, slots.ONE))
    fraction, bezout = np.array(fraction), np.array(bezout)
    slots.prepare.py_func(work, bezout)
    slots.differential.py_func(work, bezout, slots.S, slots.OVER_Q, slots.Y, slots.OVER_P)
    slots.curvature.py_func(work, fraction, bezout)
    return work[slots.Y]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_compiled_cayley_curvature_is_the_papers_k(slots, sign):
    one, half = sympy.S.One, sympy.S.Half
    compiled = sign * h * curvature(slots, [[one, half], [one, -half]], [[one]], sign * h * X)
    assert symbolic.is_zero(compiled - symbolic.K(sign))
    assert not symbolic.is_zero(compiled - symbolic.K(-sign))


def test_the_compiled_curvature_of_a_higher_degree(slots):
    """Cayley's p and q, each times 1 + X/3, give the same τ through the loops over powers."""
    x, y = sympy.symbols("x y")
    p, q = ((1 + x / 3) * (1 + sign * x / 2) for sign in (1, -1))
    form = sympy.Poly(sympy.cancel((p * q.subs(x, y) - q * p.subs(x, y)) / (x - y)), x, y)
    bezout = [[form.nth(a, b) for b in range(2)] for a in range(2)]
    fraction = [sympy.Poly(part, x).all_coeffs()[::-1] for part in (p, q)]
    assert symbolic.is_zero(h * curvature(slots, fraction, bezout, h * X) - symbolic.K(1))
