"""Holding BLAS to one thread."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_owner = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS threads would fight the other workers, and make rounding depend on where a task ran."""
    with ExitStack() as stack:
        # The limit is the whole process's. A second thread would restore the first one's for good.
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # its own BLAS is found only once it is loaded
    return ThreadpoolController().select(user_api="blas")
