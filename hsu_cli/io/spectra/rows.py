"""Tables with a spectrum a row, beside columns of attributes: EcoSIS, R's exports, class libraries.

Their signature is a row of titles, most of which are wavelengths, in one run.
"""

from __future__ import annotations

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.cells import Cell, Row
from hsu_cli.io.text import one_line, unguard_cell
from hsu_cli.io.wavelengths import UNIT, to_nanometres

_TITLE = re.compile(rf"[a-z]{{0,12}}[ _]?([0-9]{{1,6}}(?:\.[0-9]+)?)[ _]?({UNIT})?", re.IGNORECASE)
_NAME = re.compile(r"(spectr\w+ ?)?names?|spectr(a|um)|(sample[ _]?)?(id|name)|sample", re.I)
_TITLE_ROWS = 20


def spectra_in_rows(rows: list[Row], path: Path) -> Spectra | None:
    """Return the spectra, or None if the table has no such signature."""
    for top, titles in enumerate(map(list, rows[:_TITLE_ROWS])):
        if not (span := _wavelength_run(titles)):
            continue
        others = [i for i, cell in enumerate(titles) if i not in span and cell.text]
        body = [row for row in rows[top + 1 :] if row.take(slice(span.start, None)).count]
        worded = any(row.words[i] for row in body for i in others if i < len(row))
        if len(others) > 1 and worded and all(titles[i].value is None for i in others):
            return _spectra(titles, body, span, others, path)
        break
    return None


def name_column(attributes: dict[str, tuple[str, ...]], count: int) -> tuple[str, ...]:
    """Return the attribute that names the spectra: the most telling of those that are words."""
    worded = {t: v for t, v in attributes.items() if any(re.search(r"[^\W\d_]", x) for x in v)}
    best = max(worded, key=lambda t: (len(set(worded[t])), bool(_NAME.fullmatch(t))), default=None)
    best = next((title for title in worded if title.lower() == "name"), best)
    fallback = default_names(count)
    own = worded[best] if best else fallback
    return tuple(name or other for name, other in zip(own, fallback, strict=True))


def _centre(cell: Cell) -> float | None:
    match = _TITLE.fullmatch(cell.text)
    value = cell.value if cell.is_number else match and float(match[1])
    return value if value and (0.2 <= value <= 25 or 200 <= value <= 25_000) else None


def _wavelength_run(titles: list[Cell]) -> range | None:
    runs = groupby(range(len(titles)), lambda i: _centre(titles[i]) is not None)
    run = max((list(own) for numeric, own in runs if numeric), key=len, default=[])
    centres = np.array([_centre(titles[i]) for i in run], float)
    steps = np.diff(centres)
    if len(run) < 3 or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.9:
        return None
    counting = centres.min() < 200 and not np.any(centres % 1)  # Band numbers, or samples'.
    return None if counting else range(run[0], run[-1] + 1)


def _spectra(
    titles: list[Cell], body: list[Row], span: range, others: list[int], path: Path
) -> Spectra:
    if len(span) > MAX_BANDS:
        raise HsuError(f"{path} has {len(span):,} bands; the limit is {MAX_BANDS:,}.")
    width = max(span.stop, others[-1] + 1)
    for row in body:
        if len(row) < width or row.filled[len(titles) :].any():
            raise HsuError(f"{path}, line {row[0].line}: expected {width} cells, got {len(row)}.")
        if row.words[span.start : span.stop].any():
            bad = row[span.start + int(row.words[span.start :].argmax())]
            raise HsuError(f"{path}, line {bad.line}: {bad.text[:40]!r} is not a number.")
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
    first = _TITLE.fullmatch(titles[span.start].text)
    centres = np.array([_centre(titles[i]) for i in span], float)
    bands = Bands(
        np.arange(len(span)) + 1, *to_nanometres(centres, None, first and first[2], notes, path)
    )
    names = name_column(attributes, len(body))
    return Spectra(values, names, bands, str(path), (path,), tuple(notes), attributes)
