"""A pulse's cost and fidelities from its amplitudes, phases and times alone, in NumPy and SciPy."""

import numpy as np
from drawing import derivative, flow, gauss, grid
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson, simpson, solve_ivp

PARTS = 600


def density(state):
    rho = np.outer(state, np.conj(state)) if np.ndim(state) == 1 else state
    return rho / np.trace(rho)


def root(rho):
    values, vectors = np.linalg.eigh(rho)
    return vectors * np.sqrt(values * (values > 1e-13)) @ vectors.conj().T


def traceless(h):
    return h - np.trace(h, axis1=-2, axis2=-1)[..., None, None] * np.eye(h.shape[-1]) / h.shape[-1]


def drift_at(t, n, drift=None, **_):
    if callable(drift):
        return np.reshape([drift(each) for each in t.ravel()], (*t.shape, n, n))
    return np.zeros((*t.shape, n, n)) + (0 if drift is None else drift)


def hamiltonian(pulse, n, device):
    if "controls" not in device:
        return pulse.hamiltonian
    controls, f = np.array(device["controls"]), device.get("delivered", pulse.amplitudes)
    return lambda t: drift_at(t, n, **device) + np.tensordot(f(t), controls, 1)


def delivered(pulse, drive):
    """Behind a lag."""
    rate, span = drive.response.den[1], (0, pulse.times[-1])
    y = solve_ivp(
        lambda t, y: rate * (pulse.amplitudes(t) - y), span, np.zeros(drive.inputs), "DOP853",
        dense_output=True, rtol=1e-10, atol=1e-11,
    ).sol  # fmt: skip
    return lambda t: drive.coefficients(t.ravel(), y(t.ravel()).T).reshape(*t.shape, -1)


def evolved(h, edges, starts, dissipators):
    """Matrices `(count, n, n)` under Lindblad's equation."""
    one = np.eye(n := starts.shape[-1])

    def generator(t):
        bare = traceless(h(t))
        total = -1j * (np.kron(bare, one) - np.kron(one, bare.mT))
        for L in (drift_at(t, n, each) for each in dissipators):
            loss = L.conj().mT @ L
            total += np.einsum("...ij,...kl->...ikjl", L, L.conj()).reshape(total.shape)
            total -= (np.kron(loss, one) + np.kron(one, loss.mT)) / 2
        return total

    return flow(generator, edges, starts.reshape(-1, n * n).T + 0j).mT.reshape(len(edges), -1, n, n)


def geodesic_squared(h, edges, index, gate):
    """The squared distance in PU(n)."""
    unitary = flow(lambda t: -1j * traceless(h(t)), edges[: index + 1], np.eye(len(gate)))[-1]
    angles = np.sort(np.angle(np.linalg.eigvals(unitary @ gate.conj().T)))
    return 2 * len(gate) * (angles + 2 * np.pi * np.tri(len(gate), k=-1)).var(1).min()


def noise_infidelities(pulse, h, edges, columns, device):
    """`(noises, times)`, from the transform of each operator as the moving frame sees it."""
    U = flow(lambda t: -1j * traceless(h(t)), edges, np.eye(len(columns)) + 0j)
    found = []
    for noise in device["noise"]:
        B, omega, weights = noise.operator, np.zeros(1), np.square([noise.rms or 0])
        if noise.rms is None:
            omega = np.append(noise.frequencies, -noise.frequencies)
            weights = np.tile(np.trapezoid(np.diag(noise.spectrum), noise.frequencies), 2) / (
                2 * np.pi
            )
        else:
            gain = device.get("delivered", pulse.amplitudes)
            inside = edges[:, None] + 1e-9 * edges[-1] * np.array([-1, 1])  # it may jump at a knot
            B = gain(inside.clip(0, edges[-1]))[..., B, None, None].mean(1) * device["controls"][B]
        seen = np.exp(1j * np.outer(omega, edges))[..., None, None] * (
            U.conj().mT @ B @ U @ columns
        )
        moved = cumulative_simpson(seen, x=edges, axis=1, initial=0)[
            :, edges.searchsorted(pulse.times)
        ]
        k, along = columns.shape[1], np.einsum("ia,wtia->wt", columns.conj(), moved)
        found.append(weights @ ((abs(moved) ** 2).sum((2, 3)) / k - abs(along / k) ** 2))
    return np.array(found)


def member(pulse, n, edges, device, is_open):
    """The fidelities, the squared distances, the penalty's integral and what noise adds."""
    fidelities, squares, running = noiseless(pulse, n, edges, device, is_open)
    if "noise" not in device:
        return fidelities, squares, running, 0 * fidelities
    if "gates" in device:
        columns = np.eye(n)[:, device.get("subspace", slice(None))]
    else:
        columns = device["initial"][:, None]
    added = noise_infidelities(pulse, hamiltonian(pulse, n, device), edges, columns, device).sum(0)
    scale = 2 * columns.shape[1] if "gates" in device else 4
    return fidelities, squares + scale * added, running, added


def means(found, members):
    weights = [each.get("weight", 1) for each in members]
    return [np.average(part, axis=0, weights=weights) for part in zip(*found, strict=True)]


def largest_miss(found, members, case):
    """Of those that `infidelity` bounds."""
    each = found if case["worst"] else [means(found, members)]
    return max((1 - fidelities + added).max() for fidelities, *_, added in each)


