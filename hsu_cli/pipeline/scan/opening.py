"""From a path, an array or a `Cube` to the one kind of input that the pipeline scans."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.python.objects import raster_from_object
from hsu_cli.io.raster import check_size
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.request import Request

CubeLike: TypeAlias = Cube | str | Path | ArrayLike


def open_input(cube: CubeLike, request: Request) -> tuple[CubeInput, Request]:
    """Return the opened input, and the request with every option that shaped its reading."""
    if isinstance(cube, str | os.PathLike):
        return CubeInput.open(Path(cube), request.options), request
    if isinstance(cube, Cube):
        opened = _from_cube(cube, request.options)
        return opened, replace(request, options=opened.options)
    return _from_array(cube, request.options), request


def with_seal(cube: Cube) -> Cube:
    """Mark a cube as read from its file, so that a later change to its values can be seen."""
    return replace(cube, info=replace(cube.info, seal=_cube_crc(cube)))


def _from_cube(cube: Cube, options: InputOptions) -> CubeInput:
    """Take a cube as it is, or open its file again if the options ask for more."""
    read_with = vars(cube.info.options)
    added = {
        name: value for name, value in vars(options).items() if value not in (None, read_with[name])
    }
    seal = _cube_crc(cube)
    if cube.info.seal != seal or cube.info.path is None:  # No file holds these values.
        cube = replace(cube, info=replace(cube.info, path=None, checksums={}, seal=seal))
    if not added:
        return CubeInput.from_cube(cube)
    if cube.info.path is None or any(read_with[name] is not None for name in added):
        raise HsuError(f"This Cube is already read. Give {', '.join(added)} to read_cube instead.")
    return CubeInput.open(cube.info.path, replace(cube.info.options, **added))


def _from_array(array: ArrayLike, options: InputOptions) -> CubeInput:
    raster = raster_from_object(array, options.band_axis, options.date)
    bands, rows, cols = raster.shape
    check_size(raster.name, raster.shape, raster.dtype)
    pieces = (raster.read(run, slice(0, cols)) for run in split_by_bytes(rows, 8 * bands * cols))
    return CubeInput.from_raster(raster, options, seal=_crc(pieces))


def _cube_crc(cube: Cube) -> int:
    return _crc([cube.valid, *cube.planes])


def _crc(planes: Iterable[Array]) -> int:
    crc = 0
    for plane in planes:
        crc = zlib.crc32(np.ascontiguousarray(plane).data, crc)
    return crc
