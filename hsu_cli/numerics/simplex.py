"""Euclidean projection onto the simplex {s >= 0, sum(s) = total}."""

from __future__ import annotations

from functools import cache

import numpy as np

from hsu_cli.base.arrays import Array


def project_simplex(points: Array) -> Array:
    """Project `points` onto the unit simplex along the first axis.

    The result is [v - t]+, with t the maximum over k of (sum of the k largest entries - 1) / k.
    The first axis is short and the others long, so a sorting network over whole rows is much
    faster than sorting each pixel.
    """
    rows = list(points)
    for upper, lower in _sorting_network(len(rows)):
        pair = rows[upper], rows[lower]
        rows[upper] = np.maximum(*pair)
        rows[lower] = np.minimum(*pair)
    # Measuring from the largest entry keeps float32 exact enough for points far from the simplex.
    excess, threshold = np.full((2, *rows[0].shape), -1, points.dtype)
    for count, row in enumerate(rows[1:], start=2):
        excess += row - rows[0]
        np.maximum(threshold, excess * (1 / count), out=threshold)
    projected: Array = points - rows[0]
    projected -= threshold
    return projected.clip(0, 1, out=projected)


def shrink_to_sum(values: Array, total: float) -> Array:
    """Project one vector onto the simplex of the given sum."""
    excess = np.cumsum(np.sort(values)[::-1]) - total
    shrunk: Array = np.maximum(values - np.max(excess / np.arange(1, len(values) + 1)), 0)
    return shrunk


@cache
def _sorting_network(size: int) -> tuple[tuple[int, int], ...]:
    """Return the comparisons of Batcher's odd-even merge sort."""
    pairs = []
    run = 1
    while run < size:
        gap = run
        while gap:
            for base in range(gap % run, size - gap, 2 * gap):
                for index in range(base, min(base + gap, size - gap)):
                    if index // (2 * run) == (index + gap) // (2 * run):
                        pairs.append((index, index + gap))
            gap //= 2
        run *= 2
    return tuple(pairs)
