"""Spectra, and references with maps, in single files of any kind."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import ContainerFormat, ImageFormat, find_format
from hsu_cli.io.formats.unsupported import refuse_unsupported_format
from hsu_cli.io.geo.places import read_places_file
from hsu_cli.io.geo.vectors import vector_format
from hsu_cli.io.raster import Metadata, Raster, missing_values
from hsu_cli.io.spectra.instruments import read_asd, read_sed, read_sig
from hsu_cli.io.spectra.libraries import (
    profile_fields,
    read_datalib,
    read_ecostress,
    read_profiles,
    read_relab,
    read_splib,
)
from hsu_cli.io.spectra.matrices import read_matrices, read_named_matrix
from hsu_cli.io.spectra.matrix_roles import ENDMEMBER_VARIABLE, SceneSize
from hsu_cli.io.spectra.table import read_table
from hsu_cli.io.text.cells import parse_records
from hsu_cli.io.text.envi_header import EnviHeader
from hsu_cli.io.text.text import ascii_text, one_line, read_text
from hsu_cli.spectra.wavelengths import axis_fields

TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".asc", ".tab"}
INSTRUMENT_SUFFIXES = {".asd", ".sig", ".sed"}
_SIGNATURE_BYTES = 8192  # Enough for the longest header before a signature ends.
_HIGHEST_REFLECTANCE = 2  # Values up to this are fractions already, whatever scale is declared.


@dataclass(frozen=True)
class SpectraReader:
    """A format of spectra.

    Attributes:
        signature: A regular expression that matches the start of its files.
    """

    signature: str
    read: Callable[[Path], Spectra]


_RELAB_ROW = r"[ \t]*[\d.]+([ \t,;]+[\d.eE+-]+){1,2}[ \t,;]*\n"
SPECTRA_READERS = (
    SpectraReader(r"(ASD|asd|as[2-9]).{0,480}\0", read_asd),
    SpectraReader(r"\W*Spectra Vista SIG Data", read_sig),
    SpectraReader(r"\W*(Comment|Version):.*\n\W*Instrument:", read_sed),
    SpectraReader(r"\W*Name:.*\n\W*X Units:", read_ecostress),
    SpectraReader(r"\W*\w+ +Record= *\d+:", read_splib),
    SpectraReader(rf"\s*\d{{1,5}}[ \t,;]*\n\s*({_RELAB_ROW}\s*){{2}}", read_relab),
    SpectraReader(r'SQLite format 3\0|\s*\{\s*"', read_profiles),
)


def find_spectra_reader(path: Path) -> SpectraReader | None:
    """Return the format whose signature starts a file."""
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    # The signatures of ASD and SQLite have zero bytes, which plain ASCII text would lose.
    text = start.decode("latin-1") if start[:2].lower() in (b"as", b"sq") else ascii_text(start)
    matching = (reader for reader in SPECTRA_READERS if re.match(reader.signature, text, re.DOTALL))
    return next(matching, None)


def holds_spectra(path: Path) -> bool:
    """Say whether a file presents itself as spectra: by its name, its header or its variables."""
    if reader := find_format(path):
        return isinstance(reader, ContainerFormat) and any(
            re.fullmatch(f"{ENDMEMBER_VARIABLE}|datalib", variable.short_name)
            for variable in reader.variables(path)
            if len(variable.shape) == 2
        )
    if path.suffix.lower() in TEXT_SUFFIXES or find_spectra_reader(path):
        return True
    envi_pair = envi.find_pair(path)
    return envi_pair is not None and envi.is_library(envi_pair[0])


def holds_only_spectra(path: Path) -> bool:
    """Say whether a file has spectra, and nothing that may be an image."""
    reader = find_format(path)
    if isinstance(reader, ContainerFormat):
        shapes = [
            variable.shape
            for variable in reader.variables(path)
            if variable.dtype.kind in "uif" and variable.short_name != "names"
        ]
        array_count = sum(len(shape) > 1 and min(shape) > 1 for shape in shapes)
        return array_count == 1 and holds_spectra(path)
    if vector_format(path):  # Beside an image of the same name, the image is likely meant.
        return not envi.find_header(path) and bool(profile_fields(read_places_file(path)))
    if reader:
        return False
    if envi_pair := envi.find_pair(path):
        header, data = envi_pair
        if path in (header.path, data):
            return envi.is_library(header)
    return holds_spectra(path)


def read_spectra_file(
    path: Path, size: SceneSize | None = None, *, maps: bool = False
) -> tuple[Spectra, Raster | None]:
    """Return the spectra, and if asked any `maps`. `size` tells a file's matrices apart."""
    reader = find_format(path)
    if isinstance(reader, ImageFormat):
        raise HsuError(f"{path} is not a table of spectra. Give a CSV file or a result folder.")
    if reader:
        variables = reader.variables(path)
        if library := read_datalib(path, variables):
            return library, None
        return read_matrices(path, variables, size or SceneSize(), maps)
    suffix = path.suffix.lower()
    if suffix not in (".sli", ".hdr") and (spectra_reader := find_spectra_reader(path)):
        return spectra_reader.read(path), None
    if suffix in INSTRUMENT_SUFFIXES:
        raise HsuError(f"{path} does not start as a {path.suffix} file does: it is damaged.")
    envi_pair = None if suffix in TEXT_SUFFIXES else envi.find_pair(path)
    if envi_pair is None and suffix == ".sli":
        raise HsuError(f"{path} needs its header, {path.stem}.hdr, beside it.")
    try:
        spectra = _read_library_with_table(*envi_pair) if envi_pair else read_table(path)
    except HsuError:
        refuse_unsupported_format(
            path
        )  # A known format that hsu does not read gives a better message.
        raise
    return spectra, None


