"""Tables with a spectrum a row, beside columns of attributes: EcoSIS, R's exports, class libraries.

Their signature is a row of titles, most of which are wavelengths or names of bands, in one run.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import MAX_NAMED_BANDS, band_key, band_keys, is_plain_numbering
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.notes import Note, count_with_noun
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.spectra.bands import are_colours, bands_at, named_bands
from hsu_cli.io.spectra.single import without_fill_values
from hsu_cli.io.text.cells import Cell, Row, Table, names_from_attributes, wrong_width
from hsu_cli.io.text.text import clean_attribute, one_line
from hsu_cli.io.text.titles import NUMBERED_TITLE, column_role, mentions_band_axis
from hsu_cli.spectra.wavelengths import WAVENUMBER_PATTERN, may_be_raman_shifts

FEWEST_BAND_TITLES = 3  # A shorter run of titles with numbers may be chance.
_HEADING_ROWS = 20  # The titles are sought in this many rows.
_ORDERED_SHARE = 0.9  # This share of the wavelengths' steps go one way; detectors overlap.
_SHORTEST_NM = 200  # Spectrometers start in the ultraviolet,
_LONGEST_NM = 25_000  # and end in the thermal infrared.
_HIGHEST_FIRST_BAND = 3  # Titles that are a sensor's band numbers start at most here,
_HIGHEST_LAST_BAND = 13  # and end at most at the number of Sentinel-2's bands.
_WORD = re.compile(r"(?!inf$)[^\W\d_]", re.IGNORECASE)


def parse_spectra_in_rows(rows: Table, path: Path) -> Spectra | None:
    """Return the spectra, or None if the table has no such signature."""
    for index, title_row in enumerate(rows[:_HEADING_ROWS]):
        name_span = run_of_band_names(title_row)
        if not (span := name_span or _run_of_wavelengths(title_row)):
            continue
        titles = list(title_row)
        attribute_columns = [n for n, cell in enumerate(titles) if n not in span and cell.text]
        body = [row for row in rows[index + 1 :] if row.take(slice(span.start, None)).number_count]
        if name_span:
            has_signature = _titles_are_bands(titles, span, body)
            attribute_columns = sorted({*attribute_columns, *range(span.start)})
        else:
            has_signature = _are_attributes(titles, attribute_columns, span, body)
        if not has_signature:
            return None
        spectra = spectra_below(titles, body, span, attribute_columns, path)
        return _noting_empty_rows(spectra, rows[index + 1 :], span)
    return None


def _noting_empty_rows(spectra: Spectra, rows: Table, span: range) -> Spectra:
    """Add a note of the rows that were passed over because every band says that it is missing."""
    ends = (row.take(slice(span.start, None)) for row in rows if len(row) >= span.stop)
    lines = [
        end[0].line
        for end in ends
        if not end.number_count and end.is_filled[0] and not end.is_word[: len(span)].any()
    ]
    if not lines:
        return spectra
    rows_text = count_with_noun(len(lines), "row")
    text = f"Left out {rows_text} of {spectra.source} with no values, first on line {lines[0]}."
    return replace(spectra, notes=(*spectra.notes, Note(text)))


def spectra_below(
    titles: list[Cell], body: list[Row], span: range, attribute_columns: list[int], path: Path
) -> Spectra:
    """Read rows whose bands lie in a `span` of the columns, with attributes in some others."""
    if len(span) > MAX_BANDS:
        raise HsuError(f"{path} has {len(span):,} bands; the limit is {MAX_BANDS:,}.")
    band_columns = slice(span.start, span.stop)
    if span.start and 0 not in attribute_columns and any(row.is_word[0] for row in body):
        attribute_columns = [0, *attribute_columns]  # R and pandas give the rows' names no title.
    width = max([span.stop, *(column + 1 for column in attribute_columns)])
    for row in body:
        if len(row) < width or row.is_filled[len(titles) :].any():
            raise wrong_width(path, row[0].line, width, len(row))
        row.take(band_columns).refuse_words(path)
    _refuse_damaged_band_title(titles, body, span, path)
    values = without_fill_values(np.array([row.numbers[band_columns] for row in body]).T)
    attributes = {
        one_line(titles[column].text): tuple(clean_attribute(row.text_at(column)) for row in body)
        for column in attribute_columns
    }
    notes: list[Note] = []
    if span == run_of_band_names(titles):
        bands = named_bands([cell.text for cell in titles[band_columns]])
    else:
        bands = _bands_in_titles(titles[band_columns], attributes, notes, path)
    names = names_from_attributes(attributes, len(body))
    return Spectra(values, names, bands, str(path), (path,), tuple(notes), attributes)


def _bands_in_titles(
    titles: list[Cell], attribute_titles: Iterable[str], notes: list[Note], path: Path
) -> Bands:
    """Return bands at the titles' numbers. The first title, or an attribute's, gives the unit."""
    first = NUMBERED_TITLE.fullmatch(titles[0].text)
    unit = first[2] if first else None
    wavenumbers = (
        title for title in attribute_titles if re.search(WAVENUMBER_PATTERN, title, re.I)
    )
    centres = np.array([_number_in(cell) for cell in titles], float)
    return bands_at(centres, unit or next(wavenumbers, None), notes, path)


def _refuse_damaged_band_title(
    titles: list[Cell], body: list[Row], span: range, path: Path
) -> None:
    """Refuse a column of numbers next to the bands whose title is no word, or is nearly a band's.

    Such are #REF!, and 'about 450' before 550 and 650.
    """
    for column in {span.start - 1, span.stop} & set(range(1, len(titles))):
        title = titles[column]
        has_numbers = all(column < len(row) and row[column].is_number for row in body)
        if has_numbers and (not _WORD.match(title.text) or _continues_bands(titles, span, column)):
            raise HsuError(
                f"{path}, line {title.line}: {title.text[:40]!r} is neither a wavelength nor a "
                "column's title. Correct it."
            )


def _continues_bands(titles: list[Cell], span: range, column: int) -> bool:
    """Say whether the number in a title beside the bands lies about one step beyond their end."""
    end, inner = (span[0], span[1]) if column < span.start else (span[-1], span[-2])
    number, end_centre, inner_centre = (_number_in(titles[n]) for n in (column, end, inner))
    if number is None or end_centre is None or inner_centre is None or end_centre < _SHORTEST_NM:
        return False
    step = end_centre - inner_centre
    return abs(number - end_centre - step) < abs(step) / 2


def _number_in(title: Cell) -> float | None:
    if title.is_number:
        return title.value
    match = NUMBERED_TITLE.fullmatch(title.text)
    return float(match[1]) if match else None


def _may_be_wavelengths(numbers: Array) -> Array:
    """Flag the numbers that may be wavelengths in nanometres or in micrometres."""
    units = np.array([[1], [1000]])
    in_range = (numbers >= _SHORTEST_NM / units) & (numbers <= _LONGEST_NM / units)
    return np.asarray(in_range.any(axis=0))


def run_of_numbered_titles(titles: list[Cell]) -> range:
    """Return the longest run of titles with numbers that start alike, unlike 'CO2' and '400'."""
    return _longest_run([_form_of_number(cell) for cell in titles])


def _form_of_number(title: Cell) -> str | None:
    """Return a title's start up to its number, as in 'wl#', or None if it is no such title."""
    if title.is_number:
        return "#"
    match = NUMBERED_TITLE.fullmatch(title.text)
    return f"{title.text[: match.start(1)].lower().rstrip(' _')}#" if match else None


