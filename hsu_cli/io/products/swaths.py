"""JPL's swaths, which a lookup table in the same HDF5 file puts on a map grid."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import GeometricLookup, Georeference
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.hdf5 import open_hdf5
from hsu_cli.io.geo.georeference import crs_as_wkt
from hsu_cli.io.products.common import NO_GRID_WARNING
from hsu_cli.io.raster import Raster, check_size

_TABLE_FILL = -9999


def with_lookup(raster: Raster, tables: tuple[str, str], geotransform: Array, crs: str) -> Raster:
    """Attach the lookup table whose lines and samples are the datasets named `tables`.

    `geotransform` is that of the table's grid, in GDAL's order.
    """
    path = raster.files[0]
    shape: Any
    with open_hdf5(path) as file:
        shape, samples_shape = (getattr(file.get(name), "shape", ()) for name in tables)
    if len(geotransform) != 6 or len(shape) != 2 or samples_shape != shape:
        return raster.with_notes(NO_GRID_WARNING)
    check_size(path, (1, *shape), raster.dtype)
    c, a, b, f, d, e = geotransform.astype(float).tolist()
    grid = Georeference((a, b, c, d, e, f), crs_as_wkt(crs))
    lookup = GeometricLookup(shape, grid, partial(_read_swath_indices, path.absolute(), tables))
    rows, cols = shape
    note = Note(f"The maps are put on a grid of {rows} x {cols} pixels by the lookup table.")
    return replace(raster, lookup=lookup).with_notes(note)


def _read_swath_indices(path: Path, tables: tuple[str, str], rows: slice, cols: slice) -> Array:
    """Return the swath's rows and columns for a window of the grid, with -1 off the swath.

    The file's tables count from 1. They are 0 or fill off the swath, and negative where a gap
    takes the nearest pixel.
    """
    with open_hdf5(path) as file:
        indices = np.nan_to_num([file[name][rows, cols] for name in tables]).astype(np.int64)
    return np.where(indices == _TABLE_FILL, 0, np.abs(indices)) - 1
