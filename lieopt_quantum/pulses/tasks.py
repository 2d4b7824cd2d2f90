"""From checked targets and a user's device to the engine's problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
    Problem,
    Solution,
    Timing,
)
from lieopt_quantum.devices.device import Device
from lieopt_quantum.devices.drive import Drive, DrivenDevice, gain_of, line_of
from lieopt_quantum.devices.forms import dissipators_of, summed
from lieopt_quantum.devices.members import Member, linear_dynamics, nominal, operators_of
from lieopt_quantum.evolutions.base import Evolution
from lieopt_quantum.evolutions.group import GroupEvolution
from lieopt_quantum.evolutions.linear import LinearEvolution
from lieopt_quantum.goals import reachability
from lieopt_quantum.goals.fubini_study import FubiniStudy, geodesic_hamiltonian
from lieopt_quantum.goals.gates import GateMismatch
from lieopt_quantum.goals.penalty import as_penalty
from lieopt_quantum.goals.targets import GateTargets, StateTargets, Targets
from lieopt_quantum.groups.unitary import shared_group
from lieopt_quantum.pulses.limits import is_on_the_power, is_on_the_state, limit_terms
from lieopt_quantum.pulses.moving_end import MovingEnd
from lieopt_quantum.pulses.records import as_accepted, plain
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import Array, is_varying


class Setup(NamedTuple):
    """A problem, and how its solutions are to be read."""

    problem: Problem | LinearProblem
    device: Device
    frame: Array | None
    evolution: Callable[[Solution], Evolution]


@dataclass(frozen=True)
class Task:
    """The arguments of `quantum_spline` or `gate_spline`. Only the first three are checked."""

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
    """The drive's. It is kept, since the engine's amplitudes depend on it."""

    def setup(self, timing: Timing | None = None, horizon: float | None = None) -> Setup:
        """Where the duration is free, a drift that depends on time is read up to `horizon`."""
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
        kind = GateTargets if "charges" in targets else StateTargets
        return cls(**arguments, targets=kind(**targets), dims={"initial": dims} if dims else {})

    def arguments(self, setup: Setup) -> dict[str, Any]:
        kept = {
            "targets": vars(self.targets),
            "dims": self._common_dims(setup.device),
            "scheme": self.scheme,
            "limits": self.limits,
            "drive": line_of(self.drive),
            "gain": setup.device.gain,
        }
        return {
            name: kept[name] if name in kept else plain(value) for name, value in vars(self).items()
        }

    def beyond_the_group(self) -> list[str]:
        """The options that a curve in SU(n) cannot express."""
        kind = "subspace or up_to" if isinstance(self.targets, GateTargets) else "a mixed state"
        used = {
            kind: not self.targets.is_plain,
            "a drift that depends on time": is_varying(self.drift),
            "penalty": self.penalty is not None,
            "a limit on an operator": any(map(is_on_the_state, self.limits)),
            "a limit on the power": any(map(is_on_the_power, self.limits)),
            "ensemble": self.ensemble is not None,
            "dissipators": bool(dissipators_of("dissipators", self.dissipators)),
            "drive": self.drive is not None,
            "infidelity": self.infidelity is not None,
        }
        return [name for name, given in used.items() if given]

    def _on_group(self, timing: Timing | None) -> Setup:
        targets, frame = self.targets, None
        # The solution stays in the span of the states unless some given operator leads out of it.
        # A retraction other than exp also feels the trace that the rest of the space can absorb.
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
        group = shared_group(len(mismatch.group.identity))
        device = Device.read(group, self.drift, self.controls, self.bounds)
        start, dims = self._start(device.controls is None), self._common_dims(device)
        first: Array | None
        first_level: float | None
        if isinstance(start, str) and start == "geodesic":
            geodesic = _geodesic(mismatch, self.times, points)
            first, timing = (
                device.following(geodesic, self.times[0]),
                _aiming(timing, device, geodesic),
            )
            first_level = 0.0
        else:
            first, first_level = device.end("start", start)
        last, last_level = device.end("end", self.end)
        levels = [level for level in (first_level, last_level) if level is not None] or [0.0]
        problem = Problem(
            mismatch, device.lagrangian(self.order), self.times, points, sigma=self.sigma,
            initial=group.identity, start=first, end=last, **device.dynamics(),
            terms=limit_terms(self.limits, device, self.order, targets, False), timing=timing,
        )  # fmt: skip
        parts = device, self.targets, frame, (levels[0], levels[-1]), dims
        return Setup(problem, device, frame, lambda solution: GroupEvolution(solution, *parts))

    def _linear(self, timing: Timing | None, horizon: float | None) -> Setup:
        if not isinstance(self.scheme, Magnus | None):
            option = self.beyond_the_group()[0]
            raise ValueError(f"scheme must be Magnus() with {option}; got {self.scheme!r:.60}")
        n, end = self.targets.initial.shape[1], float(self.times[-1])
        varying = is_varying(self.drift)
        device = self._linear_device(None if varying else self.drift)
        own = {"dissipators": self.dissipators} | ({"drift": self.drift} if varying else {})
        members = [shown := nominal(device).changed("", own, horizon or end)]
        if self.ensemble is not None:
            named = checks.numbered("ensemble", checks.as_dictionaries("ensemble", self.ensemble))
            members = [shown.changed(*entry, horizon or end) for entry in named.items()]
        is_open = any(member.is_open for member in (shown, *members))
        penalties = [] if self.penalty is None else [as_penalty(self.penalty, n)]
        start = self._start(self.controls is None and self.targets.is_plain)
        goal = self.targets.goal if len(members) == 1 else self.targets.common_goal
        limits = limit_terms(self.limits, device, self.order, self.targets, is_open)
        first = self._linear_end(device, shown, "start", start, 0.0)
        if isinstance(start, str) and start == "geodesic":
            mismatch, points = _mismatch(self.targets)
            timing = _aiming(timing, device, _geodesic(mismatch, self.times, points))
        last, ends = self._linear_end(device, shown, "end", self.end, end), []
        if horizon and varying and self.controls is None and not isinstance(self.end, str):
            last, ends = (
                None,
                [MovingEnd(device, shown, checks.as_hamiltonian("end", self.end, n), end)],
            )
        problem = LinearProblem(
            goal(self.times, self.sigma, is_open),
            device.lagrangian(self.order),
            start=first,
            timing=timing,
            end=last,
            tolerance=self.infidelity,
            worst=self.worst,
            terms=[
                *ends,
                *limits,
                *(self.targets.penalty(operator, is_open) for operator in penalties),
            ],
            **linear_dynamics(device, members, is_open, horizon or np.inf),
        )
        self.targets.require_consistent(self.times, self.sigma)
        ensemble = None if self.ensemble is None else tuple(members)
        parts = device, self.targets, shown, ensemble, is_open, self._common_dims(device)
        return Setup(problem, device, None, lambda solution: LinearEvolution(solution, *parts))

    def _linear_device(self, drift: Any) -> Device:
        needs = {
            "ensemble needs controls, whose amplitudes its members share; got none": self.ensemble,
            "bounds need controls, one (low, high) for each; got no controls": self.bounds,
            "drive needs controls, whose coefficients it delivers; got none": self.drive,
        }
        for need, given in needs.items():
            if given is not None and self.controls is None:
                raise ValueError(need)
        group = shared_group(self.targets.initial.shape[1])
        controls = 1j * group.basis if self.controls is None else self.controls
        if (line := line_of(self.drive)) is None:
            return Device.read(group, drift, controls, self.bounds)
        if isinstance(self.start, str) and self.start == "geodesic":
            raise ValueError("start must be 'rest', 'free' or signals with a drive; got 'geodesic'")
        device = Device.read(group, drift, controls, self.bounds, line.inputs)
        gain = self.gain or gain_of(line, device, float(self.times[-1]))
        responses = self.drive.responses if isinstance(self.drive, Drive) else None
        return DrivenDevice.behind(device, line, gain, responses)

    def _linear_end(self, device: Device, shown: Member, name: str, value: Any, t: float) -> Any:
        varying = 0 if shown.varying is None else device.coordinates(shown.varying(np.asarray(t)))
        if name == "start" and isinstance(value, str) and value == "geodesic":
            if not self.targets.is_plain:
                raise ValueError(
                    f"start must not be 'geodesic' with {self.beyond_the_group()[0]}, where no "
                    "one geodesic leads to the target. Use 'rest' or 'free'"
                )
            mismatch, points = _mismatch(self.targets)
            return device.following(
                _geodesic(mismatch, self.times, points) - varying, self.times[0]
            )
        if self.controls is None and not isinstance(value, str):
            hamiltonian = checks.as_hamiltonian(name, value, len(device.drift))
            return device.nearest(device.coordinates(hamiltonian) - varying)
        return device.end(name, value)[0]

    def _start(self, geodesic: bool) -> Any:
        if self.start is not None:
            return self.start
        return "free" if self.order == 1 else "geodesic" if geodesic else "rest"

    def _common_dims(self, device: Device) -> list[int] | None:
        others = {
            "start": self.start,
            "end": self.end,
            "penalty": self.penalty,
            "drift": self.drift,
        }
        others |= dissipators_of("dissipators", self.dissipators)
        for index, changes in enumerate(checks.as_optional_list("ensemble", self.ensemble)):
            others |= operators_of(f"ensemble[{index}]", changes)
        return checks.common_dims(self.dims | device.dims | checks.dims_of(others))

    def obstruction(self, evolution: Evolution) -> str | None:
        """Why no pulse can reach the targets, if that can be proved."""
        device, exact = evolution.device, np.all(np.equal(self.sigma, 0))
        if evolution.is_open or device.controls is None or evolution.members() or not exact:
            return None
        hamiltonians = np.array([*device.operators(), *evolution.nominal().varying_operators])
        return reachability.obstruction(device.group, hamiltonians, self.targets)


def _mismatch(targets: Targets) -> tuple[Mismatch, Array]:
    """That of plain targets, and those as it takes them."""
    if isinstance(targets, GateTargets):
        return GateMismatch(shared_group(len(targets.initial))), targets.rows.mT
    bare = checks.without_phase(np.concatenate([targets.initial, targets.rows[:, 0]]))
    return FubiniStudy(bare[0]), bare[1:]


def _geodesic(mismatch: Mismatch, times: Array, points: Array) -> Array:
    """The velocity that leads straight to the first target."""
    if isinstance(mismatch, GateMismatch):
        return mismatch.geodesic(times, points)
    first = mismatch.act(mismatch.group.identity[None])[0]
    return mismatch.group.vee(-1j * geodesic_hamiltonian(first, times[0], points))


def _aiming(timing: Timing | None, device: Device, geodesic: Array) -> Timing | None:
    """With a start along the geodesic, which is the faster the sooner the first target comes."""
    return timing and replace(timing, aimed=device.nearest(geodesic) - device.nearest(0 * geodesic))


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
