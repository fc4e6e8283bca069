"""Tables in no program's layout."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import MOST_NAMED
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.table_rows import are_band_names, named_bands
from hsu_cli.io.text.cells import Cell, Row, transposed
from hsu_cli.io.text.numbers import not_a_number
from hsu_cli.io.text.text import one_line, unguard_cell
from hsu_cli.io.text.titles import (
    AXIS_TITLES,
    BAND_LABEL,
    CORNER_TITLE,
    WAVELENGTH_LABEL,
    column_role,
)
from hsu_cli.spectra.wavelengths import unit_in


@dataclass(frozen=True)
class _Column:
    name: str
    values: Array
    titles: tuple[str, ...] = ()  # Its cell in each row of the header.


def spectra_in_columns(rows: list[Row], text: str, path: Path) -> Spectra:
    rows = _band_names_first(_body(rows, path))
    if (top := _above_band_names(rows)) is not None:
        return _with_names(rows, top, path)
    if _lies_in_rows(rows):
        rows = transposed(rows)
    columns = _columns(rows, path)
    if text[:1000].lstrip().upper().startswith("ENVI ASCII PLOT"):
        names = re.findall(r"^Column \d+: *(.*?)(?:~~.*)?$", text, re.MULTILINE)
        if len(names) != len(columns):
            raise HsuError(f"{path} names {len(names)} columns but has {len(columns)}.")
        names[0] = names[0] if column_role(names[0]) else ""
        columns = [_Column(name, c.values) for name, c in zip(names, columns, strict=True)]
    return _spectra(columns, path)


def _band_names_first(rows: list[Row]) -> list[Row]:
    """Move the last column to the front, if it names the bands."""
    named = are_band_names([row[-1] for row in rows[1 : MOST_NAMED + 2]])
    return [row.take(np.roll(np.arange(len(row)), 1)) for row in rows] if named else rows


def _above_band_names(rows: list[Row]) -> int | None:
    """Return how many rows of titles there are, if the first column names the bands."""
    top = next((index for index, row in enumerate(rows) if row.count), 0)
    if not top and column_role(rows[0][0].text) == "band":
        top = 1
    # Samples, too, may be called B1, B2 and B3.
    spectral = top and all(map(_label, list(rows[0])[1:]))
    names = [row[0] for row in rows[top : top + MOST_NAMED + 1]]
    plain = not top and all(map(_label, names))
    return top if are_band_names(names) and not (spectral or plain) else None


def _with_names(rows: list[Row], top: int, path: Path) -> Spectra:
    """Read a table whose first column names the bands, below `top` rows of titles."""
    columns = transposed(rows[top:])
    titles = [
        [one_line(unguard_cell(row.label(n))) for row in rows[:top]] for n in range(len(columns))
    ]
    found = []
    for cells, own in zip(columns[1:], titles[1:], strict=True):
        if cells.count and cells.words.any():
            bad = cells[int(cells.words.argmax())]
            raise not_a_number(f"{path}, line {bad.line}", bad.text)
        if cells.count:
            found.append(_Column("".join(own[:1]), cells.numbers, tuple(own)))
    named = named_bands([cell.text for cell in columns[0]])
    spectra = _spectra([_Column("band", named.numbers, tuple(titles[0])), *found], path)
    return replace(spectra, bands=replace(spectra.bands, names=named.names))


def _body(rows: list[Row], path: Path) -> list[Row]:
    """Return the header and the data as a rectangle, without titles, notes and empty columns."""

    def is_data(row: Row) -> bool:
        return row.count >= max(row.words.sum(), 1) and not row[0].text.startswith("#")

    data = [index for index, row in enumerate(rows) if is_data(row)]
    if not data:
        raise HsuError(f"{path} is not a table of spectra: it has no rows of numbers.")
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    filled = max(rows[index].filled.sum() for index in data)
    # A title or a note fills few cells, even where a spreadsheet pads its row.
    full = {index for index, row in enumerate(rows) if 2 * row.filled.sum() > filled}
    first = next(
        (index for index in data if index in full and len(rows[index]) >= width - 1), data[0]
    )
    last = data[-1]
    while last + 1 in full and rows[last + 1].count:
        last += 1
    above = [i for i in range(max(first - 2, 0), first) if abs(len(rows[i]) - width) <= 1]
    body = [rows[i] for i in above if i in full]
    body += [
        row
        for row in rows[first : last + 1]
        if len(row) == width or not row[0].text.startswith("#")
    ]
    even, used = [], np.zeros(width, bool)
    for row in body:
        if len(row) == width - 1 and not is_data(row):  # R leaves its index column unnamed.
            row = row.padded(1, 0) if rows[first][-1].text else row.padded(0, 1)
        if len(row) < width or row.filled[width:].any():
            raise HsuError(f"{path}, line {row[0].line}: expected {width} cells, got {len(row)}.")
        even.append(row.take(slice(width)))
        used |= even[-1].filled
    return even if used.all() else [row.take(used) for row in even]


def _label(cell: Cell) -> tuple[str, float] | None:
    """Read a cell such as 'B12' or '450 nm' as a column's name and a value."""
    if match := BAND_LABEL.fullmatch(cell.text):
        return "band", float(match[1])
    if match := WAVELENGTH_LABEL.fullmatch(cell.text):
        return f"wavelength {match[2] or ''}", float(match[1])
    return None


