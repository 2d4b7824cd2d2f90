"""JAX for a gate behind a filter: whitened modes, filtered in advance, RK4 and L-BFGS."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import Array
from scipy import signal
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)
_FINER = 40  # samples in half a step, for the table


def _rk4(columns: Any, generators: Any) -> tuple[Any, None]:
    def times(matrix: Any, vectors: Any) -> Any:
        return (matrix[:, :, None] * vectors).sum(1)

    first, middle, last = generators
    k1 = times(first, columns)
    k2 = times(middle, columns + k1 / 2)
    k3 = times(middle, columns + k2 / 2)
    return columns + (k1 + 2 * k2 + 2 * k3 + times(last, columns + k3)) / 6, None


class Peer:
    """Each signal's slope has `degree` Legendre terms. RK4 runs in the diagonal drift's frame."""

    def __init__(self, case: dict[str, Any], degree: int, steps: int) -> None:
        drive, (end,) = case["drive"], case["times"]
        t, stop = np.linspace(0, end, 2 * steps * _FINER + 1), end - drive.settle
        series = np.polynomial.legendre.legint(np.eye(degree + 1)[:, 1:], lbnd=-1)
        modes = np.polynomial.legendre.legval(2 * np.minimum(t / stop, 1) - 1, series)
        modes *= np.sqrt(stop * (2 * np.arange(1, degree + 1) + 1))[:, None] / 2
        self.table = np.transpose([signal.lsim(drive.response, u, t)[1][::_FINER] for u in modes])
        turns = np.exp(1j * np.outer(t[::_FINER], np.diag(case["drift"])))
        frames = (turns[:, :, None] * turns.conj()[:, None])[:, None]
        self.generators = -1j * end / steps * frames * np.array(case["controls"])
        self.start = np.eye(len(turns.T), dtype=complex)[:, case["subspace"]]
        self.goal = turns[-1, :, None] * (self.start @ case["gates"][0])
        self.sigma, self.shape = case["sigma"], (degree, drive.inputs)
        self.first = np.pi / np.trapezoid(modes[0], t)
        self.cost_and_gradient = jax.jit(jax.value_and_grad(self._cost))

    def solve(self, wanted: float) -> float:
        """The cost, from a π pulse. It stops as soon as it is within 1e-6 of `wanted`."""

        def cost(x: Array) -> tuple[Array, ...]:
            return tuple(map(np.asarray, self.cost_and_gradient(x)))

        def watch(intermediate_result: Any) -> None:
            if intermediate_result.fun < wanted * (1 + 1e-6):
                raise StopIteration

        options = {"maxiter": 3000, "ftol": 1e-14, "gtol": 0, "maxcor": 30}
        first = self.first * np.eye(np.prod(self.shape))[0]
        found = minimize(cost, first, jac=True, method="L-BFGS-B", options=options, callback=watch)
        return float(found.fun)

    def _cost(self, x: Any) -> Any:
        A = ((self.table @ x.reshape(self.shape))[..., None, None] * self.generators).sum(1)
        reached = jax.lax.scan(_rk4, self.start, (A[:-1:2], A[1::2], A[2::2]))[0]
        overlap = jnp.vdot(self.goal, reached)
        miss = reached - self.goal * overlap / abs(overlap)
        return x @ x / 2 + (miss.real**2 + miss.imag**2).sum() / self.sigma**2
