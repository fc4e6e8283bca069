"""The layout of a cloud-optimised GeoTIFF: all tags first, then the tiles from coarse to fine.

GDAL's COG driver is not used. It interleaves the bands by pixel, which changes the shape that
tifffile reads, and loading it would slow down every small run that has no grid. No predictor is
used either, since tifffile cannot undo the one for floats unaided.
"""

from __future__ import annotations

import math
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain, product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import PIECE_BYTES
from hsu_cli.base.parallel import Answer, map_in_threads
from hsu_cli.io.formats.tiff_metadata import GDAL_METADATA
from hsu_cli.io.raw import RawFile

_SOFTWARE = "hsu"
_DEFLATE = tifffile.COMPRESSION.ADOBE_DEFLATE
_NO_PREDICTOR = tifffile.PREDICTOR.NONE
_TILE_SIDES = (16, 32, 64, 128, 256)  # TIFF needs multiples of 16, and web maps use 256.
_MAX_SIDE_WITHOUT_OVERVIEW = 512  # The size past which checkers of the format expect one.
_WINDOW_COLS = 2048  # Tiles are read this many columns at once, which bounds the memory.
_RUNS_AT_ONCE = 4  # So that the memory does not grow with the number of cores.
_MAX_CLASSIC_BYTES = 2**32 - 2**26  # A classic TIFF ends at 4 GiB, and its tags need some room.
# Floats with fewer repeats are stored as they are: to shrink them by a fifth slows a run as much.
_MIN_REPEATED_SHARE = 0.5


def tile_side(shape: tuple[int, int, int]) -> int:
    """Return the side of a map's tiles. A narrow map has small ones, to spare the padding."""
    return next((side for side in _TILE_SIDES if side >= min(shape[1:])), _TILE_SIDES[-1])


def overview_shapes(shape: tuple[int, int, int]) -> list[tuple[int, int, int]]:
    """Return the shapes of a map's overviews, each half the one before."""
    bands, rows, cols = shape
    max_factor = min(tile_side(shape), rows, cols)  # So that no block spans two tiles.
    shapes: list[tuple[int, int, int]] = []
    while max(rows, cols) > _MAX_SIDE_WITHOUT_OVERVIEW and 2 ** (len(shapes) + 1) <= max_factor:
        rows = math.ceil(rows / 2)
        cols = math.ceil(cols / 2)
        shapes.append((bands, rows, cols))
    return shapes


def map_tile_runs(
    work: Callable[[Array], Answer], image: RawFile, side: int
) -> Iterator[tuple[tuple[int, int, int], Answer]]:
    """Work on runs of tiles in threads, and yield the answers in the order of a TIFF.

    Each comes after the band, row and column at which its run starts.
    """
    bands, rows, cols = image.shape
    starts = list(product(range(bands), range(0, rows, side), range(0, cols, _WINDOW_COLS)))

    def read_and_work(start: tuple[int, int, int]) -> Answer:
        band, row, col = start
        box = slice(band, band + 1), slice(row, row + side), slice(col, col + _WINDOW_COLS)
        return work(image.read_box(box)[0])

    return zip(starts, map_in_threads(read_and_work, starts, _RUNS_AT_ONCE), strict=True)


@dataclass(frozen=True)
class WrittenCog:
    """A file that is still as `write_cog` left it, so that another can take over its tiles.

    Attributes:
        metadata: The XML in which GDAL finds the bands' names and statistics.
        start: The offset of the first tile. The others follow it to the end of the file.
        sizes: The bytes of each image's tiles, from coarse to fine.
    """

    path: Path
    metadata: str
    start: int
    sizes: list[Sequence[int]]

    @classmethod
    def open(cls, path: Path, images: Sequence[RawFile]) -> WrittenCog | None:
        """Return None unless the file has images of these shapes and type, in this layout."""
        side = tile_side(images[0].shape)
        with tifffile.TiffFile(path) as tiff:
            pages = [page.aspage() for page in tiff.pages]
            found = [
                (page.shaped, page.dtype, page.chunks, page.compression, page.predictor)
                for page in pages
            ]
            expected = [
                ((bands, 1, rows, cols, 1), images[0].dtype, (side, side), _DEFLATE, _NO_PREDICTOR)
                for bands, rows, cols in (image.shape for image in images)
            ]
            if found != expected or tiff.byteorder != "<" or pages[0].software != _SOFTWARE:
                return None
            metadata = str(pages[0].tags.valueof(GDAL_METADATA, ""))
        offsets = [offset for page in reversed(pages) for offset in page.dataoffsets]
        sizes: list[Sequence[int]] = [page.databytecounts for page in reversed(pages)]
        # A program that changes a tile in place moves it, or leaves a gap after it.
        if list(accumulate(chain(*sizes), initial=offsets[0])) != [*offsets, path.stat().st_size]:
            return None
        return cls(path, metadata, offsets[0], sizes)

    def append_tiles_to(self, path: Path) -> list[tuple[list[int], list[int]]]:
        """Add the tiles to the end of a file, and return each image's offsets and sizes there."""
        places = []
        with self.path.open("rb") as source, path.open("ab") as file:
            end = file.tell()
            for sizes in self.sizes:
                *offsets, end = accumulate(sizes, initial=end)
                places.append((offsets, list(sizes)))
            source.seek(self.start)
            shutil.copyfileobj(source, file, PIECE_BYTES)
        return places


