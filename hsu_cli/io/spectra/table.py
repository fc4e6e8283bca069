"""Spectra in a text table: the search for its layout, and the checks that all layouts share."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import warning
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.bands import AssumedUnit
from hsu_cli.io.spectra.table_columns import parse_general_table
from hsu_cli.io.spectra.table_exports import parse_artmo, parse_paired_columns, parse_specchio
from hsu_cli.io.spectra.table_maps import parse_long_map, parse_long_series, parse_wide_map
from hsu_cli.io.spectra.table_rows import parse_spectra_in_rows
from hsu_cli.io.text.cells import Table, find_row_of_units, parse_cells
from hsu_cli.io.text.text import read_text
from hsu_cli.io.text.titles import column_role, mentions_band_axis
from hsu_cli.io.text.totals import is_called_total
from hsu_cli.spectra.wavelengths import to_nanometres, unit_in_title

# The layouts that a signature gives away, in the order of trial. Each returns None for any other.
_LAYOUTS = (
    parse_specchio,
    parse_artmo,
    parse_paired_columns,
    parse_long_series,
    parse_wide_map,
    parse_spectra_in_rows,
)
_RAMAN_UNIT = re.compile(r"AxisUnit.*1/cm|rel\. ?1/cm|^#Wave\s", re.MULTILINE)
_AXIS_UNIT_FIELD = re.compile(r"^\W*X?AxisUnit(?:\[1\])? *= *(\S+)", re.MULTILINE)
_HEADER_CHARACTERS = 5000  # The start of a file, in which a program states the unit.
_JCAMP_HEADER_CHARACTERS = 10_000  # The start of a JCAMP-DX file, in which its data begin.
_TOTAL_TOLERANCE = 0.002  # How far rounding may put a total from the sum, relative to its peak.
_FEWEST_UNNAMED_TERMS = (
    3  # The sum of two spectra may be their mixture, unless it is called a total.
)


def read_table(path: Path) -> Spectra:
    """Read a table of spectra."""
    return parse_table(read_text(path, MAX_TABLE_BYTES, "a table"), path)


def parse_table(text: str, path: Path) -> Spectra:
    """Parse a table's text; `path` names it in errors."""
    spectra = _parse_any_layout(text, path)
    spectra = _with_stated_unit(spectra, _unit_in_heading(text[:_HEADER_CHARACTERS]))
    return _without_total(spectra, path)


def _parse_any_layout(text: str, path: Path) -> Spectra:
    if "(X++(Y..Y))" in text[:_JCAMP_HEADER_CHARACTERS]:  # Its rows would pass for several spectra.
        raise HsuError(f"{path} is a JCAMP-DX file, which hsu does not read. Save it as CSV.")
    if spectra := parse_long_map(text, path):  # It may be too long to split into cells.
        return spectra
    rows, unit = _without_row_of_units(parse_cells(text, str(path)))
    for parse_layout in _LAYOUTS:
        if spectra := parse_layout(rows, path):
            return _with_stated_unit(spectra, unit)
    return _with_stated_unit(parse_general_table(list(rows), text, path), unit)


def _without_row_of_units(rows: Table) -> tuple[Table, str | None]:
    """Take out a row of units. Return the other rows, and any unit of the titles that are numbers.

    The unit of an axis that is a column joins its title, as in 'X-Axis (rel. 1/cm)'.
    """
    if (position := find_row_of_units(rows)) is None:
        return rows, None
    title_row = rows[position - 1]
    titles = {}
    unit_of_numbers = None
    for column, (title, unit) in enumerate(zip(title_row, rows[position], strict=False)):
        if title.is_number:
            unit_of_numbers = unit_of_numbers or unit_in_title(unit.text)
            continue
        with_unit = f"{title.text} ({unit.text.strip('()[] ')})"
        is_axis = (
            column == 0 or column_role(title.text) == "wavelength" or mentions_band_axis(title.text)
        )
        if is_axis and unit.value is None and unit_in_title(with_unit) != unit_in_title(title.text):
            titles[column] = with_unit
    others = np.delete(np.arange(len(rows)), position)
    return rows.with_texts(position - 1, titles)[others], unit_of_numbers


def _with_stated_unit(spectra: Spectra, unit: str | None) -> Spectra:
    """Replace an assumed unit by one that the file states apart from its titles."""
    if not (unit and spectra.bands.unit_assumed):
        return spectra
    notes = [note for note in spectra.notes if not isinstance(note, AssumedUnit)]
    axis = to_nanometres(spectra.bands.axis, None, unit, notes, spectra.source)
    if axis["unit"] == spectra.bands.unit:
        axis["fwhm"] = spectra.bands.fwhm
    return replace(spectra, bands=replace(spectra.bands, **axis), notes=tuple(notes))


def _unit_in_heading(heading: str) -> str | None:
    """Return the unit that the programs of Raman microscopes state above the table."""
    if _RAMAN_UNIT.search(heading):
        return "cm-1"
    field = _AXIS_UNIT_FIELD.search(heading)
    return unit_in_title(field[1]) if field else None


def _without_total(spectra: Spectra, path: Path) -> Spectra:
    """Drop the last spectrum if it is the sum of the others in every band."""
    *others, last = spectra.values.T
    fewest_terms = 2 if is_called_total(spectra.names[-1]) else _FEWEST_UNNAMED_TERMS
    if len(others) < fewest_terms or not (np.isfinite(last).all() and np.ptp(last) > 0):
        return spectra
    sums = np.nansum(others, axis=0)
    tolerance = _TOTAL_TOLERANCE * np.abs(sums).max()
    # Beside blanks, the repeat of a sample is also the sum of the others.
    terms = np.sum(np.fmax.reduce(np.abs(others), axis=1) > tolerance)
    if terms < fewest_terms or np.abs(last - sums).max() > tolerance:
        return spectra
    text = (
        f"Left out the last spectrum of {path}, {spectra.names[-1]}: it is the sum of the others."
    )
    spectra = replace(spectra, notes=(*spectra.notes, warning("left-out", text)))
    return spectra.take(np.arange(len(others)))
