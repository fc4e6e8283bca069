"""Sentinel-2 L1C and L2A. Reflectance is (count + offset) / quantification."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.band_names import band_key
from hsu_cli.base.errors import HsuError
from hsu_cli.io.products.archives import BAND_FILE_SUFFIX, locate_product
from hsu_cli.io.products.common import missing_bands_warning, with_date
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.stack import stack_bands
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.sensors import SENTINEL_2

SENTINEL_METADATA = r"MTD_MSIL(1C|2A)\.xml"
# A band or the scene classification, or else the cloud mask. The other masks end in bands' names.
_LAYER_FILE = (
    rf"(?!MSK_)(?:.*_)?(?P<image>B\d[\dA]|SCL)(?:_\d\dm)?{BAND_FILE_SUFFIX}"
    rf"|(?P<mask>MSK_CLASSI)_B00{BAND_FILE_SUFFIX}"
)
_IMAGE_DEPTH = 5  # GRANULE/<tile>/IMG_DATA/R10m/<image>
_NUMBER_CONTENT = r">\s*(-?\d+\.?\d*)\s*<"
_NO_DATA = 0.0
_SATURATED = 65535.0


def open_sentinel2(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a product by its metadata file or its archive."""
    xml_file, files = locate_product(path, SENTINEL_METADATA, _IMAGE_DEPTH)
    xml = xml_file.read_text()
    quantification = _read_quantification(xml, path)
    offsets = _read_offsets(xml)
    entries = []
    for file in files:
        if match := file.matches(_LAYER_FILE):
            name = match["image"] or match["mask"]
            entry = file.as_entry(
                name,
                xml_file.disk_path,
                gain=np.array([1 / quantification]),
                offset=np.array([offsets.get(band_key(name) or name, 0) / quantification]),
                nodata=(_NO_DATA, _SATURATED),
            )
            entries.append(entry)
    present = {band_key(entry.name) or entry.name for entry in entries}
    is_level2 = "2A" in xml_file.path.name
    if is_level2 and "SCL" in present:
        entries = [entry for entry in entries if entry.name != "MSK_CLASSI"]
    expected_flags = "layer SCL" if is_level2 else "layer MSK_CLASSI"
    raster = stack_bands(str(xml_file.root), entries, options, "S2A", expected_flags)
    raster = with_date(raster, *re.findall("<PRODUCT_START_TIME>([^<]*)", xml), xml_file.root.name)
    missing = [key for key in SENTINEL_2.bands if key not in (*present, *SENTINEL_2.atmospheric)]
    if missing and not options.variable:
        return raster.with_notes(missing_bands_warning(xml_file.root, missing))
    return raster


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
