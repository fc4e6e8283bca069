"""How a cube lies in its file, and the parts of it that are cheap to read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TypeAlias

Window: TypeAlias = tuple[slice, slice]
Box: TypeAlias = tuple[slice, slice, slice]
PIECE_BYTES = 8 * 2**20
# Up to this many times wider than a square, a tile takes whole rows, which read much faster.
_WIDEST_TILE = 6


@dataclass(frozen=True)
class Layout:
    """A cube of `shape` (bands, rows, cols) that starts at the row and column `origin` of a file.

    A `chunk` is the box of values that can only be decoded together. `overhead` is the memory, in
    bytes, that a read needs beyond its result. A `streamed` file can only be read from its start.
    """

    shape: tuple[int, int, int]
    itemsize: int = 4
    chunk: tuple[int, int, int] = (1, 1, 1)
    origin: tuple[int, int] = (0, 0)
    overhead: int = 0
    streamed: bool = False

    @property
    def plain(self) -> Layout:
        """The same cube in a file from which any part can be read."""
        return Layout(self.shape, self.itemsize, origin=self.origin)

    @property
    def chunk_shape(self) -> list[int]:
        """The chunk, as far as it lies in the cube."""
        return [min(pair) for pair in zip(self.chunk, self.shape, strict=True)]

    @property
    def piece_shape(self) -> list[int]:
        """The whole chunks that a scan reads at once: all bands if it can, then all columns."""
        piece, values = self.chunk_shape, PIECE_BYTES // max(self.itemsize, 4)
        for axis in (0, 2, 1):
            piece[axis] = min(piece[axis] * max(values // math.prod(piece), 1), self.shape[axis])
            if piece[axis] < self.shape[axis]:
                break
        return piece

    @property
    def piece_bytes(self) -> int:
        return math.prod(self.piece_shape) * max(self.itemsize, 4)

    def pieces(self) -> Iterator[Box]:
        """Yield boxes that cover the cube, with all the bands of one window before the next."""
        depth, tall, wide = self.piece_shape
        for rows, cols in self.windows(tall, wide):
            yield from ((bands, rows, cols) for bands in runs(self.shape[0], 1, depth))

    def tile_shape(self, side: int) -> tuple[int, int]:
        """Return the rows and columns of whole chunks that hold about `side` squared pixels."""
        (_, rows, cols), (_, tall, wide) = self.shape, self.chunk_shape
        strip = cols <= _WIDEST_TILE * side and tall * cols <= side**2
        across = _WIDEST_TILE * side if wide == 1 else max(side, side**2 // rows)
        width = cols if strip else min(max(across // wide, 1) * wide, cols)
        return min(max(side**2 // width // tall, 1) * tall, rows), width

    def windows(self, tall: int, wide: int) -> list[Window]:
        """Cut the image into windows of at most this size, along the chunks' edges if they fit."""
        axes = zip(self.shape[1:], (tall, wide), self.chunk[1:], self.origin, strict=True)
        return [(rows, cols) for rows, cols in product(*(_spans(*axis) for axis in axes))]


def runs(count: int, item_bytes: int, run_bytes: int = PIECE_BYTES) -> Iterator[slice]:
    """Cut `count` rows or bands into runs of about `run_bytes`."""
    step = max(run_bytes // max(item_bytes, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def thinning(shape: tuple[int, ...], longest: int) -> int:
    """Return the stride that brings an image to about `longest` squared pixels."""
    return max(
        math.ceil(math.sqrt(shape[0] * shape[1]) / longest),
        math.ceil(max(shape[:2]) / (4 * longest)),
    )


def _spans(size: int, most: int, chunk: int, origin: int) -> list[slice]:
    if most < size and chunk > 1 and most % chunk == 0:
        edges = [0, *range(most - origin % chunk, size, most), size]
    else:
        count = -(-size // most)
        edges = [round(size * index / count) for index in range(count + 1)]
    return [slice(low, high) for low, high in pairwise(edges)]
