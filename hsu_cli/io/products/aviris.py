"""AVIRIS-NG and AVIRIS-3 as NetCDF: the cube in a group."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.io.containers.find_cube import cube_raster, variable_raster
from hsu_cli.io.containers.hdf5 import hdf5_variables
from hsu_cli.io.products.common import find
from hsu_cli.io.products.swaths import with_lookup
from hsu_cli.io.raster import Raster
from hsu_cli.options.settings import InputOptions

_TABLES = ("geolocation_lookup_table/line", "geolocation_lookup_table/sample")
_WHERE = ("grid_mapping", "coordinates")


def open_aviris(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open reflectance, or radiance, which is a swath. The files flag neither bands nor clouds."""
    variables = hdf5_variables(path)
    if not (cube := find(variables, "reflectance/reflectance", "radiance/radiance")):
        raise HsuError(f"{path} holds AVIRIS's uncertainty. Give the _RFL_ORT file.")
    if not find(variables, _TABLES[0]) or any(v.name == "easting" for v in variables):
        return cube_raster(path, "HDF5", variables, InputOptions(variable=cube.name), None)
    near = [v for v in variables if v.name.startswith(cube.name.partition("/")[0] + "/")]
    bare = replace(cube, attributes={k: v for k, v in cube.attributes.items() if k not in _WHERE})
    raster = variable_raster(path, "HDF5", bare, 0, near, [])
    grid = next((v.attributes for v in variables if "GeoTransform" in v.attributes), {})
    numbers = np.array(re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", str(grid.get("GeoTransform"))))
    return with_lookup(raster, _TABLES, numbers, grid.get("spatial_ref") or grid.get("crs_wkt", ""))
