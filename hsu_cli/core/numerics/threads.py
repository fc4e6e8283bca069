"""Using several cores without changing a bit of the answer.

BLAS rounds differently with different numbers of threads, and gains little from them on matrices
this small. So it is held to one thread, and independent pieces of work are spread over cores here.
"""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from itertools import islice
from threading import Event
from typing import TypeVar

from threadpoolctl import threadpool_limits

# Array entries a piece; below this, handing over costs more than it saves.
_WORTH_A_THREAD = 30_000
THREAD_BYTES = 110 * 2**20  # The address space of a thread's stack, heap and BLAS buffer.
Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class _Team:
    """The threads of a run. Each of them sees a team of one, so work is spread only once."""

    ended: Event
    pool: ThreadPoolExecutor | None = None
    size: int = 1


_TEAM: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def computing(threads: int | None = None) -> Iterator[None]:
    """Set up threads for a block of numerical work. The outermost call decides how many."""
    if _TEAM.get():
        yield
        return
    count, ended = threads or allowed_threads(), Event()
    pool = ThreadPoolExecutor(count, initializer=_TEAM.set, initargs=(_Team(ended),))
    token = _TEAM.set(_Team(ended, pool if count > 1 else None, count))
    with threadpool_limits(1):
        try:
            yield
        finally:
            _TEAM.reset(token)
            ended.set()
            pool.shutdown(cancel_futures=True)


def checkpoint() -> None:
    """Give up long work in a thread once its run has failed or been interrupted."""
    if (team := _TEAM.get()) and team.ended.is_set():
        raise CancelledError


def spread(work: Callable[[Item], Answer], items: Iterable[Item], size: int) -> list[Answer]:
    """Map over pieces of about `size` array entries each, in threads if that pays."""
    team = _TEAM.get()
    worthwhile = team and team.pool and size >= _WORTH_A_THREAD
    return list(ordered(work, items) if worthwhile else map(work, items))


def ordered(
    work: Callable[[Item], Answer], items: Iterable[Item], most: int | None = None
) -> Iterator[Answer]:
    """Map in threads and yield in order, with at `most` so many items under way."""
    team = _TEAM.get()
    if not (team and team.pool) or most == 1:
        yield from map(work, items)
        return
    waiting, room = iter(items), min(most or 2 * team.size, 2 * team.size)
    running = deque(team.pool.submit(work, item) for item in islice(waiting, room))
    while running:
        answer = running.popleft().result()
        running.extend(team.pool.submit(work, item) for item in islice(waiting, 1))
        yield answer


def started(work: Callable[[], Answer]) -> Callable[[], Answer]:
    """Begin work on another thread, if there is one, and return a getter of its answer."""
    team = _TEAM.get()
    return team.pool.submit(work).result if team and team.pool else cache(work)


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
    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")]
    most = [int(limit) for limit in limits if limit.isdecimal()]
    if space := address_limit():  # The threads may reserve a quarter of it.
        most.append(space // (4 * THREAD_BYTES))
    return max(min([cores or 1, *most]), 1)
