"""Options of the quantum calls in combination: audited, and under changes that must not matter.

The targets are those of a known pulse that keeps the limits, so any refusal is a failure.
"""

from dataclasses import replace

import numpy as np
import pytest
from drawing import reloaded, seeds, some
from helpers import LOCAL
from pulse_audit import audit, density
from pulse_witness import made_feasible
from pytest import approx
from scipy import signal
from scipy.stats import unitary_group

from lieopt import Limit, Magnus, MultiStart, Newton, Plan
from lieopt_quantum import Drive, Expectation, Noise, Objective, gate_spline, quantum_spline

pytestmark = pytest.mark.filterwarnings("ignore:sigma = .* is so large", "ignore:the nominal")


def hermitian(rng, n, size=1.0):
    matrix = rng.normal(size=(n, n, 2)) @ [1, 1j]
    return size * (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)


def task(rng, n, is_gate):
    """The gates or the targets only stand in for those that `made_feasible` finds."""
    times = rng.uniform(2, 3, rng.integers(1, 3)).cumsum()
    case = {"times": times, "start": "rest", "end": "rest"}
    if is_gate:
        return case | {"gates": [np.eye(n)]}
    return case | {"initial": unitary_group.rvs(n, random_state=rng)[0], "targets": []}


def controls(rng, n, case):
    count = 2 if n == 2 else 5
    return {"controls": case.get("controls") or [hermitian(rng, n, 0.5) for _ in range(count)]}


def soft(case):
    """No pulse hits a target exactly under decay, or on several devices."""
    return {"sigma": np.maximum(case.get("sigma", 0.05), 0.02)}


def bounds(rng, n, case):
    given = controls(rng, n, case)
    limits = [(-rng.uniform(0.3, 1.5), rng.choice([0.6, np.inf])) for _ in given["controls"]]
    return given | {"bounds": limits}


def circle(rng, n, case):
    given = {} if "bounds" in case else controls(rng, n, case)
    return given | {"limits": [Limit("amplitude", rng.uniform(0.6, 1.5))]}


def power(rng, n, case):
    limits = [*case.get("limits", ()), Limit("power", rng.uniform(0.5, 3))]
    return controls(rng, n, case) | {"limits": limits}


def least_time(rng, n, case):
    if case.keys() & {"dissipators", "ensemble"}:
        return {}
    return circle(rng, n, case) | {"time_cost": np.inf, "sigma": 0.0}


def varying(rng, n, case):
    steady, wobble = hermitian(rng, n, 0.2), hermitian(rng, n, 0.2)
    return {"drift": lambda t: steady + np.cos(t) * wobble}


def ensemble(rng, n, case):
    given = controls(rng, n, case)
    members = [
        {"drift": hermitian(rng, n, 0.05)},
        {"controls": [1.05 * control for control in given["controls"]]},
        {"dissipators": [0.05 * np.eye(n, k=1)]},
        {},
    ]
    chosen = rng.permutation(len(members))[: rng.integers(1, 4)]
    return given | {"ensemble": [members[index] for index in chosen]} | soft(case)


def own_members(rng, n, case):
    """A last member with a weight, and with a start whose targets `made_feasible` finds."""
    case = case if "ensemble" in case else ensemble(rng, n, case) | {"initial": case.get("initial")}
    own = {"weight": rng.uniform(0.2, 3)}
    if case.get("initial") is not None:
        own["initial"] = unitary_group.rvs(n, random_state=rng)[0]
    kept = {key: case[key] for key in ("controls", "sigma")}
    return kept | {"ensemble": [*case["ensemble"], own]}


def is_pure(case):
    decays = any("dissipators" in each for each in [case, *case.get("ensemble", [])])
    return not decays and np.ndim(case.get("initial")) < 2


def noise(rng, n, case):
    if not is_pure(case) or case.get("time_cost") == np.inf:
        return {}
    frequencies = np.geomspace(0.01, rng.uniform(0.5, 2), 12)
    kinds = [Noise(hermitian(rng, n), 1e-4 / frequencies, frequencies), Noise(0, rms=0.02)]
    chosen = {"noise": [kinds[:1], kinds[1:], kinds][rng.integers(3)]}
    return controls(rng, n, case) | chosen | ({} if "infidelity" in case else soft(case))


def objectives(rng, n, case):
    """`posed` states the targets in that way."""
    is_served = is_pure(case) if "gates" in case else np.ndim(case["initial"]) == 1
    if not is_served or "up_to" in case:
        return {}
    return controls(rng, n, case) | {"kind": rng.choice(["expectation", "objective"])}


