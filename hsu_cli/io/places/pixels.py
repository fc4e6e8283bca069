"""The pixels that points and polygons mark."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note
from hsu_cli.io.georeference import crs_name, gdal
from hsu_cli.io.places.features import LONGITUDE_LATITUDE, PIXELS, Features

_MOST_SIDE = 1024  # A polygon that spans more pixels is looked at in every so many.
_KNOWN_CRS = re.compile(r"\w+\[|(urn:ogc:def:crs:)?(EPSG|OGC|ESRI):[\w.:]+$", re.IGNORECASE)


def marked_pixels(
    features: Features,
    where: Georeference | None,
    shape: tuple[int, int],
    origin: tuple[int, int],
    notes: list[Note],
) -> list[Array]:
    """Return the rows and columns (2, N) of each feature, in a window of `shape` at `origin`.

    `where` is the window's grid. A polygon marks the pixels whose centres it holds, or else those
    that it touches.
    """
    path, geometries = features.path, features.geometries
    for number, geometry in enumerate(geometries, start=1):
        kind = geometry and geometry.get("type")
        if geometry and not (isinstance(kind, str) and "coordinates" in geometry):
            raise HsuError(f"{path}: feature {number} is {kind}. Use points or polygons.")
    if features.crs == PIXELS:
        where = Georeference((1, 0, origin[1], 0, 1, origin[0]))
    elif where is None:
        raise HsuError(f"{path} has map coordinates, but the image has no grid. Give row and col.")
    try:
        with gdal() as rasterio:
            moved = _in_crs(features, where.crs, notes)
            grid = rasterio.Affine(*where.transform)
            return [_pixels(each, grid, shape) if each else np.empty((2, 0), int) for each in moved]
    except HsuError:
        raise
    except Exception as error:  # GDAL's errors have no common class.
        cause = " ".join(str(error).split())[:120]
        raise HsuError(f"{path} has coordinates that cannot be placed ({cause}).") from None


def extent(where: Georeference | None, shape: tuple[int, int], origin: tuple[int, int]) -> str:
    """Say where an image lies, for a message about places that miss it."""
    (rows, cols), (top, left) = shape, origin
    text = f"rows {top} to {top + rows - 1} and columns {left} to {left + cols - 1}"
    if where is None:
        return text
    x, y = np.reshape(where.transform, (2, 3)) @ [[0, 0, cols, cols], [0, rows, 0, rows], [1] * 4]
    crs = f" in {crs_name(where.crs)[:40]}" if where.crs else ""
    return f"{text}, x {x.min():.8g} to {x.max():.8g} and y {y.min():.8g} to {y.max():.8g}{crs}"


def _in_crs(features: Features, target: str | None, notes: list[Note]) -> list[Any]:
    from rasterio.crs import CRS
    from rasterio.warp import transform_geom

    own, geometries = features.crs, features.geometries
    if own is None or own == PIXELS:
        return geometries
    if not _KNOWN_CRS.match(own):  # GDAL would also open a file or an address.
        raise HsuError(f"{features.path} has the CRS {own[:60]!r}; expected an EPSG code or WKT.")
    reach = max((np.abs(_vertices(each)).max(initial=0) for each in geometries if each), default=0)
    if own == LONGITUDE_LATITUDE and reach > 360:
        text = "names no CRS, and its coordinates are no degrees; took them to be the image's"
        notes.append(Note(f"{features.path} {text}."))
        return geometries
    if target is None:
        notes.append(Note(f"The image's grid has no CRS; took it to be that of {features.path}."))
        return geometries
    source, image = CRS.from_user_input(own), CRS.from_wkt(target)
    if source == image:
        return geometries
    notes.append(Note(f"Reprojected {features.path} to the image's CRS."))
    return [each and transform_geom(source, image, each) for each in geometries]


def _vertices(geometry: dict[str, Any]) -> Array:
    def flat(part: Any) -> list[Any]:
        nested = not part or isinstance(part[0], list | tuple)
        return [point for inner in part for point in flat(inner)] if nested else [part[:2]]

    return np.array(flat(geometry["coordinates"]), float).reshape(-1, 2).T


def _pixels(geometry: dict[str, Any], grid: Any, shape: tuple[int, int]) -> Array:
    from rasterio import Affine
    from rasterio.features import geometry_mask

    x, y = _vertices(geometry)
    inverse = np.reshape(tuple(~grid)[:6], (2, 3))
    # A point on a pixel's edge belongs to the pixel after it, whatever the rounding.
    places = np.floor(inverse[::-1] @ [x, y, np.ones(len(x))] + 1e-7)
    limits = np.array(shape)[:, None]
    if geometry["type"].endswith("Point") or not places.size:
        return np.asarray(places[:, ((places >= 0) & (places < limits)).all(axis=0)], int)
    low, high = np.clip([places.min(axis=1), places.max(axis=1) + 1], 0, shape).astype(int)
    if (high <= low).any():
        return np.empty((2, 0), int)
    step = math.ceil((high - low).max() / _MOST_SIDE) | 1  # Odd, so that centres fall on centres.
    part = Affine(
        *(np.reshape(tuple(grid), (3, 3)) @ [[step, 0, low[1]], [0, step, low[0]], [0, 0, 1]])[
            :2
        ].flat
    )
    for touched in (False, True):
        mask = geometry_mask([geometry], tuple(-((low - high) // step)), part, touched, invert=True)
        if mask.any():
            break
    found = np.array(np.nonzero(mask)) * step + step // 2 + low[:, None]
    return np.asarray(found[:, (found < limits).all(axis=0)])
