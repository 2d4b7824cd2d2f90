"""The compiled loops, whose source is in `core`. Each checks the shapes of its arguments."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Pair: TypeAlias = tuple[_Array, _Array]
_Sparse: TypeAlias = tuple[_Array, _Array, _Array]
_Quadrature: TypeAlias = tuple[_Array, _Array, _Array, _Array]
_Joints: TypeAlias = tuple[_Array | None, _Array | None, _Array | None, _Array | None]
_Summand: TypeAlias = tuple[_Array | None, _Array, _Array | None, _Array | None]
_Linear: TypeAlias = tuple[_Array | None, _Array, _Array]
_Flows: TypeAlias = _Array | tuple[Pieces, _Quadrature, _Joints, _Array]

LANES: int
"""How many numbers the core works on at once, in vector registers."""

def set_thread_count(count: int, /) -> None:
    """Set the most threads that one call may use. No result depends on it."""

class Algebra:
    """A Lie algebra of n×n matrices. `basis` and `vee` have a row for each coordinate.

    Each is given as the rows, columns and values of its entries. A column is a place among the real
    numbers of a matrix.
    """

    def __init__(
        self, n: int, complex: bool, dim: int, basis: _Sparse, vee: _Sparse, /
    ) -> None: ...
    def moved(self, x: _Array, g: _Array | None, /) -> _Array:
        """exp(x)·g, for equal stacks; or exp(x)."""

    def conjugated(self, g: _Array, back: _Array, rows: _Array, dual: bool, /) -> _Array:
        """Ad_g of the rows `(..., k, d)`, given the inverses `back`; or Ad*_g, if `dual`."""

    def paired(self, rows: _Array, mu: _Array, /) -> _Array:
        """ad*_x mu for each of the rows x, `(..., k, d)`."""

def products(left: _Array, right: _Array, /) -> _Array:
    """`left @ right`, for equal stacks of real square matrices."""

def rigid_exp(x: _Array, /) -> _Array:
    """The exponential of SO(3) or SE(3), for 3 or 6 coordinates."""

def rigid_log(g: _Array, origin: _Array | None = None, /) -> _Array:
    """The inverse of `rigid_exp` at g·origin⁻¹, with the shortest turn."""

def pose_residual(g: _Array, target: _Array, /) -> _Array:
    """The turn and the displacement of g·target⁻¹ in SE(3)."""

def log_derivatives(x: _Array, weights: _Array, /) -> _Pair:
    """At η = 0, the Jacobian and weighted Hessian of the turn or `pose_residual` x of exp(η)g."""

def projective_residuals(algebra: Algebra, frame: _Array, g: _Array, targets: _Array, /) -> _Array:
    """The tangent vectors from the `targets` to the lines through g·base.

    The `frame` is the base, then a real orthonormal basis of the 2n − 2 directions across it.
    """

def projective_displacements(algebra: Algebra, frame: _Array, g: _Array, h: _Array, /) -> _Array:
    """The generators of the geodesics from the lines of g to the lines of h."""

def projective_tangents(algebra: Algebra, frame: _Array, g: _Array, /) -> _Array:
    """The generators that move the line of each g along its frame, at unit speed."""

def projective_derivatives(
    algebra: Algebra, frame: _Array, g: _Array, targets: _Array, weights: _Array, /
) -> _Pair:
    """The Jacobians and weighted Hessians of `projective_residuals`, along the tangents."""

class Pieces:
    """Pieces of polynomial amplitudes in x ∈ [−1, 1], each crossed by its exact flow.

    Y(x) carries a piece's reference, its element at x = 0, to its element at x. Z is Y's inverse.
    """

    def __init__(
        self,
        algebra: Algebra,
        powers: _Array,
        controls: _Array | None,
        drift: _Array | None,
        coefficients: _Array,
        lengths: _Array,
        /,
    ) -> None: ...
    def frames(self, x: _Array, /) -> _Array:
        """Z at the same points of every piece, `(pieces, points, n, n)`."""

    def onward(self, owners: _Array, x: _Array, /) -> _Array:
        """Y at each point, in the piece that owns it."""

    def cross(self, starts: _Array, /) -> _Pair:
        """From each piece's first element, its reference and its last element."""

    def momentum_moments(self, costates: _Array, x: _Array, moments: _Array, /) -> _Array:
        """`moments` times the momenta at the points, given the momentum at each piece's end."""

    def derivatives(
        self,
        quadrature: _Quadrature,
        joints: _Joints,
        parameters: int,
        /,
    ) -> tuple[_Array, _Array | None]:
        """The Jacobian of each next state, and, given costates, the Hessian of their product.

        The `joints` are the axes of η at both ends, the defects and the costates.
        """

