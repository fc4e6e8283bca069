"""Masks of an image's pixels: filling, sampling and cropping them."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array

# Steps of the R2 sequence, whose points cover a grid evenly whatever share of them is taken.
_R2_STEPS = (0.7548776662466927, 0.5698402909980532)


def fill_masked(abundances: Array, valid: Array) -> Array:
    """Give each masked pixel the abundances of the nearest valid one in its row, or nearest row.

    Masked pixels have no data term, so the solver moves them to whatever completes the low-rank
    maps. Copies of their neighbours start them close to that.
    """
    if valid.all():
        return abundances
    rows = _nearest_true(np.atleast_2d(valid.any(axis=1)))[0]
    cols = _nearest_true(valid[rows])
    return np.asarray(abundances.take((rows[:, None] * valid.shape[1] + cols).ravel(), axis=1))


def even_patches(rows: slice, cols: slice, side: int, share: float) -> Array:
    """Flag a `share` of the square patches in a window of an image, spread evenly over it."""
    patch_rows = np.arange(rows.start, rows.stop) // side
    patch_cols = np.arange(cols.start, cols.stop) // side
    row_phases = np.arange(patch_rows[0], patch_rows[-1] + 1) * _R2_STEPS[0]
    col_phases = np.arange(patch_cols[0], patch_cols[-1] + 1) * _R2_STEPS[1]
    taken = np.add.outer(row_phases, col_phases) % 1 < share
    return np.asarray(taken[patch_rows - patch_rows[0]][:, patch_cols - patch_cols[0]])


def bounding_box(valid: Array) -> tuple[slice, slice]:
    """Return the rows and columns that enclose the valid pixels."""
    rows = np.flatnonzero(valid.any(axis=1))
    cols = np.flatnonzero(valid.any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(cols[0]), int(cols[-1]) + 1)


def separate_rows(image: Array) -> Array:
    """Put zeros between the rows of an image (..., rows, cols), so that no two are neighbours."""
    *leading, rows, cols = image.shape
    spaced = np.zeros((*leading, 2 * rows - 1, cols), image.dtype)
    spaced[..., ::2, :] = image
    return spaced


def _nearest_true(flags: Array) -> Array:
    """For each entry, return the column of the nearest true entry in its row."""
    size = flags.shape[1]
    position = np.arange(size)
    before = np.maximum.accumulate(np.where(flags, position, -2 * size), axis=1)
    after = np.minimum.accumulate(np.where(flags, position, 3 * size)[:, ::-1], axis=1)[:, ::-1]
    return np.where(position - before <= after - position, before, after)
