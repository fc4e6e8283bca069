"""Other views of a raster: cropped, held in memory, or unpacked into a plain file."""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.layout import Box, Window
from hsu_cli.base.parallel import ordered
from hsu_cli.io.raster import Raster
from hsu_cli.io.raw import RawFile


def cropped(raster: Raster, rows: slice, cols: slice) -> Raster:
    """Return a window as a raster of its own."""
    shape = raster.shape[0], rows.stop - rows.start, cols.stop - cols.start
    if shape == raster.shape:
        return raster

    def shifted(down: slice, across: slice) -> Window:
        return (
            slice(down.start + rows.start, down.stop + rows.start),
            slice(across.start + cols.start, across.stop + cols.start),
        )

    where, mask = raster.metadata.georeference, raster.read_mask
    return replace(
        raster,
        shape=shape,
        read_box=lambda box: raster.read_box((box[0], *shifted(*box[1:]))),
        read_mask=mask and (lambda down, across: mask(*shifted(down, across))),
        metadata=replace(
            raster.metadata, georeference=where and where.shifted(rows.start, cols.start)
        ),
        origin=(rows.start, cols.start),
        raw=None,
        row_names=raster.row_names[rows],
    )


def held(raster: Raster, threads: int | None) -> Raster:
    """Read a raster into memory. Its reads are then views of that one array."""
    if raster.chunk == (1, 1, 1):
        stored = raster.read_all()
    else:
        stored = np.empty(raster.shape, raster.dtype.newbyteorder("="))

        def fetch(box: Box) -> None:
            stored[box] = raster.read_box(box)

        list(ordered(fetch, raster.layout.pieces(), threads))
    mask = raster.read_mask and raster.read_mask(*(slice(0, size) for size in raster.shape[1:]))
    return replace(
        _plain(raster),
        read_box=stored.__getitem__,
        read_mask=None if mask is None else lambda rows, cols: mask[rows, cols].copy(),
    )


def unpack(raster: Raster, part: Raster, path: Path, threads: int | None) -> RawFile:
    """Decode a `part` of a raster once, into a plain file of the whole that is cheap to read."""
    if raster.raw:
        with raster.raw.open() as packed, path.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
        return replace(raster.raw, path=path, gzipped=False)
    raw, (top, left) = RawFile(path, raster.shape, raster.dtype.newbyteorder("=")), part.origin
    with path.open("wb") as file:
        file.truncate(raw.end)
    boxes = list(part.layout.pieces())
    for box, values in zip(boxes, ordered(part.read_box, boxes, threads), strict=True):
        raw.write(values, top + box[1].start, left + box[2].start, box[0].start)
    return raw


def read_from(raster: Raster, copy: RawFile) -> Raster:
    """Return the raster with its values taken from an unpacked copy."""
    return replace(_plain(raster), read_box=copy.read_box)


def _plain(raster: Raster) -> Raster:
    return replace(raster, chunk=(1, 1, 1), overhead=0, streamed=False, raw=None)
