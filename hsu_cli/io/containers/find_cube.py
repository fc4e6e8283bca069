"""Finding the cube, and what describes it, among a container's arrays."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_CUBE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.acquisitions import select_acquisition
from hsu_cli.io.containers.band_attributes import (
    are_band_centres,
    band_labels,
    band_names,
    band_scaling,
    nodata_values,
    platform_name,
    reflectance_scale,
)
from hsu_cli.io.containers.band_variables import are_dated_bands, band_variables, with_long_names
from hsu_cli.io.containers.cf import apply_conventions, numeric_attribute, unpacked_values
from hsu_cli.io.containers.cf_grid import read_grid
from hsu_cli.io.containers.grid_attributes import grid_attributes
from hsu_cli.io.containers.pixel_order import unfold_pixels
from hsu_cli.io.containers.variables import (
    BAND_DIMENSION,
    X_DIMENSION,
    Y_DIMENSION,
    Variable,
    find_band_axis,
)
from hsu_cli.io.raster import Metadata, Raster, StackEntry, check_real, check_size, check_whole_read
from hsu_cli.io.stack.clouds import find_quality_scheme
from hsu_cli.io.stack.stack import stack_bands
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres, unit_in_title

_ROW_COUNT_NAMES = r"n_?rows?|rows|lines|h|height"
_COLUMN_COUNT_NAMES = r"n_?cols?|cols|columns|samples|w|width"
_WITEC_SIZE_NAME = "imagesize"  # Holds the columns and rows, of pixels that are listed row by row.
_DOMINANT_SIZE = 4  # An array this many times larger than any other is the cube, not a preview.


def open_container_cube(
    path: Path, kind: str, variables: Sequence[Variable], options: InputOptions, bands: int | None
) -> Raster:
    """Open the cube among the variables of a container, whose format is called `kind`.

    The cube is a 3-D array, a matrix of pixels with the image's size beside it, or a variable per
    band. `bands` is its number of bands, if the caller knows it; 1 asks for a mask.
    """
    variables, date = select_acquisition(path, variables, options)
    raster = _open_acquisition(path, kind, variables, options, bands)
    return raster.with_metadata(date=date or raster.metadata.date)


def _open_acquisition(
    path: Path, kind: str, variables: Sequence[Variable], options: InputOptions, bands: int | None
) -> Raster:
    image_shape = matrix_image_shape(variables)
    variables = [variable.squeezed(3) for variable in variables]
    if not (bands or image_shape) and (stack := _open_as_stack(path, kind, variables, options)):
        return stack

    notes: list[Note] = []
    is_mask = bands == 1
    cube = _choose_cube(path, variables, options.variable, image_shape, is_mask, notes)
    _check_readable(path, cube)
    band_axis = 0
    if is_mask and len(cube.shape) == 2:
        cube = Variable.from_array(cube.name, cube.values()[None])
    elif image_shape and len(cube.shape) == 2:
        by_rows = find_vector(variables, _WITEC_SIZE_NAME, [2]) is not None
        cube = _matrix_as_cube(cube, image_shape, by_rows, notes)
    else:
        if not bands and (centres := find_vector(variables, WAVELENGTH_VARIABLE, cube.shape)):
            bands = math.prod(centres.shape)
        band_axis = find_band_axis(cube, options.band_axis, bands or None, 2, notes)
    raster = variable_raster(path, kind, cube, band_axis, variables, notes)
    quality_layers = tuple(
        StackEntry(layer.base_name, partial(_open_band, path, kind, layer, None, variables))
        for layer in _quality_layers(cube, band_axis, variables)
    )
    return replace(raster, side_layers=quality_layers)


def _quality_layers(
    cube: Variable, band_axis: int, variables: Sequence[Variable]
) -> Iterator[Variable]:
    """Yield the quality layers with a cube's rows and columns, in its order and on its grid."""
    dimensions = [name for axis, name in enumerate(cube.dimensions) if axis != band_axis]
    if not (dimensions and all(dimensions)):
        return
    for variable in variables:
        layer = variable.squeezed(2)
        if sorted(layer.dimensions) == sorted(dimensions) and find_quality_scheme(layer.base_name):
            layer = layer.with_axes([layer.dimensions.index(name) for name in dimensions])
            grid_mapping = {"grid_mapping": cube.attributes.get("grid_mapping", "")}
            attributes = {**layer.attributes, **grid_attributes(cube.attributes), **grid_mapping}
            yield replace(layer, attributes=attributes)


