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
from hsu_cli.io.geo.places import Places, read_places_file
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.joining import join_spectra
from hsu_cli.io.spectra.single import (
    as_transmittance,
    check_count,
    one_spectrum,
    parse_fields,
    parse_number_rows,
    read_lines,
    without_fill_values,
)
from hsu_cli.io.text.cells import names_from_attributes
from hsu_cli.io.text.text import one_line
from hsu_cli.spectra.wavelengths import UNIT_PATTERN, to_nanometres

# The first line of a USGS file: its sample, and perhaps its spectrometer and kind of measurement.
_USGS_TITLE = re.compile(r".*?Record=\s*\d+:\s*(.*?)(?:\s+(\w{4,16})\s+(AREF|RREF|RTGC|TRAN))?")
_USGS_NO_SAMPLE = re.compile(r"wave(length|number)s?|bandpass|resolution|.*\bSRF\b", re.IGNORECASE)
_LOWEST_PEAK_PERCENT = 1.2  # No sample is darker than this at every wavelength.
_ECOSTRESS_ATTRIBUTES = (
    "Type",
    "Class",
    "Subclass",
    "Genus",
    "Species",
    "Particle Size",
    "Sample No.",
    "Owner",
)
_DATALIB_AXES = 3  # Its first columns are the bands' micrometres, widths and channel numbers.
_DATALIB_SHORTEST_UM = 0.1  # A first column that lies below this is no list of micrometres,
_DATALIB_LONGEST_UM = 1000  # and nor is one that reaches this.
_RELAB_FILL = -1  # RELAB marks a missing value by this or less.
_RELAB_SHORTEST_NM = 100  # A first wavelength below this is in micrometres.


def read_profiles(path: Path) -> Spectra:
    """Read an EnMAP-Box library: the first field of a vector file that holds spectra as JSON."""
    features = read_places_file(path)
    if not (fields := profile_fields(features)):
        raise HsuError(
            f"{path} has no spectral profiles in JSON. If it marks places, give it to --samples. "
            "If an old EnMAP-Box wrote it, export it again from a recent one."
        )
    profiles = [_as_profile(value) for value in features.properties[fields[0]]]
    with reporting_damage(path, "EnMAP-Box"):
        parts = [_profile_spectrum(profile, path) for profile in profiles if profile]
        spectra = join_spectra(parts, str(path))
    attributes = {
        title: tuple(value for value, profile in zip(values, profiles, strict=True) if profile)
        for title, values in features.attributes.items()
        if title not in fields
    }
    notes = list(spectra.notes)
    if len(fields) > 1:
        notes.append(Note(f"{path} has several fields of spectra. Read the first, {fields[0]!r}."))
    names = names_from_attributes(attributes, len(spectra.names))
    return replace(spectra, names=names, attributes=attributes, notes=tuple(notes))


def profile_fields(features: Places) -> list[str]:
    """Return the titles of the fields that hold EnMAP-Box's spectral profiles."""
    return [title for title, values in features.properties.items() if any(map(_as_profile, values))]


def _as_profile(value: Any) -> Mapping[str, Any] | None:
    """Return a property as a profile, if it is one: a JSON object with a list `y`."""
    if isinstance(value, bytes) or (isinstance(value, str) and "{" in value):
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    return value if isinstance(value, Mapping) and isinstance(value.get("y"), list) else None


def _profile_spectrum(profile: Mapping[str, Any], path: Path) -> Spectra:
    """Return a profile's spectrum. A null in `y` and a 0 in `bbl` are gaps."""
    count = len(profile["y"])
    centres, values, good_bands, widths = (
        np.array(profile[key], float).reshape(count) if profile.get(key) else None
        for key in ("x", "y", "bbl", "fwhm")
    )
    if values is None or count < 2:
        raise ValueError("a profile has fewer than 2 values")
    values = without_fill_values(values)
    if good_bands is not None:
        values[good_bands == 0] = np.nan
    notes: list[Note] = []
    axis = to_nanometres(centres, widths, profile.get("xUnit"), notes)
    bands = Bands(np.arange(count) + 1, **axis)
    return Spectra(values[:, None], ("",), bands, str(path), (path,), tuple(notes))


def read_splib(path: Path) -> Spectra:
    """Read a spectrum of the USGS library, whose wavelengths are in a file apart."""
    first_line = next(filter(None, read_lines(path)))
    title = _USGS_TITLE.fullmatch(" ".join(first_line.split()))
    if not title or _USGS_NO_SAMPLE.match(title[1]):
        raise HsuError(f"{path} describes a spectrometer's bands, and is not a spectrum.")
    sample, code, measurement = title.groups(default="")
    values = _read_usgs_column(path)
    if not (wavelengths := _find_usgs_wavelengths(path, code, len(values))):
        raise HsuError(
            f"{path} needs the library's Wavelengths file of {len(values)} channels, in its own "
            "folder or the one above. If that is there, this file is truncated."
        )
    wavelength_file, centres = wavelengths
    # The code is the spectrometer's name, then a letter for the purity in each of its ranges.
    spectrometer = code.rstrip(ascii_lowercase + "_")
    purity = code[len(spectrometer) :]
    attributes = {"spectrometer": spectrometer, "purity": purity, "measurement": measurement}
    spectrum = one_spectrum(path, centres, values, unit="um", name=sample, attributes=attributes)
    spectrum = replace(spectrum, files=(path, wavelength_file))
    return as_transmittance(spectrum) if measurement == "TRAN" else spectrum


