"""AVIRIS-NG and AVIRIS-3 as NetCDF: the cube in a group, and its grid at the root."""

from __future__ import annotations

from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.io.products.common import find
from hsu_cli.io.rasters.containers import cube_raster
from hsu_cli.io.rasters.hdf5 import hdf5_variables
from hsu_cli.io.rasters.raster import Raster
from hsu_cli.options.settings import InputOptions


def open_aviris(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open reflectance or radiance. The files flag neither bands nor clouds."""
    variables = hdf5_variables(path)
    if not (cube := find(variables, "reflectance/reflectance", "radiance/radiance")):
        raise HsuError(f"{path} holds AVIRIS's uncertainty. Give the _RFL_ORT file.")
    return cube_raster(path, "HDF5", variables, InputOptions(variable=cube.name), None)
