"""Spectra, and their abundances, as matrices in a MAT, HDF5 or NumPy file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.containers.find_cube import find_vector, matrix_image_shape
from hsu_cli.io.containers.pixel_order import smoothest_grid, unfold_pixels
from hsu_cli.io.containers.variables import BAND_DIMENSION, Variable, is_spatial_dimension
from hsu_cli.io.raster import Raster, array_raster, check_whole_read
from hsu_cli.io.spectra.bands import bands_at
from hsu_cli.io.spectra.libraries import read_datalib
from hsu_cli.io.spectra.matrix_roles import (
    SceneSize,
    find_abundances,
    find_endmembers,
    list_arrays,
    material_axis,
    numeric_arrays,
    whole_of_abundances,
)
from hsu_cli.io.text.text import one_line
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE

BARE_ARRAY_FORMAT = "bare array"  # The format of maps whose file does not say how they lie.
_BAND_LIST_NAMES = ("band", "wave", "channel", "variable")
_BAND_COUNT_NAMES = r"n_?bands?|bands|l"
# Neighbours along an axis differ by some share of what far entries do. Bands stay under the first
# of these shares, and an axis that passes the second is in no order, so it is not the bands.
_MAX_BAND_ROUGHNESS = 0.5
_MIN_SAMPLE_ROUGHNESS = 0.75


class AssumedPixelOrder(Note):
    """The warning that maps were stored in a matrix, in an order that their values do not show.

    It has a type so that other maps of the same scene can settle the order.
    """


def read_matrices(
    path: Path, variables: Sequence[Variable], size: SceneSize, with_maps: bool
) -> tuple[Spectra, Raster | None]:
    """Return the endmembers, and if asked any abundances. Maps alone get spectra with no bands."""
    size = replace(size, grid=matrix_image_shape(variables) or size.grid)
    arrays = numeric_arrays(variables)
    abundances = find_abundances(path, arrays, size) if with_maps or len(arrays) > 1 else []
    matrix = find_endmembers(path, variables, abundances, size)
    if matrix is None and not (with_maps and abundances):
        raise HsuError(
            f"{path} has no matrix of spectra, such as M, E or endmembers. It holds "
            f"{list_arrays(variables)}.",
            code="no-spectra",
        )
    if with_maps and len(abundances) > 1:
        raise HsuError(
            f"{path} has several arrays that may be the abundances: {list_arrays(abundances)}. "
            "Save a file with only the one to use.",
            code="ambiguous-variable",
        )

    counts = [array.shape[material_axis(array, size)] for array in abundances]
    if matrix is None:
        names = _spectrum_names(variables, counts[0])
        no_bands = Bands(np.empty(0, int))
        spectra = Spectra(np.empty((0, len(names))), names, no_bands, str(path), (path,))
    else:
        band_axis = _declared_band_axis(matrix, variables)
        if band_axis is None:
            band_axis = _endmember_band_axis(matrix, counts, size)
        spectra = _read_spectra(path, matrix, band_axis, variables)
    if not (with_maps and abundances):
        return spectra, None
    notes = list(spectra.notes)
    maps = _read_abundances(path, abundances[0], len(spectra.names), size, notes)
    return replace(spectra, notes=tuple(notes)), maps


def read_named_matrix(
    path: Path, variables: Sequence[Variable], name: str, band_axis: int | None
) -> Spectra | None:
    """Read the matrix that --variable names as spectra. None if that is no matrix, or an image."""
    exact = [variable for variable in variables if variable.name == name.lstrip("/")]
    named = exact or [variable for variable in variables if variable.short_name == name.lower()]
    if len(named) != 1 or not numeric_arrays(named) or len(named[0].shape) != 2:
        return None
    matrix = named[0]
    if matrix.short_name == "datalib":  # Its first columns are no spectra.
        return read_datalib(path, variables)
    grid = matrix_image_shape(variables)
    if grid and math.prod(grid) in matrix.shape:
        return None
    if matrix.dimensions and all(map(is_spatial_dimension, matrix.dimensions)):
        return None
    if 8 * math.prod(matrix.shape) > MAX_TABLE_BYTES:
        raise HsuError(
            f"{path}: {list_arrays(named)} has more than {MAX_TABLE_BYTES // 8:,} values. If it is "
            "an image, save its size beside it as nRow and nCol.",
            code="too-large",
        )
    if band_axis not in (None, 0, 1, -1, -2):
        raise HsuError(f"--band-axis must be 0 or 1, since {matrix.name} in {path} is a matrix.")
    if band_axis is None:
        band_axis = _declared_band_axis(matrix, variables)
    notes: list[Note] = []
    if band_axis is None:
        band_axis = _evident_band_axis(path, matrix)
        notes.append(Note(f"The values of {matrix.name} show that its bands are axis {band_axis}."))
    spectra = _read_spectra(path, matrix, band_axis % 2, variables)
    return replace(spectra, notes=(*notes, *spectra.notes))


def _declared_band_axis(matrix: Variable, variables: Sequence[Variable]) -> int | None:
    """Return the axis that its name, or the wavelengths, band count or names beside it, show."""
    centres = find_vector(variables, WAVELENGTH_VARIABLE, matrix.shape)
    band_count = find_vector(variables, _BAND_COUNT_NAMES, [1])
    name_counts = [math.prod(names.shape) for names in _name_lists(variables)]
    sides = dict(enumerate(matrix.shape))
    for axes in (
        [axis for axis, name in enumerate(matrix.dimensions) if BAND_DIMENSION.search(name)],
        [axis for axis, side in sides.items() if centres and side == math.prod(centres.shape)],
        [axis for axis, side in sides.items() if band_count and side == band_count.values().item()],
        [axis for axis, side in sides.items() if side <= MAX_BANDS],
        [1 - axis for axis, side in sides.items() if side in name_counts],
    ):
        if len(axes) == 1:
            return axes[0]
    return None


def _endmember_band_axis(matrix: Variable, material_counts: Sequence[int], size: SceneSize) -> int:
    """Return the axis that is not the materials, or has the scene's bands, or else is longer."""
    for axes in (
        [1 - axis for axis, side in enumerate(matrix.shape) if side in material_counts],
        [axis for axis, side in enumerate(matrix.shape) if side in size.band_counts],
    ):
        if len(axes) == 1:
            return axes[0]
    return int(np.argmax(matrix.shape))