def posed(case):
    """The arguments of the call. An objective is made to mean the same as its state or gate."""
    if (kind := (case := dict(case)).pop("kind", None)) is None:
        return case

    def lack(target):
        if "gates" in case:
            return Objective(lambda u: 1 - abs(np.vdot(target, u) / len(u)) ** 2)
        if kind == "expectation":
            return Expectation(2 * density(target) - 3 * np.eye(len(target)))
        return Objective(lambda state: 1 - np.vdot(density(target), density(state)).real)

    name = "gates" if "gates" in case else "targets"
    return case | {name: [*map(lack, case[name])]}


def freedom(rng, n, case):
    """A mixed state, or a gate on a subspace."""
    if "gates" not in case:
        return {"initial": 0.8 * density(case["initial"]) + 0.2 * np.eye(n) / n}
    inside = np.isin(range(n), [n - 1, 0])
    blocks = inside[:, None] == inside  # some pulse must come back to the subspace
    drift = on_drift(lambda h: blocks * h)(case.get("drift", np.zeros((n, n))))
    return {"gates": [np.eye(2)], "subspace": [n - 1, 0], "drift": drift}


def virtual_z(rng, n, case):
    if "gates" not in case:
        return {}
    return {"up_to": [np.diag(np.arange(len(case["gates"][0])) - rng.uniform(0, 1))]}


def drive(rng, n, case):
    """A lag, and an amplifier that saturates and drifts."""
    given, lag = controls(rng, n, case), signal.lti([1], [rng.uniform(0.05, 0.3), 1])

    def amplifier(t, y):
        return 4 * np.tanh(y / 4) * (1 + np.cos(t) / 10)[:, None]

    return given | {"drive": Drive(len(given["controls"]), amplifier, lag, rng.choice([0, 0.2]))}


def goal(rng, n, case):
    allowed = 10 ** rng.uniform(-5, -2)
    return {"sigma": 0.0, "infidelity": allowed, "worst": "ensemble" in case and rng.random() < 0.5}


def decay(rng, n, case):
    jump = 0.1 * np.eye(n, k=1)
    return {"dissipators": [[jump, lambda t: np.cos(t / 3) * jump][rng.integers(2)]]} | soft(case)


OPTIONS = {
    "sigma": lambda rng, n, case: {"sigma": rng.choice([0, 0.02, 0.2], len(case["times"]))},
    "order 1": lambda *_: {"order": 1, "start": "free", "end": "free"},
    "order 3": lambda *_: {"order": 3},
    "free end": lambda *_: {"end": "free"},
    "drift": lambda rng, n, _: {"drift": hermitian(rng, n, 0.3)},
    "varying": varying,
    "controls": controls,
    "bounds": bounds,
    "limit": circle,
    "penalty": lambda rng, n, _: {"penalty": np.diag(rng.uniform(0, 0.5, n))},
    "ensemble": ensemble,
    "decay": decay,
    "freedom": freedom,
    "up_to": virtual_z,
    "own members": own_members,
    "time_cost": lambda rng, *_: {"time_cost": rng.uniform(0.1, 1)},
    "free_times": lambda *_: {"free_times": True},
    "power": power,
    "least time": least_time,
    "drive": drive,
    "infidelity": goal,
    "noise": noise,
    "objectives": objectives,
    "tol": lambda *_: {"scheme": Magnus(1e-8)},
    "search": lambda *_: {"solver": MultiStart(3)},
}


def draw(seed):
    rng = np.random.default_rng(seed)
    while True:
        n = int(rng.choice([2, 2, 3]))
        case = task(rng, n, is_gate=seed % 2)
        for name in some(rng, OPTIONS):
            case |= OPTIONS[name](rng, n, case)
        if case := made_feasible(rng, n, case, [hermitian(rng, n, 0.5) for _ in range(2)]):
            return rng, n, case


def changed(case, **changes):
    """The case with each function applied to its argument, in the ensemble's members too."""
    case = case | {name: change(case[name]) for name, change in changes.items() if name in case}
    if "ensemble" in case:
        case["ensemble"] = [changed(member, **changes) for member in case["ensemble"]]
    return case


def on_drift(change, stretch=1.0):
    return lambda drift: (
        (lambda t: change(drift(t / stretch))) if callable(drift) else change(drift)
    )


def in_another_unit_of_time(rng, n, case):
    """Each change gives the case, and the factor on its cost."""
    s, k = 10.0 ** rng.choice([-9, -3, 4]), case.get("order", 2)
    other = changed(
        case,
        times=lambda t: s * t,
        sigma=lambda sigma: sigma * s ** (k - 0.5),
        drift=on_drift(lambda h: h / s, s),
        bounds=lambda limits: np.divide(limits, s),
        limits=lambda limits: [Limit(each.of, each.high / s) for each in limits],
        penalty=lambda q: q / s ** (2 * k),
        dissipators=lambda jumps: [*map(on_drift(lambda jump: jump / s**0.5, s), jumps)],
        drive=lambda line: Drive(
            line.inputs,
            lambda t, y: line.coefficients(t / s, s * y) / s,
            signal.lti(line.response.num / s, line.response.den / [1, s]),
            s * line.settle,
        ),
        time_cost=lambda price: price / s ** (2 * k),
        noise=lambda noises: [
            each if each.rms else Noise(each.operator, each.spectrum / s, each.frequencies / s)
            for each in noises
        ],
    )
    return other, s if case.get("time_cost") == np.inf else s ** (1 - 2 * k)


