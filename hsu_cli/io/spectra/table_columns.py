"""Tables with no signature: a spectrum a column, or the same turned, and ENVI's ASCII plot files.

The table is cut out of any heading and footer, turned if need be, and split into columns. Each
column is then a spectrum, or lists the bands' numbers, wavelengths or widths.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.band_names import MAX_NAMED_BANDS
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra, default_names
from hsu_cli.io.spectra.bands import are_band_names, named_bands
from hsu_cli.io.spectra.single import without_fill_values
from hsu_cli.io.spectra.table_axes import (
    SHORTEST_NM,
    Column,
    bands_from_axes,
    is_ordered,
    separate_axes,
)
from hsu_cli.io.text.cells import Cell, Row, transpose, wrong_width
from hsu_cli.io.text.text import clean_attribute, clean_cell, one_line, unguard_cell
from hsu_cli.io.text.titles import BAND_LABEL, SERIES_TITLE, WAVELENGTH_LABEL, column_role
from hsu_cli.spectra.wavelengths import unit_in_title

_HEADER_ROWS = 2  # At most this many rows above the numbers are titles, such as names and units.
_WITEC_PLACE = re.compile(r"(.*)\((\d+)/(\d+)\)")


def parse_general_table(rows: list[Row], text: str, path: Path) -> Spectra:
    """Return the spectra in the `rows` of a `text`, or refuse it."""
    rows = _with_band_names_first(_rectangle(rows, path))
    if (header_rows := _rows_above_band_names(rows)) is not None:
        return _spectra_with_band_names(rows, header_rows, path)
    is_series = _is_numbered_series(rows)
    if is_series or _has_spectra_in_rows(rows):
        rows = transpose(rows)
    columns = _split_into_columns(rows, path)
    if is_series:  # The corner is the title of the spectra's numbers, and not that of the bands.
        columns[0] = replace(columns[0], name="")
    if text[:1000].lstrip().upper().startswith("ENVI ASCII PLOT"):
        columns = _with_envi_plot_names(columns, text, path)
    return _spectra_from_columns(columns, path)


def _rectangle(rows: list[Row], path: Path) -> list[Row]:
    """Return the header and the data at one width, without heading, footer and empty columns."""
    data = [index for index, row in enumerate(rows) if _is_data(row)]
    if not data:
        raise HsuError(f"{path} is not a table of spectra: it has no rows of numbers.")
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    most_filled = max(rows[index].is_filled.sum() for index in data)
    # A heading or a footer fills few cells, even where a spreadsheet pads its row.
    full = {index for index, row in enumerate(rows) if 2 * row.is_filled.sum() > most_filled}
    first = next(
        (index for index in data if index in full and len(rows[index]) >= width - 1), data[0]
    )
    last = data[-1]
    while last + 1 in full and rows[last + 1].number_count:
        last += 1
    header = [
        rows[index]
        for index in range(max(first - _HEADER_ROWS, 0), first)
        if index in full and abs(len(rows[index]) - width) <= 1
    ]
    body = [row for row in rows[first : last + 1] if len(row) == width or not _is_remark(row)]
    table = []
    used_columns = np.zeros(width, bool)
    for row in header + body:
        if len(row) == width - 1 and not _is_data(row):  # R leaves its index column unnamed.
            row = row.pad(1, 0) if rows[first][-1].text else row.pad(0, 1)
        if len(row) < width or row.is_filled[width:].any():
            raise wrong_width(path, row[0].line, width, len(row))
        table.append(row.take(slice(width)))
        used_columns |= table[-1].is_filled
    return table if used_columns.all() else [row.take(used_columns) for row in table]


def _is_data(row: Row) -> bool:
    return row.number_count >= max(row.is_word.sum(), 1) and not _is_remark(row)


def _is_remark(row: Row) -> bool:
    return row[0].text.startswith("#")


def _band_label(cell: Cell) -> tuple[str, float] | None:
    """Read a cell such as 'B12' or '450 nm' as a title for its column, and a value."""
    if match := BAND_LABEL.fullmatch(cell.text):
        return "band", float(match[1])
    if match := WAVELENGTH_LABEL.fullmatch(cell.text):
        return f"wavelength {match[2] or ''}", float(match[1])
    return None


def _is_name(cell: Cell) -> bool:
    return cell.value is None and not _band_label(cell)


def _with_band_names_first(rows: list[Row]) -> list[Row]:
    """Move the last column to the front, if it names the bands."""
    if are_band_names([row[-1] for row in rows[1 : MAX_NAMED_BANDS + 2]]):
        return [row.take(np.roll(np.arange(len(row)), 1)) for row in rows]
    return rows


def _rows_above_band_names(rows: list[Row]) -> int | None:
    """Return how many rows of titles there are, if the first column names the bands."""
    header_rows = next((index for index, row in enumerate(rows) if row.number_count), 0)
    if not header_rows and column_role(rows[0][0].text) == "band":
        header_rows = 1
    first_column = [row[0] for row in rows[header_rows : header_rows + MAX_NAMED_BANDS + 1]]
    # Samples, too, may be called B1, B2 and B3: so they are if the titles are bands. With no
    # titles, such labels only number the bands.
    deciding_cells = list(rows[0])[1:] if header_rows else first_column
    if are_band_names(first_column) and not all(map(_band_label, deciding_cells)):
        return header_rows
    return None


def _spectra_with_band_names(rows: list[Row], header_rows: int, path: Path) -> Spectra:
    """Read a table whose first column names the bands, below some rows of titles."""

    def titles_above(column: int) -> tuple[str, ...]:
        return tuple(clean_cell(row.text_at(column)) for row in rows[:header_rows])

    band_names, *other_columns = transpose(rows[header_rows:])
    bands = named_bands([cell.text for cell in band_names])
    columns = [Column("band", bands.numbers, titles_above(0))]
    for index, cells in enumerate(other_columns, start=1):
        if cells.number_count:
            cells.refuse_words(path)
            titles = titles_above(index)
            columns.append(Column(titles[0] if titles else "", cells.numbers, titles))
    spectra = _spectra_from_columns(columns, path)
    return replace(spectra, bands=replace(spectra.bands, names=bands.names))


def _is_numbered_series(rows: list[Row]) -> bool:
    """Say whether the corner has a title such as 'time', and the top row the bands' centres."""
    corner = rows[0][0].text
    centres = rows[0].numbers[1:]
    if not SERIES_TITLE.fullmatch(corner) or len(centres) < 3 or np.isnan(centres).any():
        return False
    side = np.array([row.numbers[0] for row in rows[1:]])
    if not side.size or np.isnan(side).any():
        return False
    # The top row could instead number the samples, beside a column of wavelengths.
    side_is_axis = len(side) > 1 and is_ordered(side) and side.min() >= SHORTEST_NM
    top_counts = centres.min() < SHORTEST_NM and np.all(np.diff(centres) == 1)
    top_is_axis = is_ordered(centres) and centres.max() >= SHORTEST_NM and not top_counts
    return bool(top_is_axis and not side_is_axis)


