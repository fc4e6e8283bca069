"""Tables of spectra in the layouts of other programs: paired columns, ARTMO and SPECCHIO."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.joining import joined
from hsu_cli.io.spectra.single import lines_of, one_spectrum
from hsu_cli.io.text.cells import Row
from hsu_cli.io.text.numbers import not_a_number
from hsu_cli.io.text.text import one_line, unguard_cell
from hsu_cli.io.text.titles import starts_with_wavelengths
from hsu_cli.spectra.wavelengths import unit_in


def paired_columns(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is a row of titles of which every other one names wavelengths."""
    for top, row in enumerate(rows[:20]):
        if 2 * row.count > len(row):  # It is data, perhaps of many thousands of spectra.
            continue
        titles = [one_line(unguard_cell(cell.text)) for cell in row.take(row.filled)]
        named = [starts_with_wavelengths(title) for title in titles]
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
            raise not_a_number(f"{path}, line {bad.line}", bad.text)
        table.append(own.numbers)
    return np.reshape(table, (-1, int(titles.filled.sum()))).T


def _are_wavelengths(values: Array) -> bool:
    steps = np.diff(values)
    ordered = max(np.sum(steps > 0), np.sum(steps < 0)) > 0.9 * len(steps)
    return bool(ordered and values.min() > 0)


def _spectrum(path: Path, axis: str, name: str, centres: Array, values: Array) -> Spectra:
    listed = np.isfinite(centres)
    return one_spectrum(path, centres[listed], values[listed], unit=unit_in(axis), name=name)


def artmo(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is a first row of a zero for each parameter, and then rising nanometres."""
    data = [index for index, row in enumerate(rows) if row.count > 2]
    rows = rows[data[0] : data[-1] + 1] if data else []
    if len(rows) < 2 or rows[0].count < len(rows[0]) - 1 or rows[0].words.any():
        return None
    first = rows[0].numbers[: rows[0].count]
    count = int(np.argmax(first != 0)) if first.size else 0
    centres = first[count:]
    if not count or len(centres) < 3 or centres[0] < 200 or not np.all(np.diff(centres) > 0):
        return None
    if not centres[-1] < 1e5 or not np.all(rows[1].numbers[count : len(first)] < centres[0]):
        return None
    for row in rows:
        if row.count != len(first) or row.words.any():
            raise HsuError(f"{path}, line {row[0].line}: expected {len(first)} numbers.")
    table, meta = np.array([row.numbers[: len(first)] for row in rows[1:]]), _meta(path)
    named = dict(
        re.findall(r"Column (\d+): *([^\t\n]+)", "\n".join(lines_of(meta)) if meta else "")
    )
    attributes = {
        named.get(str(n), f"parameter {n}").strip(): tuple(f"{value:g}" for value in own)
        for n, own in enumerate(table.T[:count], start=1)
    }
    bands, files = Bands(np.arange(len(centres)) + 1, centres), (path, *filter(None, [meta]))
    names = default_names(len(table))
    return Spectra(table.T[count:], names, bands, str(path), files, (), attributes)


def _meta(path: Path) -> Path | None:
    meta = path.parent / f"{path.stem}_meta.txt"
    return meta if meta.is_file() else None


def specchio(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is a row 'File Name' among several that start with words, above the data."""
    depth = next((n for n, row in enumerate(rows) if row[0].is_number), len(rows))
    labelled = {one_line(row[0].text): row for row in rows[:depth]}
    title = next((key for key in labelled if key.lower().replace(" ", "") == "filename"), None)
    if title is None or depth < 3 or len(rows) < depth + 2 or rows[depth].words.any():
        return None
    names = tuple(one_line(cell.text) for cell in labelled[title] if cell.text)[1:]
    for row in rows[depth:]:
        if len(row) <= len(names) or row.filled[len(names) + 1 :].any() or row.words.any():
            raise HsuError(f"{path}, line {row[0].line}: expected {len(names) + 1} numbers.")
    if not names:
        return None
    attributes = {}
    for key, row in labelled.items():
        # A value with commas is not quoted. If all have as many, they can be put together again.
        texts = [cell.text for cell in row][1:]
        size, rest = divmod(len(texts), len(names))
        if size and not rest:
            parts = (texts[start : start + size] for start in range(0, len(texts), size))
            attributes[key] = tuple(one_line(", ".join(filter(None, part))) for part in parts)
    table, notes = np.array([row.numbers[: len(names) + 1] for row in rows[depth:]]), list[Note]()
    bands = bands_at(table[:, 0], None, notes, path)
    return Spectra(table[:, 1:], names, bands, str(path), (path,), tuple(notes), attributes)
