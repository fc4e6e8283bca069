"""A small look-alike of an EMIT product."""

from pathlib import Path

import h5py
import numpy as np
import rasterio

from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene()
PLANES = CUBE.transpose(2, 0, 1)
NM = 450 + 62.5 * np.arange(24)
CLOUD, CLEAR = np.zeros((2, 14, 19), bool)
CLOUD[5:8, 9:12] = True
UTM = (30, 0, 402000, 0, -30, 5310000)
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(*UTM)}
WKT = rasterio.CRS.from_epsg(32633).to_wkt()
# The lines and samples of a grid on which the swath is transposed, stretched and given a border.
TABLE = np.pad(np.mgrid[1:15, 1:20].repeat(2, axis=2).transpose(0, 2, 1), ((0, 0), (1, 0), (2, 0)))


def write_hdf5(path, nodes):
    """Write nodes by name. A pair is values and attributes; a mapping is a group's attributes."""
    Path(path).parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        for name, node in nodes.items():
            values, attributes = node if isinstance(node, tuple) else (node, {})
            if isinstance(values, dict):
                file.require_group(name).attrs.update(values)
            else:
                file.create_dataset(name, data=values).attrs.update(attributes)
    return Path(path)


def emit():
    """Write a granule and its mask file into the folder p, and return the granule."""
    lookup = {"location/glt_y": TABLE[0], "location/glt_x": TABLE[1]}
    names = ["Aggregate Flag", "SpecTf-Cloud Probability", "Cloud flag", "Water flag"]
    mask = np.dstack([~CLEAR, ~CLEAR, CLOUD, ~CLOUD]).astype("f4")
    write_hdf5(
        "p/EMIT_L2A_MASK_003_20240102T030405.nc",
        {**lookup, "mask": mask, "sensor_band_parameters/mask_bands": names},
    )
    return write_hdf5(
        "p/EMIT_L2A_RFL_002_20240102T030405.nc",
        {
            **lookup,
            "/": {"geotransform": GRID["transform"].to_gdal(), "spatial_ref": WKT},
            "reflectance": CUBE,
            "sensor_band_parameters/wavelengths": NM,
            "sensor_band_parameters/good_wavelengths": NM[3] != NM,
        },
    )
