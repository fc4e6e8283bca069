"""The atmosphere in the reflectance of a landscape: haze, cloud, sunlight and water vapour.

Wavelengths are in nanometres.
"""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array

_BLUE_NM = 480
_RED_NM = 660
_COLOUR_TOLERANCE_NM = 45  # A band this near to blue or red can stand for it.
# In clear air, some pixels of any scene lie under the line blue = slope * red + offset.
_CLEAR_SLOPE = 0.6
_CLEAR_OFFSET = 0.005
_CLEAREST_PERCENT = 5  # So many of the pixels are expected under that line.
_MAX_HAZE = 0.15  # Reflectance at 450 nm. More is cloud.
_WHITE_REFLECTANCE = 0.4  # Only snow, cloud, salt and a few roofs reflect more blue light.
_SUN_KELVIN = 5800
_SECOND_RADIATION_CONSTANT = 1.4388e7  # hc / k, in nanometre kelvins.
_VAPOUR_NM = 942  # Water vapour absorbs here.
_BESIDE_VAPOUR_NM = 870  # The air is clear here, and surfaces reflect about as much.
_VAPOUR_TOLERANCE_NM = 15  # Bands this near to either wavelength are averaged.


def path_reflectance(wavelengths: Array) -> Array:
    """Return the spectrum of haze, which is 1 at 450 nm: mostly Rayleigh's, and some aerosol's."""
    return np.asarray(0.8 * (wavelengths / 450) ** -4 + 0.2 * (wavelengths / 450) ** -1.3)


def estimate_haze(pixels: Array, wavelengths: Array) -> float:
    """Return the haze at 450 nm, from how far the clearest pixels are too blue for their red.

    This is the haze optimised transform of Zhang, Guindon and Cihlar (2002), with a fixed line. The
    haze is 0 if there is no blue or no red band.
    """
    blue = int(np.abs(wavelengths - _BLUE_NM).argmin())
    red = int(np.abs(wavelengths - _RED_NM).argmin())
    offset = max(abs(wavelengths[blue] - _BLUE_NM), abs(wavelengths[red] - _RED_NM))
    if offset > _COLOUR_TOLERANCE_NM:
        return 0.0
    excess = np.percentile(pixels[blue] - _CLEAR_SLOPE * pixels[red], _CLEAREST_PERCENT)
    shape = path_reflectance(wavelengths)
    level = (excess - _CLEAR_OFFSET) / (shape[blue] - _CLEAR_SLOPE * shape[red])
    return float(np.clip(level, 0, _MAX_HAZE))


def is_snow_or_cloud(pixels: Array, wavelengths: Array) -> Array:
    """Flag the pixels that are as bright as snow or cloud in the band nearest to blue."""
    return np.asarray(pixels[np.abs(wavelengths - _BLUE_NM).argmin()] > _WHITE_REFLECTANCE)


def sunlight(wavelengths: Array) -> Array:
    """Return the shape of the sun's spectrum, by Planck's law."""
    exponents = _SECOND_RADIATION_CONSTANT / _SUN_KELVIN / wavelengths
    return np.asarray((wavelengths / 500) ** -5 / np.expm1(exponents))


def vapour_transmittance(pixels: Array, wavelengths: Array) -> float:
    """Return the ratio of the mean in a band of water vapour to that beside it; 1 if unknown."""
    inside = np.abs(wavelengths - _VAPOUR_NM) < _VAPOUR_TOLERANCE_NM
    beside = np.abs(wavelengths - _BESIDE_VAPOUR_NM) < _VAPOUR_TOLERANCE_NM
    if not (inside.any() and beside.any()):
        return 1.0
    return float(pixels[inside].mean() / max(pixels[beside].mean(), 1e-30))
