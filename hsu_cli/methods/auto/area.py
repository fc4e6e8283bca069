"""The cost of area, which keeps a dark material from standing in for shade.

With free brightness, a pixel holds an amount a_r of each material, in units of its own area. A
little of a dark material's signal claims much area, so variability would be read as that material.
In units of its squared misfit, the pixel therefore pays

    rate * (sum_r darkness_r a_r + max(sum_r a_r - 1, 0))

for area that could be shade, and for area that it does not have. Other area is free: a cost on it
would trade each material for a brighter one, most of all where a target is smaller than a pixel.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.shade import MAX_SHADE_LENGTH
from hsu_cli.numerics.fcls import fcls


@dataclass(frozen=True)
class AreaCost:
    """The cost of area, for the abundances s of pixels whose brightness is divided out.

    The amounts are a_r = s_r * brightness / endmember_brightness_r.

    Attributes:
        rate: The cost of one pixel's area.
        endmember_brightness: Each endmember's brightness (R,).
        brightness: Each pixel's brightness (N,).
        shade_only: Whether only shade and excess cost. If not, all area costs alike.
    """

    rate: float
    endmember_brightness: Array
    brightness: Array
    shade_only: bool

    @property
    def darkness(self) -> Array:
        """For each material, 1 if it is black, and 0 if it is too bright to be shade."""
        if not self.shade_only:
            return np.ones_like(self.endmember_brightness)
        brightest_shade = MAX_SHADE_LENGTH * self.endmember_brightness.mean()
        return np.asarray(np.maximum(1 - self.endmember_brightness / brightest_shade, 0))

    def solve_pixels(self, vertices: Array, scores: Array) -> tuple[Array, Array]:
        """Return the abundances (R, N) of pixels solved alone, and the slope (N,) of their excess.

        The slope is the derivative of max(area - 1, 0) at the answer. It is between 0 and 1 for a
        pixel that the cost holds at exactly its own area.
        """
        # A cost that is linear in the abundances only shifts each pixel.
        shade_shift = np.linalg.lstsq(vertices.T, self._unit_costs * self.darkness)[0]
        scores = scores - np.outer(shade_shift, self.brightness)
        abundances = fcls(vertices, scores)
        slopes = np.zeros(len(self.brightness), np.float32)
        if not self.shade_only:
            return abundances, slopes

        unit_areas = (1 / self.endmember_brightness).astype(np.float32)
        areas = self.brightness * (unit_areas @ abundances)
        overfull = np.flatnonzero(areas > 1)
        brightness = self.brightness[overfull]
        excess_shift = np.linalg.lstsq(vertices.T, self._unit_costs)[0]
        uncharged = abundances.take(overfull, axis=1)
        charged = fcls(vertices, scores.take(overfull, axis=1) - np.outer(excess_shift, brightness))
        # On one support the answer is linear in the slope. It stops where no excess is left.
        excess = areas[overfull] - 1
        saving = brightness * (unit_areas @ (uncharged - charged))
        slopes[overfull] = excess / np.maximum(saving, excess)
        abundances[:, overfull] = uncharged + slopes[overfull] * (charged - uncharged)
        return abundances, slopes

    def gradient(self, excess_slopes: Array) -> Array:
        """Return the cost (R, N) of each abundance, near the answer that has these slopes."""
        charged_shares = self.darkness.astype(np.float32)[:, None] + excess_slopes
        charged_shares *= self._unit_costs.astype(np.float32)[:, None]
        return np.asarray(charged_shares * self.brightness)

    @property
    def _unit_costs(self) -> Array:
        """The full cost of the area that each endmember claims in a pixel of unit brightness."""
        return self.rate / self.endmember_brightness
