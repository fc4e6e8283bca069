"""One spectrum from an instrument's or an archive's file, and joining many."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_SPECTRUM_BYTES
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra, per_centimetre
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.text.cells import parse_number_columns
from hsu_cli.io.text.text import one_line, read_text
from hsu_cli.spectra.gaps import blanked, steps_and_gaps

QUANTITY = "quantity"
_FINE_UP_TO_NM, _RELATIVE_STEP = 2600, 1e-3  # The steps of a common grid, beyond the solar range.


def lines_of(path: Path) -> list[str]:
    """Return a file's lines, without the separators that a spreadsheet pads them with."""
    text = read_text(path, MAX_SPECTRUM_BYTES, "one spectrum")
    return [line.strip().strip('"').rstrip(",;").strip() for line in text.split("\n")]


def number_rows(lines: Sequence[str], first: int, path: Path, widths: Sequence[int]) -> Array:
    """Read the lines from index `first` as rows of numbers, with decimal points or commas."""
    tabbed = [""] * len(lines)
    width = None
    for index, line in enumerate(lines[first:], start=first):
        if not line:
            continue
        comma_separates = "." in line and "," in line
        words = re.split(r"[\s,;]+" if comma_separates else r"[\s;]+", line)
        if width is None:
            width = len(words) if len(words) in widths else widths[0]
        if len(words) != width:
            raise HsuError(f"{path}, line {index + 1}: expected {width} numbers, got {len(words)}.")
        tabbed[index] = "\t".join(words)
    if width is None:
        raise HsuError(f"{path} has no rows of numbers: it is truncated.")
    return parse_number_columns(tabbed, "\t", range(width), str(path))


def fields_of(lines: Iterable[str], mark: str) -> dict[str, str]:
    """Return the `key: value` or `key= value` lines of a header."""
    parts = (line.partition(mark) for line in lines)
    return {one_line(key): one_line(value) for key, found, value in parts if found}


def check_count(path: Path, stated: str | None, found: int) -> None:
    if stated and stated.isdecimal() and stated.lstrip("0") != str(found):
        raise HsuError(f"{path} announces {stated[:9]} values, but has {found}: it is damaged.")


def ratio(target: Array, reference: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(reference > 0, target / reference, np.nan)


def one_spectrum(
    path: Path,
    centres: Array,
    values: Array,
    *,
    unit: str | None = "nm",
    name: str | None = None,
    attributes: Mapping[str, str] | None = None,
) -> Spectra:
    """Check a spectrum, and name it by its file unless it has a name."""
    if len(centres) < 2:
        raise HsuError(f"{path} has under 2 bands: it is truncated.")
    notes: list[Note] = []
    bands = bands_at(centres, unit, notes)
    if bands.wavelengths is None:
        raise HsuError(f"{path} has wavelengths that are not all positive numbers.")
    values = np.where(np.abs(values) < 1e30, values, np.nan)[:, None]
    names = (name or path.stem,)
    listed = {key: (value,) for key, value in (attributes or {}).items()}
    return Spectra(values, names, bands, str(path), (path,), tuple(notes), listed)


def as_transmittance(spectrum: Spectra) -> Spectra:
    """Mark a spectrum of an archive that mostly holds reflectance."""
    note = warning("units", f"{spectrum.source} holds transmittance, not reflectance.")
    attributes = {**spectrum.attributes, QUANTITY: ("transmittance",)}
    return replace(spectrum, notes=(*spectrum.notes, note), attributes=attributes)


def joined(parts: Sequence[Spectra], source: str) -> Spectra:
    """Put spectra side by side. If their bands differ, they are interpolated onto one fine grid."""
    bands, notes = parts[0].bands, list(dict.fromkeys(n for part in parts for n in part.notes))
    if all(_same(part.bands, bands) for part in parts):
        values = np.hstack([part.values for part in parts])
    else:
        per_cm = all(part.bands.unit == "cm-1" for part in parts)
        listed = (part.bands.centres if per_cm else part.bands.wavelengths for part in parts)
        grids = [own for own in listed if own is not None]
        if len(grids) < len(parts):
            odd = next(part.source for part in parts if part.bands.wavelengths is None)
            raise HsuError(
                f"The spectra of {source} differ in their bands, and {odd} has no wavelengths."
            )
        low, high = min(own.min() for own in grids), max(own.max() for own in grids)
        step = min(float(np.median(np.abs(np.diff(own)))) for own in grids)
        count = min(round((high - low) / (step or 1)) + 1, MAX_BANDS)
        grid = np.linspace(low, high, count) if per_cm else _common_grid(low, high)
        bands = Bands(np.arange(len(grid)) + 1, grid)
        bands = replace(bands, wavelengths=per_centimetre(grid), unit="cm-1") if per_cm else bands
        values = np.hstack(
            [_on(grid, blanked(p), own) for p, own in zip(parts, grids, strict=True)]
        )
    titles = dict.fromkeys(title for part in parts for title in part.attributes)
    attributes = {
        title: tuple(
            v for part in parts for v in part.attributes.get(title, [""] * len(part.names))
        )
        for title in titles
    }
    names = tuple(name for part in parts for name in part.names)
    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    return Spectra(values, names, bands, source, files, tuple(notes), attributes)


def _same(ours: Bands, theirs: Bands) -> bool:
    if ours.wavelengths is None or theirs.wavelengths is None:
        return ours.wavelengths is theirs.wavelengths and np.array_equal(
            ours.numbers, theirs.numbers
        )
    return np.array_equal(ours.wavelengths, theirs.wavelengths)


def _common_grid(low: float, high: float) -> Array:
    """Return steps of a nanometre, then of a thousandth, up to the end of the thermal range."""
    beyond = _FINE_UP_TO_NM * (1 + _RELATIVE_STEP) ** np.arange(2500)
    grid = np.append(np.arange(1.0, _FINE_UP_TO_NM), beyond)
    first = min(int(np.searchsorted(grid, low)), len(grid) - 2)
    return grid[first : max(int(np.searchsorted(grid, high, "right")), first + 2)]


def _on(grid: Array, values: Array, own: Array) -> Array:
    """Interpolate, but not into a gap. Where detectors overlap, the bands of both are used."""
    centres, first = np.unique(own, return_index=True)
    if len(centres) < 2:
        return np.full((len(grid), values.shape[1]), np.nan, np.float32)
    middles = (centres[:-1] + centres[1:])[steps_and_gaps(centres)[1]] / 2
    places = np.searchsorted(centres, middles)
    knots = np.insert(centres, places, middles)
    columns = np.insert(values[first], places, np.nan, axis=0).T
    return np.array([np.interp(grid, knots, v, np.nan, np.nan) for v in columns], np.float32).T
