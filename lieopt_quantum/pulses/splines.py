"""The public calls: splines through states and through gates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lieopt import Limit, Scheme, Solver, Timing
from lieopt_quantum.devices.drive import Drive, line_of
from lieopt_quantum.devices.forms import dissipators_of, summed
from lieopt_quantum.devices.noise import Noise
from lieopt_quantum.goals.targets import GateTargets, StateTargets
from lieopt_quantum.pulses.limits import as_limits
from lieopt_quantum.pulses.pulse import Pulse
from lieopt_quantum.pulses.solving import find_pulse
from lieopt_quantum.pulses.tasks import Task
from lieopt_quantum.support import checks
from lieopt_quantum.support.checks import as_instances
from lieopt_quantum.support.operators import copied

_LEAST_INFIDELITY = 1e-12  # a smaller infidelity is lost in the fidelity's own rounding


def quantum_spline(
    initial: Any,
    times: ArrayLike,
    targets: Any,
    *,
    sigma: ArrayLike = 0.0,
    infidelity: ArrayLike | None = None,
    worst: bool = False,
    order: int = 2,
    drift: Any = None,
    controls: Any = None,
    drive: Drive | None = None,
    bounds: ArrayLike | None = None,
    limits: Sequence[Limit] = (),
    start: Any = None,
    end: Any = None,
    penalty: Any = None,
    ensemble: Any = None,
    dissipators: Any = None,
    noise: Sequence[Noise] = (),
    time_cost: float | None = None,
    free_times: bool = False,
    scheme: Scheme | None = None,
    solver: Solver | None = None,
    guess: Any = None,
    progress: bool = False,
) -> Pulse:
    """The Hamiltonian that changes least while it steers a state past targets at given times.

    It minimises ∫tr(Ḣ²) dt + Σ D_j²/(2σ_j²), with ħ = 1 and D the Fubini–Study distance.

    Args:
        initial: The state at t = 0, `(n,)`: an array, list or QuTiP ket of any norm and phase;
            or a density matrix of any positive trace.
        times: When to pass the targets, `(j,)`: above 0 and in order.
        targets: One state for each time, `(j, n)`, or `(j, n, n)`. An `Expectation` or an
            `Objective` may stand in a state's place.
        sigma: One tolerance, or one per target. Where it is 0 the target is hit exactly.
        infidelity: A bound ε in place of `sigma`, or one per target. The pulse has the least energy
            with 1 − F ≤ ε, and the misses cost nothing. Large devices need it: they are then solved
            without any propagator, sparse operators stay sparse, and the energy is the least to
            1e-3.
        worst: Whether `infidelity` bounds each member of the `ensemble`, and not their mean.
        order: The k in the energy ∫tr((dᵏ⁻¹H/dtᵏ⁻¹)²) dt of H's traceless part.
        drift: A Hamiltonian `(n, n)` that is always on; or a function of t, a `QobjEvo`, or
            QuTiP's list `[H0, [H1, f]]`.
        controls: Hamiltonians `(c, n, n)`, so that H = drift + Σ u_a(t) controls[a]. Without
            them any traceless Hamiltonian may be added.
        drive: The line between the generator's signals and the coefficients of the controls.
        bounds: One (low, high) per control, held at every instant.
        limits: A list of `lieopt.Limit`. A limit on the amplitudes, their slew or an operator
            holds at every instant. A limit on the power bounds ∫‖u‖² dt.
        start: H at t = 0: `"geodesic"` (the paper's H₀; the default without controls), `"rest"`
            (H = drift; the default with controls), `"free"` (the default for order 1), or a
            Hamiltonian (amplitudes, with controls).
        end: H at the last time: `"free"` (the default), `"rest"` (the default where a `drive`
            settles, except for order 1), or a Hamiltonian (amplitudes, with controls).
        penalty: A positive-semidefinite Q, which adds ∫⟨ψ|Q|ψ⟩ dt to the cost.
        ensemble: Dictionaries that each replace the `drift`, `controls` or `dissipators`. One
            pulse drives them all, and the misses and the penalty are means over them. Each may
            also have a `weight` in those means, and its own `initial`, `targets` or `gates`.
        dissipators: Lindblad operators, as QuTiP's `c_ops`. Each may depend on time as `drift` may.
        noise: Each `Noise` adds its mean infidelity to the miss from each target.
        time_cost: The price λ > 0 of time. All times are stretched by the factor that minimises the
            cost plus λ times the last time. With infinity the cost is the least duration that the
            bounds and limits allow, to 0.1 %.
        free_times: Whether the inner times move too, keeping their order.
        scheme: The discretisation, `lieopt.Magnus()` by default.
        solver: The solver, `lieopt.Newton()` by default.
        guess: Where to start: an earlier pulse, also of another size or duration; a function from
            times `(q,)` to amplitudes `(q, c)`; or a pair (times, amplitudes).
        progress: Whether to show a progress bar.

    Raises:
        lieopt.ConvergenceError: If the tolerance is not reached, or a target is out of reach.

    Examples:
        >>> pulse = quantum_spline([1, 0], [1, 2], [[1, 1], [1, 0]], sigma=0.01)
        >>> round(pulse.cost, 5)
        4.94878
    """
    times, drift = checks.as_times(times), summed("drift", drift)
    controls, ensemble, dissipators = map(checks.listed, (controls, ensemble, dissipators))
    named = {"initial": initial} | checks.numbered(
        "targets", checks.as_stack("targets", targets, 1, len(times))
    )
    task = Task(
        times, StateTargets.read(named), checks.dims_of(named), sigma, order, drift, controls,
        bounds, start, _end(end, drive, order), penalty, ensemble, dissipators, scheme,
        as_limits(limits), drive, noise=as_instances("noise", noise, Noise),
    )  # fmt: skip
    task = _to_infidelity(task, infidelity, worst)
    return find_pulse(task, Timing(time_cost, free_times), solver, guess, progress)


def gate_spline(
    times: ArrayLike,
    gates: Any,
    *,
    subspace: Any = None,
    up_to: Any = None,
    sigma: ArrayLike = 0.0,
    infidelity: ArrayLike | None = None,
    worst: bool = False,
    order: int = 2,
    drift: Any = None,
    controls: Any = None,
    drive: Drive | None = None,
    bounds: ArrayLike | None = None,
    limits: Sequence[Limit] = (),
    start: Any = None,
    end: Any = None,
    penalty: Any = None,
    ensemble: Any = None,
    dissipators: Any = None,
    noise: Sequence[Noise] = (),
    time_cost: float | None = None,
    free_times: bool = False,
    scheme: Scheme | None = None,
    solver: Solver | None = None,
    guess: Any = None,
    progress: bool = False,
) -> Pulse:
    """The Hamiltonian that changes least while U(t) passes gates, up to a global phase.

    Args:
        times: When to pass the gates, `(j,)`: above 0 and in order.
        gates: One unitary for each time, `(j, n, n)`, of any determinant. The distance to it
            is the geodesic one in PU(n). An `Objective` may stand in a gate's place.
        subspace: k level indices, or an isometry `(n, k)`. The gates are then `(j, k, k)`, the
            other levels are free, and the squared distance is 4k(1 − √F).
        up_to: Diagonal operators P, `(p, k, k)`. A gate G counts as reached if exp(iΣ a_p P_p)·G
            is, for any real a.

    The other keywords are those of `quantum_spline`.

    Examples:
        >>> from math import pi
        >>> pulse = gate_spline([1], [[[0, 1], [1, 0]]], start="rest", end="rest")
        >>> round(pulse.cost / pi**2, 6)
        6.0
    """
    stamps, drift = checks.as_times(times), summed("drift", drift)
    named = checks.numbered("gates", checks.as_stack("gates", gates, 2, len(stamps)))
    controls = None if controls is None else checks.as_stack("controls", controls, 2)
    ensemble, dissipators = map(checks.listed, (ensemble, dissipators))
    levels = _levels(drift, controls, dissipators_of("dissipators", dissipators), penalty)
    targets = GateTargets.read(named, subspace, up_to, levels)
    task = Task(
        stamps, targets, checks.dims_of(named) if subspace is None else {}, sigma, order, drift,
        controls, bounds, start, _end(end, drive, order), penalty, ensemble, dissipators, scheme,
        as_limits(limits), drive, noise=as_instances("noise", noise, Noise),
    )  # fmt: skip
    task = _to_infidelity(task, infidelity, worst)
    return find_pulse(task, Timing(time_cost, free_times), solver, guess, progress)


def _end(end: Any, drive: Any, order: int) -> Any:
    """The end condition. By default signals end at rest if the line settles, to avoid a jump."""
    line = line_of(drive)
    if end is not None:
        return end
    return "rest" if line is not None and line.settle and order != 1 else "free"


def _to_infidelity(task: Task, infidelity: Any, worst: Any) -> Task:
    """The task with a checked `infidelity` in place of its σ, if one is given."""
    if not isinstance(worst, bool | np.bool_):
        raise TypeError(f"worst must be True or False; got {worst!r:.60}")
    if worst and (infidelity is None or task.ensemble is None):
        raise ValueError("worst=True needs both infidelity and ensemble; got only one, or neither")
    if infidelity is None:
        return task
    if checks.as_real("sigma", task.sigma).any():
        raise ValueError("infidelity takes the place of sigma; got both")
    allowed = checks.as_real("infidelity", infidelity)
    if allowed.shape not in ((), task.times.shape):
        raise ValueError(f"infidelity must be one number or one per target; got {allowed.shape}")
    if not ((allowed >= _LEAST_INFIDELITY) & (allowed < 1)).all():
        raise ValueError(
            f"infidelity must be at least {_LEAST_INFIDELITY:g} and below 1; got {infidelity}. "
            "Without it, targets are hit exactly"
        )
    return replace(task, sigma=np.inf, infidelity=allowed + 0 * task.times, worst=bool(worst))


def _levels(
    drift: Any, controls: list[Any] | None, dissipators: dict[str, Any], penalty: Any
) -> int | None:
    """The size of the first operator that is given, if it is square."""
    named = {"drift": drift} | checks.numbered("controls", controls or []) | {"penalty": penalty}
    for name, value in (named | dissipators).items():
        if value is not None:
            shape = copied(name, checks.at_start(value)).shape
            return shape[0] if len(shape) == 2 and shape[0] == shape[1] else None
    return None
