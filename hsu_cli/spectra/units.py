"""Whether given spectra and a cube are in the same units."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.fcls import nonnegative

_OTHER_UNITS, _ALIKE, _BYTES = 8, 1.5, 1.35
_LIFTED = 0.15  # Of the typical value. A smaller offset changes the fractions little.
_USUAL_SCALES = (1e2, 1e3, 1e4, 1e-2, 1e-3, 1e-4)  # Either side may be stored as integers.


def units_ratio(spectra: Array, pixels: Array) -> float | None:
    """Return how many times longer the pixels are, if no material could differ that much."""
    darkest, typical, brightest = _lengths(pixels)
    own = np.linalg.norm(spectra, axis=0)
    # Water, on either side, may be nearly as dark as the other's units are small.
    darker = 2 * own.max() < darkest and _OTHER_UNITS * own.max() < typical
    brighter = own.min() > 2 * brightest and np.median(own) > _OTHER_UNITS * brightest
    return float(typical / np.median(own)) if darker or brighter else None


def evident_scale(spectra: Array, pixels: Array) -> float | None:
    """Return the usual factor to divide the spectra by, if one makes them like the pixels."""
    darkest, _, brightest = _lengths(pixels)
    own = float(np.median(np.linalg.norm(spectra, axis=0)))
    fitting = [f for f in _USUAL_SCALES if darkest / _ALIKE < own / f < brightest * _ALIKE]
    gain = relative_brightness(spectra, pixels) or np.nan
    # Bytes lie so near to percent that they must fit closely.
    close = [f for f in (255, 1 / 255) if abs(np.log(f * gain)) < np.log(_BYTES)]
    if len(fitting) > 1:
        fitting = [f for f in fitting if abs(np.log(f * gain)) < np.log(_ALIKE)]
    return next(iter(close + fitting), None)


def relative_brightness(spectra: Array, pixels: Array) -> float:
    """Return how many times as bright a typical pixel is as the mixture that is most like it."""
    some = pixels[:, :: pixels.shape[1] // 100 + 1].astype(float)
    spectra, some = spectra[:, :: spectra.shape[1] // 200 + 1], some[:, some.any(axis=0)]
    if not some.size:
        return 0.0
    # A dark spectrum would claim a large amount for a little signal, so lengths are compared.
    lengths = np.linalg.norm(spectra, axis=0)
    signals = nonnegative(spectra / lengths, some)
    bright = lengths >= np.median(lengths) / 2
    return float(np.percentile((signals[bright] / lengths[bright, None]).sum(axis=0), 75))


def too_bright(spectra: Array, pixels: Array) -> Array:
    """Flag spectra that lie far above every pixel. Beside reflectance, they must also pass 1."""
    some = pixels[:, :: pixels.shape[1] // 4000 + 1]
    brightest = float(np.percentile(np.percentile(some, 90, axis=0), 99))
    limit = 1.5 if 0.05 < brightest <= 1.2 else _OTHER_UNITS * brightest
    return np.asarray(np.percentile(spectra, 90, axis=0) > limit)


def evident_offset(spectra: Array, pixels: Array, rescaled: bool) -> float | None:
    """Return how far the darkest values lie above the spectra's, if a constant explains that.

    Counts often have an offset. For values that needed no factor, it must also halve the misfit.
    """
    some = pixels[:, :: max(pixels.shape[1] // 4000, 1)].astype(float)
    some = some[:, some.any(axis=0)]
    excess = float(np.percentile(some, 1, axis=1).min() - spectra.min()) if some.size else 0
    if not excess > _LIFTED * np.median(np.abs(spectra)):
        return None
    if spectra.shape[1] >= len(spectra):  # Then they can mimic any constant.
        return excess if rescaled else None
    some, lifted = some[:, :: len(some.T) // 200 + 1], np.c_[spectra, np.ones(len(spectra))]
    amounts = nonnegative(lifted, some)
    without = np.linalg.norm(some - spectra @ nonnegative(spectra, some))
    better = rescaled or 2 * np.linalg.norm(some - lifted @ amounts) < without
    return excess if better and 3 * np.median(amounts[-1]) > excess else None


def _lengths(pixels: Array) -> Array:
    """Return the length of a dark pixel, a typical one and a bright one."""
    lengths = np.linalg.norm(pixels[:, :: max(pixels.shape[1] // 4000, 1)].astype(float), axis=0)
    return np.asarray(np.percentile(lengths[lengths > 0] if lengths.any() else [0], [2, 50, 98]))
