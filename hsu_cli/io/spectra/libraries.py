"""The formats of spectral libraries: EnMAP-Box, USGS, ECOSTRESS, datalib and RELAB."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.geo.places import Features, read_features
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.spectra.joining import joined
from hsu_cli.io.spectra.single import (
    as_transmittance,
    check_count,
    fields_of,
    lines_of,
    number_rows,
    one_spectrum,
)
from hsu_cli.io.text.cells import name_column
from hsu_cli.io.text.text import one_line
from hsu_cli.spectra.wavelengths import UNIT, to_nanometres


def read_profiles(path: Path) -> Spectra:
    """Read the first field of profiles. A null in `y` and a 0 in `bbl` are gaps."""
    features = read_features(path)
    if not (fields := profile_fields(features)):
        raise HsuError(
            f"{path} has no spectral profiles in JSON. If it marks places, give it to --samples. "
            "If an old EnMAP-Box wrote it, export it again from a recent one."
        )
    profiles = [_profile(value) for value in features.properties[fields[0]]]
    with reporting_damage(path, "EnMAP-Box"):
        spectra = joined([_spectrum(profile, path) for profile in profiles if profile], str(path))
    attributes = {
        title: tuple(value for value, profile in zip(own, profiles, strict=True) if profile)
        for title, own in features.attributes.items()
        if title not in fields
    }
    notes = [Note(f"Read the field {fields[0]!r} of {path}, the first.")] * (len(fields) > 1)
    names = name_column(attributes, len(spectra.names))
    return replace(spectra, names=names, attributes=attributes, notes=(*spectra.notes, *notes))


def profile_fields(features: Features) -> list[str]:
    """Return the titles of the fields that hold profiles."""
    return [title for title, own in features.properties.items() if any(map(_profile, own))]


def _profile(value: Any) -> Mapping[str, Any] | None:
    with suppress(ValueError, RecursionError):
        value = json.loads(value) if isinstance(value, str | bytes) else value
    return value if isinstance(value, Mapping) and isinstance(value.get("y"), list) else None


def _spectrum(profile: Mapping[str, Any], path: Path) -> Spectra:
    count, notes = len(profile["y"]), list[Note]()
    x, y, flags, widths = (
        np.array(profile[key], float).reshape(count) if profile.get(key) else None
        for key in ("x", "y", "bbl", "fwhm")
    )
    if y is None or count < 2:
        raise ValueError("a profile has under 2 values")
    y[~(np.abs(y) < 1e30) | (False if flags is None else flags == 0)] = np.nan
    bands = Bands(np.arange(count) + 1, **to_nanometres(x, widths, profile.get("xUnit"), notes))
    return Spectra(y[:, None], ("",), bands, str(path), (path,), tuple(notes))


_OF_BANDS = r"wave(length|number)s?|bandpass|resolution|.*\bSRF\b"
_TITLE = re.compile(r".*?Record=\s*\d+:\s*(.*?)(?:\s+(\w{4,16})\s+(AREF|RREF|RTGC|TRAN))?")


def read_splib(path: Path) -> Spectra:
    """Take the wavelengths from the file of the same length, here or up to two folders above."""
    lines = lines_of(path)
    title = _TITLE.fullmatch(" ".join(next(filter(None, lines)).split()))
    if not title or re.match(_OF_BANDS, title[1], re.IGNORECASE):
        raise HsuError(f"{path} describes a spectrometer's bands, and is no spectrum.")
    values, code = _column(path), title[2] or ""
    if not (centres := _wavelengths(path, code, len(values))):
        raise HsuError(
            f"{path} needs the library's Wavelengths file of {len(values)} channels, in its own "
            "folder or the one above. If that is there, this file is truncated."
        )
    # A letter for the purity in each of the spectrometer's ranges follows its name.
    name = code.rstrip(ascii_lowercase + "_")
    attributes = {"spectrometer": name, "purity": code[len(name) :], "measurement": title[3] or ""}
    spectrum = one_spectrum(
        path, centres[1], values, unit="um", name=title[1], attributes=attributes
    )
    spectrum = replace(spectrum, files=(path, centres[0]))
    return as_transmittance(spectrum) if title[3] == "TRAN" else spectrum


def _column(path: Path) -> Array:
    lines = lines_of(path)
    return number_rows(lines, next(n for n, line in enumerate(lines) if line) + 1, path, [1])[:, 0]


def _wavelengths(path: Path, code: str, count: int) -> tuple[Path, Array] | None:
    folders = path.parent, path.parent / "..", path.parent / "../.."
    for folder in folders:
        named = sorted(folder.glob("[!.]*_Wavelengths_*.txt"), key=lambda p: code[:3] not in p.name)
        for file in named:
            if len(values := _column(file)) == count:
                return file, values
    return None


_FRACTIONS = 1.2  # Percent. No sample is darker than this at every wavelength.
_KEPT = ("Type", "Class", "Subclass", "Genus", "Species", "Particle Size", "Sample No.", "Owner")


def read_ecostress(path: Path) -> Spectra:
    """Lines of `key: value`, of which some run on, then two columns."""
    lines = lines_of(path)
    last = max((n for n, line in enumerate(lines) if re.match(r"[A-Z][\w .]*:", line)), default=0)
    start = next((n for n in range(last, len(lines)) if re.match(r"\.?\d", lines[n])), len(lines))
    fields, table = fields_of(lines[:start], ":"), number_rows(lines, start, path, [2])
    check_count(path, fields.get("Number of X Values"), len(table))
    unit = re.search(f"{UNIT}|wavenumber", fields.get("X Units", "").lower())
    quantity, notes = fields.get("Y Units", ""), []
    percent = bool(re.search("percent|%", quantity.lower()))
    if percent and not np.any(table[:, 1] > _FRACTIONS):
        percent = False
        text = f"{path} says percent, but never passes {_FRACTIONS}; took it as fractions."
        notes.append(Note(text))
    attributes = {key: fields[key] for key in _KEPT if key in fields}
    spectrum = one_spectrum(
        path,
        table[:, 0],
        table[:, 1] / (100 if percent else 1),
        unit=unit and unit[0],
        name=fields.get("Name"),
        attributes=attributes,
    )
    spectrum = replace(spectrum, notes=(*spectrum.notes, *notes))
    return as_transmittance(spectrum) if "transm" in quantity.lower() else spectrum


_AXES = 3  # The columns of micrometres, band widths and channel numbers.


def datalib(path: Path, variables: Sequence[Variable]) -> Spectra | None:
    """Return the library, or None if the file has no such variable."""
    small = {v.short_name: v for v in variables if 8 * math.prod(v.shape) <= MAX_TABLE_BYTES}
    if "datalib" not in small or len(small["datalib"].shape) != 2:
        return None
    table, notes = small["datalib"].values().astype(float), list[Note]()
    if table.shape[1] <= _AXES or not 0.1 < table[:, 0].min() < table[:, 0].max() < 1000:
        raise HsuError(
            f"{path}: datalib must start with columns of micrometres, widths and channels."
        )
    names = _names(small["names"]) if "names" in small else ()
    names = names[_AXES:] if len(names) == table.shape[1] else default_names(table.shape[1] - _AXES)
    bands = Bands(np.arange(len(table)) + 1, **to_nanometres(table[:, 0], table[:, 1], "um", notes))
    values = np.where(np.abs(table) < 1e30, table, np.nan)[:, _AXES:]
    return Spectra(values, names, bands, str(path), (path,), tuple(notes))


def _names(variable: Variable) -> tuple[str, ...]:
    """They are text, or rows of character codes."""
    rows = variable.values()
    if rows.dtype.kind == "U":
        return tuple(map(one_line, rows.ravel().tolist()))
    codes = np.atleast_2d(np.nan_to_num(rows).clip(0, 255).astype(np.uint8))
    return tuple(one_line(row.tobytes().decode("latin-1")) for row in codes)


def read_relab(path: Path) -> Spectra:
    """The number of rows; wavelength, reflectance and perhaps its deviation; then remarks."""
    lines = lines_of(path)
    filled = [n for n, line in enumerate(lines) if line]
    stated = lines[filled[0]]
    if not stated.isdecimal():
        raise HsuError(f"{path} does not start with its number of rows.")
    table = number_rows(lines[: filled[: int(stated) + 1][-1] + 1], filled[0] + 1, path, [2, 3])
    check_count(path, stated, len(table))
    values = np.where(table[:, 1] <= -1, np.nan, table[:, 1])
    return one_spectrum(path, table[:, 0], values, unit="um" if table[0, 0] < 100 else "nm")
