"""`Stepper`'s step and adjoint for a plain energy, as loops for Numba.

Both sweeps return False if a step is beyond them.
"""

from typing import Any

import numpy as np

from lieopt.kernels.compiled import helper, kernel
from lieopt.kernels.slots import (
    BACK,
    STEP,
    M,
    S,
    W,
    Y,
    commute,
    load,
    pull,
    push,
    read,
    retract,
    sandwich,
    workspace,
)
from lieopt.support.arrays import Array


@helper
def _velocity(
    x: Array, h: float, drift: Array, controls: Array, row: Array, jets: Array, i: int
) -> None:
    """x = h (drift + (row·jets[i]) controls)."""
    for b in range(len(x)):
        x[b] = h * drift[b]
    for a in range(len(controls)):
        level = 0.0
        for r in range(len(row)):
            level += row[r] * jets[i, r, a]
        for b in range(len(x)):
            x[b] += h * level * controls[a, b]


@helper
def _dot(table: Array, row: int, vector: Array) -> float:
    total = 0.0
    for b in range(len(vector)):
        total += table[row, b] * vector[b]
    return total


@kernel
def forward(
    tables: Any, shifts: Array, h: float, sweep: Any, first: int, last: int, mu: Array
) -> bool:
    tau, duals, drift, controls, mass, compliance, explicit = tables
    basis, degree = tau[0], len(tau[2])
    elements, momenta, jets, conjugates, steps = sweep
    (_, k, m), n, sample = jets.shape, basis.shape[1], shifts[2, 0]
    work, x, top, excess = (
        workspace(basis, degree),
        np.empty(len(mu)),
        np.empty(m),
        np.empty(m),
    )
    for i in range(first, last):
        for a in range(m):
            excess[a] = 0
            for r in range(k):
                excess[a] += shifts[1, r, k - 1] * conjugates[i, r, a]
        scale = 0.0
        for a in range(m):
            level = _dot(compliance, a, excess) / -h
            top[a], scale = level if explicit else jets[i, k - 1, a], max(scale, abs(level))
        load(work, M, duals, mu)
        for attempt in range(101):
            for a in range(m):
                jets[i, k - 1, a] = top[a]
            _velocity(x, h, drift, controls, sample, jets, i)
            if attempt == 100 or not retract(work, tau, x):
                jets[first : last + 1, k - 1] = 0
                return False
            sandwich(work, W, STEP, M, BACK)
            pull(work, tau, x)
            for a in range(m):
                force = h * _dot(controls, a, x)
                for r in range(k):
                    total = h * _dot(mass, a, top) * (r == k - 1) - shifts[3, 0, r] * force
                    for c in range(r + 1):
                        total += shifts[1, c, r] * conjugates[i, c, a]
                    if r < k - 1:
                        conjugates[i + 1, r, a] = total
                    excess[a] = total
            if explicit:
                break
            change = size = 0.0
            for a in range(m):
                level = _dot(compliance, a, excess) / h
                change, size = max(change, abs(level)), max(size, abs(top[a]))
                top[a] -= level
            if change <= 1e-14 * (size + scale):
                break
        read(work, W, basis, mu)
        for b in range(len(mu)):
            momenta[i + 1, b] = mu[b]
        for a in range(m):
            for r in range(k):
                total = 0.0
                for c in range(r, k):
                    total += shifts[0, r, c] * jets[i, c, a]
                jets[i + 1, r, a] = total
        for a in range(n):
            for b in range(n):
                entry = work.dtype.type(0)
                for c in range(n):
                    entry += work[STEP, a, c] * elements[i, c, b]
                steps[i, a, b], elements[i + 1, a, b] = work[STEP, a, b], entry
    return True


@kernel
def adjoint(
    tables: Any, shifts: Array, h: float, sweep: Any, first: int, last: int,
    on_g: Array, on_mu: Array, on_jet: Array, on_conjugates: Array,
) -> bool:  # fmt: skip
    tau, duals, drift, controls, mass, compliance, explicit = tables
    basis, degree = tau[0], len(tau[2])
    _, momenta, jets, _, _ = sweep
    (_, k, m), d, sample, rest = jets.shape, len(on_g), shifts[2, 0], shifts[3, 0]
    work, x, moved, bend = workspace(basis, degree), np.empty(d), np.empty(d), np.empty(d)
    multipliers, result, top, still = (
        np.zeros((1, k, m)),
        np.empty((k, m)),
        np.empty(m),
        np.zeros(d),
    )
    excess = result[k - 1]
    for i in range(last - 1, first - 1, -1):
        _velocity(x, h, drift, controls, sample, jets, i)
        if not retract(work, tau, x):
            return False
        load(work, M, duals, momenta[i + 1])
        for a in range(m):
            for r in range(k):
                multipliers[0, r, a] = on_conjugates[r, a] if r < k - 1 else 0.0
        for _ in range(100):
            _velocity(x, h, still, controls, rest, multipliers, 0)
            push(work, tau, x, bend)
            read(work, S, duals, x)
            for b in range(d):
                moved[b] = on_mu[b] - x[b]
            load(work, Y, basis, moved)
            load(work, W, duals, on_g)
            commute(work, W, M, Y, 1.0)
            pull(work, tau, x)
            for b in range(d):
                x[b] -= bend[b]
            for a in range(m):
                top[a] = jets[i, k - 1, a] + multipliers[0, k - 1, a]
            for a in range(m):
                force = h * _dot(controls, a, x)
                for r in range(k):
                    result[r, a] = sample[r] * force + h * _dot(mass, a, top) * (r == k - 1)
                    for c in range(k - 1):
                        result[r, a] += shifts[0, c, r] * on_jet[c, a]
            change = size = 0.0
            for a in range(m):
                level = _dot(compliance, a, excess) / h
                multipliers[0, k - 1, a] -= level
                change, size = max(change, abs(level)), max(size, abs(multipliers[0, k - 1, a]))
            if explicit or change <= 1e-13 * size:
                break
        sandwich(work, W, BACK, Y, STEP)
        read(work, W, duals, on_mu)
        load(work, Y, duals, on_g)
        sandwich(work, W, BACK, Y, STEP)
        read(work, W, basis, on_g)
        for a in range(m):
            for r in range(k - 1):
                on_jet[r, a], on_conjugates[r, a] = result[r, a], 0
                for c in range(r, k):
                    on_conjugates[r, a] += shifts[1, r, c] * multipliers[0, c, a]
    return True
