"""One band on another grid, read by window."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Box, Window
from hsu_cli.io.geo.georeference import gdal_environment, pixel_offset
from hsu_cli.io.raster import Raster

_MOST_SOURCE_VALUES = 2**22  # Bounds the memory of one warp.
_BYTES_PER_SOURCE_VALUE = 16  # The stored value, and its copies as floats for the warp.
_MAX_BLOCK_SIDE = 6  # From Sentinel-2's finest pixels to its coarsest. GDAL does larger blocks.
_STAND_IN_CRS = "EPSG:3857"  # GDAL needs a CRS, even where both grids are in one unnamed system.
_PROBES_PER_SIDE = 9  # Points across a window that find its outline, which reprojection bends.


def pixel_size(raster: Raster) -> float:
    """Return the side of a pixel in its grid's units. With no grid, the image's area is 1."""
    if (georeference := raster.metadata.georeference) is None:
        return 1 / math.sqrt(raster.shape[1] * raster.shape[2])
    a, b, _, d, e, _ = georeference.transform
    return float(f"{math.sqrt(abs(a * e - b * d)):.7g}")  # Rounded, so that equal sizes are equal.


def lies_on_grid(raster: Raster, grid: Georeference | None, shape: tuple[int, int]) -> bool:
    """Say whether a raster has this size and, if both have one, this grid."""
    if raster.shape[1:] != shape:
        return False
    raster_grid = raster.metadata.georeference
    if raster_grid is None or grid is None:
        return True
    return raster_grid == grid or pixel_offset(raster_grid, grid, shape) == (0, 0)


def overlaps_grid(raster: Raster, grid: Georeference, shape: tuple[int, int]) -> bool:
    """Say whether a georeferenced raster reaches an image of this grid and shape."""
    source, target = grids_with_crs(raster, grid)
    with gdal_environment():
        return min(_window_shape(*source_window(target, shape, source, raster.shape[1:]))) > 0


def regrid_band(raster: Raster, grid: Georeference, shape: tuple[int, int]) -> Raster:
    """Return a band's mean over each pixel of a grid. Where the band has none, that is no data."""
    source, target = grids_with_crs(raster, grid)
    nodata = raster.metadata.nodata or ()
    # Integers can hold the answer only if one of them stands for no data.
    keeps_type = raster.dtype.kind in "ui" and bool(nodata)
    dtype = raster.dtype if keeps_type else np.dtype(np.float32)

    def read_box(box: Box) -> Array:
        with gdal_environment():
            means = _warp_means(raster, source, target, *box[1:])[None]
        return np.nan_to_num(means.round(), nan=nodata[0]).astype(dtype) if keeps_type else means

    zoom = raster.shape[1] / shape[0]
    height, width = (max(round(side / zoom), 1) if side > 1 else 1 for side in raster.chunk[1:])
    return replace(
        raster,
        shape=(1, *shape),
        dtype=dtype,
        read_box=read_box,
        metadata=replace(raster.metadata, georeference=grid, nodata=nodata if keeps_type else None),
        chunk=(1, height, width),
        overhead=raster.overhead + _BYTES_PER_SOURCE_VALUE * _MOST_SOURCE_VALUES,
        raw=None,
        read_mask=None,
    )


def _warp_means(
    raster: Raster, source: Georeference, target: Georeference, rows: slice, cols: slice
) -> Array:
    """Return a raster's means over a window of the `target`. A large window is done in halves."""
    from rasterio import Affine
    from rasterio.warp import Resampling, reproject

    window_grid = target.shifted(rows.start, cols.start)
    shape = _window_shape(rows, cols)
    source_rows, source_cols = source_window(window_grid, shape, source, raster.shape[1:])
    source_shape = _window_shape(source_rows, source_cols)
    if math.prod(source_shape) > _MOST_SOURCE_VALUES and max(shape) > 1:
        if shape[0] > shape[1]:
            return np.vstack([_warp_means(raster, source, target, h, cols) for h in _halves(rows)])
        return np.hstack([_warp_means(raster, source, target, rows, h) for h in _halves(cols)])
    means = np.full(shape, np.nan, np.float32)
    if min(source_shape) <= 0:
        return means
    stored = raster.read(source_rows, source_cols)[0]
    values = stored.astype(np.float32)
    for fill in raster.metadata.nodata or ():
        values[stored == fill] = np.nan
    side = _block_side(source.shifted(source_rows.start, source_cols.start), window_grid)
    if side and source_shape == (side * shape[0], side * shape[1]):
        return _block_means(values, side)
    # With no border of NaN, GDAL would also fill the pixels that only touch the edge.
    bordered_grid = source.shifted(source_rows.start - 1, source_cols.start - 1)
    reproject(
        np.pad(values, 1, constant_values=np.nan),
        means,
        src_transform=Affine(*bordered_grid.transform),
        src_crs=source.crs,
        src_nodata=np.nan,
        dst_transform=Affine(*window_grid.transform),
        dst_crs=window_grid.crs,
        dst_nodata=np.nan,
        resampling=Resampling.average,
    )
    return means