def in_another_basis(rng, n, case):
    basis = unitary_group.rvs(n, random_state=rng)
    if "up_to" in case and "subspace" not in case:  # it must stay diagonal
        basis = np.eye(n)[rng.permutation(n)] * np.exp(1j * rng.uniform(0, 6, n))

    def turned(x):
        return basis @ x if np.ndim(x) == 1 else basis @ x @ basis.conj().T

    def each(values):
        return [*map(on_drift(turned), values)]

    own = {"subspace": lambda levels: basis[:, levels]}
    own = own if "subspace" in case else {"gates": each, "up_to": each}
    own["noise"] = lambda noises: [
        each if each.rms else replace(each, operator=turned(each.operator)) for each in noises
    ]
    lists = dict.fromkeys(["targets", "controls", "dissipators"], each)
    return changed(case, initial=turned, penalty=turned, drift=on_drift(turned), **lists, **own), 1


def with_a_mean_level(rng, n, case):
    level = rng.choice([3.0, 1e4]) * np.eye(n)
    return changed({"drift": 0 * level} | case, drift=on_drift(lambda h: h + level)), 1


def with_a_zero_term(rng, n, case):
    return {"penalty": np.zeros((n, n))} | case, 1


CHANGES = [in_another_unit_of_time, in_another_basis, with_a_mean_level, with_a_zero_term]


@seeds(24)
def test_options_in_combination(seed, tmp_path):
    rng, n, case = draw(seed)
    solve = gate_spline if "gates" in case else quantum_spline
    pulse = solve(**posed(case))
    assert pulse.cost == approx(audit(pulse, n, case), rel=1e-4, abs=1e-10)
    assert pulse.verify()
    given = posed(case) | {"objectives": posed(case)["gates" if "gates" in case else "targets"]}
    again, t = reloaded(pulse, given, tmp_path), np.linspace(0, pulse.times[-1], 7)
    assert (again.cost, again.limits) == (pulse.cost, pulse.limits)
    np.testing.assert_array_equal(again.hamiltonian(t), pulse.hamiltonian(t))
    np.testing.assert_array_equal(again.fidelities, pulse.fidelities)

    change = CHANGES[seed // 2 % len(CHANGES)]
    changed_case, factor = change(rng, n, case)
    if change is with_a_zero_term:  # another formulation may serve, with other first guesses
        changed_case |= {"guess": pulse, "times": pulse.times}
    other = solve(**posed(changed_case))
    rtol = 2e-4 if case.keys() & {"bounds", "limits", "infidelity"} else 3e-6
    rtol += 1e-3 * (case.get("time_cost") == np.inf)
    assert other.cost / factor == approx(pulse.cost, rel=rtol, abs=1e-10), change.__name__


@seeds(4)
def test_the_search_under_options_in_combination(seed):
    rng = np.random.default_rng([seed, 1])
    drawn = map(draw, rng.integers(2**30, size=99).tolist())
    _, n, case = next(each for each in drawn if "controls" in each[2])
    solve = gate_spline if "gates" in case else quantum_spline
    local, pulse = solve(**posed(case) | {"solver": LOCAL}), solve(**posed(case))
    assert pulse.cost <= local.cost
    assert pulse.cost == approx(audit(pulse, n, case), rel=1e-4, abs=1e-10)


def suits_sparse_shooting(case):
    is_dense = case.get("time_cost") == np.inf or (case.get("worst") and "up_to" in case)
    return "infidelity" in case and not (is_dense or "scheme" in case or case.get("order") == 1)


@seeds(12)
def test_sparse_shooting_under_options_in_combination(seed):
    rng = np.random.default_rng([seed, 2])
    drawn = map(draw, rng.integers(2**30, size=999).tolist())
    _, n, case = next(each for each in drawn if suits_sparse_shooting(each[2]))
    solve = gate_spline if "gates" in case else quantum_spline
    solver = Newton(plan=Plan(linear_solver="bfgs"))
    pulse = solve(**posed(case) | {"solver": solver, "scheme": Magnus(5e-5)})
    assert pulse.cost == approx(audit(pulse, n, case), rel=1e-4, abs=1e-10)
    assert pulse.verify()
