"""Delimited text as rows of cells, whatever its separator and its way of writing numbers."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from hsu_cli.errors import HsuError
from hsu_cli.io.text import unguard_cell

_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?"}
_GROUPING = str.maketrans(
    "\N{MINUS SIGN}",
    "-",
    "'\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}",
)
_NUMERIC = re.compile(r"[+-]?[0-9.,]*[0-9][.,]?([eE][+-]?[0-9]{1,4})?")
_IN_THREES = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}( [0-9]{3})+([.,][0-9]*)?")


@dataclass(frozen=True)
class Cell:
    """A cell's text and line. `value` is None for words, and NaN for a missing number."""

    text: str
    line: int
    value: float | None

    @property
    def is_number(self) -> bool:
        return self.value is not None and not math.isnan(self.value)


def parse_cells(text: str, name: str) -> list[list[Cell]]:
    """Split text into its rows that are not blank."""
    if "\0" in text:
        raise HsuError(f"{name} is not a text table. Save it as CSV.")
    head = "\n".join(text.split("\n", 400)[:400])
    separator = max("\t;,| ", key=lambda mark: _fit(_split(head, mark)))
    return _cells(_split(text, separator), name)


def parse_records(text: str, name: str) -> dict[str, list[Cell]]:
    """Parse a table with a title over each column, and return the columns by title.

    Unlike spectra, its cells may be mostly words, so even rows alone decide the separator.
    """
    if "\0" in text:
        raise HsuError(f"{name} is not a text table. Save it as CSV.")
    head = "\n".join(text.split("\n", 400)[:400])
    separator = max("\t;,|", key=lambda mark: _even_rows(_split(head, mark)))
    rows = _cells(_split(text, separator if _even_rows(_split(head, separator)) else " "), name)
    filled = [sum(bool(cell.text) for cell in row) for row in rows]
    usual = max(Counter(filled).most_common(1)[0][0], 2) if rows else 0
    # A heading above the table, or a note below it, fills fewer cells than its rows do.
    first = next((i for i, count in enumerate(filled) if count >= usual), len(rows))
    while len(rows) > first and filled[len(rows) - 1] == 1 and (usual > 2 or len(rows[-1]) == 1):
        rows.pop()
    if len(rows) - first < 2:
        raise HsuError(f"{name} needs a row of column titles, and a row of values below it.")
    titles = [unguard_cell(cell.text).lstrip("# ") for cell in rows[first]]
    # A remark starts with a hash, and so does a spreadsheet's error, which must not be skipped.
    body = [row for row in rows[first + 1 :] if not re.match(r"#(?![A-Z/0]+[!?]?$)", row[0].text)]
    for row in body:
        if len(row) < len(titles) - (not titles[-1]) or any(c.text for c in row[len(titles) :]):
            raise HsuError(
                f"{name}, line {row[0].line}: expected {len(titles)} cells, got {len(row)}."
            )
    if twice := [title for title, count in Counter(titles).items() if title and count > 1]:
        raise HsuError(f"{name} has two columns called {twice[0]!r}. Rename one.")
    return {title: [row[i] for row in body] for i, title in enumerate(titles) if title}


def _cells(rows: list[tuple[int, list[str]]], name: str) -> list[list[Cell]]:
    marks = _decimal_marks(cell for _, cells in rows for cell in cells)
    return [
        [Cell(cell, line, _number(cell, marks, f"{name}, line {line}")) for cell in cells]
        for line, cells in rows
    ]


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    if separator == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []  # A field past the csv module's limit: this is not the separator.
    return [(line, cells) for line, cells in rows if any(cells)]


def _fit(rows: list[tuple[int, list[str]]]) -> tuple[float, int]:
    """Score a separator by the share of the digits that end up in numbers, then by even rows."""
    cells = [cell for _, row in rows for cell in row]
    digits = [(sum(map(str.isdigit, cell)), _is_plain_number(_bare(cell))) for cell in cells]
    share = sum(count for count, number in digits if number) / max(sum(c for c, _ in digits), 1)
    return round(share, 1), _even_rows(rows)


def _even_rows(rows: list[tuple[int, list[str]]]) -> int:
    """Return how many rows have the commonest width, if that is more than one cell."""
    widths = Counter(len(row) for _, row in rows).most_common(1)
    return widths[0][1] * (widths[0][0] > 1) if widths else 0


def _bare(text: str) -> str:
    bare = text.translate(_GROUPING)
    return bare.replace(" ", "") if _SPACED.fullmatch(bare) else bare


def _is_plain_number(bare: str) -> bool:
    return bool(_NUMERIC.fullmatch(bare)) and any(_with_mark(bare, m) is not None for m in ".,")


def _with_mark(bare: str, decimal: str) -> float | None:
    """Read a number with this decimal mark, the other being allowed between thousands."""
    thousands = "," if decimal == "." else "."
    whole, mark, rest = bare.partition(decimal)
    if thousands in whole and _IN_THREES[thousands].fullmatch(whole):
        whole = whole.replace(thousands, "")
    try:
        return None if thousands in whole + rest else float(whole + "." * bool(mark) + rest)
    except ValueError:
        return None


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell uses in a way that can only be decimal."""
    marks: set[str] = set()
    for cell in cells:
        if any(mark in cell for mark in {".", ","} - marks) and _NUMERIC.fullmatch(
            bare := _bare(cell)
        ):
            readable = [mark for mark in ".," if _with_mark(bare, mark) is not None]
            marks.update(readable if len(readable) == 1 else ())
    return marks


def _number(text: str, marks: set[str], where: str) -> float | None:
    if text.lower() in _MISSING:
        return math.nan
    bare = _bare(text)
    if not _NUMERIC.fullmatch(bare):
        return None
    point, comma = _with_mark(bare, "."), _with_mark(bare, ",")
    if point is None or comma is None or point == comma:
        return comma if point is None else point
    if len(marks) != 1 and ("," in bare or marks):
        raise HsuError(
            f"{where}: {text!r} could have a decimal mark or a thousands separator. Save the "
            "table with decimal points and no separators."
        )
    return comma if marks == {","} else point
