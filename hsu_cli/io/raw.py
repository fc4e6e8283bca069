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

from hsu_cli.core.types import Array
from hsu_cli.errors import HsuError
from hsu_cli.io.raster import row_blocks

# The axes of (bands, rows, cols) in the order in which each interleave stores them.
INTERLEAVES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}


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

    def read(self, rows: slice, cols: slice) -> Array:
        """Return a window as (bands, rows, cols), in native byte order."""
        return self.read_box((slice(0, self.shape[0]), rows, cols))

    def read_box(self, box: tuple[slice, ...]) -> Array:
        """Return slices of all three axes."""
        spans = [range(*part.indices(size)) for part, size in zip(box, self.shape, strict=True)]
        planes = np.empty([len(span) for span in spans], self.dtype.newbyteorder("="))
        outer, middle, _ = (spans[axis] for axis in self.axes)
        _, height, width = (self.shape[axis] for axis in self.axes)
        line = width * self.dtype.itemsize
        with self.open() as file:
            for plane, out in zip(outer, planes.transpose(self.axes), strict=True):
                for run in row_blocks(len(out), line * middle.step, 2**20):
                    wanted = middle[run]
                    lines = np.empty((wanted[-1] - wanted[0] + 1, width), self.dtype)
                    file.seek(self.offset + (plane * height + wanted[0]) * line)
                    if file.readinto(lines.data) != lines.nbytes:
                        raise HsuError(f"{self.path} is truncated. Copy it again.")
                    out[run] = lines[:: middle.step, box[self.axes[2]]]
        return planes

    def write(self, planes: Array, row: int = 0, col: int = 0) -> None:
        """Write a window of a band-sequential file that already exists."""
        _, rows, cols = self.shape
        with self.path.open("r+b") as file:
            for band, plane in enumerate(planes):
                values = np.ascontiguousarray(plane, self.dtype)
                runs = values.reshape(1, -1) if values.shape[1] == cols else values
                for line, run in enumerate(runs, start=band * rows + row):
                    file.seek(self.offset + (line * cols + col) * self.dtype.itemsize)
                    file.write(run.data)