def _block_side(source: Georeference, target: Georeference) -> int | None:
    """Return the side of the blocks of source pixels that are the target's pixels, if any are."""
    if source.crs != target.crs:
        return None
    corners = np.array([[0, 1, 0], [0, 0, 1]]) * _MOST_SOURCE_VALUES  # Far, to show any drift.
    in_source = convert_pixels(corners, target, source)
    side = round(in_source[0, 1] / _MOST_SOURCE_VALUES)
    return side if 0 < side <= _MAX_BLOCK_SIDE and (in_source == side * corners).all() else None


def _block_means(values: Array, side: int) -> Array:
    """Return each block's mean, without its NaN. This is GDAL's answer, several times as fast."""
    valid = ~np.isnan(values)
    values = np.where(valid, values, 0)
    sums, counts = np.zeros((2, len(values) // side, values.shape[1] // side))
    for row, col in np.ndindex(side, side):
        sums += values[row::side, col::side]
        counts += valid[row::side, col::side]
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / counts, np.float32)


def _window_shape(rows: slice, cols: slice) -> tuple[int, int]:
    return rows.stop - rows.start, cols.stop - cols.start


def _halves(span: slice) -> tuple[slice, slice]:
    middle = (span.start + span.stop) // 2
    return slice(span.start, middle), slice(middle, span.stop)


def grids_with_crs(raster: Raster, grid: Georeference) -> tuple[Georeference, Georeference]:
    """Return a raster's grid and another, each with a CRS. One that names none gets the other's."""
    raster_grid = raster.metadata.georeference
    assert raster_grid
    crs = raster_grid.crs or grid.crs or _STAND_IN_CRS
    return replace(raster_grid, crs=crs), replace(grid, crs=grid.crs or crs)


def convert_pixels(pixels: Array, from_grid: Georeference, to_grid: Georeference) -> Array:
    """Turn columns and rows (2, N) of one grid into those of another."""
    from rasterio.warp import transform

    from_matrix = np.reshape(from_grid.transform, (2, 3))
    to_matrix = np.reshape(to_grid.transform, (2, 3))
    points = from_matrix[:, :2] @ pixels + from_matrix[:, 2:]
    if from_grid.crs != to_grid.crs and points.size:
        points = np.array(transform(from_grid.crs, to_grid.crs, *points))
    # Rounded, so that the corners of aligned grids fall on whole numbers.
    return np.asarray(np.linalg.inv(to_matrix[:, :2]) @ (points - to_matrix[:, 2:])).round(6)


def source_window(
    grid: Georeference, shape: tuple[int, ...], source: Georeference, source_shape: tuple[int, int]
) -> Window:
    """Return the window of a source image that lies under an image of this `grid` and `shape`."""
    probes = [np.linspace(0, side, _PROBES_PER_SIDE) for side in shape]
    rows, cols = np.reshape(np.meshgrid(*probes, indexing="ij"), (2, -1))
    in_source = convert_pixels(np.array([cols, rows]), grid, source)[::-1]
    margin = 0 if grid.crs == source.crs else 1  # The outline may bulge between the probes.
    corners = np.floor(in_source.min(axis=1)) - margin, np.ceil(in_source.max(axis=1)) + margin
    (top, left), (bottom, right) = np.nan_to_num(corners).clip(0, source_shape).astype(int).tolist()
    return slice(top, bottom), slice(left, right)
