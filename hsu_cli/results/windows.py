"""Reading a result's maps in parts: by strip, by pixel, or on a coarser grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import preview_stride
from hsu_cli.io.raster import Raster, missing_values

_KEPT_BYTES = 2**25  # Holds a row of tiles of five maps of a Sentinel-2 scene.
_PIXEL_TILE_SIDE = 512  # Scattered pixels are read by tiles of about this side,
_PIXELS_PER_BATCH = 2**20  # and about so many at a time, which bounds the memory.


def read_maps(raster: Raster, rows: slice | None = None, cols: slice | None = None) -> Array:
    """Read maps as float32 with their declared scaling, and NaN wherever a pixel lacks one."""
    rows = rows or slice(0, raster.shape[1])
    cols = cols or slice(0, raster.shape[2])
    stored = raster.read(rows, cols)
    metadata = raster.metadata
    with np.errstate(over="ignore"):
        maps = stored.astype(np.float32, copy=False)
    # An abundance of zero is ordinary, so zero is no-data only when it is in every map.
    fills = metadata.nodata or ()
    missing = missing_values(stored, [fill for fill in fills if fill != 0])
    no_data = np.zeros(stored.shape[1:], bool) if missing is None else missing.any(axis=0)
    if 0 in fills:
        no_data |= ~stored.any(axis=0)
    if raster.read_mask:
        no_data |= ~raster.read_mask(rows, cols)
    if no_data.any():
        maps = np.where(no_data, np.float32(np.nan), maps)
    if metadata.gain is not None:
        maps *= metadata.gain[:, None, None]
    if metadata.offset is not None:
        maps += metadata.offset[:, None, None]
    if metadata.reflectance_scale:
        maps /= metadata.reflectance_scale
    return maps


def read_preview(maps: Raster, side: int) -> Array:
    """Read the maps at even steps, which leave about `side` squared pixels."""
    step = preview_stride(maps.shape[1:], side)
    rows = (slice(row, row + 1) for row in range(0, maps.shape[1], step))
    return np.hstack([row[..., ::step].copy() for row in read_strips(maps, rows)])


def read_strips(
    maps: Raster, strips: Iterable[slice], cols: slice | None = None
) -> Iterator[Array]:
    """Yield the maps in runs of rows that go down the image.

    A tile is decoded whole for any part of it, so its later rows are kept for the next runs.
    """
    height = maps.shape[1]
    tile_rows = _kept_rows(maps)
    top = maps.layout.origin[0]
    held, values = range(0), np.empty(0)
    for strip in strips:
        if strip.stop > held.stop:
            start = max(strip.start, held.stop)
            stop = min(strip.stop + -(top + strip.stop) % tile_rows, height)
            earlier = values[:, strip.start - held.start :].copy() if strip.start in held else None
            values = read_maps(maps, slice(start, stop), cols)
            if earlier is not None:
                values = np.hstack([earlier, values])
            held = range(strip.start, stop)
        yield values[:, strip.start - held.start : strip.stop - held.start]


def strip_reading_bytes(maps: Raster) -> int:
    """Return the memory of the rows that `read_strips` keeps, while it reads the next."""
    count, _, width = maps.shape
    return 2 * 4 * count * width * _kept_rows(maps)


def _kept_rows(maps: Raster) -> int:
    count, _, width = maps.shape
    return min(maps.layout.chunk_shape[1], max(_KEPT_BYTES // (4 * count * width), 1))


def read_layer(raster: Raster, rows: slice | None = None, cols: slice | None = None) -> Array:
    """Read a layer beside the abundances, in which one band may have a gap that the others lack."""
    maps = read_maps(raster, rows, cols)
    if len(maps) > 1 and np.isnan(maps[0]).any():
        stored = raster.read(rows or slice(0, maps.shape[1]), cols or slice(0, maps.shape[2]))
        is_partial = np.isnan(stored).any(axis=0)
        maps[:, is_partial] = stored[:, is_partial]
    return maps


def read_pixels(maps: Raster, rows: Array, cols: Array) -> Array:
    """Read the maps at some pixels, as (maps, pixels). Each tile that holds any is read once."""
    height, width = maps.layout.tile_shape(_PIXEL_TILE_SIDE)
    tiles = rows // height * maps.shape[2] + cols // width
    order = np.argsort(tiles, kind="stable")
    parts = []
    for members in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
        down, across = rows[members], cols[members]
        box = (slice(int(indices.min()), int(indices.max()) + 1) for indices in (down, across))
        parts.append(read_maps(maps, *box)[:, down - down.min(), across - across.min()])
    return np.asarray(np.hstack(parts)[:, np.argsort(order)])


def read_at_places(
    maps: Raster, places: Iterable[tuple[int, Array]]
) -> Iterator[tuple[int, Array]]:
    """Yield each place's number with the maps at its rows and columns (2, N), unless it has none.

    Many places are read together, since a compressed block is decoded whole for even one pixel.
    """

    def read(batch: list[tuple[int, Array]]) -> Iterator[tuple[int, Array]]:
        numbers, pixels = zip(*batch, strict=True)
        ends = np.cumsum([part.shape[1] for part in pixels])
        values = read_pixels(maps, *np.hstack(pixels))
        return zip(numbers, np.split(values, ends[:-1], axis=1), strict=True)

    batch = []
    count = 0
    for number, pixels in places:
        if pixels.size:
            batch.append((number, pixels))
            count += pixels.shape[1]
        if count >= _PIXELS_PER_BATCH:
            yield from read(batch)
            batch, count = [], 0
    if batch:
        yield from read(batch)
