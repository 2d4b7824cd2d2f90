"""The linear solver of sparse shooting: the goal's curvature by BFGS, and all else exactly.

It is Nocedal and Wright's quasi-Newton SQP step (section 18.3), with the self-scaling of Oren and
Luenberger where the matrix has been too stiff.
"""

from collections import deque

import numpy as np

from lieopt.linalg.base import LinearSolver, Outcome, Proposal, Step
from lieopt.schemes.bsplines import Band, BSplines
from lieopt.support.arrays import Array, apply, is_zero, kron, largest
from lieopt.support.checks import require_memory
from lieopt.transcription.duals import Duals
from lieopt.transcription.sparse_shooting import Point, SparseShooting

_FIRST_STIFFNESS = 100  # the first estimate of the Hessian, over the energy's Hessian
_MOST_SOFTENING = 1.2  # the largest factor by which one step scales the whole matrix down
_RIDGE = 1e-11  # of the diagonal; it is far above the rounding of an update
_LONGEST = 0.3  # the longest step over the pulse, in the energy's norm
_WINDOW = 20  # the number of steps whose total decrease tells how much is left
# What is left is at most this many times the largest decrease that the last few steps predicted.
# That spares a window after each fast convergence. At 300, 1 in 70 large devices ends 6 % higher.
_HIDDEN, _FEW = 1e4, 3
_SLOW = 3.0  # times the negligible decrease; a window that gains more keeps the barrier wide


