"""From checked targets and a user's device to the engine's problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from lieopt import (
    Collocation,
    Exp,
    Limit,
    Line,
    LinearProblem,
    Magnus,
    Mismatch,
    Operators,
    Problem,
    Residual,
    Samples,
    Solution,
    Timing,
)
from lieopt.extending import Array
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drive import Drive, DrivenDevice, gain_of, line_of
from lieopt_quantum.devices.forms import dissipators_of, summed
from lieopt_quantum.devices.generators import goal_of, linear_dynamics
from lieopt_quantum.devices.members import Member, operators_of
from lieopt_quantum.devices.noise import Bath, Noise
from lieopt_quantum.evolutions.base import Evolution
from lieopt_quantum.evolutions.group import GroupEvolution
from lieopt_quantum.evolutions.linear import LinearEvolution
from lieopt_quantum.goals import reachability
from lieopt_quantum.goals.fubini_study import FubiniStudy, geodesic_hamiltonian
from lieopt_quantum.goals.gates import GateMismatch
from lieopt_quantum.goals.objectives import Expectation, Objective
from lieopt_quantum.goals.penalty import as_penalty
from lieopt_quantum.goals.targets import GateTargets, StateTargets, Targets
from lieopt_quantum.groups.unitary import shared_group
from lieopt_quantum.pulses.limits import is_on_the_power, is_on_the_state, limit_terms
from lieopt_quantum.pulses.records import as_accepted, plain
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import is_varying

_EXACT = 1e-10  # the 1 − F allowed to an objective with σ = 0; its rounding is a millionth of that


class Setup(NamedTuple):
    """A problem, and how its solutions are to be read."""

    problem: Problem | LinearProblem
    device: Device
    frame: Array | None
    evolution: Callable[[Solution], Evolution]


@dataclass(frozen=True)
class Task:
    """The arguments of `quantum_spline` or `gate_spline`. `setup` checks those of the device."""

    times: Array
    targets: Targets
    dims: dict[str, list[int]]
    sigma: Any
    order: int
    drift: Any
    controls: Any
    bounds: Any
    start: Any
    end: Any
    penalty: Any
    ensemble: Any
    dissipators: Any
    scheme: Any
    limits: list[Limit]
    drive: Drive | Line | None = None
    infidelity: Array | None = None
    worst: bool = False
    gain: float | None = None
    """The gain of the drive. It is kept, since the engine's amplitudes depend on it."""
    noise: Sequence[Noise] = ()

    def setup(self, timing: Timing | None = None, horizon: float | None = None) -> Setup:
        """Build the problem. With a free duration, a varying drift is fitted up to `horizon`."""
        if self.controls is None and not all(map(is_on_the_state, self.limits)):
            raise ValueError(
                "limits on the amplitudes, their slew or their power need controls; got none"
            )
        return self._linear(timing, horizon) if self.beyond_the_group() else self._on_group(timing)

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Task":
        targets, dims = arguments.pop("targets"), arguments.pop("dims")
        arguments = as_accepted(arguments)
        arguments["drift"] = summed("drift", arguments["drift"])
        given = enumerate(arguments.pop("objectives", ()))
        targets["objectives"] = {
            j: each for j, each in given if isinstance(each, Expectation | Objective)
        }
        kind = GateTargets if "charges" in targets else StateTargets
        return cls(**arguments, targets=kind(**targets), dims={"initial": dims} if dims else {})

    def arguments(self, setup: Setup) -> dict[str, Any]:
        targets = _fields_of(self.targets)
        objectives = targets.pop("objectives")
        kept = {
            "targets": targets,
            "objectives": [*map(objectives.get, range(len(self.times)))] if objectives else [],
            "dims": self._common_dims(),
            "scheme": self.scheme,
            "limits": self.limits,
            "drive": line_of(self.drive),
            "gain": setup.device.gain,
        }
        return {
            name: plain(value) for name, value in _fields_of(self).items() if name not in kept
        } | kept

    def beyond_the_group(self) -> list[str]:
        """The names of the options in use that a curve in SU(n) cannot express."""
        kind = "subspace or up_to" if isinstance(self.targets, GateTargets) else "a mixed state"
        used = {
            "an Expectation or an Objective": bool(self.targets.objectives),
            kind: not self.targets.is_plain,
            "a drift that depends on time": is_varying(self.drift),
            "penalty": self.penalty is not None,
            "a limit on an operator": any(map(is_on_the_state, self.limits)),
            "a limit on the power": any(map(is_on_the_power, self.limits)),
            "ensemble": self.ensemble is not None,
            "dissipators": bool(dissipators_of("dissipators", self.dissipators)),
            "drive": self.drive is not None,
            "noise": bool(self.noise),
            "infidelity": self.infidelity is not None,
        }
        return [name for name, given in used.items() if given]

    def _on_group(self, timing: Timing | None) -> Setup:
        targets, frame = self.targets, None
        # The solution stays in the span of the states unless some given operator leads out of it.
        # A retraction other than exp depends on the trace, which the rest of the space can absorb.
        given = self.drift, self.controls, self.start, self.end
        closed = all(isinstance(value, str | None) for value in given)
        exponential = isinstance(self.scheme, Magnus | None) or (
            isinstance(self.scheme, Collocation) and type(self.scheme.retraction) is Exp
        )
        if closed and exponential and len(targets.initial) == 1:
            frame = _span(np.concatenate([targets.initial, targets.rows[:, 0]]))
        if frame is not None:
            targets = replace(
                targets, initial=targets.initial @ frame.conj(), rows=targets.rows @ frame.conj()
            )
        mismatch, points = _mismatch(targets)
        device = Device.read(len(mismatch.group.identity), self.drift, self.controls, self.bounds)
        start, dims = self._start(device.controls is None), self._common_dims()
        first: Array | None
        first_level: float | None = 0.0
        if isinstance(start, str) and start == "geodesic":
            first, timing = self._geodesic(device, mismatch, points, timing)
        else:
            first, first_level = device.end("start", start)
        last, last_level = device.end("end", self.end)
        levels = [level for level in (first_level, last_level) if level is not None] or [0.0]
        problem = Problem(
            mismatch, device.lagrangian(self.order), self.times, points, sigma=self.sigma,
            initial=device.group.identity, start=first, end=last, **device.dynamics(),
            terms=limit_terms(self.limits, device, self.order, targets, False), timing=timing,
        )  # fmt: skip
        parts = device, self.targets, frame, (levels[0], levels[-1]), dims
        return Setup(problem, device, frame, lambda solution: GroupEvolution(solution, *parts))

    def _linear(self, timing: Timing | None, horizon: float | None) -> Setup:
        if not isinstance(self.scheme, Magnus | None):
            option = self.beyond_the_group()[0]
            raise ValueError(f"scheme must be Magnus() with {option}; got {self.scheme!r:.60}")
        n, end = self.targets.initial.shape[1], float(self.times[-1])
        varying, reach = is_varying(self.drift), horizon or end
        device = self._linear_device(None if varying else self.drift)
        own = {"dissipators": self.dissipators} | ({"drift": self.drift} if varying else {})
        assert device.controls is not None
        nominal = Member(device.drift, device.controls, self.targets).changed("", own, reach)
        shown, members = self._members(nominal, reach)
        is_open = any(member.is_open for member in (shown, *members))
        bath = self._bath(device, shown, is_open, reach)
        spare = 0 if bath is None else n * (bath.blocks - 1)
        terms: list[Any] = []
        terms += limit_terms(self.limits, device, self.order, shown.targets, is_open, spare)
        if self.penalty is not None:
            operator = np.pad(as_penalty(self.penalty, n), (0, spare))
            terms.append(shown.targets.penalty(operator, is_open))
        sigma, tolerance = self._accuracy(members)
        start = self._start(self.controls is None and self.targets.is_plain)
        if not (isinstance(start, str) and start == "geodesic"):
            first = self._linear_end(device, shown, "start", start, 0.0)
        elif self.targets.is_plain:
            given = _varying(device, shown, 0.0)
            first, timing = self._geodesic(device, *_mismatch(self.targets), timing, given)
        else:
            raise ValueError(
                f"start must not be 'geodesic' with {self.beyond_the_group()[0]}, where no one "
                "geodesic leads to the target. Use 'rest' or 'free'"
            )
        last = self._linear_end(device, shown, "end", self.end, end)
        if horizon and varying and self.controls is None and not isinstance(self.end, str):
            hamiltonian = checks.as_hamiltonian("end", self.end, n)
            last, terms = None, [MovingEnd(device, shown, hamiltonian, end), *terms]
        problem = LinearProblem(
            goal_of(members, self.times, sigma, is_open, bath),
            device.lagrangian(self.order),
            start=first,
            timing=timing,
            end=last,
            tolerance=tolerance,
            worst=self.worst,
            terms=terms,
            **linear_dynamics(device, members, is_open, bath, horizon or np.inf),
        )
        if is_open and self.infidelity is not None and not timing:
            problem = replace(problem, approximation=self._without_decay(problem, device, members))
        for targets in {each.targets.key: each.targets for each in members}.values():
            targets.require_sound(self.times, sigma, is_open)
        ensemble = None if self.ensemble is None else tuple(members)
        parts = device, shown, ensemble, is_open, self._common_dims(), bath
        return Setup(problem, device, None, lambda solution: LinearEvolution(solution, *parts))

    def _without_decay(
        self, problem: LinearProblem, device: Device, members: list[Member]
    ) -> LinearProblem | None:
        """The closed system's problem, which leaves half of the infidelity to the decay."""
        if any(each.targets.objectives for each in members):
            return None
        closed = [replace(each, dissipators=(), varying_dissipators=()) for each in members]
        return replace(
            problem,
            goal=goal_of(closed, self.times, self.sigma, False, None),
            tolerance=problem.tolerance / 2,
            terms=[term for term in problem.terms if not term.use_point],
            **linear_dynamics(device, closed, False, None),
        )

    def _members(self, shown: Member, end: float) -> tuple[Member, list[Member]]:
        """The nominal device and the members to solve for, all with equally many rows."""
        if self.ensemble is None:
            return shown, [shown]
        if isinstance(self.ensemble, Mapping):
            raise TypeError("ensemble must be a list of dictionaries; got one dictionary")
        named = checks.numbered("ensemble", checks.as_list("ensemble", self.ensemble))
        members = [shown, *(shown.changed(*entry, end) for entry in named.items())]
        k = max(len(each.targets.initial) for each in members)
        if any(len(each.targets.initial) < k for each in members):
            members = [replace(each, targets=each.targets.with_rank(k)) for each in members]
        return members[0], members[1:]

    def _bath(self, device: Device, shown: Member, is_open: bool, duration: float) -> Bath | None:
        if not self.noise:
            return None
        if is_open or (isinstance(shown.targets, StateTargets) and len(shown.targets.initial) > 1):
            raise ValueError(
                "noise needs a pure state or a gate, whose unitary gives the filter function; got "
                + ("dissipators" if is_open else "a mixed state")
            )
        if any(each.rms is None for each in self.noise) and np.any(np.equal(self.sigma, 0)):
            raise ValueError(
                "noise with a spectrum needs infidelity or sigma > 0, since no pulse escapes it "
                "wholly; got sigma = 0"
            )
        count = 0 if self.controls is None else len(shown.controls)
        return Bath(self.noise, device.size, count, duration)

    def _accuracy(self, members: list[Member]) -> tuple[Any, Any]:
        """The engine's σ and tolerance.

        An objective's gradient vanishes where it is hit exactly, so σ = 0 becomes a tolerance.
        """
        is_exact = np.equal(self.sigma, 0)
        if not (is_exact.any() and any(each.targets.objectives for each in members)):
            return self.sigma, self.infidelity
        if not is_exact.all():
            raise ValueError(
                "sigma must be 0 for all targets or for none, with an Expectation or an "
                f"Objective; got {self.sigma}"
            )
        return np.inf, _EXACT

    def _linear_device(self, drift: Any) -> Device:
        needs = {
            "ensemble needs controls, whose amplitudes its members share; got none": self.ensemble,
            "bounds need controls, one (low, high) for each; got no controls": self.bounds,
            "drive needs controls, whose coefficients it delivers; got none": self.drive,
        }
        for need, given in needs.items():
            if given is not None and self.controls is None:
                raise ValueError(need)
        n = self.targets.initial.shape[1]
        controls = 1j * shared_group(n).basis if self.controls is None else self.controls
        if (line := line_of(self.drive)) is None:
            return Device.read(n, drift, controls, self.bounds)
        if isinstance(self.start, str) and self.start == "geodesic":
            raise ValueError("start must be 'rest', 'free' or signals with a drive; got 'geodesic'")
        device = Device.read(n, drift, controls, self.bounds, line.inputs)
        gain = self.gain or gain_of(line, device, float(self.times[-1]))
        responses = self.drive.responses if isinstance(self.drive, Drive) else None
        parts = device.drift, device.controls, device.bounds
        return DrivenDevice(*parts, line=line, gain=gain, responses=responses)

    def _linear_end(self, device: Device, shown: Member, name: str, value: Any, t: float) -> Any:
        if self.controls is None and not isinstance(value, str):
            hamiltonian = checks.as_hamiltonian(name, value, device.size)
            return device.nearest(device.coordinates(hamiltonian) - _varying(device, shown, t))
        return device.end(name, value)[0]

    def _geodesic(
        self, device: Device, mismatch: Mismatch, points: Array, timing: Any, given: Any = 0.0
    ) -> tuple[Array, Timing | None]:
        """The amplitudes that, beside the velocity `given`, lead straight to the first target.

        The `timing` is told which part of them scales inversely with the first time.
        """
        if isinstance(mismatch, GateMismatch):
            velocity = mismatch.geodesic(self.times, points)
        else:
            first = mismatch.act(mismatch.group.identity[None])[0]
            velocity = mismatch.group.vee(-1j * geodesic_hamiltonian(first, self.times[0], points))
        if timing:
            timing = replace(timing, aimed=device.nearest(velocity) - device.nearest(0 * velocity))
        return device.following(velocity - given, self.times[0]), timing

    def _start(self, geodesic: bool) -> Any:
        if self.start is not None:
            return self.start
        return "free" if self.order == 1 else "geodesic" if geodesic else "rest"

    def _common_dims(self) -> list[int] | None:
        own = {"drift": self.drift, "controls": self.controls, "dissipators": self.dissipators}
        named = operators_of("", own)
        named |= {"start": self.start, "end": self.end, "penalty": self.penalty}
        for index, changes in enumerate(checks.as_optional_list("ensemble", self.ensemble)):
            named |= operators_of(f"ensemble[{index}]", changes)
        return checks.common_dims(self.dims | checks.dims_of(named))

    def obstruction(self, evolution: Evolution) -> str | None:
        """Why no pulse can reach the targets, if that can be proved."""
        device, exact = evolution.device, np.all(np.equal(self.sigma, 0))
        if evolution.is_open or device.controls is None or evolution.members() or not exact:
            return None
        hamiltonians = Operators.stack(
            [*device.operators(), *evolution.nominal().varying_operators]
        )
        return reachability.obstruction(hamiltonians, self.targets)


