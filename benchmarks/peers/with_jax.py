"""JAX: whitened Legendre coefficients of Ḣ, RK4, reverse-mode gradients, and L-BFGS."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import Array, geodesic_generator
from numpy.polynomial import legendre
from scipy.optimize import minimize

jax.config.update("jax_enable_x64", True)


def _rk4(psi: Any, generators: Any) -> tuple[Any, Any]:
    first, middle, last = generators
    k1 = (first * psi).sum(-1)
    k2 = (middle * (psi + k1 / 2)).sum(-1)
    k3 = (middle * (psi + k2 / 2)).sum(-1)
    psi = psi + (k1 + 2 * k2 + 2 * k3 + (last * (psi + k3)).sum(-1)) / 6
    return psi, psi


class Peer:
    """Ḣ has `degree` Legendre terms between targets, crossed in `steps` RK4 steps."""

    def __init__(self, levels: int, count: int, degree: int, steps: int) -> None:
        self.shape, self.steps = (count, degree, levels, levels), steps
        integrals = legendre.legval(
            np.linspace(-1, 1, 2 * steps + 1), legendre.legint(np.eye(degree), lbnd=-1)
        )
        self.table = integrals.T / 2 * np.sqrt(2 * np.arange(degree) + 1)
        self.cost_and_gradient = jax.jit(jax.value_and_grad(self._cost))

    def solve(
        self, initial: Array, times: Array, targets: Array, sigma: float, iterations: int = 5000
    ) -> float:
        """The cost, from the constant H₀."""
        start = geodesic_generator(initial, targets[0], times[0])
        data = jax.device_put((initial, start, targets, np.diff(times, prepend=0), sigma))
        options = {"maxiter": iterations, "maxfun": 6000, "ftol": 1e-10, "gtol": 0, "maxcor": 20}

        def cost(x: Array) -> tuple[Array, ...]:
            return tuple(map(np.asarray, self.cost_and_gradient(x, *data)))

        return float(
            minimize(
                cost, np.zeros(np.prod(self.shape)), jac=True, method="L-BFGS-B", options=options
            ).fun
        )

    def _cost(self, x: Any, initial: Any, start: Any, targets: Any, gaps: Any, sigma: Any) -> Any:
        c = x.reshape(self.shape)
        rates = ((c - c.mT) + 1j * (c + c.mT)) / np.sqrt(8)
        rises = jnp.einsum("sk,jkab,j->jsab", self.table, rates, jnp.sqrt(gaps))
        A = (start + jnp.cumsum(rises[:, -1], 0) - rises[:, -1])[:, None] + rises
        A = A * (gaps / self.steps)[:, None, None, None]
        stages = tuple(
            part.reshape(-1, *start.shape) for part in (A[:, :-1:2], A[:, 1::2], A[:, 2::2])
        )
        states = jax.lax.scan(_rk4, initial, stages)[1][self.steps - 1 :: self.steps]
        overlaps = (targets.conj() * states).sum(1)
        across = states - overlaps[:, None] * targets
        D = 2 * jnp.arctan2(
            jnp.sqrt((across.real**2 + across.imag**2).sum(1) + 1e-30), abs(overlaps)
        )
        return (c * c).sum() / 2 + D @ D / (2 * sigma**2)
