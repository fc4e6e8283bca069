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

_SLACK = 0.1  # How far noise and an imperfect white standard take reflectance beyond 0 and 1.
_GLINTS = 0.02  # The share of values that may lie further out.
_DARKEST = 0.005  # Soot reflects more.


@dataclass(frozen=True, kw_only=True)
class Hapke(Mixing):
    """`geometry` is the angles of incidence and emission, in degrees."""

    MEANING = "Fractions are by the grains' cross-section. hsu edit --calibrate gives them by mass."
    kind: Literal["hapke"] = "hapke"
    geometry: tuple[float, float] = (30.0, 0.0)

    def forward(self, values: Array) -> Array:
        (m0, m), r = np.cos(np.radians(self.geometry)).tolist(), values.clip(-_SLACK, 1)
        half, lead = (m0 + m) * r, 1 + 4 * m0 * m * r
        return np.asarray(1 - ((np.sqrt(half**2 + lead * (1 - r)) - half) / lead) ** 2)

    def spectra(self, linear: Array) -> Array:
        (m0, m), w = np.cos(np.radians(self.geometry)).tolist(), np.minimum(linear, 1)
        g = np.sqrt(1 - w)
        return np.asarray(w / ((1 + 2 * m * g) * (1 + 2 * m0 * g)))

    def check(self, values: Array, name: str) -> None:
        if not is_reflectance(values):
            raise HsuError(
                f"--mixing hapke needs reflectance from 0 to 1, but {name} has values from "
                f"{values.min():.3g} to {values.max():.3g}. Give --scale, such as 0.01 for "
                "percent, or --white and --dark for raw counts. Given spectra take --spectra-scale."
            )


def is_reflectance(values: Array) -> bool:
    """Say whether values can be reflectance."""
    outside = np.count_nonzero(values > 1 + _SLACK) + np.count_nonzero(values < -_SLACK)
    return bool(outside <= _GLINTS * np.count_nonzero(values) and values.max() > _DARKEST)
