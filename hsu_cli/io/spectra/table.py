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
from hsu_cli.io.spectra.bands import AssumedNanometres
from hsu_cli.io.spectra.table_columns import parse_general_table
from hsu_cli.io.spectra.table_exports import parse_artmo, parse_paired_columns, parse_specchio
from hsu_cli.io.spectra.table_maps import parse_long_map, parse_long_series, parse_wide_map
from hsu_cli.io.spectra.table_rows import parse_spectra_in_rows
from hsu_cli.io.text.cells import parse_cells
from hsu_cli.io.text.text import read_text
from hsu_cli.spectra.wavelengths import to_nanometres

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
_RAMAN_HEADER_CHARACTERS = 5000  # The start of a file, in which a Raman program states the unit.
_JCAMP_HEADER_CHARACTERS = 10_000  # The start of a JCAMP-DX file, in which its data begin.
_TOTAL_TOLERANCE = 0.002  # How far rounding may put a total from the sum, relative to its peak.


def read_table(path: Path) -> Spectra:
    """Read a table of spectra."""
    return parse_table(read_text(path, MAX_TABLE_BYTES, "a table"), path)


def parse_table(text: str, path: Path) -> Spectra:
    """Parse a table's text; `path` names it in errors."""
    spectra = _parse_any_layout(text, path)
    spectra = _with_raman_unit(spectra, text)
    return _without_total(spectra, path)


def _parse_any_layout(text: str, path: Path) -> Spectra:
    if "(X++(Y..Y))" in text[:_JCAMP_HEADER_CHARACTERS]:  # Its rows would pass for several spectra.
        raise HsuError(f"{path} is a JCAMP-DX file, which hsu does not read. Save it as CSV.")
    if spectra := parse_long_map(text, path):  # It may be too long to split into cells.
        return spectra
    rows = parse_cells(text, str(path))
    for parse_layout in _LAYOUTS:
        if spectra := parse_layout(rows, path):
            return spectra
    return parse_general_table(rows, text, path)


def _with_raman_unit(spectra: Spectra, text: str) -> Spectra:
    """Replace assumed nanometres by the unit that Raman programs state apart from the titles."""
    assumptions = [note for note in spectra.notes if isinstance(note, AssumedNanometres)]
    if not (assumptions and _RAMAN_UNIT.search(text[:_RAMAN_HEADER_CHARACTERS])):
        return spectra
    axis = to_nanometres(spectra.bands.wavelengths, None, "cm-1", [])
    notes = tuple(note for note in spectra.notes if note not in assumptions)
    return replace(spectra, bands=replace(spectra.bands, **axis), notes=notes)


def _without_total(spectra: Spectra, path: Path) -> Spectra:
    """Drop the last spectrum if it is the sum of three or more others."""
    *others, last = spectra.values.T
    if len(others) > 2 and np.isfinite(last).all() and np.ptp(last) > 0:
        sums = np.nansum(others, axis=0)
        if np.allclose(last, sums, rtol=0, atol=_TOTAL_TOLERANCE * np.abs(sums).max()):
            text = f"Left out the last spectrum of {path}, which is the sum of the others."
            spectra = replace(spectra, notes=(*spectra.notes, warning("left-out", text)))
            return spectra.take(np.arange(len(others)))
    return spectra
