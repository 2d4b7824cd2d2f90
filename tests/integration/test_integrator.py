import numpy as np
import pytest
from helpers import (
    SL2,
    distance,
    each_case,
    load,
    random_elements,
    random_states,
    solve_case,
)
from numpy.linalg import inv
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp

from lieopt import (
    SE,
    SO,
    Cayley,
    Euler,
    Exp,
    GroupMismatch,
    Lagrangian,
    MatrixGroup,
    Newton,
    Pade,
    Phase,
    Problem,
    Quadratic,
    SecondKind,
    Shooting,
    Verlet,
    adjoint_gradient,
    integrate,
)
from lieopt.problems.lagrangians import covariant_energy
from lieopt.testing import check_gradient
from lieopt_quantum import SU, FubiniStudy

INERTIA = np.diag([1.0, 2.0, 3.0])


def random_phase(group, order, seed=0, m=None):
    rng, m = np.random.default_rng(seed), m or group.dim
    return Phase(group.identity, rng.normal(size=group.dim), *rng.normal(size=(2, order - 1, m)))


def traceless(matrix):
    return matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))


class Paper:
    """Equation (11) and the appendix in the paper's own symbols, with its corrections."""

    def __init__(self, case, steps):
        self.case, self.N, self.h = case, steps, case["times"][-1] / steps
        self.one = np.eye(len(case["initial"]))
        self.nodes = {
            round(t / self.h): phi for t, phi in zip(case["times"], case["targets"], strict=True)
        }

    def dl(self, X, Y):
        return traceless(inv(self.one - X / 2) @ Y @ inv(self.one + X / 2))

    def dl_inverse(self, X, Z):
        Y, W = (self.one - X / 2) @ Z @ (self.one + X / 2), self.one - X @ X / 4
        return Y - np.trace(Y) / np.trace(W) * W

    def K(self, sign, X, M, V):
        A, B = inv(self.one - sign * self.h * X / 2), inv(self.one + sign * self.h * X / 2)
        return traceless(sign * self.h / 2 * (A @ M @ B @ V @ A - B @ V @ A @ M @ B))

    def kick(self, mu, psi):
        if mu not in self.nodes:
            return 0 * self.one
        D, outer = (
            distance(psi, self.nodes[mu]),
            np.vdot(psi, self.nodes[mu]) * np.outer(psi, self.nodes[mu].conj()),
        )
        return D * (outer - outer.conj().T) / np.sin(D) / self.case["sigma"] ** 2

    def A(self, mu, psi, V):
        group, e = SU(len(psi)), 1e-5
        moved = [
            [self.kick(mu, group.exp(s * e * a) @ psi) for s in (1, -1)] for a in np.eye(group.dim)
        ]
        return group.hat(
            np.array([-np.trace((plus - minus) @ V).real / e for plus, minus in moved])
        )

    def forward(self, H, M, L):
        h, path = self.h, [(self.case["initial"], H, M, L)]
        for mu in range(self.N):
            psi, H, M, L = path[-1]
            H = H + 1j * h * L
            M = self.dl_inverse(1j * h * H, self.dl(-1j * h * H, M + self.kick(mu, psi)))
            step = inv(self.one + 1j * h * H / 2) @ (self.one - 1j * h * H / 2)
            path.append((step @ psi, H, M, L - h * self.dl(1j * h * H, M)))
        return path

    def gradient(self, path, terminal_sign=1):
        h, dl, (psi, H, M, L) = self.h, self.dl, zip(*path, strict=True)
        x = [1j * h * hamiltonian for hamiltonian in H]  # d_rτ_X is d_lτ_{−X}
        V0 = V1 = 0 * self.one
        P0 = -dl(terminal_sign * x[-1], self.kick(self.N, psi[-1])) / h
        P1 = h * P0
        for mu in range(self.N - 1, 0, -1):
            V0, later = V0 + h * P1 - L[mu], dl(x[mu + 1], V1)
            V1 = self.dl_inverse(-x[mu], later - h * dl(-x[mu], V0))
            P0 = dl(
                x[mu],
                self.dl_inverse(-x[mu + 1], P0)
                - self.kick(mu, psi[mu]) / h
                + self.A(mu, psi[mu], later),
            )
            before = M[mu - 1] + self.kick(mu - 1, psi[mu - 1])
            P1 = (
                P1
                + h * P0
                - self.K(-1, -1j * H[mu], M[mu], h * V0 + V1)
                + self.K(1, -1j * H[mu], before, V1)
            )
        return -h * dl(x[1], V1), h * (L[0] - h * P1 - V0)


