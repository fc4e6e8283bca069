"""Using several cores without changing a bit of the answer.

BLAS rounds differently with different numbers of threads, and gains little from them on matrices
this small. So it is held to one thread, and independent pieces of work are spread over cores here.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

_MOST_THREADS = 4
_WORTH_A_THREAD = (
    30_000  # Array entries a piece; below this, handing over costs more than it saves.
)
_POOL: ContextVar[tuple[ThreadPoolExecutor | None] | None] = ContextVar("pool", default=None)
Item = TypeVar("Item")
Answer = TypeVar("Answer")


@contextmanager
def computing(threads: int | None = None) -> Iterator[None]:
    """Set up threads for a block of numerical work. The outermost call decides how many."""
    if _POOL.get():
        yield
        return
    count = threads or _allowed_threads()
    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        token = _POOL.set((pool if count > 1 else None,))
        try:
            yield
        finally:
            _POOL.reset(token)


def spread(work: Callable[[Item], Answer], items: Iterable[Item], size: int) -> list[Answer]:
    """Map over pieces of about `size` array entries each, in threads if that pays."""
    pool = (_POOL.get() or (None,))[0]
    return list(pool.map(work, items) if pool and size >= _WORTH_A_THREAD else map(work, items))


def _allowed_threads() -> int:
    """Return the cores that this process may use, heeding a batch system's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")]
    return min(cores or 1, _MOST_THREADS, *(max(int(n), 1) for n in limits if n.isdecimal()))
