"""Sentinel-2 L1C and L2A. Reflectance is (count + offset) / quantification."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.band_names import band_key
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import warning
from hsu_cli.io.products.archives import IMAGE, with_metadata
from hsu_cli.io.products.common import dated
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.stack import band_stack
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.sensors import SENTINEL_2

SENTINEL_METADATA = r"MTD_MSIL(1C|2A)\.xml"
_LAYER = rf"(?!MSK_)(?:.*_)?(B\d[\dA]|SCL)(?:_\d\dm)?{IMAGE}|(MSK_CLASSI)_B00{IMAGE}"
_NUMBER = r">\s*(-?\d+\.?\d*)\s*<"
_NO_DATA, _SATURATED = 0.0, 65535.0


def open_sentinel2(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a product by its metadata file or its ZIP."""
    main, files = with_metadata(path, SENTINEL_METADATA, 5)
    text = main.text()
    stated = re.search(rf"<(?:L2A_)?(?:BOA_)?QUANTIFICATION_VALUE[^>]*{_NUMBER}", text)
    if not (stated and float(stated[1]) > 0 and re.search(r"</\S*User_Product>", text)):
        raise HsuError(f"{path} has no QUANTIFICATION_VALUE, or is cut short. Download it again.")
    quantification = float(stated[1])
    listed = re.findall(rf"<(?:BOA|RADIO)_ADD_OFFSET band_id=.(\d+).\s*{_NUMBER}", text)
    by_number, parts = {int(number): float(value) for number, value in listed}, []
    offsets = {key: by_number.get(number, 0) for number, key in enumerate(SENTINEL_2.bands)}
    for file in files:
        if match := file.matches(_LAYER):
            key = band_key(name := match[1] or match[3]) or name
            gain, offset = np.array([[1], [offsets.get(key, 0)]]) / quantification
            fills = _NO_DATA, _SATURATED
            parts.append(file.part(name, main.file, gain=gain, offset=offset, nodata=fills))
    names, level2 = {band_key(part.name) or part.name for part in parts}, "2A" in main.place.name
    if level2 and "SCL" in names:
        parts = [part for part in parts if part.name != "MSK_CLASSI"]
    flags = "layer SCL" if level2 else "layer MSK_CLASSI"
    raster = band_stack(str(main.root), parts, options, "S2A", flags)
    raster = dated(raster, *re.findall("<PRODUCT_START_TIME>([^<]*)", text), main.root.name)
    lacking = [key for key in offsets if key not in (*names, *SENTINEL_2.atmospheric)]
    if lacking and not options.variable:
        text = f"{main.root} lacks {', '.join(lacking)}. Was it downloaded and unpacked whole?"
        return raster.noting(warning("incomplete-file", text))
    return raster
