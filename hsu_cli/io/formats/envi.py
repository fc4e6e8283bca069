"""ENVI images: a text header beside a file of raw values."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import DTypeLike

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.formats.envi_layout import DATA_TYPES, checked_layout, declared_layout
from hsu_cli.io.formats.gdal import listed_metadata, open_gdal
from hsu_cli.io.geo.georeference import georeference_of_header
from hsu_cli.io.raster import Metadata, Raster
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.envi_header import Header, read_header
from hsu_cli.io.text.text import date_in, one_line, read_xml
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

DATA_SUFFIXES = {"", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".cube", ".rfl"}
DATA_SUFFIXES |= {".rad", ".ref", ".refl", ".hyspex", ".envi", ".sli", ".lib", ".int"}
TIFF_SUFFIXES = {".tif", ".tiff"}
ESRI_SUFFIXES = (".bil", ".bip", ".bsq", ".flt", ".dem", ".img", ".dat", ".raw", "")
_FOREIGN = re.compile(r"pci|erdas|imagine|hdf|netcdf|jpeg|jp2|nitf|ecw|mrsid|png|bmp|meta", re.I)


def sibling(path: Path, *names: str) -> Path | None:
    """Return the first of these files that lies beside `path`, in any letter case."""
    for name in names:
        if (exact := path.with_name(name)).is_file():
            return exact
    present = {other.name.lower(): other for other in path.parent.iterdir()}
    found = (present[name.lower()] for name in names if name.lower() in present)
    return next((other for other in found if other.is_file()), None)


def find_header(data: Path) -> Path | None:
    """Return the header beside a data file."""
    plain = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    return sibling(data, f"{data.name}.hdr", f"{plain.name}.hdr", f"{plain.stem}.hdr")


def references(path: Path) -> list[Path | None]:
    """Return the headers of a camera capture's white, its dark, and the white's own dark."""
    header = path if path.suffix.lower() == ".hdr" else find_header(path)
    if header is None or not (header == path or path.suffix.lower() in DATA_SUFFIXES):
        return [None] * 3
    specim = [sibling(path, f"{kind}REF_{header.name}") for kind in ("WHITE", "DARK", "WHITEDARK")]
    if any(specim) or not re.fullmatch(r"(raw|data)(_\d+)?\.hdr", header.name, re.IGNORECASE):
        return specim
    return [*(sibling(path, f"{kind}Reference.hdr") for kind in ("white", "dark")), None]


def describes_tiff(header: Header) -> bool:
    """Say whether the header is the sidecar of a TIFF."""
    texts = (header.text(name) or "" for name in ("file type", "interleave"))
    return any(re.search(r"tiff?\b", text, re.IGNORECASE) for text in texts)


def is_library(header: Header) -> bool:
    """Say whether the header describes spectra rather than an image."""
    return "library" in (header.text("file type") or "").lower()


def find_data(header: Header) -> Path:
    """Return the one data file that belongs to a header."""
    stem = header.path.stem.lower()
    beside = {}
    for other in sorted(header.path.parent.iterdir()):
        name = other.name.lower().removesuffix(".gz")
        if name.startswith(stem) and other != header.path and other.is_file():
            beside[other] = name.removeprefix(stem)
    tiffs = [path for path in beside if path.suffix.lower() in TIFF_SUFFIXES]
    tiffs = [path for path in tiffs if beside[path] in {"", *TIFF_SUFFIXES}]
    if describes_tiff(header):
        found = tiffs
    else:
        size = declared_layout(header, header.path, is_library(header)).end
        usual = [path for path, suffix in beside.items() if suffix in DATA_SUFFIXES]
        others = [path for path, suffix in beside.items() if suffix == path.suffix.lower()]
        fitting = [[p for p in group if p.stat().st_size == size] for group in (usual, others)]
        found = fitting[0] or usual or fitting[1] or tiffs
    found = [path for path in found if path.with_suffix("") not in found or path.suffix != ".gz"]
    if not found:
        expected = header.path.stem + (".tif" if describes_tiff(header) else ".img")
        raise HsuError(f"{header.path} has no data file beside it, such as {expected}.")
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise HsuError(f"{header.path} could describe {names}. Give the data file's path instead.")
    return found[0]


def find_pair(path: Path) -> tuple[Header, Path] | None:
    """Return the header and the data file, given either."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        return header, find_data(header)
    if not (found := find_header(path)):
        return None
    header, usual = read_header(found), {*DATA_SUFFIXES, *TIFF_SUFFIXES, ".gz"}
    if path.suffix.lower() not in usual and found.stem.lower() != path.name.lower():
        own = sibling(found, *(found.stem + suffix for suffix in sorted(DATA_SUFFIXES)))
        if own:
            raise HsuError(
                f"{path} is in no recognised format, and {found.name} beside it describes "
                f"{own.name}. Give that file, or a header of its own named {path.name}.hdr."
            )
    return header, path


