"""The polygons of an image of zones, traced piece by piece."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.io.geo.georeference import gdal_environment


def trace_zones(pieces: Iterable[tuple[int, int, Array]], zone_count: int) -> Array:
    """Return a geometry for each zone, in columns and rows.

    A piece is its top row, its left column and its pixels' zone indices, in which -1 is no zone.
    """
    import shapely
    from rasterio.features import shapes

    parts: list[list[Any]] = [[] for _ in range(zone_count)]
    for top, left, labels in pieces:
        with gdal_environment() as rasterio:
            corner = rasterio.Affine.translation(left, top)
            for shape, zone in shapes(labels.astype(np.int32), labels >= 0, transform=corner):
                parts[int(zone)].append(shapely.geometry.shape(shape))
    return np.array([shapely.union_all(polygons) for polygons in parts], object)
