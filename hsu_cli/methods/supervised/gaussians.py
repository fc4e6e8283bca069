"""Weighted sums of many Gaussians at many points, which is most of the work of mapping classes.

With u = x / n, exp(x) is nearly (1 + u + u^2 / 2)^n = ((1 + u)^2 / 2 + 1 / 2)^n. One product of
matrices gives 1 + u for all centres and points, and the rest is squaring, which is three times as
quick as NumPy's exponential. The error is at most 4e-6 and is smooth in x, so it cancels among
large weights of both signs just as the Gaussians do.

Rounding does not cancel so, which rules out float32. There BLAS rounds a column by its place in the
matrix, and a pixel's fractions would change in the fourth decimal with the tile that it lies in.
"""

from __future__ import annotations

import math

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import column_blocks, squared_lengths

_SQUARINGS = 8  # Each one more quarters the error. These leave up to 3e-5 in a fraction.
_POWER = 2**_SQUARINGS  # The n of the formula.
# Their Gaussians stay in the cache between squarings. With fewer, threads wait on each other more.
_RUN_POINTS = 768


def gaussian_exponents(centres: Array, points: Array) -> Array:
    """Return -1/2 of the squared distance from each centre to each point."""
    exponents: Array = centres.T @ points
    exponents -= squared_lengths(centres)[:, None] / 2
    exponents -= squared_lengths(points) / 2
    return exponents


def distinct_gaussians(centres: Array, tolerance: float) -> Array:
    """Flag centres whose Gaussians span all the others, to this share of their squared norm.

    It is a Cholesky factorisation that takes the least explained Gaussian first, and stops early.
    """
    kernel = np.exp(gaussian_exponents(centres, centres))
    factor = np.empty_like(kernel)
    unexplained = np.ones(len(kernel))
    is_distinct = np.zeros(len(kernel), bool)
    for step in range(len(kernel)):
        pivot = unexplained.argmax()
        if unexplained[pivot] < tolerance:
            break
        is_distinct[pivot] = True
        remainder = kernel[pivot] - factor[:step, pivot] @ factor[:step]
        factor[step] = remainder / math.sqrt(unexplained[pivot])
        unexplained -= factor[step] ** 2
    return is_distinct


def gaussian_sums(centres: Array, weights: Array, points: Array) -> tuple[Array, Array]:
    """Add up Gaussians of unit width about `centres` (P, G), with `weights` (S, G).

    Returns the sums (S, N) at `points` (P, N), and their squared distances to the nearest centre.
    """
    centre_squares = squared_lengths(centres)
    point_squares = squared_lengths(points)
    # Since x = c.p - |c|^2 / 2 - |p|^2 / 2, the product of these is (1 + u) / sqrt(2).
    left = np.column_stack([points.T, np.ones_like(point_squares), -point_squares / 2])
    right = np.vstack([centres, _POWER - centre_squares / 2, np.ones_like(centre_squares)])
    right /= _POWER * math.sqrt(2)
    # The parabola rises again where 1 + u is negative, which only such points can reach.
    is_far = np.sqrt(point_squares) + math.sqrt(centre_squares.max()) > math.sqrt(2 * _POWER)

    sums = np.empty((points.shape[1], len(weights)))
    largest = np.empty(points.shape[1])
    buffer = np.empty((_RUN_POINTS, centres.shape[1]))
    for run in column_blocks(points.shape[1], _RUN_POINTS):
        values = np.matmul(left[run], right, out=buffer[: len(left[run])])
        largest[run] = values.max(axis=1)
        if is_far[run].any():
            np.maximum(values, 0, out=values)
        np.square(values, out=values)
        values += 0.5
        for _ in range(_SQUARINGS):
            np.square(values, out=values)
        sums[run] = values @ weights.T
    return sums.T, 2 * _POWER * (1 - math.sqrt(2) * largest)
