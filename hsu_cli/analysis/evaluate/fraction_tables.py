"""Known fractions in a table: which columns hold them, and which sample each row is."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.matching import comparable_name
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.spectra import fold_name
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.text.cells import parse_records
from hsu_cli.io.text.text import one_line, unguard_cell
from hsu_cli.io.text.titles import column_role

_LOCATION_TITLE = re.compile(
    r"f?id|objectid|[xyz]|row|col|lat(itude)?|lon(g|gitude)?|lng", re.IGNORECASE
)
# Such as 'plot no' or 'centre x'. It also matches 'built area', so the values get a say too.
_METADATA_TITLE = re.compile(
    rf"(.*[ _])?(plot|site|n|no|nr|number|year|date|area|{_LOCATION_TITLE.pattern})", re.IGNORECASE
)
_PERCENTAGE = re.compile(r"\s*([-+]?[0-9]*[.,]?[0-9]+)\s*[%\N{FULLWIDTH PERCENT SIGN}]\s*")
_MAX_FRACTION = 1.5  # Estimated fractions may pass one a little. Larger values are percentages.
_ROUNDING_PERCENT = 0.5  # How far rounding can take a percentage below 0 or above 100.
_MIN_TOTAL_PERCENT = 50  # A sample's listed percentages make up most of it.
_MAX_TOTAL_PERCENT = 105  # They pass 100 only by the errors of their estimates.
_MIN_COMPLETE_TOTAL = 0.9  # Columns that add up to this are a whole set of fractions.
_WHOLE_TOLERANCE = 0.0101  # Rounding leaves a whole at 99% or 101%, as in three times 33%.
_MAX_EXTRA_COLUMNS = 8  # A table with more than these besides the materials is one of spectra.


def fraction_columns(
    columns: Mapping[str, Sequence[float | None]],
    texts: Mapping[str, Sequence[Any]],
    materials: Sequence[str],
    path: Path,
) -> tuple[tuple[str, ...], Array, list[Note]]:
    """Return the titles of the columns of fractions, their values from 0 to 1, and any notes.

    `columns` has NaN for an empty cell, and None for one that is not a number; `texts` has the
    cells as written. A column that is named after one of the `materials` always counts.
    """
    columns, percent_titles = _read_percent_signs(columns, texts, path)
    material_names = set(map(comparable_name, materials)) - {""}
    material_titles = {
        title
        for title in columns
        if comparable_name(title) in material_names and not _LOCATION_TITLE.fullmatch(title)
    }
    numeric = {
        title: np.array(values, float)
        for title, values in columns.items()
        if title in material_titles
        or (2 * values.count(None) < len(values) and not _LOCATION_TITLE.fullmatch(title))
    }
    maxima = {
        title: np.nanmax(values) for title, values in numeric.items() if np.isfinite(values).any()
    }
    in_range = [
        title
        for title, maximum in maxima.items()
        if np.nanmin(numeric[title]) > -_ROUNDING_PERCENT and maximum <= 100 + _ROUNDING_PERCENT
    ]

    def row_totals(titles: Collection[str]) -> Array:
        """Add columns in the table's order, so that the rounding is the same in every run."""
        terms = [values for title, values in numeric.items() if title in titles]
        return np.asarray(np.nansum(terms, axis=0))

    candidates = [
        title
        for title in in_range
        if title in material_titles or not _METADATA_TITLE.fullmatch(title)
    ]
    # Beside fractions, a column of larger values is some other quantity. Beside percentages, a
    # column of small values is a rare material.
    small = [
        title
        for title in candidates
        if maxima[title] <= _MAX_FRACTION and title not in percent_titles
    ]
    in_percent = not small or (
        _MIN_TOTAL_PERCENT < np.median(row_totals(candidates)) <= _MAX_TOTAL_PERCENT
        and np.median(row_totals(small)) < _MIN_COMPLETE_TOTAL
    )
    chosen = set(candidates if in_percent else small) | (material_titles & set(maxima))
    if not chosen:
        raise HsuError(
            f"{path} has no column of fractions, from 0 to 1 or in percent. If it has "
            "labels, name their column with --classes."
        )
    scale, notes = fraction_scale(max(maxima[title] for title in chosen), path)
    if chosen & percent_titles:
        scale = 100
    doubtful = sorted(chosen & set(small))
    if (
        scale > 1
        and doubtful
        and len(chosen) > 1
        and np.median(row_totals(chosen)) < _MIN_TOTAL_PERCENT
    ):
        text = f"{path} may mix percentages with fractions, in {', '.join(doubtful)}."
        notes.append(warning("units", text))

    # A column that was passed over counts after all if it halves the totals' gap to the whole.
    for title in in_range:
        if title not in chosen:
            gap_without = np.abs(row_totals(chosen) - scale).mean()
            gap_with = np.abs(row_totals({*chosen, title}) - scale).mean()
            if gap_with < gap_without / 2:
                chosen.add(title)
    for title in numeric:
        if None in columns[title] and (title in chosen or not _METADATA_TITLE.fullmatch(title)):
            text = texts[title][columns[title].index(None)]
            raise HsuError(f"{path}: {text!r:.40} in the column {title!r} is not a number.")
    if ignored := [title for title in numeric if title not in chosen]:
        notes.append(
            Note(f"Did not read these columns of {path} as fractions: {', '.join(ignored)}.")
        )
    titles = tuple(title for title in numeric if title in chosen)
    values = np.array([numeric[title] for title in titles])
    divisors = np.array([100 if title in percent_titles else scale for title in titles])
    if chosen & percent_titles:
        # Beside 70%, a column of 0.3 is a fraction if that brings the rows nearer to a whole.
        mixed = np.where([title in small for title in titles], 1, divisors)
        divisors = min(divisors, mixed, key=partial(_gap_to_whole, values))
    return titles, _with_proven_zeros(values / divisors[:, None]), notes


