"""Arrays, lists and DataFrames as cubes, spectra and places.

Spectra and places come out in the form in which a record holds them, so that a run can be repeated.
"""

from __future__ import annotations

import csv
import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, as_json
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.containers.variables import SHORTEST_WAVELENGTH_NM
from hsu_cli.io.geo.places import PIXELS
from hsu_cli.io.python.images import cube_labels
from hsu_cli.io.python.xarray import data_array_raster, data_array_spectra, is_data_array
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.spectra.table import parse_table
from hsu_cli.io.text.text import one_line
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

_ARRAY_NAME = "the array"
_COORDINATE_COLUMNS = {"row", "x", "lon"}


def is_data_frame(value: Any) -> bool:
    """Say whether a value is a DataFrame, without importing pandas."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def to_numeric_array(value: Any, name: str) -> Array:
    """Return a value as an array of numbers, with NaN where it was masked."""
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(value.astype(np.result_type(value, np.float32)), np.nan))
        array = np.asarray(value)
        return array if array.dtype.kind in "buifc" else array.astype(float)
    except (TypeError, ValueError):
        raise HsuError(f"Expected {name} to be numbers, got {value!r:.60}.") from None


def raster_from_object(cube: Any, band_axis: int | None, date: str | None) -> Raster:
    """Read an image (rows, cols, bands), rows of spectra (pixels, bands) or one spectrum."""
    if is_data_array(cube):
        raster = data_array_raster(cube, band_axis, date)
        has_grid = raster.metadata.georeference is not None
        return raster if has_grid else replace(raster, labels=cube_labels(cube, band_axis, date))
    array = to_numeric_array(cube, "the cube")
    if not 1 <= array.ndim <= 3 or not -array.ndim <= (band_axis or 0) < array.ndim:
        raise HsuError(
            f"Expected the shape (rows, cols, bands) or (pixels, bands), got {array.shape}."
        )
    planes = np.moveaxis(array, -1 if band_axis is None else band_axis, 0)
    if array.ndim == 3:
        return array_raster(planes, _ARRAY_NAME)

    bands = len(planes)
    raster = array_raster(planes.reshape(bands, math.prod(planes.shape[1:]), 1), _ARRAY_NAME)
    titles: Sequence[Any] = ()
    if is_data_frame(cube):
        row_labels, titles = cube.axes[::-1] if band_axis in (0, -2) else cube.axes
        raster = replace(raster, row_names=_row_names(row_labels))
    centres, unit = centres_in_names([str(title) for title in titles])
    names = tuple(title for title in titles if isinstance(title, str))
    notes: list[Note] = []
    spectral_axis = to_nanometres(centres, None, unit, notes)
    metadata = Metadata(**spectral_axis, band_names=names if len(names) == bands else None)
    return replace(raster, metadata=metadata, notes=tuple(notes), spatial=False)


def _row_names(index: Any) -> tuple[str, ...]:
    """Return the labels of a DataFrame's spectra, unless they are whole numbers with no title."""
    if index.name is None and index.dtype.kind in "ui":
        return ()
    labels = (label if isinstance(label, tuple) else [label] for label in index)
    names = (one_line(" ".join(map(str, levels))) for levels in labels)
    return tuple(name or f"spectrum_{number}" for number, name in enumerate(names, start=1))


def spectra_from_object(spectra: Any, source: str) -> Spectra:
    """Read an array (bands, spectra), spectra by name, a DataArray, or a table in any layout."""
    if isinstance(spectra, Spectra):
        return spectra
    if is_data_array(spectra):
        return data_array_spectra(spectra, source)
    if is_data_frame(spectra) and list(spectra.columns) != list(range(spectra.shape[1])):
        return replace(parse_table(_frame_as_csv(spectra), Path(source)), files=())
    by_name = isinstance(spectra, Mapping)
    array = (
        to_numeric_array(list(spectra.values()), source).T
        if by_name
        else to_numeric_array(spectra, source)
    )
    if array.ndim != 2 or not array.size:
        raise HsuError(f"Expected {source} of shape (bands, spectra), got {array.shape}.")
    bands, count = array.shape
    names = tuple(one_line(str(name)) for name in spectra) if by_name else default_names(count)
    return Spectra(array.astype(float), names, Bands(np.arange(bands) + 1), source)


def places_from_object(places: Any, source: str) -> dict[str, str]:
    """Return places as the `text` of a CSV or GeoJSON file.

    They may be anything with a `__geo_interface__`, GeoJSON, a DataFrame, its rows or its columns,
    a list of (row, col) or (row, col, name), or pixels by name.
    """
    if hasattr(places, "__geo_interface__"):
        crs = getattr(places, "crs", None)
        places = dict(places.__geo_interface__)
        if crs is not None:
            places["crs"] = _geojson_crs(crs.to_wkt())
    if is_data_frame(places):
        return {"text": _frame_as_csv(places)}
    try:
        if isinstance(places, Mapping) and isinstance(places.get("type"), str):
            return {"text": json.dumps(as_json(places), default=str)}
        if isinstance(places, Mapping) and not _COORDINATE_COLUMNS.isdisjoint(places):
            rows = zip(*places.values(), strict=True)
            places = [dict(zip(places, row, strict=True)) for row in rows]
        if isinstance(places, Mapping):
            features = [_pixel_feature(pixels, name) for name, pixels in places.items()]
        elif len(places) and isinstance(places[0], Mapping):
            return {"text": _rows_as_csv(places)}
        else:
            features = [_pixel_feature((row, col), *name) for row, col, *name in places]
    except (TypeError, ValueError):
        raise HsuError(
            f"Expected {source} to be a path, a table, a list of (row, col), or such pixels by "
            f"name; got {places!r:.60}."
        ) from None
    collection = {"type": "FeatureCollection", "crs": _geojson_crs(PIXELS), "features": features}
    return {"text": json.dumps(collection)}


def _pixel_feature(pixels: Any, name: Any = None) -> dict[str, Any]:
    """Return one (row, col), or a list of them, as a GeoJSON feature."""
    points = np.atleast_2d(np.asarray(pixels, float))
    if points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise ValueError("A pixel is a pair of finite numbers.")
    geometry = {"type": "MultiPoint", "coordinates": points[:, ::-1].tolist()}
    return {"geometry": geometry, "properties": {} if name is None else {"name": str(name)}}


def _geojson_crs(name: str) -> dict[str, Any]:
    return {"type": "name", "properties": {"name": name}}


def _rows_as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _frame_as_csv(frame: Any) -> str:
    """Return a DataFrame as CSV, with its index unless that holds nothing but row numbers."""
    index = frame.index
    numbers_rows = (
        index.name is None and index.dtype.kind in "ui" and index.min() < SHORTEST_WAVELENGTH_NM
    )
    return str(frame.to_csv(index=not numbers_rows))
