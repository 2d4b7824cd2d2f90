"""Noise on a device, and the further levels that carry its effect.

To the first order, noise β(t)·B moves a vector ψ by a response that is linear in β. The responses
to all frequencies obey one linear equation, beside ψ's own (Van Loan's method). In the orthogonal
polynomials of the spectrum they form a chain, of which a pulse of finite length reaches only the
first few sites. So nothing is sampled, and the work does not depend on the number of frequencies.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lieopt import Operators
from lieopt.extending import Array, as_count, set_fields
from lieopt_quantum.support.checks import as_real
from lieopt_quantum.support.operators import as_operator, copied, without_trace

# R sites give the noise's correlation up to a time T with an error of about J₂ᵣ(ωT), for the
# highest frequency ω. That is below 1e-7 once R exceeds ωT/2 by this many times ∛(ωT). Saved files
# depend on this value.
_MARGIN = 3.1
# A coupling below this share of the highest frequency ends a chain: the spectrum has few lines.
_EXHAUSTED = 1e-10


@dataclass(frozen=True, eq=False)
class Noise:
    """A term β(t)·B in the Hamiltonian, where β is a stationary noise of zero mean.

    Attributes:
        operator: The Hermitian B; or the index of a control, whose gain is then 1 + β.
        spectrum: The two-sided S(ω) at the `frequencies`, so that β has the variance ∫S dω/π over
            them. It is integrated by the trapezoid rule, and is 0 elsewhere.
        frequencies: The angular frequencies ω of the spectrum, increasing and at least 0.
        rms: In place of a spectrum, the root mean square of a β that is constant in time.

    Examples:
        >>> frequencies = np.geomspace(1e-3, 1, 50)
        >>> dephasing = Noise([[0.5, 0], [0, -0.5]], 1e-5 / frequencies, frequencies)
        >>> gain = Noise(0, rms=0.02)
    """

    operator: Any
    spectrum: Any = None
    frequencies: Any = None
    _: KW_ONLY
    rms: float | None = None

    def __post_init__(self) -> None:
        name, is_index = "a Noise's operator", isinstance(self.operator, int | np.integer)
        operator = as_count(name, self.operator, 0) if is_index else copied(name, self.operator)
        set_fields(self, operator=operator)
        given = [each is not None for each in (self.spectrum, self.frequencies, self.rms)]
        if given not in ([True, True, False], [False, False, True]):
            raise TypeError("a Noise needs either a spectrum with its frequencies, or rms")
        if self.rms is None:
            spectrum, frequencies = _as_spectrum(self.spectrum, self.frequencies)
            set_fields(self, spectrum=spectrum, frequencies=frequencies)
        elif (rms := as_real("rms", self.rms)).ndim or rms < 0:
            raise ValueError(f"rms must be one number, at least 0; got {self.rms}")
        else:
            set_fields(self, rms=float(rms))


def _as_spectrum(spectrum: Any, frequencies: Any) -> tuple[Array, Array]:
    values, omega = as_real("spectrum", spectrum), as_real("frequencies", frequencies)
    if omega.ndim != 1 or len(omega) < 2:
        raise ValueError(f"frequencies must be a list of two or more; got shape {omega.shape}")
    for index in np.flatnonzero(np.append(omega[0] < 0, np.diff(omega) <= 0))[:1]:
        raise ValueError(f"frequencies must rise, from 0 or above; got {omega[index]:g} at {index}")
    if values.shape not in ((), omega.shape):
        raise ValueError(
            f"spectrum must have a value for each of {len(omega)} frequencies; got shape "
            f"{values.shape}"
        )
    for index in np.flatnonzero(values < 0)[:1]:
        raise ValueError(f"spectrum[{index}] must be at least 0; got {values.flat[index]:g}")
    return values + 0 * omega, omega


class Bath:
    """A device enlarged to `blocks` copies of its levels: one for ψ, one for each chain site.

    Attributes:
        owners: For each site, the index of its noise.
    """

    def __init__(
        self, noises: Sequence[Noise], levels: int, controls: int, duration: float
    ) -> None:
        chains = [_chain(noise, duration) for noise in noises]
        self.owners = np.arange(len(noises)).repeat([len(chain) for chain in chains])
        self.blocks = 1 + len(self.owners)
        hops, self._gains = np.zeros((self.blocks,) * 2), np.zeros((controls, *(self.blocks,) * 2))
        self._couplings = []
        for index, (noise, chain) in enumerate(zip(noises, chains, strict=True)):
            sites, entry = 1 + np.flatnonzero(self.owners == index), np.zeros_like(hops)
            hops[sites[1:], sites[:-1]], entry[sites[0], 0] = chain[1:], chain[0]
            if not isinstance(noise.operator, int):
                operator = without_trace(as_operator(f"noise[{index}]", noise.operator, levels))
                self._couplings.append(Operators.of(entry).kron(operator))
            elif noise.operator < controls:
                self._gains[noise.operator] += entry
            else:
                raise ValueError(
                    f"noise[{index}] must name one of {controls} controls; got {noise.operator}"
                )
        self._hops = Operators.of(hops + hops.T).kron(Operators.identity(levels))

    def spread(self, hamiltonians: Operators) -> Operators:
        """The Hamiltonians, extended to act on each block alike."""
        return Operators.identity(self.blocks).kron(hamiltonians)

    def drift(self, hamiltonian: Operators) -> Operators:
        """The enlarged drift, with the chains and their coupling to ψ. It is not Hermitian."""
        return sum(self._couplings, self.spread(hamiltonian) + self._hops)

    def controls(self, hamiltonians: Operators) -> Operators:
        """The enlarged controls, with the noise in their gains."""
        if not self._gains.any():
            return self.spread(hamiltonians)
        noisy = Operators.of(self._gains).kron(without_trace(hamiltonians))
        return self.spread(hamiltonians) + noisy


def _chain(noise: Noise, duration: float) -> Array:
    """β's root mean square, and then the couplings between the sites, by Lanczos's recurrence."""
    if noise.rms is not None:
        return np.array([noise.rms])
    widths = np.diff(noise.frequencies)
    powers = noise.spectrum * (np.append(widths, 0) + np.append(0, widths)) / (2 * np.pi)
    if not powers.any():
        return np.zeros(1)
    omega, powers = noise.frequencies[powers > 0], powers[powers > 0]
    turn, omega = omega[-1] * duration, np.append(omega, -omega)
    couplings = [math.sqrt(powers.sum())]
    basis = np.sqrt(np.tile(powers, 2) / (2 * powers.sum()))[None]
    for _ in range(math.floor(turn / 2 + _MARGIN * turn ** (1 / 3) + 0.5)):
        ahead = omega * basis[-1]
        for _ in range(2):  # twice is enough, for orthogonality to rounding
            ahead -= basis @ ahead @ basis
        if (coupling := float(np.linalg.norm(ahead))) <= _EXHAUSTED * omega.max():
            break
        couplings.append(coupling)
        basis = np.vstack([basis, ahead / coupling])
    return np.array(couplings)
