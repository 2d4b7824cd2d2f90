"""The orders of the explicit methods, from their conditions and from runs."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import DOP853
from scipy.linalg import expm

import lieopt
from lieopt import RKMK, SE, SO, Cayley, CommutatorFree, Exp, Pade, SecondKind, solve_ivp
from lieopt.odes.tableaus import ORDERS, _trees, classical, order_of
from lieopt_quantum import SU


class QR(lieopt.Retraction):
    def __call__(self, group, x):
        q, r = np.linalg.qr(group.identity + group.hat(x))
        return q * np.sign(r.diagonal(0, -2, -1))[..., None, :]


SL2 = lieopt.MatrixGroup([[[1, 0], [0, -1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]]])
GROUPS = {"SO(3)": SO(3), "SU(3)": SU(3), "SE(3)": SE(3), "SL(2)": SL2}
RETRACTIONS = [Exp(), Cayley(), Pade(4), SecondKind()]
STEPS = {1: 200, 2: 50, 3: 50, 4: 60, 5: 20, 8: 6}
THREE_EIGHTHS = (
    [[0, 0, 0, 0], [1 / 3, 0, 0, 0], [-1 / 3, 1, 0, 0], [1, -1, 1, 0]],
    [1 / 8, 3 / 8, 3 / 8, 1 / 8],
)


def turning(group, frame="spatial"):
    """y = exp(ta)·exp(tb), with a field that reads both t and y."""
    a, b = np.random.default_rng(1).normal(size=(2, group.dim))
    a, b = ((0.7 if group is SL2 else 1.6) * x / np.linalg.norm(group.hat(x)) for x in (a, b))

    def exact(t):
        return expm(np.multiply.outer(t, group.hat(a))) @ expm(np.multiply.outer(t, group.hat(b)))

    def field(t, y):
        if frame == "body":
            return (
                b
                + group.conjugate(np.linalg.inv(y), a) / 2
                + group.conjugate(group.exp(-t * b), a) / 2
            )
        return a + group.conjugate(y, b) / 2 + group.conjugate(group.exp(t * a), b) / 2

    return field, exact


def measured_order(group, method, frame="spatial", dense=False):
    (field, exact), errors, t = turning(group, frame), [], np.linspace(0, 2, 97) if dense else None
    fewest = STEPS[method.order] - dense  # an interpolant comes to its rounding sooner
    for steps in fewest, 2 * fewest:
        found = solve_ivp(
            field,
            (0, 2),
            group.identity,
            space=group,
            method=method,
            steps=steps,
            frame=frame,
            t_eval=t,
        )
        errors.append(abs(found.y - exact(found.t)).max())
    assert errors[1] > 5e-15
    return np.log2(errors[0] / errors[1])


def test_the_trees_are_counted_as_cayley_did():
    assert [len(_trees(size)) for size in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]


@pytest.mark.parametrize("order", ORDERS)
def test_the_order_conditions_hold(order):
    tableau = classical(order)
    assert order_of(tableau.rows, tableau.weights) == order
    rows = np.pad(np.vstack([tableau.rows, tableau.weights]), [(0, 0), (0, 1)])
    lower = {3: [2], 5: [4], 8: [5, 3]}.get(order, [])
    assert [order_of(rows, each) for each in tableau.embedded] == lower


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("retraction", RETRACTIONS, ids=repr)
@pytest.mark.parametrize("name", GROUPS)
def test_munthe_kaas_has_its_order_with_any_retraction(name, retraction, order):
    # Dormand and Prince made their leading error small, so that the next one still shows. At order
    # 8, rounding sets in before it has faded.
    below, above = {5: (0.25, 0.6), 8: (0.35, 1.3)}.get(order, (0.2, 0.2))
    assert -below < measured_order(GROUPS[name], RKMK(order, retraction)) - order < above


@pytest.mark.parametrize("frame", ["spatial", "body"])
@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("name", GROUPS)
def test_commutator_free_methods_have_their_orders(name, order, frame):
    assert measured_order(GROUPS[name], CommutatorFree(order), frame) == approx(order, abs=0.2)


@pytest.mark.parametrize("frame", ["spatial", "body"])
@pytest.mark.parametrize(
    ("group", "retraction"),
    [
        (SO(3), QR()),
        (SO(4), QR()),
        (SO(4), SecondKind()),
        (SU(7), Exp()),
        (SU(7), Cayley()),
        (SO(18), Exp()),
    ],
    ids=repr,
)
def test_the_order_holds_where_python_moves_the_points(group, retraction, frame):
    assert measured_order(group, RKMK(THREE_EIGHTHS, retraction), frame) == approx(4, abs=0.2)


@pytest.mark.parametrize(
    "method",
    [
        *map(RKMK, ORDERS),
        RKMK((DOP853.A, DOP853.B)),
        RKMK(5, Cayley()),
        CommutatorFree(3),
        CommutatorFree(4),
    ],
    ids=repr,
)
def test_dense_output_has_the_methods_order(method):
    assert -0.4 < measured_order(SO(3), method, dense=True) - method.order < 0.9


@pytest.mark.parametrize(
    "method",
    [*map(RKMK, ORDERS[1:]), RKMK(THREE_EIGHTHS, QR()), CommutatorFree(3), CommutatorFree(4)],
    ids=repr,
)
@pytest.mark.parametrize("tol", [1e-5, 1e-8])
def test_the_error_follows_the_tolerance(method, tol):
    (field, exact), t = turning(SO(3)), np.linspace(0, 4, 50)
    found = solve_ivp(
        field, (0, 4), np.eye(3), space=SO(3), method=method, tol=tol, dense_output=True, max_step=4
    )
    assert tol / 300 < abs(found.sol(t) - exact(t)).max() < tol * len(found.t) * 3
    assert abs(found.y @ found.y.mT - np.eye(3)).max() < 1e-13
