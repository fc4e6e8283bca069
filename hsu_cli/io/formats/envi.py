"""ENVI images: a text header beside a file of raw values."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import DTypeLike

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.dates import find_date
from hsu_cli.io.formats.envi_layout import DATA_TYPES, checked_layout, declared_layout
from hsu_cli.io.formats.gdal import metadata_from_tags, open_gdal
from hsu_cli.io.formats.unsupported import refuse_band_axis
from hsu_cli.io.geo.georeference import georeference_from_header
from hsu_cli.io.raster import Metadata, Raster
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.envi_header import EnviHeader, read_header
from hsu_cli.io.text.text import one_line, read_xml
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

DATA_SUFFIXES = {"", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".cube", ".rfl"}
DATA_SUFFIXES |= {".rad", ".ref", ".refl", ".hyspex", ".envi", ".sli", ".lib", ".int"}
_TIFF_SUFFIXES = {".tif", ".tiff"}
_ESRI_SUFFIXES = (".bil", ".bip", ".bsq", ".flt", ".dem", ".img", ".dat", ".raw", "")
# The values of 'file type' by which a header says that its data are in another format.
_FOREIGN_FILE_TYPE = re.compile(
    r"pci|erdas|imagine|hdf|netcdf|jpeg|jp2|nitf|ecw|mrsid|png|bmp|meta", re.IGNORECASE
)
_AVIRIS_FILLS = (-0.9999, -9999)  # In reflectance, and in counts.
_FILL_TOLERANCE = 1e-4  # Relative. A header rounds the factors that the fill was multiplied by.
_ITEMS_PER_LINE = 8  # Of a list that is written, since other readers limit the length of a line.


def find_sibling(path: Path, *names: str) -> Path | None:
    """Return the first of these files that lies beside `path`, in any letter case."""
    for name in names:
        if (exact := path.with_name(name)).is_file():
            return exact
    by_lower_name = {name.lower(): name for name in _names_beside(path)}
    matches = map(path.with_name, filter(None, (by_lower_name.get(name.lower()) for name in names)))
    return next((match for match in matches if match.is_file()), None)


def _names_beside(path: Path) -> list[str]:
    """List a file's folder. Paths would be slow, since a batch does so for each of its cubes."""
    return os.listdir(path.parent)  # noqa: PTH208


def find_header(data: Path) -> Path | None:
    """Return the header beside a data file."""
    unzipped = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    return find_sibling(data, f"{data.name}.hdr", f"{unzipped.name}.hdr", f"{unzipped.stem}.hdr")


def _header_for(path: Path, data_suffixes: Collection[str]) -> Path | None:
    """Return a header itself, or the header beside a data file that has one of these suffixes."""
    if path.suffix.lower() == ".hdr":
        return path
    return find_header(path) if path.suffix.lower() in data_suffixes else None


def reference_headers(path: Path) -> list[Path | None]:
    """Return the headers of a camera capture's white, its dark, and the dark for the white."""
    header = _header_for(path, DATA_SUFFIXES)
    if header is None:
        return [None, None, None]
    specim = [
        find_sibling(path, f"{kind}REF_{header.name}") for kind in ("WHITE", "DARK", "WHITEDARK")
    ]
    is_headwall = re.fullmatch(r"(raw|data)(_\d+)?\.hdr", header.name, re.IGNORECASE)
    if any(specim) or not is_headwall:
        return specim
    return [find_sibling(path, "whiteReference.hdr"), find_sibling(path, "darkReference.hdr"), None]


def describes_tiff(header: EnviHeader) -> bool:
    """Say whether the header is the sidecar of a TIFF."""
    texts = (header.text(name) or "" for name in ("file type", "interleave"))
    return any(re.search(r"tiff?\b", text, re.IGNORECASE) for text in texts)


def is_library(header: EnviHeader) -> bool:
    """Say whether the header describes spectra rather than an image."""
    return "library" in (header.text("file type") or "").lower()


def _find_data(header: EnviHeader) -> Path:
    """Return the one data file that belongs to a header."""
    candidates = _data_candidates(header)
    # A gzipped file gives way to its unpacked copy.
    candidates = [
        path
        for path in candidates
        if path.suffix != ".gz" or path.with_suffix("") not in candidates
    ]
    if not candidates:
        expected = header.path.stem + (".tif" if describes_tiff(header) else ".img")
        raise HsuError(f"{header.path} has no data file beside it, such as {expected}.")
    if len(candidates) > 1:
        names = " and ".join(path.name for path in candidates)
        raise HsuError(f"{header.path} could describe {names}. Give the data file's path instead.")
    return candidates[0]


