"""The signals that ask a run to stop: Ctrl-C, a job's end, and a terminal that closes."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def signals_unwind() -> Iterator[None]:
    """Exit on a signal by unwinding, so that scratch files are removed."""
    caught: set[int] = set()

    def stop(number: int, _: object) -> None:
        # A closing terminal and its shell each send a SIGHUP, and the second would end the tidying.
        if number not in caught or number == signal.SIGINT:
            caught.add(number)
            sys.exit(128 + number)

    with _handled(stop):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold the signals until the block ends."""
    caught: list[int] = []
    try:
        with _handled(lambda number, _: caught.append(number)):
            yield
    finally:
        for number in caught[:1]:
            signal.raise_signal(number)


@contextmanager
def _handled(handler: Callable[[int, object], None]) -> Iterator[None]:
    """Install a handler, but leave alone a signal that is ignored, as under nohup."""
    main = threading.current_thread() is threading.main_thread()
    kinds = [getattr(signal, name) for name in _NAMES if main and hasattr(signal, name)]
    heeded = [kind for kind in kinds if signal.getsignal(kind) not in (signal.SIG_IGN, None)]
    earlier = {kind: signal.signal(kind, handler) for kind in heeded}
    try:
        yield
    finally:
        for kind, own in earlier.items():
            signal.signal(kind, own)
