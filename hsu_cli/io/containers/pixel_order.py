"""A matrix of pixels as an image: MATLAB lists pixels by columns, and NumPy by rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hsu_cli.base.arrays import Array

_SMOOTHNESS_MARGIN = 1.3  # How many times smoother one reading must be to rule out another.
_SAMPLED_LAYERS = 4  # About so many layers show how smooth an image is.
_MAX_ASPECT = 16  # In a narrower image, the next column would be as near as the next few pixels.


class UnfoldedImages(NamedTuple):
    """The layers of a matrix as images.

    Attributes:
        images: A view of the matrix as (layers, rows, cols).
        order: 'column-major' or 'row-major'.
        is_certain: Whether the other order is ruled out. On a square image it is just as smooth.
    """

    images: Array
    order: str
    is_certain: bool


def unfold_pixels(matrix: Array, grid: tuple[int, int], by_rows: bool = False) -> UnfoldedImages:
    """View a layers-by-pixels matrix as images.

    The order is column-major, as in MATLAB, unless the pixels are known to be listed `by_rows` or
    that order gives a far smoother image.
    """
    rows, cols = grid
    column_major = matrix.reshape(-1, cols, rows).transpose(0, 2, 1)
    row_major = matrix.reshape(-1, rows, cols)
    if by_rows:
        return UnfoldedImages(row_major, "row-major", True)
    variation_by_rows = _total_variation(row_major)
    variation_by_columns = _total_variation(column_major)
    if _SMOOTHNESS_MARGIN * variation_by_rows < variation_by_columns:
        return UnfoldedImages(row_major, "row-major", True)
    is_certain = 1 in grid or _SMOOTHNESS_MARGIN * variation_by_columns < variation_by_rows
    return UnfoldedImages(column_major, "column-major", is_certain)


def smoothest_grid(matrix: Array) -> tuple[int, int]:
    """Return the rows and columns in which a layers-by-pixels matrix is smoothest by columns.

    That is a square unless another shape is far smoother, and one column if no shape fits.
    """
    count = matrix.shape[1]
    side = math.isqrt(count)
    reach = math.isqrt(_MAX_ASPECT)
    variations = {
        rows: _total_variation(matrix.reshape(-1, count // rows, rows))
        for rows in range(max(side // reach, 2), min(side * reach, count // 2) + 1)
        if count % rows == 0
    }
    if side**2 == count and side in variations:
        variations[side] /= _SMOOTHNESS_MARGIN
    rows = min(variations, key=variations.__getitem__, default=count)
    return rows, count // rows


def _total_variation(images: Array) -> float:
    """Return the sum of the differences between neighbours, in a few of the images."""
    with np.errstate(all="ignore"):
        step = max(len(images) // _SAMPLED_LAYERS, 1)
        sample = np.nan_to_num(images[::step].astype(np.float32))
        return sum(float(np.abs(np.diff(sample, axis=axis)).sum()) for axis in (1, 2))
