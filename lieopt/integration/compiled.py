"""The steps on the compiled path."""

from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lieopt import kernels
from lieopt.integration.charts import Sparse, charts_of, sparse
from lieopt.integration.state import Phase
from lieopt.integration.system import Rule, System
from lieopt.integration.window import Iterated, Steps
from lieopt.kernels.bulk import workspace
from lieopt.support.arrays import Array, is_equal, real_rows
from lieopt.support.tableau import Tableau, jet_table

_LANES = 8  # those of a pack, which must hold the nodes and both ends
_LARGEST = 16  # the size of matrix beyond which BLAS outweighs Python
_SLOTS, _VECTORS = 60, 12  # that the kernel works in, besides a slot for each axis of a product
_KERNEL = kernels.compiled_only("stepping.march")
_KNOWN: "WeakKeyDictionary[System, Marcher]" = WeakKeyDictionary()


class Tables(NamedTuple):
    """The `Rule` and the solution of `Jets` for h = 1, as packs; and the system's linear maps."""

    chart: Array
    dual: Array
    ahead: Array
    nodes: Array
    ends: Array
    weights: Array
    response: Array
    from_jet: Array
    from_conjugates: Array
    top: Array
    carry: Array
    shift: Array
    straight: bool
    explicit: bool
    mirrored: bool
    identity: Array
    drift: Array
    steer: Sparse
    controls: Sparse
    compliance: Sparse
    mobility: Sparse


class Exchange(NamedTuple):
    """What the kernel and the loads tell each other, for each step and felt point."""

    starts: Array
    times: Array
    points: Array
    velocities: Array
    gradients: Array
    forces: Array
    stages: Array
    fractions: Array
    first: int
    warm: bool
    callback: int


def marcher_of(system: System) -> "Marcher | None":
    """The kernel with its tables, if it can serve."""
    s, order, group = len(system.rule.tableau.nodes), system.lagrangian.order, system.group
    fits = s + 2 <= _LANES and order <= _LANES and system.width <= group.dim
    if not kernels.ready(system.quadratic and fits and len(group.identity) <= _LARGEST):
        return None
    if system not in _KNOWN:
        _KNOWN[system] = Marcher(system)
    return _KNOWN[system] if _KNOWN[system].charts else None


