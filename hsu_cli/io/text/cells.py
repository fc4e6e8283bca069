"""Delimited text as rows of cells, whatever its separator and its way of writing numbers."""

from __future__ import annotations

import csv
import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import default_names
from hsu_cli.io.text.numbers import decimal_marks, not_a_number, parse_number, possible_marks
from hsu_cli.io.text.text import unguard_cell
from hsu_cli.io.text.titles import NAME_TITLE


def name_column(attributes: dict[str, tuple[str, ...]], count: int) -> tuple[str, ...]:
    """Return the attribute that names the spectra: the most telling of those that are words."""
    worded = {t: v for t, v in attributes.items() if any(re.search(r"[^\W\d_]", x) for x in v)}
    best = max(
        worded, key=lambda t: (len(set(worded[t])), bool(NAME_TITLE.fullmatch(t))), default=None
    )
    best = next((title for title in worded if title.lower() == "name"), best)
    fallback = default_names(count)
    own = worded[best] if best else fallback
    return tuple(name or other for name, other in zip(own, fallback, strict=True))


_TOTAL = re.compile(r"((grand )?total(s|e)?|sum(me|a)?|somme|gesamt|итого|合计|合計)\W*", re.I)
_PLAIN = re.compile(r"[0-9.eE+-]+")
_MARGIN = 8  # The rows and columns in which a number may be a name, such as 007.
_HEAD_CHARACTERS = 2**18  # About as much as the separator is judged by.


@dataclass(frozen=True)
class Cell:
    """A cell's text and line. `value` is None for words, and NaN for a missing number."""

    text: str
    line: int
    value: float | None

    @property
    def is_number(self) -> bool:
        return self.value is not None and not math.isnan(self.value)


@dataclass(frozen=True)
class Row:
    """Cells as arrays, since a library may have millions. `numbers` are NaN where there is none.

    Past the table's margins, a plain number's text is not kept.
    """

    texts: Array
    numbers: Array
    words: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, index: int) -> Cell:
        value = None if self.words[index] else float(self.numbers[index])
        text = self.texts[index]
        return Cell(f"{value:.15g}" if text is None else text, int(self.lines[index]), value)

    def __iter__(self) -> Iterator[Cell]:
        return map(self.__getitem__, range(len(self)))

    @property
    def filled(self) -> Array:
        return np.asarray(self.texts != "")

    @property
    def count(self) -> int:
        """How many cells hold a number."""
        return len(self) - int(np.count_nonzero(np.isnan(self.numbers)))

    def take(self, index: slice | Array) -> Row:
        return Row(self.texts[index], self.numbers[index], self.words[index], self.lines[index])

    def padded(self, before: int, after: int) -> Row:
        """Add empty cells."""
        fills: list[Any] = ["", np.nan, False, self.lines[0]]
        parts = zip(vars(self).values(), fills, strict=True)
        return Row(*(np.pad(own, (before, after), constant_values=fill) for own, fill in parts))

    def label(self, index: int) -> str:
        """Return a cell's text, spelled the same way in every row of its column."""
        cell = self[index]
        return f"{cell.value:.15g}" if cell.is_number and index >= _MARGIN else cell.text


def transposed(rows: Sequence[Row]) -> list[Row]:
    """Return the columns of rows of one length."""
    parts = [np.array([vars(row)[name] for row in rows]).T for name in vars(rows[0])]
    return [Row(*column) for column in zip(*parts, strict=True)]


def parse_cells(text: str, name: str) -> list[Row]:
    """Split text into its rows that are not blank."""
    head = _head(text, name)
    fits = {mark: _fit(_tried(head, mark)) for mark in "\t;,| "}
    # Blanks would split at the tabs too, and also free the numbers in 'soil 1' and '400 nm'.
    share, even = fits["\t"]
    if share > 0.5 and even > fits[" "][1]:
        del fits[" "]
    return _rows(text, max(fits, key=fits.__getitem__), name)


def parse_records(text: str, name: str, untitled: str = "") -> dict[str, list[Cell]]:
    """Parse a table with a title over each column, and return the columns by title.

    Unlike spectra, its cells may be mostly words, so even rows alone decide the separator. A first
    column with no title, as R and pandas write their index, is kept if it is given one.
    """
    head = _head(text, name)
    evenness = {mark: _even_rows(_tried(head, mark)) for mark in "\t;,|"}
    separator = max(evenness, key=evenness.__getitem__) if any(evenness.values()) else " "
    rows = [list(row) for row in _rows(text, separator, name, sys.maxsize)]
    filled = [sum(bool(cell.text) for cell in row) for row in rows]
    usual = max(Counter(filled).most_common(1)[0][0], 2) if rows else 0
    # A heading above the table, or a note below it, fills fewer cells than its rows do.
    first = next((i for i, count in enumerate(filled) if count >= usual), len(rows))
    while len(rows) > first and filled[len(rows) - 1] == 1 and (usual > 2 or len(rows[-1]) == 1):
        rows.pop()
    if len(rows) - first < 2:
        raise HsuError(f"{name} needs a row of column titles, and a row of values below it.")
    titles = [unguard_cell(cell.text).lstrip("# ") for cell in rows[first]]
    titles[0] = titles[0] or untitled * (untitled not in titles)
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


