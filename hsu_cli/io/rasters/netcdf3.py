"""Classic NetCDF, which is not HDF5."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.shared_state import own_warning_filters
from hsu_cli.io.rasters.raster import reporting_damage
from hsu_cli.io.rasters.variables import Variable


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