def paper_setup(levels):
    case = random_states(0, levels, 3, sigma=0.3) | {"times": np.array([0.2, 0.4, 0.6])}
    group, paper = SU(levels), Paper(case, 30)
    start = random_phase(group, 2)
    path = paper.forward(
        1j * group.hat(start.jet[0]), group.hat(start.momentum), group.hat(start.conjugates[0])
    )
    return case, group, paper, start, path


@pytest.mark.parametrize("levels", [2, 3])
def test_the_integrator_is_equation_11_step_for_step(levels):
    case, group, paper, start, expected = paper_setup(levels)

    def jump(j, g):
        return group.vee(paper.kick(10 * j, g @ case["initial"]))

    _, path = integrate(group, Quadratic(2), Euler(30), [0, *case["times"]], start, jump=jump)
    psi, H, M, L = map(np.array, zip(*expected, strict=True))
    assert max(map(distance, path.element @ case["initial"], psi)) < 1e-12
    for ours, theirs in ((path.jet[:, 0], -1j * H), (path.momentum, M), (path.conjugates[:, 0], L)):
        assert_allclose(group.hat(ours), theirs, atol=1e-11)
    assert_allclose(np.linalg.det(path.element), 1, atol=1e-13)


@pytest.mark.parametrize("levels", [2, 3])
def test_the_adjoint_is_the_appendix_as_corrected(levels):
    case, group, paper, start, path = paper_setup(levels)
    problem = Problem(
        FubiniStudy(case["initial"]), Quadratic(2), case["times"], case["targets"], sigma=0.3
    )
    _, gradient = adjoint_gradient(problem, Euler(30), start)
    ours = group.hat(np.array([gradient.momentum, gradient.conjugates[0]]))
    assert_allclose(ours, paper.gradient(path), rtol=0, atol=1e-8 * abs(ours).max())
    assert abs(ours - paper.gradient(path, terminal_sign=-1)).max() > 1e-3 * abs(ours).max()


def test_the_cayley_map_as_printed_leaves_su3():
    group = SU(3)
    x = np.random.default_rng(0).normal(size=8) / 2
    printed = inv(np.eye(3) - group.hat(x) / 2) @ (np.eye(3) + group.hat(x) / 2)
    assert abs(np.linalg.det(printed) - 1) > 1e-3
    assert_allclose(Cayley()(group, x), printed / np.linalg.det(printed) ** (1 / 3), atol=1e-14)


ENERGIES = [
    Quadratic(1, INERTIA),
    Quadratic(2),
    Quadratic(3, INERTIA),
    covariant_energy(2, INERTIA, SO(3).structure_constants),
]


@pytest.mark.parametrize("scheme", [Euler, Verlet])
@pytest.mark.parametrize("retraction", [Cayley(), Exp(), Pade(4), SecondKind()], ids=repr)
@pytest.mark.parametrize(
    ("group", "energy"), list(zip([SO(3), MatrixGroup(SL2), SE(2), SO(3)], ENERGIES, strict=True))
)
def test_the_gradient_is_exact(group, energy, retraction, scheme):
    times, points = random_elements(group, 0, 3, step=0.3)
    problem = Problem(
        GroupMismatch(group), energy, (times - times[0]) / 4, points @ inv(points[0]), sigma=1.0
    )

    def cost(x):
        start = Phase(group.exp(x[0]), x[1], *x[2:].reshape(2, -1, 3))
        value, gradient = adjoint_gradient(problem, scheme(5, retraction), start)
        return value, np.vstack([Exp().spatial_dual(group, x[0], gradient.element), *gradient[1:]])

    verdict = check_gradient(
        cost, 0.3 * np.random.default_rng(0).normal(size=(2 * energy.order, 3))
    )
    assert verdict, verdict