class Marcher:
    """Attributes:
    callback: The loads as a C function, if the user has compiled them.
    absent: Whether the kernel could not be called the last time.
    """

    def __init__(self, system: System) -> None:
        group, rule, loads = system.group, system.rule, system.loads
        self.rule, self.group, self.callback, self.absent = rule, group, None, False
        self.graded = loads is not None and loads.gradient is not None
        self.charts = charts_of(group, system.scheme.retraction, len(rule.chart))
        controls = np.eye(group.dim) if system.controls is None else system.controls
        assert system.compliance is not None
        mobility = controls.T @ system.compliance @ controls
        drift = np.zeros(group.dim) if system.drift is None else np.array(system.drift, float)
        maps = map(sparse, (controls.T, controls, system.compliance, mobility))
        packs = _packs_of(rule), _packs_of_jets(rule.tableau, system.lagrangian.order)
        explicit = rule.straight and not packs[1][0].any()
        own = (
            rule.straight,
            explicit,
            system.mirrored,
            np.array(real_rows(group.identity, 0)),
            drift,
        )
        self.tables = Tables._make([*packs[0], *packs[1], *own, *maps])
        if loads is not None and self.charts:
            functions = loads.potential if loads.differenced else None, loads.gradient, loads.force
            layout = len(rule.weights), len(group.identity), group.dim, group.identity.dtype
            if all(each is None or hasattr(each, "py_func") for each in functions):
                moves = loads.nudges.tobytes(), tuple(loads.steps.tolist())
                self.callback = _KERNEL.callback_of(*functions, (*layout, system.mirrored, *moves))

    def march(self, steps: Steps) -> int:
        """Take as many of the steps as can be, under any `callback`. Returns their number."""
        return self._marched(steps, _as_numbers(steps.path), steps.tops)

    def carry(self, steps: Steps, changes: Phase) -> int:
        """The same for the changes of steps that are known, by dual numbers."""
        group, elements, mirrored = self.group, steps.path.element, self.tables.mirrored
        turns = group.hat(changes.element[0])
        first = changes._replace(
            element=(-elements[0] @ turns if mirrored else turns @ elements[0])[None]
        )
        duals = [part.astype(complex) for part in _as_numbers(steps.path)]
        for part, change in zip(duals, _as_numbers(first), strict=True):
            part.imag[0] = change[0]
        done = self._marched(steps, duals, np.zeros((0, 0, 0, 0), complex))
        for part, dual in zip(changes[1:], duals[1:], strict=True):
            part[done] = dual[done].imag
        moved = duals[0][done].imag.copy().view(elements.dtype).reshape(elements[done].shape)
        back = group.inverse(elements[done])
        changes.element[done] = group.vee(-back @ moved if mirrored else moved @ back)
        return done

    def exchange(self, steps: Steps) -> Exchange:
        shape = (1, 1) if self.callback else steps.lengths.shape
        q, d, size = len(self.rule.weights), self.group.dim, len(self.tables.identity)
        rooms = (np.zeros((*shape, q, width)) for width in (size, d, size * self.graded, d))
        stages = np.zeros((shape[0] * (not self.callback), shape[1], 3, d, _LANES))
        rule, address = self.rule, self.callback.address if self.callback else 0
        fixed = np.array(rule.fractions), rule.felt.start, False, address
        return Exchange._make([steps.starts, np.zeros((*shape, q)), *rooms, stages, *fixed])

    def run(self, chart: int, lengths: Array, path: Any, exchange: Exchange | None) -> int:
        (name, tau), n, d = self.charts[chart], len(self.group.identity), self.group.dim
        size, kind = len(self.tables.identity), path[0].dtype
        rows = (_SLOTS + d * (name == "factors")) * size
        room = workspace(rows + _VECTORS * d, _LANES * kind.itemsize // 8).view(kind)
        slots, vectors = (room[:rows], n, size // n), room[rows:].reshape(_VECTORS, d, _LANES)
        done = _KERNEL.march(name, tau, self.tables, slots, vectors, lengths, path, exchange)
        self.absent = done is None
        return int(done or 0)

    def _marched(self, steps: Steps, path: Any, tops: Array) -> int:
        done = 0
        for chart in range(len(self.charts)):
            if done < len(steps.lengths):
                rest = steps.part(done, len(steps.lengths))
                exchange = self.exchange(rest) if self.callback else None
                done += self.run(
                    chart, rest.lengths, tuple(x[done:] for x in (*path, tops)), exchange
                )
        return done


class LoadedWindow(Iterated):
    """A sweep solves each step in turn, under the loads along the last sweep's curve.

    A potential's gradient is held in the entries of g. So if V is linear in those, as a weight is,
    one sweep is exact.
    """

    def __init__(self, marcher: Marcher, system: System, steps: Steps) -> None:
        super().__init__(system, steps)
        self._marcher, self._exchange, self._chart = marcher, marcher.exchange(steps), 0
        self._path = (*_as_numbers(steps.path), steps.tops)
        # At first the loads are taken to be those at the start.
        sign = -1 if system.mirrored else 1
        velocities = sign * steps.path.momentum[0] @ system.compliance
        self._load(steps.starts[0], steps.path.element[0], velocities, (-1, 1))
        self._march()

    def sweep(self) -> None:
        exchange, one = self._exchange, self.group.identity
        points = exchange.points.view(one.dtype).reshape(-1, *one.shape)
        velocities = exchange.velocities.reshape(len(points), -1)
        before = [] if exchange.warm else [exchange.forces.copy(), exchange.gradients.copy()]
        self._load(exchange.times.ravel(), points, velocities, exchange.times.shape)
        if not (before and all(map(is_equal, before, (exchange.forces, exchange.gradients)))):
            self._exchange = exchange._replace(warm=True)
            self._march()

    def _load(self, t: Array, g: Array, xi: Array, shape: tuple[int, ...]) -> None:
        assert self.system.loads is not None
        slopes, forces = self.system.loads.parts(t, g, xi)
        self._exchange.forces[:] = forces.reshape(*shape, xi.shape[1])
        if slopes is not None:
            kept = self._exchange.gradients.view(g.dtype)
            slopes = slopes if np.iscomplexobj(g) else slopes.real
            kept[:] = slopes.reshape(*shape, g[0].size) if slopes.ndim > 2 else slopes.ravel()

    def _march(self) -> None:
        lengths, s = self.steps.lengths, len(self.rule.tableau.nodes)
        while self._marcher.run(self._chart, lengths, self._path, self._exchange) < len(lengths):
            self._chart += 1
            if self._chart == len(self._marcher.charts):
                raise np.linalg.LinAlgError("a step is beyond the kernel")
        self.slopes, self.momenta = (
            self._exchange.stages[:, :, :2, :, :s].transpose(2, 0, 1, 4, 3).copy()
        )


def _as_numbers(path: Phase) -> tuple[Array, ...]:
    return path.element.reshape(*path.element.shape[:2], -1).view(float), *path[1:]


def _packs(matrix: Array) -> Array:
    """Its columns."""
    packs = np.zeros((matrix.shape[1], _LANES))
    packs[:, : len(matrix)] = matrix.T
    return packs


def _packs_of(rule: Rule) -> list[Array]:
    b, s = rule.tableau.weights, len(rule.tableau.nodes)
    weights = np.zeros((s + 2, 2))
    weights[:s, 0], weights[rule.felt, 1] = b, rule.weights
    dual, lanes = -rule.chart.T / b[:, None], (np.ones((s, 1)), np.eye(s + 2)[:, s:])
    return list(map(_packs, (rule.chart, dual, rule.tableau.ahead, *lanes, weights)))


@cache
def _packs_of_jets(tableau: Tableau, order: int) -> list[Array]:
    """The equations of `Jets`, solved for a mass of 1. `top` and `carry` act on (π, p)."""
    joins, b, table = order - 1, tableau.weights, jet_table(tableau, order)
    velocities, shift = table[:-1, 0], table[-1, :-1]
    loads = np.hstack([np.eye(joins + len(b), joins), -velocities.T * b])
    carry = np.linalg.solve(shift[:, :joins].T, loads[:joins])
    top = (shift[:, joins:].T @ carry - loads[joins:]) / b[:, None]
    top[abs(top) < 1e-15] = 0
    response = velocities[:, joins:] @ top
    begin = response[:, joins:], velocities[:, :joins], response[:, :joins]
    return list(map(_packs, (*begin, top, carry, shift)))
