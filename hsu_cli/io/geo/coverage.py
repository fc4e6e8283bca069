"""Exact sums of an image over polygons, in which a pixel counts by the part that lies inside.

By Green's theorem, the integral of f over a region is that of F dy around its outline, where F is
the integral of f along each row. So the work goes by the outlines' length, and regions may overlap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array

_PIECES = 2**18  # At once.


@dataclass(frozen=True)
class Edges:
    """Segments of outlines: their `ends` (start or end, column or row, N) and their `zones`.

    With the rows drawn upwards, each has its zone on the left.
    """

    ends: Array
    zones: Array

    def within(self, rows: slice) -> Edges:
        """Return those that cross some of these rows, counted from the first."""
        first, second = self.ends[:, 1]
        near = (np.maximum(first, second) > rows.start) & (np.minimum(first, second) < rows.stop)
        near &= first != second
        return Edges(self.ends[..., near] - np.array([[0], [rows.start]]), self.zones[near])


def edges_between(labels: Array) -> Edges:
    """Return the outlines of an image of zones, in which -1 is none."""
    padded, ends, zones = np.pad(labels, 1, constant_values=-1), [], []
    corners = np.array([[1, 0], [1, 1], [0, 1], [0, 0], [1, 0]])[..., None]
    neighbours = padded[1:-1, 2:], padded[2:, 1:-1], padded[1:-1, :-2], padded[:-2, 1:-1]
    for side, other in enumerate(neighbours):
        rows, cols = np.nonzero((labels != other) & (labels >= 0))
        ends.append(corners[side : side + 2] + np.array([cols, rows], float))
        zones.append(labels[rows, cols])
    return Edges(np.concatenate(ends, axis=2), np.concatenate(zones))


def row_integrals(planes: Array) -> Array:
    """Return F at the left edge of each pixel of (K, rows, cols), and at the right of the last."""
    totals = np.empty((*planes.shape[:2], planes.shape[2] + 1))
    totals[..., 0], totals[..., 1:] = 0, planes
    return np.cumsum(totals, axis=2, out=totals)


def add_zone_sums(sums: Array, integrals: Array, edges: Edges) -> None:
    """Add to `sums` (K, zones) the part that some edges have in the rows of `integrals`."""
    height, width = integrals.shape[1], integrals.shape[2] - 1
    lengths = np.minimum(np.abs(edges.ends[1] - edges.ends[0]), [[width], [height]]).sum(axis=0)
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths + 3) // _PIECES)) + 1
    for ends, zones in zip(np.split(edges.ends, cuts, 2), np.split(edges.zones, cuts), strict=True):
        (x, y), (across, down) = ends[0], ends[1] - ends[0]
        top, bottom = np.sort(ends[:, 1], axis=0).clip(0, height)
        edge, row, *span = _cut(top, bottom, height)
        left, right = np.sort(x[edge] + (span - y[edge]) * (across / down)[edge], axis=0)
        piece, col, low, high = _cut(left, right, width)
        slanted = (right - left)[piece]
        rises = (np.sign(down)[edge] * (span[1] - span[0]))[piece]
        rises *= np.divide(high - low, slanted, out=np.ones(len(piece)), where=slanted > 0)
        col = col.clip(0, width - 1)
        places, shares = row[piece] * (width + 1) + col, ((low + high) / 2 - col).clip(0, 1)
        owners = zones[edge[piece]]
        for total, plane in zip(sums, integrals.reshape(len(integrals), -1), strict=True):
            before, after = plane.take(places, mode="clip"), plane.take(places + 1, mode="clip")
            total += np.bincount(owners, rises * (before + shares * (after - before)), len(total))


def _cut(low: Array, high: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """Cut intervals at the whole numbers from 0 to `size`.

    Return each piece's interval, its cell, and its two ends. Cells -1 and `size` have no far end.
    """
    first = np.floor(low).clip(-1, size).astype(int)
    counts = np.maximum((np.ceil(high) - 1).clip(-1, size).astype(int) - first, 0) + 1
    owners = np.repeat(np.arange(len(low)), counts)
    cells = np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners]
    starts = np.maximum(low[owners], np.where(cells < 0, -np.inf, cells))
    return (
        owners,
        cells,
        starts,
        np.minimum(high[owners], np.where(cells < size, cells + 1, np.inf)),
    )
