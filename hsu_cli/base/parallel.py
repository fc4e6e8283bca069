"""Spreading independent work over the threads of a run. Outside one, it is done in turn."""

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

# Array entries a piece; below this, handing over costs more than it saves.
_WORTH_A_THREAD = 30_000
Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Team:
    """The threads of a run. Each of them sees a team of one, so work is spread only once."""

    ended: Event
    pool: ThreadPoolExecutor | None = None
    size: int = 1


TEAM: ContextVar[Team | None] = ContextVar("team", default=None)


def checkpoint() -> None:
    """Give up long work in a thread once its run has failed or been interrupted."""
    if (team := TEAM.get()) and team.ended.is_set():
        raise CancelledError


def spread(work: Callable[[Item], Answer], items: Iterable[Item], size: int) -> list[Answer]:
    """Map over pieces of about `size` array entries each, in threads if that pays."""
    team, pieces = TEAM.get(), list(items)
    worthwhile = team and team.pool and size >= _WORTH_A_THREAD and len(pieces) > 1
    return list(ordered(work, pieces) if worthwhile else map(work, pieces))


def ordered(
    work: Callable[[Item], Answer], items: Iterable[Item], most: int | None = None
) -> Iterator[Answer]:
    """Map in threads and yield in order, with at `most` so many items under way."""
    team = TEAM.get()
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
    team = TEAM.get()
    return team.pool.submit(work).result if team and team.pool else cache(work)
