"""The area of pixels on the ground, in any coordinate system.

A grid maps a column and a row to a point X of the ellipsoid, in geocentric coordinates. A pixel's
area is |dX/dcol x dX/drow|, which holds at the poles and across the antimeridian too. It varies
slowly, so it is worked out on a lattice of pixels and interpolated between them.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Window
from hsu_cli.io.geo.georeference import gdal_environment

_NODE_METRES = 5000  # Interpolating over this distance errs by under one part in a million.
_MAX_NODES_PER_SIDE = 257  # Bounds the time that a map of the whole globe takes.
_STEP_METRES = 50  # For derivatives: far above a projection's rounding, and far below its bending.
_EARTH_RADIUS_TOLERANCE = 0.01  # A sphere this near in size to the Earth stands for the Earth.
_ELLIPSOID_IN_WKT = re.compile(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)')


@dataclass(frozen=True)
class _Ellipsoid:
    """The shape of the Earth or of another body, with its equatorial radius in metres."""

    radius: float
    flattening: float

    @property
    def geographic_crs(self) -> str:
        return f"+proj=longlat +a={self.radius} +f={self.flattening}"


_WGS84 = _Ellipsoid(6378137.0, 1 / 298.257223563)


@dataclass(frozen=True)
class PixelAreas:
    """The areas of an image's pixels on the ground, in square metres.

    Attributes:
        shape: The rows and columns of the image.
        nodes: The areas on an even lattice, from the first pixel to the last along each axis.
    """

    shape: tuple[int, int]
    nodes: Array

    def read(self, rows: slice, cols: slice = slice(None)) -> Array:
        """Return the area of each pixel of a window, (rows, cols)."""
        height, width = self.shape
        return _interpolate(_interpolate(self.nodes, rows, height, 0), cols, width, 1)


def pixel_areas(georeference: Georeference | None, shape: tuple[int, int]) -> PixelAreas | None:
    """Return the areas of an image's pixels, or None if its grid has no place on the ground."""
    if georeference is None or georeference.crs is None:
        return None
    with gdal_environment() as rasterio:
        crs = rasterio.CRS.from_wkt(georeference.crs)
        ellipsoid = _ground_ellipsoid(georeference.crs)
        if not (ellipsoid and (crs.is_projected or crs.is_geographic)):
            return None
        unit_metres = crs.units_factor[1] * (ellipsoid.radius if crs.is_geographic else 1)
        matrix = np.reshape(georeference.transform, (2, 3))
        col_metres, row_metres = unit_metres * np.hypot(*matrix[:, :2])
        rows, cols = np.meshgrid(
            _node_positions(shape[0], row_metres),
            _node_positions(shape[1], col_metres),
            indexing="ij",
        )
        centres = matrix @ [cols.ravel(), rows.ravel(), np.ones(rows.size)]
        step = _STEP_METRES / unit_metres
        along_x, along_y = (
            _geocentric_points(crs, ellipsoid, centres + offset[:, None])
            - _geocentric_points(crs, ellipsoid, centres - offset[:, None])
            for offset in step / 2 * np.eye(2)
        )
    scales = np.linalg.norm(np.cross(along_x, along_y, axis=0), axis=0) / step**2
    nodes = scales.reshape(rows.shape) * abs(np.linalg.det(matrix[:, :2]))
    off_globe = np.isnan(nodes)
    if off_globe.all():
        return None
    if off_globe.any():  # Pixels at the globe's edge lie between such nodes and the others.
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(off_globe, return_distances=False, return_indices=True)
        nodes = nodes[tuple(nearest)]
    return PixelAreas(shape, nodes)


def pixel_width(georeference: Georeference, row: float, col: float) -> float | None:
    """Return the metres on the ground from one column to the next at a place, if they are known."""
    if not (georeference.crs and (ellipsoid := _ground_ellipsoid(georeference.crs))):
        return None
    with gdal_environment() as rasterio:
        crs = rasterio.CRS.from_wkt(georeference.crs)
        if not (crs.is_projected or crs.is_geographic):
            return None
        edges = np.reshape(georeference.transform, (2, 3)) @ [[col, col + 1], [row, row], [1, 1]]
        metres = float(np.linalg.norm(np.diff(_geocentric_points(crs, ellipsoid, edges))))
    return metres if metres > 0 else None


