"""What a scheme makes of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from lieopt.problems.lagrangians import Quadratic
from lieopt.problems.problem import Problem
from lieopt.schemes.basis import Basis, gauss
from lieopt.support.arrays import Array, chunks, running_product


class Flow(NamedTuple):
    """Each piece's elements Z(s) that carry g(s) to a reference element within the piece."""

    entry: Array
    exit: Array
    inner: Callable[[slice], Array]
    """For a span of pieces, what the mesh's own `sensitivity` needs at the sample points."""


class Path(Protocol):
    """A curve in the group that a solve can start from. Times have shape `(k,)`."""

    def element(self, t: Array) -> Array: ...

    def amplitudes(self, t: Array) -> Array: ...


class Mesh(ABC):
    """Pieces between `breaks`, each with coefficients `(size, m)` in `basis`."""

    def __init__(self, problem: Problem, breaks: Array, basis: Basis) -> None:
        self.problem, self.breaks, self.basis = problem, breaks, basis
        self.lengths = breaks[1:] - breaks[:-1]
        self.count = len(self.lengths)
        self.target_nodes = np.searchsorted(breaks, problem.times)
        # hʲ⁺¹ turns the j-th derivative of u into that of a.
        self.units = self.lengths[:, None] ** np.arange(1, basis.order + 1)
        self.stiffness = self.lengths / self.units[:, -1] ** 2
        """The factor of each piece's `basis.stiffness` in a plain energy."""

    @abstractmethod
    def flow(self, coefficients: Array) -> Flow:
        """The flow across every piece."""

    @abstractmethod
    def from_reference(self, coefficients: Array, pieces: Array, s: Array) -> Array:
        """Z(s)⁻¹ in the given `pieces`, which are in order."""

    @abstractmethod
    def sensitivity(self, flow: Flow, span: slice) -> Array:
        """How each amplitude at each sample point moves the reference, `(pieces, points, m, d)`."""

    def add_bending(self, flow: Flow, span: slice, mu: Array, hessian: Array) -> None:
        """Add the Hessian of mu·flow in the coefficients, beyond that of time ordering."""
        return

    def jets(self, coefficients: Array, span: slice = slice(None)) -> Array:
        """u and its derivatives at the sample points, `(pieces, points, order, m)`."""
        points, order, size = self.basis.jets.shape
        samples = self.basis.jets.reshape(-1, size) @ coefficients[span]
        samples = samples.reshape(len(samples), points, order, -1)
        return np.asarray(samples / self.units[span, None, :, None])

    def energies(self, coefficients: Array) -> Array:
        """The integral of the Lagrangian over each piece."""
        basis, problem = self.basis, self.problem
        if problem._plain:
            return np.asarray(np.einsum("ija,ija->i", coefficients, self.slopes(coefficients)) / 2)
        means = np.empty(self.count)
        for span in chunks(self.count, basis.jets[..., 0].size * problem._width):
            means[span] = problem.lagrangian(self.jets(coefficients, span)) @ basis.weights
        return np.asarray(means * self.lengths)

    def slopes(self, coefficients: Array, functions: Array | None = None) -> Array:
        """The energy's slopes `(pieces, count, m)` along the basis, or the jets `functions`."""
        basis, lagrangian, m = self.basis, self.problem.lagrangian, coefficients.shape[-1]
        weighted = (basis.jets if functions is None else functions) * basis.weights[:, None, None]
        if type(lagrangian) is Quadratic:
            table = weighted[:, -1].T @ basis.jets[:, -1]
            return lagrangian._lower(table @ coefficients * self.stiffness[:, None, None])
        table = weighted.reshape(-1, weighted.shape[-1]).T
        slopes = np.empty((self.count, len(table), m))
        for span in chunks(self.count, table.shape[1] * m):
            partial = lagrangian.gradient(self.jets(coefficients, span))
            partial = partial * (self.lengths[span, None] / self.units[span])[:, None, :, None]
            slopes[span] = table @ partial.reshape(len(partial), -1, m)
        return slopes

    def fit(self, path: Path) -> Array:
        """The coefficients that follow `path`'s amplitudes."""
        lengths = self.lengths[:, None]
        times = self.breaks[:-1, None] + lengths * gauss(self.basis.size)[0]
        samples = path.amplitudes(times.ravel()).reshape(*times.shape, -1)
        return np.asarray(self.basis.fit @ samples * lengths[..., None])

    def integrate(self, first: Array, flow: Flow) -> Array:
        """The elements at the breaks, from the `first`."""
        steps = self.problem.group.inverse(flow.exit) @ flow.entry
        return running_product(np.concatenate([first[None], steps]))

    def is_coarse(self, coefficients: Array) -> bool:
        """Whether some piece turns too far for the scheme, which `refined` would mend."""
        return False


class Scheme(ABC):
    """How a problem is discretised: `Magnus`, `Euler` or `Verlet`.

    This class is for annotations; its methods are private, so it is not one to extend.
    """

    @abstractmethod
    def _mesh(self, problem: Problem, guess: Path) -> Mesh:
        """The first mesh for a solve from `guess`."""


def subdivide(breaks: Array, counts: Array) -> Array:
    """Cut each interval into its count of equal parts."""
    owner = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    return np.append(breaks[owner] + rank * (np.diff(breaks) / counts)[owner], breaks[-1])
