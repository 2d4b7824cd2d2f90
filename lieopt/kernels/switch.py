"""Loading Numba, when to let it compile, and what to do if it fails."""

import importlib
import importlib.util
import math
import os
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

_PATIENCE = 3.0  # seconds of work in a kernel's place, after which it is compiled
_PAUSE = 0.5  # seconds; a longer gap between two calls of a kernel is not work that needed it
_RETRY = 0.1  # seconds, for which the cache is not searched again
MAY_COMPILE: ContextVar[bool] = ContextVar("may_compile", default=True)


class DeferredError(Exception):
    """A kernel is not in the cache, and is not yet worth compiling."""


class Demand:
    """For how long NumPy has worked in one kernel's place."""

    def __init__(self) -> None:
        self.seconds, self.missed, self.sought = 0.0, -math.inf, -math.inf

    def stand_in(self, twin: Callable[..., Any] | None, arguments: tuple[Any, ...]) -> Any:
        """Without a twin it is the caller that does the work, until it calls again."""
        began = self.missed if twin is None else time.monotonic()
        found, self.missed = twin and twin(*arguments), time.monotonic()
        self.seconds += self.missed - began if twin or self.missed < began + _PAUSE else 0.0
        return found


class Switch:
    """The choice between NumPy and Numba.

    Attributes:
        deferred: Whether NumPy has stood in for a kernel, since one was last compiled.
    """

    def __init__(self) -> None:
        self._broken = False
        self._loaded: dict[str, ModuleType] = {}
        self.deferred = False
        self.eager = ContextVar("eager", default=os.environ.get("LIEOPT_NUMBA") == "1")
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

    @contextmanager
    def eagerly(self, eager: bool) -> Iterator[None]:
        """If so, compile each kernel at its first call within a block."""
        token = self.eager.set(eager or self.eager.get())
        try:
            yield
        finally:
            self.eager.reset(token)

    @property
    def repays(self) -> bool:
        """Whether Numba may have a kernel to give at once. Importing it takes half a second."""
        return bool(self._loaded) or self.eager.get() or self._may_be_cached

    @cached_property
    def _may_be_cached(self) -> bool:
        if folder := os.environ.get("NUMBA_CACHE_DIR"):
            return any(Path(folder).rglob("*.nbi"))
        package = Path(__file__).parent
        beside = package / "__pycache__" if (package / "__pycache__").exists() else package
        # Where Numba cannot write beside the source, it has a folder of its own.
        return any(package.rglob("*.nbi")) or not os.access(beside, os.W_OK | os.X_OK)

    def is_installed(self) -> bool:
        """Whether Numba works, as far as that can be told without importing it in vain."""
        if self.repays:
            return self.load(f"{__package__}.compiled") is not None
        self._broken |= importlib.util.find_spec("numba") is None
        return not self._broken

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
        setattr(self, function, call := partial(self._call, function, twin, Demand()))
        return call

    def _call(
        self, function: str, twin: Callable[..., Any] | None, demand: Demand, *arguments: Any
    ) -> Any:
        switch = self._switch
        if not switch.usable():
            return twin(*arguments) if twin else None
        due = demand.seconds > _PATIENCE or switch.eager.get()
        if due or (time.monotonic() > demand.sought + _RETRY and switch.repays):
            if due and demand.missed > -math.inf:
                switch.deferred, demand.sought, demand.missed = False, -math.inf, -math.inf
            self._compiled, token = self._compiled or switch.load(self._name), MAY_COMPILE.set(due)
            try:
                if self._compiled:
                    return getattr(self._compiled, function)(*arguments)
            except DeferredError:
                demand.sought = time.monotonic()
            except Exception as error:
                _raise_any_interrupt(error)
                if not _is_the_compilers(error):
                    raise
                switch.give_up(error)
            finally:
                MAY_COMPILE.reset(token)
        switch.deferred = True
        return demand.stand_in(twin, arguments)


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
