"""Spectra, and references with maps, in single files of any kind."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import Container, Reader, find_reader
from hsu_cli.io.formats.unsupported import refuse_foreign
from hsu_cli.io.geo.places import read_features
from hsu_cli.io.geo.vectors import vector_format
from hsu_cli.io.raster import Raster, missing_values
from hsu_cli.io.spectra.instruments import read_asd, read_sed, read_sig
from hsu_cli.io.spectra.libraries import (
    datalib,
    profile_fields,
    read_ecostress,
    read_profiles,
    read_relab,
    read_splib,
)
from hsu_cli.io.spectra.matrices import ENDMEMBER_VARIABLE, read_matrices
from hsu_cli.io.spectra.table import read_table
from hsu_cli.io.text.cells import parse_records
from hsu_cli.io.text.envi_header import Header
from hsu_cli.io.text.text import ascii_of, one_line, read_text

_TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".asc", ".tab"}
_START_BYTES = 8192


@dataclass(frozen=True)
class SpectraReader:
    """A format that its first characters give away."""

    signature: str
    read: Callable[[Path], Spectra]


_ROW = r"[ \t]*[\d.]+([ \t,;]+[\d.eE+-]+){1,2}[ \t,;]*\n"
SPECTRA_READERS = (
    SpectraReader(r"(ASD|asd|as[2-9]).{0,480}\0", read_asd),
    SpectraReader(r"\W*Spectra Vista SIG Data", read_sig),
    SpectraReader(r"\W*(Comment|Version):.*\n\W*Instrument:", read_sed),
    SpectraReader(r"\W*Name:.*\n\W*X Units:", read_ecostress),
    SpectraReader(r"\W*\w+ +Record= *\d+:", read_splib),
    SpectraReader(rf"\s*\d{{1,5}}[ \t,;]*\n\s*({_ROW}\s*){{2}}", read_relab),
    SpectraReader(r'SQLite format 3\0|\s*\{\s*"', read_profiles),
)


def find_spectra_reader(path: Path) -> SpectraReader | None:
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    text = start.decode("latin-1") if start[:2].lower() in (b"as", b"sq") else ascii_of(start)
    return next((r for r in SPECTRA_READERS if re.match(r.signature, text, re.DOTALL)), None)


def holds_spectra(path: Path) -> bool:
    """Say whether a file presents itself as spectra: by its name, its header or its variables."""
    if reader := find_reader(path):
        variables = reader.variables(path) if isinstance(reader, Container) else []
        names = f"{ENDMEMBER_VARIABLE}|datalib"
        return any(re.fullmatch(names, v.short_name) and len(v.shape) == 2 for v in variables)
    if path.suffix.lower() in _TEXT_SUFFIXES or find_spectra_reader(path):
        return True
    pair = envi.find_pair(path)
    return pair is not None and envi.is_library(pair[0])


def holds_only_spectra(path: Path) -> bool:
    """Say whether a file has spectra, and nothing that may be an image."""
    if isinstance(reader := find_reader(path), Container):
        tables = [v for v in reader.variables(path) if v.dtype.kind in "uif" and len(v.shape) > 1]
        return sum(
            min(v.shape) > 1 for v in tables if v.short_name != "names"
        ) == 1 and holds_spectra(path)
    if vector_format(path):  # Beside an image of the same name, the image is likely meant.
        return not envi.find_header(path) and bool(profile_fields(read_features(path)))
    pair = None if reader else envi.find_pair(path)
    owns = pair and path in (pair[0].path, pair[1])
    return envi.is_library(pair[0]) if pair and owns else not reader and holds_spectra(path)


def read_spectra_file(
    path: Path, grid: tuple[int, int] | None = None, *, maps: bool = False
) -> tuple[Spectra, Raster | None]:
    """Return the spectra, and if asked any `maps`. `grid` shapes those stored as a matrix."""
    reader = find_reader(path)
    if isinstance(reader, Reader):
        raise HsuError(f"{path} is not a table of spectra. Give a CSV file or a result folder.")
    if reader:
        variables = reader.variables(path)
        library = datalib(path, variables)
        return (library, None) if library else read_matrices(path, variables, grid, maps)
    if path.suffix.lower() not in (".sli", ".hdr") and (own := find_spectra_reader(path)):
        return own.read(path), None
    if path.suffix.lower() in (".asd", ".sig", ".sed"):
        raise HsuError(f"{path} does not start as a {path.suffix} file does: it is damaged.")
    pair = None if path.suffix.lower() in _TEXT_SUFFIXES else envi.find_pair(path)
    if pair is None and path.suffix.lower() == ".sli":
        raise HsuError(f"{path} needs its header, {path.stem}.hdr, beside it.")
    try:
        return (_from_library(*pair) if pair else read_table(path)), None
    except HsuError:
        refuse_foreign(path)
        raise


def _from_library(header: Header, data: Path) -> Spectra:
    spectra, tables = library_spectra(header, data), map(data.with_suffix, (".csv", ".CSV"))
    table = next(filter(Path.is_file, tables), None)
    return _with_attributes(spectra, table) if table else spectra


def is_one_pixel(header: Header) -> bool:
    """Say whether an image is one spectrum, as cameras' programs save it."""
    return header.integer("samples", 0) == header.integer("lines", 0) == 1


