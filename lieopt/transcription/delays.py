"""A signal's delay, as a shift of the curve that the mesh can follow.

Sliding the samples past the breaks would also change how much of their noise is fitted. That would
pass for knowledge of the delay, which would then err by more than its deviation. So during a step
the samples stay where they are, and the curve moves by its derivative, projected onto the mesh.

A shift in time leaves a curve's energy as it is. `Carry` keeps that true for the projection too.
Otherwise a heavy energy would bias a delay, and seem to determine it.
"""

import math

import numpy as np
from numpy.polynomial import Legendre

from lieopt.schemes.exact import ExactMesh
from lieopt.support.arrays import Array, apply
from lieopt.support.tableau import gauss
from lieopt.transcription.integral import Integral
from lieopt.transcription.iterate import Unknowns
from lieopt.transcription.stages import Stages

_STEP = 1e-4  # of the median piece's length, for a central difference
_ENDS = np.array([0.0, 1.0])


class Shift:
    """The rate at which a path's unknowns change as it is moved to earlier times."""

    def __init__(self, mesh: ExactMesh, unknowns: Unknowns) -> None:
        self.mesh, self.unknowns = mesh, unknowns
        self.change = _projected_slopes(mesh, unknowns.coefficients)
        self.step = _STEP * float(np.median(mesh.lengths))

    def moved(self, sign: int) -> Unknowns:
        """The unknowns of the path as it is a `step` later, or earlier if `sign` is −1."""
        mesh, step = self.mesh, sign * self.step
        nodes, coefficients, parameters = self.unknowns
        velocities = mesh.dynamics.velocity(coefficients[:, 0] / mesh.lengths[:, None])
        turned = mesh.group.exp(step * velocities) @ nodes[:-1]
        return Unknowns(turned, coefficients + step * self.change, parameters)


class Carry:
    """The terms that spare a curve any energy for following its signals' delays.

    A step that changes the coefficients by v and the delays by δ is charged for v − Σ δ·share·S,
    where S is the shift. A signal's share of an amplitude is how far it, and not the targets or
    another signal, shapes that amplitude: wholly for a gyroscope between sparse poses, and not at
    all for a rare sighting.

    Args:
        information: For each signal, Σ(slope/σ)² in η and in u, u̇, …, `(signals, coordinates)`.
        delays: For each signal, the index of its delay among the parameters, or `None`.
    """

    def __init__(self, shift: Shift, information: Array, delays: list[int | None]) -> None:
        energy, coefficients = Integral(shift.mesh), shift.unknowns.coefficients
        self.anchor, self.delays = shift.unknowns, [each for each in delays if each is not None]
        shares = _shares(shift.mesh, information)[[each is not None for each in delays]]
        ways = (shares[:, None, None] * shift.change).reshape(len(shares), len(coefficients), -1)
        products = apply(energy.convex_hessian(coefficients), ways)
        self.mixed, self.pure = -products.swapaxes(0, 1), np.einsum("aiz,biz->iab", ways, products)
        slopes = energy.slopes(coefficients).reshape(len(coefficients), -1)
        self.slopes = -np.vecdot(ways, slopes).T
        """The gradient by piece and delay. It sums to 0 for a quadratic energy with free ends."""

    def value(self, unknowns: Unknowns) -> float:
        """What these terms add to the cost of a path near the shift's own."""
        further = (unknowns.parameters - self.anchor.parameters)[self.delays]
        change = (unknowns.coefficients - self.anchor.coefficients).reshape(len(self.mixed), -1)
        slopes = (self.slopes + apply(self.mixed, change)).sum(0)
        return float(further @ (slopes + self.pure.sum(0) @ further / 2))

    def add(self, stages: Stages, hessians: Array) -> None:
        """Add these terms to the stages' gradients and to the pieces' `hessians`."""
        columns = stages.rank + np.array(self.delays)
        stages.gradients[:-1, columns] += self.slopes
        coefficients = slice(stages.states, stages.states + self.mixed.shape[-1])
        hessians[:, columns, coefficients] += self.mixed
        hessians[:, coefficients, columns] += self.mixed.mT
        hessians[:, columns[:, None], columns] += self.pure


def _shares(mesh: ExactMesh, information: Array) -> Array:
    """Each signal's share in shaping each amplitude, `(signals, m)`.

    Data are compared by the cost of missing a wave as long as a piece. The stiffer take the whole:
    the signals together, or else the targets. A target holds the curve only at one instant, and so
    no more firmly than the energy carries it on.
    """
    problem, dynamics, h = mesh.problem, mesh.dynamics, float(np.median(mesh.lengths))
    on_jet = information[:, dynamics.rank :].reshape(len(information), -1, dynamics.width)
    signals = h ** (-2.0 * np.arange(1, on_jet.shape[1] + 1)) @ on_jet
    signals += information[:, : dynamics.rank] @ dynamics.steer(np.eye(dynamics.width)).T ** 2
    variance = problem.waypoints.variance
    variance = variance if variance.shape[1] == dynamics.width else variance.min(1, keepdims=True)
    compliance = h ** (2 * problem.order - 1) / problem.energy.gentle_inertia(h).diagonal()
    shaping = signals.sum(0) > (1 / (variance + compliance)).sum(0)
    return np.asarray(np.divide(signals, signals.sum(0), np.zeros(signals.shape), where=shaping))


def _projected_slopes(mesh: ExactMesh, coefficients: Array) -> Array:
    """The coefficients nearest to those of u̇, in the norm of the energy, that are as smooth as u.

    The r-th derivative of u̇ jumps at the breaks. The least change of that derivative which closes
    the jumps is, in each piece, a combination of the two polynomials that represent a value at its
    ends. Their factors μ, one for each break, solve a tridiagonal system. At the curve's own ends,
    μ is half of the derivative that the energy squares, so that no energy is shifted in or out.
    """
    from scipy.linalg import solve_banded

    basis, h = mesh.basis, mesh.lengths[:, None, None]
    points, r = gauss(basis.size)[0], basis.joins - 1
    degrees = np.arange(basis.size - r)
    at_start = Legendre((2 * degrees + 1) * (-1.0) ** degrees, [0, 1])
    at_end = Legendre(2 * degrees + 1, [0, 1])

    starts, ends = (basis.values(_ENDS, r + 1) @ coefficients / h ** (r + 2)).swapaxes(0, 1)
    outer = basis.values(_ENDS, r) @ coefficients[[0, -1]] / h[[0, -1]] ** (r + 1)
    halves = outer[[0, 1], [0, 1]] / 2 * (basis.joins == basis.order)
    across, own = -at_start(1.0) / mesh.lengths, at_end(1.0) / mesh.lengths
    bands = np.r_[0, 0, across[1:]], np.r_[1, own[:-1] + own[1:], 1], np.r_[across[:-1], 0, 0]
    jumps = np.vstack([halves[0], ends[:-1] - starts[1:], halves[1]])
    factors = solve_banded((1, 1), np.array(bands), jumps)

    changes: Array = np.stack(
        [each.integ(r, lbnd=0)(points) for each in (at_start, -at_end)], axis=1
    )
    if r:  # the piece before has left the derivative below at −μ
        changes[:, 0] -= points ** (r - 1) / math.factorial(r - 1)
    closing = changes @ np.stack([factors[:-1], factors[1:]], axis=1) * h**r
    return np.asarray(basis.fit @ (basis.values(points, 1) @ coefficients / h + closing))
