"""EMIT: a swath, a lookup table that puts it on a map grid, and a mask file beside it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import runs
from hsu_cli.io.containers.hdf5 import attributes_of, hdf5_variables, opened, text_of
from hsu_cli.io.products.common import cube_of, find
from hsu_cli.io.products.swaths import with_lookup
from hsu_cli.io.raster import Raster, check_size
from hsu_cli.io.stack.clouds import without_clouds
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
        facts = attributes_of(file)
    numbers, crs = np.ravel(facts.get("geotransform", ())), facts.get("spatial_ref", 4326)
    return with_lookup(raster, ("location/glt_y", "location/glt_x"), numbers, str(crs))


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
