"""Printing: answers on standard output; notices, errors and progress on standard error."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from hsu_cli.base.notes import log

if TYPE_CHECKING:
    from hsu_cli.base.progress import Progress, Step


_MAX_ALIGNED_ROWS = 5000  # A longer table is for a program to read, so it is tab-separated.
_LEVEL_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}


class OneDecimal(float):
    """A number that a table shows with one decimal."""


class _NoteHandler(logging.Handler):
    """Shows each distinct note once."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = _LEVEL_PREFIXES.get(record.levelno, "") + record.getMessage()
        if text not in self._shown:
            self._shown.add(text)
            print(_printable(text), file=sys.stderr)


def show_notes(quiet: bool) -> bool:
    """Send notes to standard error; when quiet, only the warnings. This is -q's callback."""
    log.handlers = [_NoteHandler()]
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    return quiet


def show_details(verbose: bool) -> bool:
    """Also show the notes that an ordinary run only records. This is -v's callback."""
    if verbose:
        log.setLevel(logging.DEBUG)
    return verbose


def print_error(message: str) -> None:
    print(_printable(f"Error: {message}"), file=sys.stderr)


def error_fields(message: str, code: str) -> dict[str, str]:
    """Return the keys by which the JSON of any command says that it failed."""
    return {"error": message, "code": code}


def print_json(value: Any) -> None:
    from hsu_cli.results.text_files import to_json

    sys.stdout.write(to_json(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], stderr: bool = False) -> None:
    """Print text to the left and numbers to the right. No cell is ever cut short or styled."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.text import Text

    rows = list(rows)
    stream = sys.stderr if stderr else sys.stdout
    if len(rows) > _MAX_ALIGNED_ROWS:
        lines = ("\t".join(map(format_cell, row)) + "\n" for row in (header, *rows))
        stream.write(_encodable("".join(lines), stream.encoding))
        return
    # Rich's own table takes milliseconds for each row.
    columns = []
    for index, title in enumerate(header):
        values = [row[index] for row in rows]
        has_text = any(isinstance(value, str) for value in values)
        has_numbers = any(isinstance(value, int | float) for value in values)
        texts = [_encodable(format_cell(value), stream.encoding) for value in (title, *values)]
        width = max(map(cell_len, texts))
        justify = str.ljust if has_text and not has_numbers else str.rjust
        # A character may take two places on the screen, or none.
        columns.append([justify(text, width + len(text) - cell_len(text)) for text in texts])
    titles, *body = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    console = Console(file=stream, force_terminal=stream.isatty())
    console.print(Text(titles, "bold"), soft_wrap=True)
    stream.writelines(f"{line}\n" for line in body)


def format_cell(value: Any) -> str:
    """Format a value for a table: a float to four significant digits, and None as a dash."""
    if value is None:
        return "-"
    if isinstance(value, OneDecimal):
        return f"{value:.1f}"
    return f"{value:.4g}" if isinstance(value, float) else _printable(str(value))


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Progress | None]:
    """Yield a callback that draws a bar with the objective, if standard error is a terminal."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[status]}"),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None, status="starting")

        def update(step: Step) -> None:
            status = f"{step.iteration}/{step.limit}"
            if not math.isnan(step.objective):
                status += f"  objective {step.objective:.6g}"
            bar.update(task, completed=step.iteration, total=step.limit, status=status)

        yield update


def _printable(text: str) -> str:
    """Replace control characters, with which a file's text could steer the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else "?" for character in text)


def _encodable(text: str, encoding: str | None) -> str:
    """Replace the characters that a stream's encoding lacks."""
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")
