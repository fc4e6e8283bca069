"""The table of plain formats. Each is recognised by its content, not by its name."""

from __future__ import annotations

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from hsu_cli.base.band_names import band_key, listed_bands
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import warning
from hsu_cli.io.containers.arrays import (
    is_zarr,
    netcdf3_variables,
    npy_variables,
    npz_variables,
    zarr_variables,
)
from hsu_cli.io.containers.find_cube import open_container_cube
from hsu_cli.io.containers.hdf5 import hdf5_variables, matlab_variables
from hsu_cli.io.containers.matlab import mat_variables
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.gdal import open_gdal
from hsu_cli.io.formats.tiff import open_tiff
from hsu_cli.io.formats.unsupported import refuse_unsupported_format
from hsu_cli.io.geo.vectors import vector_format
from hsu_cli.io.raster import Raster
from hsu_cli.options.inputs import InputOptions

# Says from a file's path and first bytes whether it is of a format.
Recogniser: TypeAlias = Callable[[Path, bytes], bool]
# Opens a path, given the options, and the number of bands if the caller knows it.
Opener: TypeAlias = Callable[[Path, InputOptions, int | None], Raster]


@dataclass(frozen=True)
class ImageFormat:
    """A format that holds one image.

    Attributes:
        suffixes: Those that promise this format. A file that has one, and that no format
            recognises, is refused instead of being tried as ENVI data or as text.
    """

    name: str
    recognises: Recogniser
    opener: Opener
    suffixes: tuple[str, ...] = ()

    def open(self, path: Path, options: InputOptions, bands: int | None) -> Raster:
        raster = self.opener(path, options, bands)
        if options.variable is None or listed_bands(options.variable):
            return raster
        message = f"--variable was ignored, since {path} has no variables."
        return raster.with_notes(warning("unused-option", message))


@dataclass(frozen=True)
class ContainerFormat:
    """A format that holds named arrays, of which one may be an image.

    Attributes:
        variables: Lists the arrays of a file.
        suffixes: As for a `ImageFormat`.
    """

    name: str
    recognises: Recogniser
    variables: Callable[[Path], list[Variable]]
    suffixes: tuple[str, ...] = ()

    def open(self, path: Path, options: InputOptions, bands: int | None) -> Raster:
        variables = self.variables(path)
        has_variable_per_band = any(band_key(array.short_name, whole=True) for array in variables)
        if listed_bands(options.variable) and not has_variable_per_band:
            options = replace(options, variable=None)  # It lists bands of the cube, not arrays.
        return open_container_cube(path, self.name, variables, options, bands)


def _starts_with(*signatures: bytes) -> Recogniser:
    return lambda _, start: start.startswith(signatures)


def is_hdf5(path: Path, start: bytes) -> bool:
    """Look for HDF5's signature; behind a user block too, if the suffix promises some format."""
    offsets = _HDF5_SIGNATURE_OFFSETS if _promised_format(path) else (0,)
    return any(start.startswith(b"\x89HDF", offset) for offset in offsets)


def _is_for_gdal(path: Path, start: bytes) -> bool:
    """Recognise GDAL's formats, unless an ENVI header may say that the file's values are raw."""
    is_known = start.startswith(_GDAL_SIGNATURES) or path.suffix.lower() in _GDAL_SUFFIXES
    return is_known and (path.suffix.lower() in _NEVER_RAW_SUFFIXES or not envi.find_header(path))


