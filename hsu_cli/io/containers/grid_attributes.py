"""Grids that are declared outside the CF conventions: by stackstac, odc-stac, GDAL and GeoZarr."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hsu_cli.base.grids import Transform
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.geo.georeference import crs_as_wkt

_CRS_ATTRIBUTES = ("_CRS", "crs", "proj:wkt2", "proj:code", "proj:epsg")
_TRANSFORM_ATTRIBUTES = ("transform", "spatial:transform", "proj:transform")
_LATTICE_TOLERANCE = 0.01  # Pixels by which a rounded coordinate may miss a pixel's corner.


def grid_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that declare a grid. A group's also hold for its variables."""
    names = (*_CRS_ATTRIBUTES, *_TRANSFORM_ATTRIBUTES)
    return {name: attributes[name] for name in names if name in attributes}


def attribute_crs(cube: Variable, x: Variable | None, variables: Sequence[Variable]) -> str | None:
    """Return the CRS in an attribute of a cube or its x, or else in the coordinate `epsg`."""
    declared = [cube.attributes.get(name) for name in _CRS_ATTRIBUTES]
    declared += [x.attributes.get("crs") if x else None, _epsg_coordinate(variables)]
    for value in declared:
        if value is None:
            continue
        if isinstance(value, Mapping):  # As GDAL writes it into a Zarr.
            text = str(value.get("wkt"))
        elif hasattr(value, "to_wkt"):
            text = value.to_wkt()
        else:
            text = str(value.squeeze() if isinstance(value, np.ndarray) else value)
        if crs := crs_as_wkt(text):
            return crs
    return None


def attribute_transform(cube: Variable) -> Transform | None:
    """Return the transform in an attribute, in rasterio's order.

    It must have no rotation, which is what tells it from six numbers in GDAL's order.
    """
    declared = [cube.attributes.get(name) for name in _TRANSFORM_ATTRIBUTES]
    # rioxarray removes the attribute `transform`, but leaves stackstac's `spec`.
    declared.append(getattr(cube.attributes.get("spec"), "transform", None))
    for numbers in declared:
        with suppress(TypeError, ValueError):
            a, b, c, d, e, f, *_ = map(float, () if numbers is None else numbers)
            if a and e and not (b or d) and np.isfinite([a, c, e, f]).all():
                return a, b, c, d, e, f
    return None


def corrected_for_corners(
    from_centres: Transform, cube: Variable, variables: Sequence[Variable]
) -> Transform:
    """Move a transform by half a pixel, if the coordinates that it came from are not centres.

    stackstac's are each pixel's top left corner, unless it was asked for centres. They are known by
    lying on the corners of the declared transform, even after a crop. Where that attribute is lost,
    stackstac's corners are multiples of the pixel size.
    """
    x_step, _, x_edge, _, y_step, y_edge = from_centres
    is_stackstac = _epsg_coordinate(variables) is not None
    original = attribute_transform(cube)
    if original is None:
        if not is_stackstac:
            return from_centres
        original = abs(x_step), 0, 0, 0, -abs(y_step), 0
    width, _, left, _, height, top = original
    zoom = np.abs([x_step / width, y_step / height])
    first_pixel = np.array([x_edge + x_step / 2 - left, y_edge + y_step / 2 - top])
    first_pixel /= width, height
    if not _are_whole(zoom):  # It was resampled since, which gives centres.
        return from_centres
    # The mean of an even number of corners lies on a centre, and the reverse.
    is_even = zoom.round() % 2 == 0
    are_corners = is_stackstac if is_even.all() else _are_whole(first_pixel[~is_even])
    if not (are_corners and _are_whole(2 * first_pixel)):
        return from_centres
    return x_step, 0.0, x_edge + width / 2, 0.0, y_step, y_edge + height / 2


def _are_whole(numbers: Any) -> bool:
    return bool(np.abs(numbers - np.round(numbers)).max() < _LATTICE_TOLERANCE)


def _epsg_coordinate(variables: Sequence[Variable]) -> int | None:
    """Return the code in stackstac's coordinate `epsg`, which outlives the attributes."""
    for variable in variables:
        if variable.base_name == "epsg" and not variable.shape and variable.dtype.kind in "ui":
            return int(variable.values())
    return None