def _gap_to_whole(values: Array, divisors: Array) -> float:
    """Return how far, on average, the samples' fractions are from summing to one."""
    return float(np.abs(np.nansum(values / divisors[:, None], axis=0) - 1).mean())


def _read_percent_signs(
    columns: Mapping[str, Sequence[float | None]], texts: Mapping[str, Sequence[Any]], path: Path
) -> tuple[dict[str, Sequence[float | None]], set[str]]:
    """Return the columns with cells such as '70%' as 70, and the titles of those that have any."""
    numbers = dict(columns)
    percent_titles = set()
    for title, values in columns.items():
        matches = [_PERCENTAGE.fullmatch(str(text)) for text in texts[title]]
        if not any(matches):
            continue
        pairs = list(zip(matches, values, strict=True))
        bare = [value for match, value in pairs if not match and value and value > 0]
        if bare and max(bare) <= 1 and not _METADATA_TITLE.fullmatch(title):
            raise HsuError(
                f"{path}: {bare[0]:g} in the column {title!r} may be a fraction or a percentage, "
                "since other cells there have a % sign. Give every cell the sign, or none.",
                code="ambiguous-number",
            )
        # No percentage has thousands, so a comma in one is a decimal mark.
        numbers[title] = [
            float(match[1].replace(",", ".")) if match else value for match, value in pairs
        ]
        percent_titles.add(title)
    return numbers, percent_titles


def _with_proven_zeros(fractions: Array) -> Array:
    """Put 0 for what is missing of a sample whose other fractions already make up the whole.

    Where any sample exceeds the whole, as layers of vegetation do, a total of one proves nothing.
    """
    totals = np.nansum(fractions, axis=0)
    if 100 * totals.max() > _MAX_TOTAL_PERCENT:
        return fractions
    return np.where(np.isnan(fractions) & (totals >= 1 - _WHOLE_TOLERANCE), 0, fractions)


def sample_fractions(
    text: str, path: Path, materials: Sequence[str], row_names: Sequence[str]
) -> tuple[tuple[str, ...], Raster, list[Note]] | None:
    """Return a table's materials, its fractions in the order of `row_names`, and any notes.

    Return None if the table holds spectra and not fractions.
    """
    try:
        cells = parse_records(text, str(path), untitled="name")
    except HsuError:
        return None
    if any(column_role(title) in ("wavelength", "band") for title in cells):
        return None
    texts = {
        title: [one_line(unguard_cell(cell.text)) for cell in column]
        for title, column in cells.items()
    }
    wanted = set(map(fold_name, row_names))
    shared_names = {title: len(wanted & set(map(fold_name, texts[title]))) for title in texts}
    name_title = max(texts, key=lambda title: shared_names[title])
    if not shared_names[name_title]:
        if len(cells) > len(materials) + _MAX_EXTRA_COLUMNS:
            return None
        examples = ", ".join(row_names[:3])
        raise HsuError(
            f"No column of {path} has the names of the result's spectra: {examples}, ..."
        )
    columns = {
        title: [cell.value for cell in column]
        for title, column in cells.items()
        if title != name_title
    }
    titles, fractions, notes = fraction_columns(columns, texts, materials, path)
    if incomplete := list(compress(texts[name_title], np.isnan(fractions.sum(axis=0)))):
        rows = f"{count_with_noun(len(incomplete), 'row')} of {path}"
        text = f"Left out {rows} with a missing value: {', '.join(incomplete):.100}."
        notes.append(warning("left-out", text))
    return titles, reorder_samples(row_names, texts[name_title], fractions, str(path), notes), notes


def reorder_samples(
    row_names: Sequence[str],
    sample_names: Sequence[str],
    fractions: Array,
    source: str,
    notes: list[Note],
) -> Raster:
    """Put fractions (materials, samples) in the order of `row_names`, with NaN for absent rows."""
    case_matters = len(set(map(fold_name, row_names))) < len(set(row_names))
    key = str if case_matters else fold_name
    positions: dict[str, int] = {}
    for index, name in enumerate(sample_names):
        first = positions.setdefault(key(name), index)
        if first == index:
            continue
        if not np.array_equal(fractions[:, first], fractions[:, index], equal_nan=True):
            raise HsuError(f"{source} has two different rows called {name!r}. Rename one.")
    wanted = set(map(key, row_names))
    if unused := [name for name in sample_names if key(name) not in wanted]:
        text = f"The result has no spectrum for {len(unused)} of the rows of {source}"
        notes.append(warning("left-out", f"{text}: {', '.join(unused):.100}."))
    padded = np.pad(fractions.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)
    order = [positions.get(key(name), -1) for name in row_names]  # -1 is the padding.
    return array_raster(padded[:, order, None], source)


def fraction_scale(maximum: float, path: Path) -> tuple[int, list[Note]]:
    """Return the divisor, 1 or 100, that turns values up to `maximum` into fractions."""
    if maximum > 100 * _MAX_FRACTION:
        raise HsuError(f"{path} has values up to {maximum:g}; expected fractions or percentages.")
    if maximum > _MAX_FRACTION:
        return 100, [Note(f"Took {path} to be in percent.")]
    return 1, []