def _longest_run(flags: Sequence[object]) -> range:
    """Return the positions of the first longest run of equal, true flags."""
    groups = groupby(range(len(flags)), flags.__getitem__)
    run = max((list(positions) for flag, positions in groups if flag), key=len, default=[])
    return range(run[0], run[-1] + 1) if run else range(0)


def _run_of_wavelengths(titles: Row) -> range | None:
    """Return where the titles are wavelengths or Raman shifts."""
    numbers = titles.numbers.copy()
    numeric = np.flatnonzero(~np.isnan(numbers))
    if may_be_raman_shifts(numbers[numeric]):
        return range(numeric[0], numeric[-1] + 1)
    forms = np.full(len(titles), "#", object)
    for column in np.flatnonzero(titles.is_word).tolist():
        if form := _form_of_number(titles[column]):
            forms[column], numbers[column] = form, _number_in(titles[column])
    forms[~_may_be_wavelengths(numbers)] = None
    run = _longest_run(forms.tolist())
    centres = numbers[run.start : run.stop]
    steps = np.diff(centres)
    if len(run) < FEWEST_BAND_TITLES:
        return None
    is_ordered = max(np.mean(steps > 0), np.mean(steps < 0)) >= _ORDERED_SHARE
    # Small whole numbers count bands or samples.
    is_count = centres.min() < _SHORTEST_NM and not np.any(centres % 1)
    return run if is_ordered and not is_count else None


def run_of_band_names(titles: list[Cell] | Row) -> range | None:
    """Return where the titles are names of bands, or a sensor's numbers for them: 1,2,3,4,5,7."""
    if len(titles) > 2 * MAX_NAMED_BANDS:
        return None
    run = _longest_run([bool(band_key(cell.text, whole=True)) for cell in titles])
    keys = band_keys([titles[index].text for index in run], whole=True)
    if len(run) < FEWEST_BAND_TITLES or not keys or "B0" in keys:
        return None
    numbers = np.array([titles[index].value for index in run if titles[index].is_number], float)
    if not numbers.size:
        return run
    in_range = numbers[0] <= _HIGHEST_FIRST_BAND and numbers[-1] <= _HIGHEST_LAST_BAND
    return run if in_range and (np.diff(numbers) > 0).all() else None


def _are_attributes(titles: list[Cell], columns: list[int], span: range, body: list[Row]) -> bool:
    """Say whether these are several columns with words for titles, which describe spectra.

    Without words below them, they could instead list the bands of spectra with numbers for names.
    """
    has_words = any(row.is_word[column] for row in body for column in columns if column < len(row))
    lists_bands = any(
        column_role(titles[n].text) in ("wavelength", "band", "fwhm")
        or mentions_band_axis(titles[n].text)
        for n in columns
    )
    are_titles = len(columns) > 1 and all(titles[n].value is None for n in columns)
    mostly_bands = len(span) > 2 * len(columns) and not lists_bands
    return are_titles and bool(body) and (has_words or mostly_bands)


def _titles_are_bands(titles: list[Cell], span: range, body: list[Row]) -> bool:
    """Say whether titles that read as names of bands are so.

    Materials, too, may be called red, green and blue, or 1, 2 and 3, beside a list of bands.
    """
    if not body or any(cell.is_number for n, cell in enumerate(titles) if n not in span):
        return False
    side_cells = (cell for row in body for cell in row.take(slice(span.start)))
    side_words = (cell.text for cell in side_cells if cell.value is None)
    if not all(NUMBERED_TITLE.fullmatch(word) or band_key(word, whole=True) for word in side_words):
        return True  # The rows have names that no band has.
    keys = band_keys([titles[index].text for index in span]) or ()
    side_lists_bands = any(mentions_band_axis(cell.text) for cell in titles[: span.start])
    return not (side_lists_bands or is_plain_numbering(keys) or are_colours(keys))