def sampled_derivatives(
    quadrature: _Quadrature,
    samples: _Array,
    incoming: _Array,
    readout: _Array,
    brackets: _Array | None,
    parameters: int,
    /,
) -> tuple[_Array, _Array | None]:
    """Each next state's Jacobian and weighted Hessian, from another scheme's sensitivities."""

def collocate(
    butcher: _Array,
    weights: _Array,
    members: _Array,
    operators: _Sparse,
    starts: _Array,
    accuracy: float,
    /,
) -> _Pair:
    """Steps of Gauss collocation on a linear equation: the stages, and each step's end."""

def diagonals_forward(
    steps: tuple[_Array, ...], amplitudes: _Array, x: _Array, stages: _Array, /
) -> None:
    """Carry `x` across Runge–Kutta steps of shifted diagonals, and fill in their `stages`.

    The `steps` are the profiles, their offsets plus their length, the phases, the tableau, the
    factors without amplitudes, and what each amplitude adds to them.
    """

def diagonals_backward(
    steps: tuple[_Array, ...],
    amplitudes: _Array,
    stages: _Array,
    forces: _Array | None,
    costate: _Array,
    /,
) -> _Array:
    """Carry a `costate` back, on the transposed profiles. Returns the amplitudes' gradients."""

class Model:
    """A quadratic along `count` stages, whose Hessian is Σ summands + Jᵀ·diag(1/compliances)·J.

    J has the rows of the `constraints`, each (stages, jacobians), and then the rows of the
    `ends`, which are (jacobian, curvature) in the last state and the first.
    """

    def __init__(
        self,
        count: int,
        state: int,
        size: int,
        summands: list[_Summand],
        constraints: list[_Pair],
        ends: tuple[_Array, _Array | None],
        compliances: _Array,
        /,
    ) -> None: ...
    def changes(self, moves: _Array, /) -> _Array:
        """J times the `moves` of the stages."""

class Chain:
    """The Riccati recursion, with room for its factors. A stage's vector is (1, copy, z).

    The `linear` terms are the gradients, the rows' first-order multiplier estimates and the
    defects. The `flows` are the Jacobians of the next state, or else what they are to be computed
    from during the sweep.
    """

    def __init__(self, copies: int, flowing: int, shift: _Array, scales: _Array, /) -> None: ...
    def factorise(self, model: Model, flows: _Flows, linear: _Linear, stop: int, /) -> int:
        """Go back from node `stop`, and return the node reached: 0, unless a pivot fails."""

    def own_hessian(self, model: Model, flows: _Flows, linear: _Linear, stage: int, /) -> _Array:
        """The Hessian of the cost to go, in a stage's own unknowns."""

    def substitute(self, model: Model, linear: _Linear, /) -> None:
        """Put other linear terms into the factors."""

    def first_form(self, model: Model, estimates: _Array, /) -> _Array:
        """The cost to go from the first node, as a quadratic form in (1, copy, state)."""

    def sweep_forward(
        self,
        head: _Array,
        defects: _Array,
        first: int,
        ruled: int,
        moves: _Array,
        costates: _Array,
        /,
    ) -> None:
        """Fill `moves` and `costates` from stage `first` on.

        Before stage `ruled`, each stage's own unknowns are given in `moves`.
        """

    def log_determinant(self) -> float:
        """The logarithm of the product of all the pivots."""

    def covariances(self, first: _Array, /) -> _Array:
        """The covariance of (copy, state) at each node, given the covariance at the first."""

    def covariances_of(self, covariances: _Array, stages: _Array, jacobians: _Array, /) -> _Array:
        """The covariance of `jacobians` times the z of each of the `stages`."""