_HDF5_SIGNATURE_OFFSETS = (0, 512, 1024, 2048, 4096)
_RECOGNITION_BYTES = 4100  # Enough for HDF5's signature at its last offset.
_GDAL_SIGNATURES = (
    *(b"\x89PNG", b"\xff\xd8\xff", b"\0\0\0\x0cjP  ", b"<VRTDataset", b"EHFA_HEADER", b"PCIDSK"),
    *(b"NITF0", b"PDS_VERSION", b"LBLSIZE", b"Object = IsisCube", b"DatasetHeader", b"HEAD74"),
)
_NEVER_RAW_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".webp", ".jp2", ".vrt")
_GDAL_SUFFIXES = (".bmp", ".webp", ".vrt", ".ers", ".lbl", ".grd")
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TIFF = ImageFormat("TIFF", _starts_with(*_TIFF_SIGNATURES), open_tiff, (".tif", ".tiff"))
FORMATS: tuple[ImageFormat | ContainerFormat, ...] = (
    ContainerFormat("Zarr", is_zarr, zarr_variables),
    _TIFF,
    ContainerFormat("MAT 7.3", _starts_with(b"MATLAB 7.3"), matlab_variables),
    ContainerFormat("MAT", _starts_with(b"MATLAB"), mat_variables, (".mat",)),
    ContainerFormat("NPY", _starts_with(b"\x93NUMPY"), npy_variables, (".npy",)),
    ContainerFormat("NPZ", _starts_with(b"PK\3\4"), npz_variables, (".npz",)),
    ContainerFormat("HDF5", is_hdf5, hdf5_variables, (".h5", ".hdf5", ".he5", ".nc")),
    ContainerFormat("NetCDF-3", _starts_with(b"CDF\1", b"CDF\2"), netcdf3_variables),
    ImageFormat("ESRI", lambda path, _: envi.has_esri_header(path), envi.open_esri),
    ImageFormat("GDAL", _is_for_gdal, open_gdal, (".png", ".jp2", ".vrt")),
)
# ENVI data announce nothing, so a header beside them counts only when no other reader answers.
_ENVI = ImageFormat("ENVI", lambda path, _: bool(envi.find_pair(path)), envi.open_cube_pair)


def open_plain(path: Path, options: InputOptions | None = None, bands: int | None = None) -> Raster:
    """Open an image of any plain format. A known count of `bands` orients a bare array."""
    reader = find_format(path)
    if reader is None and (kind := vector_format(path)):
        raise HsuError(f"{path} is a {kind} file: it may hold places or spectra, not a cube.")
    if reader is None and (pair := envi.find_pair(path)):
        _, data = pair
        reader = _ENVI
        if find_format(data) is _TIFF:  # The header is the sidecar of a TIFF.
            reader = _TIFF
            path = data
    if reader is None:
        refuse_unsupported_format(path)
        raise HsuError(
            f"{path} is in no recognised format (ENVI, TIFF, NetCDF, HDF5, MAT, NumPy, others "
            f"that GDAL reads). ENVI data need their header, {path.stem}.hdr, beside them."
        )
    return reader.open(path, options or InputOptions(), bands)


def find_format(path: Path) -> ImageFormat | ContainerFormat | None:
    """Return the plain format that a file announces. ENVI data and text announce none."""
    start = first_bytes(path)
    if start.startswith(b"PK"):  # A spreadsheet is a ZIP archive, as NPZ is.
        refuse_unsupported_format(path)
    reader = next((row for row in FORMATS if row.recognises(path, start)), None)
    if reader and path.suffix.lower() == ".zip":
        if not zipfile.is_zipfile(path):
            raise HsuError(f"{path} is a damaged or truncated ZIP archive. Download it again.")
        raise HsuError(f"{path} is a ZIP archive. Unpack it, and give the folder.")
    if reader or not (expected := _promised_format(path)):
        return reader
    refuse_unsupported_format(path, expected)
    if start.startswith(b"CDF"):
        raise HsuError(f"{path} is NetCDF-5. Convert it with: nccopy -k nc4 IN OUT")
    raise HsuError(f"{path} is not a {expected} file, whatever its name. Download it again.")


def first_bytes(path: Path) -> bytes:
    """Return the bytes that a file is recognised by, and refuse a path that holds no data."""
    if not path.exists():
        raise HsuError(f"{path} does not exist.")
    if is_zarr(path):
        return b""
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "a device or pipe"
        raise HsuError(f"{path} is {kind}, not a file.")
    with path.open("rb") as file:
        start = file.read(_RECOGNITION_BYTES)
    if not start:
        raise HsuError(f"{path} is empty (0 bytes). Copy or export it again.")
    return start


def _promised_format(path: Path) -> str | None:
    """Return the name of the format that a file's suffix promises, if any."""
    suffix = path.suffix.lower()
    if suffix == ".nc":
        return "NetCDF"
    name = next((reader.name for reader in FORMATS if suffix in reader.suffixes), None)
    return suffix[1:].upper() if name == "GDAL" else name
