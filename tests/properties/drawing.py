"""What the draws of curves and of pulses share. `LIEOPT_DRAWS=first:last` sets their seeds."""

import os
import re

import numpy as np
import pytest
from scipy.linalg import expm

from lieopt import load, save

QUICK = 3  # draws, which are not marked as slow


def seeds(default):
    first, _, last = os.environ.get("LIEOPT_DRAWS", f"0:{default}").partition(":")
    numbers = range(int(first), int(last))
    draws = [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK)) for seed in numbers]
    return pytest.mark.parametrize("seed", draws)


def some(rng, options):
    """Two or three of the options' names, in the order in which they are listed."""
    chosen = rng.choice(len(options), rng.integers(2, 4), replace=False)
    return [list(options)[index] for index in sorted(chosen)]


def reloaded(result, arguments, folder):
    """After `save` and `load`, which is given the arguments that it asks for."""
    save(path := folder / "result.npz", result)
    try:
        return load(path)
    except ValueError as error:
        wanted = re.findall(r"(\w+)=\.\.\.", str(error))
    return load(path, **{name: arguments[name] for name in wanted})


def grid(knots, parts):
    return np.interp(np.arange((len(knots) - 1) * parts + 1) / parts, range(len(knots)), knots)


def gauss(edges, count):
    x, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + x), half * weights


def derivative(function, step):
    def slope(t):
        near, far = (function(t + k * step) - function(t - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    return slope


def flow(generator, edges, start):
    """y at the edges, where ẏ = generator(t) y, by the Magnus rule of fourth order."""
    early, late = generator(gauss(edges, 2)[0].T)
    h, path = np.diff(edges)[:, None, None], [start]
    for step in expm(h * (early + late) / 2 + h * h * (late @ early - early @ late) / 48**0.5):
        path.append(step @ path[-1])
    return np.array(path)
