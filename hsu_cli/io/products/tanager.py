"""Planet's Tanager: HDF-EOS5, whose bands are described by the cube's attributes."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import warning
from hsu_cli.io.containers.cf import SWATH
from hsu_cli.io.containers.hdf5 import attributes_of, hdf5_variables, opened, text_of
from hsu_cli.io.geo.georeference import crs_of
from hsu_cli.io.products.common import NO_GRID, cube_of, described, find
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.clouds import without_clouds
from hsu_cli.options.settings import InputOptions

_GRID = "HDFEOS/GRIDS/HYP"


def open_tanager(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open surface reflectance or radiance, ortho or basic."""
    variables = hdf5_variables(path)
    raster = cube_of(path, variables, 0, "surface_reflectance", "toa_radiance", near=[])
    masks = [find(variables, f"beta_{name}_mask") for name in ("cloud", "cirrus")]
    flags = [mask.values() == 1 for mask in masks if mask and mask.shape == raster.shape[1:]]
    clouds = np.logical_or.reduce(flags) if flags else None
    raster = without_clouds(raster, options, clouds, "beta_cloud_mask and beta_cirrus_mask")
    if (empty := find(variables, "nodata_pixels")) and empty.shape == raster.shape[1:]:
        raster = raster.with_mask(lambda rows, cols: empty.read((rows, cols)) == 0)
    with opened(path) as file:
        if _GRID not in file:
            return raster.noting(warning("georeference", SWATH))
        code = np.ravel(attributes_of(file[_GRID]).get("epsg_code", ""))[0]
        text = "".join(text_of(file, "HDFEOS INFORMATION/StructMetadata.0"))
    where = _grid(text, str(code), raster.shape)
    return described(raster, georeference=where) if where else raster.noting(NO_GRID)


def _grid(text: str, code: str, shape: tuple[int, ...]) -> Georeference | None:
    """The two points are outer corners. A southern UTM zone has a negative number."""
    number = r"\s*(-?\d+(?:\.\d*)?)\s*"
    names = ("UpperLeftPointMtrs", "LowerRightMtrs")
    first, last = (re.search(rf"{name}=\({number},{number}\)", text) for name in names)
    zone = re.search(r"HE5_GCTP_UTM\s+ZoneCode=(-?)(\d+)", text)
    crs = crs_of(code) or (zone and crs_of(str((32700 if zone[1] else 32600) + int(zone[2]))))
    if not (first and last and crs):
        return None
    west, north, east, south = map(float, first.groups() + last.groups())
    return Georeference(
        ((east - west) / shape[2], 0, west, 0, (south - north) / shape[1], north), crs
    )
