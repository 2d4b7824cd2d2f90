"""No argument crashes the interpreter, and a long call answers Ctrl-C."""

import signal
import threading
from contextlib import suppress

import numpy as np
import pytest

from lieopt import RKMK, SO, Exp, Galerkin, Phase, Quadratic, _core
from lieopt.groups.compiled import algebra_of
from lieopt.integration.compiled import Marcher
from lieopt.integration.state import room_for
from lieopt.integration.system import System
from lieopt.odes.equation import Equation
from lieopt.schemes.basis import make_basis
from lieopt.schemes.gauss import BUTCHER, WEIGHTS
from lieopt_quantum import SU

ALGEBRA, BASIS = algebra_of(GROUP := SO(3)), make_basis(4, 2, 2)
G, X, ROWS = np.tile(np.eye(3), (2, 1, 1)), np.full((2, 3), 0.1), np.ones((2, 4, 3))
PIECES = [ALGEBRA, BASIS.half_monomials, np.eye(3), X[0], ROWS, np.ones(2)]
CHAIN = [0, 1, np.ones((1, 3)), np.ones((2, 1))]
SUMMANDS = [(None, G, None, np.ones(3)), (np.array([1, 0]), ROWS, ROWS, None)]
MODEL = [2, 2, 3, SUMMANDS, [(np.array([0, 2]), G)], (np.ones((1, 4)), np.eye(4)), np.ones(7)]
LINEAR = np.ones((3, 3)), np.ones(7), np.ones((2, 2))
SWEEP = [_core.Model(*MODEL), np.ones((2, 1, 3)), LINEAR]
TABLEAU, ONE = (
    np.vstack([BUTCHER, WEIGHTS]),
    (np.array([0, 1]), np.array([0]), np.ones((1, 1, 1)) * 1j),
)
SPINS = np.ones((2, 2, 2), complex)
LINE = [algebra_of(SU(2)), np.ones((3, 2), complex), SPINS]
ENTRIES = np.array([0]), np.array([1]), np.ones(1)


def swept():
    chain = _core.Chain(*CHAIN)
    assert chain.factorise(*SWEEP, 2) == 0
    return chain


def streaming():
    chain = _core.Chain(0, 3, np.ones((6, 15)), np.ones((2, 6)))
    summands, ends = [(None, np.eye(15)[None], None, None)], (np.ones((1, 18)), None)
    flows = _core.Pieces(*PIECES), BASIS.quadrature, (G, G, X, X), np.ones(3)
    linear = np.ones((3, 15)), np.ones(1), np.ones((2, 9))
    return chain.factorise, [
        _core.Model(2, 9, 15, summands, [], ends, np.ones(1)),
        flows,
        linear,
        2,
    ]


def modelled(*arguments):
    swept().factorise(model := _core.Model(*arguments), *SWEEP[1:], 2)
    model.changes(np.ones((3, 3)))


def marching():
    marcher = Marcher(System(GROUP, Quadratic(1), Galerkin(1, 4)))
    path = room_for(3, Phase(G, X, np.zeros((2, 0, 3)), np.zeros((2, 0, 3))))
    return marcher.integrator.march, [
        marcher.charts[0],
        np.ones((2, 2)),
        path,
        None,
        np.ones((2, 2, 2, 3)),
        None,
    ]


def staging():
    equation = Equation(GROUP, 1, lambda t, g, z: np.ones(4), False, Exp())
    stages = equation.stages(RKMK(2).program(False))
    return stages.take, [0.0, 0.1, 1, 3, np.ones((3, 10)), np.ones((3, 4)), np.ones((3, 4))]


def warping(*parts):
    march, arguments = marching()
    march(_core.Warped(arguments[0], *parts), *arguments[1:])


DIAGONALS = np.ones((1, 2, 8)), np.array([7, 9]), np.ones((1, 3, 2, 8)), np.ones((3, 2))
DIAGONALS += np.ones((4, 2, 2), complex), np.ones((3, 2), complex)
PULSE, BLOCKS, STAGES = np.ones((1, 8, 3)), np.ones((1, 2, 8, 1)), np.ones((1, 4, 2, 2, 8, 1))
PULSES, MANY = PULSE.repeat(8, 0), STAGES.repeat(8, -1)

