"""Direct multiple shooting (Bock and Plitt): the elements at the breaks are unknowns too."""

from typing import cast

import numpy as np

from lieopt import _core
from lieopt.groups.compiled import algebra_of
from lieopt.problems.terms.base import Samples, Term, some_of, variances
from lieopt.problems.terms.energy import Density
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.schemes.pieces import Path
from lieopt.schemes.trajectory import GroupTrajectory
from lieopt.support.arrays import Array, apply, chunks, largest, magnitude, norm, products
from lieopt.support.errors import DomainError
from lieopt.transcription.boundary import Boundary
from lieopt.transcription.delays import Carry, Shift
from lieopt.transcription.duals import Duals
from lieopt.transcription.iterate import Iterate, Unknowns
from lieopt.transcription.pacing import FreeKnots
from lieopt.transcription.program import LEAST_TURN, Program, values_of
from lieopt.transcription.rows import Block, Rows, inequality_block
from lieopt.transcription.samplers import WithinPieces, sampler_for
from lieopt.transcription.scales import Scales
from lieopt.transcription.signals import Stream
from lieopt.transcription.sites import FARTHEST, Sites, ValueHull
from lieopt.transcription.summits import Summits
from lieopt.transcription.walks import Walks

_SHORT_STEP = 0.1  # radians in any coefficient, which turn a piece by far less than a half turn
_SIGNIFICANT = 6.0  # standard deviations, by which misses show a motion and not noise
_TYPICAL_ROUNDING = 0.02  # of `Scales.rounding`, which is a worst case


def batches(count: int) -> list[slice]:
    """Slices of samples that are long enough for both cores, and short enough for the memory."""
    return chunks(count, 4)


