"""xarray's DataArrays as input, and its Datasets as output.

xarray is optional, so it is imported only to make a Dataset.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import QUANTITY_BY_UNIT, Spectra, default_names
from hsu_cli.io.containers.band_attributes import are_band_centres
from hsu_cli.io.containers.cf import apply_conventions, with_unpacked_range
from hsu_cli.io.containers.cf_grid import read_grid
from hsu_cli.io.containers.cf_time import find_time_axis, only_date
from hsu_cli.io.containers.find_cube import variable_metadata
from hsu_cli.io.containers.variables import (
    BAND_DIMENSION,
    X_DIMENSION,
    Y_DIMENSION,
    Variable,
    is_spatial_dimension,
)
from hsu_cli.io.raster import Metadata, Raster, StackEntry, array_raster
from hsu_cli.io.stack.clouds import find_quality_scheme
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE
from hsu_cli.spectra.wavelengths import to_nanometres

_ARRAY_NAME = "the DataArray"
_ARRAY_PATH = Path(_ARRAY_NAME)  # For the readers of containers, whose messages name a file.
_CRS_ATTRIBUTES = {"crs_wkt", "spatial_ref", "grid_mapping_name"}


def is_data_array(value: Any) -> bool:
    """Say whether a value is a DataArray, without importing xarray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def bands_first(array: Any, band_axis: int | None = None, date: str | None = None) -> Any:
    """Order the dimensions as bands, rows and columns, at the chosen date if there are several.

    Other dimensions of length one are dropped.
    """
    band_dim = None if band_axis is None else _find_band_dimension(array, band_axis)
    array = _at_date(array, date, band_dim)
    if band_dim is None:
        band_dim = _find_band_dimension(array, None)
    other_dims = [dim for dim in array.dims if dim != band_dim]
    droppable = [
        dim for dim in other_dims if array.sizes[dim] == 1 and not is_spatial_dimension(str(dim))
    ]
    array = array.squeeze(droppable[: max(len(other_dims) - 2, 0)])
    image_dims = [dim for dim in other_dims if dim in array.dims]
    if len(image_dims) > 2:
        raise HsuError(f"The DataArray has the dimensions {array.dims}. Select one image from it.")
    return array.transpose(band_dim, *sorted(image_dims, key=_is_x))


def _at_date(array: Any, date: str | None, band_dim: Hashable | None) -> Any:
    """Select one date, if one is asked for or if the array is a series of cubes.

    Otherwise time stays, and serves as the bands or the rows.
    """
    if date is None and sum(size > 1 for size in array.shape) <= 3:
        return array
    time = find_time_axis(_ARRAY_PATH, _as_variable(_ARRAY_NAME, array), _coordinates(array))
    if time is None or array.dims[time.axis] == band_dim:
        return array
    return array.isel({array.dims[time.axis]: time.choose(date, _ARRAY_NAME)})


def spatial_first(array: Any) -> Any:
    """Order the dimensions of a mask, a reference or fractions as rows, columns and any others."""
    array = array.transpose(*sorted(array.dims, key=lambda dim: (not _is_y(dim), not _is_x(dim))))
    return array.squeeze([dim for dim in array.dims[2:] if array.sizes[dim] == 1])


def _is_x(dim: Hashable) -> bool:
    return bool(X_DIMENSION.fullmatch(str(dim)))


def _is_y(dim: Hashable) -> bool:
    return bool(Y_DIMENSION.fullmatch(str(dim)))


def _find_band_dimension(array: Any, band_axis: int | None) -> Any:
    """Return the dimension at `band_axis`, or else the first that some sign singles out."""
    if band_axis is not None:
        if not -array.ndim <= band_axis < array.ndim:
            raise HsuError(f"band_axis {band_axis} is not one of the dimensions {array.dims}.")
        return array.dims[band_axis]
    with_wavelengths = {
        coordinate.dims[0]
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 1 and re.fullmatch(WAVELENGTH_VARIABLE, str(name).lower())
    }
    named_as_bands = {dim for dim in array.dims if BAND_DIMENSION.search(str(dim))}
    not_spatial = {
        dim for dim in array.dims if not is_spatial_dimension(str(dim)) and array.sizes[dim] > 1
    }
    for dims in (with_wavelengths, named_as_bands, not_spatial):
        if len(dims) == 1:
            return dims.pop()
    if array.dims and all(re.fullmatch(r"dim_\d", str(dim)) for dim in array.dims):
        return array.dims[-1]  # These are xarray's default names, so it is a plain array.
    raise HsuError(
        f"The DataArray's dimensions {array.dims} do not say which holds "
        "the bands. Name it 'band' or 'wavelength', or give band_axis."
    )


