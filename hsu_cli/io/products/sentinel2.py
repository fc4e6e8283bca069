"""Sentinel-2 L1C and L2A. Reflectance is (count + offset) / quantification."""

from __future__ import annotations

import re
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from hsu_cli.base.band_names import band_key
from hsu_cli.base.errors import HsuError
from hsu_cli.io.products.archives import BAND_FILE_SUFFIX, ProductFile, locate_product
from hsu_cli.io.products.common import missing_bands_warning, with_date
from hsu_cli.io.products.stac import is_offset_applied
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.stack import stack_bands
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.sensors import SENTINEL_2

_SAFE_METADATA = r"MTD_MSIL(1C|2A)\.xml"
_TILE_METADATA = r"(?!\.)(.*_)?product[_-]metadata\.xml"  # The same file, as AWS and STAC name it.
SENTINEL_METADATA = f"{_SAFE_METADATA}|{_TILE_METADATA}"
# A band or the scene classification, or else the cloud mask. The other masks end in bands' names.
# On AWS, the masks' names lack their MSK_.
_LAYER_FILE = (
    rf"(?!MSK_|DETFOO_|QUALIT_|CLASSI_)(?:.*_)?(?P<image>B\d[\dA]|SCL)(?:_\d\dm)?{BAND_FILE_SUFFIX}"
    rf"|(?:MSK_)?CLASSI_B00{BAND_FILE_SUFFIX}"
)
_ROOT_ELEMENT = r"Level-(1C|2A)p?_User_Product"
_IMAGE_FOLDER = r"R\d\dm|IMG_DATA"
_IMAGE_DEPTH = 5  # GRANULE/<tile>/IMG_DATA/R10m/<image>
_NUMBER_CONTENT = r">\s*(-?\d+\.?\d*)\s*<"
_NO_DATA = 0.0
_SATURATED = 65535.0


def open_sentinel2(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a product by its metadata file or its archive."""
    xml_file, files = locate_product(path, SENTINEL_METADATA, _IMAGE_DEPTH)
    xml = xml_file.read_text()
    scaling = _band_scaling(xml_file, files)
    entries = []
    for file in files:
        if (match := file.matches(_LAYER_FILE)) and file.path.parent.name != "preview":
            name = (match["image"] or "MSK_CLASSI").upper()
            fields = scaling.get(band_key(name) or name, {})
            entries.append(file.as_entry(name, xml_file.disk_path, **fields))
    present = {band_key(entry.name) or entry.name for entry in entries}
    is_level2 = "Level-2A" in xml
    if is_level2 and "SCL" in present:
        entries = [entry for entry in entries if entry.name != "MSK_CLASSI"]
    expected_flags = "layer SCL" if is_level2 else "layer MSK_CLASSI"
    raster = stack_bands(str(xml_file.root), entries, options, "S2A", expected_flags)
    raster = with_date(raster, *re.findall("<PRODUCT_START_TIME>([^<]*)", xml), xml_file.root.name)
    missing = [key for key in SENTINEL_2.bands if key not in (*present, *SENTINEL_2.atmospheric)]
    if missing and not options.variable:
        return raster.with_notes(missing_bands_warning(xml_file.root, missing))
    return raster


def is_stray_metadata(path: Path) -> bool:
    """Say whether a file has the name of a tile's metadata, but no tile is to be opened by it.

    It may be another maker's, a second copy, or lie beside images that were renamed.
    """
    if not re.fullmatch(_TILE_METADATA, path.name, re.IGNORECASE):
        return False
    xml_file, files = locate_product(path, _TILE_METADATA, depth=2)
    return (
        not re.search(_ROOT_ELEMENT, xml_file.read_text())
        or any(file.matches(_SAFE_METADATA) for file in files)
        or not any(file.matches(_LAYER_FILE) for file in files)
    )


def scaling_of_loose_bands(
    folder: Path, files: list[ProductFile]
) -> dict[str, tuple[ProductFile, dict[str, Any]]]:
    """Return each band's metadata file and scaling, by its key, if a product's file declares them.

    That file lies among the `files`, or above a `folder` that is a part of the product.
    """
    candidates = list(files)
    if re.fullmatch(_IMAGE_FOLDER, folder.absolute().name):
        parents = folder.absolute().parents[: _IMAGE_DEPTH - 1]
        for parent in parents if "GRANULE" in folder.absolute().parts else parents[:1]:
            candidates += [
                ProductFile(parent, PurePosixPath(xml.name)) for xml in parent.glob("*.xml")
            ]
    for file in candidates:
        if file.matches(SENTINEL_METADATA) and re.search(_ROOT_ELEMENT, file.read_text()):
            return {key: (file, fields) for key, fields in _band_scaling(file, files).items()}
    return {}


def _band_scaling(xml_file: ProductFile, files: list[ProductFile]) -> dict[str, dict[str, Any]]:
    """Return each band's fields of `Metadata`, by its key.

    Some catalogues take the offset out of the images, and pass on the metadata file unchanged.
    """
    xml = xml_file.read_text()
    quantification = _read_quantification(xml, xml_file.disk_path)
    is_applied = is_offset_applied(files)
    return {
        key: {
            "gain": np.array([1 / quantification]),
            "offset": np.array([0.0 if is_applied else offset / quantification]),
            "nodata": (_NO_DATA, _SATURATED),
        }
        for key, offset in _read_offsets(xml).items()
    }


def _read_quantification(xml: str, path: Path) -> float:
    """Return the count that stands for a reflectance of 1, from a metadata file that is whole."""
    match = re.search(rf"<(?:L2A_)?(?:BOA_)?QUANTIFICATION_VALUE[^>]*{_NUMBER_CONTENT}", xml)
    is_whole = re.search(r"</\S*User_Product>", xml)
    if not (match and float(match[1]) > 0 and is_whole):
        raise HsuError(f"{path} has no QUANTIFICATION_VALUE, or is cut short. Download it again.")
    return float(match[1])


def _read_offsets(xml: str) -> dict[str, float]:
    """Return each band's offset in counts. Products from before 2022 list none, and have 0."""
    pairs = re.findall(rf"<(?:BOA|RADIO)_ADD_OFFSET band_id=.(\d+).\s*{_NUMBER_CONTENT}", xml)
    offsets = {int(band_id): float(offset) for band_id, offset in pairs}
    return {key: offsets.get(band_id, 0) for band_id, key in enumerate(SENTINEL_2.bands)}
