"""A SciPy filter as the matrices of a `Line`, with all its digits in any unit of time."""

from typing import Any

import numpy as np

from lieopt.extending import Array
from lieopt_quantum.support.checks import as_complex, as_real


def matrices_of(response: Any) -> tuple[Array, ...]:
    """A filter's state-space matrices A, B, C and D, as a cascade of second-order sections.

    One polynomial of high degree loses its roots to rounding, and SciPy drops its coefficients
    below 1e-14. So the sections are made at frequencies near 1, and then scaled back.
    """
    from scipy import signal

    if not isinstance(response, signal.lti):
        raise TypeError(
            "response must be a scipy.signal.lti, in continuous time, or a list with one for each "
            f"signal; got {response!r:.60}"
        )
    if isinstance(response, signal.StateSpace):
        return response.A, response.B, response.C, response.D
    zeros, poles, gain, unit = factors_of(response)
    sections = signal.zpk2sos(zeros, poles, 1.0, analog=True)
    share = abs(gain) ** (1 / len(sections))  # so that no section's state dwarfs another's
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.sign([[gain]])
    for section in sections:
        a, b, c, d = signal.tf2ss(*(np.trim_zeros(each, "f") for each in np.split(section, 2)))
        # Later sections come first, which leaves A in the form from which LAPACK reads the poles.
        A = np.block([[a, b @ C], [np.zeros((len(A), len(a))), A]])
        B, C, D = np.vstack([b @ D, B]), share * np.hstack([c, d @ C]), share * d @ D
    return unit * A, unit * B, C, D


def factors_of(response: Any) -> tuple[Array, Array, float, float]:
    """A filter's zeros, poles and gain in a scaled unit of frequency, and then that unit."""
    from scipy import signal

    if response.outputs != 1:
        raise ValueError(f"response must have one output; got {response.outputs}")
    if isinstance(response, signal.TransferFunction):
        zeros, poles = np.roots(response.num), np.roots(response.den)
        gain = response.num[0] / response.den[0]
    else:
        zeros, poles, gain = response.zeros, response.poles, response.gain
    if len(zeros) > len(poles):
        raise ValueError(
            f"response must have no more zeros than poles; got {len(zeros)} and {len(poles)}"
        )
    gain = as_real("the gain of a response", gain).item()
    zeros = as_complex("the zeros of a response", zeros)
    poles = as_complex("the poles of a response", poles)
    unit = float(abs(poles).max(initial=0.0)) or 1.0
    return zeros / unit, poles / unit, gain * unit ** (len(zeros) - len(poles)), unit
