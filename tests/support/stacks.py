"""The same named layers, written as one stack or as a folder of bands."""

from pathlib import Path

import numpy as np
import rasterio

from tests.support.files import write_geotiff
from tests.support.small_scenes import landscape

GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 402000, 0, -30, 5310000)}


def sensor_layers(sensor, names):
    """Return a landscape's reflectance in these bands of a sensor, by name."""
    centres = [sensor.bands[sensor.band_key_for(name)][0] for name in names]
    return dict(zip(names, np.moveaxis(landscape(centres)[0], 2, 0), strict=True))


def write_stack(layers, path="s.tif", named=True, describe=None):
    def name_bands(dataset):
        dataset.descriptions = list(layers)

    values = np.dstack(list(layers.values())).astype("f4")
    return write_geotiff(path, values, name_bands if named else describe, **GRID)


def write_folder(layers, pattern="p/{}.tif"):
    for name, plane in layers.items():
        path = Path(pattern.format(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        write_geotiff(path, plane.astype("f4")[..., None], **GRID)
    return Path(pattern).parts[0]
