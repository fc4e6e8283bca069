"""Points and polygons on an image's grid, and the pixels that they mark."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.geo.georeference import crs_name, gdal
from hsu_cli.io.geo.places import PIXELS, Features
from hsu_cli.io.geo.vectors import LONGITUDE_LATITUDE

_MOST_SIDE = 1024
_KNOWN_CRS = re.compile(r"\w+\[|(urn:ogc:def:crs:)?(EPSG|OGC|ESRI):[\w.:]+$", re.IGNORECASE)
_EDGE = 1e-7  # A point on a pixel's edge belongs to the pixel after it, whatever the rounding.


def on_grid(
    features: Features,
    where: Georeference | None,
    shape: tuple[int, int],
    origin: tuple[int, int],
    notes: list[Note],
) -> Array:
    """Return the geometries in the columns and rows of a window of `shape` at `origin`.

    `where` is the window's grid.
    """
    import shapely

    path, stated = features.path, features.pixels
    by_number = Georeference((1, 0, origin[1], 0, 1, origin[0]))
    if features.crs == PIXELS or (where is None and stated is not None):
        return _in_pixels(features.geometries if stated is None else stated, by_number)
    if where is None:
        raise HsuError(f"{path} has map coordinates, but the image has no grid. Give row and col.")
    try:
        with gdal():
            placed = _in_pixels(_in_crs(features, where, shape, notes), where)
    except HsuError:
        raise
    except Exception as error:  # GDAL's errors have no common class.
        cause = " ".join(str(error).split())[:120]
        raise HsuError(f"{path} has coordinates that cannot be placed ({cause}).") from None
    if stated is None:
        return placed
    counted = _in_pixels(stated, by_number)
    ours, theirs, plain = (
        np.floor(shapely.bounds(each)[:, :2] + _EDGE)
        for each in (placed, counted, _in_pixels(features.geometries, by_number))
    )
    inside = ((ours >= 0) & (ours < shape[::-1])).all(axis=1).any()
    if not (np.array_equal(ours, theirs) or np.array_equal(plain, theirs)):
        used = "the map coordinates" if inside else "row and col, as the others miss the image"
        text = f"The map coordinates of {path} disagree with its row and col. Used {used}."
        notes.append(warning("georeference", text))
    return placed if inside else counted


def marked_pixels(
    features: Features,
    where: Georeference | None,
    shape: tuple[int, int],
    origin: tuple[int, int],
    notes: list[Note],
) -> list[Array]:
    """Return the rows and columns (2, N) of each feature, in a window as for `on_grid`.

    A polygon marks the pixels whose centres it holds, or else those that it touches.
    """
    with gdal():
        return [
            np.hstack([np.empty((2, 0), int), *every_pixel(each, shape, _MOST_SIDE)])
            for each in on_grid(features, where, shape, origin, notes)
        ]


def covered(
    geometries: Array, rows: slice, cols: slice, step: int = 1, touched: bool = False
) -> Array:
    """Flag a window's pixels, or every so many, whose centres lie in geometries `on_grid`."""
    import shapely
    from rasterio.features import geometry_mask

    shape = tuple(-((span.start - span.stop) // step) for span in (rows, cols))
    left, top, right, bottom = shapely.bounds(geometries).T
    near = (right >= cols.start) & (left <= cols.stop) & (bottom >= rows.start) & (top <= rows.stop)
    if not near.any():
        return np.zeros(shape, bool)
    with gdal() as rasterio:
        grid = rasterio.Affine(step, 0, cols.start, 0, step, rows.start)
        return np.asarray(geometry_mask(geometries[near], shape, grid, touched, invert=True))


def extent(
    where: Georeference | None, shape: tuple[int, int], origin: tuple[int, int] = (0, 0)
) -> str:
    """Say where an image lies, for a message about places that miss it."""
    (rows, cols), (top, left) = shape, origin
    text = f"rows {top} to {top + rows - 1} and columns {left} to {left + cols - 1}"
    if where is None:
        return text
    crs = f" in {crs_name(where.crs)[:40]}" if where.crs else ""
    return "{0}, x {2:.8g} to {4:.8g} and y {3:.8g} to {5:.8g}{1}".format(
        text, crs, *_bounds(where, shape)
    )


def _bounds(where: Georeference, shape: tuple[int, int]) -> list[float]:
    rows, cols = shape
    x, y = np.reshape(where.transform, (2, 3)) @ [[0, 0, cols, cols], [0, rows, 0, rows], [1] * 4]
    return [x.min(), y.min(), x.max(), y.max()]


def _in_crs(
    features: Features, where: Georeference, shape: tuple[int, int], notes: list[Note]
) -> Array:
    import shapely
    from rasterio.crs import CRS
    from rasterio.warp import transform, transform_bounds

    own, geometries = features.crs, features.geometries.copy()
    if own is None:
        return geometries
    if not _KNOWN_CRS.match(own):  # GDAL would also open a file or an address.
        raise HsuError(f"{features.path} has the CRS {own[:60]!r}; expected an EPSG code or WKT.")
    reach = np.abs(shapely.get_coordinates(geometries)).max(initial=0)
    if own == LONGITUDE_LATITUDE and reach > 360:
        text = "names no CRS, and its coordinates are no degrees; took them to be the image's"
        notes.append(Note(f"{features.path} {text}."))
        return geometries
    if where.crs is None:
        notes.append(Note(f"The image's grid has no CRS; took it to be that of {features.path}."))
        return geometries
    source, image = CRS.from_user_input(own), CRS.from_wkt(where.crs)
    if source == image:
        return geometries
    notes.append(Note(f"Reprojected {features.path} to the image's CRS."))
    # What lies far from the image may have no place in its projection.
    low, high = np.reshape(transform_bounds(image, source, *_bounds(where, shape)), (2, 2))
    if (low < high).all() and not (source.is_geographic and reach > 180):
        around = shapely.box(*2 * low - high, *2 * high - low)
        far = ~shapely.covers(around, shapely.envelope(geometries))
        geometries[far] = shapely.intersection(repaired(geometries[far]), around)
    moved = shapely.transform(geometries, lambda xy: np.transpose(transform(source, image, *xy.T)))
    return np.asarray(moved)


def repaired(geometries: Array) -> Array:
    """Untangle polygons that cross themselves, as those drawn by hand do."""
    import shapely

    return np.asarray(shapely.make_valid(geometries, method="structure"))


def _in_pixels(geometries: Array, where: Georeference) -> Array:
    import shapely

    matrix = np.reshape(where.transform, (2, 3))
    inverse = np.linalg.inv(matrix[:, :2]).T
    return np.asarray(shapely.transform(geometries, lambda xy: (xy - matrix[:, 2]) @ inverse))


def every_pixel(
    geometry: Any, shape: tuple[int, int], most_side: float = math.inf
) -> Iterator[Array]:
    """Yield, in parts, the rows and columns (2, N) that a geometry `on_grid` marks.

    One that spans more than `most_side` pixels is looked at in every so many.
    """
    import shapely

    places = np.floor(shapely.get_coordinates(geometry)[:, ::-1].T + _EDGE)
    limits = np.array(shape)[:, None]
    if not places.size or shapely.get_dimensions(geometry) == 0:
        inside = places[:, ((places >= 0) & (places < limits)).all(axis=0)].astype(int)
        yield from [inside] if inside.size else ()
        return
    low, high = np.clip([places.min(axis=1), places.max(axis=1) + 1], 0, shape).astype(int)
    if (high <= low).any():
        return
    step = math.ceil((high - low).max() / most_side) | 1  # Odd, so that centres fall on centres.
    tall, cols, some = (
        step * max(step * _MOST_SIDE**2 // (high - low)[1], 1),
        slice(low[1], high[1]),
        False,
    )
    for touched in (False, True):
        for top in () if some else range(low[0], high[0], tall):
            rows = slice(top, min(top + tall, high[0]))
            found = np.array(np.nonzero(covered(np.array([geometry]), rows, cols, step, touched)))
            found = found * step + step // 2 + [[top], [low[1]]]
            if (found := found[:, (found < limits).all(axis=0)]).size:
                some = True
                yield found
