"""From what a Python caller passes to a cube and a request."""

from __future__ import annotations

import os
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import runs
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.radiometry import calibrated
from hsu_cli.io.cube.source import CubeFile
from hsu_cli.io.python.objects import places_of, raster_of, spectra_of
from hsu_cli.io.python.xarray import is_labelled, spatial_first
from hsu_cli.io.raster import check_size
from hsu_cli.options.kinds import ImageSource, PlacesSource, SpectraSource, is_list_of_masks
from hsu_cli.options.request import OPTIONS, Request, check_names
from hsu_cli.options.settings import InputOptions, Settings
from hsu_cli.pipeline.result import Result

PathLike: TypeAlias = str | Path
CubeLike: TypeAlias = Cube | str | Path | ArrayLike
SpectraLike: TypeAlias = Spectra | PathLike | ArrayLike | Mapping[str, ArrayLike]
TruthLike: TypeAlias = Result | SpectraLike | Sequence[Mapping[str, Any]]


def path_of(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise HsuError(f"Expected a path, got {type(value).__name__}.")
    return Path(value)


def optional_path(value: Any) -> Path | None:
    return None if value is None else path_of(value)


def result_or_path(value: Any) -> Result | Path:
    return value if isinstance(value, Result) else path_of(value)


def request_of(
    settings: Settings | None,
    options: InputOptions | None,
    given: Mapping[str, Any],
    allowed: Collection[str] = OPTIONS,
) -> Request:
    """Return the request for keywords, among which spectra may be objects or arrays."""
    check_names(given, allowed)
    plain = {name: _for_record(name, value) for name, value in given.items()}
    return Request.of(settings, options, **plain)


def opened(cube: CubeLike, request: Request) -> tuple[Cube | CubeFile, Request]:
    """Return a cube that the pipeline takes, and the request with all that shaped its reading."""
    if isinstance(cube, str | os.PathLike):
        return CubeFile.open(Path(cube), request.options), request
    if not isinstance(cube, Cube):
        return _array_file(cube, request.options), request
    info = cube.info
    more = {
        k: v for k, v in vars(request.options).items() if v not in (None, vars(info.options)[k])
    }
    if info.seal != (seal := _seal(cube)) or info.path is None:  # No file holds these values.
        cube = replace(cube, info=replace(info, path=None, checksums={}, seal=seal))
    if not more:
        return cube, replace(request, options=info.options)
    if cube.info.path is None or any(getattr(info.options, name) is not None for name in more):
        raise HsuError(f"This Cube is already read. Give {', '.join(more)} to read_cube instead.")
    options = replace(info.options, **more)
    return CubeFile.open(cube.info.path, options), replace(request, options=options)


def sealed(cube: Cube) -> Cube:
    """Mark a cube as read from its file, so that a later change to its values can be seen."""
    return replace(cube, info=replace(cube.info, seal=_seal(cube)))


def _seal(cube: Cube) -> int:
    return _crc([cube.valid, *cube.planes])


def _crc(planes: Iterable[Array]) -> int:
    crc = 0
    for plane in planes:
        crc = zlib.crc32(np.ascontiguousarray(plane).data, crc)
    return crc


def _array_file(array: ArrayLike, options: InputOptions) -> CubeFile:
    raster = raster_of(array, options.band_axis)
    bands, rows, cols = raster.shape
    check_size(raster.name, raster.shape, raster.dtype)
    pieces = (raster.read(run, slice(0, cols)) for run in runs(rows, 8 * bands * cols))
    return CubeFile(calibrated(raster, options), options, seal=_crc(pieces))


def _for_record(name: str, given: Any) -> Any:
    """Return spectra or places that are objects in the form in which a record holds them."""
    if given is None or isinstance(given, str | os.PathLike):
        return given
    if name == "init" or isinstance(OPTIONS[name], SpectraSource):
        return spectra_of(given, name).as_record()
    if name == "mask" and is_list_of_masks(given):
        return [_for_record(name, each) for each in given]
    geojson = isinstance(given, Mapping) and "type" in given
    if name == "mask" and (geojson or hasattr(given, "__geo_interface__")):
        return places_of(given, name)
    if isinstance(OPTIONS[name], ImageSource) and is_labelled(given):
        return spatial_first(given).values
    return places_of(given, name) if isinstance(OPTIONS[name], PlacesSource) else given
