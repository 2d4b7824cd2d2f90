"""The loops that cannot be batched. Each exists in `plain` (NumPy) and `compiled` (Numba)."""

import functools
import importlib
import os
from typing import Any

from lieopt.kernels import plain


def backend(small: bool = True) -> Any:
    """The module whose kernels to call. On matrices that are not `small`, BLAS is faster."""
    if small and os.environ.get("LIEOPT_NUMBA") != "0":
        return _compiled()
    return plain


@functools.cache
def _compiled() -> Any:
    try:
        importlib.import_module("numba")
    except ImportError:
        return plain
    return importlib.import_module("lieopt.kernels.compiled")


def stepping() -> Any:
    """The compiled twins of the Euler–Poincaré step and its adjoint."""
    return importlib.import_module("lieopt.kernels.sweeps")
