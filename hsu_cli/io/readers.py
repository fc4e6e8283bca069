"""The one table of readers: products first, then the plain formats that hold them.

A plain format is recognised by its content, not by its name.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.places.features import is_vector
from hsu_cli.io.rasters import envi
from hsu_cli.io.rasters.containers import cube_raster
from hsu_cli.io.rasters.raster import Raster
from hsu_cli.io.rasters.variables import Variable
from hsu_cli.options.settings import InputOptions

Recogniser: TypeAlias = Callable[[Path, bytes], bool]


@dataclass(frozen=True)
class Reader:
    """How to recognise a format, from a file's path and first bytes, and how to open it.

    `function` is 'module:function' under `hsu_cli.io`, imported only when it is needed. It takes a
    path, the options and a count of bands, and returns a `Raster`. That of a `container` takes a
    path and returns its arrays. A file with one of the `suffixes` must be of some known format.
    A product has a pattern for the name of its `main` file, by which that is found in a folder.
    """

    name: str
    recognises: Recogniser
    function: str
    suffixes: tuple[str, ...] = ()
    container: bool = False
    main: str | None = None

    def variables(self, path: Path) -> list[Variable]:
        """List a container's arrays."""
        return list(self._load()(path)) if self.container else []

    def open(self, path: Path, options: InputOptions, bands: int | None) -> Raster:
        if self.container:
            return cube_raster(path, self.name, self.variables(path), options, bands)
        raster: Raster = self._load()(path, options, bands)
        if options.variable is None:
            return raster
        return raster.noting(warning(f"--variable: {path} has no variables."))

    def _load(self) -> Any:
        module, function = self.function.split(":")
        return getattr(import_module(f"hsu_cli.io.{module}"), function)


def _starts(*signatures: bytes) -> Recogniser:
    return lambda _, start: start.startswith(signatures)


def _named(pattern: str) -> Recogniser:
    return lambda path, _: bool(re.fullmatch(pattern, path.name, re.IGNORECASE))


def _holds(*names: str) -> Recogniser:
    """Recognise an HDF5 file by any of these nodes. A leading * is any group at the root."""

    def recognises(path: Path, start: bytes) -> bool:
        if not _is_hdf5(path, start):
            return False
        from hsu_cli.io.rasters.hdf5 import opened

        with opened(path) as file:
            return any(name.replace("*", group, 1) in file for name in names for group in file)

    return recognises


def _has_references(prefix: str) -> Recogniser:
    return lambda path, _: any(
        re.match(prefix, each.name, re.IGNORECASE) for each in envi.references(path) if each
    )


def _is_hdf5(path: Path, start: bytes) -> bool:
    """The signature may follow a block of the user's own, which only a suffix makes likely."""
    offsets = (0, 512, 1024, 2048, 4096) if _expected(path) else (0,)
    return any(start.startswith(b"\x89HDF", offset) for offset in offsets)


def _is_for_gdal(path: Path, start: bytes) -> bool:
    """A file with an ENVI header goes by that, which says whether its values are raw."""
    known = start.startswith(_GDAL_SIGNATURES) or path.suffix.lower() in _GDAL_SUFFIXES
    return known and (path.suffix.lower() in _NEVER_RAW or not envi.find_header(path))


def _product(name: str, recognises: Recogniser, function: str, main: str) -> Reader:
    return Reader(name, recognises, f"products.{function}", main=main)