def write_cog(
    path: Path,
    images: Sequence[RawFile],
    tags: Sequence[Any],
    overview_tags: Sequence[Any],
    palette: Array | None,
    original: WrittenCog | None = None,
) -> None:
    """Write a map and its overviews, given from fine to coarse, with tags in tifffile's form.

    The tiles are taken from an `original` if there is one, and the images then need not exist.
    """
    side = tile_side(images[0].shape)
    counts = [_tile_count(image, side) for image in images]
    padded_bytes = sum(counts) * side**2 * images[0].dtype.itemsize
    # tifffile puts a page's tiles straight after its tags, so the pages are written without them.
    with tifffile.TiffWriter(
        path, bigtiff=padded_bytes > _MAX_CLASSIC_BYTES, byteorder="<"
    ) as tiff:
        for level, (image, count) in enumerate(zip(images, counts, strict=True)):
            has_bands = image.shape[0] > 1
            tiff.write(
                iter([b""] * count),
                shape=image.shape if has_bands else image.shape[1:],
                dtype=image.dtype,
                photometric="minisblack" if palette is None else "palette",
                colormap=palette,
                planarconfig="separate" if has_bands else None,
                tile=(side, side),
                compression=_DEFLATE,
                subfiletype=tifffile.FILETYPE.REDUCEDIMAGE if level else 0,
                metadata=None,
                software=_SOFTWARE,
                extratags=overview_tags if level else tags,
            )
    if original:
        places = original.append_tiles_to(path)
    else:
        places = [_append_tiles(path, image, side) for image in reversed(images)]
    with path.open("r+b") as file, tifffile.TiffFile(file) as pages:
        for page, (offsets, sizes) in zip(list(pages.pages), reversed(places), strict=True):
            page.aspage().tags["TileOffsets"].overwrite(offsets)
            page.aspage().tags["TileByteCounts"].overwrite(sizes)


def _tile_count(image: RawFile, side: int) -> int:
    bands, rows, cols = image.shape
    return bands * math.ceil(rows / side) * math.ceil(cols / side)


def _append_tiles(path: Path, image: RawFile, side: int) -> tuple[list[int], list[int]]:
    """Add an image's tiles to the end of a file, and return their offsets and their sizes."""
    offsets = []
    sizes = []
    with path.open("ab") as file:
        for _, tiles in map_tile_runs(partial(_deflate_run, side), image, side):
            for tile in tiles:
                offsets.append(file.tell())
                sizes.append(file.write(tile))
    return offsets, sizes


def _deflate_run(side: int, values: Array) -> list[bytes]:
    """Return the deflate stream of each tile in a run. Those at the edges are filled with zeros."""
    streams = []
    for col in range(0, values.shape[1], side):
        part = values[:, col : col + side]
        tile = np.zeros((side, side), values.dtype.newbyteorder("<"))
        tile[: part.shape[0], : part.shape[1]] = part
        streams.append(_deflate(tile))
    return streams


def _deflate(tile: Array) -> bytes:
    """Return a tile as a deflate stream. Only runs of one value are sought, which is quick."""
    if tile.dtype.kind == "f":
        bits = tile.view(f"u{tile.itemsize}").ravel()  # As bits, NaN equals NaN.
        if np.count_nonzero(bits[1:] == bits[:-1]) < _MIN_REPEATED_SHARE * tile.size:
            return zlib.compress(tile.data, 0)
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return compressor.compress(tile.data) + compressor.flush()
