"""One spectrum from an instrument's or an archive's file, and joining many."""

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

QUANTITY = "quantity"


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
