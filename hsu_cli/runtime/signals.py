"""The signals that ask a run to stop: Ctrl-C, a job's end, and a terminal that closes."""

from __future__ import annotations

import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_INSIST_SECONDS = 0.5


@contextmanager
def signals_unwind() -> Iterator[None]:
    """Exit on a signal by unwinding, so that scratch files are removed."""
    first: list[int] = []
    ended = threading.Event()

    def insist() -> None:
        # Python drops an exception that is raised in a finaliser, and so do some libraries.
        while not ended.wait(_INSIST_SECONDS):
            interrupt_main(signal.SIGTERM)

    def stop(number: int, _: object) -> None:
        if not first:
            first.append(number)
            threading.Thread(target=insist, daemon=True).start()
        # A closing terminal sends two signals. Only another Ctrl-C may cut the tidying short.
        elif number != signal.SIGINT and _is_exiting():
            return
        sys.exit(128 + first[0])

    with _handled(stop):
        try:
            yield
        finally:
            ended.set()


def _is_exiting() -> bool:
    error = sys.exception()
    while error and not isinstance(error, SystemExit):
        error = error.__context__
    return error is not None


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
