"""`compare_schemes`."""

import re

import numpy as np
import pytest
from motions import (
    BODY,
    SPIN,
    continuous,
    example,
    height,
)
from numpy.testing import assert_allclose
from pytest import approx

from lieopt import (
    RKMK,
    SO,
    Cayley,
    CommutatorFree,
    Exp,
    Galerkin,
    Phase,
    Quadratic,
    Sphere,
    Verlet,
    compare_schemes,
    integrate,
)


def test_a_study_measures_what_integrate_gives():
    (lagrangian, start), group = example(SO(3), 2), SO(3)
    study = compare_schemes(
        group,
        lagrangian,
        [Verlet(20), Galerkin(5, 4)],
        [0, 1],
        start,
        retractions=[Exp(), Cayley()],
        doublings=2,
        potential=height,
        frame="body",
    )
    exact = continuous(group, start, 1.0, lambda t, g: height(t, g).real, "body")[:9].reshape(3, 3)
    assert_allclose(study.reference, exact, rtol=0, atol=1e-11)
    assert [each.order for each in study.measurements] == approx([2, 2, 4, 4], abs=0.05)
    last_one, scheme = study.measurements[-1], Galerkin(20, 4, Cayley())
    _, path = integrate(group, lagrangian, scheme, [0, 1], start, potential=height, frame="body")
    energy = np.vecdot(path.momentum, path.jet[:, 0]) + height(None, path.element)
    energy += (path.conjugates[:, 0] ** 2 / [0.5, 1, 1.5]).sum(1) / 2
    assert last_one.errors[-1] == approx(np.linalg.norm(path.element[-1] - exact), rel=1e-3)
    assert last_one.energy_errors[-1] == approx(abs(energy - energy[0]).max(), rel=1e-6)
    assert 0 < last_one.momentum_errors.max() < 1e-11
    assert re.search(r"Galerkin 4, Cayley\(\) +[34]\.\d\d +20 ", str(study))
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert_allclose(study.plot().lines[-1].get_data(), [last_one.seconds, last_one.errors])
    pyplot.close("all")


def test_a_study_reads_no_order_from_rounding():
    study = compare_schemes(SO(3), BODY, [Galerkin(50, 10)], [0, 1], SPIN)
    assert study.measurements[0].order is None


@pytest.mark.parametrize("frame", ["spatial", "body"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_explicit_methods_solve_the_same_mechanics(order, frame):
    rest = np.random.default_rng(0).normal(size=(2, order - 1, 3)) / 2
    start, methods = Phase(np.eye(3), [1.0, 2.0, 3.0], *rest), [RKMK(4), CommutatorFree(3)]
    options = {"potential": lambda t, g: g[:, 2, 2], "frame": frame, "steps": 20, "doublings": 1}
    study = compare_schemes(
        SO(3), Quadratic(order, np.diag([1.0, 2, 3])), methods, [0, 1], start, **options
    )
    assert [each.order for each in study.measurements] == approx([4, 3], abs=0.2)
    assert study.measurements[0].evaluations.tolist() == [81, 161]
    assert 0 < study.measurements[0].energy_errors[-1] < 1e-4


def test_a_field_takes_the_place_of_the_lagrangian():
    methods, retractions = [RKMK(2), CommutatorFree(4)], [Exp(), Cayley()]
    study = compare_schemes(
        Sphere(2), lambda t, y: [1, y[0], t], methods, [0, 2], [0, 0, 1], retractions=retractions
    )
    assert [each.label for each in study.measurements] == [
        "RKMK 2, Exp()",
        "RKMK 2, Cayley()",
        "CommutatorFree 4, Exp()",
    ]
    assert [each.order for each in study.measurements] == approx([2, 2, 4], abs=0.05)
    last, axes = study.measurements[-1], study.plot(against="all")
    for ax, x in zip(axes, [2 / last.steps, 4 * last.steps + 1, last.seconds], strict=True):
        assert_allclose(ax.lines[-1].get_data(), [x, last.errors])
