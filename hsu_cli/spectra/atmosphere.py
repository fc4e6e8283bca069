"""What holds for the reflectance of any landscape, whatever the library: haze, water and snow."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array

_BLUE, _RED, _NEAR = 480, 660, 45  # Nanometres.
# In clear air, blue is at most this share of red, and this much more, on some of any scene.
_CLEAR_SLOPE, _CLEAR_OFFSET, _CLEAREST_PERCENT = 0.6, 0.005, 5
_MOST_HAZE = 0.15  # At 450 nm. More is cloud.
_WHITE = 0.4  # Only snow, cloud, salt and a few roofs reflect more of the shortest waves.


def path_reflectance(wavelengths: Array) -> Array:
    """Return the spectrum of haze, which is 1 at 450 nm: mostly Rayleigh's, and some aerosol's."""
    return np.asarray(0.8 * (wavelengths / 450) ** -4 + 0.2 * (wavelengths / 450) ** -1.3)


def haze_of(pixels: Array, wavelengths: Array) -> float:
    """Return the haze at 450 nm, from how far the clearest pixels are too blue for their red.

    This is the haze optimised transform of Zhang, Guindon and Cihlar (2002), with a fixed line.
    """
    blue, red = (int(np.abs(wavelengths - centre).argmin()) for centre in (_BLUE, _RED))
    if max(abs(wavelengths[blue] - _BLUE), abs(wavelengths[red] - _RED)) > _NEAR:
        return 0.0
    excess = np.percentile(pixels[blue] - _CLEAR_SLOPE * pixels[red], _CLEAREST_PERCENT)
    shape = path_reflectance(wavelengths)
    level = (excess - _CLEAR_OFFSET) / (shape[blue] - _CLEAR_SLOPE * shape[red])
    return float(np.clip(level, 0, _MOST_HAZE))


def too_white(pixels: Array, wavelengths: Array) -> Array:
    """Flag the pixels that are as bright as snow or cloud in the band nearest to blue."""
    return np.asarray(pixels[np.abs(wavelengths - _BLUE).argmin()] > _WHITE)


def sunlight(wavelengths: Array) -> Array:
    """Return the shape of the sun's spectrum, as a black body's at 5,800 K."""
    return np.asarray((wavelengths / 500) ** -5 / np.expm1(1.4388e7 / 5800 / wavelengths))


def vapour_transmittance(pixels: Array, wavelengths: Array) -> float:
    """Return the typical ratio of 940 nm, where water vapour absorbs, to 870 nm; 1 if unknown."""
    inside, beside = (np.abs(wavelengths - centre) < 15 for centre in (942, 870))
    if not (inside.any() and beside.any()):
        return 1.0
    return float(pixels[inside].mean() / max(pixels[beside].mean(), 1e-30))
