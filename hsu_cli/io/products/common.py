"""What the products share: their cube in an HDF5 file, and their flags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import warning
from hsu_cli.io.containers.find_cube import variable_raster
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import Raster
from hsu_cli.io.text.text import date_in

NO_GRID = warning("georeference", "The product's grid could not be read, so the maps have none.")


def find(variables: Sequence[Variable], *endings: str) -> Variable | None:
    """Return the variable whose path ends in the first of these that any does."""
    found = (v for end in endings for v in variables if f"/{v.name}".endswith(f"/{end}"))
    return next(found, None)


def cube_of(
    path: Path, variables: Sequence[Variable], axis: int, *endings: str, near: Sequence[Variable]
) -> Raster:
    """Open a product's cube, whose bands and grid only the variables `near` it describe."""
    cube = find(variables, *endings)
    if cube is None or len(cube.shape) != 3:
        raise HsuError(f"{path} lacks its cube, {endings[0]}. Choose an array with --variable.")
    return variable_raster(path, "HDF5", cube, axis, near, [])


def described(raster: Raster, **facts: Any) -> Raster:
    """Return the raster with these fields of its metadata."""
    return replace(raster, metadata=replace(raster.metadata, **facts))


def dated(raster: Raster, *texts: str) -> Raster:
    """Give a product the first date in these texts, unless it has one."""
    return described(raster, date=raster.metadata.date or date_in(" ".join(texts)))
