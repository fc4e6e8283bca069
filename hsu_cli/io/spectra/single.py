"""What the readers of files with one spectrum share: their lines, headers, numbers and checks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_SPECTRUM_BYTES
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.text.cells import parse_number_columns
from hsu_cli.io.text.text import one_line, read_text

_SMALLEST_FILL = 1e30  # No measurement is this large. USGS marks a deleted band with -1.23e34.
_TRANSMITTANCE = {"quantity": ("transmittance",)}


def read_lines(path: Path) -> list[str]:
    """Return a file's lines, without the separators that a spreadsheet pads them with."""
    text = read_text(path, MAX_SPECTRUM_BYTES, "one spectrum")
    return [line.strip().strip('"').rstrip(",;").strip() for line in text.split("\n")]


def parse_number_rows(lines: Sequence[str], first: int, path: Path, widths: Sequence[int]) -> Array:
    """Read the lines from index `first` on as rows of numbers, all of one of these `widths`."""
    tabbed_lines = [""] * len(lines)
    width = None
    for index, line in enumerate(lines[first:], start=first):
        if not line:
            continue
        comma_separates = "." in line and "," in line  # Beside points, it is no decimal mark.
        words = re.split(r"[\s,;]+" if comma_separates else r"[\s;]+", line)
        if width is None:
            width = len(words) if len(words) in widths else widths[0]
        if len(words) != width:
            raise HsuError(f"{path}, line {index + 1}: expected {width} numbers, got {len(words)}.")
        tabbed_lines[index] = "\t".join(words)
    if width is None:
        raise HsuError(f"{path} has no rows of numbers: it is truncated.")
    return parse_number_columns(tabbed_lines, "\t", range(width), str(path))


def parse_fields(lines: Iterable[str], separator: str) -> dict[str, str]:
    """Return the `key: value` or `key= value` lines of a header."""
    pairs = (line.split(separator, 1) for line in lines if separator in line)
    return {one_line(key): one_line(value) for key, value in pairs}


def check_count(path: Path, announced: str | None, count: int) -> None:
    """Refuse a file whose header announces another number of values than it has."""
    if announced and announced.isdecimal() and announced.lstrip("0") != str(count):
        raise HsuError(f"{path} announces {announced[:9]} values, but has {count}: it is damaged.")


def without_fill_values(values: Array) -> Array:
    """Return values with NaN for the huge and infinite ones, which stand for no data."""
    return np.where(np.abs(values) < _SMALLEST_FILL, values, np.nan)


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
        raise HsuError(f"{path} has fewer than 2 bands: it is truncated.")
    notes: list[Note] = []
    bands = bands_at(centres, unit, notes)
    if bands.centres is None:
        raise HsuError(f"{path} has wavelengths that are not all positive numbers.")
    return Spectra(
        without_fill_values(values)[:, None],
        (name or path.stem,),
        bands,
        str(path),
        (path,),
        tuple(notes),
        {title: (value,) for title, value in (attributes or {}).items()},
    )


def as_transmittance(spectrum: Spectra) -> Spectra:
    """Mark a spectrum as transmittance, in an archive that mostly holds reflectance."""
    note = warning("units", f"{spectrum.source} holds transmittance, not reflectance.")
    attributes = {**spectrum.attributes, **_TRANSMITTANCE}
    return replace(spectrum, notes=(*spectrum.notes, note), attributes=attributes)


def is_transmittance(spectrum: Spectra) -> bool:
    """Say whether `as_transmittance` has marked a spectrum."""
    return _TRANSMITTANCE.items() <= spectrum.attributes.items()
