"""Landsat 4 to 9, Levels 1 and 2. The MTL file gives each band's gain and offset."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.products.archives import IMAGE, with_metadata
from hsu_cli.io.products.common import dated
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.stack import band_stack
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.sensors import evident_sensor

LANDSAT_METADATA = r"(?!\.)(.*_)?MTL\.(txt|xml|json)"
_SURFACE = "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"


def open_landsat(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a product by its MTL file, in any of its three forms, or by its tar."""
    main, files = with_metadata(path, LANDSAT_METADATA, 1)
    text, stem = main.text(), re.escape(main.place.stem[:-3])
    stem = stem or r"(?:L\w+?_)?"
    layer = rf"{stem}((?:SR_|ST_)?B\d+(?:_VCID_\d)?|QA_PIXEL|BQA){IMAGE}"
    found = {match[1].upper(): file for file in files if (match := file.matches(layer))}
    # A Level-2 MTL also has the gains of the Level-1 product that it was made from.
    surface = _SURFACE in text or any(name.startswith("SR_") for name in found)
    group = "".join(text.split(_SURFACE)[1:2]) if surface else text
    group = group.partition("LEVEL1_")[0] if surface else group
    sun = 1.0 if surface else math.sin(math.radians(_number(text, "SUN_ELEVATION", path)))
    if sun <= 0:
        raise HsuError(f"{path} was taken at night, so it has no reflectance.")
    listed = {int(number) for number in re.findall(r"REFLECTANCE_MULT_BAND_(\d+)", group)}
    if not listed:
        raise HsuError(f"{path} has no REFLECTANCE_MULT_BAND values. Download Collection 2.")
    platform = _value(text, "SENSOR_ID")[:3], _value(text, "SPACECRAFT_ID")[-1:]
    code = {"OLI": "LC", "MSS": "LM"}.get(platform[0], "LT") + platform[1]
    if not (sensor := evident_sensor([], code)):
        raise HsuError(
            f"{path} is not from Landsat 4 to 9. Stack its bands, and give --wavelengths."
        )
    parts = []
    for name, file in found.items():
        if (key := sensor.key_of(name) or "") in sensor.bands and not name.startswith("ST_"):
            titles = (f"REFLECTANCE_{kind}_BAND_{key[1:]}" for kind in ("MULT", "ADD"))
            gain, offset = (np.array([_number(group, title, path) / sun]) for title in titles)
            parts.append(file.part(name, main.file, gain=gain, offset=offset, nodata=(0.0,)))
            listed.discard(int(key[1:]))
        else:
            parts.append(file.part(name))
    raster = band_stack(str(main.root), parts, options, code, "layer QA_PIXEL")
    raster = dated(raster, _value(text, "DATE_ACQUIRED"))
    if not surface:
        raster = raster.noting(Note("Level 1 gives reflectance at the top of the atmosphere."))
    wanted = sensor.bands.keys() - sensor.atmospheric
    if (lacking := [f"B{n}" for n in sorted(listed) if f"B{n}" in wanted]) and not options.variable:
        text = f"{main.root} lacks {', '.join(lacking)}. Was it downloaded and unpacked whole?"
        return raster.noting(warning("incomplete-file", text))
    return raster


def _value(text: str, key: str) -> str:
    """Return what follows a key, as in KEY = 1, "KEY": "1" and <KEY>1."""
    match = re.search(rf"""\b{key}"?\s*[=:>]\s*"?([\w.+-]+)""", text)
    return match[1] if match else ""


def _number(text: str, key: str, path: Path) -> float:
    try:
        return float(_value(text, key))
    except ValueError:
        raise HsuError(f"{path} has no number for {key}. Download it again.") from None