@pytest.mark.parametrize("retraction", [Cayley(), Pade(4), Exp(), SecondKind()], ids=repr)
@pytest.mark.parametrize("size", [0.003, 0.03, 0.8])
def test_one_step_at_a_steady_velocity_is_the_retraction(retraction, size):
    group = SU(6)
    x = np.random.default_rng(0).uniform(-size, size, group.dim) / np.linalg.norm(group.basis[0])
    start = Phase(group.identity, 0 * x, x[None], 0 * x[None])
    _, path = integrate(group, Quadratic(2), Euler(1, retraction), [0, 1], start)
    assert_allclose(path.element[-1], retraction(group, x), atol=1e-13)


@pytest.mark.parametrize(
    "scheme",
    [Euler(20), Euler(20, Pade(6))]
    + [
        scheme(steps, retraction)
        for retraction in (Exp(), SecondKind())
        for scheme, steps in ((Euler, 2), (Verlet, 20), (Euler, 200), (Verlet, 2000))
    ],
    ids=repr,
)
def test_the_compiled_and_the_plain_sweeps_agree(scheme, general_steps):
    case, start = random_states(0, 3, 2, sigma=0.3), random_phase(SU(3), 2, m=2)
    problem = Problem(
        FubiniStudy(case["initial"]),
        Quadratic(2, [[2, 1], [1, 2]]),
        case["times"],
        case["targets"],
        sigma=0.3,
        drift=np.arange(8.0),
        controls=np.eye(8)[[0, 6]],
    )
    cost, gradient = adjoint_gradient(problem, scheme, start)
    general_steps()
    plain_cost, plain_gradient = adjoint_gradient(problem, scheme, start)
    assert cost == approx(plain_cost, rel=1e-12)
    assert_allclose(
        np.concatenate(gradient, axis=None), np.concatenate(plain_gradient, axis=None), atol=1e-10
    )


def test_momentum_is_conserved_over_a_hundred_thousand_steps():
    group = SU(3)
    start = random_phase(group, 2)
    _, path = integrate(group, Quadratic(2), Euler(100_000), [0, 10], start)
    assert abs(group.conjugate_dual(path.element, path.momentum) - start.momentum).max() < 1e-10
    assert_allclose(np.linalg.det(path.element[-1]), 1, atol=1e-10)
    assert_allclose(path.element[-1] @ path.element[-1].conj().T, np.eye(3), atol=1e-10)


@pytest.mark.slow
def test_the_rigid_bodys_energy_does_not_drift():
    start = Phase(np.eye(3), [1.0, 2.0, 3.0], [], [])
    _, path = integrate(
        SO(3), Quadratic(1, INERTIA), Verlet(20_000), [0, 1000], start, frame="body"
    )
    energy = (path.momentum**2 / INERTIA.diagonal()).sum(1)
    assert np.ptp(energy) < 0.05**2 * energy[0]  # an oscillation of order h²
    assert energy[-2000:].max() == approx(energy[:2000].max(), rel=1e-7)
    assert abs(path.element @ path.momentum[..., None] - [[1], [2], [3]]).max() < 1e-10


