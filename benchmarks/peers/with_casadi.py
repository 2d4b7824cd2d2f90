"""CasADi: multiple shooting, a cubic Hermite Hamiltonian, RK4, and IPOPT with exact Hessians."""

from itertools import combinations

import casadi as ca
import numpy as np
from common import Array, geodesic_generator
from scipy.linalg import expm


def su_basis(n: int) -> Array:
    """Orthonormal for −2 tr(AB)."""
    outers = [np.outer(a, b) for a, b in combinations(np.eye(n), 2)]
    steps = [np.append(np.ones(k), [-k] + [0] * (n - k - 1)) for k in range(1, n)]
    skew = [part / 2 for e in outers for part in (e - e.T, 1j * (e + e.T))]
    return np.array(skew + [1j * np.diag(step) / np.sqrt(2 * step @ step) for step in steps])


def as_reals(vectors: Array) -> Array:
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


class Peer:
    """`pieces` mesh intervals between targets, each crossed in `substeps` RK4 steps."""

    def __init__(self, levels: int, count: int, pieces: int, substeps: int) -> None:
        self.basis, self.pieces, self.width = su_basis(levels), pieces, 2 * levels
        nodes = ca.MX.sym("nodes", self.width + 2 * len(self.basis), count * pieces + 1)
        targets, sigma = ca.MX.sym("targets", self.width, count), ca.MX.sym("sigma")
        lengths = ca.MX.sym("lengths", 1, count * pieces)
        defects, energies = self._piece(substeps).map(count * pieces)(
            nodes[:, :-1], nodes[:, 1:], lengths
        )
        misses = self._squared_distance().map(count)(nodes[: self.width, pieces::pieces], targets)
        problem = {
            "x": ca.vec(nodes),
            "f": ca.sum2(energies) + ca.sum2(misses) / (2 * sigma**2),
            "g": ca.vec(defects),
            "p": ca.vertcat(ca.vec(targets), lengths.T, sigma),
        }
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 500}
        self.solver = ca.nlpsol("spline", "ipopt", problem, {"print_time": False, "ipopt": ipopt})

    def solve(self, initial: Array, times: Array, targets: Array, sigma: float) -> float:
        """The cost, from the piecewise-geodesic guess."""
        gaps, state, guess = np.diff(times, prepend=0), initial, []
        for target, gap in zip(targets, gaps, strict=True):
            generator = geodesic_generator(state, target, gap)
            velocity, step = (
                -2 * np.einsum("aij,ji->a", self.basis, generator).real,
                expm(generator * gap / self.pieces),
            )
            for _ in range(self.pieces):
                guess.append([*as_reals(state), *velocity, *0 * velocity])
                state = step @ state
        start = np.ravel([*guess, [*as_reals(state), *velocity, *0 * velocity]])
        fixed = np.arange(len(start)) < self.width + len(self.basis)
        values = np.concatenate(
            [as_reals(targets), np.repeat(gaps / self.pieces, self.pieces), sigma], None
        )
        low, high = np.where(fixed, start, -np.inf), np.where(fixed, start, np.inf)
        return float(self.solver(x0=start, lbx=low, ubx=high, lbg=0, ubg=0, p=values)["f"])

    def _piece(self, substeps: int) -> ca.Function:
        d = len(self.basis)
        left, right, h = (
            ca.SX.sym("left", self.width + 2 * d),
            ca.SX.sym("right", self.width + 2 * d),
            ca.SX.sym("h"),
        )
        cuts = [0, self.width, self.width + d, self.width + 2 * d]
        (psi, u0, a0), (end, u1, a1) = ca.vertsplit(left, cuts), ca.vertsplit(right, cuts)
        matrices = [
            ca.sparsify(ca.DM(np.block([[b.real, -b.imag], [b.imag, b.real]]))) for b in self.basis
        ]

        def generator(s: float) -> ca.SX:
            rise, r = s * s * (3 - 2 * s), 1 - s
            u = (1 - rise) * u0 + s * r * r * h * a0 + rise * u1 - s * s * r * h * a1
            return sum(c * matrix for c, matrix in zip(ca.vertsplit(u), matrices, strict=True))

        def rate(s: float) -> ca.SX:
            return (
                6 * s * (1 - s) * (u1 - u0) / h + (1 - s) * (1 - 3 * s) * a0 + s * (3 * s - 2) * a1
            )

        A, e = [generator(k / (2 * substeps)) for k in range(2 * substeps + 1)], h / substeps
        for first, middle, last in zip(A[::2], A[1::2], A[2::2], strict=False):
            k1 = first @ psi
            k2 = middle @ (psi + e / 2 * k1)
            k3 = middle @ (psi + e / 2 * k2)
            psi = psi + e / 6 * (k1 + 2 * k2 + 2 * k3 + last @ (psi + e * k3))
        rule = zip(*map(np.ndarray.tolist, np.polynomial.legendre.leggauss(3)), strict=True)
        energy = sum(w * h / 4 * ca.sumsqr(rate((x + 1) / 2)) for x, w in rule)
        return ca.Function("piece", [left, right, h], [end - psi, energy])

    def _squared_distance(self) -> ca.Function:
        psi, phi, n = ca.SX.sym("psi", self.width), ca.SX.sym("phi", self.width), self.width // 2
        imaginary = ca.dot(psi[:n], phi[n:]) - ca.dot(psi[n:], phi[:n])
        s = 1 - (ca.dot(psi, phi) ** 2 + imaginary**2) / ca.sumsqr(psi)  # sin²(D/2)
        series, exact = (
            4 * s * (1 + s / 3 + 8 * s * s / 45),
            4 * ca.asin(ca.sqrt(ca.fmax(s, 1e-5))) ** 2,
        )
        return ca.Function("squared_distance", [psi, phi], [ca.if_else(s < 1e-4, series, exact)])
