"""Landsat 4 to 9, Levels 1 and 2. The MTL file gives each band's gain and offset."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.products.archives import BAND_FILE_SUFFIX, ProductFile, locate_product
from hsu_cli.io.products.common import missing_bands_warning, with_date
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.stack import stack_bands
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.sensors import infer_sensor

LANDSAT_METADATA = r"(?!\.)(.*_)?MTL\.(txt|xml|json)"
_LEVEL2_GROUP = "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"
_NO_DATA = 0.0


def open_landsat(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a product by its MTL file, as text, XML or JSON, or by its archive."""
    mtl_file, files = locate_product(path, LANDSAT_METADATA, depth=1)
    mtl = mtl_file.read_text()
    layers = _find_layers(mtl_file, files)
    is_level2 = _LEVEL2_GROUP in mtl or any(name.startswith("SR_") for name in layers)
    if is_level2:
        # The MTL also has the gains of the Level-1 product that this one was made from.
        scaling = "".join(mtl.split(_LEVEL2_GROUP)[1:2]).partition("LEVEL1_")[0]
        illumination = 1.0
    else:
        scaling = mtl
        illumination = math.sin(math.radians(_mtl_number(mtl, "SUN_ELEVATION", path)))
    if illumination <= 0:
        raise HsuError(f"{path} was taken at night, so it has no reflectance.")
    unseen_bands = {int(number) for number in re.findall(r"REFLECTANCE_MULT_BAND_(\d+)", scaling)}
    if not unseen_bands:
        raise HsuError(f"{path} has no REFLECTANCE_MULT_BAND values. Download Collection 2.")
    platform = _platform_code(mtl)
    sensor = infer_sensor([], platform)
    if not sensor:
        raise HsuError(
            f"{path} is not from Landsat 4 to 9. Stack its bands, and give --wavelengths."
        )

    entries = []
    for name, file in layers.items():
        key = sensor.band_key_for(name) or ""
        if key not in sensor.bands or name.startswith("ST_"):
            entries.append(file.as_entry(name))
            continue
        number = key.removeprefix("B")
        gain = _mtl_number(scaling, f"REFLECTANCE_MULT_BAND_{number}", path)
        offset = _mtl_number(scaling, f"REFLECTANCE_ADD_BAND_{number}", path)
        entry = file.as_entry(
            name,
            mtl_file.disk_path,
            gain=np.array([gain / illumination]),
            offset=np.array([offset / illumination]),
            nodata=(_NO_DATA,),
        )
        entries.append(entry)
        unseen_bands.discard(int(number))
    raster = stack_bands(str(mtl_file.root), entries, options, platform, "layer QA_PIXEL")
    raster = with_date(raster, _mtl_value(mtl, "DATE_ACQUIRED"))
    if not is_level2:
        raster = raster.with_notes(Note("Level 1 gives reflectance at the top of the atmosphere."))
    needed = sensor.bands.keys() - sensor.atmospheric
    missing = [f"B{number}" for number in sorted(unseen_bands) if f"B{number}" in needed]
    if missing and not options.variable:
        return raster.with_notes(missing_bands_warning(mtl_file.root, missing))
    return raster


def _find_layers(mtl_file: ProductFile, files: list[ProductFile]) -> dict[str, ProductFile]:
    """Return the images of the MTL file's scene by their names, such as SR_B4 and QA_PIXEL."""
    scene = re.escape(mtl_file.path.stem[: -len("MTL")]) or r"(?:L\w+?_)?"
    pattern = rf"{scene}((?:SR_|ST_)?B\d+(?:_VCID_\d)?|QA_PIXEL|QA_RADSAT|BQA){BAND_FILE_SUFFIX}"
    return {match[1].upper(): file for file in files if (match := file.matches(pattern))}


def _platform_code(mtl: str) -> str:
    """Return the code of the instrument and the satellite, such as LC8 or LT5."""
    instrument = _mtl_value(mtl, "SENSOR_ID")[:3]
    satellite = _mtl_value(mtl, "SPACECRAFT_ID")[-1:]
    return {"OLI": "LC", "MSS": "LM"}.get(instrument, "LT") + satellite


def _mtl_value(mtl: str, key: str) -> str:
    """Return what follows a key, as in KEY = 1, "KEY": "1" and <KEY>1."""
    match = re.search(rf"""\b{key}"?\s*[=:>]\s*"?([\w.+-]+)""", mtl)
    return match[1] if match else ""


def _mtl_number(mtl: str, key: str, path: Path) -> float:
    try:
        return float(_mtl_value(mtl, key))
    except ValueError:
        raise HsuError(f"{path} has no number for {key}. Download it again.") from None