def variable_raster(
    path: Path,
    kind: str,
    cube: Variable,
    band_axis: int,
    variables: Sequence[Variable],
    notes: list[Note],
) -> Raster:
    """Open a 3-D variable as the other `variables` describe it, north up if it is on a grid."""
    _check_readable(path, cube)
    image_axes = [axis for axis in range(3) if axis != band_axis]
    first, second = (cube.dimensions[axis] if cube.dimensions else "" for axis in image_axes)
    columns_first = X_DIMENSION.fullmatch(first) and Y_DIMENSION.fullmatch(second)
    if columns_first:
        image_axes.reverse()
    grid = read_grid(path, cube, image_axes, variables, notes)
    if grid and columns_first:
        cube = cube.with_axes([band_axis, *image_axes])
        band_axis = 0
    cube = apply_conventions(path, cube)
    shape = cube.oriented_shape(band_axis)
    check_size(path, shape, cube.dtype)
    metadata = variable_metadata(path, cube, band_axis, variables, notes)
    raster = Raster(
        name=str(path),
        format=kind,
        shape=shape,
        dtype=cube.dtype,
        read_box=cube.box_reader(band_axis),
        files=(path,),
        metadata=replace(metadata, georeference=grid),
        notes=tuple(notes),
        overhead=cube.overhead,
        chunk=cube.oriented_chunk(band_axis),
    )
    south_up = grid and grid.transform[4] > 0 and grid.transform[1] == 0
    return raster.flip_rows() if south_up else raster


def _check_readable(path: Path, variable: Variable) -> None:
    """Refuse an array that is empty, too large, never written, or not of real numbers."""
    check_real(path, variable.dtype)
    size = math.prod(variable.shape) * variable.dtype.itemsize
    if not 0 < size <= MAX_CUBE_BYTES:
        fault = f"more than the limit of {MAX_CUBE_BYTES:,} bytes" if size > 0 else "so it is empty"
        raise HsuError(f"{path} claims dimensions of {variable.shape}, {fault}.")
    is_read_whole = len(variable.shape) == 2
    check_whole_read(path, max(variable.overhead, size if is_read_whole else 0))
    variable.check_written(path)


def _open_as_stack(
    path: Path, kind: str, variables: Sequence[Variable], options: InputOptions
) -> Raster | None:
    """Stack a container's bands, if it has a variable for each."""
    cubes = [
        variable for variable in variables if len(variable.shape) == 3 and min(variable.shape) > 1
    ]
    if cubes and not options.variable:
        if are_dated_bands(cubes):
            raise HsuError(
                f"{path} has a 3-D variable for each band, but no list of dates for --date to "
                "choose from. Save a single date.",
                code="several-dates",
            )
        return None
    variables = [variable.squeezed(2) for variable in variables]
    entries = [
        StackEntry(band.base_name, partial(_open_band, path, kind, band, centre, variables))
        for band, centre in band_variables(path, with_long_names(variables), options.variable)
    ]
    if not entries:
        return None
    if "," not in (options.variable or ""):  # It chose a family of variables, and lists no bands.
        options = replace(options, variable=None)
    return stack_bands(str(path), entries, options, platform_name(variables) or "")


def _open_band(
    path: Path, kind: str, band: Variable, centre: float | None, variables: Sequence[Variable]
) -> Raster:
    """Open a 2-D variable as a raster of one band, with this wavelength."""
    cube = replace(
        band,
        shape=(1, *band.shape),
        read=lambda index: band.read(index[1:])[None],
        dimensions=("band", *band.dimensions) if band.dimensions else (),
        chunks=(1, *band.chunks[-2:]),
    )
    raster = variable_raster(path, kind, cube, 0, variables, [])
    centres = np.array([centre]) if centre else None
    return raster.with_metadata(**to_nanometres(centres, None, None, []))


def find_vector(variables: Sequence[Variable], names: str, sizes: Sequence[int]) -> Variable | None:
    """Return the first list of numbers whose name matches a pattern, with one of these lengths."""
    for variable in variables:
        size = math.prod(variable.shape)
        is_vector = size == max(variable.shape, default=1) and variable.dtype.kind in "buif"
        has_size = size in sizes and size <= MAX_BANDS
        if is_vector and has_size and re.fullmatch(names, variable.short_name):
            return variable
    return None


def matrix_image_shape(variables: Sequence[Variable]) -> tuple[int, int] | None:
    """Return the rows and columns that scalars such as nRow and nCol state."""
    rows = find_vector(variables, _ROW_COUNT_NAMES, [1])
    cols = find_vector(variables, _COLUMN_COUNT_NAMES, [1])
    sizes = [float(scalar.values().item()) for scalar in (rows, cols) if scalar]
    if witec_size := find_vector(variables, _WITEC_SIZE_NAME, [2]):
        sizes = witec_size.values().ravel()[::-1].astype(float).tolist()
    if len(sizes) < 2 or not all(size >= 1 and size.is_integer() for size in sizes):
        return None
    return int(sizes[0]), int(sizes[1])


