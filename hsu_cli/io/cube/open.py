"""The table of products, which come before the plain formats that hold them."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.containers import hdf5
from hsu_cli.io.containers.arrays import is_zarr
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import Opener, Recogniser, first_bytes, is_hdf5, open_plain
from hsu_cli.io.products.archives import is_archive, members
from hsu_cli.io.products.aviris import open_aviris
from hsu_cli.io.products.band_files import has_images, open_band_files
from hsu_cli.io.products.cameras import open_capture
from hsu_cli.io.products.common import dated
from hsu_cli.io.products.dlr import IMAGE_SUFFIX, open_desis, open_enmap
from hsu_cli.io.products.emit import open_emit
from hsu_cli.io.products.landsat import LANDSAT_METADATA, open_landsat
from hsu_cli.io.products.neon import open_neon
from hsu_cli.io.products.pace import open_pace
from hsu_cli.io.products.prisma import open_prisma
from hsu_cli.io.products.sentinel2 import SENTINEL_METADATA, open_sentinel2
from hsu_cli.io.products.tanager import open_tanager
from hsu_cli.io.raster import Raster
from hsu_cli.io.spectra.as_cube import spectra_raster
from hsu_cli.io.spectra.files import holds_only_spectra, read_spectra_file
from hsu_cli.io.spectra.folder import read_folder, spectra_files
from hsu_cli.options.settings import InputOptions


@dataclass(frozen=True)
class Product:
    """A sensor's product. `main` is a pattern for the name of the file to look for in a folder.

    A `stack` has a file per band.
    """

    name: str
    recognises: Recogniser
    open: Opener
    main: str
    stack: bool = False


def _named(pattern: str) -> Recogniser:
    return lambda path, _: bool(re.fullmatch(pattern, path.name, re.IGNORECASE))


def _download(name: str, opener: Opener, main: str) -> Product:
    """Declare a stack that is known by its file of metadata, which may lie in an archive."""

    def recognises(path: Path, start: bytes) -> bool:
        inside = members(path, 1) if is_archive(path) else []
        return _named(main)(path, start) or any(own.matches(main) for own in inside)

    return Product(name, recognises, opener, main, stack=True)


def _holds(*names: str) -> Recogniser:
    """Recognise an HDF5 file by any of these nodes. A leading * is any group at the root."""

    def recognises(path: Path, start: bytes) -> bool:
        if not is_hdf5(path, start):
            return False
        with hdf5.opened(path) as file:
            return any(name.replace("*", group, 1) in file for name in names for group in file)

    return recognises


def _has_references(prefix: str) -> Recogniser:
    return lambda path, _: any(
        re.match(prefix, each.name, re.IGNORECASE) for each in envi.references(path) if each
    )


_DLR_IMAGE = f".*-SPECTRAL_IMAGE{IMAGE_SUFFIX}"
_DLR = rf"({_DLR_IMAGE}|.*-SPECTRAL_IMAGE(_COG)?\.hdr|.*-METADATA\.xml)"
_AVIRIS = ("reflectance/fwhm", "radiance/fwhm", "uncertainty/uncertainty")
_PRISMA = tuple(f"HDFEOS/SWATHS/PRS_L2{level}_HCO" for level in "DCB")
_TANAGER = tuple(f"HDFEOS/{kind}/HYP/Data Fields" for kind in ("GRIDS", "SWATHS"))
_PACE = ("geophysical_data/rhos", "geophysical_data/Rrs")
_NEON = "*/Reflectance/Reflectance_Data"
PRODUCTS = (
    _download("Sentinel-2", open_sentinel2, SENTINEL_METADATA),
    _download("Landsat", open_landsat, LANDSAT_METADATA),
    Product("EMIT", _holds("location/glt_x"), open_emit, r".*EMIT_L2A_RFL_.*\.nc"),
    Product("AVIRIS", _holds(*_AVIRIS), open_aviris, r".*_RFL_ORT\.nc"),
    Product("PRISMA", _holds(*_PRISMA), open_prisma, r"PRS_L2.*\.he5"),
    Product("Tanager", _holds(*_TANAGER), open_tanager, r".*_sr(_hdf5)?\.h5"),
    Product("PACE OCI", _holds(*_PACE), open_pace, r"PACE_OCI.*SFREFL.*\.nc"),
    Product("NEON", _holds(_NEON), open_neon, r"NEON_.*reflectance\.h5"),
    Product("EnMAP", _named(f"ENMAP{_DLR}"), open_enmap, f"ENMAP{_DLR_IMAGE}"),
    Product("DESIS", _named(f"DESIS{_DLR}"), open_desis, f"DESIS{_DLR_IMAGE}"),
    Product("Specim", _has_references(r"\w+REF_"), open_capture, r".*\.hdr"),
    Product("Headwall", _has_references(r"\w+Reference"), open_capture, r".*\.hdr"),
)


def open_cube(path: Path, options: InputOptions) -> Raster:
    """Open a product, from any of its files or from its folder, or else an image or spectra.

    With `--variable` or `--band-axis`, a product in one file is taken as a plain container.
    """
    if path.is_dir() and not is_zarr(path):
        path = _main_file(path)
        if path.is_dir() and not has_images(path) and (spectra := _folder_of_spectra(path)):
            return spectra_raster(spectra)
        if path.is_dir():
            return open_band_files(path, options, None)
    start, plain = first_bytes(path), options.variable or options.band_axis is not None
    products = (each for each in PRODUCTS if each.stack or not plain)
    if not (product := next((each for each in products if each.recognises(path, start)), None)):
        opener = open_band_files if is_archive(path) else open_plain
        raster = _open_spectra(path) or opener(path, options, None)
    else:
        raster = replace(dated(product.open(path, options, None), path.name), product=product.name)
        raster = replace(
            raster, notes=(Note(f"Read it as a product: {product.name}."), *raster.notes)
        )
    if options.resolution and not raster.resolution:
        text = f"--resolution: {path} has one grid, which is kept."
        raster = raster.noting(warning("unused-option", text))
    if raster.format == "HDF5" and hdf5.is_in_use(path):
        text = "is in use, or was not closed, so it may be incomplete. If no program has it open,"
        return raster.noting(warning("incomplete-file", f"{path} {text} h5clear -s mends that."))
    return raster


def _open_spectra(path: Path) -> Raster | None:
    return spectra_raster(read_spectra_file(path)[0]) if holds_only_spectra(path) else None


def _folder_of_spectra(folder: Path) -> Spectra | None:
    listed = spectra_files(folder) and not (folder / "run.json").exists()
    return read_folder(folder) if listed else None


def main_files(folder: Path) -> list[Path]:
    """Return the products' main files in a folder, or else in the folders within it."""
    levels = (sorted(filter(_is_main, folder.glob(depth))) for depth in ("*", "*/*", "*/*/*"))
    return next(filter(None, levels), [])


def _main_file(folder: Path) -> Path:
    """Return the main file of a folder's one product, or with none the folder."""
    found = list({path.with_suffix(""): path for path in main_files(folder)}.values())
    if len(found) > 1:
        names = ", ".join(path.name for path in found[:3])
        raise HsuError(f"{folder} holds {len(found)} products ({names}). Name the ones to use.")
    return found[0] if found else folder


def _is_main(path: Path) -> bool:
    """A stack's metadata counts even if it is damaged, since its bands alone would be counts."""
    with suppress(HsuError):
        named = (r for r in PRODUCTS if re.fullmatch(r.main, path.name, re.IGNORECASE))
        return not path.name.startswith(".") and any(
            r.stack or r.recognises(path, first_bytes(path)) for r in named
        )
    return False
