"""Windows of an uncompressed or gzipped array in a file.

These use plain reads and writes. Mapped pages would count against the memory budget, and a full
disk or a file cut short would end the process with a signal instead of an error.
"""

from __future__ import annotations

import gzip
import math
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes

# The axes of (bands, rows, cols) in the order in which each interleave stores them.
INTERLEAVES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
_SEEK_BYTES = 4096  # A shorter gap between the wanted parts of two lines is read through.
_BUFFER_BYTES = 2**20  # For whole lines of which only a part is kept.


@dataclass(frozen=True)
class RawFile:
    """An array that is stored value by value in a file.

    Attributes:
        shape: Its bands, rows and columns.
        dtype: The type of its values, in the file's byte order.
        axes: The axes of `shape`, from the slowest in the file to the fastest.
        offset: The bytes before its first value.
    """

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    axes: tuple[int, ...] = INTERLEAVES["bsq"]
    offset: int = 0
    gzipped: bool = False

    @property
    def end(self) -> int:
        """The position just past the last value."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def open(self) -> BufferedIOBase:
        return gzip.open(self.path) if self.gzipped else self.path.open("rb")

    def read_box(self, box: tuple[slice, ...]) -> Array:
        """Return slices of (bands, rows, cols) in native byte order, laid out as in the file."""
        # Whatever its interleave, the file is planes of `height` lines of `width` values.
        planes, lines, columns = (range(self.shape[axis])[box[axis]] for axis in self.axes)
        _, height, width = (self.shape[axis] for axis in self.axes)
        itemsize = self.dtype.itemsize
        values = np.empty((len(planes), len(lines), len(columns)), self.dtype)
        with self.open() as file:

            def read_into(target: Array, line: int, column: int = 0) -> None:
                file.seek(self.offset + (line * width + column) * itemsize)
                if file.readinto(target.data) != target.nbytes:
                    raise HsuError(f"{self.path} is truncated. Copy it again.")

            for plane, target in zip(planes, values, strict=True):
                first_line = plane * height
                if len(columns) == width and lines.step == 1:
                    read_into(target, first_line + lines.start)
                elif columns.step == 1 and (width - len(columns)) * itemsize > _SEEK_BYTES:
                    for line, target_line in zip(lines, target, strict=True):
                        read_into(target_line, first_line + line, columns.start)
                else:
                    for run in split_by_bytes(
                        len(lines), width * itemsize * lines.step, _BUFFER_BYTES
                    ):
                        wanted = lines[run]
                        buffer = np.empty((wanted[-1] - wanted[0] + 1, width), self.dtype)
                        read_into(buffer, first_line + wanted[0])
                        target[run] = buffer[:: lines.step, box[self.axes[2]]]
        if not self.dtype.isnative:
            values = values.byteswap(inplace=True).view(self.dtype.newbyteorder())
        return values.transpose(np.argsort(self.axes))

    def write(self, planes: Array, row: int = 0, col: int = 0, first_band: int = 0) -> None:
        """Write a window of a band-sequential file that already exists."""
        _, rows, cols = self.shape
        with self.path.open("r+b") as file:
            for band, plane in enumerate(planes, start=first_band):
                values = np.ascontiguousarray(plane, self.dtype)
                # Whole rows follow one another in the file, so one write does for them all.
                stretches = values.reshape(1, -1) if values.shape[1] == cols else values
                for line, stretch in enumerate(stretches, start=band * rows + row):
                    file.seek(self.offset + (line * cols + col) * self.dtype.itemsize)
                    file.write(stretch.data)
