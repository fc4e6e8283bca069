"""How large a change must be to stand out from the differences of unchanged pixels.

A pixel's turnover is half the sum of its fractions' absolute changes: the share of it that went to
other materials. Two dates share most of their errors, so the error of one map says little about
the turnover of unchanged ground. That is measured instead, as the median turnover of the pixels
that do not stand out. The threshold is a multiple of that median, and the two are iterated.

Dark materials are noisier than the scene as a whole, so each material's noise may raise the
threshold of the pixels that it dominated. That noise is measured between neighbouring pixels that
both kept their dominant material. A real change cancels there, even one of the whole material.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array

_STEPS = 10_000  # Of the histograms of turnover, which make medians independent of the windows.
_NORMAL_MEDIAN = 0.6745  # The median of a normal error's size, in standard deviations.
_NOISE_QUANTILE = 0.95  # Not the median: pure pixels hardly differ, and shaded ones differ much.
_NORMAL_NOISE_QUANTILE = 1.96  # That quantile of a normal error's size.
_STANDARD_DEVIATIONS = 4  # Normal errors pass this in under one pixel of ten thousand.
_MIN_NEIGHBOUR_PAIRS = 100  # Fewer may be those of one small patch and its edge.
_MIN_THRESHOLD = 0.05  # Pure pixels may not differ at all, and no unmixing resolves less than this.
MAX_THRESHOLD = 0.5  # A pixel that is mostly something else has changed, whatever the others did.


@dataclass(frozen=True)
class ChangeThreshold:
    """The line between unchanged and changed pixels.

    Attributes:
        typical: The median turnover of the unchanged pixels.
        by_material: The turnover above which a pixel stands out, by its earlier dominant material.
    """

    typical: float
    by_material: tuple[float, ...]

    def is_exceeded(self, before: Array, after: Array) -> Array:
        """Return where the change between two dates' fractions stands out."""
        limits = np.array(self.by_material)[before.argmax(axis=0)]
        return np.asarray(_turnover(after - before) > limits)


def estimate_threshold(
    windows: Iterable[tuple[Array, Array]], materials: int
) -> ChangeThreshold | None:
    """Return the threshold for two dates' fractions, or None if no pixel is valid.

    Each window ends with one more column: its neighbours to the right, or NaN at the map's edge.
    """
    scene_counts = np.zeros(_STEPS + 1, np.int64)
    noise_counts = np.zeros((materials, _STEPS + 1), np.int64)
    for before, after in windows:
        difference = after - before
        scene_counts += _histogram(_turnover(difference[..., :-1]))
        noise = _turnover(np.diff(difference)) / math.sqrt(2)  # It has the noise of two pixels.
        dominant = before.argmax(axis=0)
        is_stable = dominant == after.argmax(axis=0)
        noise[~(is_stable[:, :-1] & is_stable[:, 1:])] = np.nan
        for material in np.unique(dominant):
            noise_counts[material] += _histogram(noise[dominant[:, :-1] == material])
    if not scene_counts.any():
        return None
    typical = _unchanged_median(scene_counts)
    scene_limit = _limit(typical / _NORMAL_MEDIAN)
    limits = tuple(_raise_to_noise(scene_limit, counts) for counts in noise_counts)
    return ChangeThreshold(typical, limits)


def _turnover(difference: Array) -> Array:
    return np.asarray(np.abs(difference).sum(axis=0) / 2)


def _histogram(turnover: Array) -> Array:
    steps = (turnover[np.isfinite(turnover)].clip(0, 1) * _STEPS).round().astype(int)
    return np.bincount(steps, minlength=_STEPS + 1)


def _limit(deviation: float) -> float:
    """Return the turnover that unchanged pixels with this standard deviation stay below."""
    limit = _STANDARD_DEVIATIONS * deviation
    return round(min(max(limit, _MIN_THRESHOLD), MAX_THRESHOLD), 4)


def _unchanged_median(counts: Array) -> float:
    """Return the median of the part of a histogram that lies below that median's limit."""
    cumulative = counts.cumsum()
    unchanged = cumulative[-1]
    while True:
        median = int(np.searchsorted(cumulative, unchanged / 2)) / _STEPS
        below = cumulative[round(_limit(median / _NORMAL_MEDIAN) * _STEPS)]
        if below in (0, unchanged):
            return median
        unchanged = below


def _raise_to_noise(limit: float, noise_counts: Array) -> float:
    """Raise a limit until it clears the noise below it. The edges of real changes lie above."""
    cumulative = noise_counts.cumsum()
    while (pairs := cumulative[round(limit * _STEPS)]) >= _MIN_NEIGHBOUR_PAIRS:
        noise = int(np.searchsorted(cumulative, _NOISE_QUANTILE * pairs)) / _STEPS
        raised = _limit(noise / _NORMAL_NOISE_QUANTILE)
        if raised <= limit:
            break
        limit = raised
    return limit
