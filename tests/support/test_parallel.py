import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lieopt
from lieopt.support.parallel import mapping, one_thread

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")

SEARCH = """if True:
    import multiprocessing, os, signal, lieopt, lieopt_quantum
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    {}
    try:
        solver = lieopt.MultiStart(20_000, workers=2)
        problem = [1, 0], [1, 2], [[1, 1], [1, 0]]
        lieopt_quantum.quantum_spline(*problem, solver=solver, progress=True)
    except KeyboardInterrupt:
        print("left running:", len(multiprocessing.active_children()))
"""


@contextmanager
def endless_search(preparation=""):
    command, pipe = [sys.executable, "-c", SEARCH.format(preparation)], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, start_new_session=True) as search:
        try:
            yield search
        finally:
            with suppress(ProcessLookupError):
                os.killpg(search.pid, signal.SIGKILL)


def wait_for_progress(search):
    seen = b""
    while seen.count(b"/20000") < 5:
        more = search.stderr.read1()
        assert more, seen
        seen += more


def slow_first(index):
    time.sleep(0.2 * (index == 0))
    return index**2


def run_all(task, indices, workers):
    with mapping(workers) as each:
        return list(each(task, indices))


def unpicklable(index):
    return (index for _ in "")


@posix
@pytest.mark.parametrize("send", ["kill", "killpg"], ids=["as a notebook", "as a terminal"])
def test_ctrl_c_stops_the_workers(send):
    with endless_search() as search:
        wait_for_progress(search)
        getattr(os, send)(search.pid, signal.SIGINT)
        output, errors = search.communicate(timeout=30)
    assert b"left running: 0" in output
    assert b"Traceback" not in errors


@posix
def test_workers_end_with_their_parent():
    with endless_search() as search:
        wait_for_progress(search)
        search.kill()
        # The pipes close only when the workers, which share them, have ended too.
        assert b"Traceback" not in search.communicate(timeout=30)[1]


def test_a_search_that_stops_cancels_what_an_executor_has_not_begun():
    with ThreadPoolExecutor(1) as executor:
        seen = []
        solver = lieopt.MultiStart(
            10**5, workers=executor, callback=lambda _: seen.append(1) or len(seen) > 20
        )
        with pytest.raises(lieopt.ConvergenceError, match="unfinished"):
            lieopt.spline([0, 1, 2], np.eye(3), space=lieopt.Sphere(2), solver=solver)
        assert executor.submit(abs, -1).result(timeout=60) == 1


def test_results_keep_their_order():
    assert run_all(slow_first, range(5), 2) == [0, 1, 4, 9, 16]


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_a_callers_own_limit_on_blas_comes_back():
    with one_thread(), threadpool_limits(2, "blas"):
        with one_thread():
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_solves_that_overlap_leave_blas_as_it_was():
    first, second = one_thread(), one_thread()
    with one_thread(), threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


@pytest.mark.parametrize(
    ("task", "error", "message"),
    [
        (os._exit, RuntimeError, "terminated abruptly"),
        (len, TypeError, "has no len"),
        (unpicklable, TypeError, "cannot pickle"),
    ],
)
def test_a_workers_failure_reaches_the_caller(task, error, message):
    with pytest.raises(error, match=message):
        run_all(task, range(4), 2)


def test_workers_that_are_stopped_during_brief_tasks_never_hang_the_pool():
    for _ in range(50):
        with pytest.raises(TypeError, match="has no len"):
            run_all(len, range(4), 2)
    assert not multiprocessing.active_children()


def search(workers):
    solver = lieopt.MultiStart(4, workers=workers)
    return lieopt.spline([0, 1, 2], np.eye(3), space=lieopt.Sphere(2), solver=solver).minima


def test_a_search_in_a_daemonic_process_runs_there():
    expected = search(1)
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(search, [2]) == expected