def _read_usgs_column(path: Path) -> Array:
    lines = read_lines(path)
    title_line = next(index for index, line in enumerate(lines) if line)
    return parse_number_rows(lines, title_line + 1, path, [1])[:, 0]


def _find_usgs_wavelengths(path: Path, code: str, count: int) -> tuple[Path, Array] | None:
    """Return a file of `count` wavelengths, here or up to two folders above, and its values.

    A file that is named after the spectrometer in the `code` is preferred.
    """
    for folder in (path.parent, path.parent / "..", path.parent / "../.."):
        files = folder.glob("[!.]*_Wavelengths_*.txt")
        for file in sorted(files, key=lambda file: code[:3] not in file.name):
            if len(centres := _read_usgs_column(file)) == count:
                return file, centres
    return None


def read_ecostress(path: Path) -> Spectra:
    """Read an ECOSTRESS or ASTER file: lines of `key: value`, some run on, then two columns."""
    lines = read_lines(path)
    field_lines = (index for index, line in enumerate(lines) if re.match(r"[A-Z][\w .]*:", line))
    later_lines = range(max(field_lines, default=0), len(lines))
    start = next((index for index in later_lines if re.match(r"\.?\d", lines[index])), len(lines))
    fields = parse_fields(lines[:start], ":")
    centres, values = parse_number_rows(lines, start, path, [2]).T
    check_count(path, fields.get("Number of X Values"), len(values))
    unit = re.search(f"{UNIT_PATTERN}|wavenumber", fields.get("X Units", "").lower())
    quantity = fields.get("Y Units", "").lower()
    notes = []
    if re.search("percent|%", quantity):
        if np.any(values > _LOWEST_PEAK_PERCENT):
            values = values / 100
        else:
            text = f"{path} says percent, but never passes {_LOWEST_PEAK_PERCENT}"
            notes.append(Note(f"{text}; took it as fractions."))
    spectrum = one_spectrum(
        path,
        centres,
        values,
        unit=unit[0] if unit else None,
        name=fields.get("Name"),
        attributes={key: fields[key] for key in _ECOSTRESS_ATTRIBUTES if key in fields},
    )
    spectrum = replace(spectrum, notes=(*spectrum.notes, *notes))
    return as_transmittance(spectrum) if "transm" in quantity else spectrum


def read_datalib(path: Path, variables: Sequence[Variable]) -> Spectra | None:
    """Read the USGS library as it circulates in MAT files; None if there is no `datalib`."""
    readable = {
        variable.short_name: variable
        for variable in variables
        if 8 * math.prod(variable.shape) <= MAX_TABLE_BYTES
    }
    if "datalib" not in readable or len(readable["datalib"].shape) != 2:
        return None
    table = readable["datalib"].values().astype(float)
    count = table.shape[1] - _DATALIB_AXES
    if count <= 0 or not (
        _DATALIB_SHORTEST_UM < table[:, 0].min() < table[:, 0].max() < _DATALIB_LONGEST_UM
    ):
        raise HsuError(
            f"{path}: datalib must start with columns of micrometres, widths and channels."
        )
    names = _datalib_names(readable["names"])[_DATALIB_AXES:] if "names" in readable else ()
    if len(names) != count:
        names = default_names(count)
    notes: list[Note] = []
    bands = bands_at(table[:, 0], "um", notes, widths=table[:, 1])
    values = without_fill_values(table)[:, _DATALIB_AXES:]
    return Spectra(values, names, bands, str(path), (path,), tuple(notes))


def _datalib_names(variable: Variable) -> tuple[str, ...]:
    """Return names that are stored as text, or as rows of character codes."""
    rows = variable.values()
    if rows.dtype.kind == "U":
        return tuple(map(one_line, rows.ravel().tolist()))
    codes = np.atleast_2d(np.nan_to_num(rows).clip(0, 255).astype(np.uint8))
    return tuple(one_line(row.tobytes().decode("latin-1")) for row in codes)


def read_relab(path: Path) -> Spectra:
    """Read a RELAB file: the number of rows, the rows, then remarks.

    A row has the wavelength, the reflectance and perhaps its standard deviation.
    """
    lines = read_lines(path)
    filled_lines = [index for index, line in enumerate(lines) if line]
    announced = lines[filled_lines[0]]
    if not announced.isdecimal():
        raise HsuError(f"{path} does not start with its number of rows.")
    last_row = filled_lines[min(int(announced), len(filled_lines) - 1)]
    table = parse_number_rows(lines[: last_row + 1], filled_lines[0] + 1, path, [2, 3])
    check_count(path, announced, len(table))
    values = np.where(table[:, 1] <= _RELAB_FILL, np.nan, table[:, 1])
    unit = "um" if table[0, 0] < _RELAB_SHORTEST_NM else "nm"
    return one_spectrum(path, table[:, 0], values, unit=unit)