class QuasiNewton(LinearSolver):
    """Steps from a dense BFGS estimate of the Hessian, with the limits' exact derivatives.

    Attributes:
        energy: The energy's Hessian in the free control points.
        matrix: The estimate of the Lagrangian's Hessian, without the convex limits.
    """

    certifies, corrections, share = False, 0, 20.0
    # With this value no search among 50 large devices ends higher, and they take 17 % less time.
    overshoot = 3.0

    def __init__(self, program: SparseShooting) -> None:
        from scipy.linalg import blas, lapack

        self.program, self._blas, self._lapack = program, blas, lapack
        splines, term = program.splines, program.problem.energy
        unknowns = splines.count * term.m
        require_memory(f"a quasi-Newton step in {unknowns:,} unknowns", 64.0 * unknowns**2)
        self._metric, free = term.lower(np.eye(term.m)), splines.free
        self._gram, self._own = splines.energy, splines.stiffness
        self.energy = kron(self._own, self._metric)
        self.matrix = np.asfortranarray(_FIRST_STIFFNESS * self.energy)
        limits = dict(enumerate(program.problem.limits, 1))
        self._summed = [*(i for i, limit in limits.items() if limit.budget is not None), -1]
        """The blocks of rows that each read the whole pulse: the budgets', and the goal's."""
        self._bands = [
            (_ChainRule(band, free), chosen)
            for k, band in enumerate(program.bands)
            if (chosen := [i for i in limits if program.band_of[i - 1] == k and limits[i].convex])
        ]
        """For each of the convex limits' bands, its chain rule and its blocks of rows."""
        self._last: tuple[Array, Array, Array] | None = None
        self._gains: deque[float] = deque([np.inf] * _WINDOW, maxlen=_WINDOW)
        self._promises: deque[float] = deque([np.inf] * _FEW, maxlen=_FEW)

    def inherit(self, coarse: "QuasiNewton") -> None:
        """Take over a coarser mesh's estimate, and the energy's Hessian in the new directions."""
        down = self.program.splines.restriction(coarse.program.splines)
        learnt = np.tril(coarse.matrix) + np.tril(coarse.matrix, -1).T
        for _ in range(2):  # on the rows and then on the columns, alike for each amplitude
            learnt = (down.T @ learnt.reshape(len(down), -1)).reshape(len(self.energy), -1).T
        rest = np.eye(down.shape[1]) - np.linalg.pinv(down) @ down
        self.matrix = np.asfortranarray(learnt + kron(rest.T @ self._own @ rest, self._metric))

    def energy_beyond(self, coarse: BSplines, y: Array) -> float:
        """The least energy of the difference between the pulse `y` and one on a `coarse` mesh."""
        up, points = coarse.restriction(self.program.splines), y.reshape(len(self._own), -1)
        weighted = up.T @ self._own
        rest = points - up @ np.linalg.solve(weighted @ up, weighted @ points)
        return self._square(rest) / 2

    def propose(self, iterate: Point, duals: Duals, negligible: float) -> Proposal:
        estimates, compliances = duals.estimates_and_compliances(iterate.values)
        own = [duals.rows.split(each) for each in (duals.multipliers, estimates, compliances)]
        summed = np.r_[*(duals.rows.spans[index] for index in self._summed)]
        slope, sums = self.program.gradients(iterate)
        self._learn(iterate.y, slope, sums, duals.multipliers[summed])

        system, gradient = self.matrix.copy(order="F"), slope + estimates[summed] @ sums
        scaled = sums.T / np.sqrt(compliances[summed])
        system = self._blas.dsyrk(1.0, scaled, 1.0, system, lower=1, overwrite_c=1)
        terms = self.program.problem.constraints
        found: dict[int, tuple[Array, Array]] = {}
        for band, chosen in self._bands:
            found |= {i: terms[i].derivatives(iterate.samples[i], own[0][i]) for i in chosen}
            jacobian = np.hstack([found[i][0] for i in chosen])
            forces, yields = (np.hstack([each[i] for i in chosen]) for each in own[1:])
            hessian = jacobian.mT @ (jacobian / yields[..., None])
            for i in chosen:
                hessian += found[i][1]
            band.add(system, hessian)
            gradient += band.pull_back(apply(jacobian.mT, forces))
        factor, failed = self._lapack.dpotrf(system, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the quasi-Newton system is not positive definite")
        change = -self._lapack.dpotrs(factor, gradient, 1)[0]

        rows = np.zeros(len(iterate.values))
        rows[summed] = sums @ change
        for band, chosen in self._bands:
            moves = band.moves(change)
            for i in chosen:
                rows[duals.rows.spans[i]] = apply(found[i][0], moves).ravel()
        step = Step(change, duals.costates, rows, float(slope @ change))
        sizes = [self._square(each) for each in (change, iterate.y)]
        longest = min(1.0, _LONGEST * np.sqrt((sizes[1] + self.program.stiffness) / sizes[0]))
        self._promises.append(abs(float(gradient @ change)))
        recent = min(sum(self._gains), _HIDDEN * max(self._promises))
        return Proposal(
            step, estimates, compliances, longest, False, recent > _SLOW * negligible, recent=recent
        )

    def correction(self, estimates: Array, defects: Array) -> Step:
        raise NotImplementedError("a step along one gradient cannot follow the goal's valley")

    def adapt(self, outcome: Outcome) -> None:
        expected = outcome.fraction * (1 - outcome.fraction / 2) * outcome.decrease * outcome.scale
        self._gains.append(max(outcome.gain, 0.0) * expected if expected else 0.0)

    def length(self, change: Array) -> float:
        return largest(change) * largest(self.program.mesh.lengths)

    def regularise(self) -> None:
        self.matrix += self.energy

    def _square(self, y: Array) -> float:
        points, free = y.reshape(-1, len(self._metric)), self.program.splines.free
        return float(np.vdot(points, self._gram[free, free] @ points @ self._metric))

    def _learn(self, y: Array, slope: Array, sums: Array, multipliers: Array) -> None:
        """The BFGS update (Nocedal and Wright, 6.19), of the lower triangle."""
        last, self._last = self._last, (y, slope, sums)
        if last is None or is_zero(step := y - last[0]):
            return
        change = slope - last[1] + multipliers @ (sums - last[2])
        expected = self._blas.dsymv(1.0, self.matrix, step, lower=1)
        if (found := float(change @ step)) <= 0:
            return
        if (factor := min(float(expected @ step) / found, _MOST_SOFTENING)) > 1:
            self.matrix /= factor
            expected /= factor
        for sign, vector in (1 / found, change), (-1 / (expected @ step), expected):
            self.matrix = self._blas.dsyr(sign, vector, a=self.matrix, lower=1, overwrite_a=1)
        # Where the true curvature is negative the estimate tends to 0, and rounding would cross it.
        np.fill_diagonal(self.matrix, (1 + _RIDGE) * self.matrix.diagonal())


class _ChainRule:
    """The chain rule from the jets at a limit's samples to the free control points."""

    def __init__(self, band: Band, free: slice) -> None:
        from scipy.sparse import csr_array

        self._jets = band.sparse()[:, free]
        self._transposed, count = self._jets.T.tocsr(), self._jets.shape[1]
        columns = (band.columns - free.start).clip(0, count - 1)
        local = band.entries * (columns == band.columns - free.start)[:, None]
        samples, self._depth, width = local.shape
        a, b = np.tril_indices(width)
        products = local[:, :, None, a] * local[:, None, :, b]
        pairs, places = np.unique(columns[:, a] * count + columns[:, b], return_inverse=True)
        places = np.broadcast_to(places.reshape(samples, 1, 1, -1), products.shape)
        sources = np.arange(samples * self._depth**2).repeat(len(a))
        self._products = csr_array((products.ravel(), (places.ravel(), sources)))
        self._rows, self._columns = np.divmod(pairs, count)

    def add(self, system: Array, hessians: Array) -> None:
        """Add each sample's Hessian in its jet to the lower triangle."""
        depth, m = self._depth, hessians.shape[1] // self._depth
        flat = hessians.reshape(-1, depth, m, depth, m).swapaxes(2, 3).reshape(-1, m * m)
        blocks = system.T.reshape(-1, m, len(system) // m, m)
        blocks[self._columns, :, self._rows] += (self._products @ flat).reshape(-1, m, m).mT

    def pull_back(self, slopes: Array) -> Array:
        return np.asarray(self._transposed @ slopes.reshape(self._jets.shape[0], -1)).ravel()

    def moves(self, change: Array) -> Array:
        """The change of each sample's jet, as one row."""
        moves = self._jets @ change.reshape(self._jets.shape[1], -1)
        return np.asarray(moves).reshape(-1, self._depth * moves.shape[1])