def _data_candidates(header: EnviHeader) -> list[Path]:
    """Return the likeliest data files among those that are named like a header."""
    stem = header.path.stem.lower()
    endings = {}  # What follows the header's stem in each file's name, without any .gz.
    alike = (name for name in _names_beside(header.path) if name.lower().startswith(stem))
    for path in sorted(map(header.path.with_name, alike)):
        name = path.name.lower().removesuffix(".gz")
        if name.startswith(stem) and path != header.path and path.is_file():
            endings[path] = name.removeprefix(stem)
    tiffs = [
        path
        for path, ending in endings.items()
        if path.suffix.lower() in _TIFF_SUFFIXES and ending in {"", *_TIFF_SUFFIXES}
    ]
    if describes_tiff(header):
        return tiffs
    size = declared_layout(header, header.path, is_library(header)).end

    def of_declared_size(paths: list[Path]) -> list[Path]:
        return [path for path in paths if path.stat().st_size == size]

    usual_suffix = [path for path, ending in endings.items() if ending in DATA_SUFFIXES]
    any_suffix = [path for path, ending in endings.items() if ending == path.suffix.lower()]
    return of_declared_size(usual_suffix) or usual_suffix or of_declared_size(any_suffix) or tiffs


def find_pair(path: Path) -> tuple[EnviHeader, Path] | None:
    """Return the header and the data file, given either."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        return header, _find_data(header)
    header_path = find_header(path)
    if header_path is None:
        return None
    header = read_header(header_path)
    has_usual_suffix = path.suffix.lower() in {*DATA_SUFFIXES, *_TIFF_SUFFIXES, ".gz"}
    if not has_usual_suffix and header_path.stem.lower() != path.name.lower():
        usual_names = (header_path.stem + suffix for suffix in sorted(DATA_SUFFIXES))
        if likelier_data := find_sibling(header_path, *usual_names):
            raise HsuError(
                f"{path} is in no recognised format, and {header_path.name} beside it describes "
                f"{likelier_data.name}. Give that file, or a header of its own named "
                f"{path.name}.hdr."
            )
    return header, path


def has_esri_header(path: Path) -> bool:
    """Say whether a file is, or lies beside, a header of ESRI's kind: `NROWS 100`, with no `=`."""
    header = _header_for(path, _ESRI_SUFFIXES)
    if header is None:
        return False
    with header.open("rb") as file:
        return bool(re.search(rb"(?im)^\s*nrows[ \t]+\d", file.read(4096)))


