"""Geometric integrators and Riemannian splines on pluggable Lie groups.

The names in `__all__` are public, and so are those of `lieopt.plot`, `lieopt.testing` and
`lieopt.extending`. No others are.
"""

# In a clone, Python finds this folder first, and the compiled core in the installed one.
__path__ = __import__("pkgutil").extend_path(__path__, __name__)

from lieopt.comparison.study import Study, compare_schemes
from lieopt.files.reading import read_poses
from lieopt.files.results import load, save
from lieopt.files.writing import write_poses
from lieopt.groups.base import LieGroup
from lieopt.groups.matrix import MatrixGroup
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE
from lieopt.integration.integrator import integrate, pullback
from lieopt.integration.loads import Potential
from lieopt.integration.state import Phase
from lieopt.odes.methods import RKMK, CommutatorFree
from lieopt.odes.results import IvpResult
from lieopt.odes.solve import solve_ivp
from lieopt.problems.lagrangians import Lagrangian, Quadratic
from lieopt.problems.line import Line
from lieopt.problems.linear import LinearProblem
from lieopt.problems.losses import Cauchy, Huber
from lieopt.problems.mismatch import GroupMismatch, Mismatch
from lieopt.problems.operators import Operators
from lieopt.problems.problem import Problem
from lieopt.problems.projective import ProjectiveMismatch
from lieopt.problems.terms.base import Cost, Inequality, Residual, Samples
from lieopt.problems.terms.goal import Goal, Shortfalls
from lieopt.problems.terms.limit import Limit, Limited
from lieopt.problems.timing import Timing
from lieopt.retractions.base import Retraction
from lieopt.retractions.cayley import Cayley
from lieopt.retractions.functions import Exp
from lieopt.retractions.rational import Pade, Rational
from lieopt.retractions.second_kind import SecondKind
from lieopt.schemes.fixed import Euler, Verlet
from lieopt.schemes.galerkin import Collocation, Galerkin
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.adjoint import adjoint_gradient
from lieopt.solvers.base import Solver
from lieopt.solvers.monitor import Iteration
from lieopt.solvers.multistart import MultiStart
from lieopt.solvers.newton import Newton
from lieopt.solvers.peaks import Peak
from lieopt.solvers.plan import Plan
from lieopt.solvers.program import NonlinearProgram
from lieopt.solvers.shooting import Shooting
from lieopt.solvers.solution import Minimum, Multipliers, Solution, Spline
from lieopt.solvers.solve import solve
from lieopt.spaces.base import SymmetricSpace
from lieopt.spaces.grassmann import Grassmann
from lieopt.spaces.hyperbolic import Hyperbolic
from lieopt.spaces.spd import SPD
from lieopt.spaces.sphere import Sphere
from lieopt.splines.curve import Curve
from lieopt.splines.rotation_spline import RotationSpline
from lieopt.splines.sensors.accelerations import Accelerations
from lieopt.splines.sensors.directions import Directions
from lieopt.splines.sensors.measurement import Measurement
from lieopt.splines.sensors.positions import Positions
from lieopt.splines.sensors.rates import Rates
from lieopt.splines.spaces import Euclidean, Product
from lieopt.splines.spline import spline
from lieopt.support.errors import ConvergenceError, Status

__all__ = [
    "RKMK",
    "SE",
    "SO",
    "SPD",
    "Accelerations",
    "Cauchy",
    "Cayley",
    "Collocation",
    "CommutatorFree",
    "ConvergenceError",
    "Cost",
    "Curve",
    "Directions",
    "Euclidean",
    "Euler",
    "Exp",
    "Galerkin",
    "Goal",
    "Grassmann",
    "GroupMismatch",
    "Huber",
    "Hyperbolic",
    "Inequality",
    "Iteration",
    "IvpResult",
    "Lagrangian",
    "LieGroup",
    "Limit",
    "Limited",
    "Line",
    "LinearProblem",
    "Magnus",
    "MatrixGroup",
    "Measurement",
    "Minimum",
    "Mismatch",
    "MultiStart",
    "Multipliers",
    "Newton",
    "NonlinearProgram",
    "Operators",
    "Pade",
    "Peak",
    "Phase",
    "Plan",
    "Positions",
    "Potential",
    "Problem",
    "Product",
    "ProjectiveMismatch",
    "Quadratic",
    "Rates",
    "Rational",
    "Residual",
    "Retraction",
    "RotationSpline",
    "Samples",
    "Scheme",
    "SecondKind",
    "Shooting",
    "Shortfalls",
    "Solution",
    "Solver",
    "Sphere",
    "Spline",
    "Status",
    "Study",
    "SymmetricSpace",
    "Timing",
    "Verlet",
    "adjoint_gradient",
    "compare_schemes",
    "integrate",
    "load",
    "pullback",
    "read_poses",
    "save",
    "solve",
    "solve_ivp",
    "spline",
    "write_poses",
]
