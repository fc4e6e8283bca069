"""Windows of TIFF pages, decoding only the strips or tiles that they touch."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile

from hsu_cli.core.types import Array
from hsu_cli.io.raster import WindowReader, reporting_damage
from hsu_cli.io.raw import INTERLEAVES, RawFile


def pages_reader(path: Path, pages: Sequence[int], fill: float) -> WindowReader:
    """Return a reader that stacks the samples of these pages. Absent tiles hold `fill`."""

    def read(rows: slice, cols: slice) -> Array:
        with reporting_damage(path, "TIFF"), tifffile.TiffFile(path) as tiff:
            first = _read_page(tiff, tiff.pages[pages[0]].aspage(), rows, cols, fill)
            if len(pages) == 1:
                return first
            stack = np.empty((len(pages), *first.shape), first.dtype)
            for out, index in zip(stack, pages, strict=True):
                out[:] = _read_page(tiff, tiff.pages[index].aspage(), rows, cols, fill)
            return stack.reshape(-1, *first.shape[1:])

    return read


def segment_bytes(page: tifffile.TiffPage) -> int:
    """Return the memory that decoding one strip or tile takes."""
    if page.is_final or page.dtype is None:
        return 0
    return 3 * int(np.prod(page.chunks)) * page.dtype.itemsize


def segment_shape(page: tifffile.TiffPage) -> tuple[int, int]:
    """Return the rows and columns that must be decoded together."""
    if page.is_final:
        return 1, 1
    return (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
    )


def _read_page(
    tiff: tifffile.TiffFile, page: tifffile.TiffPage, rows: slice, cols: slice, fill: float
) -> Array:
    planes, _, height, width, samples = page.shaped
    dtype = np.dtype(page.dtype)
    if page.is_final:
        axes = INTERLEAVES["bip" if samples > 1 else "bsq"]
        shape, stored = (planes * samples, height, width), dtype.newbyteorder(tiff.byteorder)
        path = Path(tiff.filehandle.path)
        return RawFile(path, shape, stored, axes, page.dataoffsets[0]).read(rows, cols)

    tall, wide = segment_shape(page)
    down, across = -(-height // tall), -(-width // wide)
    out = np.empty((planes, samples, rows.stop - rows.start, cols.stop - cols.start), dtype)
    for top in range(rows.start // tall * tall, rows.stop, tall):
        for left in range(cols.start // wide * wide, cols.stop, wide):
            (source_rows, out_rows) = _overlap(top, tall, rows)
            (source_cols, out_cols) = _overlap(left, wide, cols)
            for plane in range(planes):
                index = (plane * down + top // tall) * across + left // wide
                target = out[plane, :, out_rows, out_cols]
                if not page.databytecounts[index]:
                    target[:] = fill
                    continue
                tiff.filehandle.seek(page.dataoffsets[index])
                data = tiff.filehandle.read(page.databytecounts[index])
                segment = page.decode(data, index, jpegtables=page.jpegtables)[0]
                target[:] = np.moveaxis(np.asarray(segment)[0, source_rows, source_cols], -1, 0)
    return out.reshape(-1, *out.shape[2:])


def _overlap(start: int, size: int, window: slice) -> tuple[slice, slice]:
    """Return the part of a segment that lies in a window, as a slice of each."""
    low, high = max(start, window.start), min(start + size, window.stop)
    return slice(low - start, high - start), slice(low - window.start, high - window.start)
