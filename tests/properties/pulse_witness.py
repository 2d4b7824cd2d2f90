"""Targets that a known pulse reaches within the limits, which proves that a draw is feasible."""

from dataclasses import dataclass

import numpy as np
from drawing import flow, grid
from pulse_audit import delivered, density, energy, hamiltonian, largest_miss, means, member, root
from scipy.integrate import simpson

PARTS = 300
SHARE = 0.9  # of the tightest limit, that the witness takes


@dataclass(frozen=True)
class Witness:
    """Amplitudes that leave rest smoothly and are back by `stop`. It reads as a pulse does."""

    times: np.ndarray
    stop: float
    weights: np.ndarray
    phases: np.ndarray

    def amplitudes(self, t):
        angle = np.pi * np.clip(np.asarray(t)[..., None] / self.stop, 0, 1)
        return np.sin(angle) ** 2 * (self.weights[0] + np.cos(angle) * self.weights[1])


def room(witness, case):
    """The factor on its amplitudes at which it would meet the tightest limit."""
    t = np.linspace(0, witness.stop, 1001)
    lengths = np.linalg.norm(u := witness.amplitudes(t), axis=1)
    shares = [SHARE]
    for limit in case.get("limits", ()):
        power = np.sqrt(simpson(lengths**2, x=t) / limit.high)
        shares.append(power if limit.of == "power" else lengths.max() / limit.high)
    if "bounds" in case:
        shares.append((u[..., None] / np.array(case["bounds"])).max())
    return 1 / max(shares)


def witness_for(rng, case, count):
    times, settle = case["times"], case["drive"].settle if "drive" in case else 0
    weights = rng.normal(size=(2, count)) * (
        np.arange(count) < (2 if "subspace" in case else count)
    )
    weights *= 1.5 / np.linalg.norm(weights)
    parts = times, times[-1] - settle
    phases = np.zeros((len(times), len(case.get("up_to", ()))))
    return Witness(*parts, SHARE * room(Witness(*parts, weights, phases), case) * weights, phases)


def made_feasible(rng, n, case, spare):
    """The case with the witness's targets; `None` if it has no best duration.

    Without controls any Hamiltonian will do, and the witness uses the `spare` ones.
    """
    controls = np.array(case.get("controls", spare))
    if "subspace" in case:  # the witness plays only the first two, which then do not leak
        inside = np.isin(range(n), case["subspace"])
        controls[:2] *= inside[:, None] == inside
    case = case | ({"controls": list(controls)} if "controls" in case else {})
    witness, device = witness_for(rng, case, len(controls)), {"controls": controls}
    if "drive" in case:
        device["delivered"] = delivered(witness, case["drive"])
    knots = np.union1d([0, witness.stop], case["times"])
    edges = grid(knots, PARTS)
    h = hamiltonian(witness, n, case | device)
    flows = flow(lambda t: -1j * h(t), edges, np.eye(n) + 0j)[edges.searchsorted(case["times"])]
    if "gates" in case:
        levels = case.get("subspace", range(n))
        case["gates"] = flows[:, levels][:, :, levels]
    else:
        for own in [case, *(each for each in case.get("ensemble", []) if "initial" in each)]:
            own["targets"] = flows @ own["initial"]
            if np.ndim(own["initial"]) == 2:
                own["targets"] = own["targets"] @ flows.conj().mT

    members = [case | device | own for own in case.get("ensemble", [{}])]
    is_open = any("dissipators" in each for each in members)
    found = [member(witness, n, edges, each, is_open) for each in members]
    _, squares, running, _ = means(found, members)
    if "infidelity" in case:
        case["infidelity"] += max(largest_miss(found, members, case), 0.0)
    if "time_cost" not in case:
        return case
    cost = energy(witness, n, case | device, knots) + running
    cost += case["time_cost"] * knots[-1] + misses(squares, case, 0.0)
    return case if worth_its_time(case, cost) else None


def misses(squares, case, exact):
    """What they cost, with `exact` for a target that must be met."""
    sigma = np.broadcast_to(case.get("sigma", 0.0), squares.shape)
    return sum(d / (2 * s**2) if s else exact for d, s in zip(squares, sigma, strict=True))


def worth_its_time(case, cost):
    """Whether a pulse of this cost beats none at all, to which the duration could shrink."""
    if "gates" in case:  # free phases can at best align the diagonal
        diagonals = np.diagonal(case["gates"], axis1=1, axis2=2)
        overlaps = abs((abs(diagonals) if "up_to" in case else diagonals).mean(1))
        squares = 4 * diagonals.shape[1] * (1 - overlaps)
    else:
        first, *others = (root(density(each)) for each in (case["initial"], *case["targets"]))
        overlaps = np.linalg.norm(first @ np.array(others), "nuc", axis=(1, 2)).clip(0, 1)
        squares = (2 * np.arccos(overlaps)) ** 2
    if "infidelity" in case:
        return (1 - overlaps**2).max() > case["infidelity"]
    return case["time_cost"] == np.inf or misses(squares, case, np.inf) > cost
