"""AVIRIS-NG and AVIRIS-3 as NetCDF. The cube lies in a group, beside its wavelengths."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.io.containers.find_cube import open_container_cube, variable_raster
from hsu_cli.io.containers.hdf5 import hdf5_variables
from hsu_cli.io.products.common import find_variable
from hsu_cli.io.products.swaths import with_lookup
from hsu_cli.io.raster import Raster
from hsu_cli.options.inputs import InputOptions

_LOOKUP_TABLES = ("geolocation_lookup_table/line", "geolocation_lookup_table/sample")
_GRID_ATTRIBUTES = ("grid_mapping", "coordinates")
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"


def open_aviris(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open reflectance, or radiance, which is a swath. The files flag neither bands nor clouds."""
    variables = hdf5_variables(path)
    cube = find_variable(variables, "reflectance/reflectance", "radiance/radiance")
    if cube is None:
        raise HsuError(f"{path} holds AVIRIS's uncertainty. Give the _RFL_ORT file.")
    on_grid = any(variable.name == "easting" for variable in variables)
    if on_grid or not find_variable(variables, _LOOKUP_TABLES[0]):
        return open_container_cube(path, "HDF5", variables, InputOptions(variable=cube.name), None)

    # The file's grid is that of the lookup table, so it must not be taken for the cube's.
    group = cube.name.partition("/")[0]
    in_group = [variable for variable in variables if variable.name.startswith(f"{group}/")]
    attributes = {
        name: value for name, value in cube.attributes.items() if name not in _GRID_ATTRIBUTES
    }
    raster = variable_raster(path, "HDF5", replace(cube, attributes=attributes), 0, in_group, [])
    mapping = next(
        (variable.attributes for variable in variables if "GeoTransform" in variable.attributes), {}
    )
    geotransform = np.array(re.findall(_NUMBER, str(mapping.get("GeoTransform"))))
    crs = mapping.get("spatial_ref") or mapping.get("crs_wkt", "")
    return with_lookup(raster, _LOOKUP_TABLES, geotransform, crs)