def has_esri_header(path: Path) -> bool:
    """Say whether a file is, or lies beside, a header of ESRI's kind: `NROWS 100`, with no `=`."""
    header = path if path.suffix.lower() == ".hdr" else find_header(path)
    if header is None or not (path == header or path.suffix.lower() in ESRI_SUFFIXES):
        return False
    with header.open("rb") as file:
        return bool(re.search(rb"(?im)^\s*nrows[ \t]+\d", file.read(4096)))


def open_esri(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Hand an ESRI raster to GDAL, given either of its files."""
    data = path
    if path.suffix.lower() == ".hdr":
        data = sibling(path, *(path.stem + suffix for suffix in ESRI_SUFFIXES)) or path
    if data.suffix.lower() == ".hdr":
        raise HsuError(f"{path} has no data file beside it, such as {path.stem}.bil.")
    return open_gdal(data, options, bands)


def open_cube_pair(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open an image, given either of its files."""
    pair = find_pair(path)
    assert pair
    if is_library(pair[0]):
        raise HsuError(f"{pair[1]} is a spectral library, not a cube. Give it to --library.")
    kind = pair[0].text("file type") or ""
    if _FOREIGN.search(kind):
        return _open_foreign(*pair, kind, options)
    raster = open_envi(*pair)
    if options.band_axis is not None:
        raise HsuError(f"{pair[1]} states its own axes, so --band-axis does not apply.")
    return raster


def _open_foreign(header: Header, data: Path, kind: str, options: InputOptions) -> Raster:
    """ENVI keeps a header beside files of other formats too. Their values are not raw."""
    try:
        raster = open_gdal(data, options, None)
    except HsuError:
        raise HsuError(
            f"{header.path} says 'file type = {kind[:40]}', so {data.name} holds no raw values, "
            "and GDAL cannot read it. Export it as ENVI Standard or GeoTIFF."
        ) from None
    notes = list(raster.notes)
    metadata = raster.metadata.completed_by(header_metadata(header, raster.shape[0], notes))
    return replace(
        raster, metadata=metadata, notes=tuple(notes), files=(*raster.files, header.path)
    )


def open_envi(header: Header, data: Path) -> Raster:
    """Open an image, or a spectral library as an image of one row."""
    notes: list[Note] = []
    raw = checked_layout(header, declared_layout(header, data, is_library(header)), notes)
    bands = raw.shape[2] if is_library(header) else raw.shape[0]
    metadata = header_metadata(header, bands, notes)
    files: tuple[Path, ...] = (data, header.path)
    if metadata.wavelengths is None and (sidecar := sibling(data, f"{data.name}.aux.xml")):
        metadata, files = (
            metadata.completed_by(_auxiliary(sidecar, bands, notes)),
            (*files, sidecar),
        )
    raster = Raster(str(data), "ENVI", raw.shape, raw.dtype, raw.read_box, files, metadata)
    raster = replace(raster, notes=tuple(notes), streamed=raw.gzipped, raw=raw)
    return _without_smoothed_fill(raster, header) if header.text("smoothing factors") else raster


def _auxiliary(path: Path, bands: int, notes: list[Note]) -> Metadata:
    """Read the wavelengths that GDAL keeps beside a file. The header decides all else."""
    root = read_xml(path)

    def items(node: Element | None) -> dict[str, str]:
        found = () if node is None else node.iterfind("Metadata/MDI")
        return {item.get("key", "").lower(): item.text or "" for item in found}

    numbered = {node.get("band"): node for node in root.iterfind("PAMRasterBand")}
    each = [items(numbered.get(str(number))) for number in range(1, bands + 1)]
    return listed_metadata(items(root), each, None, notes)


def _without_smoothed_fill(raster: Raster, header: Header) -> Raster:
    """AVIRIS reflectance is multiplied by a factor a band, and so is its fill."""
    factors, band = header.numbers("smoothing factors"), raster.shape[0] // 2
    if factors is None or len(factors) != raster.shape[0] or not factors[band] > 0:
        return raster
    fills = factors[band] * np.array([-0.9999, -9999, *(raster.metadata.nodata or ())])

    def holds_data(rows: slice, cols: slice) -> Array:
        values = raster.read_box((slice(band, band + 1), rows, cols))[0]
        return np.asarray(~np.isclose(values[..., None], fills[fills < 0], rtol=1e-4).any(axis=-1))

    return raster.with_mask(holds_data)


def header_metadata(header: Header, bands: int, notes: list[Note]) -> Metadata:
    """Return what a header says about the values."""

    def per_band(name: str) -> Array | None:
        values = header.numbers(name)
        if values is not None and (len(values) != bands or not np.isfinite(values).all()):
            raise HsuError(
                f"{header.path}: '{name}' must list a finite number for each of {bands} bands, "
                f"and has {len(values)} entries. Mend the header."
            )
        return values

    def optional(name: str) -> Array | None:
        try:
            return per_band(name)
        except HsuError as error:
            notes.append(warning("header", f"{error} It was ignored."))
            return None

    unit = header.text("wavelength units")
    centres = optional("wavelength" if header.text("wavelength") else "wavelengths")
    names = tuple(map(one_line, header.items("band names")))
    if centres is None and len(names) == bands:
        centres, unit = centres_in_names(names)
    axis = to_nanometres(centres, optional("fwhm"), unit, notes)
    gain, offset = per_band("data gain values"), per_band("data offset values")
    if (gain is None or np.all(gain == 1)) and header.text("data reflectance gain values"):
        gain = per_band("data reflectance gain values")
        offset = per_band("data reflectance offset values")
    scale = header.number("reflectance scale factor")
    if scale is not None and not 0 < scale < math.inf:
        notes.append(warning("units", f"The reflectance scale factor of {scale:g} was ignored."))
        scale = None
    flags, fill = per_band("bbl"), header.number("data ignore value")
    return Metadata(
        band_names=names if len(names) == bands else None,
        **axis,
        good_bands=None if flags is None else flags != 0,
        gain=gain,
        offset=offset,
        reflectance_scale=scale,
        nodata=None if fill is None else (fill,),
        georeference=georeference_of_header(header, notes),
        date=date_in(header.text("acquisition time") or ""),
    )


def create_envi(
    path: Path, shape: tuple[int, int, int], fields: Mapping[str, str], dtype: DTypeLike = "<f4"
) -> RawFile:
    """Write the header of an image at `path`, and make its data file."""
    bands, rows, cols = shape
    layout = {"samples": cols, "lines": rows, "bands": bands, "header offset": 0}
    code = next(code for code, own in DATA_TYPES.items() if np.dtype(f"<{own}") == dtype)
    kind = {"file type": "ENVI Standard", "data type": code, "interleave": "bsq", "byte order": 0}
    lines = [f"{name} = {value}" for name, value in {**layout, **kind, **fields}.items()]
    path.write_bytes("\n".join(["ENVI", *lines, ""]).encode())
    raw = RawFile(path.with_suffix(".img"), shape, np.dtype(dtype))
    with raw.path.open("wb") as file:
        file.truncate(raw.end)
    return raw


def envi_list(items: Sequence[str]) -> str:
    """Format a list. ENVI has no escapes, so characters that it reads as syntax are replaced."""
    harmless = str.maketrans(",{}=;", " ()_ ")
    safe = [one_line(item.translate(harmless)) or "_" for item in items]
    lines = [", ".join(safe[start : start + 8]) for start in range(0, len(safe), 8)]
    return "{" + ",\n ".join(lines).replace("\n #", "\n _") + "}"
