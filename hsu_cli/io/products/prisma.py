"""PRISMA level 2: two cubes of (rows, bands, cols), with their bands in falling order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import warning
from hsu_cli.io.containers.cf import SWATH
from hsu_cli.io.containers.hdf5 import attributes_of, hdf5_variables, opened
from hsu_cli.io.geo.georeference import crs_of
from hsu_cli.io.products.common import NO_GRID, cube_of, described
from hsu_cli.io.raster import Metadata, Raster, reporting_damage, stacked
from hsu_cli.options.settings import InputOptions

_METRES = 30.0


def open_prisma(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Join the detectors, each in rising order and without its unused bands."""
    variables, parts, centres, widths = hdf5_variables(path), [], [], []
    with opened(path) as file:
        facts, gridded = attributes_of(file), "HDFEOS/SWATHS/PRS_L2D_HCO" in file
    for arm in ("Vnir", "Swir"):
        names = (f"PRS_L2{level}_HCO/Data Fields/{arm.upper()}_Cube" for level in "DCB")
        part = cube_of(path, variables, 1, *names, near=[])
        with reporting_damage(path, "PRISMA"):
            own = np.asarray(facts[f"List_Cw_{arm}"], float).reshape(part.shape[0])
            low, high = (np.asarray(facts[f"L2Scale{arm}{end}"], float) for end in ("Min", "Max"))
            used = np.argsort(own, kind="stable")[np.sum(own <= 0) :]
            gain, offset = np.full(len(used), (high - low) / 65535), np.full(len(used), low)
            widths.append(np.asarray(facts.get(f"List_Fwhm_{arm}", 0 * own), float)[used])
        centres.append(own[used])
        parts.append(replace(_bands(part, used), metadata=Metadata(gain=gain, offset=offset)))
    if parts[0].shape[1:] != parts[1].shape[1:]:
        raise HsuError(f"{path} has VNIR and SWIR cubes of different sizes.")
    fwhm, where = np.concatenate(widths), _grid(facts, parts[0].shape) if gridded else None
    raster = described(
        stacked(parts),
        wavelengths=np.concatenate(centres).round(4),
        fwhm=fwhm if fwhm.all() else None,
        georeference=where,
    )
    return (
        raster if where else raster.noting(NO_GRID if gridded else warning("georeference", SWATH))
    )


def _bands(raster: Raster, used: Array) -> Raster:
    def read(box: Box) -> Array:
        wanted = used[box[0]]
        span = slice(int(wanted.min()), int(wanted.max()) + 1)
        return np.asarray(raster.read_box((span, *box[1:]))[wanted - span.start])

    return replace(raster, shape=(len(used), *raster.shape[1:]), read_box=read)


def _grid(facts: Mapping[str, Any], shape: tuple[int, ...]) -> Georeference | None:
    """The corners are pixel centres, and too coarsely rounded to give the pixel size exactly."""
    try:
        west, north, east = (
            float(np.ravel(facts[f"Product_{name}"])[0])
            for name in ("ULcorner_easting", "ULcorner_northing", "LRcorner_easting")
        )
        crs = crs_of(str(int(np.ravel(facts["Epsg_Code"])[0])))
    except (KeyError, ValueError):
        return None
    if not abs(east - west - _METRES * (shape[2] - 1)) < 2 * _METRES:
        return None
    return Georeference((_METRES, 0, west - _METRES / 2, 0, -_METRES, north + _METRES / 2), crs)