def parse_number_columns(
    lines: Sequence[str],
    separator: str,
    columns: Sequence[int],
    name: str,
    comment: str | None = None,
) -> Array:
    """Return some columns of an instrument's rows of numbers, of which there may be millions.

    `lines` are the file's, with an empty one in the place of each that holds no data. A line's
    end is ignored from any `comment` character on.
    """
    # Where the numbers have only points or only commas, NumPy gives the answers of `parse_number`
    # many times faster. The second attempt spoils any point, so that it fails on a mixture.
    attempts: list[Iterable[str]] = [lines]
    if separator != ",":
        attempts.append(line.replace(".", "!").replace(",", ".") for line in lines)
    for attempt in attempts:
        with suppress(ValueError):
            delimiter = None if separator == " " else separator
            return np.loadtxt(
                attempt, float, comment, delimiter, usecols=columns, ndmin=2, quotechar='"'
            )
    text = "\n".join(line.partition(comment)[0] if comment else line for line in lines)
    marks = _marks_in(text, separator, name)
    width = max(columns) + 1
    numbers = []
    for line, cells in _split(text, separator, name):
        where = f"{name}, line {line}"
        if len(cells) < width:
            raise HsuError(f"{where}: expected {width} cells, got {len(cells)}.")
        for column in columns:
            # Between commas, a number with a comma was quoted by a spreadsheet, which may group.
            number = parse_number(cells[column], marks, where, from_instrument=separator != ",")
            if number is None:
                raise not_a_number(where, cells[column])
            numbers.append(number)
    return np.reshape(numbers, (-1, len(columns)))


def _marks_in(text: str, separator: str, name: str) -> set[str]:
    return decimal_marks(cell for _, cells in _split(text, separator, name) for cell in cells)


def _head(text: str, name: str) -> str:
    if "\0" in text:
        raise HsuError(f"{name} is not a text table. Save it as CSV.")
    lines = []
    for line in islice(_lines(text), 400):
        lines.append(line)
        if len(lines) > 4 and sum(map(len, lines)) > _HEAD_CHARACTERS:
            break
    return "".join(lines)


def _tried(head: str, separator: str) -> list[tuple[int, list[str]]]:
    with suppress(HsuError):  # A vast cell only shows that this is not the separator.
        return list(_split(head, separator, ""))
    return []


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _rows(text: str, separator: str, name: str, margin: int = _MARGIN) -> list[Row]:
    marks = _marks_in(text, separator, name)
    rows: list[Row] = []
    for line, cells in _split(text, separator, name):
        bulk = cells[margin:] if "," not in marks and len(rows) >= margin else []
        plain = _plain_numbers(bulk)
        own = cells[: len(cells) - len(plain)]
        where = f"{name}, line {line}"
        values = [parse_number(cell, marks, where) for cell in own]
        kept = [
            None if value is not None and cell and min(index, len(rows)) >= margin else cell
            for index, (cell, value) in enumerate(zip(own, values, strict=True))
        ]
        texts, words = np.full(len(cells), None, object), np.zeros(len(cells), bool)
        texts[: len(own)], words[: len(own)] = kept, [value is None for value in values]
        numbers = np.concatenate([np.array(values, float), plain])
        rows.append(Row(texts, numbers, words, np.broadcast_to(np.int32(line), len(cells))))
    return rows[:3] + [row for row in rows[3:] if not _is_total(row)]


def _is_total(row: Row) -> bool:
    """Recognise the sums that a spreadsheet puts below a table."""
    label = next(iter(row.texts[:_MARGIN][row.words[:_MARGIN]]), "")
    return bool(_TOTAL.fullmatch(label) and row.count)


def _plain_numbers(cells: list[str]) -> Array:
    """Convert cells at once if all are numbers with decimal points; else return none."""
    with suppress(ValueError):
        if _PLAIN.fullmatch("".join(cells)):
            return np.array(cells, float)
    return np.empty(0)


def _split(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield reader.line_num, stripped
    except csv.Error:
        raise HsuError(
            f"{name}, line {reader.line_num}: an unclosed quote or a vast cell."
        ) from None


def _fit(rows: list[tuple[int, list[str]]]) -> tuple[float, int]:
    """Score a separator by the share of the digits that end up in numbers, then by even rows."""
    cells = [cell for _, row in rows for cell in row]
    digits = [(sum(map(str.isdigit, cell)), possible_marks(cell)) for cell in cells]
    share = sum(count for count, number in digits if number) / max(sum(c for c, _ in digits), 1)
    return round(share, 1), _even_rows(rows)


def _even_rows(rows: list[tuple[int, list[str]]]) -> int:
    """Return how many rows have the commonest width, if that is more than one cell."""
    widths = Counter(len(row) for _, row in rows).most_common(1)
    return widths[0][1] * (widths[0][0] > 1) if widths else 0
