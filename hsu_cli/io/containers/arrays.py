"""The variables of NumPy, NetCDF-3 and Zarr files."""

from __future__ import annotations

import base64
import math
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.shared_state import own_warning_filters
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.raw import RawFile


def npy_variables(path: Path) -> list[Variable]:
    """Return the one array of an NPY file, read by window."""
    with reporting_damage(path, "NPY"), path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise HsuError(f"{path} holds pickled objects, which hsu never loads. Save a plain array.")
    if path.stat().st_size < (end := offset + math.prod(shape) * dtype.itemsize):
        raise HsuError(f"{path} is truncated: its header describes {end:,} bytes. Copy it again.")
    padding = (slice(0, 1),) * (3 - len(shape))

    def read(index: tuple[slice, ...]) -> Array:
        stored, window = (
            (1,) * len(padding) + shape[:: -1 if fortran else 1],
            index[:: -1 if fortran else 1],
        )
        raw = RawFile(path, (stored[0], stored[1], stored[2]), dtype, offset=offset)
        values: Array = raw.read_box((*padding, *window))[(0,) * len(padding)]
        return values.T if fortran else values

    return [Variable(path.stem, shape, dtype, read)]


def npz_variables(path: Path) -> list[Variable]:
    """Return the arrays of an NPZ file. Each is unpacked whole when first read."""
    variables = []
    with reporting_damage(path, "NPZ"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _header(file)
                if math.prod(shape) * dtype.itemsize > member.file_size and not dtype.hasobject:
                    raise ValueError(f"{member.filename} is shorter than its header says")
                if not dtype.hasobject:
                    variables.append(_member(path, member, shape, dtype))
    return variables


def _member(
    path: Path, member: zipfile.ZipInfo, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Variable:
    @cache
    def load() -> Array:
        with reporting_damage(path, "NPZ"), np.load(path) as arrays:
            return np.asarray(arrays[name])

    name = member.filename.removesuffix(".npy")
    return Variable(name, shape, dtype, lambda index: load()[index], overhead=member.file_size)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def netcdf3_variables(path: Path) -> list[Variable]:
    """Return the variables. Each read maps the file anew, so that its pages are let go."""
    with _opened(path) as file:
        return [
            Variable(
                name,
                own.shape,
                own.data.dtype,
                partial(_read, path, name),
                {key: _plain(value) for key, value in own._attributes.items()},
                own.dimensions,
                chunks=(1,) * len(own.shape),
            )
            for name, own in file.variables.items()
        ]


def _read(path: Path, name: str, index: tuple[slice, ...]) -> Array:
    with _opened(path) as file:
        return np.array(file.variables[name].data[index])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with reporting_damage(path, "NetCDF"), own_warning_filters():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with netcdf_file(path, mmap=True) as file:
            yield file


def _plain(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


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
