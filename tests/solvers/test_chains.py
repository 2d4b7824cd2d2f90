from itertools import product

import numpy as np
import pytest
from helpers import LOCAL, load, random_states, solve_case
from pytest import approx
from scipy.interpolate import CubicSpline, make_smoothing_spline

from lieopt import MultiStart
from lieopt.problems.terms.ends import FIRST, LAST
from lieopt.solvers.formulation import Formulation
from lieopt.solvers.guesses.chains import rank_chains

TIMES = np.array([0, 0.8, 2, 2.5, 3.9, 5])
GAPS = np.diff(TIMES)


def bending(curve):
    ends = curve(TIMES, 2)
    return GAPS @ (ends[:-1] ** 2 + ends[:-1] * ends[1:] + ends[1:] ** 2) / 3


def positions(steps):
    return np.append(0, np.cumsum(steps))


def test_the_cost_of_a_chain_is_that_of_the_smoothing_spline():
    steps, variance = np.random.default_rng(0).normal(size=(5, 1, 1)), 0.3
    curve = make_smoothing_spline(TIMES, positions(steps), lam=variance)
    misses = curve(TIMES) - positions(steps)
    costs, _ = rank_chains(steps, GAPS, np.full(6, variance), np.zeros((5, 1)), {})
    assert costs == approx([bending(curve) + misses @ misses / variance], rel=1e-5)


def test_the_best_chain_between_given_ends_is_that_of_an_exhaustive_search():
    steps = np.random.default_rng(1).normal(size=(5, 1)) + 2 * np.pi * np.array([0, 1, -1])
    exact = {
        ways: bending(
            CubicSpline(TIMES, positions(steps[range(5), ways]), bc_type=((1, 7.0), (1, -4.0)))
        )
        for ways in product(range(3), repeat=5)
    }
    ends = {FIRST: np.array([7.0]), LAST: np.array([-4.0])}
    costs, choices = rank_chains(steps[..., None], GAPS, np.zeros(6), np.zeros((5, 3)), ends)
    assert costs == approx([exact[tuple(ways)] for ways in choices])
    assert costs[0] == approx(min(exact.values()))


@pytest.fixture
def starts(monkeypatch):
    taken, solve = [], Formulation.solve
    monkeypatch.setattr(Formulation, "solve", lambda *given: taken.append(1) or solve(*given))
    return taken


@pytest.mark.parametrize("levels", [2, 3, 4])
def test_an_easy_walk_seldom_takes_a_second_start(starts, levels):
    for seed in range(10):
        solve_case(random_states(seed, levels, 5), solver=LOCAL)
    assert len(starts) <= 12


def test_the_first_start_is_the_spinning_chain_where_that_is_far_better(starts):
    case = load("minima")["qubit-106"]
    assert solve_case(case).cost == approx(case["cost"], rel=1e-3)
    assert len(starts) == 1


def test_the_default_matches_a_search_on_qutrits():
    cases = [random_states(seed, 3, 5, stride=2.5) for seed in range(4)]
    lowest = [solve_case(case, solver=MultiStart(12)).cost for case in cases]
    assert [solve_case(case).cost for case in cases] == approx(lowest, rel=1e-3)
