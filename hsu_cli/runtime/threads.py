"""Using several cores without changing a bit of the answer.

BLAS rounds differently with different numbers of threads, and gains little from them on matrices
this small. So it is held to one thread, and independent pieces of work are spread over the cores.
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

from hsu_cli.base.parallel import TEAM, Team
from hsu_cli.base.shared_state import shared
from hsu_cli.runtime.signals import signals_deferred

THREAD_BYTES = 110 * 2**20  # The address space of a thread's stack, heap and BLAS buffer.
_BLAS_SETTINGS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_replaced: dict[str, str | None] = {}  # The caller's own values, while ours stand.


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Looking for them outlasts a small call, and only an import can bring another."""
    with signals_deferred():  # One that came during a callback from C would be lost.
        return ThreadpoolController()


@shared
@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """SciPy's own BLAS may load only later. It then reads the environment, as Accelerate does."""
    loaded = _libraries(len(sys.modules))
    before = {own["filepath"]: own["num_threads"] for own in loaded.info()}
    _replaced.update({name: os.environ.get(name) for name in _BLAS_SETTINGS})
    os.environ.update(dict.fromkeys(_BLAS_SETTINGS, "1"))
    try:
        with loaded.limit(limits=1):
            yield
    finally:
        for name, value in _replaced.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        _replaced.clear()
        for library in _libraries(len(sys.modules)).select(user_api="blas").lib_controllers:
            if library.filepath not in before:
                library.set_num_threads(max(before.values(), default=1))


@contextmanager
def computing(threads: int | None = None) -> Iterator[None]:
    """Set up threads for a block of numerical work. The outermost call decides how many."""
    if TEAM.get():
        yield
        return
    count, ended = threads or allowed_threads(), Event()
    pool = ThreadPoolExecutor(count, initializer=TEAM.set, initargs=(Team(ended),))
    token = TEAM.set(Team(ended, pool if count > 1 else None, count))
    with _one_blas_thread():
        try:
            yield
        finally:
            TEAM.reset(token)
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
    """Return the cores that this process may use, heeding a batch system's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [
        _replaced.get(name, os.environ.get(name)) or ""
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    ]
    most = [int(limit) for limit in limits if limit.isdecimal()]
    if space := address_limit():  # The threads may reserve a quarter of it.
        most.append(space // (4 * THREAD_BYTES))
    return max(min([cores or 1, *most]), 1)
