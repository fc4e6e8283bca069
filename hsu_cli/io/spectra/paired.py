"""Tables in which each spectrum follows a column of its own wavelengths."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cells import Row
from hsu_cli.io.spectra.single import joined, one_spectrum
from hsu_cli.io.text import one_line, unguard_cell
from hsu_cli.spectra.wavelengths import UNIT, unit_in

_WAVELENGTHS = re.compile(
    rf"\W*(wave ?(length|number)|raman ?shift|(wvl|wl|lambda|{UNIT})(?![a-z]))", re.I
)


def paired_columns(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is a row of titles of which every other one names wavelengths."""
    for top, row in enumerate(rows[:20]):
        if 2 * row.count > len(row):  # It is data, perhaps of many thousands of spectra.
            continue
        titles = [one_line(unguard_cell(cell.text)) for cell in row.take(row.filled)]
        named = [bool(_WAVELENGTHS.match(title)) for title in titles]
        if len(named) >= 4 and named == [True, False] * (len(named) // 2):
            table = _numbers(rows[top + 1 :], row, path)
            pairs = zip(titles[::2], titles[1::2], table[::2], table[1::2], strict=True)
            # What does not rise or fall throughout is a spectrum that has such a name.
            if all(_are_wavelengths(column[np.isfinite(column)]) for column in table[::2]):
                return joined([_spectrum(path, *pair) for pair in pairs], str(path))
    return None


def _numbers(rows: list[Row], titles: Row, path: Path) -> Array:
    """Return the titled columns. A row may end early, where the later spectra have ended."""
    table = []
    for row in (row for row in rows if row.count):
        own = row.padded(0, max(len(titles) - len(row), 0)).take(np.flatnonzero(titles.filled))
        if own.words.any():
            bad = own[int(own.words.argmax())]
            raise HsuError(f"{path}, line {bad.line}: {bad.text[:40]!r} is not a number.")
        table.append(own.numbers)
    return np.reshape(table, (-1, int(titles.filled.sum()))).T


def _are_wavelengths(values: Array) -> bool:
    steps = np.diff(values)
    ordered = max(np.sum(steps > 0), np.sum(steps < 0)) > 0.9 * len(steps)
    return bool(ordered and values.min() > 0)


def _spectrum(path: Path, axis: str, name: str, centres: Array, values: Array) -> Spectra:
    listed = np.isfinite(centres)
    return one_spectrum(path, centres[listed], values[listed], unit=unit_in(axis), name=name)
