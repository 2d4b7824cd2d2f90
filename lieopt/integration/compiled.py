"""The integrator's compiled steps, whose equations are in `core/integrator/march.hpp`."""

from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lieopt._core import LANES, Integrator
from lieopt.groups.compiled import algebra_of
from lieopt.integration.callbacks import callback_of
from lieopt.integration.charts import charts_of
from lieopt.integration.state import Phase, taken
from lieopt.integration.system import Rule, System
from lieopt.integration.window import Iterated, Steps
from lieopt.support.arrays import Array, is_equal
from lieopt.support.tableau import Tableau, jet_table

_LARGEST = 16  # the largest n for the core; beyond it the gain from BLAS outweighs Python's cost
_KNOWN: "WeakKeyDictionary[System, Marcher]" = WeakKeyDictionary()


class Tables(NamedTuple):
    """A `Rule`, and the solution of `Jets` for h = 1. `core/integrator/rule.hpp` has each field."""

    chart: Array
    dual: Array
    ahead: Array
    weights: Array
    felt: Array
    straight: bool
    response: Array
    from_jet: Array
    from_conjugates: Array
    top: Array
    carry: Array
    shift: Array

    @classmethod
    def of(cls, rule: Rule, order: int) -> "Tables":
        weights, felt = rule.tableau.weights, np.zeros(len(rule.chart))
        felt[rule.felt] = rule.weights
        own = rule.chart, -rule.chart.T / weights[:, None], rule.tableau.ahead, weights, felt
        return cls._make([*own, rule.straight, *_solved_jets(rule.tableau, order)])

    @property
    def is_explicit(self) -> bool:
        return self.straight and not self.response.any()


class Exchange(NamedTuple):
    """The arrays that the steps and the loads share. `core/integrator/loads.hpp` has each field."""

    starts: Array
    times: Array
    points: Array
    velocities: Array
    gradients: Array | None
    forces: Array
    stages: Array | None
    fractions: Array
    first: int
    warm: bool
    callback: int


def marcher_of(system: System) -> "Marcher | None":
    """The system's compiled integrator, or `None` if the core cannot run the system."""
    # The lanes must hold a step's nodes and its two ends.
    fits = len(system.rule.chart) <= LANES and system.lagrangian.order <= LANES
    if not (system.quadratic and fits and len(system.group.identity) <= _LARGEST):
        return None
    if system not in _KNOWN:
        _KNOWN[system] = Marcher(system)
    return _KNOWN[system] if _KNOWN[system].charts else None


class Marcher:
    """A system in the compiled core.

    Attributes:
        charts: The forms of its retraction, the cheapest first. Later ones reach further.
        callback: The loads as a C function, if the user has compiled them.
    """

    def __init__(self, system: System) -> None:
        group, rule, loads = system.group, system.rule, system.loads
        self.rule, self.group, self.mirrored = rule, group, system.mirrored
        self.graded = loads is not None and loads.gradient is not None
        self.charts = charts_of(group, system.scheme.retraction)
        self.callback = callback_of(loads, len(rule.weights)) if loads and self.charts else None
        controls = np.eye(group.dim) if system.controls is None else system.controls
        compliance = system.compliance
        assert compliance is not None
        drift = np.zeros(group.dim) if system.drift is None else system.drift
        self.integrator = Integrator(
            algebra_of(group),
            Tables.of(rule, system.lagrangian.order),
            controls,
            compliance,
            controls.T @ compliance @ controls,
            drift.tolist(),
            system.mirrored,
        )

    def march(self, steps: Steps, changes: Phase | None = None) -> int:
        """Take as many steps as the charts allow, under any `callback`. Returns their number."""
        done = 0
        for chart in range(len(self.charts)):
            if done < len(steps.lengths):
                rest = steps.part(done, len(steps.lengths))
                exchange = self.exchange(rest) if self.callback else None
                done += self.run(chart, rest, exchange, changes and taken(changes, np.s_[done:]))
        return done

    def carry(self, steps: Steps, changes: Phase) -> int:
        """Carry `changes` along solved steps, by dual numbers. Returns the number of steps done."""
        group, elements = self.group, steps.path.element
        turns, moved = group.hat(changes.element[0]), np.empty_like(elements)
        moved[0] = -elements[0] @ turns if self.mirrored else turns @ elements[0]
        done = self.march(steps, changes._replace(element=moved))
        last, back = moved[done], group.inverse(elements[done])
        changes.element[done] = group.vee(-back @ last if self.mirrored else last @ back)
        return done

    def exchange(self, steps: Steps) -> Exchange:
        each = (1, 1) if self.callback else steps.lengths.shape
        felt, d, one = (*each, len(self.rule.weights)), self.group.dim, self.group.identity
        points = np.zeros((*felt, *one.shape), one.dtype)
        return Exchange(
            starts=steps.starts,
            times=np.zeros(felt),
            points=points,
            velocities=np.zeros((*felt, d)),
            gradients=points.copy() if self.graded else None,
            forces=np.zeros((*felt, d)),
            stages=None if self.callback else np.zeros((*each, 3, d, LANES)),
            fractions=self.rule.fractions,
            first=self.rule.felt.start,
            warm=False,
            callback=self.callback.address if self.callback else 0,
        )

    def run(
        self, chart: int, steps: Steps, exchange: Exchange | None, changes: Phase | None = None
    ) -> int:
        tops = steps.tops if steps.tops.size and changes is None else None
        return self.integrator.march(
            self.charts[chart], steps.lengths, steps.path, changes, tops, exchange
        )


