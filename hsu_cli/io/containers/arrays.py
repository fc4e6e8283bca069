"""The variables of NumPy, NetCDF-3 and Zarr files."""

from __future__ import annotations

import base64
import math
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.io.containers.grid_attributes import grid_attributes
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.text import read_xml

_CHUNK_COPIES = 3  # Reading a chunk may hold it compressed, decoded and copied, all at once.


def npy_variables(path: Path) -> list[Variable]:
    """Return the one array of an NPY file, which is read by window."""
    with reporting_damage(path, "NPY"), path.open("rb") as file:
        shape, fortran_order, dtype = _read_npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise HsuError(f"{path} holds pickled objects, which hsu never loads. Save a plain array.")
    end = offset + math.prod(shape) * dtype.itemsize
    if path.stat().st_size < end:
        raise HsuError(f"{path} is truncated: its header describes {end:,} bytes. Copy it again.")
    direction = -1 if fortran_order else 1
    added_axes = 3 - len(shape)  # A raw file has three axes.

    def read(index: tuple[slice, ...]) -> Array:
        sizes = (1,) * added_axes + shape[::direction]
        spans = (slice(0, 1),) * added_axes + index[::direction]
        raw = RawFile(path, (sizes[0], sizes[1], sizes[2]), dtype, offset=offset)
        values: Array = raw.read_box(spans)[(0,) * added_axes]
        return values.T if fortran_order else values

    return [Variable(path.stem, shape, dtype, read)]


def npz_variables(path: Path) -> list[Variable]:
    """Return the arrays of an NPZ file. Each is unpacked whole when first read."""
    variables = []
    with reporting_damage(path, "NPZ"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, _, dtype = _read_npy_header(file)
            if dtype.hasobject:
                continue
            if math.prod(shape) * dtype.itemsize > member.file_size:
                raise ValueError(f"{member.filename} is shorter than its header says")
            variables.append(_npz_variable(path, member, shape, dtype))
    return variables


def _npz_variable(
    path: Path, member: zipfile.ZipInfo, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Variable:
    name = member.filename.removesuffix(".npy")

    @cache
    def load() -> Array:
        with reporting_damage(path, "NPZ"), np.load(path) as arrays:
            return np.asarray(arrays[name])

    return Variable(name, shape, dtype, lambda index: load()[index], overhead=member.file_size)


def _read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Return an array's shape, whether it is in Fortran order, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def netcdf3_variables(path: Path) -> list[Variable]:
    """Return the variables of a classic NetCDF file."""
    with _open_netcdf3(path) as file:
        inherited = grid_attributes(_netcdf3_attributes(file))
        return [
            _netcdf3_variable(path, name, stored, inherited)
            for name, stored in file.variables.items()
        ]


def _netcdf3_variable(path: Path, name: str, stored: Any, inherited: dict[str, Any]) -> Variable:
    variable = Variable(
        name,
        stored.shape,
        stored.data.dtype,
        partial(_read_netcdf3, path, name),
        inherited | _netcdf3_attributes(stored),
        stored.dimensions,
        chunks=(1,) * len(stored.shape),
    )
    return variable.as_text_list()


def _netcdf3_attributes(node: Any) -> dict[str, Any]:
    return {key: _decode_bytes(value) for key, value in node._attributes.items()}


def _read_netcdf3(path: Path, name: str, index: tuple[slice, ...]) -> Array:
    """Copy a slice out. The file is mapped anew for each read, so that its pages are released."""
    with _open_netcdf3(path) as file:
        return np.array(file.variables[name].data[index])


@contextmanager
def _open_netcdf3(path: Path) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with reporting_damage(path, "NetCDF"), local_warning_filters():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with netcdf_file(path, mmap=True) as file:
            yield file


def _decode_bytes(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def is_zarr(path: Path, start: bytes = b"") -> bool:
    """Say whether a path is a Zarr store. `start` is unused, but every recogniser takes it."""
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def zarr_variables(path: Path) -> list[Variable]:
    """Return a Zarr store's arrays of numbers, and its lists of names."""
    import zarr

    with reporting_damage(path, "Zarr"):
        root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
        nodes = root.members(None) if isinstance(root, zarr.Group) else [(path.stem, root)]
        arrays = {name: node for name, node in nodes if isinstance(node, zarr.Array)}
        inherited = _crs_in_sidecar(path) | grid_attributes(root.attrs)
        return [_zarr_variable(path, name, arrays[name], inherited) for name in sorted(arrays)]


def _crs_in_sidecar(store: Path) -> dict[str, Any]:
    """Return, as an attribute, the one CRS in the file where GDAL keeps that of several bands."""
    sidecar = store / "pam.aux.xml"
    texts = {crs.text for crs in read_xml(sidecar).iter("SRS")} if sidecar.is_file() else set()
    return {"crs": texts.pop()} if len(texts) == 1 else {}


def _zarr_variable(path: Path, name: str, array: Any, inherited: dict[str, Any]) -> Variable:
    def read(index: tuple[slice, ...]) -> Array:
        with reporting_damage(path, "Zarr"):
            return np.asarray(array[index])

    attributes = inherited | dict(array.attrs)
    labels = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", ())
    dimensions = tuple(str(label or "") for label in labels or ())
    if array.dtype.kind in "UTS" and array.ndim == 1 and array.size <= MAX_BANDS:
        texts = np.array([_decode_bytes(text) for text in array[:].tolist()])
        return replace(Variable.from_array(name, texts, attributes), dimensions=dimensions)
    if isinstance(encoded := attributes.get("_FillValue"), str):  # As xarray writes version 3.
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(encoded))[0]
    elif _fill_means_no_data(array):
        attributes.setdefault("_FillValue", array.fill_value)
    overhead = _CHUNK_COPIES * math.prod(array.chunks) * array.dtype.itemsize
    return Variable(
        name, array.shape, array.dtype, read, attributes, dimensions, overhead, array.chunks
    )


def _fill_means_no_data(array: Any) -> bool:
    """Say whether a Zarr array's `fill_value` marks missing values.

    xarray and GDAL set it for nothing else in version 2. Otherwise every array has one, and 0 or 1
    is only what it was created with.
    """
    if array.dtype.kind not in "uif" or array.fill_value is None:
        return False
    is_deliberate = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs
    return is_deliberate or array.fill_value not in (0, 1)
