"""xarray's DataArrays as input, and its Datasets as output.

xarray is optional, so it is imported only to make a Dataset.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.layout import Window
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra, default_names
from hsu_cli.io.containers.cf_grid import read_grid
from hsu_cli.io.containers.find_cube import variable_metadata
from hsu_cli.io.containers.variables import (
    BAND_DIMENSION,
    SHORTEST_WAVELENGTH_NM,
    X_DIMENSION,
    Y_DIMENSION,
    Variable,
    is_spatial_dimension,
)
from hsu_cli.io.geo.georeference import crs_as_wkt
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE
from hsu_cli.spectra.wavelengths import to_nanometres

_ARRAY_NAME = "the DataArray"
_CRS_ATTRIBUTES = {"crs_wkt", "spatial_ref", "grid_mapping_name"}


def is_data_array(value: Any) -> bool:
    """Say whether a value is a DataArray, without importing xarray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def bands_first(array: Any, band_axis: int | None = None) -> Any:
    """Order the dimensions as bands, rows and columns. Others of length one are dropped."""
    band_dim = _find_band_dimension(array, band_axis)
    other_dims = [dim for dim in array.dims if dim != band_dim]
    droppable = [
        dim for dim in other_dims if array.sizes[dim] == 1 and not is_spatial_dimension(str(dim))
    ]
    array = array.squeeze(droppable[: max(len(other_dims) - 2, 0)])
    image_dims = [dim for dim in other_dims if dim in array.dims]
    if len(image_dims) > 2:
        raise HsuError(f"The DataArray has the dimensions {array.dims}. Select one image from it.")
    return array.transpose(band_dim, *sorted(image_dims, key=_is_x))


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


def data_array_raster(array: Any, band_axis: int | None) -> Raster:
    """Read an image or rows of spectra, with its wavelengths, scaling and grid."""
    array = bands_first(array, band_axis)
    notes: list[Note] = []
    metadata = _read_metadata(array, notes)
    is_image = array.ndim == 3
    if is_image:
        metadata = replace(metadata, georeference=_read_georeference(array))
    planes = array.values if is_image else array.values.reshape(len(array), -1, 1)
    raster = array_raster(planes, _ARRAY_NAME)
    return replace(raster, metadata=metadata, notes=tuple(notes), spatial=is_image)


def data_array_spectra(array: Any, source: str) -> Spectra:
    """Read spectra, named by the coordinate of their other dimension."""
    array = bands_first(array)
    if array.ndim > 2:
        raise HsuError(f"Expected {source} to have bands and spectra, got {array.dims}.")
    values = array.values.reshape(len(array), -1).astype(float)
    bands = _read_metadata(array, []).bands(len(values))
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
    else:
        if cube.ndim == 1:
            cube = cube.expand_dims("pixel", 1)
        band_dim, *map_dims = cube.dims
        selection = dict(zip(cube.dims, (bands.numbers - 1, *window), strict=False))
        coords = dict(cube.isel(selection).coords)
    if bands.wavelengths is not None:
        coords.setdefault("wavelength", (band_dim, bands.wavelengths, {"units": "nm"}))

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
    variable = Variable.from_array(str(name), np.asarray(array.values), array.attrs)
    return replace(variable, dimensions=tuple(map(str, array.dims)))


def _read_metadata(array: Any, notes: list[Note]) -> Metadata:
    """Return what the attributes and coordinates say of the bands, which must come first."""
    band_dim = array.dims[0]
    band_lists = [
        _as_variable(name, coordinate)
        for name, coordinate in array.coords.items()
        if coordinate.dims == (band_dim,)
    ]
    cube = _as_variable("", array)
    metadata = variable_metadata(Path(_ARRAY_NAME), cube, band_lists, len(array), notes)
    labels = array[band_dim].values
    if labels.dtype.kind in "UO":
        return replace(metadata, band_names=tuple(map(str, labels)))
    are_wavelengths = labels.dtype.kind in "uif" and (
        labels.min() >= SHORTEST_WAVELENGTH_NM or np.any(labels % 1)
    )
    if are_wavelengths and metadata.wavelengths is None and band_dim in array.coords:
        unit = array[band_dim].attrs.get("units")
        return replace(metadata, **to_nanometres(labels * 1.0, None, unit, notes))
    return metadata


def _read_georeference(array: Any) -> Georeference | None:
    """Take evenly spaced x and y as a grid, with or without a CRS, unless they count pixels."""
    _, y_dim, x_dim = array.dims
    if not (_is_y(y_dim) and _is_x(x_dim)):
        return None
    variables = [_as_variable(name, coordinate) for name, coordinate in array.coords.items()]
    crs = array.attrs.get("crs")
    has_mapping = any(variable.attributes.keys() & _CRS_ATTRIBUTES for variable in variables)
    counts_pixels = np.array_equal(array[x_dim], np.arange(array.shape[2]))
    in_degrees = re.match("r?lon", str(x_dim), re.IGNORECASE) and not crs
    if not (has_mapping or counts_pixels or in_degrees):
        wkt = crs_as_wkt(f"EPSG:{crs}" if isinstance(crs, int) else str(crs)) if crs else None
        variables.append(Variable.from_array("crs", np.zeros(()), {"crs_wkt": wkt or ""}))
    return read_grid(Path(_ARRAY_NAME), _as_variable("", array), (1, 2), variables, [])
