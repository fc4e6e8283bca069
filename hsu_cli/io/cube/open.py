"""Opening a cube: as a product from the table of products, or else as a plain image or spectra."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.containers import hdf5
from hsu_cli.io.containers.arrays import is_zarr
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import Opener, Recogniser, first_bytes, is_hdf5, open_plain
from hsu_cli.io.products.archives import is_archive, list_product_files
from hsu_cli.io.products.aviris import open_aviris
from hsu_cli.io.products.band_files import has_band_images, open_band_files
from hsu_cli.io.products.cameras import open_capture
from hsu_cli.io.products.common import with_date
from hsu_cli.io.products.dlr import DLR_IMAGE_SUFFIX, open_desis, open_enmap
from hsu_cli.io.products.emit import open_emit
from hsu_cli.io.products.landsat import LANDSAT_METADATA, open_landsat
from hsu_cli.io.products.neon import open_neon
from hsu_cli.io.products.pace import PACE_CUBES, open_pace
from hsu_cli.io.products.prisma import open_prisma
from hsu_cli.io.products.sentinel2 import SENTINEL_METADATA, is_stray_metadata, open_sentinel2
from hsu_cli.io.products.tanager import open_tanager
from hsu_cli.io.raster import Raster
from hsu_cli.io.spectra.as_cube import spectra_raster
from hsu_cli.io.spectra.files import holds_only_spectra, read_chosen_spectra, read_spectra_file
from hsu_cli.io.spectra.folder import list_spectra_files, read_folder
from hsu_cli.options.inputs import InputOptions


@dataclass(frozen=True)
class Product:
    """A sensor's product: how to recognise it, and how to open it.

    Attributes:
        main_file: A pattern for the name of the file to look for in a folder.
        is_stack: Whether the product has a file per band.
    """

    name: str
    recognises: Recogniser
    open: Opener
    main_file: str
    is_stack: bool = False


def _by_name(pattern: str) -> Recogniser:
    return lambda path, _: bool(re.fullmatch(pattern, path.name, re.IGNORECASE))


def _by_nodes(*names: str) -> Recogniser:
    """Recognise an HDF5 file by any of these nodes. A leading * is any group at the root."""

    def recognises(path: Path, start: bytes) -> bool:
        if not is_hdf5(path, start):
            return False
        with hdf5.open_hdf5(path) as file:
            return any(name.replace("*", group, 1) in file for name in names for group in file)

    return recognises


def _by_references(prefix: str) -> Recogniser:
    """Recognise a camera's capture by how the name of its white or dark reference starts."""
    return lambda path, _: any(
        re.match(prefix, file.name, re.IGNORECASE) for file in envi.reference_headers(path) if file
    )


def _stack_product(name: str, opener: Opener, metadata_file: str) -> Product:
    """Declare a stack that is known by its metadata file, which may lie in an archive."""

    def recognises(path: Path, start: bytes) -> bool:
        if is_archive(path):
            return any(file.matches(metadata_file) for file in list_product_files(path, 1))
        return _by_name(metadata_file)(path, start)

    return Product(name, recognises, opener, metadata_file, is_stack=True)


_DLR_IMAGE = f".*-SPECTRAL_IMAGE{DLR_IMAGE_SUFFIX}"
_DLR_FILE = rf"({_DLR_IMAGE}|.*-SPECTRAL_IMAGE(_COG)?\.hdr|.*-METADATA\.xml)"
_AVIRIS_NODES = ("reflectance/fwhm", "radiance/fwhm", "uncertainty/uncertainty")
_PRISMA_NODES = tuple(f"HDFEOS/SWATHS/PRS_L2{level}_HCO" for level in "DCB")
_TANAGER_NODES = tuple(f"HDFEOS/{kind}/HYP/Data Fields" for kind in ("GRIDS", "SWATHS"))
_NEON_NODE = "*/Reflectance/Reflectance_Data"
PRODUCTS = (
    _stack_product("Sentinel-2", open_sentinel2, SENTINEL_METADATA),
    _stack_product("Landsat", open_landsat, LANDSAT_METADATA),
    Product("EMIT", _by_nodes("location/glt_x"), open_emit, r".*EMIT_L2A_RFL_.*\.nc"),
    Product("AVIRIS", _by_nodes(*_AVIRIS_NODES), open_aviris, r".*_RFL_ORT\.nc"),
    Product("PRISMA", _by_nodes(*_PRISMA_NODES), open_prisma, r"PRS_L2.*\.he5"),
    Product("Tanager", _by_nodes(*_TANAGER_NODES), open_tanager, r".*_sr(_hdf5)?\.h5"),
    Product("PACE OCI", _by_nodes(*PACE_CUBES), open_pace, r"PACE_OCI.*SFREFL.*\.nc"),
    Product("NEON", _by_nodes(_NEON_NODE), open_neon, r"NEON_.*reflectance\.h5"),
    Product("EnMAP", _by_name(f"ENMAP{_DLR_FILE}"), open_enmap, f"ENMAP{_DLR_IMAGE}"),
    Product("DESIS", _by_name(f"DESIS{_DLR_FILE}"), open_desis, f"DESIS{_DLR_IMAGE}"),
    Product("Specim", _by_references(r"\w+REF_"), open_capture, r".*\.hdr"),
    Product("Headwall", _by_references(r"\w+Reference"), open_capture, r".*\.hdr"),
)


