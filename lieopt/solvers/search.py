"""Looking beyond a first minimum: other starts are screened on a coarse mesh."""

import numpy as np

from lieopt.schemes.pieces import Pieces
from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import AbandonedError, Monitor
from lieopt.solvers.solution import Solution
from lieopt.support.arrays import Array, norm
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.support.parallel import one_thread
from lieopt.transcription.program import Evaluated

SAME = 5e-4  # costs on the coarse mesh that are closer than this, relative, are one minimum
# Constants of the search are from fresh seeds of `benchmarks/families.py`.
_PATIENCE, _GRACE = 3, 20  # a rival's iteration limit: a factor on the first start's, and a margin
_LOWER = 1e-4  # by which a rival must be lower to win, relative; it is the screening's accuracy
# A basin's radius over its minimum's RMS amplitude. Of the starts that end lower, 1 in 165 enters.
_BASIN = 0.25


class Minima:
    """The minima that a search has reached, with one entry for each start that has led to one.

    A start is given up as soon as its amplitudes are near those of a known minimum at all times,
    since it will almost surely end there. This is the distance filter of Ugray et al., INFORMS
    Journal on Computing 19 (2007), applied at every iteration.
    """

    def __init__(self, first: Solution) -> None:
        self.found, self.best = [first], first
        problem = first.path.mesh.problem
        # An obstacle or a limit can separate two minima whose amplitudes are close.
        self._has_wide_basins = not (problem.inequalities or problem.costs or problem.timing)
        self._mesh: Pieces | None = None

    def add(self, minimum: Solution) -> None:
        self.found.append(minimum)
        if minimum.cost < self.best.cost - _LOWER * abs(self.best.cost):
            self.best = minimum

    def is_futile(self, iterate: Evaluated, least: float) -> bool:
        """Whether a descent whose cost will be at least `least` cannot add a lower minimum."""
        if least > self.best.cost + 10 * SAME * abs(self.best.cost):
            return True
        if not self._has_wide_basins:
            return False
        mesh = iterate.program.mesh
        known, radii = self._basins(mesh)
        distances = norm(known - mesh.jets(iterate.coefficients)[:, :, 0]).max((1, 2))
        if is_inside := bool((inside := distances < radii).any()):
            self.found.append(self.found[inside.argmax()])
        return is_inside

    def _basins(self, mesh: Pieces) -> tuple[Array, Array]:
        """Each minimum's amplitudes at the sample points of a mesh, and the radius of its basin."""
        if mesh is not self._mesh:
            known = np.array([mesh.jets(mesh.fit(each.path))[:, :, 0] for each in self.found])
            squares = np.vecdot(known, known) @ mesh.basis.weights @ mesh.lengths / mesh.breaks[-1]
            self._mesh, self._known = mesh, (known, _BASIN * np.sqrt(squares))
        return self._known


def screened(formulation: Formulation, start: Start, monitor: Monitor) -> Solution | None:
    """The minimum on the coarse mesh that a start leads to; `None` if the start fails."""
    try:
        with one_thread():
            found = formulation.solve(formulation.screening, start, monitor)
    except (AbandonedError, *STEP_TOO_LONG):
        return None
    return found if found.status.solved else None


def lower_minimum(formulation: Formulation, first: Solution, whole: Monitor) -> Solution | None:
    """The lowest coarse minimum from the formulation's rivals, if it is lower than the `first`.

    The budget counts iterations at an estimated price, so only a deadline can make the answer
    depend on a clock.
    """
    allowed = formulation.budget / formulation.effort(first) - first.iterations
    if allowed < first.iterations:
        return None
    minima = Minima(first)
    for start in formulation.rivals(minima.found, whole):
        monitor = whole.of_rival(min(allowed, _PATIENCE * first.iterations + _GRACE))
        monitor.is_futile = minima.is_futile
        if (found := screened(formulation, start, monitor)) is not None:
            minima.add(found)
        if (allowed := allowed - max(len(monitor.history), 1)) < 1 or whole.halt:
            break
    return None if minima.best is first else minima.best
