from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import (
    HEISENBERG,
    LOCAL,
    ONE,
    ZERO,
    Z,
    each_case,
    load,
    random_elements,
    random_states,
    solve_case,
    true_cost,
)
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.stats import unitary_group

from lieopt import SO, ConvergenceError, Euler, MatrixGroup, MultiStart, Newton, Sphere, spline
from lieopt.solvers.multiple_shooting import formulation
from lieopt_quantum import gate_spline, quantum_spline

HARD = load("minima")["qubit-232"]


@each_case("minima")
def test_the_lowest_known_minimum_is_found(case):
    pulse = solve_case(case, solver=MultiStart())
    assert pulse.cost <= min(case["cost"] * (1 + 1e-3), solve_case(case).cost)
    assert pulse.minima[0].cost == approx(pulse.cost, rel=1e-3)


@each_case("controls")
def test_controls(case):
    pulse = solve_case(case, solver=MultiStart())
    assert pulse.cost <= case["cost"] * (1 + 1e-6)
    assert pulse.cost == approx(true_cost(pulse, **case), rel=1e-6)


@each_case("minima")
def test_the_default_finds_the_lowest_known_minimum(case):
    assert solve_case(case).cost <= case["cost"] * (1 + 1e-3)


@pytest.mark.parametrize("space", [SO(2), Sphere(1)], ids=repr)
def test_the_other_way_round(space):
    times, angles = [0, 1, 2, 3], np.cumsum([0, 2.9, 3.3, 2.8])
    points = SO(2).exp(angles[:, None])
    points = points[:, :, 0] if space == Sphere(1) else points
    bends = CubicSpline(times, angles, bc_type="natural")(times, 2)
    energy = (bends[:-1] ** 2 + bends[:-1] * bends[1:] + bends[1:] ** 2).sum() / 6
    assert spline(times, points, space=space, solver=Newton(search=True)).cost == approx(energy)
    curve = spline(times, points, space=space, solver=MultiStart())
    assert curve.cost == approx(energy)
    assert abs(curve.velocity(1.5)).max() < 2 * np.pi  # no turn common to all intervals


def test_the_branch_of_a_gate():
    gates = [np.diag([1, np.exp(1j * angle)]) for angle in (2.9, 6.2, 9.1)]
    costs = [gate_spline([1, 2, 3], gates, solver=s).cost for s in (MultiStart(), None, LOCAL)]
    assert costs[0] == approx(costs[1])
    assert costs[1] < 1 < costs[2]
    assert gate_spline(
        [1, 2], unitary_group.rvs(3, 2, random_state=0), solver=MultiStart(8)
    ).verify()


def test_a_fixed_step_scheme():
    assert solve_case(HARD, scheme=Euler(200), solver=MultiStart()).cost == approx(
        HARD["cost"], rel=0.02
    )


@pytest.mark.slow
def test_long_problems_improve_stretch_by_stretch(monkeypatch):
    case = random_states(1, 2, 150, sigma=0.01, stride=3)
    spliced = solve_case(case, solver=MultiStart(8)).cost
    monkeypatch.setattr(formulation, "best_splice", lambda *_: None)
    assert spliced < 0.999 * solve_case(case, solver=MultiStart(8)).cost


def test_any_workers_give_the_same_result():
    times, points = random_elements(MatrixGroup(HEISENBERG), 0, 4)
    with ThreadPoolExecutor(2) as threads:
        solvers = [MultiStart(8, 3, workers) for workers in (1, 2, threads)]
        pulses = [solve_case(HARD, solver=solver) for solver in solvers]
        curves = [
            spline(times, points, space=MatrixGroup(HEISENBERG), solver=solver)
            for solver in solvers
        ]
    for results in (pulses, curves):
        assert len({(result.cost, result.minima) for result in results}) == 1


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        pulse = solve_case(HARD, solver=MultiStart(8, workers=client.get_executor()))
    assert pulse.minima == solve_case(HARD, solver=MultiStart(8)).minima


def test_progress_counts_the_starts(capsys):
    pulse = solve_case(HARD, solver=MultiStart(5), progress=True)
    assert "5/5" in capsys.readouterr().err
    assert sum(minimum.hits for minimum in pulse.minima) >= 5


def test_when_every_start_fails():
    with pytest.raises(ConvergenceError, match=r"none of 3 starts.*out of reach") as caught:
        quantum_spline(ZERO, [1], [ONE], controls=[Z], solver=MultiStart(3))
    assert caught.value.result.distances == approx([np.pi])
