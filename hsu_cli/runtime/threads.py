"""Using several cores without changing a bit of the answer.

BLAS rounds differently with different numbers of threads, and gains little from them on matrices
this small. So it is limited to one thread, and independent tasks are spread over the cores.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from threading import Event

from threadpoolctl import ThreadpoolController

from hsu_cli.base.parallel import RUN_THREADS, RunThreads
from hsu_cli.base.shared_state import shared_by_threads
from hsu_cli.runtime.signals import signals_deferred

THREAD_BYTES = 110 * 2**20  # The address space of a thread's stack, heap and BLAS buffer.
_THREAD_ADDRESS_DIVISOR = 4  # Under ulimit, the threads may reserve a quarter of the address space.
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_original_environment: dict[str, str | None] = {}  # Their values, while they are overridden.


@lru_cache(1)
def _thread_controller(module_count: int) -> ThreadpoolController:
    """Find the loaded libraries that have thread pools.

    The search takes longer than a small run, and only an import can load another library. So the
    answer is cached for as long as the number of imported modules stays the same.
    """
    with signals_deferred():  # A signal that came during a callback from C would be lost.
        return ThreadpoolController()


@shared_by_threads
@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread for a block.

    The environment is set too, for Accelerate and for SciPy's BLAS, which may load only later.
    """
    controller = _thread_controller(len(sys.modules))
    threads_before = {library["filepath"]: library["num_threads"] for library in controller.info()}
    _original_environment.update({name: os.environ.get(name) for name in _BLAS_VARIABLES})
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    try:
        with controller.limit(limits=1):
            yield
    finally:
        for name, value in _original_environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        _original_environment.clear()
        for library in _thread_controller(len(sys.modules)).select(user_api="blas").lib_controllers:
            if library.filepath not in threads_before:  # It was loaded inside the block.
                library.set_num_threads(max(threads_before.values(), default=1))


@contextmanager
def compute_threads(threads: int | None = None) -> Iterator[None]:
    """Set up threads for a block of numerical work. The outermost call decides how many."""
    if RUN_THREADS.get():
        yield
        return
    count = threads or allowed_threads()
    ended = Event()
    pool = ThreadPoolExecutor(count, initializer=RUN_THREADS.set, initargs=(RunThreads(ended),))
    token = RUN_THREADS.set(RunThreads(ended, pool if count > 1 else None, count))
    with _one_blas_thread():
        try:
            yield
        finally:
            RUN_THREADS.reset(token)
            ended.set()
            pool.shutdown(cancel_futures=True)


def address_limit() -> int | None:
    """Return the bytes that `ulimit -v` or `ulimit -d` allows, if either is set."""
    if sys.platform == "win32":
        return None
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def allowed_threads() -> int:
    """Return how many cores this process may use, within a batch system's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        value = _original_environment.get(name, os.environ.get(name))
        if value and value.isdecimal():
            limits.append(int(value))
    if address_space := address_limit():
        limits.append(address_space // (_THREAD_ADDRESS_DIVISOR * THREAD_BYTES))
    return max(min(limits), 1)
