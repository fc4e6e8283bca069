"""Working around masked pixels."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.types import Array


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


def local_mean(planes: Array, valid: Array) -> Array:
    """Return the mean of the valid pixels among the 3 x 3 around each, for a stack of images."""

    def box_sum(images: Array) -> Array:
        tall = images.copy()
        tall[..., 1:, :] += images[..., :-1, :]
        tall[..., :-1, :] += images[..., 1:, :]
        total = tall.copy()
        total[..., 1:] += tall[..., :-1]
        total[..., :-1] += tall[..., 1:]
        return total

    return np.asarray(box_sum(planes * valid) / np.maximum(box_sum(valid.astype(np.float32)), 1))


def bounding_box(valid: Array) -> tuple[slice, slice]:
    """Return the rows and columns that enclose the valid pixels."""
    rows, cols = np.flatnonzero(valid.any(axis=1)), np.flatnonzero(valid.any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(cols[0]), int(cols[-1]) + 1)


def _nearest_true(flags: Array) -> Array:
    """For each entry, return the column of the nearest true entry in its row."""
    size = flags.shape[1]
    position = np.arange(size)
    before = np.maximum.accumulate(np.where(flags, position, -2 * size), axis=1)
    after = np.minimum.accumulate(np.where(flags, position, 3 * size)[:, ::-1], axis=1)[:, ::-1]
    return np.where(position - before <= after - position, before, after)
