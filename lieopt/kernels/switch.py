"""Loading Numba, and what to do if it fails."""

import importlib
import os
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import ModuleType
from typing import Any


class Switch:
    """The choice between NumPy and Numba."""

    def __init__(self) -> None:
        self._broken = False
        self._loaded: dict[str, ModuleType] = {}
        self.pin: ContextVar[bool | None] = ContextVar("pin", default=None)

    def usable(self) -> bool:
        """Whether Numba is allowed, and has not failed."""
        allowed = self.pin.get()
        return (_is_allowed() if allowed is None else allowed) and not self._broken

    @contextmanager
    def pinned(self, compiled: bool) -> Iterator[None]:
        """Keep to Numba or to NumPy within a block."""
        token = self.pin.set(compiled and _is_allowed())
        try:
            yield
        finally:
            self.pin.reset(token)

    def load(self, name: str) -> ModuleType | None:
        """The compiled module `name`, if Numba can serve."""
        if name in self._loaded:
            return self._loaded[name]
        try:
            # Without its compiler Numba runs the loops in Python, and the intrinsics not at all.
            if not importlib.import_module("numba").config.DISABLE_JIT:
                return self._loaded.setdefault(name, importlib.import_module(name))
        except Exception as error:
            _raise_any_interrupt(error)
            if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
                self.give_up(error)
        self._broken = True
        return None

    def give_up(self, error: Exception) -> None:
        """Use NumPy from now on, and say so once."""
        known, self._broken = self._broken, True
        if not known:
            warnings.warn(
                "lieopt goes on in NumPy, which is slower, since Numba could not load or compile "
                f"its kernels. Set LIEOPT_NUMBA=0 not to try. {type(error).__name__}: {error}",
                RuntimeWarning,
                stacklevel=2,
            )


class Kernels:
    """A compiled module's functions, each of which falls back on its NumPy twin, or on `None`."""

    def __init__(self, switch: Switch, name: str, in_numpy: ModuleType | None) -> None:
        self._switch, self._name, self._in_numpy = switch, name, in_numpy
        self._compiled: ModuleType | None = None

    def __getattr__(self, function: str) -> Callable[..., Any]:
        if function.startswith("_"):
            raise AttributeError(function)
        twin = getattr(self._in_numpy, function) if self._in_numpy else None
        setattr(self, function, call := partial(self._call, function, twin))
        return call

    def _call(self, function: str, twin: Callable[..., Any] | None, *arguments: Any) -> Any:
        switch = self._switch
        if switch.usable():
            self._compiled = self._compiled or switch.load(self._name)
            try:
                if self._compiled:
                    return getattr(self._compiled, function)(*arguments)
            except Exception as error:
                _raise_any_interrupt(error)
                if not _is_the_compilers(error):
                    raise
                switch.give_up(error)
        return twin(*arguments) if twin else None


def _is_allowed() -> bool:
    return os.environ.get("LIEOPT_NUMBA") != "0"


def _raise_any_interrupt(error: BaseException) -> None:
    """Numba calls Python to box a result, and reports a Ctrl-C there as a `SystemError`."""
    cause: BaseException | None = error
    while isinstance(cause, Exception):
        cause = cause.__cause__
    if cause is not None:
        raise cause from None


def _is_the_compilers(error: Exception) -> bool:
    """Whether a kernel failed before it ran, and so left its arguments as they were.

    A running kernel is machine code, and its errors pass through none of Numba's Python.
    """
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)