def _evident_band_axis(path: Path, matrix: Variable) -> int:
    """Return the axis along which neighbours are alike, if along the other they are not."""
    matrix.check_written(path)
    values = np.nan_to_num(matrix.values().astype(float), posinf=0, neginf=0)
    roughness = [_roughness(values), _roughness(values.T)]
    if min(roughness) > _MAX_BAND_ROUGHNESS or max(roughness) < _MIN_SAMPLE_ROUGHNESS:
        rows, cols = matrix.shape
        raise HsuError(
            f"{path} does not say which axis of {matrix.name} holds the bands. Give --band-axis 0 "
            f"for {rows} bands, or --band-axis 1 for {cols}.",
            code="ambiguous-axis",
        )
    return int(np.argmin(roughness))


def _roughness(values: Array) -> float:
    """Return how much neighbouring rows differ, as a share of what rows far apart do."""
    lag = len(values) // 2
    far = float(np.abs(values[lag:] - values[:-lag]).mean())
    return float(np.abs(np.diff(values, axis=0)).mean()) / far if far else 1.0


def _read_spectra(
    path: Path, matrix: Variable, band_axis: int, variables: Sequence[Variable]
) -> Spectra:
    """Read a matrix of spectra, with the wavelengths and names beside it."""
    matrix.check_written(path)
    values = np.moveaxis(matrix.values().astype(float), band_axis, 0)
    notes: list[Note] = []
    if centres := find_vector(variables, WAVELENGTH_VARIABLE, [len(values)]):
        bands = bands_at(centres.values().ravel().astype(float), None, notes, path)
    else:
        bands = Bands(np.arange(len(values)) + 1)
    names = _spectrum_names(variables, values.shape[1])
    return Spectra(values, names, bands, str(path), (path,), tuple(notes))


def _name_lists(variables: Sequence[Variable]) -> list[Variable]:
    """Return the lists of text that may name spectra, and do not name bands."""
    return [
        variable
        for variable in variables
        if variable.dtype.kind == "U" and not variable.short_name.startswith(_BAND_LIST_NAMES)
    ]


def _spectrum_names(variables: Sequence[Variable], count: int) -> tuple[str, ...]:
    for names in _name_lists(variables):
        if math.prod(names.shape) == count:
            return tuple(one_line(name) or "unnamed" for name in names.values().ravel().tolist())
    return default_names(count)


def _read_abundances(
    path: Path, variable: Variable, count: int, size: SceneSize, notes: list[Note]
) -> Raster:
    """Return the maps of `count` materials, as fractions and on any grid of the scene."""
    variable.check_written(path)
    check_whole_read(path, math.prod(variable.shape) * variable.dtype.itemsize)
    axis = material_axis(variable, size)
    if variable.shape[axis] != count and count in variable.shape:
        axis = variable.shape.index(count)
    if variable.shape[axis] != count:
        raise HsuError(
            f"{path} has {count} spectra, which do not fit the abundances "
            f"{list_arrays([variable])}. Save those of one solution together.",
            code="ambiguous-variable",
        )
    values = np.moveaxis(variable.values(), axis, 0)
    if whole_of_abundances(values) == 100:
        values = values / 100
        notes.append(Note(f"Took {variable.name} in {path} to be in percent."))
    if values.ndim == 2:
        values = _unfold_abundances(path, variable.name, values, size.grid, notes)
    elif values.shape[1:] != size.grid and values.shape[:0:-1] == size.grid:
        values = values.transpose(0, 2, 1)
        notes.append(Note(f"Swapped the rows and columns of {variable.name} to fit the scene."))
    return replace(array_raster(values, str(path)), format=BARE_ARRAY_FORMAT, files=(path,))


def _unfold_abundances(
    path: Path, name: str, matrix: Array, grid: tuple[int, int] | None, notes: list[Note]
) -> Array:
    """Return a matrix (materials, pixels) as maps. With no `grid`, the smoothest one is taken."""
    rows, cols = grid or smoothest_grid(matrix)
    if rows * cols != matrix.shape[1]:
        raise HsuError(
            f"{path} has abundances of {matrix.shape[1]:,} pixels, but the scene's shape is "
            f"{rows} x {cols}. Give the truth of the same scene."
        )
    maps, order, is_certain = unfold_pixels(matrix, (rows, cols))
    text = f"Read {name} in {path} as {rows} x {cols} pixels in {order} order"
    if is_certain and grid:
        notes.append(Note(f"{text}."))
    else:
        remedy = "To be sure, save the maps as an array of rows, columns and materials."
        notes.append(
            AssumedPixelOrder(f"{text}, which the file does not state. {remedy}", "layout")
        )
    return maps
