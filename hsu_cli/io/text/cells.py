"""Delimited text as rows of cells, whatever its separator and its way of writing numbers."""

from __future__ import annotations

import csv
import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, overload

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import default_names
from hsu_cli.io.text.numbers import (
    decimal_marks,
    not_a_number,
    parse_number,
    plain_numbers,
    possible_marks,
)
from hsu_cli.io.text.text import unguard_cell
from hsu_cli.io.text.titles import NAME_TITLE, UNITS_LABEL, is_unit_name
from hsu_cli.io.text.totals import find_totals, is_called_total

_MARGIN = 8  # In this many first rows and columns a number may be a name, such as 007.
_HEAD_LINES = 400  # The separator is judged by at most this many lines,
_HEAD_CHARACTERS = 2**18  # and by about this much text,
_FEWEST_HEAD_LINES = 5  # but by enough lines to get past the titles.
_HEADING_ROWS = 60  # A row of units is sought among this many.
_ROWS_TO_FIRST_VALUES = 3  # Below it, a row or two of remarks may come before the values.
_BLOCK_CELLS = 2**16  # So many are converted at once, which bounds the memory of their texts.
# A spreadsheet's error, such as #REF!, also starts with a hash, and must not be skipped.
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$)")


@dataclass(frozen=True)
class Cell:
    """One cell of a table.

    Attributes:
        line: Its line in the file, from 1.
        value: Its number; NaN if it is empty or says that it is missing; None for other words.
    """

    text: str
    line: int
    value: float | None

    @property
    def is_number(self) -> bool:
        return self.value is not None and not math.isnan(self.value)


@dataclass(frozen=True)
class Row:
    """A row or a column of cells, held as arrays since a library may have millions of cells.

    Attributes:
        texts: Each cell's text. Past the table's margins it is None for a cell that is no word.
        numbers: Each cell's number, or NaN.
        is_word: Whether a cell holds neither a number nor a missing value.
        lines: Each cell's line in the file, from 1.
    """

    texts: Array
    numbers: Array
    is_word: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, index: int) -> Cell:
        value = None if self.is_word[index] else float(self.numbers[index])
        text = self.texts[index]
        return Cell(f"{value:.15g}" if text is None else text, int(self.lines[index]), value)

    def __iter__(self) -> Iterator[Cell]:
        return map(self.__getitem__, range(len(self)))

    @property
    def is_filled(self) -> Array:
        return np.asarray(self.texts != "")

    @property
    def number_count(self) -> int:
        """How many cells hold a number."""
        return len(self) - int(np.count_nonzero(np.isnan(self.numbers)))

    def take(self, index: slice | Array) -> Row:
        """Return the cells at these positions."""
        return Row(self.texts[index], self.numbers[index], self.is_word[index], self.lines[index])

    def with_texts(self, texts: Mapping[int, str]) -> Row:
        """Return the row with other texts at some positions."""
        changed = self.texts.copy()
        changed[list(texts)] = list(texts.values())
        return replace(self, texts=changed)

    def pad(self, before: int, after: int) -> Row:
        """Return the row with empty cells added at its ends."""
        empty_cell: list[Any] = ["", np.nan, False, self.lines[0]]
        fields = zip(vars(self).values(), empty_cell, strict=True)
        return Row(
            *(np.pad(field, (before, after), constant_values=fill) for field, fill in fields)
        )

    def text_at(self, index: int) -> str:
        """Return a cell's text, with a number spelled alike in every row of its column."""
        cell = self[index]
        return f"{cell.value:.15g}" if cell.is_number and index >= _MARGIN else cell.text

    def refuse_words(self, path: Path) -> None:
        """Raise an error that names the first word, if there is one."""
        if self.is_word.any():
            word = self[int(self.is_word.argmax())]
            raise not_a_number(f"{path}, line {word.line}", word.text)


