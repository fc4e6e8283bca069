"""Known fractions in a table: which columns hold them, and which sample each row is."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import folded
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.spectra.table import column_role
from hsu_cli.io.text.cells import parse_records
from hsu_cli.io.text.text import one_line, unguard_cell

_PLACE = re.compile(r"f?id|objectid|[xyz]|row|col|lat(itude)?|lon(g|gitude)?|lng", re.IGNORECASE)
# What ends a title such as 'plot no' or 'centre x', but also 'built area'.
_ABOUT = re.compile(rf"(.*[ _])?(plot|site|n|no|nr|number|year|date|area|{_PLACE.pattern})", re.I)
_SLACK = 1.5  # Estimated fractions may pass one a little. Above this, they are percentages.


def fraction_columns(
    columns: Mapping[str, Sequence[float | None]],
    texts: Mapping[str, Sequence[Any]],
    materials: Sequence[str],
    path: Path,
) -> tuple[tuple[str, ...], Array, list[Note]]:
    """Return the titles and the values of the fractions. One of the `materials` always counts.

    A column has NaN for an empty cell, and None for one whose `texts` is no number.
    """
    sure = [title for title in columns if bare(title) in set(map(bare, materials)) - {""}]
    sure = [title for title in sure if not _PLACE.fullmatch(title)]
    numeric = {
        title: np.array(values, float)
        for title, values in columns.items()
        if title in sure or (2 * values.count(None) < len(values) and not _PLACE.fullmatch(title))
    }
    ends = {t: (np.nanmin(v), np.nanmax(v)) for t, v in numeric.items() if np.isfinite(v).any()}
    tops = {title: high for title, (low, high) in ends.items() if low > -0.5 and high <= 100.5}

    def total(titles: Sequence[str]) -> Array:
        return np.asarray(np.nansum([numeric[title] for title in titles], axis=0))

    plain = [title for title in tops if title in sure or not _ABOUT.fullmatch(title)]
    # Beside fractions, a larger column is something else. Beside percentages, a small one is rare.
    small = [title for title in plain if tops[title] <= _SLACK]
    percent = small and 50 < np.median(total(plain)) <= 105 and np.median(total(small)) < 0.9
    used = {
        *(plain if percent or not small else small),
        *(title for title in sure if title in ends),
    }
    if not used:
        raise HsuError(
            f"{path} has no column of fractions, from 0 to 1 or in percent. If it has "
            "labels, name their column with --classes."
        )
    scale, notes = scale_of(max(ends[title][1] for title in used), path)
    if scale > 1 and used & set(small) and np.median(total(list(used))) < 50 and len(used) > 1:
        text = (
            f"{path} may mix percentages with fractions, in {', '.join(sorted(used & set(small)))}."
        )
        notes.append(warning("units", text))
    for title in (title for title in tops if title not in used):
        before, after = (np.abs(total([*used, *own]) - scale).mean() for own in ([], [title]))
        used |= {title} if after < before / 2 else set()
    for title in (title for title in numeric if title in used or not _ABOUT.fullmatch(title)):
        if None in columns[title]:
            text = texts[title][columns[title].index(None)]
            raise HsuError(f"{path}: {text!r:.40} in the column {title!r} is not a number.")
    if others := [title for title in numeric if title not in used]:
        notes.append(Note(f"Took {', '.join(others)} of {path} to be no fractions."))
    titles = tuple(title for title in numeric if title in used)
    return titles, np.array([numeric[title] for title in titles]) / scale, notes


def named_fractions(
    text: str, path: Path, materials: Sequence[str], rows: Sequence[str]
) -> tuple[tuple[str, ...], Raster, list[Note]] | None:
    """Return a table's fractions in the order of these rows; None if it is one of spectra."""
    try:
        cells = parse_records(text, str(path), untitled="name")
    except HsuError:
        return None
    if any(column_role(title) in ("wavelength", "band") for title in cells):
        return None
    texts = {title: [one_line(unguard_cell(c.text)) for c in own] for title, own in cells.items()}
    wanted = set(map(folded, rows))
    key = max(texts, key=lambda title: len(wanted & set(map(folded, texts[title]))))
    if not wanted & set(map(folded, texts[key])):
        if len(cells) > len(materials) + 8:
            return None
        some = ", ".join(rows[:3])
        raise HsuError(f"No column of {path} has the names of the result's spectra: {some}, ...")
    columns = {title: [cell.value for cell in own] for title, own in cells.items() if title != key}
    names, fractions, notes = fraction_columns(columns, texts, materials, path)
    return names, in_order_of(rows, texts[key], fractions, str(path), notes), notes


def in_order_of(
    rows: Sequence[str], listed: Sequence[str], fractions: Array, source: str, notes: list[Note]
) -> Raster:
    """Put fractions (materials, listed) in the order of the rows, with NaN where one has none."""
    places: dict[str, int] = {}
    exact = len(set(map(folded, rows))) < len(set(rows))  # Then the case tells samples apart.
    key = str if exact else folded
    for index, name in enumerate(listed):
        first = places.setdefault(key(name), index)
        if not np.array_equal(fractions[:, first], fractions[:, index], equal_nan=True):
            raise HsuError(f"{source} has two different rows called {name!r}. Rename one.")
    wanted = set(map(key, rows))
    if lost := [name for name in listed if key(name) not in wanted]:
        text = f"The result has no spectrum for {len(lost)} of the rows of {source}"
        notes.append(warning("left-out", f"{text}: {', '.join(lost):.100}."))
    padded = np.pad(fractions.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)
    return array_raster(padded[:, [places.get(key(name), -1) for name in rows], None], source)


def bare(name: str) -> str:
    """Return a material's name as it is compared: '' for one such as material_3."""
    return re.sub(r"[\W_]|^(material|band)[ _]?\d+$", "", folded(name))


def scale_of(top: float, path: Path) -> tuple[int, list[Note]]:
    """Return what fractions with this largest value must be divided by."""
    if top > 100 * _SLACK:
        raise HsuError(f"{path} has values up to {top:g}; expected fractions or percentages.")
    return (100, [Note(f"Took {path} to be in percent.")]) if top > _SLACK else (1, [])