class LoadedWindow(Iterated):
    """Compiled steps under loads in Python. Each sweep uses the loads along the last one's curve.

    A potential's gradient is taken in the entries of g. So if V is linear in those entries, as
    uniform gravity is, one sweep is exact.
    """

    def __init__(self, marcher: Marcher, system: System, steps: Steps) -> None:
        super().__init__(system, steps)
        self._marcher, self._exchange, self._chart = marcher, marcher.exchange(steps), 0
        self._loads = [
            x for x in (self._exchange.forces, self._exchange.gradients) if x is not None
        ]
        # At first the loads are taken to be those at the start.
        sign = -1 if system.mirrored else 1
        velocities = sign * steps.path.momentum[0] @ system.compliance
        self._load(steps.starts[0], steps.path.element[0], velocities, (-1, 1))
        self._march()

    def sweep(self) -> None:
        exchange = self._exchange
        points = exchange.points.reshape(-1, *self.group.identity.shape)
        velocities = exchange.velocities.reshape(len(points), -1)
        before = [] if exchange.warm else [each.copy() for each in self._loads]
        self._load(exchange.times.ravel(), points, velocities, exchange.times.shape)
        if not (before and all(map(is_equal, before, self._loads))):
            self._exchange = exchange._replace(warm=True)
            self._march()

    def _load(self, t: Array, g: Array, xi: Array, shape: tuple[int, ...]) -> None:
        assert self.system.loads is not None
        slopes, forces = self.system.loads.parts(t, g, xi)
        self._exchange.forces[:] = forces.reshape(*shape, xi.shape[1])
        if slopes is not None and (kept := self._exchange.gradients) is not None:
            slopes = slopes if np.iscomplexobj(g) else slopes.real
            kept[:] = slopes.reshape(*shape, *g.shape[1:]) if slopes.ndim > 2 else slopes

    def _march(self) -> None:
        while self._marcher.run(self._chart, self.steps, self._exchange) < len(self.steps.lengths):
            self._chart += 1
            if self._chart == len(self._marcher.charts):
                raise np.linalg.LinAlgError("a step is beyond the compiled charts")
        assert self._exchange.stages is not None
        at_nodes = self._exchange.stages[:, :, :2, :, : len(self.rule.tableau.nodes)]
        self.slopes, self.momenta = at_nodes.transpose(2, 0, 1, 4, 3).copy()


@cache
def _solved_jets(tableau: Tableau, order: int) -> tuple[Array, ...]:
    """The equations of `Jets`, solved for a mass of 1: the last six fields of `Tables`."""
    joins, b, table = order - 1, tableau.weights, jet_table(tableau, order)
    velocities, shift = table[:-1, 0], table[-1, :-1]
    loads = np.hstack([np.eye(joins + len(b), joins), -velocities.T * b])
    carry = np.linalg.solve(shift[:, :joins].T, loads[:joins])
    top = (shift[:, joins:].T @ carry - loads[joins:]) / b[:, None]
    top[abs(top) < 1e-15] = 0
    response = velocities[:, joins:] @ top
    return response[:, joins:], velocities[:, :joins], response[:, :joins], top, carry, shift