def open_cube(path: Path, options: InputOptions) -> Raster:
    """Open a product, from any of its files or from its folder, or else an image or spectra."""
    if path.is_dir() and not is_zarr(path):
        main_file = _only_main_file(path)
        if main_file is None:
            return _open_loose_files(path, options)
        path = main_file
    if product := _recognise_product(path, options):
        raster = with_date(product.open(path, options, None), path.name)
        notes = Note(f"Read it as a product: {product.name}."), *raster.notes
        raster = replace(raster, product=product.name, notes=notes)
    elif spectra := read_chosen_spectra(path, options.variable, options.band_axis):
        raster = spectra_raster(spectra)
    elif holds_only_spectra(path):
        raster = spectra_raster(read_spectra_file(path)[0])
    elif is_archive(path):
        raster = open_band_files(path, options, None)
    else:
        raster = open_plain(path, options, None)

    if options.resolution and not raster.resolution:
        text = f"--resolution is not used, because {path} is already on a single grid."
        raster = raster.with_notes(warning("unused-option", text))
    if raster.format == "HDF5" and hdf5.is_in_use(path):
        text = (
            f"{path} is in use, or was not closed, so it may be incomplete. If no program has it "
            "open, h5clear -s mends that."
        )
        raster = raster.with_notes(warning("incomplete-file", text))
    return raster


def _recognise_product(path: Path, options: InputOptions) -> Product | None:
    """Return a file's product. --variable or --band-axis makes any but a stack a plain file."""
    start = first_bytes(path)
    as_plain_file = options.variable or options.band_axis is not None
    for product in PRODUCTS:
        if (product.is_stack or not as_plain_file) and product.recognises(path, start):
            return product
    return None


def _open_loose_files(folder: Path, options: InputOptions) -> Raster:
    """Open a folder that is no known product, but has an image per band or a file per spectrum."""
    is_result = (folder / "run.json").exists()
    if not has_band_images(folder) and list_spectra_files(folder) and not is_result:
        return spectra_raster(read_folder(folder))
    return open_band_files(folder, options, None)


def find_main_files(folder: Path) -> list[Path]:
    """Return the products' main files in a folder, or else those up to two folders deeper."""
    for pattern in ("*", "*/*", "*/*/*"):
        if files := sorted(filter(_is_main_file, folder.glob(pattern))):
            return files
    return []


def _only_main_file(folder: Path) -> Path | None:
    """Return the main file of a folder's one product, or None if it has no product."""
    # One product may have its metadata in several formats.
    files = list({path.with_suffix(""): path for path in find_main_files(folder)}.values())
    if len(files) > 1:
        names = ", ".join(path.name for path in files[:3])
        raise HsuError(f"{folder} holds {len(files)} products ({names}). Name the ones to use.")
    return files[0] if files else None


def _is_main_file(path: Path) -> bool:
    """Say whether a file is the one by which some product is opened.

    A stack's metadata counts even if it is damaged, since the bands alone would be unscaled counts.
    """
    if path.name.startswith(".") or is_stray_metadata(path):
        return False
    try:
        return any(
            product.is_stack or product.recognises(path, first_bytes(path))
            for product in PRODUCTS
            if re.fullmatch(product.main_file, path.name, re.IGNORECASE)
        )
    except HsuError:
        return False
