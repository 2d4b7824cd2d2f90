"""Holding BLAS to one thread, and giving the cores to a kernel."""

import importlib
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any


class _SharedLimit:
    """A limit on the whole process: the first thread to come sets it, and the last lifts it."""

    def __init__(self) -> None:
        self.holders = 0
        self.lift: Callable[[], None] = lambda: None
        self.renew_lock()

    def renew_lock(self) -> None:
        self.lock = threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            shared, _ = _libraries()
            if not self.holders:
                self.lift = shared.limit(limits=1).restore_original_limits
                _release_control(shared)
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self.lift()
                    _release_control(shared)


_limit = _SharedLimit()
if hasattr(os, "register_at_fork"):  # another thread may hold the lock at the moment of a fork
    os.register_at_fork(after_in_child=_limit.renew_lock)


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS threads would fight the other workers, and make rounding depend on where a task ran."""
    with _limit.held(), _libraries()[1].limit(limits=1):
        yield


def _release_control(libraries: Any) -> None:
    """threadpoolctl 3.8 ignores other threads until the one that set a limit has left a `with`."""
    with libraries.limit(limits=None):
        pass


@cache
def _libraries() -> tuple[Any, Any]:
    """The BLAS libraries whose limit is the process's, and those where each thread has its own."""
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # its own BLAS is found only once it is loaded
    blas = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in blas.info()]
    own = [path for path in paths if _is_per_thread(blas.select(filepath=path))]
    return blas.select(filepath=[p for p in paths if p not in own]), blas.select(filepath=own)


def _is_per_thread(library: Any) -> bool:
    """It depends on the build and on threadpoolctl's version, so it is tried."""

    def count() -> int:
        return int(library.info()[0]["num_threads"])

    def count_elsewhere() -> int:
        found = []  # an executor would refuse to start once the main thread has ended
        other = threading.Thread(target=lambda: found.append(count()))
        other.start()
        other.join()
        return found[0]

    try:
        with library.limit(limits=2 if count_elsewhere() == 1 else 1):
            return count() != count_elsewhere()
    except RuntimeError:  # no thread can be started any more
        return False


def cores() -> int:
    """Those that this process may use; one in a worker, whose siblings have the others."""
    if multiprocessing.parent_process() is not None:
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_threads(task: Callable[[Any], Any], parts: list[Any]) -> list[Any]:
    """The results for all the parts, each in a thread of its own where one can be started."""
    with ThreadPoolExecutor(len(parts)) as pool:
        try:
            futures = [pool.submit(task, part) for part in parts]
        except RuntimeError:  # the main thread has ended
            return [task(part) for part in parts]
        return [future.result() for future in futures]