def data_array_raster(array: Any, band_axis: int | None, date: str | None = None) -> Raster:
    """Read an image or rows of spectra, with its bands, scaling, grid, date and quality layers."""
    array = bands_first(array, band_axis, date).compute()
    cube = _with_catalogue_scaling(array, _with_conventions(array))
    notes: list[Note] = []
    metadata = _read_metadata(array, cube, notes)
    metadata = replace(metadata, date=only_date(_ARRAY_PATH, _coordinates(array), date))
    if array.ndim < 3:
        raster = array_raster(cube.values().reshape(len(array), -1, 1), _ARRAY_NAME)
        return replace(raster, metadata=metadata, notes=tuple(notes), spatial=False)
    grid = _read_georeference(array)
    quality_layers = tuple(
        StackEntry(str(name), partial(_open_layer, str(name), layer, grid))
        for name, layer in array.coords.items()
        if layer.dims == array.dims[1:] and find_quality_scheme(str(name))
    )
    return replace(
        array_raster(cube.values(), _ARRAY_NAME),
        metadata=replace(metadata, georeference=grid),
        notes=tuple(notes),
        side_layers=quality_layers,
    )


def _with_conventions(array: Any) -> Variable:
    """Apply the valid range, as for a file, unless the values were changed since they were read.

    Arithmetic keeps the attributes, but drops the `encoding`.
    """
    cube = _as_variable(_ARRAY_NAME, array)
    if array.dtype.kind == "f":
        if "dtype" not in array.encoding:
            return cube
        if np.dtype(array.encoding["dtype"]).kind in "iu":
            cube = with_unpacked_range(_ARRAY_PATH, cube, array.encoding)
    return apply_conventions(_ARRAY_PATH, cube)


def _with_catalogue_scaling(array: Any, cube: Variable) -> Variable:
    """Add the scale and offset in stackstac's coordinate `raster:bands`, if the values are counts.

    stackstac applies them unless it is told not to, and keeps the coordinate either way.
    """
    coordinate = array.coords.get("raster:bands")
    if coordinate is None or coordinate.dims not in ((), array.dims[:1]):
        return cube
    if any((np.nan_to_num(plane) % 1).any() for plane in array.values):
        return cube
    entries = []
    for entry in np.broadcast_to(coordinate.values, len(array)):
        entry = entry[0] if isinstance(entry, list) and entry else entry
        entries.append(entry if isinstance(entry, dict) else {})
    scaling = {
        "scale_factor": [entry.get("scale", 1) for entry in entries],
        "add_offset": [entry.get("offset", 0) for entry in entries],
    }
    return replace(cube, attributes={**scaling, **cube.attributes})


def _open_layer(name: str, layer: Any, grid: Georeference | None) -> Raster:
    return array_raster(layer.values[None], name).with_metadata(georeference=grid)


def data_array_spectra(array: Any, source: str) -> Spectra:
    """Read spectra, named by the coordinate of their other dimension."""
    array = bands_first(array)
    if array.ndim > 2:
        raise HsuError(f"Expected {source} to have bands and spectra, got {array.dims}.")
    values = array.values.reshape(len(array), -1).astype(float)
    bands = _read_metadata(array, _as_variable(source, array), []).bands(len(values))
    if array.ndim == 2 and array.dims[1] in array.coords:
        names = tuple(map(str, array[array.dims[1]].values))
    else:
        names = default_names(values.shape[1])
    return Spectra(values, names, replace(bands, total=None), source)


