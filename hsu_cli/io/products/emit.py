"""EMIT: a swath, a lookup table that puts it on a map grid, and a mask file beside it."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.io.containers.hdf5 import dataset_strings, hdf5_attributes, hdf5_variables, open_hdf5
from hsu_cli.io.products.common import find_variable, open_product_cube
from hsu_cli.io.products.swaths import with_lookup
from hsu_cli.io.raster import CloudFlags, Raster, check_size
from hsu_cli.options.inputs import InputOptions

_CUBE_NAMES = ("reflectance", "radiance")
_LOOKUP_TABLES = ("location/glt_y", "location/glt_x")
# Not the aggregate flag, which includes water, nor the dilated one, which is mostly clear ground.
_CLOUD_FLAG = re.compile(r"((spectf-)?cloud|cirrus|spacecraft) flag", re.IGNORECASE)
_GRANULE_TIME = re.compile(r"_(\d{8}T\d{6})")


def open_emit(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open L2A reflectance, or L1B radiance."""
    variables = hdf5_variables(path)
    if not find_variable(variables, *_CUBE_NAMES):
        raise HsuError(f"{path} is an EMIT file without spectra. Give the granule's _RFL_ file.")
    band_lists = [
        variable for variable in variables if variable.name.startswith("sensor_band_parameters/")
    ]
    raster = open_product_cube(path, variables, *_CUBE_NAMES, band_axis=2, described_by=band_lists)
    source = "EMIT_L2A_MASK file"
    flags = []
    if mask_file := _find_mask_file(path):
        flags.append(CloudFlags(source, partial(_read_clouds, mask_file), (mask_file,)))
    raster = raster.with_cloud_flags(source, *flags)
    with open_hdf5(path) as file:
        attributes = hdf5_attributes(file)
    geotransform = np.ravel(attributes.get("geotransform", ()))
    crs = str(attributes.get("spatial_ref", 4326))
    return with_lookup(raster, _LOOKUP_TABLES, geotransform, crs)


def _find_mask_file(path: Path) -> Path | None:
    """Return the latest version of the granule's mask, which need not be the cube's version."""
    time = _GRANULE_TIME.search(path.name)
    masks = path.parent.glob(f"*EMIT_L2A_MASK_*{time[1]}*.nc") if time else ()
    return max(masks, default=None)


def _read_clouds(path: Path) -> Array | None:
    """Return where any cloud flag is set. Flags go by name, as their order varies by version."""
    with open_hdf5(path) as file:
        names = dataset_strings(file, "sensor_band_parameters/mask_bands")
        layers = [index for index, name in enumerate(names) if _CLOUD_FLAG.fullmatch(name)]
        if not layers:
            return None
        mask = file["mask"]
        check_size(path, (mask.shape[2], *mask.shape[:2]), mask.dtype)
        strips = split_by_bytes(len(mask), mask.nbytes // len(mask))
        return np.vstack([(mask[rows][..., layers] == 1).any(axis=2) for rows in strips])
