"""Windows of TIFF pages, decoding only the strips or tiles that they touch."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box
from hsu_cli.io.raster import BoxReader, reporting_damage
from hsu_cli.io.raw import INTERLEAVES, RawFile


def pages_reader(path: Path, pages: Sequence[int], fill: float) -> BoxReader:
    """Return a reader of one page's samples, or of a page a band. Absent tiles hold `fill`."""

    def read(box: Box) -> Array:
        with reporting_damage(path, "TIFF"), tifffile.TiffFile(path) as tiff:
            if len(pages) == 1:
                return _read_page(tiff, tiff.pages[pages[0]].aspage(), box, fill)
            chosen, one = [tiff.pages[n].aspage() for n in pages[box[0]]], (slice(0, 1), *box[1:])
            stack = np.empty((len(chosen), *(s.stop - s.start for s in box[1:])), chosen[0].dtype)
            for out, page in zip(stack, chosen, strict=True):
                out[:] = _read_page(tiff, page, one, fill)[0]
            return stack

    return read


def raw_file(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> RawFile | None:
    """Return a page as one plain array in its file, if that is how it is stored."""
    if not page.is_final:
        return None
    planes, _, height, width, samples = page.shaped
    shape, axes = (planes * samples, height, width), INTERLEAVES["bip" if samples > 1 else "bsq"]
    stored = np.dtype(page.dtype).newbyteorder(tiff.byteorder)
    return RawFile(Path(tiff.filehandle.path), shape, stored, axes, page.dataoffsets[0])


def segment_bytes(page: tifffile.TiffPage) -> int:
    """Return the memory that decoding one strip or tile takes."""
    if page.is_final or page.dtype is None:
        return 0
    return 3 * int(np.prod(page.chunks)) * page.dtype.itemsize


def segment_shape(page: tifffile.TiffPage) -> tuple[int, int, int]:
    """Return the bands, rows and columns that must be decoded together."""
    if page.is_final:
        return 1, 1, 1
    if page.is_tiled:
        return page.shaped[4], page.tilelength, page.tilewidth
    return page.shaped[4], page.rowsperstrip, page.imagewidth


def _read_page(tiff: tifffile.TiffFile, page: tifffile.TiffPage, box: Box, fill: float) -> Array:
    if raw := raw_file(tiff, page):
        return raw.read_box(box)
    (bands, rows, cols), (planes, _, height, width, samples) = box, page.shaped
    wanted, picked = (range(1), bands) if samples > 1 else (range(planes)[bands], slice(0, 1))
    _, tall, wide = segment_shape(page)
    down, across = -(-height // tall), -(-width // wide)
    shape = rows.stop - rows.start, cols.stop - cols.start, len(range(samples)[picked])
    out = np.empty((len(wanted), *shape), page.dtype)
    for top in range(rows.start // tall * tall, rows.stop, tall):
        for left in range(cols.start // wide * wide, cols.stop, wide):
            (source_rows, out_rows) = _overlap(top, tall, rows)
            (source_cols, out_cols) = _overlap(left, wide, cols)
            for plane, target in zip(wanted, out[:, out_rows, out_cols], strict=True):
                index = (plane * down + top // tall) * across + left // wide
                if not page.databytecounts[index]:
                    target[:] = fill
                    continue
                tiff.filehandle.seek(page.dataoffsets[index])
                data = tiff.filehandle.read(page.databytecounts[index])
                segment = page.decode(data, index, jpegtables=page.jpegtables)[0]
                target[:] = np.asarray(segment)[0, source_rows, source_cols, picked]
    return np.moveaxis(out[0], -1, 0) if samples > 1 else out[..., 0]


def _overlap(start: int, size: int, window: slice) -> tuple[slice, slice]:
    """Return the part of a segment that lies in a window, as a slice of each."""
    low, high = max(start, window.start), min(start + size, window.stop)
    return slice(low - start, high - start), slice(low - window.start, high - window.start)
