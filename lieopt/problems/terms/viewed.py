"""Terms that see the curve in other coordinates than the engine's, such as in another frame."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lieopt.problems.terms.base import Cost, Inequality, Residual, Samples, Term
from lieopt.support.arrays import Array


class View(ABC):
    """How a user's times, points and jets follow from the engine's."""

    jet_is_linear = True
    """Whether the jet is a linear function of the engine's, whatever the point."""

    @abstractmethod
    def __call__(self, at: Samples) -> Samples:
        """The samples as the user sees them."""

    def engine_times(self, name: str, times: Any) -> Any:
        return times


class _Viewed(Term):
    """A user's term in a `View`. Its own derivatives do not apply, so central differences serve."""

    def __init__(self, name: str, term: Any, view: View) -> None:
        self.term, self.view = term, view
        self.depth, self.parameters = term.depth, term.parameters
        self.times = None if term.times is None else view.engine_times(f"{name}.times", term.times)
        self.use_point = term.use_point or bool(term.depth and not view.jet_is_linear)
        self.sigma = getattr(term, "sigma", 0.0)
        self.smooth = getattr(term, "smooth", False)
        self.budget, self.unit = getattr(term, "budget", None), getattr(term, "unit", None)
        self.convex = getattr(term, "convex", False) and not self.use_point

    def __call__(self, at: Samples) -> Array:
        return np.asarray(self.term(self.view(at)))

    def __str__(self) -> str:
        return str(self.term)


class ViewedCost(_Viewed, Cost):
    pass


class ViewedResidual(_Viewed, Residual):
    pass


class ViewedInequality(_Viewed, Inequality):
    pass


def viewed(name: str, term: Any, view: View) -> Any:
    """A user's term as the engine's. Anything else is returned as it is, to be refused later."""
    kinds = {Cost: ViewedCost, Residual: ViewedResidual, Inequality: ViewedInequality}
    return next(
        (new(name, term, view) for old, new in kinds.items() if isinstance(term, old)), term
    )
