"""Tables of spectra in the layouts of other programs: paired columns, ARTMO and SPECCHIO.

Each parser returns None if the table lacks its layout's signature.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.joining import join_spectra
from hsu_cli.io.spectra.single import one_spectrum, read_lines
from hsu_cli.io.text.cells import Row, Table
from hsu_cli.io.text.text import clean_cell, one_line
from hsu_cli.io.text.titles import starts_with_wavelengths
from hsu_cli.spectra.wavelengths import unit_in_title

_HEADING_ROWS = 20  # The titles of paired columns are sought in this many rows.
_ORDERED_SHARE = 0.9  # This share of the wavelengths' steps go one way; detectors overlap.
_ARTMO_SHORTEST_NM = 200  # ARTMO's models start no lower than the ultraviolet,
_ARTMO_LONGEST_NM = 1e5  # and end below the far infrared.


def parse_paired_columns(rows: Table, path: Path) -> Spectra | None:
    """Read a table in which every spectrum has a column of wavelengths before it."""
    for index, title_row in enumerate(rows[:_HEADING_ROWS]):
        if 2 * title_row.number_count > len(title_row):  # Data, perhaps of thousands of spectra.
            continue
        titles = [clean_cell(cell.text) for cell in title_row.take(title_row.is_filled)]
        alternate = (starts_with_wavelengths(title) != n % 2 for n, title in enumerate(titles))
        if len(titles) < 4 or len(titles) % 2 or not all(alternate):
            continue
        columns = _titled_columns(rows[index + 1 :], title_row, path)
        # A column that does not rise or fall throughout is a spectrum that has such a name.
        if all(_are_wavelengths(column[np.isfinite(column)]) for column in columns[::2]):
            pairs = zip(titles[::2], titles[1::2], columns[::2], columns[1::2], strict=True)
            return join_spectra([_spectrum_from_pair(path, *pair) for pair in pairs], str(path))
    return None


def _titled_columns(rows: Table, title_row: Row, path: Path) -> Array:
    """Return the numbers below each title. A row may end early, where later spectra have ended."""
    titled = np.flatnonzero(title_row.is_filled)
    table = []
    for row in rows:
        if row.number_count:
            cells = row.pad(0, max(len(title_row) - len(row), 0)).take(titled)
            cells.refuse_words(path)
            table.append(cells.numbers)
    return np.reshape(table, (-1, len(titled))).T


def _are_wavelengths(values: Array) -> bool:
    steps = np.diff(values)
    is_ordered = max(np.sum(steps > 0), np.sum(steps < 0)) > _ORDERED_SHARE * len(steps)
    return bool(is_ordered and values.min() > 0)


def _spectrum_from_pair(
    path: Path, axis_title: str, name: str, centres: Array, values: Array
) -> Spectra:
    listed = np.isfinite(centres)
    return one_spectrum(
        path, centres[listed], values[listed], unit=unit_in_title(axis_title), name=name
    )


def parse_artmo(rows: Table, path: Path) -> Spectra | None:
    """Read ARTMO's simulations: rows of a model's parameters, each followed by its spectrum.

    The signature is a first row with a zero for each parameter, and then rising nanometres.
    """
    data = np.flatnonzero(rows.number_counts > 2)
    if not data.size:
        return None
    rows = rows[data[0] : data[-1] + 1]
    if len(rows) < 2 or rows[0].number_count < len(rows[0]) - 1 or rows[0].is_word.any():
        return None
    width = rows[0].number_count
    parameter_count = int(np.argmax(rows[0].numbers[:width] != 0))
    centres = rows[0].numbers[parameter_count:width]
    if not parameter_count or len(centres) < 3 or not np.all(np.diff(centres) > 0):
        return None
    in_range = centres[0] >= _ARTMO_SHORTEST_NM and centres[-1] < _ARTMO_LONGEST_NM
    if not in_range or not np.all(rows[1].numbers[parameter_count:width] < centres[0]):
        return None
    for row in rows:
        if row.number_count != width or row.is_word.any():
            raise _expected_numbers(path, row, width)
    columns = np.array([row.numbers[:width] for row in rows[1:]]).T
    files = [path]
    titles = {}
    if (metadata := path.parent / f"{path.stem}_meta.txt").is_file():
        files.append(metadata)
        titles = dict(re.findall(r"Column (\d+): *([^\t\n]+)", "\n".join(read_lines(metadata))))
    attributes = {
        titles.get(str(number), f"parameter {number}").strip(): tuple(map("{:g}".format, values))
        for number, values in enumerate(columns[:parameter_count], start=1)
    }
    bands = Bands(np.arange(len(centres)) + 1, centres)
    names = default_names(len(rows) - 1)
    return Spectra(columns[parameter_count:], names, bands, str(path), tuple(files), (), attributes)


def parse_specchio(rows: Table, path: Path) -> Spectra | None:
    """Read SPECCHIO's export: a spectrum a column, below a row for each attribute.

    The signature is a row 'File Name' among three or more that start with words.
    """
    side = rows.column(0)
    header_rows = int(np.argmax(np.append(~np.isnan(side.numbers), True)))
    body = rows[header_rows:]
    if header_rows < 3 or len(body) < 2 or body[0].is_word.any():
        return None
    header = {one_line(row[0].text): row for row in rows[:header_rows]}
    name_title = next((key for key in header if key.lower().replace(" ", "") == "filename"), None)
    if name_title is None:
        return None
    names = tuple(one_line(cell.text) for cell in header[name_title] if cell.text)[1:]
    width = len(names) + 1
    for row in body:
        if len(row) < width or row.is_filled[width:].any() or row.is_word.any():
            raise _expected_numbers(path, row, width)
    if not names:
        return None
    attributes = {}
    for title, row in header.items():
        # A value with commas is not quoted. If all have as many, they can be put together again.
        texts = [cell.text for cell in row][1:]
        size, remainder = divmod(len(texts), len(names))
        if size and not remainder:
            groups = (texts[start : start + size] for start in range(0, len(texts), size))
            attributes[title] = tuple(one_line(", ".join(filter(None, group))) for group in groups)
    table = np.array([row.numbers[:width] for row in body])
    notes: list[Note] = []
    bands = bands_at(table[:, 0], None, notes, path)
    return Spectra(table[:, 1:], names, bands, str(path), (path,), tuple(notes), attributes)


def _expected_numbers(path: Path, row: Row, count: int) -> HsuError:
    return HsuError(f"{path}, line {row[0].line}: expected {count} numbers. Correct that line.")
