"""Standard output and error that may be closed, or whose reader may leave, without harm."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from hsu_cli.base.errors import HsuError

# A closed pipe, descriptor or terminal. Windows reports a closed pipe as EINVAL.
_NOBODY_LISTENS = (errno.EPIPE, errno.EBADF, errno.EIO, errno.EINVAL, errno.ECONNRESET)


class _Guarded:
    """A stream that goes silent once it fails. Only a lost `answer` that is wanted is an error."""

    def __init__(self, stream: TextIO, answer: bool) -> None:
        self._stream, self._answer = stream, answer

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # Typer would write to it, past this guard.
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            with suppress(OSError):  # What is still buffered would fail again at exit.
                _point_at_nothing(self._stream.fileno())
            if self._answer and error.errno not in _NOBODY_LISTENS:
                raise HsuError(f"Cannot write to standard output: {error.strerror}.") from None
        return len(text)


@contextmanager
def streams_guarded() -> Iterator[None]:
    """Let the block print whatever has become of the standard streams."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # Otherwise a result file would take this number, and libraries would print into it.
            _point_at_nothing(descriptor)
            stream = os.fdopen(descriptor, "w" if descriptor else "r", errors="replace")
            setattr(sys, name, stream)
    with (
        redirect_stdout(cast(TextIO, _Guarded(sys.stdout, answer=True))),
        redirect_stderr(cast(TextIO, _Guarded(sys.stderr, answer=False))),
    ):
        yield


def _point_at_nothing(descriptor: int) -> None:
    if (nothing := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(nothing, descriptor)
        os.close(nothing)
    os.set_inheritable(descriptor, True)