@dataclass(frozen=True)
class Table(Sequence[Row]):
    """Rows of any lengths, of which there may be millions. Each is made when it is asked for.

    Attributes:
        cells: The cells of all the rows, one row after another.
        starts: Where each row starts in `cells`.
        widths: How many cells each row has.
    """

    cells: Row
    starts: Array
    widths: Array

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice | Array) -> Table: ...

    def __getitem__(self, index: int | slice | Array) -> Row | Table:
        if isinstance(index, slice | np.ndarray):
            return Table(self.cells, self.starts[index], self.widths[index])
        start = self.starts.item(index)
        return self.cells.take(slice(start, start + self.widths.item(index)))

    @property
    def number_counts(self) -> Array:
        """How many cells of each row hold a number."""
        positions = np.flatnonzero(~np.isnan(self.cells.numbers))
        before, through = np.searchsorted(positions, [self.starts, self.starts + self.widths])
        return np.asarray(through - before)

    def column(self, index: int) -> Row:
        """Return a column that every row has."""
        return self.cells.take(self.starts + index)

    def with_texts(self, row: int, texts: Mapping[int, str]) -> Table:
        """Return the table with other texts in some columns of a row."""
        by_position = {self.starts[row] + column: text for column, text in texts.items()}
        return replace(self, cells=self.cells.with_texts(by_position))


def transpose(rows: Sequence[Row]) -> list[Row]:
    """Return the columns of rows of one length."""
    fields = [np.array([vars(row)[name] for row in rows]).T for name in vars(rows[0])]
    return [Row(*column) for column in zip(*fields, strict=True)]


def wrong_width(source: str | Path, line: int, expected: int, actual: int) -> HsuError:
    """Return the error for a row with too few or too many cells."""
    return HsuError(
        f"{source}, line {line}: expected {expected} cells, got {actual}. Correct that line.",
        code="wrong-width",
    )


def names_from_attributes(attributes: dict[str, tuple[str, ...]], count: int) -> tuple[str, ...]:
    """Return names for `count` rows: their attribute 'name', or else the most varied in words."""
    worded = {
        title: values
        for title, values in attributes.items()
        if any(re.search(r"[^\W\d_]", value) for value in values)
    }
    defaults = default_names(count)

    def rank(title: str) -> tuple[int, bool]:
        return len(set(worded[title])), bool(NAME_TITLE.fullmatch(title))

    most_varied = max(worded, key=rank, default=None)
    chosen = next((title for title in worded if title.lower() == "name"), most_varied)
    if chosen is None:
        return defaults
    return tuple(name or default for name, default in zip(worded[chosen], defaults, strict=True))


def parse_cells(text: str, name: str) -> Table:
    """Split a table that is mostly numbers into its rows that are not blank."""
    head = _head(text, name)
    scores = {separator: _score(_trial_rows(head, separator)) for separator in "\t;,| "}
    # Blanks would split at the tabs too, and also free the numbers in 'soil 1' and '400 nm'.
    share_with_tabs, even_rows_with_tabs = scores["\t"]
    _, even_rows_with_blanks = scores[" "]
    if share_with_tabs > 0.5 and even_rows_with_tabs > even_rows_with_blanks:
        del scores[" "]
    return _parse_rows(text, max(scores, key=scores.__getitem__), name)


def parse_records(text: str, name: str, untitled: str = "") -> dict[str, list[Cell]]:
    """Parse a table with a title over each column, and return the columns by title.

    Unlike spectra, its cells may be mostly words, so even rows alone decide the separator. A first
    column with no title, as R and pandas write their index, is kept under the title `untitled`.
    """
    head = _head(text, name)
    scores = {separator: _count_even_rows(_trial_rows(head, separator)) for separator in "\t;,|"}
    separator = max(scores, key=scores.__getitem__) if any(scores.values()) else " "
    parsed_rows = _parse_rows(text, separator, name, margin=sys.maxsize)
    units_row = find_row_of_units(parsed_rows)
    rows = [list(row) for index, row in enumerate(parsed_rows) if index != units_row]
    rows = _without_heading_and_footer(rows)
    if len(rows) < 2:
        raise HsuError(f"{name} needs a row of column titles, and a row of values below it.")
    titles = [unguard_cell(cell.text).lstrip("# ") for cell in rows[0]]
    if not titles[0] and untitled not in titles:
        titles[0] = untitled
    body = [row for row in rows[1:] if not _REMARK.match(row[0].text)]
    # A separator may end the row of titles alone.
    fewest_cells = len(titles) if titles[-1] else len(titles) - 1
    for row in body:
        if len(row) < fewest_cells or any(cell.text for cell in row[len(titles) :]):
            raise wrong_width(name, row[0].line, len(titles), len(row))
    if repeated := [title for title, count in Counter(titles).items() if title and count > 1]:
        raise HsuError(f"{name} has two columns called {repeated[0]!r}. Rename one.")
    return {title: [row[index] for row in body] for index, title in enumerate(titles) if title}


