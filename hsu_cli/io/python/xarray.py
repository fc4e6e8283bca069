"""xarray's labelled arrays, in and out. xarray is imported only by a caller who uses it."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable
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
from hsu_cli.io.containers.cf import grid_of
from hsu_cli.io.containers.find_cube import WAVELENGTH_NAMES, variable_metadata
from hsu_cli.io.containers.variables import BAND_DIMENSION, X_DIMENSION, Y_DIMENSION, Variable
from hsu_cli.io.geo.georeference import crs_of
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.spectra.wavelengths import to_nanometres

_NAME = "the DataArray"


def is_labelled(value: Any) -> bool:
    """Say whether a value is a DataArray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def bands_first(array: Any, band_axis: int | None = None) -> Any:
    """Order the dimensions as bands, rows, columns."""
    if band_axis is not None and not -array.ndim <= band_axis < array.ndim:
        raise HsuError(f"band_axis {band_axis} is not one of {array.dims}.")
    centres = (own for name, own in array.coords.items() if _is_wavelength(name) and own.ndim == 1)
    spatial = [
        d for d in array.dims if X_DIMENSION.fullmatch(str(d)) or Y_DIMENSION.fullmatch(str(d))
    ]
    candidates = (
        [] if band_axis is None else [array.dims[band_axis]],
        list({own.dims[0] for own in centres}),
        [dim for dim in array.dims if BAND_DIMENSION.search(str(dim))],
        [dim for dim in array.dims if dim not in spatial and array.sizes[dim] > 1],
        array.dims[-1:] if all(re.fullmatch(r"dim_\d", str(dim)) for dim in array.dims) else [],
    )
    if (bands := next((dims[0] for dims in candidates if len(dims) == 1), None)) is None:
        raise HsuError(
            f"The DataArray's dimensions {array.dims} do not say which holds "
            "the bands. Name it 'band' or 'wavelength', or give band_axis."
        )
    others = [dim for dim in array.dims if dim != bands]
    single = [dim for dim in others if array.sizes[dim] == 1 and dim not in spatial]
    array = array.squeeze(single[: max(len(others) - 2, 0)])
    others = [dim for dim in others if dim in array.dims]
    if len(others) > 2:
        raise HsuError(f"The DataArray has the dimensions {array.dims}. Select one image from it.")
    return array.transpose(
        bands, *sorted(others, key=lambda d: bool(X_DIMENSION.fullmatch(str(d))))
    )


def spatial_first(array: Any) -> Any:
    """Order the dimensions of a mask, a reference or fractions as rows, columns, and the rest."""

    def place(dim: Any) -> int:
        return 0 if Y_DIMENSION.fullmatch(str(dim)) else 1 if X_DIMENSION.fullmatch(str(dim)) else 2

    array = array.transpose(*sorted(array.dims, key=place))
    return array.squeeze([dim for dim in array.dims[2:] if array.sizes[dim] == 1])


def labelled_raster(array: Any, band_axis: int | None) -> Raster:
    """Read an image or rows of spectra, with its wavelengths, scaling and grid."""
    array, notes = bands_first(array, band_axis), list[Note]()
    metadata = _metadata(array, notes)
    if array.ndim == 3:
        metadata = replace(metadata, georeference=_grid(array))
    planes = array.values if array.ndim == 3 else array.values.reshape(len(array), -1, 1)
    raster = array_raster(planes, _NAME)
    return replace(raster, metadata=metadata, notes=tuple(notes), spatial=array.ndim == 3)


def labelled_spectra(array: Any, source: str) -> Spectra:
    """Read spectra, named by the coordinate of their other dimension."""
    array = bands_first(array)
    if array.ndim > 2:
        raise HsuError(f"Expected {source} to have bands and spectra, got {array.dims}.")
    values, metadata = array.values.reshape(len(array), -1).astype(float), _metadata(array, [])
    named = array.ndim == 2 and array.dims[1] in array.coords
    names = (
        tuple(map(str, array[array.dims[1]].values)) if named else default_names(values.shape[1])
    )
    return Spectra(values, names, replace(metadata.bands(len(values)), total=None), source)


