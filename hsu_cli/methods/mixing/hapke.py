"""Intimate mixing, by Hapke's model of isotropic scatterers (Hapke 1981).

r = w / ((1 + 2 m g) (1 + 2 m0 g)),  g = sqrt(1 - w)

r is the reflectance relative to a white standard, and m0 and m are the cosines of incidence and
emission. The single-scattering albedos w mix linearly, by the grains' cross-section.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.mixing.base import Mixing

_TOLERANCE = 0.1  # How far noise and an imperfect white standard take reflectance beyond 0 and 1.
_MAX_OUTSIDE_SHARE = 0.02  # Of the values. So many may lie further out, as glints do.
_MIN_PEAK_REFLECTANCE = 0.005  # Even soot reflects more.


@dataclass(frozen=True, kw_only=True)
class Hapke(Mixing):
    """The transform from reflectance to single-scattering albedo.

    Attributes:
        geometry: The angles of incidence and emission, in degrees.
    """

    MEANING = "Fractions are by the grains' cross-section. hsu edit --calibrate gives them by mass."
    kind: Literal["hapke"] = "hapke"
    geometry: tuple[float, float] = (30.0, 0.0)

    def forward(self, values: Array) -> Array:
        """Return the albedos. Since w = 1 - g^2, g is the root of a g^2 + 2 b g = 1 - r."""
        m0, m = self._cosines()
        r = values.clip(-_TOLERANCE, 1)
        a = 1 + 4 * m0 * m * r
        b = (m0 + m) * r
        g = (np.sqrt(b**2 + a * (1 - r)) - b) / a
        return np.asarray(1 - g**2)

    def inverse(self, linear: Array) -> Array:
        m0, m = self._cosines()
        w = np.minimum(linear, 1)
        g = np.sqrt(1 - w)
        return np.asarray(w / ((1 + 2 * m * g) * (1 + 2 * m0 * g)))

    def check(self, values: Array, name: str) -> None:
        if not is_reflectance(values):
            raise HsuError(
                f"--mixing hapke needs reflectance from 0 to 1, but {name} has values from "
                f"{values.min():.3g} to {values.max():.3g}. Give --scale, such as 0.01 for "
                "percent, or --white and --dark for raw counts. Given spectra take --spectra-scale."
            )

    def _cosines(self) -> list[float]:
        cosines: list[float] = np.cos(np.radians(self.geometry)).tolist()
        return cosines


def is_reflectance(values: Array) -> bool:
    """Say whether values can be reflectance."""
    outside = np.count_nonzero(values > 1 + _TOLERANCE) + np.count_nonzero(values < -_TOLERANCE)
    mostly_inside = outside <= _MAX_OUTSIDE_SHARE * np.count_nonzero(values)
    return bool(mostly_inside and values.max() > _MIN_PEAK_REFLECTANCE)