def _without_heading_and_footer(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Drop the lines above and below a table, which fill fewer cells than its rows do."""
    if not rows:
        return rows
    filled = [sum(bool(cell.text) for cell in row) for row in rows]
    usual = max(Counter(filled).most_common(1)[0][0], 2)
    start = next((index for index, count in enumerate(filled) if count >= usual), len(rows))
    stop = len(rows)
    # In a table of two columns, one filled cell of two is a row with a missing value.
    while stop > start and filled[stop - 1] == 1 and (usual > 2 or len(rows[stop - 1]) == 1):
        stop -= 1
    return rows[start:stop]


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
            raise wrong_width(name, line, width, len(cells))
        for column in columns:
            # Between commas, a number with a comma was quoted by a spreadsheet, which may group.
            number = parse_number(cells[column], marks, where, from_instrument=separator != ",")
            if number is None:
                raise not_a_number(where, cells[column])
            numbers.append(number)
    return np.reshape(numbers, (-1, len(columns)))


def _marks_in(text: str, separator: str, name: str) -> set[str]:
    # The separator is part of a cell only between quotes.
    occurring = {mark for mark in ".," if mark in text and (mark != separator or '"' in text)}
    return decimal_marks((cells for _, cells in _split(text, separator, name)), occurring)


def _parse_rows(text: str, separator: str, name: str, margin: int = _MARGIN) -> Table:
    """Return the rows but for totals. Numbers keep their text in the `margin` at top and left."""
    marks = _marks_in(text, separator, name)
    parts = []
    widths: list[int] = []
    for texts, lines, block_widths in _blocks(_split(text, separator, name)):
        rows, columns = _positions(block_widths)
        block = _parse_block(np.array(texts, object), np.array(lines, np.int32)[rows], marks, name)
        is_inner = np.minimum(rows + len(widths), columns) >= margin
        block.texts[is_inner & block.is_filled & ~block.is_word] = None
        block.texts[~is_inner] = list(map(sys.intern, block.texts[~is_inner]))  # Many repeat.
        parts.append(vars(block).values())
        widths += block_widths
    cells = Row(*map(np.concatenate, zip(*parts, strict=True)))
    sizes = np.array(widths, int)
    return _without_totals(Table(cells, np.cumsum(sizes) - sizes, sizes))


def _blocks(
    rows: Iterable[tuple[int, list[str]]],
) -> Iterator[tuple[list[str], list[int], list[int]]]:
    """Yield the cells of a run of rows, with each row's line and width. The last may be empty."""
    texts: list[str] = []
    lines, widths = [], []
    for line, cells in rows:
        texts += cells
        lines.append(line)
        widths.append(len(cells))
        if len(texts) >= _BLOCK_CELLS:
            yield texts, lines, widths
            texts, lines, widths = [], [], []
    yield texts, lines, widths


def _positions(widths: list[int]) -> tuple[Array, Array]:
    """Return the row and the column of each cell in rows of these widths."""
    sizes = np.array(widths, int)
    rows = np.repeat(np.arange(len(sizes)), sizes)
    return rows, np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]


