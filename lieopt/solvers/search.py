"""Looking beyond a first minimum: other starts are screened on a coarse mesh."""

from lieopt.solvers.formulation import Formulation, Start
from lieopt.solvers.monitor import BeatenError, Monitor
from lieopt.solvers.solution import Solution
from lieopt.support.errors import STEP_TOO_LONG
from lieopt.support.parallel import one_thread

SAME = 5e-4  # costs on the coarse mesh that are closer than this, relative, are one minimum
# Constants of the search are from fresh seeds of `benchmarks/families.py`.
_BUDGET = 3.0  # in the units of `Formulation.effort`
_PATIENCE, _GRACE = 3, 20  # a start may take this many times the first's iterations, and more


def screened(formulation: Formulation, start: Start, monitor: Monitor) -> Solution | None:
    """The coarse minimum that a start leads to, if it does."""
    try:
        with one_thread():
            found = formulation.solve(formulation.screening, start, monitor)
    except (BeatenError, *STEP_TOO_LONG):
        return None
    return found if found.status.solved else None


def lower_minimum(formulation: Formulation, first: Solution, whole: Monitor) -> Solution | None:
    """The lowest coarse minimum from the formulation's rivals, if it is lower than the `first`.

    The budget counts iterations at an estimated price, so only a deadline can make the answer
    depend on a clock.
    """
    allowed = _BUDGET / formulation.effort(first)
    if allowed < first.iterations:
        return None
    minima, best = [first], first
    for start in formulation.rivals(minima, _BUDGET / 3):
        monitor = whole.of_rival(min(allowed, _PATIENCE * first.iterations + _GRACE))
        monitor.ceiling = best.cost + 10 * SAME * abs(best.cost)
        if (found := screened(formulation, start, monitor)) is not None:
            minima.append(found)
            best = found if found.cost < best.cost - SAME * abs(best.cost) else best
        if (allowed := allowed - max(len(monitor.history), 1)) < 1 or whole.halt:
            break
    return None if best is first else best
