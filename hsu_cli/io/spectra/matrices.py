"""Endmembers, and their abundances, as matrices in a MAT, HDF5 or NumPy file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.containers.find_cube import find_vector, matrix_image_shape
from hsu_cli.io.containers.pixel_order import unfold_pixels
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.text.text import one_line
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE

# The names that the field's reference files use, in lower case.
ENDMEMBER_VARIABLE = r"m|e|c|m0|(endmembers?|spectra|signatures)(_?(gt|true))?|[me]_?(gt|true)"
_ABUNDANCE_VARIABLE = r"a|s|xt|abundances?(_?(gt|true))?|[as]_?(gt|true)|maps"


def read_matrices(
    path: Path, variables: Sequence[Variable], grid: tuple[int, int] | None, with_maps: bool
) -> tuple[Spectra, Raster | None]:
    """Return the endmembers, and if asked any abundances. `grid` shapes a matrix of them."""
    arrays = [
        variable
        for variable in variables
        if variable.dtype.kind in "uif" and len(variable.shape) > 1 and min(variable.shape) > 1
    ]
    spectra = _read_endmembers(path, _find_endmembers(path, arrays), variables)
    count = len(spectra.names)
    for array in arrays if with_maps else ():
        has_shape = count in array.shape and len(array.shape) <= 3
        if has_shape and re.fullmatch(_ABUNDANCE_VARIABLE, array.short_name):
            array.check_written(path)
            maps = _read_abundances(path, array, count, matrix_image_shape(variables) or grid)
            return spectra, replace(maps, files=(path,)) if maps else None
    return spectra, None


def _find_endmembers(path: Path, arrays: Sequence[Variable]) -> Variable:
    """Return the matrix that is named as endmembers are, or else the only one."""
    matrices = [
        array
        for array in arrays
        if len(array.shape) == 2 and math.prod(array.shape) * 8 <= MAX_TABLE_BYTES
    ]
    named = [matrix for matrix in matrices if re.fullmatch(ENDMEMBER_VARIABLE, matrix.short_name)]
    candidates = named or matrices
    if len(candidates) != 1:
        raise HsuError(f"{path} must hold one matrix of endmembers, named M, E or endmembers.")
    return candidates[0]


def _read_endmembers(path: Path, matrix: Variable, variables: Sequence[Variable]) -> Spectra:
    """Read a matrix that lies either way round, with the wavelengths and names beside it."""
    matrix.check_written(path)
    values = matrix.values().astype(float)
    notes: list[Note] = []
    if centres := find_vector(variables, WAVELENGTH_VARIABLE, values.shape):
        bands = bands_at(centres.values().ravel().astype(float), None, notes, path)
    else:
        # Most files have more bands than spectra, but a large library outnumbers any bands.
        band_count = max(values.shape) if max(values.shape) <= MAX_BANDS else min(values.shape)
        bands = Bands(np.arange(band_count) + 1)
    if len(values) != len(bands):
        values = values.T
    count = values.shape[1]
    name_lists = [
        variable.values().ravel().tolist()
        for variable in variables
        if variable.dtype.kind == "U" and math.prod(variable.shape) == count
    ]
    if name_lists:
        names = tuple(one_line(name) or "unnamed" for name in name_lists[0])
    else:
        names = default_names(count)
    return Spectra(values, names, bands, str(path), (path,), tuple(notes))


def _read_abundances(
    path: Path, variable: Variable, count: int, grid: tuple[int, int] | None
) -> Raster | None:
    """Return `count` maps. A matrix with no `grid` is a square image, or else gives None."""
    values = variable.values()
    if len(values) != count or values.shape[-1] == count:
        values = np.moveaxis(values, -1, 0)
    if values.ndim == 3:
        return array_raster(values, str(path))
    pixel_count = values.shape[1]
    if grid is None:
        side = math.isqrt(pixel_count)
        if side**2 != pixel_count:
            return None
        grid = side, side
    if math.prod(grid) != pixel_count:
        raise HsuError(
            f"{path} has abundances of {pixel_count:,} pixels, but the scene's shape is "
            f"{grid[0]} x {grid[1]}. Give the truth of the same scene."
        )
    maps = unfold_pixels(values, grid).images
    return array_raster(maps, str(path))