class MovingEnd(Residual):
    """The last amplitudes, less those that give the `hamiltonian` with the drift at that time."""

    use_point, depth = False, 1

    def __init__(self, device: Device, member: Member, hamiltonian: Array, end: float) -> None:
        self.device, self.member, self.hamiltonian, self.times = device, member, hamiltonian, [end]

    def __call__(self, at: Samples) -> Array:
        assert self.member.varying is not None
        lacking = self.device.coordinates(self.hamiltonian - self.member.varying(at.t))
        return np.asarray(at.jet[:, 0] - self.device.nearest(lacking))


def _mismatch(targets: Targets) -> tuple[Mismatch, Array]:
    """The `Mismatch` of pure states or whole gates, and the targets in the form that it takes."""
    if isinstance(targets, GateTargets):
        return GateMismatch(shared_group(len(targets.initial))), targets.rows.mT
    bare = checks.without_phase(np.concatenate([targets.initial, targets.rows[:, 0]]))
    return FubiniStudy(bare[0]), bare[1:]


def _varying(device: Device, member: Member, t: float) -> Any:
    """The velocity that the drift's varying part gives at the time `t`."""
    return 0.0 if member.varying is None else device.coordinates(member.varying(np.asarray(t)))


def _span(states: Array) -> Array | None:
    """Orthonormal columns for the span of the states, if that is smaller than the whole space."""
    if states.shape[1] == 2:
        return None
    from scipy.linalg import qr  # on tall matrices several times as fast as NumPy's

    columns, triangle = qr(checks.without_phase(states).T, overwrite_a=True, mode="economic")
    mixing, sizes, _ = np.linalg.svd(triangle, full_matrices=False)
    rank = max(2, int((sizes > 1e-13 * sizes[0]).sum()))
    if rank == states.shape[1]:
        return None
    if rank == len(sizes):
        return np.asarray(columns)
    # Saved pulses depend on the basis, so a fixed mixture of the states decides it, not LAPACK.
    generic = np.sin(np.outer(np.arange(1, len(states) + 1), np.arange(1, rank + 1)) ** 2)
    left, _, right = np.linalg.svd(mixing[:, :rank].conj().T @ triangle @ generic)
    return np.asarray(columns @ (mixing[:, :rank] @ left @ right))


def _fields_of(record: Any) -> dict[str, Any]:
    """A dataclass's fields by name, without the deep copies of `asdict`."""
    return {field.name: getattr(record, field.name) for field in fields(record)}
