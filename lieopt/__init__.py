"""Geometric integrators and Riemannian splines on pluggable Lie groups."""

from lieopt.groups.base import LieGroup
from lieopt.groups.matrix import MatrixGroup
from lieopt.groups.orthogonal import SO
from lieopt.groups.rigid import SE
from lieopt.problems.lagrangians import Lagrangian, Quadratic
from lieopt.problems.mismatch import GroupMismatch, Mismatch
from lieopt.problems.problem import Problem
from lieopt.retractions.base import Retraction
from lieopt.retractions.cayley import Cayley
from lieopt.retractions.functions import Exp
from lieopt.retractions.rational import Pade, Rational
from lieopt.retractions.second_kind import SecondKind
from lieopt.schemes.fixed import Euler, Verlet
from lieopt.schemes.magnus import Magnus
from lieopt.schemes.mesh import Scheme
from lieopt.solvers.base import Solver
from lieopt.solvers.newton import Newton
from lieopt.solvers.solution import ConvergenceError, Minimum, Solution, Spline
from lieopt.solvers.solve import solve
