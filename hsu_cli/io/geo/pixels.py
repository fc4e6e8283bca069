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
from hsu_cli.io.geo.georeference import crs_name, gdal_environment
from hsu_cli.io.geo.places import PIXELS, Places
from hsu_cli.io.geo.vectors import LONGITUDE_LATITUDE

_LONGEST_SIDE = 1024  # A polygon that is longer, in pixels, is sampled when it marks spectra.
_PIXELS_PER_STRIP = 2**20  # Bounds the memory of rasterising one polygon.
_EDGE_SLACK = 1e-7  # A point on a pixel's edge is in the pixel after it, whatever the rounding.
_LONGEST_EDGE = 16  # In pixels. Reprojection bends such an edge by a small share of a pixel.
_MAX_ADDED_VERTICES = 2**20  # Bounds the time and memory of dividing edges.
_WKT_OR_CODE = re.compile(r"\w+\[|(urn:ogc:def:crs:)?(EPSG|OGC|ESRI):[\w.:]+$", re.IGNORECASE)


def geometries_on_grid(
    features: Places,
    georeference: Georeference | None,
    shape: tuple[int, int],
    origin: tuple[int, int],
    notes: list[Note],
) -> Array:
    """Return the geometries in the columns and rows of a window of `shape` at `origin`.

    `georeference` is the window's. If a table gives both map coordinates and rows and columns,
    the map coordinates are used, unless they all miss the window.
    """
    import shapely

    path = features.path
    file_grid = Georeference((1, 0, origin[1], 0, 1, origin[0]))
    by_row_and_col = None
    if features.pixel_geometries is not None:
        by_row_and_col = _to_pixels(features.pixel_geometries, file_grid)
    if by_row_and_col is not None and (features.crs == PIXELS or georeference is None):
        return by_row_and_col
    if features.crs == PIXELS:
        return _to_pixels(features.geometries, file_grid)
    if georeference is None:
        raise HsuError(f"{path} has map coordinates, but the image has no grid. Give row and col.")
    try:
        with gdal_environment():
            by_map = _to_pixels(_to_image_crs(features, georeference, shape, notes), georeference)
    except HsuError:
        raise
    except Exception as error:  # GDAL's errors have no common class.
        cause = " ".join(str(error).split())[:120]
        raise HsuError(f"{path} has coordinates that cannot be placed ({cause}).") from None
    if by_row_and_col is None:
        return by_map

    def pixels_of(points: Array) -> Array:
        return containing_pixels(shapely.bounds(points)[:, :2])

    map_pixels = pixels_of(by_map)
    stated_pixels = pixels_of(by_row_and_col)
    hits_image = ((map_pixels >= 0) & (map_pixels < shape[::-1])).all(axis=1).any()
    # The columns x and y may simply repeat col and row.
    repeats = np.array_equal(pixels_of(_to_pixels(features.geometries, file_grid)), stated_pixels)
    if not (repeats or np.array_equal(map_pixels, stated_pixels)):
        used = "the map coordinates" if hits_image else "row and col, as the others miss the image"
        text = f"The map coordinates of {path} disagree with its row and col. Used {used}."
        notes.append(warning("georeference", text))
    return by_map if hits_image else by_row_and_col


def containing_pixels(coordinates: Array) -> Array:
    """Round rows and columns down to those of the pixels that hold them."""
    return np.asarray(np.floor(coordinates + _EDGE_SLACK))


def marked_pixels(
    features: Places,
    georeference: Georeference | None,
    shape: tuple[int, int],
    origin: tuple[int, int],
    notes: list[Note],
) -> list[Array]:
    """Return the rows and columns (2, N) of each feature, in a window of `shape` at `origin`."""
    no_pixels = np.empty((2, 0), int)
    with gdal_environment():
        return [
            np.hstack([no_pixels, *pixels_of_geometry(geometry, shape, _LONGEST_SIDE)])
            for geometry in geometries_on_grid(features, georeference, shape, origin, notes)
        ]


