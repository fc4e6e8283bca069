"""One band on another grid, read by window."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Box, Window
from hsu_cli.io.geo.georeference import gdal, pixel_offset
from hsu_cli.io.raster import Raster

_MOST_VALUES = 2**22  # Of the source, at once.
_ANY_CRS = "EPSG:3857"  # GDAL needs one, even where both grids are in the same unnamed one.


def pixel_size(raster: Raster) -> float:
    """Return the side of a pixel, in the units of its grid. With no grid, that of a unit image."""
    if (where := raster.metadata.georeference) is None:
        return 1 / math.sqrt(raster.shape[1] * raster.shape[2])
    a, b, _, d, e, _ = where.transform
    return float(f"{math.sqrt(abs(a * e - b * d)):.7g}")


def lies_on(raster: Raster, where: Georeference | None, shape: tuple[int, int]) -> bool:
    """Say whether a raster has this size and, if both have one, this grid."""
    own = raster.metadata.georeference
    return raster.shape[1:] == shape and (
        not (own and where) or own == where or pixel_offset(own, where, shape) == (0, 0)
    )


def overlaps(raster: Raster, where: Georeference, shape: tuple[int, int]) -> bool:
    """Say whether a georeferenced raster reaches a grid."""
    source, target = in_named_crs(raster, where)
    with gdal():
        return min(_size(*beneath(target, shape, source, raster.shape[1:]))) > 0


def regridded(raster: Raster, where: Georeference, shape: tuple[int, int]) -> Raster:
    """Return a band's mean over each pixel of a grid. Where it has no data, that is no-data."""
    (source, target), nodata = in_named_crs(raster, where), raster.metadata.nodata or ()
    whole = raster.dtype.kind in "ui" and bool(nodata)  # Then the stored type can hold the answer.
    dtype = raster.dtype if whole else np.dtype(np.float32)

    def means(rows: slice, cols: slice) -> Array:
        from rasterio import Affine
        from rasterio.warp import Resampling, reproject

        part, size = target.shifted(rows.start, cols.start), _size(rows, cols)
        down, across = beneath(part, size, source, raster.shape[1:])
        if math.prod(_size(down, across)) > _MOST_VALUES and max(size) > 1:
            if size[0] > size[1]:
                return np.vstack([means(half, cols) for half in _halves(rows)])
            return np.hstack([means(rows, half) for half in _halves(cols)])
        found = np.full(size, np.nan, np.float32)
        if min(_size(down, across)) > 0:
            stored = raster.read(down, across)[0]
            values = stored.astype(np.float32)
            for fill in nodata:
                values[stored == fill] = np.nan
            # With no border, GDAL also fills the pixels that only touch the edge.
            reproject(
                np.pad(values, 1, constant_values=np.nan),
                found,
                src_transform=Affine(*source.shifted(down.start - 1, across.start - 1).transform),
                src_crs=source.crs,
                src_nodata=np.nan,
                dst_transform=Affine(*part.transform),
                dst_crs=part.crs,
                dst_nodata=np.nan,
                resampling=Resampling.average,
            )
        return found

    def read(box: Box) -> Array:
        with gdal():
            found = means(*box[1:])[None]
        return np.nan_to_num(found.round(), nan=nodata[0]).astype(dtype) if whole else found

    zoom = raster.shape[1] / shape[0]
    tall, wide = (max(round(side / zoom), 1) if side > 1 else 1 for side in raster.chunk[1:])
    metadata = replace(raster.metadata, georeference=where, nodata=nodata if whole else None)
    overhead = raster.overhead + 16 * _MOST_VALUES
    moved = replace(raster, shape=(1, *shape), dtype=dtype, read_box=read, metadata=metadata)
    return replace(moved, chunk=(1, tall, wide), overhead=overhead, raw=None, read_mask=None)


def _size(rows: slice, cols: slice) -> tuple[int, int]:
    return rows.stop - rows.start, cols.stop - cols.start


def _halves(span: slice) -> Window:
    middle = (span.start + span.stop) // 2
    return slice(span.start, middle), slice(middle, span.stop)


def in_named_crs(raster: Raster, where: Georeference) -> tuple[Georeference, Georeference]:
    """Return a raster's grid and another. One that names no CRS is in that of the other."""
    own = raster.metadata.georeference
    assert own
    crs = own.crs or where.crs or _ANY_CRS
    return replace(own, crs=crs), replace(where, crs=where.crs or crs)


def in_pixels_of(target: Georeference, places: Array, source: Georeference) -> Array:
    """Return the columns and rows (2, N) of one grid for those of another."""
    from rasterio.warp import transform

    ours, theirs = (np.reshape(each.transform, (2, 3)) for each in (source, target))
    points = ours[:, :2] @ places + ours[:, 2:]
    if source.crs != target.crs and points.size:
        points = np.array(transform(source.crs, target.crs, *points))
    return np.asarray(np.linalg.inv(theirs[:, :2]) @ (points - theirs[:, 2:])).round(6)


def beneath(
    part: Georeference, size: tuple[int, ...], source: Georeference, shape: tuple[int, int]
) -> Window:
    """Return the window of the source that lies under an image of this size."""
    rows, cols = np.mgrid[0 : size[0] : 9j, 0 : size[1] : 9j].reshape(2, -1)
    places, other = in_pixels_of(source, np.array([cols, rows]), part)[::-1], part.crs != source.crs
    ends = np.floor(places.min(axis=1)) - other, np.ceil(places.max(axis=1)) + other
    (top, left), (bottom, right) = np.nan_to_num(ends).clip(0, shape).astype(int).tolist()
    return slice(top, bottom), slice(left, right)
