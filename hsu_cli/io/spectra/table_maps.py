"""Maps and series exported as tables, as Raman microscopes write them.

A wide table has a row for each place; a long one has a row for each place and band. Each parser
returns None if the table lacks its layout's signature.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.table_rows import (
    FEWEST_BAND_TITLES,
    run_of_band_names,
    run_of_numbered_titles,
    spectra_below,
)
from hsu_cli.io.text.cells import Cell, Row, Table, parse_number_columns, transpose
from hsu_cli.io.text.text import clean_cell
from hsu_cli.io.text.titles import mentions_band_axis, mentions_measurement, stage_columns
from hsu_cli.spectra.wavelengths import unit_in_title

_HEADING_ROWS = 60  # The titles are sought in this many rows, since instruments list settings.
_HEADING_CHARACTERS = 2**14  # Those of a long map lie within this much text.
_MOST_LEADING_COLUMNS = 8  # X and Y are among this many first columns; a long map has no more.
_SMALLEST_WIRE_STEP = 0.05  # WiRE's Raman shifts fall by more than this in each row, per cm.
_LOWEST_AXIS_END = 100  # Nanometres and Raman shifts pass this, and reflectance does not.
_FEWEST_UNTITLED_PLACES = 4  # Fewer rows do not show two untitled columns to be X and Y.
_WIRE_TITLES = "#X\t#Y\t#Wave\t#Intensity"
_LINE_WITHOUT_DATA = re.compile(r"\n(?:[ \t]*#.*|[^\d\n]+$)", re.MULTILINE)


def parse_long_map(text: str, path: Path) -> Spectra | None:
    """Read a table with the titles X, Y, the band's centre and the value, in any order."""
    if not (header := _find_long_map_header(text)):
        return None
    title_line, separator, titles, xy = header
    others = [index for index, title in enumerate(titles) if index not in xy and title]
    axes = [index for index in others if _is_axis_title(titles[index])]
    others = [index for index in others if index not in axes]
    measurements = [index for index in others if mentions_measurement(titles[index])] or others
    if not axes or len(measurements) != 1:
        return None
    lines = _data_lines(text, title_line, separator)
    if not any(lines):
        return None
    if separator == "\t":
        separator = " "  # A run of tabs is one separator, as in the titles.
    columns = (*xy, axes[0], *measurements)
    table = parse_number_columns(lines, separator, columns, str(path), comment="#")
    axis_title = titles[axes[0]]
    if not np.isfinite(table[:, :3]).all():
        raise HsuError(f"{path} has a row whose X, Y or {axis_title} is not a number.")
    return _pivot(table, unit_in_title(axis_title), path)


def _find_long_map_header(text: str) -> tuple[int, str, list[str], tuple[int, int]] | None:
    """Return the titles' line (0 if implied), the separator, the titles, and where X and Y are."""
    *heading, _ = f"{text[:_HEADING_CHARACTERS]}\n".split("\n", _HEADING_ROWS)
    candidates = [(0, _WIRE_TITLES)] if _is_untitled_wire_map(heading) else enumerate(heading, 1)
    for number, line in candidates:
        separator = next((mark for mark in "\t;," if mark in line), " ")
        titles = [title.strip('" ') for title in re.split(f"{separator}+", line.strip())]
        if 4 <= len(titles) <= _MOST_LEADING_COLUMNS and (xy := stage_columns(titles)):
            return number, separator, titles, xy
    return None


def _is_axis_title(title: str) -> bool:
    return mentions_band_axis(title) and not mentions_measurement(title)


def _is_untitled_wire_map(heading: list[str]) -> bool:
    """Recognise older Renishaw WiRE files: four columns, with one X and Y while the third falls."""
    with suppress(ValueError):
        rows = np.array([line.split("\t") for line in heading], float)
        if rows.shape == (_HEADING_ROWS, 4) and not np.ptp(rows[:, :2], axis=0).any():
            return bool(np.all(np.diff(rows[:, 2]) < -_SMALLEST_WIRE_STEP))
    return False


def _data_lines(text: str, title_line: int, separator: str) -> list[str]:
    """Return a text's lines, emptied down to the titles and where they hold remarks or units."""
    lines = _LINE_WITHOUT_DATA.sub("\n", f"\n{text}").split("\n")[1:]
    lines[:title_line] = [""] * title_line
    first = next((index for index, line in enumerate(lines) if line), 0)
    if len(re.findall(rf'(?:^|{separator})[ "]*[-+.]?\d', lines[first])) < 3:
        lines[first] = ""  # A row of units, with a digit in one such as 'cm-1'.
    return lines


