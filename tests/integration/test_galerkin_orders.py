"""The orders of `Galerkin` and `Collocation`, against the continuous equations."""

import numpy as np
import pytest
from motions import Bare, Tension, continuous, example, flat, last, wave
from numpy.testing import assert_allclose
from pytest import approx

from lieopt import (
    SE,
    SO,
    Cayley,
    Collocation,
    Euler,
    Exp,
    Galerkin,
    Pade,
    SecondKind,
    Verlet,
    integrate,
)
from lieopt_quantum import SU


def measured_order(group, lagrangian, make, steps, start, end, tension=False, **options):
    exact = continuous(group, start, end, tension=tension, **options)
    paths = [
        integrate(group, lagrangian, make(n), [0, end], start, **options)[1]
        for n in (steps, 2 * steps)
    ]
    coarse, fine = (np.linalg.norm(flat(last(path)) - exact) for path in paths)
    return np.log2(coarse / fine)


@pytest.mark.parametrize(
    ("nodes", "order"), [([0, 1 / 3, 2 / 3, 1], 2), ([0, 0.25, 0.5, 0.75, 1], 4)]
)
def test_equally_spaced_nodes_lose_two_orders_of_their_rule(nodes, order):
    lagrangian, start = example(SO(3), 1)
    got = measured_order(SO(3), lagrangian, lambda n: Collocation(n, nodes), 32, start, 2)
    assert got == approx(order, abs=0.25)


@pytest.mark.parametrize(("order", "steps"), [(2, 16), (4, 8), (6, 6), (8, 4)])
@pytest.mark.parametrize(
    ("group", "k", "retraction", "end"),
    [
        (SU(3), 1, Exp(), 5),
        (SU(3), 2, Cayley(), 1),
        (SE(3), 1, Cayley(), 2),
        (SE(3), 2, Exp(), 1),
        (SO(3), 3, Exp(), 1),
        (SO(3), 2, SecondKind(), 1),
        (SU(2), 1, Exp(), 2),
    ],
    ids=repr,
)
def test_galerkin_has_its_order(group, k, retraction, end, order, steps):
    lagrangian, start = example(group, k)
    got = measured_order(
        group, lagrangian, lambda n: Galerkin(n, order, retraction), steps, start, end
    )
    assert got == approx(order, abs=0.25)


@pytest.mark.parametrize(
    ("group", "k", "make", "order", "frame"),
    [
        (SO(3), 1, lambda n: Euler(16 * n), 1, "body"),
        (SE(2), 2, lambda n: Verlet(4 * n), 2, "spatial"),
        (SU(2), 1, lambda n: Galerkin(n, 6), 6, "body"),
        (SU(3), 2, lambda n: Galerkin(n, 4), 4, "spatial"),
        (SE(3), 1, lambda n: Galerkin(n, 6, Pade(4)), 6, "body"),
        (SO(3), 1, lambda n: Galerkin(n, 4, Bare(SecondKind())), 4, "spatial"),
        (SO(3), 2, lambda n: Collocation(n, [0, 0.5, 1]), 4, "body"),
        (SO(3), 3, lambda n: Collocation(2 * n, [1 / 3, 1], Cayley()), 3, "spatial"),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_orders_under_a_potential_that_varies_in_time(group, k, make, order, frame, exact):
    (lagrangian, start), V = example(group, k), wave(group)
    potential = V if exact else V.value
    got = measured_order(group, lagrangian, make, 8, start, 1.0, potential=potential, frame=frame)
    assert got == approx(order, abs=0.2)


def test_the_order_with_a_lagrangian_of_ones_own():
    start = example(SO(3), 2)[1]
    got = measured_order(
        SO(3), Tension(), lambda n: Galerkin(n, 6), 8, start, 0.7, tension=True, frame="body"
    )
    assert got == approx(6, abs=0.2)


@pytest.mark.parametrize("order", [14, 16, 24])
def test_the_highest_orders_reach_rounding(order):
    lagrangian, start = example(SO(3), 2)
    _, path = integrate(SO(3), lagrangian, Galerkin(3, order), [0, 1], start)
    assert_allclose(flat(last(path)), continuous(SO(3), start, 1.0), rtol=0, atol=1e-12)


def test_order_two_on_the_exponential_is_verlet():
    lagrangian, start = example(SE(2), 3)
    ours, theirs = (
        integrate(SE(2), lagrangian, scheme, [0, 0.3, 1], start, jump=lambda j, g: g[0] * j)[1]
        for scheme in (Galerkin(9, 2), Verlet(9, Exp()))
    )
    assert_allclose(flat(ours), flat(theirs), rtol=0, atol=1e-13)
