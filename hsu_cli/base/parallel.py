"""Spreading independent work over the threads of a run. Outside a run, the work is serial."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from itertools import islice
from threading import Event
from typing import TypeVar

# For a task with fewer array entries, handing it to a thread costs more than it saves.
_MIN_ENTRIES_FOR_THREAD = 30_000
_TASKS_PER_THREAD = 2  # One running and one queued, so no thread idles and few results pile up.
Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class RunThreads:
    """The threads of a run.

    Attributes:
        ended: Set once the run has finished, failed or been interrupted.
        pool: None for serial work. The pool's threads see None, so work is spread only once.
        count: The number of threads in the pool.
    """

    ended: Event
    pool: ThreadPoolExecutor | None = None
    count: int = 1


RUN_THREADS: ContextVar[RunThreads | None] = ContextVar("run_threads", default=None)


def raise_if_cancelled() -> None:
    """Abandon long work in a thread if its run has failed or been interrupted."""
    if (threads := RUN_THREADS.get()) and threads.ended.is_set():
        raise CancelledError


def map_large_in_threads(
    work: Callable[[Item], Answer], items: Iterable[Item], size: int
) -> list[Answer]:
    """Map over tasks of about `size` array entries each, in threads if they are large enough."""
    tasks = list(items)
    if size >= _MIN_ENTRIES_FOR_THREAD and len(tasks) > 1:
        return list(map_in_threads(work, tasks))
    return list(map(work, tasks))


def map_in_threads(
    work: Callable[[Item], Answer], items: Iterable[Item], max_pending: int | None = None
) -> Iterator[Answer]:
    """Map in threads and yield in order, with at most `max_pending` items under way."""
    threads = RUN_THREADS.get()
    if not (threads and threads.pool) or max_pending == 1:
        yield from map(work, items)
        return
    capacity = _TASKS_PER_THREAD * threads.count
    if max_pending:
        capacity = min(max_pending, capacity)
    waiting = iter(items)
    pending = deque(threads.pool.submit(work, item) for item in islice(waiting, capacity))
    while pending:
        answer = pending.popleft().result()
        pending.extend(threads.pool.submit(work, item) for item in islice(waiting, 1))
        yield answer


def start_in_thread(work: Callable[[], Answer]) -> Callable[[], Answer]:
    """Start work on another thread, if there is one. Return a function that waits for it."""
    threads = RUN_THREADS.get()
    return threads.pool.submit(work).result if threads and threads.pool else cache(work)
