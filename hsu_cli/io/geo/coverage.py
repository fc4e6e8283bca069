"""Exact sums of an image over polygons, in which a pixel counts by the part that lies inside.

By Green's theorem, the integral of f over a region is that of F dy around its outline, where F is
the integral of f along each row. So the work goes by the outlines' length, and regions may overlap.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import split_by_bytes

_PIECES_PER_BATCH = 2**18  # Bounds the memory of the edges' pieces, each of which is in one pixel.


@dataclass(frozen=True)
class Edges:
    """Straight segments of zones' outlines. With rows drawn upwards, each has its zone on the left.

    Attributes:
        ends: (2, 2, N): for the start and the end of each segment, its column and its row.
        zones: The index of each segment's zone.
    """

    ends: Array
    zones: Array

    def within(self, rows: slice) -> Edges:
        """Return the segments that cross some of these rows, with rows counted from the first."""
        start_rows, end_rows = self.ends[:, 1]
        crossing = (
            (np.maximum(start_rows, end_rows) > rows.start)
            & (np.minimum(start_rows, end_rows) < rows.stop)
            & (start_rows != end_rows)
        )
        return Edges(self.ends[..., crossing] - np.array([[0], [rows.start]]), self.zones[crossing])

    def over_columns(self, cols: slice) -> Edges:
        """Return the segments that bear on these columns, with columns counted from the first.

        To the left of the columns F is zero. To their right it is constant along a row, so the
        sides of a zone that lies wholly there cancel.
        """
        ends = self.ends[:, 0]
        starts_before = np.isin(self.zones, self.zones[ends.min(axis=0) < cols.stop])
        kept = starts_before & (ends.max(axis=0) > cols.start)
        return Edges(self.ends[..., kept] - np.array([[cols.start], [0]]), self.zones[kept])


def edges_between(labels: Array) -> Edges:
    """Return the outlines of an image of zones, in which -1 is no zone."""
    padded = np.pad(labels, 1, constant_values=-1)
    # A pixel's corners in order around it, and the neighbour beyond the side that starts at each.
    corners = np.array([[1, 0], [1, 1], [0, 1], [0, 0], [1, 0]])[..., None]
    neighbours = padded[1:-1, 2:], padded[2:, 1:-1], padded[1:-1, :-2], padded[:-2, 1:-1]
    ends = []
    zones = []
    for side, neighbour in enumerate(neighbours):
        rows, cols = np.nonzero((labels != neighbour) & (labels >= 0))
        ends.append(corners[side : side + 2] + np.array([cols, rows], float))
        zones.append(labels[rows, cols])
    return Edges(np.concatenate(ends, axis=2), np.concatenate(zones))


@dataclass(frozen=True)
class Coverage:
    """How zones cover an image, in a form that sums any number of its planes.

    Attributes:
        zones: The indices of the zones that reach the image.
        matrix: A sparse matrix that takes F, at the left edge of each pixel and at the right of
            each row's last, to the integral of F dy around each of those zones.
    """

    zones: Array
    matrix: Any

    @classmethod
    def of_windows(
        cls, outlines: Iterable[Edges], height: int, columns: Sequence[slice], zone_count: int
    ) -> list[Coverage]:
        """Lay the parts of the zones' outlines on each run of `columns` in a strip of an image."""
        from scipy.sparse import csr_array

        widths = [cols.stop - cols.start for cols in columns]
        matrices: list[Any] = [csr_array((zone_count, height * (width + 1))) for width in widths]
        for edges in outlines:
            for index, (cols, width) in enumerate(zip(columns, widths, strict=True)):
                for batch in _batches(edges.over_columns(cols), height, width):
                    entries = _matrix_entries(batch, height, width)
                    matrices[index] += csr_array(entries, matrices[index].shape)
        reached = (np.flatnonzero(np.diff(matrix.indptr)) for matrix in matrices)
        return [cls(zones, matrix[zones]) for zones, matrix in zip(reached, matrices, strict=True)]

    def sum_products(self, weights: Sequence[Array], planes: Array) -> Array:
        """Return the planes' sums under one or two weights, as (zones, weights, planes)."""
        count, height, width = planes.shape
        sums = np.empty((len(self.zones), 2, count))
        # NumPy lets other threads run only while it adds along several hundred rows.
        runs = list(split_by_bytes(count, 16 * height * (width + 1)))
        # Two running sums cost little more than one, as the parts of complex numbers.
        buffer = np.zeros((runs[0].stop, height, width + 1), complex)
        for run in runs:
            integrals = buffer[: run.stop - run.start]
            np.multiply(weights[0], planes[run], out=integrals.real[..., 1:])
            np.multiply(weights[-1], planes[run], out=integrals.imag[..., 1:])
            np.cumsum(integrals, axis=-1, out=integrals)
            for index, plane in enumerate(integrals, run.start):
                sums[..., index] = self.matrix @ plane.view(float).reshape(-1, 2)
        return sums[:, : len(weights)]


