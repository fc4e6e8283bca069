"""Other views of a raster: cropped, derived, held in memory, or unpacked into a plain file."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box, Window
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.io.raster import BoxReader, Metadata, Raster, WindowReader
from hsu_cli.io.raw import RawFile


def crop_raster(raster: Raster, rows: slice, cols: slice) -> Raster:
    """Return a window of a raster as a new raster."""
    shape = raster.shape[0], rows.stop - rows.start, cols.stop - cols.start
    if shape == raster.shape:
        return raster

    def in_whole(crop_rows: slice, crop_cols: slice) -> Window:
        return (
            slice(crop_rows.start + rows.start, crop_rows.stop + rows.start),
            slice(crop_cols.start + cols.start, crop_cols.stop + cols.start),
        )

    grid = raster.metadata.georeference
    read_mask = raster.read_mask
    return replace(
        raster.with_metadata(georeference=grid.shifted(rows.start, cols.start) if grid else None),
        shape=shape,
        read_box=lambda box: raster.read_box((box[0], *in_whole(*box[1:]))),
        read_mask=(lambda *window: read_mask(*in_whole(*window))) if read_mask else None,
        origin=(rows.start, cols.start),
        raw=None,
        row_names=raster.row_names[rows],
        row_attributes={title: texts[rows] for title, texts in raster.row_attributes.items()},
    )


def take_bands(raster: Raster, indices: Sequence[int]) -> Raster:
    """Return these bands of a raster, in this order, as a new raster."""
    chosen = np.array(indices)

    def read_box(box: Box) -> Array:
        bands = chosen[box[0]]
        span = slice(int(bands.min()), int(bands.max()) + 1)
        return np.asarray(raster.read_box((span, *box[1:]))[bands - span.start])

    per_band: dict[str, Any] = {
        name: values[chosen]
        for name, values in vars(raster.metadata).items()
        if isinstance(values, np.ndarray)
    }
    if names := raster.metadata.band_names:
        per_band["band_names"] = tuple(names[index] for index in indices)
    shape = len(chosen), *raster.shape[1:]
    chunk = min(raster.chunk[0], len(chosen)), *raster.chunk[1:]
    band_chunks = tuple(raster.band_chunks[index] for index in indices if raster.band_chunks)
    subset = replace(
        raster, shape=shape, read_box=read_box, chunk=chunk, band_chunks=band_chunks, raw=None
    )
    return subset.with_metadata(**per_band)


def derived_band(raster: Raster, read: WindowReader) -> Raster:
    """Return one float32 band on the grid of a raster, whose windows `read` computes."""

    def read_box(box: Box) -> Array:
        return read(*box[1:])[None].astype(np.float32, copy=False)

    return replace(
        raster,
        shape=(1, *raster.shape[1:]),
        dtype=np.dtype(np.float32),
        read_box=read_box,
        metadata=Metadata(georeference=raster.metadata.georeference),
    )


def read_into_memory(raster: Raster, threads: int | None) -> Raster:
    """Read a raster into memory. Its reads are then views of that one array."""
    if raster.chunk == (1, 1, 1):
        stored = raster.read_all()
    else:
        stored = np.empty(raster.shape, raster.dtype.newbyteorder("="))

        def fetch(box: Box) -> None:
            stored[box] = raster.read_box(box)

        list(map_in_threads(fetch, raster.cheapest_pieces(), threads))
    in_memory = _with_random_access(raster, stored.__getitem__)
    if raster.read_mask is None:
        return in_memory
    mask = raster.read_mask(slice(0, raster.shape[1]), slice(0, raster.shape[2]))
    return replace(in_memory, read_mask=lambda rows, cols: mask[rows, cols].copy())


def unpack_to_file(raster: Raster, part: Raster, path: Path, threads: int | None) -> RawFile:
    """Decode a raster once, into a plain file that is cheap to read.

    The file has the shape of the whole raster, but only the cropped `part` need be filled.
    """
    if raster.raw:
        with raster.raw.open() as compressed, path.open("wb") as file:
            shutil.copyfileobj(compressed, file)
        return replace(raster.raw, path=path, gzipped=False)
    copy = RawFile(path, raster.shape, raster.dtype.newbyteorder("="))
    with path.open("wb") as file:
        file.truncate(copy.end)
    top, left = part.origin
    boxes = part.cheapest_pieces()
    pieces = map_in_threads(part.read_box, boxes, threads)
    for (bands, rows, cols), values in zip(boxes, pieces, strict=True):
        copy.write(values, top + rows.start, left + cols.start, bands.start)
    return copy


def with_unpacked_copy(raster: Raster, copy: RawFile) -> Raster:
    """Return the raster with its values taken from an unpacked copy."""
    return _with_random_access(raster, copy.read_box)


def _with_random_access(raster: Raster, read_box: BoxReader) -> Raster:
    """Return the raster with a reader that can take any box at no extra cost."""
    return replace(
        raster,
        read_box=read_box,
        chunk=(1, 1, 1),
        band_chunks=(),
        overhead=0,
        streamed=False,
        raw=None,
    )