@pytest.mark.parametrize(
    ("scheme", "retraction", "order", "stated"),
    [
        (Euler, Cayley(), 2, 1),
        (Euler, Exp(), 3, 1),
        (Euler, Cayley(), 1, 2),
        (Verlet, SecondKind(), 2, 1),
    ]
    + [
        (Verlet, retraction, order, 2)
        for retraction in (Cayley(), Exp(), Pade(4))
        for order in (1, 2, 3)
    ],
)
def test_measured_orders(scheme, retraction, order, stated):
    group, start = SO(3), random_phase(SO(3), order)

    def continuous(_, y):
        g, (mu, *pairs) = y[:9].reshape(3, 3), y[9:].reshape(-1, 3)
        jet, conjugates = pairs[: order - 1], [mu, *pairs[order - 1 :]]
        jet.append(inv(INERTIA) @ conjugates[-1])
        return np.concatenate(
            [group.hat(jet[0]) @ g, np.cross(jet[0], mu), jet[1:], -np.array(conjugates[:-1])], None
        )

    exact = solve_ivp(
        continuous, (0, 1), np.concatenate(start, None), "DOP853", rtol=1e-12, atol=1e-12
    ).y[:9, -1]
    steps, times = np.array([60, 120, 240]), [0, np.pi / 10, 1]
    ends = [
        integrate(group, Quadratic(order, INERTIA), scheme(int(n), retraction), times, start)[
            1
        ].element[-1]
        for n in steps
    ]
    errors = [np.linalg.norm(end.ravel() - exact) for end in ends]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == approx(stated, abs=0.1)


def test_a_lagrangian_that_is_not_quadratic():
    class Quartic(Lagrangian):
        order = 1

        def __call__(self, jet):
            squared = (jet[..., 0, :] ** 2).sum(-1)
            return squared / 2 + squared**2 / 4

    # The momentum v + v³ is 10 at a speed of 2.
    _, path = integrate(
        SO(3), Quartic(), Verlet(10, Exp()), [0, 1], Phase(np.eye(3), [0, 10, 0], [], [])
    )
    assert_allclose(SO(3).log(path.element[-1]), [0, 2, 0], atol=1e-9)


def test_steps_are_shared_by_largest_remainder_with_at_least_one_each():
    t, _ = integrate(SO(3), Quadratic(2), Euler(10), [0, 0.001, 0.26, 1], random_phase(SO(3), 2))
    assert np.searchsorted(t, [0.001, 0.26, 1]).tolist() == [1, 3, 10]
    with pytest.raises(ValueError, match="at least 5"):
        solve_case(load("states")["qubit-exact"], scheme=Euler(4))


@each_case("discrete")
@pytest.mark.parametrize("solver", [Newton(), Shooting()], ids=repr)
@pytest.mark.slow
def test_reference_costs(case, solver):
    scheme = Euler(case["steps"], Cayley() if case["retraction"] == "cayley" else Exp())
    pulse = solve_case(case, scheme=scheme, solver=solver)
    assert pulse.cost == approx(case["cost"], rel=1e-9)
    assert pulse.error_estimate == approx(abs(pulse.cost / solve_case(case).cost - 1), rel=1e-3)
    assert (
        pulse.terminal_residual is None if solver == Newton() else pulse.terminal_residual <= 1e-8
    )


@pytest.mark.parametrize("levels", [2, 3])
def test_newtons_solution_is_a_path_of_the_integrator(levels):
    case, group, paper, _, _ = paper_setup(levels)
    pulse, knots = solve_case(case, scheme=Euler(30)), [0, *case["times"]]
    kicks = np.array([paper.kick(10 * j, pulse.state(t)) for j, t in enumerate(knots)])
    M0 = -(inv(pulse.unitary(knots)) @ kicks @ pulse.unitary(knots)).sum(0)
    start = Phase(
        np.eye(levels),
        *group.vee(np.array([M0, -1j * pulse.hamiltonian(0), -1j * pulse.hamiltonian(0, 1)])),
    )
    t, path = integrate(
        group,
        Quadratic(2),
        Euler(30),
        knots,
        start,
        jump=lambda j, g: group.vee(paper.kick(10 * j, g @ case["initial"])),
    )
    assert_allclose(path.element, pulse.unitary(t), atol=1e-9)
    assert_allclose(path.conjugates[-1], 0, atol=1e-8)
    assert_allclose(group.hat(path.momentum[-1]), -kicks[-1], atol=1e-8)
    psi = path.element @ case["initial"]
    outside = np.eye(levels) - psi[:, :, None] * psi[:, None].conj()
    assert_allclose(outside @ group.hat(path.momentum) @ outside, 0, atol=1e-10)  # the lemma
