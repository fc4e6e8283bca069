"""EMIT: a swath, a lookup table that puts it on a map grid, and a mask file beside it."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference, Lookup
from hsu_cli.base.layout import runs
from hsu_cli.base.notes import Note
from hsu_cli.io.georeference import crs_of
from hsu_cli.io.products.common import NO_GRID, cube_of, find
from hsu_cli.io.rasters.clouds import without_clouds
from hsu_cli.io.rasters.hdf5 import attributes_of, hdf5_variables, opened, text_of
from hsu_cli.io.rasters.raster import Raster, check_size
from hsu_cli.options.settings import InputOptions

# Not the aggregate flag, which includes water, nor the dilated one, which is mostly clear ground.
_CLOUD = re.compile(r"((spectf-)?cloud|cirrus|spacecraft) flag", re.IGNORECASE)
_GRANULE = re.compile(r"_(\d{8}T\d{6})")


def open_emit(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open L2A reflectance, or L1B radiance."""
    variables = hdf5_variables(path)
    if not find(variables, "reflectance", "radiance"):
        raise HsuError(f"{path} is no spectral cube of EMIT. Give the granule's _RFL_ file.")
    near = [v for v in variables if v.name.startswith("sensor_band_parameters/")]
    raster = cube_of(path, variables, 2, "reflectance", "radiance", near=near)
    mask = None if options.keep_clouds else _mask_file(path)
    clouds = _clouds(mask) if mask else None
    raster = without_clouds(raster, options, clouds, "EMIT_L2A_MASK file", *filter(None, [mask]))
    with opened(path) as file:
        facts, shape = attributes_of(file), file["location/glt_x"].shape
        numbers = np.ravel(facts.get("geotransform", ())).astype(float)
        if len(numbers) != 6 or len(shape) != 2 or file["location/glt_y"].shape != shape:
            return raster.noting(NO_GRID)
    check_size(path, (1, *shape), raster.dtype)
    c, a, b, f, d, e = numbers.tolist()
    where = Georeference((a, b, c, d, e, f), crs_of(str(facts.get("spatial_ref", 4326))))
    note = Note("The maps are put on a grid of {} x {} pixels by the lookup table.".format(*shape))
    lookup = Lookup(shape, where, partial(_places, path.absolute()))
    return replace(raster, lookup=lookup).noting(note)


def _places(path: Path, rows: slice, cols: slice) -> Array:
    """The table counts from 1, and has 0 where the grid is empty."""
    with opened(path) as file:
        table = [file[f"location/glt_{axis}"][rows, cols] for axis in "yx"]
    return np.nan_to_num(table).astype(np.int64) - 1


def _mask_file(path: Path) -> Path | None:
    """Return the latest version of the granule's mask. Its number need not be the cube's."""
    time = _GRANULE.search(path.name)
    masks = path.parent.glob(f"*EMIT_L2A_MASK_*{time[1]}*.nc") if time else ()
    return max(masks, default=None)


def _clouds(path: Path) -> Array | None:
    with opened(path) as file:
        names = text_of(file, "sensor_band_parameters/mask_bands")
        layers = [index for index, name in enumerate(names) if _CLOUD.fullmatch(name)]
        if not layers:
            return None
        mask = file["mask"]
        check_size(path, (mask.shape[2], *mask.shape[:2]), mask.dtype)
        strips = runs(len(mask), mask.nbytes // len(mask))
        return np.vstack([(mask[run][..., layers] == 1).any(axis=2) for run in strips])
