"""Line charts as geometry, which the pages draw as SVG and `endmembers.png` in pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import MAX_NAMED_BANDS
from hsu_cli.base.spectra import Bands

VALUE_LABEL = "Value, in the cube's units"
_MAX_MULTISPECTRAL_BANDS = 16  # So few bands are far apart by design, so a wide step is no gap.
_GAP_STEPS = 5  # A step between bands of this many times the median step is a gap.
_MAX_TICK_INTERVALS = 6
_AXIS_MARGIN = 0.03  # The share of its range by which an axis extends beyond the data.
_MIN_Y_RANGE = 0.01  # As a share of the values. A smaller change is not blown up to fill a chart.
_DOT_WIDTH = 6


@dataclass(frozen=True)
class Line:
    """A line of a chart. It is broken where `x` or `y` is NaN.

    Attributes:
        dashes: An SVG dash array, such as '5 3', or empty for a solid line.
        name: Its label in the legend. A line with none is not listed.
    """

    x: Array
    y: Array
    colour: str
    width: float = 1.8
    dashes: str = ""
    name: str = ""

    @property
    def dots(self) -> Line:
        """A line that is broken after every point, so that it is drawn as a dot on each."""
        x, y = (np.c_[values, np.full(len(values), np.nan)].ravel() for values in (self.x, self.y))
        return replace(self, x=x, y=y, width=_DOT_WIDTH, dashes="", name="")


@dataclass(frozen=True)
class Chart:
    """Lines on common axes. They are spectra, unless `y_label` says otherwise.

    Attributes:
        from_zero: Whether the y axis starts at zero when no value is negative.
        custom_x_ticks: Values of x with their labels, to show in place of round numbers.
    """

    lines: Sequence[Line]
    x_label: str
    y_label: str = VALUE_LABEL
    from_zero: bool = True
    custom_x_ticks: Sequence[tuple[float, str]] = ()

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """Each tick's position along the axis, from 0 to 1, and its label."""
        low, high = self._limits[0]
        ticks = self.custom_x_ticks or _round_ticks(low, high)
        if not any(np.nansum(line.x % 1) for line in self.lines):  # No iteration is number 1.5.
            ticks = [(x, label) for x, label in ticks if np.isclose(x, round(x))]
        return [((x - low) / (high - low), label) for x, label in ticks]

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        low, high = self.y_limits
        return [((y - low) / (high - low), label) for y, label in _round_ticks(low, high)]

    @property
    def y_limits(self) -> tuple[float, float]:
        low, high = self._limits[1].tolist()
        return low, high

    def segments(self, line: Line, box: Sequence[float]) -> list[Array]:
        """Return a line's unbroken parts (points, 2), in a box (left, top, right, bottom)."""
        low, high = self._limits.T
        left, top, right, bottom = box
        points = (np.c_[line.x, line.y] - low) / (high - low) * [right - left, top - bottom]
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        parts = np.split(finite, np.flatnonzero(np.diff(finite) > 1) + 1)
        return [points[part] + [left, bottom] for part in parts if part.size]

    def svg_path(self, line: Line, box: Sequence[float]) -> str:
        """Return a line as an SVG path. The closing 'h0' makes a lone point show as a dot."""
        coordinates = (segment.round(1).ravel().tolist() for segment in self.segments(line, box))
        return "".join(f"M{' '.join(map(str, numbers))}h0" for numbers in coordinates)

    @cached_property
    def _limits(self) -> Array:
        """The low and high ends of the x axis, and of the y axis."""
        x_limits = _axis_limits([line.x for line in self.lines], from_zero=False, min_range=0)
        y_limits = _axis_limits([line.y for line in self.lines], self.from_zero, _MIN_Y_RANGE)
        return np.array([x_limits, y_limits])


def _axis_limits(
    coordinates: Sequence[Array], from_zero: bool, min_range: float
) -> tuple[float, float]:
    """Return the ends of an axis, which are apart by at least `min_range` of the largest value."""
    values = np.concatenate(coordinates).astype(float)
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    starts_at_zero = from_zero and values.min() >= 0
    low = 0 if starts_at_zero else values.min()
    high = values.max()
    margin = _AXIS_MARGIN * (high - low or abs(high) or 1)
    margin = max(margin, (min_range * abs(high) - (high - low)) / 2)
    return (low if starts_at_zero else low - margin), high + margin


def _round_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Return ticks and their labels at multiples of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10((high - low) / _MAX_TICK_INTERVALS))
    step = next(
        power * factor
        for factor in (1, 2, 5, 10)
        if _MAX_TICK_INTERVALS * power * factor >= high - low
    )
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(multiple * step, f"{multiple * step:.7g}") for multiple in multiples]


def drawing_order(bands: Bands) -> Array:
    """Return the bands' positions in the order in which a line joins them, with -1 at each break.

    A line breaks at dropped bands, at gaps in wavelength, and where two spectrometers overlap.
    """
    if len(bands) <= MAX_NAMED_BANDS:  # Such bands need not be stored in order of wavelength.
        order = np.argsort(bands.axis)
        numbers = np.sort(bands.numbers)
    else:
        order = np.arange(len(bands))
        numbers = bands.numbers
    if len(bands) <= _MAX_MULTISPECTRAL_BANDS and bands.wavelengths is not None:
        return order
    is_break = np.abs(np.diff(numbers)) != 1
    if len(bands) > _MAX_MULTISPECTRAL_BANDS:
        steps = np.diff(bands.axis[order])
        median_step = np.median(steps)
        is_break |= (np.abs(steps) > _GAP_STEPS * abs(median_step)) | (steps * median_step < 0)
    return np.insert(order, np.flatnonzero(is_break) + 1, -1)


def spectrum_line(
    bands: Bands, values: Array, max_points: int | None = None
) -> tuple[Array, Array]:
    """Return x and y for a spectrum, with NaN at its breaks, thinned to about `max_points`."""
    order = drawing_order(bands)
    step = math.ceil(len(order) / max_points) if max_points else 1
    order = order[(order < 0) | (np.arange(len(order)) % step == 0)]
    return np.append(bands.axis, np.nan)[order], np.append(values, np.nan)[order]
