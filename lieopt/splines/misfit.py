"""Whether a fit's residuals look like the noise that their σ states.

Under that noise, the sum of n consecutive residuals has a variance of at most nσ², since a fit only
takes some of the noise away. A σ that is too small raises this for every n, and an error of the
model raises it the more, the longer it lasts. The largest ratio is the factor by which the variance
of what the fit estimates is too small: the method of batch means (Schmeiser, 1982).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lieopt.problems.terms.base import variances
from lieopt.solvers.solution import Solution
from lieopt.splines.posterior import OUTLYING, residuals_of
from lieopt.splines.readings import Readings
from lieopt.splines.statement import Statement
from lieopt.support.arrays import Array, norm

_CHANCE = 1e-6  # of each test; a fit makes up to about a hundred
FAR = 2.0  # times σ, from which a misfit is worth a warning
_LONGER = 4  # each batch than the one before


class Misfit(NamedTuple):
    """Residuals that noise does not explain."""

    name: str
    causes: str
    """The likely ones, if it is a sensor's."""
    excess: float
    """Their size in some coordinate over what noise would leave, when averaged over a batch."""
    batch: int

    def __str__(self) -> str:
        if self.batch == 1:
            return f"the residuals of {self.name} are {self.excess:.3g} times its sigma"
        return (
            f"the residuals of {self.name} show a pattern: their means over {self.batch} samples "
            f"are {self.excess:.3g} times what its sigma explains"
        )


def misfits(statement: Statement, solution: Solution) -> list[Misfit]:
    """Those of a fit to sensors, the worst first."""
    found = [
        Misfit(name, causes, *_excess(scaled))
        for name, causes, scaled in _series(statement, solution)
    ]
    return sorted((each for each in found if each.excess > 1), key=lambda each: -each.excess)


def widening(found: list[Misfit]) -> float:
    """The factor on a fit's standard deviations."""
    return found[0].excess if found else 1.0


def explained(statement: Statement, found: list[Misfit]) -> str:
    """A sentence that names the sensors and the likely causes; empty if no misfit is large."""
    if not (far := [each for each in found if each.excess > FAR]):
        return ""
    # A curve that follows a faulty sensor may miss only the points.
    suspects = [(each.name, each.causes) for each in found if each.causes]
    suspects = suspects or [(str(each), each.causes) for each in statement.rig.sensors]
    causes = "; ".join(f"for {name}, {causes}" for name, causes in suspects)
    stiff = "" if statement.weighs else ", or a metric that smooths the motion away"
    return (
        f"the model does not fit the data: {'; '.join(map(str, far))}. The likely causes are: "
        f"{causes}; or a sigma that is too small{stiff}"
    )


def _series(statement: Statement, solution: Solution) -> Iterator[tuple[str, str, Array]]:
    """Each source of noisy data: its name, its causes of misfit, and its residuals over σ."""
    readings, problem = Readings(statement.rig, solution), solution.problem
    for index, sensor in enumerate(readings.sensors):
        robust = sensor.sensor.loss is not None
        yield str(sensor), sensor.causes, _scaled(readings.misses_of(index), sensor.sigma, robust)
    if statement.levels.weights is not None and readings.sensors:  # then their σ is a noise's too
        sigma = np.sqrt(variances(problem.sigma, len(problem.times)))
        yield "points", "", _scaled(residuals_of(solution), sigma, problem.loss is not None)


def _scaled(misses: Array, sigma: Array, robust: bool) -> Array:
    """NaN stands for one that is exact or left out, or that a loss treats as an outlier."""
    scaled = misses / np.where((sigma > 0) & (sigma < np.inf), sigma, np.nan)
    if robust and (sizes := norm(np.nan_to_num(scaled))).any():
        scaled[sizes > OUTLYING * np.median(sizes[sizes > 0])] = np.nan
    return np.asarray(scaled)


def _excess(scaled: Array) -> tuple[float, int]:
    """The largest size of batch means that chance does not explain, and that batch's length."""
    from scipy.special import chdtri

    worst = 1.0, 1
    for column in scaled.T:
        sums, batch = column[~np.isnan(column)], 1
        while len(sums):
            squares = float(sums @ sums) / batch
            if squares > chdtri(len(sums), _CHANCE):
                worst = max(worst, ((squares / len(sums)) ** 0.5, batch))
            sums = sums[: len(sums) - len(sums) % _LONGER].reshape(-1, _LONGER).sum(1)
            batch *= _LONGER
    return worst