def _pivot(table: Array, unit: str | None, path: Path) -> Spectra | None:
    """Turn rows of X, Y, a band's centre and a value into a spectrum for each place."""
    x, y, row_centres, row_values = table.T
    places, row_places = np.unique(x + 1j * y, return_inverse=True)
    centres, first_rows, row_bands = np.unique(row_centres, return_index=True, return_inverse=True)
    if 2 * len(places) > len(table):  # The places do not repeat: X and Y are spectra's names.
        return None
    most_values = min(2 * len(table), MAX_TABLE_BYTES)  # At least half of the values are listed.
    if len(centres) > MAX_BANDS or len(centres) * len(places) > most_values:
        raise HsuError(f"The places of {path} differ in their bands. Export them on one axis.")
    if np.bincount(row_places * len(centres) + row_bands).max() > 1:
        raise HsuError(f"{path} has two values for one place and band. Export one map alone.")
    values = np.full((len(centres), len(places)), np.nan)
    values[row_bands, row_places] = row_values
    file_order = np.argsort(first_rows)
    notes: list[Note] = []
    bands = bands_at(centres[file_order], unit, notes, path)
    attributes = {
        "x": tuple(f"{value:.15g}" for value in places.real),
        "y": tuple(f"{value:.15g}" for value in places.imag),
    }
    names = tuple(map("{}, {}".format, attributes["x"], attributes["y"]))
    return Spectra(values[file_order], names, bands, str(path), (path,), tuple(notes), attributes)


def parse_long_series(rows: Table, path: Path) -> Spectra | None:
    """Read a table with three titles: a sample or a time, the band's centre, and the value."""
    has_numbers = rows.number_counts > 0
    first = int(has_numbers.argmax()) if len(rows) else 0
    titles = [cell.text for cell in rows[first - 1] if cell.text] if first else []
    axes = [index for index, title in enumerate(titles) if _is_axis_title(title)]
    body = rows[has_numbers]
    if len(titles) != 3 or len(axes) != 1 or (body.widths < 3).any():
        return None
    axis = axes[0]
    # The value comes after the name, unless the titles say otherwise.
    name_column, value_column = sorted(
        {0, 1, 2} - {axis}, key=lambda index: mentions_measurement(titles[index])
    )
    texts = body.column(name_column).texts
    name_by_text = {text: clean_cell(text) for text in dict.fromkeys(texts)}
    positions = {name: n for n, name in enumerate(dict.fromkeys(name_by_text.values()))}
    # The series is read as a map of one row, in which a name's position is its X.
    x = np.array([positions[name_by_text[text]] for text in texts])
    centres, values = (body.column(index).numbers for index in (axis, value_column))
    table = np.column_stack([x, np.zeros(len(x)), centres, values])
    if np.isnan(centres).any() or 2 * len(np.unique(centres)) > len(table):
        return None
    spectra = _pivot(table, unit_in_title(titles[axis]), path)
    return replace(spectra, names=tuple(positions), attributes={}) if spectra else None


def parse_wide_map(table: Table, path: Path) -> Spectra | None:
    """Read a table with the titles X and Y, or nothing in their place, then those of the bands."""
    rows = list(table)
    is_turned = len(rows) > 4 and stage_columns([row[0].text for row in rows[:2]])
    if is_turned and not np.ptp(table.widths):
        rows = transpose(rows)
    data = [(index, row) for index, row in enumerate(rows) if row.number_count > 2]
    for index, title_row in enumerate(rows[:_HEADING_ROWS]):
        if len(title_row) < 2 + FEWEST_BAND_TITLES:
            continue
        titles = list(title_row)
        body = [row for position, row in data if position > index]
        if body and (centres := _centres_after_untitled_places(title_row, body)):
            # Horiba's LabSpec puts the slower coordinate first.
            titles = [*(Cell(letter, titles[0].line, None) for letter in "yx"), *centres]
        elif title_row.number_count == len(title_row):
            return None
        if not stage_columns([cell.text for cell in titles[:_MOST_LEADING_COLUMNS]]):
            continue
        span = run_of_band_names(titles) or run_of_numbered_titles(titles)
        if len(span) < FEWEST_BAND_TITLES or mentions_band_axis(titles[0].text):
            return None
        if any(cell.is_number for column, cell in enumerate(titles) if column not in span):
            return None  # Other titles lie between those of the bands.
        attribute_columns = [n for n, cell in enumerate(titles) if cell.text and n not in span]
        return spectra_below(titles, body, span, attribute_columns, path)
    return None


def _centres_after_untitled_places(title_row: Row, body: list[Row]) -> list[Cell]:
    """Return the bands' centres, if the cells above X and Y are absent, blank or 0; else none."""
    start = len(title_row) + 2 - len(body[0])
    if start not in (0, 2) or title_row.is_word.any():
        return []
    if np.nan_to_num(title_row.numbers[:start]).any():
        return []
    centres = title_row.numbers[start:]
    steps = np.diff(centres)
    is_ordered = np.all(steps > 0) or np.all(steps < 0)
    is_axis = is_ordered and np.abs(centres).max() > _LOWEST_AXIS_END
    has_blank_corner = start == 2 and not title_row.is_filled[:2].any()
    is_complete = title_row.number_count == len(centres)
    has_places = body[0].take(slice(2)).number_count == 2 and len(body) >= _FEWEST_UNTITLED_PLACES
    if has_places and (is_axis or (has_blank_corner and is_complete)):
        return list(title_row)[start:]
    return []