class AreaTotals:
    """Each material's area on the ground, added up as the windows of its map come in.

    Attributes:
        square_metres: The totals so far, or None if the grid has no place on the ground.
    """

    def __init__(self, georeference: Georeference | None, shape: tuple[int, int]) -> None:
        self._areas = pixel_areas(georeference, shape)
        self.square_metres: Array | None = None

    def add(self, window: Window, fractions: Array) -> None:
        """Add a window's fractions (materials, rows, cols), with NaN for no data."""
        if self._areas is None:
            return
        if self.square_metres is None:
            self.square_metres = np.zeros(len(fractions))
        areas = self._areas.read(*window)
        valid = np.isfinite(fractions[0])
        self.square_metres += [np.sum(plane * areas, where=valid) for plane in fractions]


def _ground_ellipsoid(wkt: str) -> _Ellipsoid | None:
    """Return the ellipsoid of the body that a CRS lies on, if it names one."""
    if not (match := _ELLIPSOID_IN_WKT.search(wkt)):
        return None
    radius, inverse_flattening = map(float, match.groups())
    if inverse_flattening:
        return _Ellipsoid(radius, 1 / inverse_flattening)
    # Grids such as that of MODIS put the latitudes of WGS 84 on a sphere.
    is_earth = math.isclose(radius, _WGS84.radius, rel_tol=_EARTH_RADIUS_TOLERANCE)
    return _WGS84 if is_earth else _Ellipsoid(radius, 0)


def _node_positions(size: int, pixel_metres: float) -> Array:
    """Return where the lattice lies along an axis, in pixels from the image's edge."""
    count = min(math.ceil(size * pixel_metres / _NODE_METRES) + 1, _MAX_NODES_PER_SIDE, size)
    return np.linspace(0.5, size - 0.5, count)


def _geocentric_points(crs: object, ellipsoid: _Ellipsoid, points: Array) -> Array:
    """Return a map's points (2, N) in geocentric metres (3, N), with NaN if off the globe."""
    degrees = _transform_points(crs, ellipsoid.geographic_crs, points)
    on_globe = np.isfinite(degrees).all(axis=0) & (np.abs(degrees[1]) <= 90)
    longitudes, latitudes = np.radians(np.where(on_globe, degrees, np.nan))
    squared_ratio = (1 - ellipsoid.flattening) ** 2  # Of the polar radius to the equatorial.
    normals = ellipsoid.radius / np.sqrt(1 - (1 - squared_ratio) * np.sin(latitudes) ** 2)
    x = normals * np.cos(latitudes) * np.cos(longitudes)
    y = normals * np.cos(latitudes) * np.sin(longitudes)
    return np.array([x, y, normals * squared_ratio * np.sin(latitudes)])


def _transform_points(source: object, target: str, points: Array) -> Array:
    """Return points (2, N) in another CRS. Those that have no place there are not finite."""
    from rasterio._err import CPLE_AppDefinedError, CPLE_NotSupportedError
    from rasterio.warp import transform

    try:
        return np.array(transform(source, target, *points.tolist()))
    except CPLE_NotSupportedError:  # The projection has no inverse.
        return np.full(points.shape, np.nan)
    except CPLE_AppDefinedError:  # For its first few failures, GDAL fails the whole call.
        if points.shape[1] == 1:
            return np.full(points.shape, np.nan)
        halves = np.array_split(points, 2, axis=1)
        return np.hstack([_transform_points(source, target, half) for half in halves])


def _interpolate(nodes: Array, span: slice, size: int, axis: int) -> Array:
    """Interpolate linearly along an axis of `size` pixels, at those of the `span`."""
    positions = np.linspace(0, nodes.shape[axis] - 1, size)[span]
    before = positions.astype(int)
    values = nodes.take(before, axis)
    rises = np.diff(nodes, axis=axis, append=0).take(before, axis)
    rises *= np.expand_dims(positions - before, 1 - axis)
    return np.asarray(np.add(values, rises, out=values))