def read_chosen_spectra(path: Path, variable: str | None, band_axis: int | None) -> Spectra | None:
    """Return the matrix of spectra that --variable names in a file, if it names one."""
    if variable and isinstance(reader := find_format(path), ContainerFormat):
        return read_named_matrix(path, reader.variables(path), variable, band_axis)
    return None


def is_one_pixel(header: EnviHeader) -> bool:
    """Say whether an image is one spectrum, as cameras' programs save it."""
    return header.integer("samples", 0) == header.integer("lines", 0) == 1


def read_envi_library(header: EnviHeader, data: Path) -> Spectra:
    """Read an ENVI spectral library, without the table of attributes that may lie beside it."""
    is_library = envi.is_library(header)
    if not (is_library or is_one_pixel(header)):
        raise HsuError(f"{header.path} describes an image, not an ENVI spectral library.")
    raster = envi.open_envi(header, data)
    if (is_library and raster.shape[0] != 1) or math.prod(raster.shape) * 8 > MAX_TABLE_BYTES:
        raise HsuError(
            f"{header.path} must have bands = 1 and under {MAX_TABLE_BYTES // 8:,} values."
        )
    metadata = raster.metadata
    stored = raster.read_all()
    values = _physical_values(stored[0] if is_library else stored.reshape(1, -1), metadata)
    count, band_count = values.shape
    notes = list(raster.notes)
    listed = header.names("spectra names", count) if is_library else [header.path.stem]
    defaults = default_names(len(listed))
    names = tuple(name or default for name, default in zip(listed, defaults, strict=True))
    if len(names) != count:
        if names:
            text = f"{header.path} has {len(names)} names for {count} spectra; ignored them."
            notes.append(warning("header", text))
        names = default_names(count)
    bands = Bands(np.arange(band_count) + 1, **axis_fields(metadata))
    return Spectra(values.T, names, bands, str(header.path), raster.files, tuple(notes))


def _physical_values(stored: Array, metadata: Metadata) -> Array:
    """Scale a library's (spectra, bands) as its header says, with NaN for no data and bad bands."""
    values = stored.astype(float)
    if (missing := missing_values(stored, metadata.nodata or ())) is not None:
        values[missing] = np.nan
    values *= 1 if metadata.gain is None else metadata.gain
    values += 0 if metadata.offset is None else metadata.offset
    if np.nanmax(values, initial=0) > _HIGHEST_REFLECTANCE:
        values /= metadata.reflectance_scale or 1
    if metadata.good_bands is not None:
        values[:, ~metadata.good_bands] = np.nan
    return values


def _read_library_with_table(header: EnviHeader, data: Path) -> Spectra:
    """Read an ENVI spectral library, with the attributes in any CSV file of the same name."""
    spectra = read_envi_library(header, data)
    table = next(filter(Path.is_file, map(data.with_suffix, (".csv", ".CSV"))), None)
    return _with_attributes(spectra, table) if table else spectra


def _with_attributes(spectra: Spectra, path: Path) -> Spectra:
    """Take attributes from the table beside a library, if one of its columns has the names."""
    try:
        records = parse_records(read_text(path, MAX_TABLE_BYTES, "a table"), str(path))
    except HsuError as error:
        return replace(spectra, notes=(*spectra.notes, Note(f"Took no attributes: {error}")))
    columns = {title: [one_line(cell.text) for cell in cells] for title, cells in records.items()}
    names = [_letters_and_digits(name) for name in spectra.names]
    for column in columns.values():
        rows = _find_rows(names, [_letters_and_digits(text) for text in column])
        if rows is not None:
            attributes = {
                title: tuple(texts[row] for row in rows) for title, texts in columns.items()
            }
            return replace(spectra, attributes=attributes, files=(*spectra.files, path))
    note = Note(f"Took no attributes from {path}: no column has the library's names.")
    return replace(spectra, notes=(*spectra.notes, note))


def _find_rows(names: list[str], column: list[str]) -> list[int] | None:
    """Return the row of each name in a column, if it has them all and leaves no doubt."""
    if column == names:
        return list(range(len(names)))
    rows = {name: row for row, name in enumerate(column)}
    if len(rows) == len(column) and rows.keys() >= set(names):
        return [rows[name] for name in names]
    return None


def _letters_and_digits(name: str) -> str:
    """Return a name without the commas and braces that an ENVI header cannot hold."""
    return re.sub(r"[\W_]", "", name.lower())