def library_spectra(header: Header, data: Path) -> Spectra:
    """Read an ENVI spectral library, without the table of attributes that may lie beside it."""
    if not (envi.is_library(header) or is_one_pixel(header)):
        raise HsuError(f"{header.path} describes an image, not an ENVI spectral library.")
    raster, pixel = envi.open_envi(header, data), not envi.is_library(header)
    if (raster.shape[0] != 1 and not pixel) or math.prod(raster.shape) * 8 > MAX_TABLE_BYTES:
        raise HsuError(
            f"{header.path} must have bands = 1 and under {MAX_TABLE_BYTES // 8:,} values."
        )
    stored, metadata, notes = raster.read_all(), raster.metadata, list(raster.notes)
    stored = stored.reshape(1, -1) if pixel else stored[0]
    missing = missing_values(stored, metadata.nodata or ())
    values = np.where(False if missing is None else missing, np.nan, stored.astype(float))
    values *= 1 if metadata.gain is None else metadata.gain
    values += 0 if metadata.offset is None else metadata.offset
    if np.nanmax(values, initial=0) > 2:
        values /= metadata.reflectance_scale or 1
    if metadata.good_bands is not None:
        values[:, ~metadata.good_bands] = np.nan
    names = (header.path.stem,) if pixel else tuple(map(one_line, header.items("spectra names")))
    if len(names) != len(values):
        if names:
            notes.append(
                warning(
                    "header",
                    f"{header.path} has {len(names)} names for {len(values)} spectra; "
                    "ignored them.",
                )
            )
        names = default_names(len(values))
    bands = Bands(
        np.arange(1, values.shape[1] + 1), metadata.wavelengths, metadata.fwhm, unit=metadata.unit
    )
    return Spectra(values.T, names, bands, str(header.path), raster.files, tuple(notes))


def _with_attributes(spectra: Spectra, path: Path) -> Spectra:
    """Take attributes from the table beside a library, if one of its columns has the names."""
    try:
        cells = parse_records(read_text(path, MAX_TABLE_BYTES, "a table"), str(path))
    except HsuError as error:
        return replace(spectra, notes=(*spectra.notes, Note(f"Took no attributes: {error}")))
    columns = {title: [one_line(cell.text) for cell in own] for title, own in cells.items()}
    wanted = [_letters(name) for name in spectra.names]
    for listed in ([_letters(name) for name in own] for own in columns.values()):
        place = {name: row for row, name in enumerate(listed)}
        if listed == wanted or (len(place) == len(listed) and place.keys() >= set(wanted)):
            rows = range(len(wanted)) if listed == wanted else [place[name] for name in wanted]
            attributes = {title: tuple(own[row] for row in rows) for title, own in columns.items()}
            return replace(spectra, attributes=attributes, files=(*spectra.files, path))
    note = Note(f"Took no attributes from {path}: no column has the library's names.")
    return replace(spectra, notes=(*spectra.notes, note))


def _letters(name: str) -> str:
    """Return a name without the commas and braces that an ENVI header cannot hold."""
    return re.sub(r"[\W_]", "", name.lower())