CALLS = {
    "take": staging,
    "Warped": lambda: (
        warping,
        [np.ones(3), np.array([0, 0]), np.array([0, 2]), np.zeros((3, 2)), np.zeros((9, 2))],
    ),
    "forward": lambda: (
        _core.diagonals_forward,
        [DIAGONALS, PULSE, BLOCKS.copy(), STAGES.copy()],
    ),
    "backward": lambda: (
        _core.diagonals_backward,
        [DIAGONALS, PULSE, STAGES, STAGES, BLOCKS.copy()],
    ),
    "summarise": lambda: (_core.summarise, [X[0], X[0], G[0], np.array([0, 1, 3]), 2]),
    "Algebra": lambda: (_core.Algebra, [2, False, 1, ENTRIES, ENTRIES]),
    "moved": lambda: (ALGEBRA.moved, [X, G]),
    "conjugated": lambda: (ALGEBRA.conjugated, [G, G, ROWS, True]),
    "paired": lambda: (ALGEBRA.paired, [ROWS, X]),
    "products": lambda: (_core.products, [G, G]),
    "rigid_exp": lambda: (_core.rigid_exp, [X]),
    "rigid_log": lambda: (_core.rigid_log, [G, G]),
    "pose_residual": lambda: (_core.pose_residual, [np.eye(4)[None], np.eye(4)[None]]),
    "log_derivatives": lambda: (_core.log_derivatives, [X, X]),
    "projective_residuals": lambda: (_core.projective_residuals, [*LINE, SPINS[:, 0]]),
    "projective_displacements": lambda: (_core.projective_displacements, [*LINE, SPINS]),
    "projective_tangents": lambda: (_core.projective_tangents, LINE),
    "projective_derivatives": lambda: (
        _core.projective_derivatives,
        [*LINE, SPINS[:, 0], np.ones((2, 4))],
    ),
    "cross": lambda: (lambda g, *own: _core.Pieces(*own).cross(g), [G, *PIECES]),
    "frames": lambda: (_core.Pieces(*PIECES).frames, [X[0]]),
    "onward": lambda: (_core.Pieces(*PIECES).onward, [np.array([0, 1, 1]), X[0]]),
    "momentum_moments": lambda: (_core.Pieces(*PIECES).momentum_moments, [X, X[0], X]),
    "derivatives": lambda: (_core.Pieces(*PIECES).derivatives, [BASIS.quadrature, (G, G, X, X), 1]),
    "sampled": lambda: (
        _core.sampled_derivatives,
        [BASIS.quadrature, np.ones((2, 6, 3, 3)), G, G, G, 0],
    ),
    "collocate": lambda: (
        _core.collocate,
        [TABLEAU, np.ones((1, 2, 8, 1)), np.array([0]), ONE, ONE[2], 1e-9],
    ),
    "Chain": lambda: (_core.Chain, CHAIN),
    "Model": lambda: (modelled, MODEL),
    "changes": lambda: (SWEEP[0].changes, [np.ones((3, 3))]),
    "factorise": lambda: (swept().factorise, [*SWEEP, 2]),
    "streaming": streaming,
    "own_hessian": lambda: (swept().own_hessian, [*SWEEP, 1]),
    "substitute": lambda: (swept().substitute, SWEEP[::2]),
    "first_form": lambda: (swept().first_form, [SWEEP[0], LINEAR[1]]),
    "sweep_forward": lambda: (
        swept().sweep_forward,
        [np.ones(1), LINEAR[2], 0, 0, np.ones((3, 3)), np.ones((2, 2))],
    ),
    "covariances": lambda: (swept().covariances, [np.eye(2)]),
    "covariances_of": lambda: (
        swept().covariances_of,
        [np.ones((3, 2, 2)), np.array([0, 1]), ROWS],
    ),
    "lowest_state": lambda: (_core.lowest_state, [np.eye(3), np.eye(2), 0.1]),
    "set_jumps": lambda: (_core.set_jumps, [ROWS, BASIS.shift, np.ones((2, 2)), np.ones((2, 9))]),
    "energies": lambda: (_core.energies, [ROWS, np.eye(4), G[0], np.ones(2), np.ones((2, 15))]),
    "weighted_squares": lambda: (_core.weighted_squares, [X, 2, np.ones(2)]),
    "change_axes": lambda: (_core.change_axes, [ROWS, np.ones((2, 5)), True]),
    "cheapest_chains": lambda: (
        _core.cheapest_chains,
        [ROWS, np.ones(2), np.ones(3), np.ones((2, 4)), X[0], X[0]],
    ),
    "batch": lambda: (
        _core.diagonals_backward,
        [DIAGONALS, PULSES, MANY, MANY[:, :, :1], BLOCKS.repeat(8, -1)],
    ),
    "update_inverses": lambda: (_core.update_inverses, [G.copy(), X, X, X]),
    "march": marching,
}


def spoilt(value):
    """Wrong versions of an argument."""
    yield from (None, "text")
    if isinstance(value, np.ndarray):
        yield from (value[None], value[..., 0].copy(), value + 1000, value - 1000, value * np.nan)
        for axis, length in enumerate(value.shape):
            yield from (
                value.take(np.arange(n) % length, axis)
                for n in (0, length - 1, length + 1)
                if length
            )
    elif isinstance(value, tuple | list):
        make = getattr(value, "_make", type(value))
        for k, entry in enumerate(value):
            yield from (make([*value[:k], each, *value[k + 1 :]]) for each in spoilt(entry))
        yield value[:-1]
    elif type(value) is int:
        yield from (-1, 0, 100)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_refused_or_harmless(name):
    function, arguments = CALLS[name]()
    function(*arguments)
    tried = accepted = 0
    for k, argument in enumerate(arguments):
        for wrong in spoilt(argument):
            tried += 1
            with suppress(ValueError, TypeError, IndexError, AttributeError):
                function(*arguments[:k], wrong, *arguments[k + 1 :])
                accepted += 1
    assert accepted < tried


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"x must end in the shape \(3\); got \(2, 2\)"):
        SO(3).exp(np.ones((2, 2)))


def test_ctrl_c_ends_a_long_call():
    """The call would take many minutes, so the test would run into its time limit."""
    n, steps = 400, 20_000
    dense = np.arange(n + 1) * n, np.tile(np.arange(n), n), np.full((1, 1, n * n), 1j / n)
    arguments = np.ones((1, steps, 8, 1)), np.array([0]), dense, np.ones((1, 1, n), complex), 1e-12
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        _core.collocate(TABLEAU, *arguments)
