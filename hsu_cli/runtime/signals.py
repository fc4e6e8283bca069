"""The signals that ask a run to stop: Ctrl-C, a job's end, and a terminal that closes."""

from __future__ import annotations

import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_REPEAT_SECONDS = 0.5  # How often a signal is repeated until the run has stopped.
_SIGNAL_STATUS_BASE = 128  # By the shells' convention, the exit status is this plus the signal.


@contextmanager
def exit_cleanly_on_signal() -> Iterator[None]:
    """Turn a signal into SystemExit, so that the stack unwinds and scratch files are removed."""
    first_signal: int | None = None
    ended = threading.Event()

    def repeat_signal() -> None:
        # Python drops an exception that is raised in a finaliser, and so do some libraries.
        while not ended.wait(_REPEAT_SECONDS):
            interrupt_main(signal.SIGTERM)

    def stop(number: int, _: object) -> None:
        nonlocal first_signal
        if first_signal is None:
            first_signal = number
            threading.Thread(target=repeat_signal, daemon=True).start()
        # A closing terminal sends two signals. Only another Ctrl-C may cut the clean-up short.
        elif number != signal.SIGINT and _is_exiting():
            return
        sys.exit(_SIGNAL_STATUS_BASE + first_signal)

    with _signal_handler(stop):
        try:
            yield
        finally:
            ended.set()


def _is_exiting() -> bool:
    """Say whether a SystemExit is being handled, perhaps behind an error that followed it."""
    error = sys.exception()
    while error and not isinstance(error, SystemExit):
        error = error.__context__
    return error is not None


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Postpone any signal to stop until the block ends."""
    caught: list[int] = []
    try:
        with _signal_handler(lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def _signal_handler(handler: Callable[[int, object], None]) -> Iterator[None]:
    """Install a handler for a block, but leave alone a signal that is ignored, as under nohup."""
    if threading.current_thread() is not threading.main_thread():  # Only it can set handlers.
        yield
        return
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    previous_handlers = {
        number: signal.signal(number, handler)
        for number in numbers
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, previous in previous_handlers.items():
            signal.signal(number, previous)
