"""PRISMA level 2: a cube of (rows, bands, cols) for each detector, in falling wavelength."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Box
from hsu_cli.io.containers.cf_grid import SWATH_WARNING
from hsu_cli.io.containers.hdf5 import hdf5_attributes, hdf5_variables, open_hdf5
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.geo.georeference import crs_as_wkt
from hsu_cli.io.products.common import NO_GRID_WARNING, open_product_cube
from hsu_cli.io.raster import Metadata, Raster, join_bands, reporting_damage
from hsu_cli.options.inputs import InputOptions

_PIXEL_METRES = 30.0  # The corners are too coarsely rounded to give the pixel size exactly.
_FULL_SCALE = 65535  # The count that stands for a detector's L2Scale maximum.


def open_prisma(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open the VNIR and the SWIR cube as one. Only level 2D is on a map grid."""
    variables = hdf5_variables(path)
    with open_hdf5(path) as file:
        attributes = hdf5_attributes(file)
        on_grid = "HDFEOS/SWATHS/PRS_L2D_HCO" in file
    vnir, vnir_centres, vnir_widths = _open_detector(path, variables, attributes, "Vnir")
    swir, swir_centres, swir_widths = _open_detector(path, variables, attributes, "Swir")
    if vnir.shape[1:] != swir.shape[1:]:
        raise HsuError(f"{path} has VNIR and SWIR cubes of different sizes.")
    widths = np.concatenate([vnir_widths, swir_widths])
    grid = _read_grid(attributes, cols=vnir.shape[2]) if on_grid else None
    raster = join_bands([vnir, swir]).with_metadata(
        wavelengths=np.concatenate([vnir_centres, swir_centres]).round(4),
        fwhm=widths if widths.all() else None,
        georeference=grid,
    )
    if grid:
        return raster
    return raster.with_notes(NO_GRID_WARNING if on_grid else SWATH_WARNING)


def _open_detector(
    path: Path, variables: Sequence[Variable], attributes: Mapping[str, Any], detector: str
) -> tuple[Raster, Array, Array]:
    """Return a detector's cube, centres and widths, in rising order and without unused bands."""
    names = (f"PRS_L2{level}_HCO/Data Fields/{detector.upper()}_Cube" for level in "DCB")
    raster = open_product_cube(path, variables, *names, band_axis=1)
    with reporting_damage(path, "PRISMA"):
        centres = np.asarray(attributes[f"List_Cw_{detector}"], float).reshape(raster.shape[0])
        used = np.argsort(centres, kind="stable")[np.sum(centres <= 0) :]  # 0 marks unused bands.
        low = np.asarray(attributes[f"L2Scale{detector}Min"], float)
        high = np.asarray(attributes[f"L2Scale{detector}Max"], float)
        scaling = Metadata(
            gain=np.full(len(used), (high - low) / _FULL_SCALE), offset=np.full(len(used), low)
        )
        widths = np.asarray(attributes.get(f"List_Fwhm_{detector}", 0 * centres), float)[used]

    def read_box(box: Box) -> Array:
        bands = used[box[0]]
        span = slice(int(bands.min()), int(bands.max()) + 1)
        return np.asarray(raster.read_box((span, *box[1:]))[bands - span.start])

    shape = len(used), *raster.shape[1:]
    return replace(raster, shape=shape, read_box=read_box, metadata=scaling), centres[used], widths


def _read_grid(attributes: Mapping[str, Any], cols: int) -> Georeference | None:
    """Return the grid from the product's corners, which are pixel centres, if they fit the cube."""
    try:
        west, north, east = (
            float(np.ravel(attributes[f"Product_{name}"])[0])
            for name in ("ULcorner_easting", "ULcorner_northing", "LRcorner_easting")
        )
        crs = crs_as_wkt(str(int(np.ravel(attributes["Epsg_Code"])[0])))
    except (KeyError, ValueError):
        return None
    size = _PIXEL_METRES
    if not abs(east - west - size * (cols - 1)) < 2 * size:
        return None
    return Georeference((size, 0, west - size / 2, 0, -size, north + size / 2), crs)
