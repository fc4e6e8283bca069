"""Tables with a spectrum a row, beside columns of attributes: EcoSIS, R's exports, class libraries.

Their signature is a row of titles, most of which are wavelengths or names of bands, in one run.
"""

from __future__ import annotations

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from hsu_cli.base.band_names import MOST_NAMED, band_key, band_keys, only_count
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.text.cells import Cell, Row, name_column
from hsu_cli.io.text.numbers import not_a_number
from hsu_cli.io.text.text import one_line, unguard_cell
from hsu_cli.io.text.titles import NUMBERED_TITLE, mentions_band_axis
from hsu_cli.spectra.wavelengths import WAVENUMBERS, may_be_shifts

_TITLE_ROWS = 20
_COLOURS = {"red", "green", "blue", "yellow"}


def spectra_in_rows(rows: list[Row], path: Path) -> Spectra | None:
    """Return the spectra, or None if the table has no such signature."""
    for top, titles in enumerate(map(list, rows[:_TITLE_ROWS])):
        named = _name_run(titles)
        if not (span := named or _wavelength_run(titles)):
            continue
        others = [i for i, cell in enumerate(titles) if i not in span and cell.text]
        body = [row for row in rows[top + 1 :] if row.take(slice(span.start, None)).count]
        if named and _are_bands(titles, span, body):
            return spectra_below(titles, body, span, sorted({*others, *range(span.start)}), path)
        worded = any(row.words[i] for row in body for i in others if i < len(row))
        if (
            not named
            and len(others) > 1
            and worded
            and all(titles[i].value is None for i in others)
        ):
            return spectra_below(titles, body, span, others, path)
        break
    return None


def named_bands(names: list[str]) -> Bands:
    """Return bands that have these names. B7 is also the seventh, where no name decides."""
    keys = band_keys(names) or ()
    numbers = [int(key[1:]) for key in keys if key[1:].isdigit() and key != "B0"]
    whole = len(numbers) == len(names)
    return Bands(np.array(numbers) if whole else np.arange(len(names)) + 1, names=keys or None)


def are_band_names(cells: list[Cell]) -> bool:
    """Say whether cells name bands in words, some of which no material would be called."""
    keys = band_keys([cell.text for cell in cells], whole=True)
    worded = any(cell.value is None for cell in cells)
    return bool(keys and worded and not (set(keys) <= _COLOURS or "B0" in keys))


def _number(cell: Cell) -> float | None:
    match = NUMBERED_TITLE.fullmatch(cell.text)
    return cell.value if cell.is_number else float(match[1]) if match else None


def _centre(cell: Cell) -> float | None:
    value = _number(cell)
    return value if value and (0.2 <= value <= 25 or 200 <= value <= 25_000) else None


def _wavelength_run(titles: list[Cell]) -> range | None:
    numbered = [i for i, cell in enumerate(titles) if cell.is_number]
    if may_be_shifts(np.array([titles[i].value for i in numbered])):
        return range(numbered[0], numbered[-1] + 1)
    runs = groupby(range(len(titles)), lambda i: _centre(titles[i]) is not None)
    run = max((list(own) for numeric, own in runs if numeric), key=len, default=[])
    centres = np.array([_centre(titles[i]) for i in run], float)
    steps = np.diff(centres)
    if len(run) < 3 or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.9:
        return None
    counting = centres.min() < 200 and not np.any(centres % 1)  # Band numbers, or samples'.
    return None if counting else range(run[0], run[-1] + 1)


def _name_run(titles: list[Cell]) -> range | None:
    """Return where the titles are names of bands, or a sensor's numbers for them: 1,2,3,4,5,7."""
    if len(titles) > 2 * MOST_NAMED:
        return None
    runs = groupby(range(len(titles)), lambda i: bool(band_key(titles[i].text, whole=True)))
    run = max((list(own) for named, own in runs if named), key=len, default=[])
    keys = band_keys([titles[i].text for i in run], whole=True)
    if len(run) < 3 or not keys or "B0" in keys:
        return None
    numbers = np.array([titles[i].value for i in run if titles[i].is_number], float)
    rising = (np.diff(numbers) > 0).all() and numbers[:1].sum() <= 3 and numbers[-1:].sum() <= 13
    return range(run[0], run[-1] + 1) if rising else None


def _are_bands(titles: list[Cell], span: range, body: list[Row]) -> bool:
    """Materials, too, may be called red, green and blue, or 1, 2 and 3, beside a list of bands."""
    if not body or any(cell.is_number for i, cell in enumerate(titles) if i not in span):
        return False
    side = [[row[i] for row in body if i < len(row)] for i in range(span.start)]
    labels = (cell for cells in side for cell in cells if cell.value is None)
    if any(
        not (NUMBERED_TITLE.fullmatch(cell.text) or band_key(cell.text, whole=True))
        for cell in labels
    ):
        return True
    keys = band_keys([titles[i].text for i in span]) or ()
    listed = any(mentions_band_axis(cell.text) for cell in titles[: span.start])
    return not (listed or only_count(keys) or set(keys) <= _COLOURS)


def spectra_below(
    titles: list[Cell], body: list[Row], span: range, others: list[int], path: Path
) -> Spectra:
    """Read rows whose bands lie in a `span` of the titles, with attributes in some `others`."""
    if len(span) > MAX_BANDS:
        raise HsuError(f"{path} has {len(span):,} bands; the limit is {MAX_BANDS:,}.")
    width = max([span.stop, *(i + 1 for i in others)])
    for row in body:
        if len(row) < width or row.filled[len(titles) :].any():
            raise HsuError(f"{path}, line {row[0].line}: expected {width} cells, got {len(row)}.")
        if row.words[span.start : span.stop].any():
            bad = row[span.start + int(row.words[span.start :].argmax())]
            raise not_a_number(f"{path}, line {bad.line}", bad.text)
    for i in {span.start - 1, span.stop} & set(range(1, len(titles))):
        numbers = all(i < len(row) and row[i].is_number for row in body)
        if numbers and not re.match(r"(?!inf$)[^\W\d_]", titles[i].text, re.IGNORECASE):
            title = f"{titles[i].text[:40]!r} is neither a wavelength nor a column's title"
            raise HsuError(f"{path}, line {titles[i].line}: {title}.")
    values = np.array([row.numbers[span.start : span.stop] for row in body]).T
    values[~(np.abs(values) < 1e30)] = np.nan
    attributes = {
        one_line(titles[i].text): tuple(one_line(unguard_cell(row.label(i))) for row in body)
        for i in others
    }
    notes: list[Note] = []
    if span == _name_run(titles):
        bands = named_bands([titles[i].text for i in span])
    else:
        first = NUMBERED_TITLE.fullmatch(titles[span.start].text)
        centres = np.array([_number(titles[i]) for i in span], float)
        beside = (title for title in attributes if re.search(WAVENUMBERS, title, re.IGNORECASE))
        bands = bands_at(centres, (first and first[2]) or next(beside, None), notes, path)
    names = name_column(attributes, len(body))
    return Spectra(values, names, bands, str(path), (path,), tuple(notes), attributes)
