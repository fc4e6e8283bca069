"""Spectra in text: CSV or TSV with a spectrum a column or a row, and ENVI's ASCII plot files."""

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
from hsu_cli.io.spectra.table_columns import spectra_in_columns
from hsu_cli.io.spectra.table_exports import artmo, paired_columns, specchio
from hsu_cli.io.spectra.table_maps import long_map, long_series, wide_map
from hsu_cli.io.spectra.table_rows import spectra_in_rows
from hsu_cli.io.text.cells import parse_cells
from hsu_cli.io.text.text import read_text
from hsu_cli.io.text.titles import AXIS_TITLES as AXIS_TITLES
from hsu_cli.io.text.titles import column_role as column_role
from hsu_cli.spectra.wavelengths import to_nanometres

_RAMAN_UNIT = re.compile(r"AxisUnit.*1/cm|rel\. ?1/cm|^#Wave\s", re.MULTILINE)


def read_table(path: Path) -> Spectra:
    """Read a table of spectra."""
    return parse_table(read_text(path, MAX_TABLE_BYTES, "a table"), path)


def parse_table(text: str, path: Path) -> Spectra:
    """Parse a table's text; `path` names it in errors."""
    return _without_total(_with_stated_unit(_in_any_layout(text, path), text), path)


def _with_stated_unit(spectra: Spectra, text: str) -> Spectra:
    """Raman programs state the unit apart from the axis's title."""
    guessed = [note for note in spectra.notes if isinstance(note, AssumedNanometres)]
    if not (guessed and _RAMAN_UNIT.search(text[:5000])):
        return spectra
    axis = to_nanometres(spectra.bands.wavelengths, None, "cm-1", [])
    notes = tuple(note for note in spectra.notes if note not in guessed)
    return replace(spectra, bands=replace(spectra.bands, **axis), notes=notes)


def _without_total(spectra: Spectra, path: Path) -> Spectra:
    *others, last = spectra.values.T
    if len(others) > 2 and np.isfinite(last).all() and np.ptp(last) > 0:
        sums = np.nansum(others, axis=0)
        if np.allclose(last, sums, rtol=0, atol=0.002 * np.abs(sums).max()):
            text = f"Left out the last spectrum of {path}, which is the sum of the others."
            spectra = replace(spectra, notes=(*spectra.notes, warning("left-out", text)))
            return spectra.take(np.arange(len(others)))
    return spectra


def _in_any_layout(text: str, path: Path) -> Spectra:
    if "(X++(Y..Y))" in text[:10_000]:  # Its rows would pass for several spectra.
        raise HsuError(f"{path} is a JCAMP-DX file, which hsu does not read. Save it as CSV.")
    if spectra := long_map(text, path):
        return spectra
    rows = parse_cells(text, str(path))
    for layout in (specchio, artmo, paired_columns, long_series, wide_map, spectra_in_rows):
        if spectra := layout(rows, path):
            return spectra
    return spectra_in_columns(rows, text, path)