def _lies_in_rows(rows: list[Row]) -> bool:
    """Names down the side mean a spectrum a row, and names along the top a spectrum a column."""

    def are_names(cells: list[Cell]) -> bool:
        words = sum(cell.value is None and not _label(cell) for cell in cells)
        return 2 * words > len(cells)

    if are_names(list(rows[0])[1:]) and not (
        are_names([row[0] for row in rows[1:]]) and len(rows[0]) > len(rows)
    ):
        return False
    return are_names([row[0] for row in rows[1:]]) or len(rows[0]) > len(rows)


def _columns(rows: list[Row], path: Path) -> list[_Column]:
    """Split the header from the numbers. Of several header rows, the most telling names them."""

    def is_header(row: Row) -> bool:
        words = [cell.value is None and not _label(cell) for cell in row]
        return 2 * sum(words[1:]) >= len(row) - 1 and any(words)

    depth = next((index for index, row in enumerate(rows) if not is_header(row)), len(rows))
    corner = rows[0][0]
    depth = depth or int(not corner.is_number and not _label(corner))
    if depth < len(rows) and not rows[depth].count:
        depth += 1  # A row of units, of which some are blank.
    if len(rows) > depth + 2 and not rows[-1].count:
        rows = rows[:-1]  # What was a column of remarks, before the table was turned.
    if not 2 <= len(rows) - depth <= MAX_BANDS:
        raise HsuError(f"{path} has {len(rows) - depth} bands; spectra need 2 to {MAX_BANDS:,}.")
    header = max(rows[:depth], key=lambda row: len({c.text for c in row if c.text}), default=None)
    columns = []
    for index, cells in enumerate(transposed(rows[depth:])):
        name = unguard_cell(header[index].text).removeprefix("# ") if header else ""
        values = cells.numbers
        if index and cells.words.any() and not cells.count:
            continue  # A column of remarks.
        if cells.words.any():
            labels = [label for cell in cells if (label := _label(cell))]
            if index or len(labels) < len(cells):
                bad = cells[int(cells.words.argmax())]
                raise not_a_number(f"{path}, line {bad.line}", bad.text)
            name, values = labels[0][0], np.array([value for _, value in labels])
        titles = tuple(one_line(unguard_cell(row[index].text)) for row in rows[:depth])
        columns.append(_Column(name, values, titles))
    return columns


def _unnamed_role(column: _Column, others: list[_Column]) -> str | None:
    """Recognise a leading column of row numbers or wavelengths by its values."""
    values = column.values
    if not others or not np.isfinite(values).all():
        return None
    if values[0] in (0, 1) and np.array_equal(values, np.arange(len(values)) + values[0]):
        return "index" if not column.name or len(values) > 3 else None
    rising = max(np.mean(np.diff(values) > 0), np.mean(np.diff(values) < 0)) > 0.95
    low, high = values.min(), values.max()
    nanometres, micrometres = 250 <= low < high <= 2e4, 0.25 <= low < 0.9 < high <= 20
    dwarfs = all(np.nanmax(np.abs(other.values), initial=0) < low / 20 for other in others)
    nameless = (
        not column.name or not column.name[0].isalpha() or bool(CORNER_TITLE.fullmatch(column.name))
    )
    steps = np.diff(values)
    even = len(steps) > 4 and np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.abs(steps)) > 0.9
    plausible = (nameless and micrometres) or (nanometres and (nameless or dwarfs or even))
    plausible |= even and len(steps) > 50 and low < 250 and 1000 < high < 5000  # Raman shifts.
    return "wavelength" if rising and plausible else None


