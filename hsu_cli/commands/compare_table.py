"""The summary of a comparison on the terminal."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from hsu_cli.commands.console import print_table
from hsu_cli.report.comparison_table import (
    Cell,
    Table,
    comparison_tables,
    printable_line,
    split_columns,
)

_WIDTH = 80  # Columns. Figures that do not fit go in a further panel below.
_COLUMN_GAP = 2  # As `print_table` leaves it.
_LABEL_WIDTH = 32  # A longer label is wrapped. This leaves room for a difference and its interval.
_BEST_MARK = "*"
_WITHIN_NOISE_MARK = "~"


def print_comparison(record: Mapping[str, Any]) -> None:
    """Print the tables of a comparison, given its record as compare.json holds it."""
    tables = comparison_tables(record["results"], record["relevant_figures"], brief=True)
    has_several_scenes = len({table.scene for table in tables}) > 1
    for table in tables:
        if table is not tables[0]:
            print()
        _print_blocks(table, table.scene if has_several_scenes else "")
        caption = " ".join([table.caption, *table.explain_marks(_BEST_MARK, _WITHIN_NOISE_MARK)])
        for sentence in (caption, *table.notes):
            _print_text(sentence)


def _print_blocks(table: Table, scene: str) -> None:
    from rich.cells import cell_len

    blocks = [[line for row in block.rows for line in _lines(row)] for block in table.blocks]
    all_lines = [table.header, *(line for lines in blocks for line in lines)]
    widths = [max(map(cell_len, column)) + _COLUMN_GAP for column in zip(*all_lines, strict=True)]
    for block, lines in zip(table.blocks, blocks, strict=True):
        _print_text(": ".join(filter(None, [scene, block.title])))
        for columns in split_columns(widths, _WIDTH + _COLUMN_GAP):
            header, *body = ([line[index] for index in columns] for line in (table.header, *lines))
            print_table(header, body)
            print()
        for note in block.notes:
            _print_text(note)
        if block.notes:
            print()


def _lines(row: Sequence[Cell]) -> list[list[str]]:
    """Return a row as lines of cells. It has several if its label is long."""
    label, *cells = map(_format_cell, row)
    first_line, *further_lines = _wrap(label, _LABEL_WIDTH) or [""]
    return [[first_line, *cells], *([line, *[""] * len(cells)] for line in further_lines)]


def _format_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    best = _BEST_MARK if cell.is_best else ""
    within_noise = _WITHIN_NOISE_MARK if cell.is_within_noise else ""
    return f"{cell} {best}{within_noise}".rstrip()


def _print_text(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    for line in _wrap(text, _WIDTH):
        print(line.encode(encoding, "replace").decode(encoding))


def _wrap(text: str, width: int) -> list[str]:
    """Wrap text at blanks, allowing for letters that take two columns."""
    from rich.cells import chop_cells

    lines = textwrap.wrap(printable_line(text), width, break_on_hyphens=False)
    return [part for line in lines for part in chop_cells(line, width)]