def _batches(edges: Edges, height: int, width: int) -> Iterator[Edges]:
    """Divide edges into batches that cross a bounded number of an image's pixels."""
    spans = np.minimum(np.abs(edges.ends[1] - edges.ends[0]), [[width], [height]])
    piece_counts = spans.sum(axis=0) + 3  # About one for each row and column, and its ends.
    splits = np.flatnonzero(np.diff(np.cumsum(piece_counts) // _PIECES_PER_BATCH)) + 1
    return map(Edges, np.split(edges.ends, splits, 2), np.split(edges.zones, splits))


def _matrix_entries(edges: Edges, height: int, width: int) -> tuple[Array, tuple[Array, Array]]:
    """Return the weights of F along some edges, with the zone and the place in F of each.

    Edges are cut into strips in one row, and those into pieces in one pixel, where F is linear.
    """
    x, y = edges.ends[0]
    dx, dy = edges.ends[1] - edges.ends[0]
    top, bottom = np.sort(edges.ends[:, 1], axis=0).clip(0, height)

    edge, row, strip_top, strip_bottom = _cut_at_whole_numbers(top, bottom, height)
    strip_y = np.array([strip_top, strip_bottom])
    left, right = np.sort(x[edge] + (strip_y - y[edge]) * (dx / dy)[edge], axis=0)

    strip, col, piece_left, piece_right = _cut_at_whole_numbers(left, right, width)
    strip_width = (right - left)[strip]
    # A piece has the share of its strip's rise that it has of its width; an upright one has all.
    piece_dy = (np.sign(dy)[edge] * (strip_bottom - strip_top))[strip]
    piece_dy *= np.divide(
        piece_right - piece_left, strip_width, out=np.ones(len(strip)), where=strip_width > 0
    )
    # F is constant on either side of the image.
    col = col.clip(0, width - 1)
    middle = ((piece_left + piece_right) / 2 - col).clip(0, 1)
    index = row[strip].clip(0, height - 1) * (width + 1) + col
    zone = edges.zones[edge[strip]]
    weights = np.concatenate([piece_dy * (1 - middle), piece_dy * middle])
    return weights, (np.tile(zone, 2), np.concatenate([index, index + 1]))


def _cut_at_whole_numbers(low: Array, high: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """Cut intervals at the whole numbers from 0 to `size`.

    Return each piece's interval, its cell, and its two ends. Cells -1 and `size` have no far end.
    """
    first_cells = np.floor(low).clip(-1, size).astype(int)
    last_cells = (np.ceil(high) - 1).clip(-1, size).astype(int)
    counts = np.maximum(last_cells - first_cells, 0) + 1
    intervals = np.repeat(np.arange(len(low)), counts)
    cells = np.arange(len(intervals)) + (first_cells + counts - np.cumsum(counts))[intervals]
    starts = np.maximum(low[intervals], np.where(cells < 0, -np.inf, cells))
    stops = np.minimum(high[intervals], np.where(cells < size, cells + 1, np.inf))
    return intervals, cells, starts, stops