def noiseless(pulse, n, edges, device, is_open):
    h, indices = hamiltonian(pulse, n, device), edges.searchsorted(pulse.times)
    if "gates" in device:
        columns = np.eye(n)[:, device.get("subspace", slice(None))]
        k, starts = columns.shape[1], np.einsum("ia,jb->abij", columns, columns).reshape(-1, n, n)
    else:
        k, starts = 1, density(device["initial"])[None]
    path = evolved(h, edges, starts, device.get("dissipators", ()))
    rate = np.einsum("taij,ji->t", path[:, :: k + 1], device.get("penalty", np.zeros((n, n))))
    running = simpson(rate.real / k, x=edges)
    if "gates" not in device:
        roots = [root(density(target)) for target in device["targets"]]
        overlaps = [
            np.trace(root(r @ path[i, 0] @ r)).real for i, r in zip(indices, roots, strict=True)
        ]
        overlaps = np.minimum(overlaps, 1)
        return overlaps**2, (2 * np.arccos(overlaps)) ** 2, running
    charges = np.reshape([np.diag(P) for P in device.get("up_to", [])], (-1, k))
    aims = columns @ (np.exp(1j * pulse.phases @ charges)[..., None] * device["gates"])
    reached = path[indices].reshape(-1, k, k, n, n)
    fidelities = np.einsum("tia,tabij,tjb->t", aims.conj(), reached, aims).real / k**2
    squares = 4 * k * (1 - np.sqrt(fidelities))
    if not (is_open or device.keys() & {"subspace", "up_to", "kind"}):
        squares = [geodesic_squared(h, edges, *pair) for pair in zip(indices, aims, strict=True)]
    return fidelities, squares, running


def energy(pulse, n, case, knots):
    h = hamiltonian(pulse, n, case)

    def own(t):
        if "drive" in case:
            return pulse.amplitudes(t)[..., None] / 2**0.5
        return traceless(h(t) - drift_at(t, n, **case) * callable(case.get("drift")))

    for _ in range(case.get("order", 2) - 1):
        own = derivative(own, 1e-4 * np.diff(knots).min())
    kinked = case.keys() & {"bounds", "limits"}
    t, weights = gauss(grid(knots, 200 if kinked else 12), 3 if kinked else 6)
    return (weights * (abs(own(t)) ** 2).sum((-2, -1))).sum()


def audit(pulse, n, case):
    """Assert what the options promise, and return the cost."""
    knots = np.union1d(0, pulse.times)
    if "drive" in case:
        knots = np.union1d(knots, knots[-1] - case["drive"].settle)
        case = case | {"delivered": delivered(pulse, case["drive"])}
    edges, members = grid(knots, PARTS), [case | own for own in case.get("ensemble", [{}])]
    if case.get("time_cost") == np.inf:  # an even grid would miss its sharp corners
        edges = np.union1d(edges, grid(pulse.solution.breaks, 8))
    if not case.get("free_times"):
        assert_allclose(pulse.times / pulse.times[-1], case["times"] / case["times"][-1])
    assert "time_cost" in case or pulse.times[-1] == case["times"][-1]
    is_open = any("dissipators" in device for device in members)
    found = [member(pulse, n, edges, device, is_open) for device in members]
    fidelities, squares, running, added = means(found, members)
    assert_allclose(pulse.noise_infidelities.sum(), added[-1], rtol=1e-3, atol=1e-8)
    assert_allclose(pulse.fidelities, fidelities, atol=1e-6)
    if "infidelity" in case:
        assert largest_miss(found, members, case) <= case["infidelity"] + 1e-7
        squares = 0 * squares
    for each, (own, *_) in zip(pulse.members, found, strict=False):
        assert_allclose(each.fidelities, own, atol=1e-6)

    for limit in case.get("limits", ()):
        t, weights = gauss(grid(knots, 10_000), 2)  # at order 1 the amplitudes jump at a knot
        lengths = np.linalg.norm(pulse.amplitudes(t), axis=-1)
        peak = (weights * lengths**2).sum() if limit.of == "power" else lengths.max()
        assert peak <= limit.high * (1 + 1e-7)
    if "bounds" in case:
        low, high = np.transpose(case["bounds"])
        u = pulse.amplitudes(grid(knots, 20_000))
        assert ((low <= u) & (u <= high)).all()
    h = hamiltonian(pulse, n, case)
    for name, t in ("start", knots[:1]), ("end", knots[-1:]):
        if case.get(name) == "rest" and "drive" in case:
            assert_allclose(pulse.amplitudes(t), 0, atol=1e-7 / knots[-1])
        elif case.get(name) == "rest":
            assert_allclose(traceless(h(t) - drift_at(t, n, **case)), 0, atol=1e-7 / knots[-1])

    sigma = np.broadcast_to(case.get("sigma", 0.0), squares.shape)
    assert (squares[sigma == 0] < 1e-9).all()
    if case.get("time_cost") == np.inf:
        return knots[-1]
    cost = energy(pulse, n, case, knots) + running + case.get("time_cost", 0) * knots[-1]
    return cost + (squares[sigma > 0] / sigma[sigma > 0] ** 2).sum() / 2
