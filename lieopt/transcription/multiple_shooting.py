"""Direct multiple shooting (Bock and Plitt): the elements at the breaks are unknowns too."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from lieopt.groups.compiled import algebra_of
from lieopt.problems.terms.base import Samples, Term, some_of, variances
from lieopt.schemes.exact import ExactMesh
from lieopt.schemes.mesh import Flow, Mesh
from lieopt.schemes.pieces import Path
from lieopt.schemes.trajectory import GroupTrajectory
from lieopt.support.arrays import LONG, Array, chunks, combine, largest, magnitude, running_product
from lieopt.support.errors import DomainError
from lieopt.transcription.barrier import SlackBarrier
from lieopt.transcription.boundary import Boundary
from lieopt.transcription.constraints import Constraints
from lieopt.transcription.delays import Carry, Shift
from lieopt.transcription.integral import Integral
from lieopt.transcription.iterate import Iterate, Unknowns
from lieopt.transcription.knot_states import KnotStates
from lieopt.transcription.penalty import Penalty
from lieopt.transcription.program import LEAST_TURN, Program, values_of
from lieopt.transcription.samplers import sampler_for
from lieopt.transcription.scales import Scales
from lieopt.transcription.signals import Stream
from lieopt.transcription.sites import Sites

_AT_REST = 1e-13  # radians; the energy of less counts as zero, also on a curve of no length
_SHORT_STEP = 0.1  # radians in any coefficient, which turn a piece by far less than a half turn
_SIGNIFICANT = 6.0  # standard deviations, by which misses show a motion and not noise
_RIDGE = 1e-11  # of the weakest stiffness: above rounding, and below any tolerance
_TYPICAL_ROUNDING = 0.02  # of `Scales.rounding`, which is a worst case


class MultipleShooting(Program):
    """The nonlinear program of a problem on one mesh.

    Attributes:
        rescale: From the jet at the end of each piece to the units of the next.
        streams: Those of the problem's signals, from when a path is sampled.
        ridge: What keeps a first state that the data leave undetermined where it is.
        spreads: For each coordinate of the first η and jet, the unit in which the ridge acts.
    """

    mesh: Mesh
    firmest, stiffenings = 2e-6, 3
    shift: Shift | None = None
    """That of the path at which any delays were last linearised."""
    carry: Carry | None = None
    """What the delays add to the cost near that path, once its model is known."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh)
        self.group = mesh.group
        self._lay_out(mesh)
        self.scales = Scales(mesh)
        self.rounding = self.scales.rounding

        problem, scales = self.problem, self.scales
        self.samplers = list(map(partial(sampler_for, mesh), problem.sampled, problem.own))
        penalties = [
            Penalty(
                variances(term.sigma, len(term.times)),
                scales.floor(term.times, term.depth) / (1.0 if index else scales.shares),
                scales.interval**-term.depth,
            )
            for index, term in enumerate(problem.residuals)
        ]
        firmness = 1 / penalties[0].effective.min(0 if len(scales.shares) > 1 else None)
        firmest, shares = float((firmness / scales.shares).max()), scales.shares
        if len(shares) > 1:  # each condition at the ends has the amplitudes' coordinates
            nodes, rest = self.group.identity[None], np.zeros((1, mesh.basis.size, len(shares)))
            shares = np.resize(shares, self.boundary.residual(nodes, rest).size)
        ends = Penalty(np.zeros(1), scales.boundary_floor(firmest) / shares)
        self.constraints = Constraints(problem, penalties, scales.stiffness, ends, SlackBarrier)
        self.defect_weights = scales.defect_weights(firmest)
        weakest, dynamics = scales.weakest(firmness), mesh.dynamics
        self.weakest = float(weakest.max())
        self.ridge = _RIDGE * self.weakest
        self.spreads = np.resize(
            np.sqrt(self.weakest / weakest), dynamics.rank + mesh.basis.joins * dynamics.width
        )

    def at(self, anchors: Array) -> "MultipleShooting":
        """The program at other times of the targets."""
        other = copy.copy(self)
        other._lay_out(self.mesh.at(anchors))  # noqa: SLF001
        other.energy = Integral(other.mesh)
        other.samplers = [sampler.on(other.mesh) for sampler in self.samplers]
        return other

    def _lay_out(self, mesh: Mesh) -> None:
        self.mesh, self.boundary = mesh, Boundary(mesh)
        following = np.concatenate([mesh.units[1:], mesh.units[-1:]])
        self.rescale = (following / mesh.units)[:, : mesh.basis.joins, None]
        vars(self).pop("knots", None)

    @cached_property
    def knots(self) -> KnotStates:
        return KnotStates(self.mesh)

    def sites(self, index: int) -> Sites:
        return self.samplers[index].sites

    def sample(self, path: Path) -> Iterate:
        """`path` on this mesh."""
        coefficients = self.boundary.pinned(self.mesh.fit(path))
        nodes = path.element(self.mesh.breaks)
        if (initial := self.mesh.dynamics.initial) is not None:
            nodes = np.concatenate([initial[None], nodes[1:]])
        parameters, mesh = self.first_parameters(path), cast("ExactMesh", self.mesh)
        self.streams = [Stream(mesh, *each, parameters) for each in self.problem.signals]
        with np.errstate(over="ignore", invalid="ignore"):
            iterate = self.anchored(Unknowns(nodes, coefficients, parameters))
        if not np.isfinite(iterate.cost + iterate.misfit + sum(map(largest, iterate.residuals))):
            raise DomainError(
                "the cost must be finite on the first guess; got an overflow or a NaN. Check any "
                "function of your own, and use units in which times and distances are nearer to 1"
            )
        return iterate

    def anchored(self, unknowns: Unknowns) -> Iterate:
        """As `evaluate`, with any delays linearised anew."""
        if delayed := [stream for stream in self.streams if stream.signal.delayed]:
            self.shift = shift = Shift(delayed[0].mesh, unknowns)
            self.carry = None
            for stream in delayed:
                stream.anchor(shift)
        return self.evaluate(unknowns)

    def evaluate(self, unknowns: Unknowns) -> Iterate:
        mesh, basis, (nodes, coefficients, *_) = self.mesh, self.mesh.basis, unknowns
        flow = mesh.flow(coefficients)
        d, joins = self.group.dim, basis.joins
        defects = np.empty((mesh.count, d + joins * mesh.dynamics.width))
        for span in self._chunks(mesh.count):
            _, arrivals = mesh.cross(flow, span, nodes[span])
            if not largest(arrivals) < np.inf:
                raise DomainError("a piece turns too far for its flow to be computed")
            defects[span, :d] = mesh.dynamics.action.displacement(nodes[1:][span], arrivals)
            jumps = self.rescale[span] * combine(basis.shift, coefficients[span])
            following = coefficients[1:][span, :joins]
            jumps[: len(following)] -= following
            defects[span, d:] = jumps.reshape(len(jumps), -1)
        defects[-1, d:] = 0
        return self._iterate(unknowns, flow, defects, self.energy.total(coefficients))

    def repaced(self, iterate: Iterate) -> Iterate:
        """The iterate of other times, at these. Its `misfit` and its jets' defects may be stale."""
        if self.mesh.dynamics.drift is not None:
            return self.evaluate(iterate.unknowns)
        samples, values = iterate.samples[:1], iterate.residuals[:1]
        for index, at in enumerate(iterate.samples[1:], 1):
            sites = self.sites(index)
            jet = sites.table @ iterate.coefficients[sites.pieces]
            samples.append(replace(at, t=sites.times, jet=jet))
            if index < len(self.problem.constraints):
                values.append(sites.rows(values_of(sites.term, samples[-1])))
        return iterate._replace(program=self, samples=samples, residuals=values)

    def advance(self, iterate: Iterate, step: Unknowns, fraction: float) -> Iterate:
        nodes, coefficients, parameters, _ = iterate.unknowns
        turns, on_pieces, own, times = step if fraction == 1 else (fraction * part for part in step)
        turned = algebra_of(self.group).moved(turns, nodes)
        program: MultipleShooting = iterate.program
        coefficients = coefficients + on_pieces
        if times.size:
            program = program.at(program.knots.moved(times))
            for derivative, value in program.boundary.first_pins.items():
                coefficients[0, derivative] = value
        trial = program.evaluate(Unknowns(turned, coefficients, parameters + own))
        if not self.mesh.dynamics.is_steered and self._may_wind(iterate, trial, turns, on_pieces):
            raise DomainError("a step is so long that it may add a whole turn to the curve")
        return trial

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

    def slacks(self, iterate: Iterate) -> list[tuple[SlackBarrier, Array]]:
        """Each barrier, with its values."""
        return cast(
            "list[tuple[SlackBarrier, Array]]", self.constraints.with_barriers(iterate.residuals)
        )

    def drift(self, iterate: Iterate) -> float:
        """How far the nodes are from where the pieces would lead, if those were joined."""
        nodes, worst = iterate.unknowns.nodes, 0.0
        reached = nodes[:1]
        for span in self._chunks(self.mesh.count):
            ones = np.broadcast_to(self.group.identity, nodes[span].shape)
            _, steps = self.mesh.cross(iterate.flow, span, ones)
            reached = running_product(np.concatenate([reached[-1:], steps]))
            worst = max(worst, largest(reached[1:] - nodes[1:][span]))
        return worst

    def joined(self, iterate: Iterate) -> Iterate:
        """The iterate with each piece moved to where the last one ended."""
        nodes = self.mesh.integrate(iterate.unknowns.nodes[0], iterate.flow)
        unknowns = iterate.unknowns._replace(nodes=nodes)
        defects = iterate.defects.copy()
        defects[:, : self.group.dim] = 0
        return self._iterate(unknowns, iterate.flow, defects, iterate.energy)

    def trajectory(self, iterate: Iterate) -> GroupTrajectory:
        """The iterate as a curve, with its defects."""
        nodes, coefficients, parameters, _ = iterate.unknowns
        references = np.empty_like(nodes[:-1], np.result_type(nodes, self.group.identity))
        for span in self._chunks(len(references)):
            references[span], _ = self.mesh.cross(iterate.flow, span, nodes[span])
        return GroupTrajectory(self.mesh, coefficients, references, parameters)

    def unresolved(self, iterate: Iterate, deviations: float = _SIGNIFICANT) -> Array:
        found = np.zeros(self.mesh.count, bool)
        for stream in self.streams:
            found |= stream.excess(iterate.unknowns, deviations)
            found |= stream.overhangs(iterate.unknowns)
        return found

    def value(self, iterate: Iterate) -> float:
        """The cost as the penalties now stand, without the boundary's and the barrier."""
        if not self.constraints.capped:
            return iterate.cost
        return iterate.integrals + self.constraints.value(iterate.residuals)

    def scale(self, iterate: Iterate) -> float:
        speeds = iterate.unknowns.coefficients[:, 0]
        lengths = float(np.vdot(self.defect_weights[:, None] * speeds, speeds))
        negligible = LEAST_TURN**2 * lengths + _AT_REST**2 * self.scales.stiffness
        return abs(self.value(iterate)) + negligible

    def extent(self, iterate: Iterate) -> float:
        return max(1.0, largest(iterate.unknowns.nodes), largest(iterate.coefficients[:, 0]) / 10)

    def noise(self, costates: Array, extent: float) -> float:
        """The change in cost that rounding alone would cause."""
        return self.constraints.noise(
            _TYPICAL_ROUNDING * self.rounding * extent, magnitude(costates)
        )

    def _chunks(self, count: int) -> Iterable[slice]:
        return (slice(0, count),) if count < LONG else chunks(count, 2 * self.group.identity.size)

    def _values(self, term: Term, at: Samples) -> Array:
        if len(at.t) < LONG:
            return values_of(term, at)
        return np.concatenate(
            [values_of(term, some_of(at, rows)) for rows in self._chunks(len(at.t))]
        )

    def _iterate(self, unknowns: Unknowns, flow: Flow, defects: Array, energy: float) -> Iterate:
        samples, flows = map(
            list, zip(*[each.take(unknowns) for each in self.samplers], strict=True)
        )
        values = list(map(self._values, self.problem.sampled, samples))
        count, integrals = (
            len(self.problem.constraints),
            energy + self.problem.price * self.mesh.breaks[-1],
        )
        for index in range(len(self.problem.residuals), count):
            values[index] = self.sites(index).rows(values[index])
        for index in range(count, len(values)):
            integrals += float(self.sites(index).weights @ values[index])
        integrals += sum(stream.cost(unknowns) for stream in self.streams)
        integrals += 0.0 if self.carry is None else self.carry.value(unknowns)
        ends, weights = self.boundary.residual(*unknowns[:2]), self.defect_weights
        misfit = float(np.vdot(weights[:, None] * defects, defects) + weights[-1] * ends.dot(ends))
        costs = energy, integrals, integrals + self.constraints.cost(values)
        return Iterate(
            self, unknowns, flow, defects, misfit, *costs, samples, flows, [*values[:count], ends]
        )
