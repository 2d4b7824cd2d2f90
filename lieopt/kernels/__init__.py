"""The loops that cannot be batched, in NumPy and for Numba.

A compiled module takes `kernel` and `helper` from `compiled`. It is never imported from outside
this package, but reached through `twins` or `compiled_only`, which work without Numba too.
"""

from contextlib import AbstractContextManager
from functools import cache
from types import ModuleType
from typing import Any

from lieopt.kernels import plain
from lieopt.kernels.switch import Kernels, Switch

_switch = Switch()


def twins(name: str, in_numpy: ModuleType, small: bool = True) -> Any:
    """The functions of the compiled module `name`, or their namesakes in the module `in_numpy`.

    On matrices that are not `small`, BLAS is faster.
    """
    return _kernels(_switch, name, in_numpy) if usable(small) else in_numpy


def compiled_only(name: str) -> Any:
    """The functions of the compiled module `name`. Where they cannot run, they return `None`."""
    return _kernels(_switch, name, None)


@cache
def _kernels(switch: Switch, name: str, in_numpy: ModuleType | None) -> Kernels:
    return Kernels(switch, f"{__name__}.{name}", in_numpy)


def usable(small: bool = True) -> bool:
    """False if no compiled kernel will run, so that preparing its arguments would be in vain."""
    return small and _switch.usable()


def ready(small: bool = True) -> bool:
    """As `usable`, but it looks for Numba first: NumPy may call for another method."""
    return usable(small) and _switch.is_installed()


def backend(small: bool = True) -> Any:
    """The kernels that `plain` specifies; `plain` itself where compiled ones are not `usable`."""
    return twins("compiled", plain, small)


def is_pinned() -> bool:
    """Whether this is a block that keeps to Numba, such as a solve."""
    return bool(_switch.pin.get()) and _switch.usable()


def pinned(compiled: bool) -> AbstractContextManager[None]:
    """Keep to Numba or to NumPy within a block, so that its results always round alike."""
    return _switch.pinned(compiled)


def eagerly(eager: bool = True) -> AbstractContextManager[None]:
    """Within a block, compile what is not in the cache at once, and not when it has been missed."""
    return _switch.eagerly(eager)


def were_deferred() -> bool:
    """Whether NumPy has stood in for a kernel, since this was last asked."""
    deferred, _switch.deferred = _switch.deferred, False
    return deferred