def _spectra(columns: list[_Column], path: Path) -> Spectra:
    axes: dict[str, _Column] = {}
    materials: list[_Column] = []
    roles: list[str | None] = [column_role(column.name) for column in columns]
    if "wavelength" not in roles:  # Only then may 'wavelength of the band' be them.
        loose = [bool(re.match(r"\W*wavelength", c.name, re.IGNORECASE)) for c in columns]
        roles = [
            "wavelength" if n == np.argmax(loose) and loose[n] else r for n, r in enumerate(roles)
        ]
    for index, (column, role) in enumerate(zip(columns, roles, strict=True)):
        if (
            role in (None, "index")
            and not materials
            and "wavelength" not in axes
            and "band" not in axes
        ):
            role = _unnamed_role(column, columns[index + 1 :]) or role
        if role in ("band", "index") and np.any(column.values % 1 > 0):  # It counts nothing.
            role = "wavelength" if role == "band" and "wavelength" not in roles else None
        if (role and role not in axes) or (
            role == "wavelength" and (axes[role].name, column.name) == tuple(AXIS_TITLES[1:])
        ):
            axes[role] = column
        elif role == "wavelength":
            _check_alike(axes[role], column, path)
        else:
            materials.append(column)
    if not materials:
        raise HsuError(f"{path} lists bands but no spectra.")
    notes: list[Note] = []
    values = np.column_stack([column.values for column in materials])
    values[~(np.abs(values) < 1e30)] = np.nan
    fallback = default_names(len(materials))
    names = tuple(one_line(c.name) or other for c, other in zip(materials, fallback, strict=True))
    attributes = {
        title: tuple(column.titles[row] for column in materials)
        for row, title in enumerate(columns[0].titles if axes else ())
        if title and not column_role(title) and not title.lower().startswith("wave")
    }
    bands = _bands(axes, len(values), path, notes)
    return Spectra(values, names, bands, str(path), (path,), tuple(notes), attributes)


def _check_alike(first: _Column, second: _Column, path: Path) -> None:
    """A second column of wavelengths may repeat the first, in any unit."""
    with np.errstate(all="ignore"):
        relations = second.values / first.values, second.values * first.values
        if not any(np.ptp(each) <= 0.01 * np.abs(each[0]) for each in relations):
            raise HsuError(
                f"{path} has two different columns of wavelengths, {first.name!r} and "
                f"{second.name!r}. Put each directly before its own spectrum, or remove one."
            )


def _bands(axes: dict[str, _Column], count: int, path: Path, notes: list[Note]) -> Bands:
    numbers = np.arange(1, count + 1)
    if "band" in axes:
        listed = axes["band"].values
        if not np.all((listed >= 0) & (listed <= MAX_BANDS)) or len(set(listed)) < count:
            raise HsuError(f"{path} must give each band its own number, from 1 to {MAX_BANDS:,}.")
        numbers = listed.astype(int) + (listed.min() == 0)
        if listed.min() == 0:
            notes.append(Note(f"{path} counts its bands from 0; took its band 0 as band 1."))
    if "wavelength" not in axes:
        return Bands(numbers)
    if count > 20 and 2 * len(np.unique(axes["wavelength"].values)) <= count:
        raise HsuError(
            f"{path} lists each wavelength several times. Give each spectrum a column, or keep "
            "only three columns: its name, the wavelength and the value."
        )
    unit = unit_in(axes["wavelength"].name)
    widths = axes["fwhm"].values if "fwhm" in axes else None
    return replace(bands_at(axes["wavelength"].values, unit, notes, path, widths), numbers=numbers)
