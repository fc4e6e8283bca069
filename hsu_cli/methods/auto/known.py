"""Working with endmembers that the user already knows."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.directions import Directions
from hsu_cli.numerics.fcls import fcls, nonnegative
from hsu_cli.numerics.subspace import squared_lengths

_OTHER_UNITS, _ALIKE = 8, 1.5
_LIFTED = 0.15  # Of the typical value. A smaller offset changes the fractions little.
_USUAL_SCALES = (1e2, 1e3, 1e4, 1e-2, 1e-3, 1e-4)  # Either side may be stored as integers.


def units_ratio(spectra: Array, pixels: Array) -> float | None:
    """Return how many times longer the pixels are, if no material could differ that much."""
    darkest, typical, brightest = _lengths(pixels)
    own = np.linalg.norm(spectra, axis=0)
    if own.max() * _OTHER_UNITS < darkest or own.min() > brightest * _OTHER_UNITS:
        return float(typical / np.median(own))
    return None


def evident_scale(spectra: Array, pixels: Array) -> float | None:
    """Return the usual factor to divide the spectra by, if just one makes them like the pixels."""
    darkest, _, brightest = _lengths(pixels)
    own = float(np.median(np.linalg.norm(spectra, axis=0)))
    fitting = [f for f in _USUAL_SCALES if darkest / _ALIKE < own / f < brightest * _ALIKE]
    return fitting[0] if len(fitting) == 1 else None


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


def complement(known: Array, candidates: Array, data: Directions) -> list[int]:
    """Return the candidates to keep. For each known spectrum, the one missed least goes."""
    kept = list(range(candidates.shape[1]))
    for _ in range(known.shape[1]):
        fewer = ([index for index in kept if index != gone] for gone in kept)
        kept = min(
            fewer,
            key=lambda rest: data.misfit(np.hstack([known, candidates[:, rest]])),
        )
    return kept


def needs_free_brightness(endmembers: Array, pixels: Array, noise: float) -> bool:
    """Say whether fractions that sum to one fit clearly worse than any positive amounts."""
    fixed, free = (
        np.mean(squared_lengths(pixels - endmembers @ solve(endmembers, pixels.astype(float))))
        for solve in (fcls, nonnegative)
    )
    return bool(fixed - free > (2 * noise) ** 2)
