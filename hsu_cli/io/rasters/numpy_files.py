"""NPY and NPZ files. Object arrays are passed over, so nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.io.rasters.raster import reporting_damage
from hsu_cli.io.rasters.raw import RawFile
from hsu_cli.io.rasters.variables import Variable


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