def pixels_of_geometry(
    geometry: Any, shape: tuple[int, int], longest_side: float = math.inf
) -> Iterator[Array]:
    """Yield, in parts, the rows and columns (2, N) that a geometry in pixel coordinates marks.

    A polygon marks the pixels whose centres it holds, or else those that it touches. One that
    spans more than `longest_side` pixels is sampled on a coarser grid.
    """
    import shapely

    vertices = containing_pixels(shapely.get_coordinates(geometry)[:, ::-1].T)
    limits = np.array(shape)[:, None]
    if not vertices.size or shapely.get_dimensions(geometry) == 0:
        points = vertices[:, ((vertices >= 0) & (vertices < limits)).all(axis=0)].astype(int)
        if points.size:
            yield points
        return
    bounds = np.clip([vertices.min(axis=1), vertices.max(axis=1) + 1], 0, shape).astype(int)
    (top, left), (bottom, right) = bounds
    if bottom <= top or right <= left:
        return
    # The step is odd, so that the coarse grid's centres fall on the centres of pixels.
    step = math.ceil(max(bottom - top, right - left) / longest_side) | 1
    strip_height = step * max(step * _PIXELS_PER_STRIP // (right - left), 1)
    for touched in (False, True):
        marks_any = False
        for strip_top in range(top, bottom, strip_height):
            rows = slice(strip_top, min(strip_top + strip_height, bottom))
            mask = coverage_mask(np.array([geometry]), rows, slice(left, right), step, touched)
            pixels = np.array(np.nonzero(mask)) * step + step // 2 + [[strip_top], [left]]
            pixels = pixels[:, (pixels < limits).all(axis=0)]
            if pixels.size:
                marks_any = True
                yield pixels
        if marks_any:
            return


def coverage_mask(
    geometries: Array, rows: slice, cols: slice, step: int = 1, touched: bool = False
) -> Array:
    """Flag the cells of a window whose centres lie in geometries, or that are `touched` by them.

    The geometries are in pixel coordinates, and a cell is a square of `step` pixels.
    """
    import shapely
    from rasterio.features import geometry_mask

    shape = tuple(len(range(span.start, span.stop, step)) for span in (rows, cols))
    left, top, right, bottom = shapely.bounds(geometries).T
    near = (right >= cols.start) & (left <= cols.stop) & (bottom >= rows.start) & (top <= rows.stop)
    if not near.any():
        return np.zeros(shape, bool)
    with gdal_environment() as rasterio:
        transform = rasterio.Affine(step, 0, cols.start, 0, step, rows.start)
        return np.asarray(geometry_mask(geometries[near], shape, transform, touched, invert=True))


def describe_extent(
    georeference: Georeference | None, shape: tuple[int, int], origin: tuple[int, int] = (0, 0)
) -> str:
    """Say where an image lies, for a message about places that miss it."""
    rows, cols = shape
    top, left = origin
    text = f"rows {top} to {top + rows - 1} and columns {left} to {left + cols - 1}"
    if georeference is None:
        return text
    west, south, east, north = _map_bounds(georeference, shape)
    crs = f" in {crs_name(georeference.crs)[:40]}" if georeference.crs else ""
    return f"{text}, x {west:.8g} to {east:.8g} and y {south:.8g} to {north:.8g}{crs}"


def _map_bounds(georeference: Georeference, shape: tuple[int, int]) -> list[float]:
    """Return an image's least x and y, then its greatest."""
    rows, cols = shape
    corners = [[0, 0, cols, cols], [0, rows, 0, rows], [1, 1, 1, 1]]
    x, y = np.reshape(georeference.transform, (2, 3)) @ corners
    return [x.min(), y.min(), x.max(), y.max()]


def _to_image_crs(
    features: Places, georeference: Georeference, shape: tuple[int, int], notes: list[Note]
) -> Array:
    """Return the geometries in the image's CRS. Where either has none, they are taken to agree."""
    import shapely
    from rasterio.crs import CRS
    from rasterio.warp import transform, transform_bounds

    path = features.path
    geometries = features.geometries.copy()
    if features.crs is None:
        return geometries
    if not _WKT_OR_CODE.match(features.crs):  # GDAL would also open a file or an address.
        raise HsuError(f"{path} has the CRS {features.crs[:60]!r}; expected an EPSG code or WKT.")
    largest_coordinate = np.abs(shapely.get_coordinates(geometries)).max(initial=0)
    if features.crs == LONGITUDE_LATITUDE and largest_coordinate > 360:
        text = "names no CRS, and its coordinates are too large for degrees"
        notes.append(Note(f"{path} {text}; took them to be in the image's CRS."))
        return geometries
    if georeference.crs is None:
        notes.append(Note(f"The image's grid has no CRS; took it to be that of {path}."))
        return geometries
    source = CRS.from_user_input(features.crs)
    target = CRS.from_wkt(georeference.crs)
    if source == target:
        return geometries
    notes.append(Note(f"Reprojected {path} to the image's CRS."))
    # What lies far from the image may have no place in its projection, so it is cut off first.
    # That cannot be done across the antimeridian, nor with longitudes from 0 to 360.
    image_bounds = transform_bounds(target, source, *_map_bounds(georeference, shape))
    low, high = np.reshape(image_bounds, (2, 2))
    if (low < high).all() and not (source.is_geographic and largest_coordinate > 180):
        surroundings = shapely.box(*(2 * low - high), *(2 * high - low))
        far = ~shapely.covers(surroundings, shapely.envelope(geometries))
        geometries[far] = shapely.intersection(repair_polygons(geometries[far]), surroundings)

    centre = georeference.shifted(shape[0] // 2, shape[1] // 2).transform
    corners = np.reshape(centre, (2, 3)) @ [[0, 1, 0], [0, 0, 1], [1, 1, 1]]
    corner, *neighbours = np.transpose(transform(target, source, *corners))
    pixel_side = min(math.dist(corner, neighbour) for neighbour in neighbours)
    geometries = _divide_long_edges(geometries, pixel_side, source.is_geographic)
    return np.asarray(
        shapely.transform(geometries, lambda xy: np.transpose(transform(source, target, *xy.T)))
    )


def _divide_long_edges(geometries: Array, pixel_side: float, in_degrees: bool) -> Array:
    """Add vertices along edges, since a line that is straight in one CRS is curved in another."""
    import shapely

    lengths = np.nan_to_num(shapely.length(geometries))
    longest_edge = max(_LONGEST_EDGE * pixel_side, lengths.sum() / _MAX_ADDED_VERTICES)
    is_long = lengths > longest_edge
    if in_degrees:  # An edge across the antimeridian would be divided the long way round.
        west, _, east, _ = shapely.bounds(geometries).T
        is_long &= (east - west <= 180) | (east - west >= 360)
    divided = geometries.copy()
    if is_long.any():  # GEOS drops a part of a polygon that crosses itself, unless it is repaired.
        divided[is_long] = shapely.segmentize(repair_polygons(geometries[is_long]), longest_edge)
    return divided


def repair_polygons(geometries: Array) -> Array:
    """Untangle polygons that cross themselves, as those drawn by hand do."""
    import shapely

    return np.asarray(shapely.make_valid(geometries, method="structure"))


def _to_pixels(geometries: Array, georeference: Georeference) -> Array:
    """Turn map coordinates into a grid's columns and rows."""
    import shapely

    matrix = np.reshape(georeference.transform, (2, 3))
    inverse = np.linalg.inv(matrix[:, :2]).T
    return np.asarray(shapely.transform(geometries, lambda xy: (xy - matrix[:, 2]) @ inverse))
