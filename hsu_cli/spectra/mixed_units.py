"""Whether a cube bears out that a few spectra of a library are in other units than the others."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.fcls import fcls

_SAMPLED_PIXELS = 100
_CLEAR_MISFIT_RATIO = 2  # One reading of the spectra beats the other if it halves the misfit.
_BRIGHTEST_REFLECTANCE = 1.5  # Glint and snow pass 1, but not by more than this.


def bears_out_factor(spectra: Array, too_bright: Array, factor: float, pixels: Array) -> bool:
    """Say whether the values prove that the flagged spectra must be divided by a factor.

    A strong dye or scatterer is rightly far brighter than any mixture that has a trace of it. So
    the divided spectra must fit the pixels clearly better. Among reflectances, which cannot be
    that bright, they need only fit not clearly worse.
    """
    valid = np.flatnonzero(pixels.any(axis=0))
    sample = pixels[:, valid[:: len(valid) // _SAMPLED_PIXELS + 1]].astype(float)
    divided = spectra / np.where(too_bright, factor, 1)
    misfit, divided_misfit = (
        float(np.linalg.norm(sample - endmembers @ fcls(endmembers, sample)))
        for endmembers in (spectra, divided)
    )
    if np.percentile(np.hstack([sample, divided]), 90, axis=0).max() < _BRIGHTEST_REFLECTANCE:
        return divided_misfit <= _CLEAR_MISFIT_RATIO * misfit
    return _CLEAR_MISFIT_RATIO * divided_misfit < misfit
