"""Whether a fit's residuals look like the noise that their σ states.

Under that noise, the sum of n consecutive residuals has a variance of at most nσ², since a fit only
takes some of the noise away. A σ that is too small raises that variance for every n, and an error
of the model raises it more the longer the error lasts. Its largest ratio to nσ² is the factor by
which the fit's variances are too small. This is the method of batch means (Schmeiser, 1982).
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

_CHANCE = 1e-6  # the significance level of each test; a fit makes up to about a hundred tests
FAR = 2.0  # residuals of more than this many times σ are worth a warning
_LONGER = 4  # the ratio of successive batch lengths


class Misfit(NamedTuple):
    """Residuals that noise does not explain."""

    name: str
    causes: str
    """The likely causes, in words, if the residuals are a sensor's."""
    excess: float
    """The size of the batch means over what noise would leave, in the worst coordinate."""
    batch: int

    def __str__(self) -> str:
        if self.batch == 1:
            return f"the residuals of {self.name} are {self.excess:.3g} times its sigma"
        return (
            f"the residuals of {self.name} show a pattern: their means over {self.batch} samples "
            f"are {self.excess:.3g} times what its sigma explains"
        )


def misfits(statement: Statement, solution: Solution) -> list[Misfit]:
    """The misfits of a fit to sensors, the worst first."""
    found = [
        Misfit(name, causes, *_excess(scaled))
        for name, causes, scaled in _series(statement, solution)
    ]
    return sorted((each for each in found if each.excess > 1), key=lambda each: -each.excess)


def widening(found: list[Misfit]) -> float:
    """The factor by which the worst misfit widens a fit's standard deviations."""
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
    if statement.levels.weights is not None and readings.sensors:  # the points' σ is a noise too
        sigma = np.sqrt(variances(problem.sigma, len(problem.times)))
        yield "points", "", _scaled(residuals_of(solution), sigma, problem.loss is not None)


def _scaled(misses: Array, sigma: Array, robust: bool) -> Array:
    """The misses over σ; NaN for one that is exact, left out, or an outlier under a loss."""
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
