"""JPL's swaths, which a lookup table in the same HDF5 file puts on a map grid."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference, Lookup
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.hdf5 import opened
from hsu_cli.io.geo.georeference import crs_of
from hsu_cli.io.products.common import NO_GRID
from hsu_cli.io.raster import Raster, check_size


def with_lookup(raster: Raster, tables: tuple[str, str], geotransform: Array, crs: str) -> Raster:
    """Attach the `tables` of lines and of samples, whose grid has GDAL's six numbers."""
    path = raster.files[0]
    shape: Any
    with opened(path) as file:
        shape, other = (getattr(file.get(name), "shape", ()) for name in tables)
    if len(geotransform) != 6 or len(shape) != 2 or other != shape:
        return raster.noting(NO_GRID)
    check_size(path, (1, *shape), raster.dtype)
    c, a, b, f, d, e = geotransform.astype(float).tolist()
    where = Georeference((a, b, c, d, e, f), crs_of(crs))
    note = Note("The maps are put on a grid of {} x {} pixels by the lookup table.".format(*shape))
    lookup = Lookup(shape, where, partial(_places, path.absolute(), tables))
    return replace(raster, lookup=lookup).noting(note)


def _places(path: Path, tables: tuple[str, str], rows: slice, cols: slice) -> Array:
    """A table counts from 1. It is 0 or -9999 off the swath, and negative where a gap is filled."""
    with opened(path) as file:
        table = np.nan_to_num([file[name][rows, cols] for name in tables]).astype(np.int64)
    return np.where(table == -9999, 0, np.abs(table)) - 1