_DLR = r".*-(SPECTRAL_IMAGE(_COG)?\.(tiff?|bsq|bil|bip|jp2|hdr)|METADATA\.xml)"
_DLR_IMAGE = r".*-SPECTRAL_IMAGE(_COG)?\.(tiff?|bsq|bil|bip|jp2)"
_AVIRIS = ("reflectance/fwhm", "radiance/fwhm", "uncertainty/uncertainty")
_PRISMA = tuple(f"HDFEOS/SWATHS/PRS_L2{level}_HCO" for level in "DCB")
_TANAGER = tuple(f"HDFEOS/{kind}/HYP/Data Fields" for kind in ("GRIDS", "SWATHS"))
_PACE = ("geophysical_data/rhos", "geophysical_data/Rrs")
_NEON = "*/Reflectance/Reflectance_Data"
_GDAL_SIGNATURES = (
    *(b"\x89PNG", b"\xff\xd8\xff", b"\0\0\0\x0cjP  ", b"<VRTDataset", b"EHFA_HEADER", b"PCIDSK"),
    *(b"NITF0", b"PDS_VERSION", b"LBLSIZE", b"Object = IsisCube", b"DatasetHeader", b"HEAD74"),
)
_NEVER_RAW = (".png", ".jpg", ".jpeg", ".bmp", ".webp", ".jp2", ".vrt")
_GDAL_SUFFIXES = (".bmp", ".webp", ".vrt", ".ers", ".lbl", ".grd")
_TIFF = Reader(
    "TIFF",
    _starts(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "rasters.tiff:open_tiff",
    (".tif", ".tiff"),
)
READERS = (
    _product("EMIT", _holds("location/glt_x"), "emit:open_emit", r".*EMIT_L2A_RFL_.*\.nc"),
    _product("AVIRIS", _holds(*_AVIRIS), "aviris:open_aviris", r".*_RFL_ORT\.nc"),
    _product("PRISMA", _holds(*_PRISMA), "prisma:open_prisma", r"PRS_L2.*\.he5"),
    _product("Tanager", _holds(*_TANAGER), "tanager:open_tanager", r".*_sr(_hdf5)?\.h5"),
    _product("PACE OCI", _holds(*_PACE), "pace:open_pace", r"PACE_OCI.*SFREFL.*\.nc"),
    _product("NEON", _holds(_NEON), "neon:open_neon", r"NEON_.*reflectance\.h5"),
    _product("EnMAP", _named(f"ENMAP{_DLR}"), "dlr:open_enmap", f"ENMAP{_DLR_IMAGE}"),
    _product("DESIS", _named(f"DESIS{_DLR}"), "dlr:open_desis", f"DESIS{_DLR_IMAGE}"),
    _product("Specim", _has_references(r"\w+REF_"), "cameras:open_capture", r".*\.hdr"),
    _product("Headwall", _has_references(r"\w+Reference"), "cameras:open_capture", r".*\.hdr"),
    _TIFF,
    Reader("MAT 7.3", _starts(b"MATLAB 7.3"), "rasters.hdf5:matlab_variables", container=True),
    Reader("MAT", _starts(b"MATLAB"), "rasters.matlab:mat_variables", (".mat",), True),
    Reader("NPY", _starts(b"\x93NUMPY"), "rasters.numpy_files:npy_variables", (".npy",), True),
    Reader("NPZ", _starts(b"PK\3\4"), "rasters.numpy_files:npz_variables", (".npz",), True),
    Reader("HDF5", _is_hdf5, "rasters.hdf5:hdf5_variables", (".h5", ".hdf5", ".he5", ".nc"), True),
    Reader("NetCDF-3", _starts(b"CDF\1", b"CDF\2"), "rasters.netcdf3:netcdf3_variables", (), True),
    Reader("ESRI", lambda path, _: envi.has_esri_header(path), "rasters.envi:open_esri"),
    Reader("GDAL", _is_for_gdal, "rasters.gdal:open_gdal", (".png", ".jp2", ".vrt")),
)
# ENVI data announce nothing, so a header beside them counts only when no other reader answers.
_ENVI = Reader("ENVI", lambda path, _: bool(envi.find_pair(path)), "rasters.envi:open_cube_pair")


def open_cube(path: Path, options: InputOptions) -> Raster:
    """Open a product, from any of its files or from its folder, or else a plain image.

    With `--variable` or `--band-axis`, a product's file is taken as the plain container that it is.
    """
    path = _main_file(path) if path.is_dir() else path
    start = _start(path)
    products = (each for each in READERS if each.main and each.recognises(path, start))
    plain = options.variable or options.band_axis is not None
    if plain or not (product := next(products, None)):
        raster = open_plain(path, options)
    else:
        raster = replace(product.open(path, options, None), product=product.name)
        raster = replace(
            raster, notes=(Note(f"Read it as a product: {product.name}."), *raster.notes)
        )
    if raster.format == "HDF5" and import_module("hsu_cli.io.rasters.hdf5").is_in_use(path):
        text = "is in use, or was not closed, so it may be incomplete. If no program has it open,"
        return raster.noting(warning(f"{path} {text} h5clear -s mends that."))
    return raster


def open_plain(path: Path, options: InputOptions | None = None, bands: int | None = None) -> Raster:
    """Open an image of any plain format. A known count of `bands` orients a bare array."""
    reader = find_reader(path)
    if reader is None and is_vector(path):
        raise HsuError(
            f"{path} is a GeoPackage or JSON: it may hold places or spectra, not a cube."
        )
    if reader is None and (pair := envi.find_pair(path)):
        # A header may be the sidecar of a TIFF.
        reader, path = (_TIFF, pair[1]) if find_reader(pair[1]) is _TIFF else (_ENVI, path)
    if reader is None:
        raise HsuError(
            f"{path} is in no recognised format (ENVI, TIFF, NetCDF, HDF5, MAT, NumPy, others "
            f"that GDAL reads). ENVI data need their header, {path.stem}.hdr, beside them."
        )
    return reader.open(path, options or InputOptions(), bands)


def find_reader(path: Path) -> Reader | None:
    """Return the plain format that a file announces. ENVI data and text announce none."""
    start = _start(path)
    reader = next(
        (each for each in READERS if not each.main and each.recognises(path, start)), None
    )
    if reader and path.suffix.lower() == ".zip":
        raise HsuError(f"{path} is a ZIP archive. Unpack it, and give the folder.")
    if reader or not (expected := _expected(path)):
        return reader
    if start.startswith(b"CDF"):
        raise HsuError(f"{path} is NetCDF-5. Convert it with: nccopy -k nc4 IN OUT")
    raise HsuError(f"{path} is not a {expected} file, whatever its name. Download it again.")


def _start(path: Path) -> bytes:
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
    return start


def _expected(path: Path) -> str | None:
    suffix = path.suffix.lower()
    usual = next((reader.name for reader in READERS if suffix in reader.suffixes), None)
    return "NetCDF" if suffix == ".nc" else suffix[1:].upper() if usual == "GDAL" else usual


def main_files(folder: Path) -> list[Path]:
    """Return the products' main files in a folder, or else in the folders within it."""
    levels = (sorted(filter(_is_main, folder.glob(depth))) for depth in ("*", "*/*", "*/*/*"))
    return next(filter(None, levels), [])


def _main_file(folder: Path) -> Path:
    found = main_files(folder)
    if len(found) > 1:
        names = ", ".join(path.name for path in found[:3])
        raise HsuError(f"{folder} holds {len(found)} products ({names}). Name the ones to use.")
    if not found:
        raise HsuError(f"{folder} is a folder with no product that hsu knows. Name a cube in it.")
    return found[0]


def _is_main(path: Path) -> bool:
    with suppress(HsuError):
        named = (r for r in READERS if r.main and re.fullmatch(r.main, path.name, re.IGNORECASE))
        return not path.name.startswith(".") and any(
            r.recognises(path, _start(path)) for r in named
        )
    return False
