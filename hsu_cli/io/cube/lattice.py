"""Stored values at evenly spaced pixels, which are the same however a file is read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box
from hsu_cli.io.raster import missing_values

_VALUES = 2**17  # How many values to keep, so that a few bands get many pixels.
_FEWEST_PIXELS = 256  # Enough for a share, however many bands there are.


class Lattice:
    """Collects the values of an image (bands, rows, cols) at evenly spaced rows and columns."""

    def __init__(self, shape: tuple[int, int, int], dtype: np.dtype[Any]) -> None:
        bands, rows, cols = shape
        pixels = max(_VALUES // bands, _FEWEST_PIXELS)
        col_count = min(cols, max(math.isqrt(pixels), pixels // rows))
        row_count = min(rows, pixels // col_count)
        self._rows = (2 * np.arange(row_count) + 1) * rows // (2 * row_count)
        self._cols = (2 * np.arange(col_count) + 1) * cols // (2 * col_count)
        self._values = np.zeros((bands, row_count, col_count), dtype)

    def add(self, box: Box, stored: Array, wanted: Array | None) -> None:
        """Take in a piece (bands, rows, cols), of which only the `wanted` pixels count."""
        bands, rows, cols = box
        row_span = slice(*np.searchsorted(self._rows, [rows.start, rows.stop]))
        col_span = slice(*np.searchsorted(self._cols, [cols.start, cols.stop]))
        places = self._rows[row_span, None] - rows.start, self._cols[col_span] - cols.start
        values = stored[:, places[0], places[1]]
        if wanted is not None:
            values = np.where(wanted[places], values, 0)
        self._values[bands, row_span, col_span] = values

    def pixels(self, kept: Array, nodata: Sequence[float]) -> Array:
        """Return the pixels (bands, N) that have a spectrum in the `kept` bands: no gap or fill."""
        pixels = self._values.reshape(len(kept), -1)[kept]
        if (missing := missing_values(pixels, nodata)) is not None:
            pixels = pixels[:, ~missing.any(axis=0)]
        return np.asarray(pixels[:, (pixels != pixels[0]).any(axis=0)], float)