def as_dataset(
    layers: Iterable[Layer],
    spectra: Spectra,
    georeference: Georeference | None,
    cube: Any,
    window: Window,
    row_names: Sequence[str],
) -> Any:
    """Return maps and endmembers as a Dataset.

    `cube` is the DataArray that was unmixed, with its bands first, and the maps take the
    coordinates of its `window`. If it is None, the coordinates come from the georeference.
    """
    try:
        import xarray
    except ImportError:
        raise HsuError(
            "to_xarray needs xarray, which the extra 'xarray' installs. In hsu's source folder, "
            "run: pip install '.[xarray]'"
        ) from None
    layers = list(layers)
    bands = spectra.bands
    if cube is None:
        shape = layers[0].values.shape[1:]
        band_dim, *map_dims = ("band", "y", "x") if len(shape) == 2 else ("band", "pixel")
        coords = {band_dim: bands.numbers, **_grid_coordinates(georeference, shape)}
        if row_names:
            coords["pixel"] = list(row_names)
    else:
        if cube.ndim == 1:
            cube = cube.expand_dims("pixel", 1)
        band_dim, *map_dims = cube.dims
        selection = dict(zip(cube.dims, (bands.numbers - 1, *window), strict=False))
        coords = dict(cube.isel(selection).coords)
    if bands.wavelengths is not None:
        coords.setdefault("wavelength", (band_dim, bands.wavelengths, {"units": "nm"}))
    if bands.centre_unit != "nm":
        quantity = QUANTITY_BY_UNIT[bands.other_unit] if bands.other_unit else "wavenumber"
        coords.setdefault(quantity, (band_dim, bands.axis, {"units": bands.centre_unit}))

    map_attributes = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coords else {}
    variables = {}
    for layer in layers:
        if layer.bands == spectra.names:
            variables[layer.name] = (["material", *map_dims], layer.values, map_attributes)
        else:
            variables[layer.name] = (map_dims, layer.values[0], map_attributes)
    variables["endmembers"] = ([band_dim, "material"], spectra.values, {})
    attributes = {"crs": cube.attrs["crs"]} if cube is not None and "crs" in cube.attrs else {}
    return xarray.Dataset(variables, {**coords, "material": list(spectra.names)}, attributes)


def _grid_coordinates(grid: Georeference | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return a CF grid mapping, and the pixels' centres if the grid is not rotated."""
    if grid is None:
        return {}
    a, b, c, d, e, f = grid.transform
    mapping = {"GeoTransform": " ".join(map(repr, map(float, (c, a, b, f, d, e))))}
    if grid.crs:
        mapping |= {"crs_wkt": grid.crs, "spatial_ref": grid.crs}
    rows, cols = (np.arange(size) + 0.5 for size in shape)
    centres = {} if b or d else {"y": f + e * rows, "x": c + a * cols}
    return {**centres, "spatial_ref": ((), 0, mapping)}


def _as_variable(name: Hashable, array: Any) -> Variable:
    """Wrap a DataArray, which is not computed until its values are read."""
    dimensions = tuple(map(str, array.dims))
    if array.dtype.kind not in "buifc" and name in array.coords:
        values = np.asarray(array.values)
        if values.dtype.kind != "M":
            values = np.reshape([_as_text(value) for value in values.ravel()], values.shape)
        return replace(Variable.from_array(str(name), values, array.attrs), dimensions=dimensions)

    def read(index: tuple[slice, ...]) -> Array:
        return np.asarray(array.variable[index].values)

    return Variable(str(name), array.shape, array.dtype, read, array.attrs, dimensions)


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _coordinates(array: Any) -> list[Variable]:
    """Return the coordinates that are lists or single values."""
    return [
        _as_variable(name, coordinate)
        for name, coordinate in array.coords.items()
        if coordinate.ndim <= 1
    ]


def _read_metadata(array: Any, cube: Variable, notes: list[Note]) -> Metadata:
    """Return what the attributes and coordinates say of the bands, which must come first."""
    band_dim = array.dims[0]
    variables = [
        variable
        for variable in _coordinates(array)
        if variable.dimensions in ((), (str(band_dim),))
    ]
    metadata = variable_metadata(_ARRAY_PATH, cube, 0, variables, notes)
    if BAND_DIMENSION.search(str(band_dim)) or metadata.wavelengths is not None:
        return metadata
    # A dimension of any other name is known to hold the bands only here, and not in a file.
    labels = array[band_dim].values
    if band_dim in array.coords and labels.dtype.kind in "uif" and are_band_centres(labels):
        unit = array[band_dim].attrs.get("units")
        return replace(metadata, **to_nanometres(labels * 1.0, None, unit, notes))
    return metadata


def _read_georeference(array: Any) -> Georeference | None:
    """Take evenly spaced x and y as a grid, with or without a CRS, unless they count pixels."""
    _, y_dim, x_dim = array.dims
    if not (_is_y(y_dim) and _is_x(x_dim)):
        return None
    variables = _coordinates(array)
    has_mapping = any(variable.attributes.keys() & _CRS_ATTRIBUTES for variable in variables)
    counts_pixels = np.array_equal(array[x_dim], np.arange(array.shape[2]))
    in_degrees = re.match("r?lon", str(x_dim), re.IGNORECASE)
    if not (has_mapping or counts_pixels or in_degrees):  # An empty mapping asks for the grid.
        variables.append(Variable.from_array("crs", np.zeros(()), {"crs_wkt": ""}))
    return read_grid(_ARRAY_PATH, _as_variable(_ARRAY_NAME, array), (1, 2), variables, [])
