"""Standard output and error that may be closed, or whose reader may leave, without harm."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from hsu_cli.base.errors import HsuError

# A closed pipe, descriptor or terminal. Windows reports a closed pipe as EINVAL.
_NO_READER_ERRORS = (errno.EPIPE, errno.EBADF, errno.EIO, errno.EINVAL, errno.ECONNRESET)


class _GuardedStream:
    """A stream that goes silent once it fails.

    A failure is an error only if the stream carries the answer and still has a reader, as when the
    disk is full.
    """

    def __init__(self, stream: TextIO, carries_answer: bool) -> None:
        self._stream = stream
        self._carries_answer = carries_answer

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
                _redirect_to_null(self._stream.fileno())
            if self._carries_answer and error.errno not in _NO_READER_ERRORS:
                message = f"Cannot write to standard output: {error.strerror}."
                raise HsuError(message, code="cannot-write") from None
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Make printing safe inside a block, even if the standard streams are closed."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # Otherwise a result file would get this descriptor, and libraries would print into it.
            _redirect_to_null(descriptor)
            stream = os.fdopen(descriptor, "w" if descriptor else "r", errors="replace")
            setattr(sys, name, stream)
    with (
        redirect_stdout(cast(TextIO, _GuardedStream(sys.stdout, carries_answer=True))),
        redirect_stderr(cast(TextIO, _GuardedStream(sys.stderr, carries_answer=False))),
    ):
        yield


def _redirect_to_null(descriptor: int) -> None:
    if (null := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)
