"""Sharing the cores between the compiled loops, BLAS, and the starts of a search."""

import importlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Thread
from typing import Any

from lieopt import _core


def cores() -> int:
    """Those that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS threads would fight the other workers, and make rounding depend on where a task ran."""
    with _blas().limit(limits=1):
        yield


@contextmanager
def mapping(workers: int | Executor) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` that runs here, in so many processes, or on the caller's executor."""
    if isinstance(workers, Executor):
        yield workers.map
    elif workers == 1 or multiprocessing.current_process().daemon:  # which may have no children
        yield map
    else:
        pool = ProcessPoolExecutor(workers, initializer=_become_worker)
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # its own BLAS is found only once it is loaded
    return ThreadpoolController().select(user_api="blas")


def _become_worker() -> None:
    """Leave the other cores to the siblings, and end quietly at Ctrl-C or with the parent."""

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _core.set_thread_count(1)
    Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()


_core.set_thread_count(cores())
