"""Zarr stores of version 2 or 3, as folders."""

from __future__ import annotations

import base64
import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.io.rasters.raster import reporting_damage
from hsu_cli.io.rasters.variables import Variable


def is_zarr(path: Path, start: bytes = b"") -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def zarr_variables(path: Path) -> list[Variable]:
    """Return the store's arrays of numbers, and its lists of names."""
    import zarr

    with reporting_damage(path, "Zarr"):
        root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
        nodes = root.members(None) if isinstance(root, zarr.Group) else [(path.stem, root)]
        arrays = {name: node for name, node in nodes if isinstance(node, zarr.Array)}
        return [_variable(path, name, arrays[name]) for name in sorted(arrays)]


def _variable(path: Path, name: str, array: Any) -> Variable:
    def read(index: tuple[slice, ...]) -> Array:
        with reporting_damage(path, "Zarr"):
            return np.asarray(array[index])

    attributes = dict(array.attrs)
    if array.dtype.kind in "UT" and array.ndim == 1 and array.size <= MAX_BANDS:
        return Variable.of(name, np.array(array[:].tolist()), attributes)
    # xarray keeps no-data as the fill value in version 2, and as base64 in version 3.
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        fill = array.fill_value if array.dtype.kind in "uif" else None
        attributes = ({} if fill is None else {"_FillValue": fill}) | attributes
    elif isinstance(packed := attributes.get("_FillValue"), str):
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(packed))[0]
    listed = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", ())
    overhead = 3 * math.prod(array.chunks) * array.dtype.itemsize
    dimensions = tuple(str(each or "") for each in listed or ())
    return Variable(
        name, array.shape, array.dtype, read, attributes, dimensions, overhead, array.chunks
    )
