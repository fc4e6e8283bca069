"""Where spectra have no data, though their file does not say so."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra

# Where water vapour leaves too little sunlight to measure, with a margin; in nanometres.
_WATER_BANDS = np.array([[1280, 1520], [1730, 2080], [2330, 2900]])
_JUMP = 10  # Times a spectrum's median step: more than noise or a real slope would give.
_GAP_STEPS, _GAP_NM = 3, 15.0


def steps_and_gaps(centres: Array) -> tuple[Array, Array]:
    """Return the steps between rising wavelengths, and which of them skip a range.

    Such a step is given as the usual one around it.
    """
    steps = np.diff(centres)
    usual = np.median(sliding_window_view(np.pad(steps, 4, "reflect"), 9), axis=1)
    gaps = steps > np.maximum(_GAP_STEPS * usual, _GAP_NM)
    return np.where(gaps, usual, steps), gaps


def blanked(spectra: Spectra) -> Array:
    """Return the values with NaN where zeros, or one negative number, stand for no data.

    That is a run which all the spectra share, or one in a water band into which a spectrum jumps.
    """
    values, wavelengths = spectra.values, spectra.bands.wavelengths
    if wavelengths is None or spectra.bands.unit == "cm-1":  # Between its peaks, zero is a value.
        return values
    repeated = np.pad(values[1:] == values[:-1], ((1, 1), (0, 0)))
    blank = (values == 0) | ((values < 0) & (repeated[1:] | repeated[:-1]))
    if not blank.any():
        return values
    low, high = _WATER_BANDS.T
    absorbed = ((wavelengths[:, None] >= low) & (wavelengths[:, None] <= high)).any(axis=1)
    lit = (values > 0).any(axis=0)
    shared = (blank | np.isnan(values))[:, lit].all(axis=1) & (lit.sum() > 1)
    values = values.copy()
    for index in np.flatnonzero(blank.any(axis=0) & lit):
        spectrum, empty = values[:, index], blank[:, index]
        steps = np.abs(np.diff(spectrum[~empty & np.isfinite(spectrum)]))
        jump = _JUMP * np.median(steps) if steps.size else np.inf
        edges = np.flatnonzero(np.diff(empty, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            sides = spectrum[max(first - 1, 0) : end + 1]
            if shared[first:end].all() or (absorbed[first:end].all() and np.nanmax(sides) > jump):
                spectrum[first:end] = np.nan
    return values
