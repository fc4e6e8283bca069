"""A map exported as a table, with X and Y: a row for each place, or for each place and band."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.table_rows import spectra_below
from hsu_cli.io.text.cells import Cell, Row, parse_cells, parse_number_columns, transposed
from hsu_cli.io.text.text import one_line, unguard_cell
from hsu_cli.io.text.titles import (
    NUMBERED_TITLE,
    mentions_band_axis,
    mentions_measurement,
    stage_columns,
)
from hsu_cli.spectra.wavelengths import unit_in

_TITLE_ROWS = 60
_NO_DATA = re.compile(r"\n(?:[ \t]*#.*|[^\d\n]+$)", re.MULTILINE)  # A remark, or no digit.


def long_map(text: str, path: Path) -> Spectra | None:
    """Its signature is the titles X, Y, the band's place and the value. It may be very long."""
    *head, _ = f"{text[: 2**14]}\n".split("\n", _TITLE_ROWS)
    untitled = _is_untitled(head)
    for top, line in [(-1, "#X\t#Y\t#Wave\t#Intensity")] if untitled else enumerate(head):
        mark = next((own for own in "\t;," if own in line), " ")
        titles = [title.strip('" ') for title in re.split(f"{mark}+", line.strip())]
        if not (4 <= len(titles) <= 8 and (xy := stage_columns(titles))):
            continue
        others = [n for n, title in enumerate(titles) if n not in xy and title]
        axis = [
            n
            for n in others
            if mentions_band_axis(titles[n]) and not mentions_measurement(titles[n])
        ]
        rest = [n for n in others if n not in axis]
        value = [n for n in rest if mentions_measurement(titles[n])] or rest
        if not axis or len(value) != 1:
            return None
        lines = _data_lines(text, top + 1, mark)
        if not any(lines):
            return None
        mark = " " if mark == "\t" else mark  # A run of tabs is one separator, as in the titles.
        table = parse_number_columns(lines, mark, (*xy, axis[0], *value), str(path), comment="#")
        if not np.isfinite(table[:, :3]).all():
            raise HsuError(f"{path} has a row whose X, Y or {titles[axis[0]]} is no number.")
        return _pivoted(table, unit_in(titles[axis[0]]), path)
    return None


def _data_lines(text: str, first: int, separator: str) -> list[str]:
    """Return a text's lines, emptied above index `first` and where they hold words or units."""
    lines = _NO_DATA.sub("\n", f"\n{text}").split("\n")[1:]
    lines[:first] = [""] * first
    top = next((index for index, line in enumerate(lines) if line), first - 1)
    if len(re.findall(rf'(?:^|{separator})[ "]*[-+.]?\d', lines[top])) < 3:
        lines[top] = ""  # A row of units, with a digit in one such as 'cm-1'.
    return lines


def _is_untitled(head: list[str]) -> bool:
    """Older WiRE writes no titles: four columns, of which the first two stay for a spectrum."""
    with suppress(ValueError):
        rows = np.array([line.split("\t") for line in head], float)
        if rows.shape == (_TITLE_ROWS, 4) and not np.ptp(rows[:, :2], axis=0).any():
            return bool(np.all(np.diff(rows[:, 2]) < -0.05))
    return False


def _pivoted(table: Array, unit: str | None, path: Path) -> Spectra | None:
    places, owners = np.unique(table[:, 0] + 1j * table[:, 1], return_inverse=True)
    centres, first, bands = np.unique(table[:, 2], return_index=True, return_inverse=True)
    if 2 * len(places) > len(table):  # They are spectra called x and y.
        return None
    if len(centres) > MAX_BANDS or len(centres) * len(places) > min(
        2 * len(table), MAX_TABLE_BYTES
    ):
        raise HsuError(f"The places of {path} differ in their bands. Export them on one axis.")
    if np.bincount(owners * len(centres) + bands).max() > 1:
        raise HsuError(f"{path} has two values for one place and band. Export one map alone.")
    values, order = np.full((len(centres), len(places)), np.nan), np.argsort(first)
    values[bands, owners], notes = table[:, 3], list[Note]()
    listed = bands_at(centres[order], unit, notes, path)
    x, y = (tuple(f"{v:.15g}" for v in own) for own in (places.real, places.imag))
    names = tuple(map("{}, {}".format, x, y))
    return Spectra(values[order], names, listed, str(path), (path,), tuple(notes), {"x": x, "y": y})


def long_series(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is three titles: a sample or a time, the band's place, and the value."""
    top = next((n for n, row in enumerate(rows) if row.count), 0)
    titles = [cell.text for cell in rows[top - 1] if cell.text] if top else []
    axis = [
        n
        for n, title in enumerate(titles)
        if mentions_band_axis(title) and not mentions_measurement(title)
    ]
    body = [row for row in rows[top:] if row.count]
    if len(titles) != 3 or len(axis) != 1 or any(len(row) < 3 for row in body):
        return None
    key, value = sorted({0, 1, 2} - {*axis}, key=lambda n: mentions_measurement(titles[n]))
    labels = [one_line(unguard_cell(row.label(key))) for row in body]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    table = np.array([[0, 0, row.numbers[axis[0]], row.numbers[value]] for row in body])
    table[:, 0] = [numbers[label] for label in labels]
    if np.isnan(table[:, 2]).any() or 2 * len(np.unique(table[:, 2])) > len(table):
        return None
    spectra = _pivoted(table, unit_in(titles[axis[0]]), path)
    return spectra and replace(spectra, names=tuple(numbers), attributes={})


def wide_map(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is the titles X and Y, or nothing in their place, then those of the bands."""
    if len(rows) > 4 and stage_columns([row[0].text for row in rows[:2]]):
        rows = transposed(rows) if len(set(map(len, rows))) == 1 else rows
    for top, row in enumerate(rows[:_TITLE_ROWS]):
        if len(row) < 5:
            continue
        titles, body = list(row), [own for own in rows[top + 1 :] if own.count > 2]
        if body and (axis := _bare_axis(row, body)):
            # Horiba's LabSpec puts the slower coordinate first.
            titles = [*parse_cells("y,x", "")[0], *axis]
        elif row.count == len(row):
            return None
        if not stage_columns([cell.text for cell in titles[:8]]):
            continue
        bands = [
            n
            for n, cell in enumerate(titles)
            if cell.is_number or NUMBERED_TITLE.fullmatch(cell.text)
        ]
        if (
            len(bands) < 3
            or bands[-1] - bands[0] >= len(bands)
            or mentions_band_axis(titles[0].text)
        ):
            return None
        others = [n for n, cell in enumerate(titles) if cell.text and n not in bands]
        return spectra_below(titles, body, range(bands[0], bands[-1] + 1), others, path)
    return None


def _bare_axis(row: Row, body: list[Row]) -> list[Cell]:
    """Return the bands' places, if two columns of numbers have none: no cells, or blanks, or 0."""
    start = 2 - (len(body[0]) - len(row))
    if start not in (0, 2) or row.words.any() or np.nan_to_num(row.numbers[:start]).any():
        return []
    steps, axis = np.diff(row.numbers[start:]), list(row)[start:]
    blank = start == 2 and not row.filled[:2].any()
    ordered = (np.all(steps > 0) or np.all(steps < 0)) and np.abs(row.numbers[start:]).max() > 100
    placed = body[0][0].is_number and body[0][1].is_number and len(body) > 3
    return axis if placed and (ordered or (blank and row.count == len(axis))) else []
