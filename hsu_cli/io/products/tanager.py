"""Planet's Tanager: HDF-EOS5, whose bands are described by the cube's attributes."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.io.containers.cf_grid import SWATH_WARNING
from hsu_cli.io.containers.hdf5 import dataset_strings, hdf5_attributes, hdf5_variables, open_hdf5
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.geo.georeference import crs_as_wkt
from hsu_cli.io.products.common import NO_GRID_WARNING, find_variable, open_product_cube
from hsu_cli.io.raster import CloudFlags, Raster
from hsu_cli.options.inputs import InputOptions

_GRID_GROUP = "HDFEOS/GRIDS/HYP"
_CLOUD_MASKS = ("beta_cloud_mask", "beta_cirrus_mask")


def open_tanager(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open surface reflectance or radiance, either on a grid ("ortho") or as a swath ("basic")."""
    variables = hdf5_variables(path)
    raster = open_product_cube(path, variables, "surface_reflectance", "toa_radiance", band_axis=0)
    shape = raster.shape[1:]
    masks = [find_variable(variables, name) for name in _CLOUD_MASKS]
    flags = [CloudFlags(mask.short_name, partial(_is_set, mask)) for mask in masks if mask]
    raster = raster.with_cloud_flags(_CLOUD_MASKS[0], *flags)
    nodata = find_variable(variables, "nodata_pixels")
    if nodata and nodata.shape == shape:
        raster = raster.with_mask(lambda rows, cols: nodata.read((rows, cols)) == 0)

    with open_hdf5(path) as file:
        if _GRID_GROUP not in file:
            return raster.with_notes(SWATH_WARNING)
        epsg_code = np.ravel(hdf5_attributes(file[_GRID_GROUP]).get("epsg_code", ""))[0]
        structure = "".join(dataset_strings(file, "HDFEOS INFORMATION/StructMetadata.0"))
    grid = _parse_grid(structure, str(epsg_code), shape)
    return raster.with_metadata(georeference=grid) if grid else raster.with_notes(NO_GRID_WARNING)


def _is_set(mask: Variable) -> Array:
    return np.asarray(mask.values() == 1)


def _parse_grid(structure: str, epsg_code: str, shape: tuple[int, int]) -> Georeference | None:
    """Return the grid that HDF-EOS's structural metadata gives by two outer corners."""
    number = r"\s*(-?\d+(?:\.\d*)?)\s*"
    upper_left = re.search(rf"UpperLeftPointMtrs=\({number},{number}\)", structure)
    lower_right = re.search(rf"LowerRightMtrs=\({number},{number}\)", structure)
    crs = crs_as_wkt(epsg_code)
    if not crs and (zone := re.search(r"HE5_GCTP_UTM\s+ZoneCode=(-?)(\d+)", structure)):
        is_southern = zone[1] == "-"
        crs = crs_as_wkt(str((32700 if is_southern else 32600) + int(zone[2])))
    if not (upper_left and lower_right and crs):
        return None
    west, north = map(float, upper_left.groups())
    east, south = map(float, lower_right.groups())
    rows, cols = shape
    return Georeference(((east - west) / cols, 0, west, 0, (south - north) / rows, north), crs)