def as_dataset(
    layers: Iterable[Layer],
    spectra: Spectra,
    where: Georeference | None,
    like: Any,
    window: Window,
) -> Any:
    """Return maps and endmembers as a Dataset, on the coordinates of a `window` of `like`.

    If that is None, they come from the georeference.
    """
    try:
        import xarray
    except ImportError:
        raise HsuError(
            "to_xarray needs xarray, which the extra 'xarray' installs. In hsu's source folder, "
            "run: pip install '.[xarray]'"
        ) from None
    layers, bands = list(layers), spectra.bands
    if like is None:
        shape = layers[0].values.shape[1:]
        band, *dims = ("band", "y", "x") if len(shape) == 2 else ("band", "pixel")
        coords = {band: bands.numbers, **_coordinates(where, shape)}
    else:
        like = like.expand_dims("pixel", 1) if like.ndim == 1 else like
        band, *dims = like.dims
        part = like.isel(dict(zip(like.dims, (bands.numbers - 1, *window), strict=False)))
        coords = dict(part.coords)
    if bands.wavelengths is not None:
        coords.setdefault("wavelength", (band, bands.wavelengths, {"units": "nm"}))
    mapping = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coords else {}
    variables = {
        layer.name: (("material", *dims), layer.values, mapping)
        if layer.bands == spectra.names
        else (dims, layer.values[0], mapping)
        for layer in layers
    }
    variables["endmembers"] = ((band, "material"), spectra.values, {})
    crs = {"crs": like.attrs["crs"]} if like is not None and "crs" in like.attrs else {}
    return xarray.Dataset(variables, {**coords, "material": list(spectra.names)}, crs)


def _coordinates(where: Georeference | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the pixels' centres, if the grid is not rotated, and its mapping by CF's rules."""
    if where is None:
        return {}
    a, b, c, d, e, f = where.transform
    mapping = {"GeoTransform": " ".join(map(repr, map(float, (c, a, b, f, d, e))))}
    mapping |= {"crs_wkt": where.crs, "spatial_ref": where.crs} if where.crs else {}
    rows, cols = (np.arange(size) + 0.5 for size in shape)
    centres = {} if b or d else {"y": f + e * rows, "x": c + a * cols}
    return {**centres, "spatial_ref": ((), 0, mapping)}


def _is_wavelength(name: Any) -> bool:
    return bool(re.fullmatch(WAVELENGTH_NAMES, str(name).lower()))


def _variable(name: Any, array: Any) -> Variable:
    values = Variable.of(str(name), np.asarray(array.values), array.attrs)
    return replace(values, dimensions=tuple(map(str, array.dims)))


def _metadata(array: Any, notes: list[Note]) -> Metadata:
    band = array.dims[0]
    along = [_variable(name, own) for name, own in array.coords.items() if own.dims == (band,)]
    metadata = variable_metadata(Path(_NAME), _variable("", array), along, len(array), notes)
    centres = array[band].values
    labels = centres.dtype.kind not in "uif" or not (centres.min() >= 200 or np.any(centres % 1))
    if centres.dtype.kind in "UO":
        metadata = replace(metadata, band_names=tuple(map(str, centres)))
    if metadata.wavelengths is not None or labels or band not in array.coords:
        return metadata
    unit = array[band].attrs.get("units")
    return replace(metadata, **to_nanometres(centres * 1.0, None, unit, notes))


def _grid(array: Any) -> Georeference | None:
    """Take evenly spaced x and y as a grid, whether or not a coordinate or `crs` says whose."""
    if not (
        Y_DIMENSION.fullmatch(str(array.dims[1])) and X_DIMENSION.fullmatch(str(array.dims[2]))
    ):
        return None
    variables = [_variable(name, own) for name, own in array.coords.items()]
    stated = array.attrs.get("crs")
    mapped = any(
        v.attributes.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name"} for v in variables
    )
    counted = np.array_equal(array[array.dims[2]], np.arange(array.shape[2]))
    degrees = re.match("r?lon", str(array.dims[2]), re.IGNORECASE) and not stated
    if not (mapped or counted or degrees):
        crs = stated and crs_of(f"EPSG:{stated}" if isinstance(stated, int) else str(stated))
        variables.append(Variable.of("crs", np.zeros(()), {"crs_wkt": crs or ""}))
    return grid_of(Path(_NAME), _variable("", array), (1, 2), variables, [])
