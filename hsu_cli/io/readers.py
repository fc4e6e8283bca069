"""The one table of readers. A file's content chooses its reader, not its name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from hsu_cli.errors import HsuError
from hsu_cli.io.features import is_vector
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.containers import cube_raster
from hsu_cli.io.formats.variables import Variable
from hsu_cli.io.raster import Raster
from hsu_cli.notes import warning
from hsu_cli.settings import InputOptions


@dataclass(frozen=True)
class Reader:
    """How to recognise a format, from a file's path and first bytes, and how to open it.

    `function` is 'module:function' under `hsu_cli.io`, imported only when it is needed. It takes a
    path, the options and a count of bands, and returns a `Raster`. That of a `container` takes a
    path and returns its arrays. A file with one of the `suffixes` must be of some known format.
    """

    name: str
    recognises: Callable[[Path, bytes], bool]
    function: str
    suffixes: tuple[str, ...] = ()
    container: bool = False

    def variables(self, path: Path) -> list[Variable]:
        """List a container's arrays."""
        return list(self._load()(path)) if self.container else []

    def open(self, path: Path, options: InputOptions, bands: int | None) -> Raster:
        if self.container:
            return cube_raster(path, self.name, self.variables(path), options, bands)
        raster: Raster = self._load()(path, options, bands)
        if options.variable is None:
            return raster
        note = warning(f"--variable: {path} has no variables.")
        return replace(raster, notes=(*raster.notes, note))

    def _load(self) -> Any:
        module, function = self.function.split(":")
        return getattr(import_module(f"hsu_cli.io.{module}"), function)


def _starts(*signatures: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, start: start.startswith(signatures)


def _is_hdf5(path: Path, start: bytes) -> bool:
    """The signature may follow a block of the user's own, which only a suffix makes likely."""
    offsets = (0, 512, 1024, 2048, 4096) if _expected(path) else (0,)
    return any(start.startswith(b"\x89HDF", offset) for offset in offsets)


def _is_for_gdal(path: Path, start: bytes) -> bool:
    """A file with an ENVI header goes by that, which says whether its values are raw."""
    known = start.startswith(_GDAL_SIGNATURES) or path.suffix.lower() in _GDAL_SUFFIXES
    return known and (path.suffix.lower() in _PICTURES or not envi.find_header(path))


_GDAL_SIGNATURES = (
    *(b"\x89PNG", b"\xff\xd8\xff", b"\0\0\0\x0cjP  ", b"<VRTDataset", b"EHFA_HEADER", b"PCIDSK"),
    *(b"NITF0", b"PDS_VERSION", b"LBLSIZE", b"Object = IsisCube", b"DatasetHeader", b"HEAD74"),
)
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".webp", ".jp2", ".vrt")
_GDAL_SUFFIXES = (".bmp", ".webp", ".vrt", ".ers", ".lbl", ".grd")
_TIFF = Reader(
    "TIFF",
    _starts(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "formats.tiff:open_tiff",
    (".tif", ".tiff"),
)
READERS = (
    _TIFF,
    Reader("MAT 7.3", _starts(b"MATLAB 7.3"), "formats.hdf5:matlab_variables", container=True),
    Reader("MAT", _starts(b"MATLAB"), "formats.matlab:mat_variables", (".mat",), True),
    Reader("NPY", _starts(b"\x93NUMPY"), "formats.numpy_files:npy_variables", (".npy",), True),
    Reader("NPZ", _starts(b"PK\3\4"), "formats.numpy_files:npz_variables", (".npz",), True),
    Reader("HDF5", _is_hdf5, "formats.hdf5:hdf5_variables", (".h5", ".hdf5", ".he5", ".nc"), True),
    Reader("NetCDF-3", _starts(b"CDF\1", b"CDF\2"), "formats.netcdf3:netcdf3_variables", (), True),
    Reader("ESRI", lambda path, _: envi.has_esri_header(path), "formats.envi:open_esri"),
    Reader("GDAL", _is_for_gdal, "formats.gdal:open_gdal", (".png", ".jp2", ".vrt")),
)
# ENVI data announce nothing, so a header beside them counts only when no other reader answers.
_ENVI = Reader("ENVI", lambda path, _: bool(envi.find_pair(path)), "formats.envi:open_cube_pair")


def find_reader(path: Path) -> Reader | None:
    """Return the reader of a file that announces its format. ENVI data and text announce none."""
    if not path.exists():
        raise HsuError(f"{path} does not exist.")
    if not path.is_file():
        raise HsuError(
            f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file."
        )
    with path.open("rb") as file:
        start = file.read(4100)
    if not start:
        raise HsuError(f"{path} is empty (0 bytes). Copy or export it again.")
    reader = next((each for each in READERS if each.recognises(path, start)), None)
    if reader or not (expected := _expected(path)):
        return reader
    if start.startswith(b"CDF"):
        raise HsuError(f"{path} is NetCDF-5. Convert it with: nccopy -k nc4 IN OUT")
    raise HsuError(f"{path} is not a {expected} file, whatever its name. Download it again.")


def _expected(path: Path) -> str | None:
    suffix = path.suffix.lower()
    named = (reader.name for reader in READERS if suffix in reader.suffixes)
    usual = next(named, None)
    return "NetCDF" if suffix == ".nc" else suffix[1:].upper() if usual == "GDAL" else usual


def open_raster(
    path: Path, options: InputOptions | None = None, bands: int | None = None
) -> Raster:
    """Open an image of any supported format. A known count of `bands` orients a bare array."""
    reader = find_reader(path)
    if reader is None and is_vector(path) and path.suffix.lower() not in envi.DATA_SUFFIXES:
        raise HsuError(
            f"{path} is a GeoPackage or JSON: it may hold places or spectra, not a cube."
        )
    if reader is None and (pair := envi.find_pair(path)):
        # A header may be the sidecar of a TIFF.
        reader, path = (_TIFF, pair[1]) if find_reader(pair[1]) is _TIFF else (_ENVI, path)
    if reader is None:
        raise HsuError(
            f"{path} is in no recognised format (ENVI, TIFF, NetCDF, HDF5, MAT, NumPy, others "
            "that GDAL reads). If it "
            f"is ENVI data, its header, {path.stem}.hdr, must lie beside it."
        )
    return reader.open(path, options or InputOptions(), bands)
