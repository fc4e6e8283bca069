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
from hsu_cli.base.layout import runs

# The axes of (bands, rows, cols) in the order in which each interleave stores them.
INTERLEAVES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
_WORTH_A_SEEK = 4096  # Bytes. A shorter gap between two lines' parts is read through.


@dataclass(frozen=True)
class RawFile:
    """An array of `shape` (bands, rows, cols), stored with its axes in the order `axes`."""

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
        outer, middle, inner = (range(self.shape[axis])[box[axis]] for axis in self.axes)
        _, height, width = (self.shape[axis] for axis in self.axes)
        stored, size = (
            np.empty((len(outer), len(middle), len(inner)), self.dtype),
            self.dtype.itemsize,
        )
        with self.open() as file:

            def fill(out: Array, line: int, column: int = 0) -> None:
                file.seek(self.offset + (line * width + column) * size)
                if file.readinto(out.data) != out.nbytes:
                    raise HsuError(f"{self.path} is truncated. Copy it again.")

            for plane, out in zip(outer, stored, strict=True):
                if len(inner) == width and middle.step == 1:
                    fill(out, plane * height + middle.start)
                elif inner.step == 1 and (width - len(inner)) * size > _WORTH_A_SEEK:
                    for line, row in zip(middle, out, strict=True):
                        fill(row, plane * height + line, inner.start)
                else:
                    for run in runs(len(out), width * size * middle.step, 2**20):
                        wanted = middle[run]
                        lines = np.empty((wanted[-1] - wanted[0] + 1, width), self.dtype)
                        fill(lines, plane * height + wanted[0])
                        out[run] = lines[:: middle.step, box[self.axes[2]]]
        if not self.dtype.isnative:
            stored = stored.byteswap(inplace=True).view(self.dtype.newbyteorder())
        return stored.transpose(np.argsort(self.axes))

    def write(self, planes: Array, row: int = 0, col: int = 0, first_band: int = 0) -> None:
        """Write a window of a band-sequential file that already exists."""
        _, rows, cols = self.shape
        with self.path.open("r+b") as file:
            for band, plane in enumerate(planes, start=first_band):
                values = np.ascontiguousarray(plane, self.dtype)
                lines = values.reshape(1, -1) if values.shape[1] == cols else values
                for line, run in enumerate(lines, start=band * rows + row):
                    file.seek(self.offset + (line * cols + col) * self.dtype.itemsize)
                    file.write(run.data)