def _has_spectra_in_rows(rows: list[Row]) -> bool:
    """Judge by where the names are. With names on both edges or none, bands outnumber spectra."""

    def are_names(cells: list[Cell]) -> bool:
        return 2 * sum(map(_is_name, cells)) > len(cells)

    names_on_top = are_names(list(rows[0])[1:])
    names_at_side = are_names([row[0] for row in rows[1:]])
    if names_on_top == names_at_side:
        return len(rows[0]) > len(rows)
    return names_at_side


def _count_header_rows(rows: list[Row]) -> int:
    def is_header(row: Row) -> bool:
        names = [_is_name(cell) for cell in row]
        return 2 * sum(names[1:]) >= len(row) - 1 and any(names)

    count = next((index for index, row in enumerate(rows) if not is_header(row)), len(rows))
    corner = rows[0][0]
    if not count and not corner.is_number and not _band_label(corner):
        count = 1  # The spectra have numbers for names.
    if count < len(rows) and not rows[count].number_count:
        count += 1  # A row of units, of which some are blank.
    return count


def _split_into_columns(rows: list[Row], path: Path) -> list[Column]:
    """Return the columns of numbers, with their titles."""
    header_rows = _count_header_rows(rows)
    header, body = rows[:header_rows], rows[header_rows:]
    if len(body) > 2 and not body[-1].number_count:
        body = body[:-1]  # This was a column of remarks, before the table was turned.
    if not 2 <= len(body) <= MAX_BANDS:
        raise HsuError(f"{path} has {len(body)} bands; spectra need 2 to {MAX_BANDS:,}.")
    names = max(header, key=lambda row: len({cell.text for cell in row if cell.text}), default=None)
    columns = []
    for index, cells in enumerate(transpose(body)):
        name = unguard_cell(names[index].text).removeprefix("# ") if names else ""
        values = cells.numbers
        if cells.is_word.any():
            if index > 0 and not cells.number_count:
                continue  # A column of remarks.
            labels = [label for cell in cells if (label := _band_label(cell))]
            if index > 0 or len(labels) < len(cells):
                cells.refuse_words(path)
            name = labels[0][0]
            values = np.array([value for _, value in labels])
        columns.append(Column(name, values, tuple(clean_cell(row[index].text) for row in header)))
    return columns


def _with_envi_plot_names(columns: list[Column], text: str, path: Path) -> list[Column]:
    """Name the columns by the lines such as 'Column 2: soil' that ENVI puts above them."""
    names = re.findall(r"^Column \d+: *(.*?)(?:~~.*)?$", text, re.MULTILINE)
    if len(names) != len(columns):
        raise HsuError(f"{path} names {len(names)} columns but has {len(columns)}.")
    if not column_role(names[0]):
        names[0] = ""
    return [Column(name, column.values) for name, column in zip(names, columns, strict=True)]


def _spectra_from_columns(columns: list[Column], path: Path) -> Spectra:
    axes, spectra = separate_axes(columns, path)
    if not spectra:
        raise HsuError(f"{path} lists bands but no spectra.")
    values = without_fill_values(np.column_stack([column.values for column in spectra]))
    names = tuple(
        one_line(column.name) or default
        for column, default in zip(spectra, default_names(len(spectra)), strict=True)
    )
    # Above an axis, a title such as 'class' says what that row of the header holds.
    attributes = {
        title: tuple(clean_attribute(column.titles[row]) for column in spectra)
        for row, title in enumerate(columns[0].titles if axes else ())
        if title and not _is_axis_title(title, columns[0])
    }
    attributes |= _places_in_names(names)
    notes: list[Note] = []
    bands = bands_from_axes(axes, len(values), path, notes)
    return Spectra(values, names, bands, str(path), (path,), tuple(notes), attributes)


def _places_in_names(names: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """Return the X and Y of WITec's names for a map's spectra, which count from 'Scan (0/0)'."""
    matches = [match for name in names if (match := _WITEC_PLACE.fullmatch(name))]
    if len(matches) < len(names):
        return {}
    scans, x, y = zip(*(match.groups() for match in matches), strict=True)
    return {"x": x, "y": y} if len(set(scans)) == 1 and "0" in x and "0" in y else {}


def _is_axis_title(title: str, first_column: Column) -> bool:
    gives_unit = title == first_column.name and unit_in_title(title)
    return bool(column_role(title) or title.lower().startswith("wave") or gives_unit)
