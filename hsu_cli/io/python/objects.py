"""Python's own arrays, lists and DataFrames as cubes, spectra and places.

Spectra and places come out in the form in which a record holds them, so that a run can be repeated.
"""

from __future__ import annotations

import csv
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, as_json
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.geo.places import PIXELS
from hsu_cli.io.python.xarray import is_labelled, labelled_raster, labelled_spectra
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.spectra.table import parse_table
from hsu_cli.io.text.text import one_line
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres


def is_frame(value: Any) -> bool:
    """Say whether a value is a DataFrame."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def numbers_of(given: Any, name: str) -> Array:
    """Return a value as an array of numbers, with NaN where it was masked."""
    try:
        if isinstance(given, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(given.astype(np.result_type(given, np.float32)), np.nan))
        values = np.asarray(given)
        return values if values.dtype.kind in "buifc" else values.astype(float)
    except (TypeError, ValueError):
        raise HsuError(f"Expected {name} to be numbers, got {given!r:.60}.") from None


def raster_of(given: Any, band_axis: int | None) -> Raster:
    """Return an image (rows, cols, bands), rows of spectra (pixels, bands) or one spectrum."""
    if is_labelled(given):
        return labelled_raster(given, band_axis)
    values = numbers_of(given, "the cube")
    if not 1 <= values.ndim <= 3 or not -values.ndim <= (band_axis or 0) < values.ndim:
        raise HsuError(
            f"Expected the shape (rows, cols, bands) or (pixels, bands), got {values.shape}."
        )
    planes = np.moveaxis(values, -1 if band_axis is None else band_axis, 0)
    if values.ndim == 3:
        return array_raster(planes, "the array")
    raster = array_raster(planes.reshape(len(planes), math.prod(planes.shape[1:]), 1), "the array")
    notes, titles = list[Note](), given.columns if is_frame(given) and band_axis != 0 else ()
    centres, unit = centres_in_names([str(title) for title in titles])
    names = tuple(title for title in titles if isinstance(title, str))
    axis = to_nanometres(centres, None, unit, notes)
    metadata = Metadata(**axis, band_names=names if len(names) == len(planes) else None)
    return replace(raster, metadata=metadata, notes=tuple(notes), spatial=False)


def spectra_of(given: Any, source: str) -> Spectra:
    """Return an array (bands, spectra), spectra by name, a DataArray, or a table in any layout."""
    if isinstance(given, Spectra):
        return given
    if is_labelled(given):
        return labelled_spectra(given, source)
    if is_frame(given) and list(given.columns) != list(range(given.shape[1])):
        return replace(parse_table(_csv(given), Path(source)), files=())
    named = isinstance(given, Mapping)
    values = numbers_of(list(given.values()), source).T if named else numbers_of(given, source)
    if values.ndim != 2 or not values.size:
        raise HsuError(f"Expected {source} of shape (bands, spectra), got {values.shape}.")
    names = (
        tuple(one_line(str(name)) for name in given) if named else default_names(values.shape[1])
    )
    return Spectra(values.astype(float), names, Bands(np.arange(len(values)) + 1), source)


def places_of(given: Any, source: str) -> dict[str, str]:
    """Return places as the `text` of a CSV or GeoJSON file.

    They may be anything with a `__geo_interface__`, GeoJSON, a DataFrame, its rows or its columns,
    a list of (row, col) or (row, col, name), or pixels by name.
    """
    if hasattr(given, "__geo_interface__"):
        crs = getattr(given, "crs", None)
        named = {"crs": _crs(crs.to_wkt())} if crs is not None else {}
        given = {**given.__geo_interface__, **named}
    if is_frame(given):
        return {"text": _csv(given)}
    try:
        if isinstance(given, Mapping) and isinstance(given.get("type"), str):
            return {"text": json.dumps(as_json(given), default=str)}
        if isinstance(given, Mapping) and not {"row", "x", "lon"}.isdisjoint(given):
            given = [
                dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)
            ]
        if isinstance(given, Mapping):
            features = [_pixels(pixels, name) for name, pixels in given.items()]
        elif len(given) and isinstance(given[0], Mapping):
            writer = csv.DictWriter(text := StringIO(), list(given[0]))
            writer.writeheader()
            writer.writerows(given)
            return {"text": text.getvalue()}
        else:
            features = [_pixels((row, col), *name) for row, col, *name in given]
    except (TypeError, ValueError):
        raise HsuError(
            f"Expected {source} to be a path, a table, a list of (row, col), or such pixels by "
            f"name; got {given!r:.60}."
        ) from None
    return {
        "text": json.dumps({"type": "FeatureCollection", "crs": _crs(PIXELS), "features": features})
    }


def _pixels(pixels: Any, name: Any = None) -> dict[str, Any]:
    places = np.atleast_2d(np.asarray(pixels, float))
    if places.shape[1:] != (2,) or not np.isfinite(places).all():
        raise ValueError
    geometry = {"type": "MultiPoint", "coordinates": places[:, ::-1].tolist()}
    return {"geometry": geometry, "properties": {} if name is None else {"name": str(name)}}


def _crs(name: str) -> dict[str, Any]:
    return {"type": "name", "properties": {"name": name}}


def _csv(frame: Any) -> str:
    """An index that only counts the rows, or that did before some were taken, is no column."""
    counting = (
        frame.index.name is None and frame.index.dtype.kind in "ui" and frame.index.min() < 200
    )
    return str(frame.to_csv(index=not counting))