def lowest_state(form: _Array, free: _Array, ridge: float, /) -> _Array | None:
    """The (1, x) at which a form is least along the columns `free`, if it has a minimum."""

def set_jumps(coefficients: _Array, shift: _Array, rescale: _Array, defects: _Array, /) -> None:
    """End each row of `defects` with the jet at which a piece ends, less the next piece's jet."""

def weighted_squares(rows: _Array, width: int, weights: _Array, /) -> float:
    """The sum over the rows of a weight times the squares of the row's first `width` numbers."""

def change_axes(matrices: _Array, rows: _Array, transposed: bool, /) -> _Array:
    """The rows, with the first numbers of each multiplied by its matrix or by the transpose."""

def update_inverses(
    inverses: _Array, steps: _Array, changes: _Array, gradients: _Array, /
) -> _Array:
    """Update each inverse Hessian in place by BFGS, and return its step for its gradient."""

def cheapest_chains(
    steps: _Array,
    durations: _Array,
    variances: _Array,
    surcharges: _Array,
    first: _Array | None,
    last: _Array | None,
    /,
) -> tuple[_Array, _Array]:
    """For each way through the last interval, the cheapest chain's cost and its choices."""

def energies(
    coefficients: _Array,
    gram: _Array,
    metric: _Array | None,
    stiffness: _Array,
    gradients: _Array,
    /,
) -> _Array:
    """½·stiffness·cᵀ(gram ⊗ metric)c for each piece. Its gradient ends each `gradients` row."""

class Rodrigues:
    """A retraction of a three-dimensional algebra, as a Cayley map of θ/γ(λ)."""

    def __init__(
        self,
        bracket: Sequence[float],
        killing: Sequence[float],
        spinor: bool,
        series: Sequence[float],
        low: float,
        high: float,
        /,
    ) -> None: ...

class Fraction:
    """A retraction that is a matrix fraction, or a product of one for each coordinate."""

    def __init__(
        self,
        above: Sequence[float],
        below: Sequence[float],
        bezoutian: Sequence[Sequence[float]],
        radius: float,
        special: bool,
        factored: bool,
        /,
    ) -> None: ...

class Warped:
    """A retraction that is the `exponential` of θ plus a polynomial, within a ball."""

    def __init__(
        self,
        exponential: Rodrigues | Fraction,
        scales: Sequence[float],
        parents: Sequence[int],
        factors: Sequence[int],
        values: _Array,
        slopes: _Array,
        /,
    ) -> None: ...

class Stages:
    """An explicit method's `program` on an `equation`, with its retraction's compiled forms."""

    def __init__(
        self,
        program: Any,
        equation: Any,
        algebra: Algebra | None,
        forms: Sequence[Rodrigues | Fraction | Warped],
        /,
    ) -> None: ...
    def take(
        self,
        t: float,
        h: float,
        first: int,
        stop: int,
        points: _Array,
        velocities: _Array,
        slopes: _Array,
        /,
    ) -> int:
        """Fill in the rows from `first` to `stop`. Returns `stop`, or the first not finite."""

class Integrator:
    """The variational integrator for a quadratic Lagrangian."""

    def __init__(
        self,
        algebra: Algebra,
        tables: Any,
        controls: _Array,
        compliance: _Array,
        mobility: _Array,
        drift: Sequence[float],
        mirrored: bool,
        /,
    ) -> None: ...
    def march(
        self,
        retraction: Rodrigues | Fraction | Warped,
        lengths: _Array,
        path: Any,
        changes: Any,
        tops: _Array | None,
        exchange: Any,
        /,
    ) -> int:
        """Fill the `path`, or else its `changes`. Returns the number of steps that succeed."""

def summarise(
    places: _Array, precisions: _Array, values: _Array, edges: _Array, modes: int, /
) -> _Pair:
    """For each piece, the triangular factor of its polynomial fit, and the squared residual."""
