"""Line charts as geometry, which the pages draw as SVG and `endmembers.png` in pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import MOST_NAMED
from hsu_cli.base.spectra import Bands

_FEW = 16  # A multispectral sensor's bands are far apart by design.


@dataclass(frozen=True)
class Line:
    """A line that is broken where `x` or `y` is NaN. `dashes` are as in SVG."""

    x: Array
    y: Array
    colour: str
    width: float = 1.8
    dashes: str = ""
    name: str = ""


@dataclass(frozen=True)
class Chart:
    """Lines on common axes. `marks` are values of x with their labels, in the place of ticks."""

    lines: Sequence[Line]
    x_label: str
    y_label: str = ""
    from_zero: bool = True
    marks: Sequence[tuple[float, str]] = ()

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """Each tick's place, from 0 to 1, and its label."""
        low, high = self._limits[0]
        return [((x - low) / (high - low), text) for x, text in self.marks or _ticks(low, high)]

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        low, high = self._limits[1]
        return [((y - low) / (high - low), text) for y, text in _ticks(low, high)]

    def runs(self, line: Line, box: Sequence[float]) -> list[Array]:
        """Return a line's unbroken parts (points, 2) in a box: left, top, right and bottom."""
        (low, high), (left, top, right, bottom) = self._limits.T, box
        points = (np.c_[line.x, line.y] - low) / (high - low) * [right - left, top - bottom]
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        parts = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        return [points[part] + [left, bottom] for part in parts if part.size]

    def path(self, line: Line, box: Sequence[float]) -> str:
        """Return a line as an SVG path, in which a lone point is a dot."""
        runs = (" ".join(map(str, run.round(1).ravel().tolist())) for run in self.runs(line, box))
        return "".join(f"M{run}h0" for run in runs)

    @cached_property
    def _limits(self) -> Array:
        limits = []
        for name in "xy":
            values = np.concatenate([getattr(line, name) for line in self.lines]).astype(float)
            values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
            floored = name == "y" and self.from_zero and values.min() >= 0
            low, high = 0 if floored else values.min(), values.max()
            margin = 0.03 * (high - low or abs(high) or 1)
            limits.append([low if floored else low - margin, high + margin])
        return np.array(limits)


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if 6 * power * factor >= high - low)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(count * step, f"{count * step:.7g}") for count in counts]


def drawing_order(bands: Bands) -> Array:
    """Return the bands' positions in the order of a line, with -1 at each break in it."""
    order = np.argsort(bands.axis) if len(bands) <= MOST_NAMED else np.arange(len(bands))
    if len(bands) <= _FEW and bands.wavelengths is not None:
        return order
    steps = np.diff(bands.axis[order])
    broken = (
        np.abs(np.diff(np.sort(bands.numbers) if len(bands) <= MOST_NAMED else bands.numbers)) != 1
    )
    if len(bands) > _FEW:
        usual = np.median(steps)
        broken |= (np.abs(steps) > 5 * abs(usual)) | (steps * usual < 0)
    return np.insert(order, np.flatnonzero(broken) + 1, -1)


def spectrum_line(bands: Bands, values: Array, most: int | None = None) -> tuple[Array, Array]:
    """Return x and y for a spectrum, with NaN at its breaks, and about `most` points if given."""
    order = drawing_order(bands)
    step = -(-len(order) // (most or len(order)))
    order = order[(order < 0) | (np.arange(len(order)) % step == 0)]
    return np.append(bands.axis, np.nan)[order], np.append(values, np.nan)[order]
