"""What a GIS shows before it has read a whole map: its statistics, and its reduced copies."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hsu_cli.base.arrays import Array


@dataclass
class BandStatistics:
    """The exact statistics of a band's valid values, added up window by window.

    Attributes:
        squares: The sum of the squared deviations from the mean.
    """

    count: int = 0
    minimum: float = math.inf
    maximum: float = -math.inf
    mean: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: Array) -> BandStatistics:
        if not values.size:
            return cls()
        deviations = values.astype(np.float64).ravel()
        mean = float(deviations.mean())
        deviations -= mean
        squares = float(np.einsum("i,i", deviations, deviations))
        return cls(values.size, float(values.min()), float(values.max()), mean, squares)

    def add(self, other: BandStatistics) -> None:
        """Take in those of more values, by the pairwise update of Chan, Golub and LeVeque."""
        if not other.count:
            return
        self.minimum = min(self.minimum, other.minimum)
        self.maximum = max(self.maximum, other.maximum)
        share = other.count / (self.count + other.count)
        self.squares += other.squares
        self.squares += (other.mean - self.mean) ** 2 * self.count * share
        self.mean += (other.mean - self.mean) * share
        self.count += other.count

    def gdal_items(self, pixels: int) -> dict[str, float]:
        """Return the statistics by GDAL's names, for a band of so many pixels."""
        items = {"STATISTICS_VALID_PERCENT": 100 * self.count / pixels}
        if self.count:
            items |= {
                "STATISTICS_MINIMUM": self.minimum,
                "STATISTICS_MAXIMUM": self.maximum,
                "STATISTICS_MEAN": self.mean,
                "STATISTICS_STDDEV": math.sqrt(self.squares / self.count),
            }
        return items


def block_means(values: Array, valid: Array, levels: int) -> list[Array]:
    """Return the mean of the valid values in blocks of side 2, 4, 8 and so on; NaN if none."""
    sums = _block_sums(values if valid.all() else np.where(valid, values, 0), levels, np.float64)
    counts = _block_sums(valid, levels, np.float32)
    with np.errstate(invalid="ignore"):
        return [total / count for total, count in zip(sums, counts, strict=True)]


def block_modes(values: Array, valid: Array, levels: int, nodata: float) -> list[Array]:
    """Return the commonest valid value in blocks of side 2, 4, 8 and so on; of ties, the least."""
    best_counts = [np.zeros_like(counts) for counts in _block_sums(valid, levels, np.int32)]
    modes = [np.full(counts.shape, nodata, values.dtype) for counts in best_counts]
    for value in np.flatnonzero(np.bincount(values[valid])).tolist():
        class_counts = _block_sums(values == value, levels, np.int32)
        for mode, best, counts in zip(modes, best_counts, class_counts, strict=True):
            np.putmask(mode, counts > best, value)
            np.maximum(best, counts, out=best)
    return modes


def _block_sums(values: Array, levels: int, dtype: DTypeLike) -> Iterator[Array]:
    """Yield the sums over blocks of side 2, 4, 8 and so on. Blocks at the edges may be partial."""
    for _ in range(levels):
        rows, cols = values.shape
        row_pairs = values[::2].astype(dtype)
        row_pairs[: rows // 2] += values[1::2]
        values = row_pairs[:, ::2].copy()
        values[:, : cols // 2] += row_pairs[:, 1::2]
        yield values
