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


_MOST_ALIGNED = 5000  # Rows. Aligning takes a millisecond for each, so more are set off by tabs.


class Rounded(float):
    """A number that a table shows with one decimal."""


class _Notes(logging.Handler):
    """Shows each distinct note once."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}.get(record.levelno, "")
        text = prefix + record.getMessage()
        if text not in self._shown:
            self._shown.add(text)
            print(_printable(text), file=sys.stderr)


def show_notes(quiet: bool) -> bool:
    """Send the workflows' notes to standard error; when quiet, only the warnings."""
    log.handlers = [_Notes()]
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    return quiet


def show_details(verbose: bool) -> bool:
    """Also show what an ordinary run only records."""
    if verbose:
        log.setLevel(logging.DEBUG)
    return verbose


def print_error(message: str) -> None:
    print(_printable(f"Error: {message}"), file=sys.stderr)


def print_json(value: Any) -> None:
    from hsu_cli.results.text_files import to_json

    sys.stdout.write(to_json(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], stderr: bool = False) -> None:
    """Print text to the left and numbers to the right. No cell is ever cut short or styled."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    stream = sys.stderr if stderr else sys.stdout
    if len(rows) > _MOST_ALIGNED:
        lines = ("\t".join(map(figure, row)) + "\n" for row in (header, *rows))
        stream.write(_encodable("".join(lines), stream.encoding))
        return
    table = Table(box=None, pad_edge=False)
    for index, name in enumerate(header):
        textual = any(isinstance(row[index], str) for row in rows) and not any(
            isinstance(row[index], int | float) for row in rows
        )
        table.add_column(
            Text(_encodable(figure(name), stream.encoding)), justify="left" if textual else "right"
        )
    for row in rows:
        table.add_row(*(Text(_encodable(figure(cell), stream.encoding)) for cell in row))
    console = Console(file=stream, force_terminal=stream.isatty(), width=1000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), file=stream)


def figure(value: Any) -> str:
    """Format a cell: four significant digits, and a dash for nothing."""
    if value is None:
        return "-"
    if isinstance(value, Rounded):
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
            status += "" if math.isnan(step.objective) else f"  objective {step.objective:.6g}"
            bar.update(task, completed=step.iteration, total=step.limit, status=status)

        yield update


def _printable(text: str) -> str:
    """Keep a file's text from steering the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def _encodable(text: str, encoding: str | None) -> str:
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")
