"""The interface of a linear solver."""

from abc import ABC, abstractmethod

from lieopt.linalg.regularisation import Regularisation
from lieopt.transcription.iterate import Step, Unknowns
from lieopt.transcription.model import Model


class LinearSolver(ABC):
    """Minimises a `Model` subject to its linearised dynamics."""

    certifies: bool
    """Whether a step that kept the curvature proves that none of it is negative."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def step(self, regularisation: Regularisation) -> Step:
        """The step, after discounting the curvature until the model is convex.

        Raises `LinAlgError` if rounding keeps even Gauss–Newton from being so.
        """

    @abstractmethod
    def negative_curvature(self) -> Unknowns | None:
        """A direction of negative curvature, if there is one."""