def _matrix_as_cube(
    variable: Variable, image_shape: tuple[int, int], by_rows: bool, notes: list[Note]
) -> Variable:
    """Return a matrix of pixels, stored either way round, as (bands, rows, cols)."""
    rows, cols = image_shape
    matrix = variable.values()
    if matrix.shape[1] != rows * cols:
        matrix = matrix.T
    planes, order, _ = unfold_pixels(matrix, image_shape, by_rows)
    notes.append(Note(f"Read {variable.name} as {rows} x {cols} pixels in {order} order."))
    return Variable.from_array(variable.name, planes, variable.attributes)


def _choose_cube(
    path: Path,
    variables: Sequence[Variable],
    name: str | None,
    image_shape: tuple[int, int] | None,
    is_mask: bool,
    notes: list[Note],
) -> Variable:
    """Return the array that --variable names, or else the one that is by far the largest."""

    def may_be_cube(variable: Variable) -> bool:
        if variable.dtype.kind not in "buifc":
            return False
        if len(variable.shape) == 2:
            return is_mask or bool(image_shape and math.prod(image_shape) in variable.shape)
        return len(variable.shape) == 3

    cubes = sorted(filter(may_be_cube, variables), key=lambda cube: -math.prod(cube.shape))
    if not cubes:
        raise HsuError(
            f"{path} has no cube: no 3-D variable, and no matrix of pixels with nRow and nCol. "
            f"It holds {_listing(variables)}. Name a matrix of spectra with --variable."
        )
    if name is not None:
        exact = [cube for cube in cubes if cube.name == name.lstrip("/")]
        matches = exact or [cube for cube in cubes if cube.short_name == name.lower()]
        if len(matches) != 1:
            raise HsuError(
                f"--variable {name} does not name exactly one cube in {path}, which has "
                f"{_listing(cubes)}."
            )
        return matches[0]
    if len(cubes) > 1:
        if math.prod(cubes[0].shape) < _DOMINANT_SIZE * math.prod(cubes[1].shape):
            raise HsuError(
                f"{path} has several cubes: {_listing(cubes)}. Choose one with --variable."
            )
        notes.append(Note(f"Read {cubes[0].name}, by far the largest array (--variable)."))
    return cubes[0]


def _listing(variables: Sequence[Variable]) -> str:
    """Name the first few variables with their shapes, for a message."""
    items = (f"{array.name} ({'x'.join(map(str, array.shape))})" for array in variables[:8])
    return ", ".join(items) or "no arrays"


def variable_metadata(
    path: Path, cube: Variable, band_axis: int, variables: Sequence[Variable], notes: list[Note]
) -> Metadata:
    """Return what a cube's attributes, and the lists beside it, say of its bands and values."""
    bands = cube.shape[band_axis]
    dimension = cube.dimensions[band_axis] if cube.dimensions else ""
    labels = band_labels(dimension, variables, bands)
    names = band_names(cube, labels, bands)

    def band_list(variable_names: str, *attribute_names: str) -> tuple[Array | None, str | None]:
        """Return a number per band and their unit, from a variable or from the cube's attribute."""
        if vector := find_vector(variables, variable_names, [bands]):
            unit = _text_attribute(vector, "units") or _text_attribute(vector, "Units")
            return unpacked_values(path, vector), unit or unit_in_title(vector.short_name)
        for name in attribute_names:
            if np.size(cube.attributes.get(name, ())) == bands:
                values = numeric_attribute(path, cube, name, [bands])
                return values, _text_attribute(cube, f"{name}_units")
        return None, None

    centres, unit = band_list(WAVELENGTH_VARIABLE, "wavelength", "wavelengths")
    if centres is None and BAND_DIMENSION.search(dimension):
        numbers, unit = band_list(re.escape(dimension.lower()))
        if numbers is not None and are_band_centres(numbers):
            centres = numbers
    if centres is None:
        centres, unit = centres_in_names(names or ())
    widths, _ = band_list("fwhm|full_width_half_max", "fwhm")
    spectral_axis = to_nanometres(centres, widths, unit, notes)

    good_bands, _ = band_list("good_wavelengths|good_bands|bbl", "good_wavelengths")
    return Metadata(
        **spectral_axis,
        band_names=names,
        good_bands=None if good_bands is None else good_bands != 0,
        gain=band_scaling(path, cube, labels, bands, "scale_factor", "scales"),
        offset=band_scaling(path, cube, labels, bands, "add_offset", "offsets"),
        reflectance_scale=reflectance_scale(path, cube),
        nodata=nodata_values(path, cube),
        sensor_hint=platform_name(variables),
    )


def _text_attribute(variable: Variable, name: str) -> str | None:
    value = variable.attributes.get(name)
    return value if isinstance(value, str) else None