class MultipleShooting(Program):
    """The nonlinear program of multiple shooting, for a problem on one mesh.

    A change of its unknowns has a row for each node, in the order of `Stages`. The `streams` and
    the `summits` are set by `sample`.

    Args:
        origin: The program on the same pieces at other times. This one shares its scales, its
            rows and the relative places of its samples, so that their steps can be compared.

    Attributes:
        size: The length of one node's row.
        rescale: The factors that take the jet at the end of each piece to the units of the next.
        density: The energy as a cost, where a stretch of time does not just scale it.
        knots: The knots at which the pace may change, if the inner times are free.
        streams: A `Stream` for each of the problem's signals.
        summits: The `Summits` of each inequality that has any.
    """

    mesh: Mesh
    firmest, stiffenings = 2e-6, 3
    shift: Shift | None = None
    """The shift in time of the path at which any delays were last linearised."""
    carry: Carry | None = None
    """What the delays add to the cost near the path of `shift`, once its model is known."""

    def __init__(self, mesh: Mesh, origin: "MultipleShooting | None" = None) -> None:
        super().__init__(mesh)
        problem, dynamics, timing = self.problem, mesh.dynamics, self.problem.timing
        if origin is None:
            self.scales, self.walks = Scales(mesh), Walks(mesh)
            self.knots = FreeKnots(mesh) if timing is not None and timing.free_times else None
            is_apart = timing is None or problem.energy.is_homogeneous
            self.density = None if is_apart else Density(problem.energy)
            terms = zip(problem.sampled, problem.own, strict=True)
            self.samplers = [sampler_for(mesh, term, own) for term, own in terms]
            if self.density is not None:
                self.samplers.append(sampler_for(mesh, self.density, slice(0)))
            self.streams: list[Stream] = []
            self.summits: list[Summits] = []
        else:
            self.scales, self.walks = origin.scales, origin.walks
            self.knots, self.density = origin.knots, origin.density
            self.samplers = [sampler.on(mesh) for sampler in origin.samplers]
            self.streams, self.summits = origin.streams, origin.summits
        self.group, self.boundary = mesh.group, Boundary(mesh)
        self.rounding, self.stiffness = self.scales.rounding, self.scales.stiffness
        self.states = dynamics.rank + problem.carried
        further = (self.knots is not None) + len(self.walks)
        self.size = self.states + mesh.basis.size * dynamics.width + further
        units = mesh.units[:, : mesh.basis.joins]
        self.rescale = (np.concatenate([units[1:], units[-1:]]) / units)[..., None]

    def stretched(self, paces: Array) -> "MultipleShooting":
        """The program in which each piece is longer by the exponential of its pace."""
        assert self.problem.timing is not None
        factors, lengths = np.exp(paces), self.mesh.lengths
        if self.problem.timing.time_cost is None:
            factors *= lengths.sum() / lengths.dot(factors)
        return MultipleShooting(self.mesh.stretched(factors), self)

    def sites(self, index: int) -> Sites:
        return cast("WithinPieces", self.samplers[index]).sites

    def coefficients_of(self, rows: Array) -> Array:
        """A view of the pieces' coefficients among the unknowns of all stages."""
        count, size, m = self.mesh.count, self.mesh.basis.size, self.mesh.dynamics.width
        return rows[:-1, self.states : self.states + size * m].reshape(count, size, m)

    def sample(self, path: Path) -> Iterate:
        """The iterate of a `path` on this mesh. The program takes its scales from it."""
        coefficients = self.boundary.pinned(self.mesh.fit(path))
        nodes = path.element(self.mesh.breaks)
        if (initial := self.mesh.dynamics.initial) is not None:
            nodes = np.concatenate([initial[None], nodes[1:]])
        parameters = self.first_parameters(path)
        if self.walks:
            parameters = self.walks.extended(parameters, path)
        self.streams = [Stream(self.walks, *each, parameters) for each in self.problem.signals]
        with np.errstate(over="ignore", invalid="ignore"):
            iterate = self._anchored(Unknowns(nodes, coefficients, parameters))
            is_finite = np.isfinite(
                iterate.integrals + iterate.misfit + iterate.values @ iterate.values
            )
        if not is_finite:
            raise DomainError(
                "the cost must be finite on the first guess; got an overflow or a NaN. Check any "
                "function of your own, and use units in which times and distances are nearer to 1"
            )
        self.scales.measure(iterate)
        return self._with_summits(iterate) if self.problem.inequalities else iterate

    def rows(self, iterate: Iterate) -> Rows:
        problem, scales, values = self.problem, self.scales, iterate.residuals
        unit, give = max(scales.extent, largest(values[0])), 1 / self.stiffness
        residuals = [Block(values[0].shape, scales.variance, scales.least_variance, unit, give)]
        for term, own in zip(problem.residuals[1:], values[1:], strict=False):
            floor, size = scales.floor(term.times, term.depth), scales.interval**-term.depth
            variance = variances(term.sigma, len(term.times))
            scaled = size * unit, give * (not term.depth)
            residuals.append(Block(own.shape, variance, floor, *scaled))

        walls: list[tuple[object, Block]] = []
        for index, wall in enumerate(problem.inequalities, len(residuals)):
            parts = iterate.samples[index], values[index], scales.interval, self.stiffness
            walls.append((wall, inequality_block(wall, *parts)))
        for summits in self.summits:
            block = walls[summits.owner - len(residuals)][1]
            fields = (field[summits.columns, None] for field in block[2:-1])
            walls.append((summits, Block((len(summits.columns), 1), 0.0, *fields)))

        sizes = self.boundary.sizes(len(values[-1]), scales.stride * self.mesh.count)
        floor = scales.boundary_floor() * sizes**2
        if len(scales.shares) > 1:  # each condition at the ends has the amplitudes' coordinates
            floor /= np.resize(scales.shares, len(floor))
        weight = scales.defect_weights[-1] / sizes**2
        return Rows(residuals, walls, [Block(floor.shape, 0.0, floor, unit * sizes, 0.0, weight)])

    def evaluate(self, unknowns: Unknowns) -> Iterate:
        mesh, basis, (nodes, coefficients, _) = self.mesh, self.mesh.basis, unknowns
        flow, d, carried = mesh.flow(coefficients), self.group.dim, self.problem.carried
        defects = np.empty((mesh.count, d + carried + basis.joins * mesh.dynamics.width))
        defects[:, d : d + carried] = 0
        references, arrivals = mesh.cross(flow, slice(None), nodes[:-1])
        if not abs(np.vdot(arrivals, arrivals)) < np.inf:
            raise DomainError("a piece turns too far for its flow to be computed")
        for span in batches(mesh.count):
            defects[span, :d] = mesh.dynamics.action.displacement(nodes[1:][span], arrivals[span])
        _core.set_jumps(coefficients, basis.shift, self.rescale[..., 0], defects)
        return self._iterate(unknowns, flow, references, defects)

    def advance(self, iterate: Iterate, change: Array) -> Iterate:
        (nodes, coefficients, parameters), dynamics = iterate.unknowns, self.mesh.dynamics
        turns, on_pieces = change[:, : dynamics.rank], self.coefficients_of(change)
        if iterate.tangents is not None:
            turns = apply(iterate.tangents.mT, turns)
        if len(parameters):
            parameters = self.walks.moved(parameters, change[:, dynamics.rank :])
        program = (
            self if self.problem.timing is None else self.stretched(change[:-1, self.states - 2])
        )
        turned = algebra_of(self.group).moved(turns, nodes)
        trial = program.evaluate(Unknowns(turned, coefficients + on_pieces, parameters))
        if not dynamics.is_steered and self._may_wind(iterate, trial, turns, on_pieces):
            raise DomainError("a step is so long that it may add a whole turn to the curve")
        for summits, before, after in zip(self.summits, iterate.tops, trial.tops, strict=True):
            summits.require_outside(before, after)
        return trial

    def accepted(self, iterate: Iterate) -> Iterate:
        return iterate if self.shift is None else self._anchored(iterate.unknowns)

    def is_outgrown(self, iterate: Iterate) -> bool:
        return super().is_outgrown(iterate) or self.mesh.is_coarse(iterate.coefficients)

    def is_closed(self, iterate: Iterate, each: float, drift: float) -> bool:
        defects = norm(iterate.defects) / self.scales.extent
        if not largest(defects) <= each:
            return False
        # That sum is only a bound on the drift: along a long curve the defects mostly cancel.
        is_small = (defects - self.rounding).sum() <= drift
        return is_small or self._drift(iterate) <= drift * self.scales.extent

    def joined(self, iterate: Iterate) -> Iterate:
        """The iterate with each piece moved to where the previous one ends."""
        nodes = self.mesh.integrate(iterate.unknowns.nodes[0], iterate.flow)
        defects = iterate.defects.copy()
        defects[:, : self.group.dim] = 0
        references, _ = self.mesh.cross(iterate.flow, slice(None), nodes[:-1])
        unknowns = iterate.unknowns._replace(nodes=nodes)
        return self._iterate(unknowns, iterate.flow, references, defects)

    def trajectory(self, iterate: Iterate) -> GroupTrajectory:
        """The iterate as a curve, with its defects."""
        return self._trajectory(iterate.unknowns, iterate.references)

    def multipliers(self, iterate: Iterate, duals: Duals) -> list[tuple[Array, Array]]:
        found, blocks = super().multipliers(iterate, duals), duals.rows.split(duals.multipliers)
        further = blocks[len(found) : -1]
        for summits, own, tops in zip(self.summits, further, iterate.tops, strict=True):
            times, values = found[summits.owner]
            times = np.concatenate([times, tops.sampler.sites.times[::2]])
            values = np.concatenate([values, own * summits.axes])
            found[summits.owner] = times[order := times.argsort(kind="stable")], values[order]
        return found

    def _spread(self, iterate: Iterate, known: list[tuple[Array, Array]]) -> list[Array]:
        blocks = super()._spread(iterate, known)
        for own, summits in zip(blocks[len(known) :], self.summits, strict=False):
            hull = cast("ValueHull", self.sites(owner := summits.owner))
            own[:, 0] = (blocks[owner][:, summits.columns] * summits.covers(hull.pieces)).sum(0)
            blocks[owner] = blocks[owner] * ~cast("Array", hull.plain)[hull.pieces]
        return blocks

    def unresolved(self, iterate: Iterate, deviations: float = _SIGNIFICANT) -> Array:
        found = np.zeros(self.mesh.count, bool)
        for stream in self.streams:
            found |= stream.excess(iterate.unknowns, deviations)
            found |= stream.overhangs(iterate.unknowns) | stream.hides_a_walk()
        return found

    def negligible(self, iterate: Iterate) -> float:
        count, _, m = (coefficients := iterate.unknowns.coefficients).shape
        weights = self.scales.defect_weights
        lengths = _core.weighted_squares(coefficients.reshape(count, -1), m, weights)
        return LEAST_TURN**2 * lengths + self.scales.at_rest

    def noise(self, iterate: Iterate, duals: Duals) -> float:
        error = _TYPICAL_ROUNDING * self.rounding
        return duals.noise(error) + error * self.scales.extent * magnitude(duals.costates)

    def _anchored(self, unknowns: Unknowns) -> Iterate:
        """Linearise any delays anew at the `unknowns`, and evaluate them."""
        if delayed := [stream for stream in self.streams if stream.signal.delayed]:
            self.shift = shift = Shift(delayed[0].mesh, unknowns)
            self.carry = None
            for stream in delayed:
                stream.anchor(shift)
        return self.evaluate(unknowns)

    def _with_summits(self, iterate: Iterate) -> Iterate:
        """Add rows that follow the sharp summits of the inequalities on the point."""
        for index, term in enumerate(self.problem.inequalities, len(self.problem.residuals)):
            is_rough = not (term.smooth or term.depth or term.parameters or term.times is not None)
            if not (is_rough and isinstance(self.mesh, ExactMesh)):
                continue
            if (found := Summits.of(self.trajectory(iterate), term, index)) is not None:
                self.summits.append(found)
                hull = cast("ValueHull", self.sites(index))
                hull.plain = found.covers(np.arange(self.mesh.count)) @ found.axes
        return self._iterate(*iterate[1:5]) if self.summits else iterate

    def _may_wind(self, iterate: Iterate, trial: Iterate, turns: Array, on_pieces: Array) -> bool:
        """Whether a defect may have passed a half turn in the step from `iterate` to `trial`.

        Defects are logarithms, so it would then be closed the other way round. To end at the angle
        a that way, it must have grown to 2π − a. It grows by at most what the step turns the piece
        and its two nodes, and the nodes turn apart by no more than the piece does, to first order.
        """
        basis, angle, d = self.mesh.basis, self.group.angle, self.group.dim
        if largest(on_pieces) < _SHORT_STEP:
            return False
        piece = angle(self.mesh.dynamics.steer(basis.jets[:, 0] @ on_pieces)) @ basis.weights
        growth = piece + np.minimum(piece, angle(turns[:-1]) + angle(turns[1:]))
        before, after = (angle(each.defects[:, :d]) for each in (iterate, trial))
        return largest(before + growth + after) > 2 * np.pi

    def _drift(self, iterate: Iterate) -> float:
        """To first order, how far the nodes are from where the pieces would lead if joined."""
        if self.mesh.dynamics.tracks_points:  # the nodes do not carry a defect on to the next
            return np.inf
        nodes, defects = iterate.unknowns.nodes[1:], iterate.defects[:, None, : self.group.dim]
        in_body = algebra_of(self.group).conjugated(
            self.group.inverse(nodes), nodes, defects, False
        )
        return largest(products(nodes, self.group.hat(in_body[:, 0].cumsum(0))))

    def _trajectory(self, unknowns: Unknowns, references: Array) -> GroupTrajectory:
        return GroupTrajectory(self.mesh, unknowns.coefficients, references, unknowns.parameters)

    def _iterate(
        self, unknowns: Unknowns, flow: Flow, references: Array, defects: Array
    ) -> Iterate:
        problem, count = self.problem, len(self.problem.constraints)
        energies, gradients = self.energy.with_gradients(unknowns.coefficients, self.states)
        energy = float(np.add.reduce(energies))
        integrals = energy + problem.price * self.mesh.breaks[-1]
        samples: list[Samples] = []
        parts: list[Flow | None] = []
        values: list[Array] = []
        for index, sampler in enumerate(self.samplers):
            at, part = sampler.take(unknowns)
            samples.append(at)
            parts.append(part)
            if sampler.term is self.density:
                continue
            own, is_within = _values(sampler.term, at), isinstance(sampler, WithinPieces)
            if index >= count:
                integrals += float(self.sites(index).weights @ own if is_within else own.sum())
            elif index >= len(problem.residuals) and is_within:
                values.append(self.sites(index).rows(own))
            else:
                values.append(own if index < len(problem.residuals) else np.maximum(own, -FARTHEST))
        tops = [each.take(self._trajectory(unknowns, references)) for each in self.summits]
        values += [each.heights[:, None] for each in tops]
        values.append(self.boundary.residual(unknowns.nodes, unknowns.coefficients))

        for stream in self.streams:
            integrals += stream.cost(unknowns)
        integrals += self.walks.cost(unknowns.parameters) if self.walks else 0.0
        integrals += 0.0 if self.carry is None else self.carry.value(unknowns)
        misfit = _core.weighted_squares(defects, defects.shape[1], self.scales.defect_weights)
        costs = energies, gradients, energy, integrals
        flat = np.concatenate(values, axis=None)
        tangents = problem.dynamics.action.tangents(unknowns.nodes)
        pieces = flow, references, defects, misfit
        return Iterate(
            self, unknowns, *pieces, tangents, *costs, samples, parts, tops, values, flat
        )


def _values(term: Term, at: Samples) -> Array:
    if len(spans := batches(len(at.t))) == 1:
        return values_of(term, at)
    return np.concatenate([values_of(term, some_of(at, rows)) for rows in spans])
