"""How a cube lies in its file, and the parts of it that are cheap to read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TypeAlias

Window: TypeAlias = tuple[slice, slice]  # Rows and columns.
Box: TypeAlias = tuple[slice, slice, slice]  # Bands, rows and columns.
PIECE_BYTES = 8 * 2**20  # The size of one read when a whole cube is scanned.
_FLOAT32_BYTES = 4  # Values are converted to float32, so narrower ones take this much too.
# Up to this many times wider than a square, a tile takes whole rows, which read much faster.
_WIDEST_TILE = 6
_LONGEST_PREVIEW = 4  # A long, narrow preview may be this many times as long as a square one.


@dataclass(frozen=True)
class Layout:
    """The size of a cube, and how its file stores it.

    Attributes:
        shape: The cube's bands, rows and columns.
        itemsize: The bytes of one stored value.
        chunk: The bands, rows and columns of a block that can only be decoded whole.
        origin: The row and column of the file at which the cube starts.
        overhead: The memory, in bytes, that a read needs beyond its result.
        streamed: Whether the file can only be read from its start.
    """

    shape: tuple[int, int, int]
    itemsize: int = 4
    chunk: tuple[int, int, int] = (1, 1, 1)
    origin: tuple[int, int] = (0, 0)
    overhead: int = 0
    streamed: bool = False

    @property
    def random_access(self) -> Layout:
        """The layout of the same cube in an uncompressed file, of which any part can be read."""
        return Layout(self.shape, self.itemsize, origin=self.origin)

    @property
    def chunk_shape(self) -> list[int]:
        """The shape of a chunk, clipped to the cube."""
        return [min(sizes) for sizes in zip(self.chunk, self.shape, strict=True)]

    @property
    def piece_shape(self) -> list[int]:
        """The shape of a piece: the whole chunks that a scan reads at once.

        A piece grows to all the bands first, then to all the columns, and then by rows.
        """
        piece = self.chunk_shape
        max_values = PIECE_BYTES // max(self.itemsize, _FLOAT32_BYTES)
        for axis in (0, 2, 1):
            growth = max(max_values // math.prod(piece), 1)
            piece[axis] = min(piece[axis] * growth, self.shape[axis])
            if piece[axis] < self.shape[axis]:
                break
        return piece

    @property
    def piece_bytes(self) -> int:
        return math.prod(self.piece_shape) * max(self.itemsize, _FLOAT32_BYTES)

    def pieces(self) -> Iterator[Box]:
        """Yield boxes that cover the cube, with all the bands of one window before the next."""
        depth, height, width = self.piece_shape
        for rows, cols in self.windows(height, width):
            yield from ((bands, rows, cols) for bands in split_by_bytes(self.shape[0], 1, depth))

    def tile_shape(self, side: int) -> tuple[int, int]:
        """Return the rows and columns of a tile of whole chunks and about `side` squared pixels."""
        _, rows, cols = self.shape
        _, chunk_rows, chunk_cols = self.chunk_shape
        if cols <= _WIDEST_TILE * side and chunk_rows * cols <= side**2:
            width = cols
        else:
            wanted_width = _WIDEST_TILE * side if chunk_cols == 1 else max(side, side**2 // rows)
            width = min(max(wanted_width // chunk_cols, 1) * chunk_cols, cols)
        height = min(max(side**2 // width // chunk_rows, 1) * chunk_rows, rows)
        return height, width

    def windows(self, height: int, width: int) -> list[Window]:
        """Cut the image into windows of at most this size, along the chunks' edges if they fit."""
        row_slices = _split_axis(self.shape[1], height, self.chunk[1], self.origin[0])
        col_slices = _split_axis(self.shape[2], width, self.chunk[2], self.origin[1])
        return list(product(row_slices, col_slices))


def split_by_bytes(count: int, item_bytes: int, run_bytes: int = PIECE_BYTES) -> Iterator[slice]:
    """Cut `count` rows or bands of `item_bytes` each into slices of about `run_bytes`."""
    step = max(run_bytes // max(item_bytes, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def preview_stride(shape: tuple[int, ...], side: int) -> int:
    """Return the stride that reduces an image to about `side` squared pixels."""
    return max(
        math.ceil(math.sqrt(shape[0] * shape[1]) / side),
        math.ceil(max(shape[:2]) / (_LONGEST_PREVIEW * side)),
    )


def _split_axis(size: int, max_length: int, chunk: int, origin: int) -> list[slice]:
    """Cut an axis at the edges of chunks if `max_length` is whole chunks, and else evenly."""
    if max_length < size and chunk > 1 and max_length % chunk == 0:
        edges = [0, *range(max_length - origin % chunk, size, max_length), size]
    else:
        count = math.ceil(size / max_length)
        edges = [round(size * index / count) for index in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