def _parse_block(texts: Array, lines: Array, marks: set[str], name: str) -> Row:
    """Read the plain numbers at once, and then each other text once."""
    numbers = plain_numbers(texts, marks)
    others = np.isnan(numbers)
    value_by_text: dict[str, float | None] = {}
    for text, line in zip(texts[others], lines[others].tolist(), strict=True):
        if text not in value_by_text:
            value_by_text[text] = parse_number(text, marks, f"{name}, line {line}")
    values = list(map(value_by_text.get, texts[others]))
    numbers[others] = np.array(values, float)
    is_word = np.zeros(len(texts), bool)
    is_word[others] = [value is None for value in values]
    return Row(texts, numbers, is_word, lines)


def _without_totals(table: Table) -> Table:
    """Drop the rows that are called totals and add up others."""
    if not any(map(is_called_total, set(table.cells.texts[table.cells.is_word]))):
        return table
    rows = list(table)
    first_words = [next(iter(row.texts[:_MARGIN][row.is_word[:_MARGIN]]), "") for row in rows]
    totals = find_totals(first_words, [row.numbers for row in rows])
    return table[np.delete(np.arange(len(table)), list(totals))]


def find_row_of_units(rows: Sequence[Row]) -> int | None:
    """Return the position of a row that gives the units of the titles directly above it."""
    for index in range(1, min(len(rows) - 1, _HEADING_ROWS)):
        titles, row = rows[index - 1 : index + 1]
        is_unit = row.is_word.copy()
        is_unit[0] &= not UNITS_LABEL.fullmatch(row[0].text)
        if not is_unit.any() and index == 1 and not row.is_word[0]:
            is_unit = np.asarray(row.texts == "-")  # Every quantity is a pure number.
        columns = np.flatnonzero(is_unit)
        if not columns.size or columns[-1] >= len(titles) or not titles.is_filled[columns].all():
            continue
        # The unit of a ratio may be written as 1.
        has_values = np.any(row.numbers[~np.isnan(row.numbers)] != 1)
        if has_values or not all(is_unit_name(text) for text in row.texts[columns]):
            continue
        # A unit stands above numbers, unlike the name of a sample.
        following_rows = rows[index + 1 : index + 1 + _ROWS_TO_FIRST_VALUES]
        cells_below = [below[columns[0]] for below in following_rows if columns[0] < len(below)]
        if any(cell.is_number or cell.text.endswith("%") for cell in cells_below):
            return index
    return None


def _lines(text: str) -> Iterator[str]:
    """Yield a text's lines one at a time, which spares a copy of a large table."""
    return map(re.Match.group, re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row that is not blank."""
    lines = _lines(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(stripped := list(map(str.strip, cells))):
                yield reader.line_num, stripped
    except csv.Error:
        raise HsuError(
            f"{name}, line {reader.line_num}: a quote is never closed, or a cell is far too long."
        ) from None


def _head(text: str, name: str) -> str:
    """Return the first lines of a table, by which its separator is judged."""
    if "\0" in text:
        raise HsuError(f"{name} is not a text table. Save it as CSV, in UTF-8.")
    lines = []
    for line in islice(_lines(text), _HEAD_LINES):
        lines.append(line)
        if len(lines) >= _FEWEST_HEAD_LINES and sum(map(len, lines)) > _HEAD_CHARACTERS:
            break
    return "".join(lines)


def _trial_rows(head: str, separator: str) -> list[list[str]]:
    """Return the rows that a candidate for the separator gives."""
    with suppress(HsuError):  # An overlong cell only shows that this is not the separator.
        return [cells for _, cells in _split(head, separator, "")]
    return []


def _score(rows: list[list[str]]) -> tuple[float, int]:
    """Score a separator by the share of the digits that end up in numbers, then by even rows."""
    cells = [cell for row in rows for cell in row]
    digits = [sum(map(str.isdigit, cell)) for cell in cells]
    in_numbers = sum(n for n, cell in zip(digits, cells, strict=True) if possible_marks(cell))
    return round(in_numbers / max(sum(digits), 1), 1), _count_even_rows(rows)


def _count_even_rows(rows: list[list[str]]) -> int:
    """Return how many rows have the commonest width, if that is more than one cell."""
    if not rows:
        return 0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    return count if width > 1 else 0