def open_esri(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Hand an ESRI raster to GDAL, given either of its files."""
    data = path
    if path.suffix.lower() == ".hdr":
        data = find_sibling(path, *(path.stem + suffix for suffix in _ESRI_SUFFIXES)) or path
    if data.suffix.lower() == ".hdr":
        raise HsuError(f"{path} has no data file beside it, such as {path.stem}.bil.")
    return open_gdal(data, options, bands)


def open_cube_pair(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open an image, given either of its files."""
    pair = find_pair(path)
    assert pair
    header, data = pair
    if is_library(header):
        raise HsuError(f"{data} is a spectral library, not a cube. Give it to --library.")
    file_type = header.text("file type") or ""
    if _FOREIGN_FILE_TYPE.search(file_type):
        return _open_foreign(header, data, file_type, options)
    raster = open_envi(header, data)
    refuse_band_axis(data, options)
    return raster


def _open_foreign(header: EnviHeader, data: Path, file_type: str, options: InputOptions) -> Raster:
    """Open a file of another format by GDAL, with the header that ENVI keeps beside it."""
    try:
        raster = open_gdal(data, options, None)
    except HsuError:
        raise HsuError(
            f"{header.path} says 'file type = {file_type[:40]}', so {data.name} holds no raw "
            "values, and GDAL cannot read it. Export it as ENVI Standard or GeoTIFF."
        ) from None
    notes = list(raster.notes)
    metadata = raster.metadata.completed_by(header_metadata(header, raster.shape[0], notes))
    files = (*raster.files, header.path)
    return replace(raster, metadata=metadata, notes=tuple(notes), files=files)


def open_envi(header: EnviHeader, data: Path) -> Raster:
    """Open an image, or a spectral library as an image of one band with a spectrum in each row."""
    notes: list[Note] = []
    raw = checked_layout(header, declared_layout(header, data, is_library(header)), notes)
    bands = raw.shape[2] if is_library(header) else raw.shape[0]
    metadata = header_metadata(header, bands, notes)
    files = [data, header.path]
    if metadata.wavelengths is None and (sidecar := find_sibling(data, f"{data.name}.aux.xml")):
        metadata = metadata.completed_by(_aux_xml_metadata(sidecar, bands, notes))
        files.append(sidecar)
    raster = Raster(
        name=str(data),
        format="ENVI",
        shape=raw.shape,
        dtype=raw.dtype,
        read_box=raw.read_box,
        files=tuple(files),
        metadata=metadata,
        notes=tuple(notes),
        streamed=raw.gzipped,
        raw=raw,
    )
    return _mask_smoothed_fill(raster, header) if header.text("smoothing factors") else raster


def _aux_xml_metadata(path: Path, bands: int, notes: list[Note]) -> Metadata:
    """Read the wavelengths that GDAL keeps beside a file. The header decides all else."""
    root = read_xml(path)

    def tags_of(node: Element | None) -> dict[str, str]:
        items = () if node is None else node.iterfind("Metadata/MDI")
        return {item.get("key", "").lower(): item.text or "" for item in items}

    band_nodes = {node.get("band"): node for node in root.iterfind("PAMRasterBand")}
    band_tags = [tags_of(band_nodes.get(str(number))) for number in range(1, bands + 1)]
    return metadata_from_tags(tags_of(root), band_tags, None, notes)


def _mask_smoothed_fill(raster: Raster, header: EnviHeader) -> Raster:
    """Mask the fill of AVIRIS reflectance, which was multiplied by each band's smoothing factor."""
    factors = header.numbers("smoothing factors")
    band = raster.shape[0] // 2
    if factors is None or len(factors) != raster.shape[0] or not factors[band] > 0:
        return raster
    fills = factors[band] * np.array([*_AVIRIS_FILLS, *(raster.metadata.nodata or ())])

    def holds_data(rows: slice, cols: slice) -> Array:
        values = raster.read_box((slice(band, band + 1), rows, cols))[0]
        is_fill = np.isclose(values[..., None], fills[fills < 0], rtol=_FILL_TOLERANCE)
        return np.asarray(~is_fill.any(axis=-1))

    return raster.with_mask(holds_data)


def header_metadata(header: EnviHeader, bands: int, notes: list[Note]) -> Metadata:
    """Return what a header says about the values."""

    def per_band(name: str) -> Array | None:
        values = header.numbers(name)
        if values is not None and (len(values) != bands or not np.isfinite(values).all()):
            raise HsuError(
                f"{header.path}: '{name}' must list a finite number for each of {bands} bands, "
                f"and has {len(values)} entries. Correct the header."
            )
        return values

    def per_band_or_warn(name: str) -> Array | None:
        try:
            return per_band(name)
        except HsuError as error:
            notes.append(warning("header", f"{error} The list was ignored."))
            return None

    unit = header.text("wavelength units")
    centres = per_band_or_warn("wavelength" if header.text("wavelength") else "wavelengths")
    numbered_names = enumerate(header.names("band names", bands), start=1)
    names = tuple(name or f"Band {number}" for number, name in numbered_names)
    if centres is None and len(names) == bands:
        centres, unit = centres_in_names(names)
    spectral_axis = to_nanometres(centres, per_band_or_warn("fwhm"), unit, notes)
    gain = per_band("data gain values")
    offset = per_band("data offset values")
    if (gain is None or np.all(gain == 1)) and header.text("data reflectance gain values"):
        gain = per_band("data reflectance gain values")
        offset = per_band("data reflectance offset values")
    scale = header.number("reflectance scale factor")
    if scale is not None and not 0 < scale < math.inf:
        notes.append(warning("units", f"The reflectance scale factor of {scale:g} was ignored."))
        scale = None
    flags = per_band("bbl")
    fill = header.number("data ignore value")
    return Metadata(
        band_names=names if len(names) == bands else None,
        **spectral_axis,
        good_bands=None if flags is None else flags != 0,
        gain=gain,
        offset=offset,
        reflectance_scale=scale,
        nodata=None if fill is None else (fill,),
        georeference=georeference_from_header(header, notes),
        date=find_date(header.text("acquisition time") or ""),
    )


def create_envi(
    path: Path, shape: tuple[int, int, int], fields: Mapping[str, str], dtype: DTypeLike = "<f4"
) -> RawFile:
    """Write the header of a band-sequential image at `path`, and make its empty data file."""
    bands, rows, cols = shape
    layout = {
        "samples": cols,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(
            code for code, kind in DATA_TYPES.items() if np.dtype(f"<{kind}") == dtype
        ),
        "interleave": "bsq",
        "byte order": 0,
    }
    lines = [f"{name} = {value}" for name, value in {**layout, **fields}.items()]
    path.write_bytes("\n".join(["ENVI", *lines, ""]).encode())
    raw = RawFile(path.with_suffix(".img"), shape, np.dtype(dtype))
    with raw.path.open("wb") as file:
        file.truncate(raw.end)
    return raw


def envi_list(items: Sequence[str]) -> str:
    """Format a list. ENVI has no escapes, so characters that it reads as syntax are replaced."""
    replacements = str.maketrans(",{}=;", " ()_ ")
    safe_items = [one_line(item.translate(replacements)) or "_" for item in items]
    starts = range(0, len(safe_items), _ITEMS_PER_LINE)
    lines = [", ".join(safe_items[start : start + _ITEMS_PER_LINE]) for start in starts]
    # A line that starts with # would be read as a comment.
    return "{" + ",\n ".join(lines).replace("\n #", "\n _") + "}"
