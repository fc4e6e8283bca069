"""Each material's gain, loss and net change, summed by zone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Window
from hsu_cli.io.geo.areas import PixelAreas
from hsu_cli.io.geo.coverage import Coverage
from hsu_cli.io.geo.zones import Zones

_FRACTION_COLUMNS = ("before", "after", "gain", "loss", "net", "changed_net")
_AREA_COLUMNS = _FRACTION_COLUMNS[2:]
_DECIMALS = 6  # Later digits hold only the rounding of the maps and of the sums.


class ChangeTable:
    """The sums of a change over each zone, or else over the whole, added window by window."""

    def __init__(self, names: Sequence[str], zones: Zones | None, areas: PixelAreas | None) -> None:
        self._names = names
        self._zones = zones
        self._areas = areas
        self._zone_names: Sequence[str | int] = zones.names if zones else ["all"]
        # The second axis has the sums by pixel and by area.
        self._sizes = np.zeros((len(self._zone_names), 2, 2))  # Valid, and standing out.
        self._sums = np.zeros((len(self._zone_names), 2, len(_FRACTION_COLUMNS), len(names)))

    def add(self, window: Window, before: Array, after: Array, changed: Array) -> None:
        """Add a window's fractions, which are NaN in the same pixels, and what stands out."""
        valid = np.isfinite(before[0])
        net = after - before
        terms = before, after, net.clip(0), (-net).clip(0), net, np.where(changed, net, 0)
        planes = np.concatenate([valid[None], changed[None], *terms])
        planes[:, ~valid] = 0
        ones = np.ones(valid.shape)
        weights = [ones, self._areas.read(*window) if self._areas else ones]
        if self._zones:
            rows, cols = window
            outlines = self._zones.edges(rows)
            (coverage,) = Coverage.of_windows(outlines, len(valid), [cols], len(self._zone_names))
            indices = coverage.zones
            sums = coverage.sum_products(weights, planes)
        else:
            indices = np.zeros(1, int)
            sums = np.einsum("wrc,prc->wp", weights, planes)[None]
        self._sizes[indices] += sums[..., :2]
        self._sums[indices] += sums[..., 2:].reshape(len(indices), *self._sums.shape[1:])

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each zone and material. A zone with no valid pixel has no figures."""
        rows = []
        for zone, sizes, sums in zip(self._zone_names, self._sizes, self._sums, strict=True):
            pixels, changed_pixels = sizes[0]
            is_seen = _rounded(pixels) > 0
            for index, material in enumerate(self._names):
                totals, areas = (
                    dict(zip(_FRACTION_COLUMNS, weighted, strict=True))
                    for weighted in sums[..., index]
                )
                row: dict[str, Any] = {"zone": zone, "material": material}
                for column, total in totals.items():
                    row[column] = _rounded(total / pixels) if is_seen else None
                for column in _AREA_COLUMNS:
                    has_area = is_seen and self._areas is not None
                    row[f"{column}_m2"] = _rounded(areas[column]) if has_area else None
                rows.append(
                    row | {"pixels": _count(pixels), "changed_pixels": _count(changed_pixels)}
                )
        return rows


def _rounded(value: float) -> float:
    return round(float(value), _DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.


def _count(pixels: float) -> float:
    """Return a count of pixels, which is whole unless an outline cuts through some."""
    count = _rounded(pixels)
    return int(count) if count.is_integer() else count
