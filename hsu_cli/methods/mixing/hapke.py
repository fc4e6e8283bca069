"""Intimate mixing, by Hapke's model of isotropic scatterers (Hapke 1981).

r = w H(m0) H(m) / (4 (m0 + m)),  H(x) = (1 + 2 x) / (1 + 2 x g),  g = sqrt(1 - w)

r is the reflectance factor against a white standard, and m0 and m are the cosines of incidence and
emission. The single-scattering albedos w mix linearly, by the grains' cross-section.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.mixing.base import Mixing

_TOLERANCE = 0.1  # How far noise and an imperfect white standard take reflectance beyond 0 and 1.
_MAX_OUTSIDE_SHARE = 0.02  # Of the values. So many may lie further out, as glints do.
_MIN_PEAK_REFLECTANCE = 0.005  # Even soot reflects more.
_CEILING_TOLERANCE = 0.03  # So far above the ceiling is an error of measurement at albedo 1.
_MAX_BRIGHT_BANDS = 0.1  # The share of a spectrum's bands that may lie further above it.
_MAX_BRIGHT_SPECTRA = 0.01  # The share of the spectra that may have more such bands.


@dataclass(frozen=True, kw_only=True)
class Hapke(Mixing):
    """The transform from reflectance to single-scattering albedo.

    Attributes:
        geometry: The angles of incidence and emission, in degrees.
        white_standard: Whether reflectance is against a white standard. Only models saved by 0.3.0
            take it against a powder of albedo 1.
    """

    MEANING = "Fractions are by the grains' cross-section. hsu edit --calibrate gives them by mass."
    kind: Literal["hapke"] = "hapke"
    geometry: tuple[float, float] = (30.0, 0.0)
    white_standard: bool = False

    @classmethod
    def from_geometry(cls, geometry: tuple[float, float] | None = None) -> Self:
        """Return the model for these angles, or for the usual ones."""
        return cls(geometry=geometry or cls.geometry, white_standard=True)

    @property
    def ceiling(self) -> float:
        """The reflectance at albedo 1. It is under 1 if just one of the angles is over 60."""
        if not self.white_standard:
            return 1.0
        m0, m = self._cosines()
        return (1 + 2 * m0) * (1 + 2 * m) / (4 * (m0 + m))

    def forward(self, values: Array) -> Array:
        """Return the albedos. With r over its ceiling, g is the root of a g^2 + 2 b g = 1 - r."""
        m0, m = self._cosines()
        r = (values / self.ceiling).clip(-_TOLERANCE, 1)
        a = 1 + 4 * m0 * m * r
        b = (m0 + m) * r
        g = (np.sqrt(b**2 + a * (1 - r)) - b) / a
        return np.asarray(1 - g**2)

    def inverse(self, linear: Array) -> Array:
        m0, m = self._cosines()
        w = np.minimum(linear, 1)
        g = np.sqrt(1 - w)
        return np.asarray(self.ceiling * w / ((1 + 2 * m * g) * (1 + 2 * m0 * g)))

    def check(self, values: Array, name: str) -> None:
        if not is_reflectance(values, max(self.ceiling, 1)):
            raise HsuError(
                f"--mixing hapke needs reflectance from 0 to 1, but {name} has values from "
                f"{values.min():.3g} to {values.max():.3g}. Give --scale, such as 0.01 for "
                "percent, or --white and --dark for raw counts. Given spectra take --spectra-scale."
            )
        if self.ceiling < 1 and self._is_too_bright(values):
            raise HsuError(
                "At --geometry {:g},{:g}, ".format(*self.geometry)
                + f"no powder of Hapke's model reflects more than {self.ceiling:.2f}, but {name} "
                f"reaches {values.max():.2f}. Check the angles and the white standard, or leave "
                "out the brightest bands with --drop-wavelengths.",
                code="too-bright",
            )

    def _is_too_bright(self, values: Array) -> bool:
        """Say whether more than a stray spectrum lies above the ceiling, where no albedo fits."""
        bright_bands = np.mean(values > self.ceiling + _CEILING_TOLERANCE, axis=0)
        bright_spectra = np.count_nonzero(bright_bands > _MAX_BRIGHT_BANDS)
        return bool(bright_spectra > _MAX_BRIGHT_SPECTRA * np.count_nonzero(values.any(axis=0)))

    def _cosines(self) -> list[float]:
        cosines: list[float] = np.cos(np.radians(self.geometry)).tolist()
        return cosines


def is_reflectance(values: Array, largest: float = 1.0) -> bool:
    """Say whether values can be reflectance, from 0 to the `largest`."""
    outside = np.count_nonzero((values > largest + _TOLERANCE) | (values < -_TOLERANCE))
    mostly_inside = outside <= _MAX_OUTSIDE_SHARE * np.count_nonzero(values)
    return bool(mostly_inside and values.max() > _MIN_PEAK_REFLECTANCE)
