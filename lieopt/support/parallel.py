"""Sharing the cores between the compiled loops, BLAS, and the starts of a search."""

import importlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from multiprocessing.connection import wait
from threading import Lock, Thread
from typing import Any

from lieopt import _core

_MANY_SAMPLES = 100  # a shorter path is spared the import of SciPy's BLAS
_BETWEEN_TASKS = Lock()  # a worker holds it whenever it is not running a task


def cores() -> int:
    """The number of cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread.

    Its threads would fight a search's workers, and make rounding depend on where a task ran. Only
    what this call changes is restored, so solves that overlap in a user's threads leave no trace.
    """
    changed = [(each, count) for each in _blas() if (count := each.num_threads) > 1]
    try:
        for library, _ in changed:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in changed:
            library.set_num_threads(count)


def cores_kept_free(samples: int) -> AbstractContextManager[None]:
    """A context that runs BLAS on one thread if `samples` is enough for parallel compiled loops.

    After each product BLAS's idle threads spin, which doubles the time of a long fit.
    """
    return one_thread() if samples >= _MANY_SAMPLES else nullcontext()


@contextmanager
def mapping(workers: int | Executor) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` that runs in this process, in `workers` processes, or on the caller's executor."""
    if isinstance(workers, Executor):
        yield workers.map
    elif workers == 1 or multiprocessing.current_process().daemon:  # daemons cannot have children
        yield map
    else:
        reader, writer = multiprocessing.Pipe(duplex=False)
        with reader, writer, ProcessPoolExecutor(workers, None, _become_worker, (reader,)) as pool:
            try:
                yield partial(_map, pool)
            except BaseException:
                writer.send("stop")  # or the pool would wait for every task
                raise


def _map(pool: Executor, task: Callable[[Any], Any], arguments: Iterable[Any]) -> Iterator[Any]:
    """`pool.map` without its cancelling of futures, which upsets a stopped pool in Python 3.11."""
    futures = [pool.submit(_work, task, each) for each in arguments]
    return (future.result() for future in futures)


def _work(task: Callable[[Any], Any], argument: Any) -> Any:
    _BETWEEN_TASKS.release()
    try:
        return task(argument)
    finally:
        _BETWEEN_TASKS.acquire()


@cache
def _blas() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # its own BLAS is found only once it is loaded
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _become_worker(stop: Any) -> None:
    """Leave Ctrl-C to the parent and the other cores to the siblings, and end with the parent."""

    def follow(parent: Any) -> None:
        wait([parent.sentinel, stop])
        while parent.is_alive() and not _BETWEEN_TASKS.acquire(timeout=0.1):
            pass  # between tasks it may hold a lock of the pool's queues, which would hang the pool
        os._exit(1)

    _BETWEEN_TASKS.acquire()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _core.set_thread_count(1)
    Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()


_core.set_thread_count(cores())
