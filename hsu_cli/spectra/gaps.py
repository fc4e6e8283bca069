"""Where spectra have no data, though their file does not say so."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra

# Where water vapour leaves too little sunlight to measure, with a margin; in nanometres.
_WATER_BANDS = np.array([[1280, 1520], [1730, 2080], [2330, 2900]])
_JUMP = 10  # Times a spectrum's median step: more than noise or a real slope would give.
_FILLS = (-1, -99, -999, -9999, -99999, -32767, -32768, 999, 9999, 32767, 65535)
_FINE_BANDS = 20  # With fewer, a band says little about the next.
_AFFORDABLE, _SHORT_GAP = 0.1, 4.5  # A share of the bands, and a number of steps.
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
    """Return the values with NaN for codes of no data, and where water vapour left none."""
    values, wavelengths = _without_fills(spectra.values), spectra.bands.wavelengths
    if wavelengths is None or spectra.bands.unit == "cm-1":  # Between its peaks, zero is a value.
        return values
    low, high = _WATER_BANDS.T
    absorbed = (wavelengths >= low[:, None]) & (wavelengths <= high[:, None])
    return _without_noise(_without_runs(values, absorbed.any(axis=0)), absorbed)


def bridged(values: Array, axis: Array) -> Array:
    """Interpolate across short gaps, if leaving out every band that has one would cost too many."""
    missing = np.isnan(values)
    own = missing & (missing.mean(axis=1) < 0.5)[:, None]
    if len(values) < _FINE_BANDS or own.any(axis=1).mean() <= _AFFORDABLE:
        return values
    values, order = values.copy(), np.argsort(axis, kind="stable")
    longest = _SHORT_GAP * np.median(np.diff(axis[order]))
    for index in np.flatnonzero(own.any(axis=0) & ~missing.all(axis=0)):
        known, wanted = order[~missing[order, index]], np.flatnonzero(own[:, index])
        # At an end, the nearest value serves for one band.
        knots = np.pad(axis[known].astype(float), 1, constant_values=(-np.inf, np.inf))
        after = np.searchsorted(knots, axis[wanted])
        short = knots[after] - knots[after - 1] <= longest
        short |= np.abs(axis[wanted, None] - knots[[1, -2]]).min(axis=1) <= longest / 3
        wanted = wanted[short]
        values[wanted, index] = np.interp(axis[wanted], axis[known], values[known, index])
    return values


def _without_fills(values: Array) -> Array:
    """Blank the usual codes for no data, where they lie far outside a spectrum's other values."""
    suspect = np.isin(values, _FILLS)
    if not suspect.any():
        return values
    sizes = np.nanmax(np.abs(np.where(suspect, 0, values)), axis=0, initial=0)
    lowest = np.nanmin(np.where(suspect, 0, values), axis=0, initial=0)
    far = np.where(values < 0, values < 3 * lowest - 0.1 * sizes, values > 5 * sizes)
    return np.where(suspect & far, np.nan, values)


def _without_noise(values: Array, absorbed: Array) -> Array:
    """Blank the stretch of each water band in which a field spectrum swings beyond its range."""
    clear = ~absorbed.any(axis=0)
    if len(values) < _FINE_BANDS or clear.mean() < 0.25:
        return values
    top, lowest = np.fmax.reduce(values[clear]), np.fmin.reduce(values[clear])
    noisy = np.zeros(values.shape, bool)
    for bands in map(np.flatnonzero, absorbed):
        inside = values[bands]
        wild = (inside > 3 * top) | (inside < -top / 2)
        for index in np.flatnonzero(wild.any(axis=0) & (top > 0) & (lowest > -top / 4)):
            bends = np.abs(np.diff(np.pad(values[:, index], 1, "edge"), 2))[bands]
            if np.any(bends[wild[:, index]] > top[index]):
                rough = bands[(bends > top[index] / 2) | wild[:, index]]
                noisy[rough.min() : rough.max() + 1, index] = True
    return np.where(noisy, np.nan, values) if noisy.any() else values


def _without_runs(values: Array, absorbed: Array) -> Array:
    """Blank runs of zeros, or of one negative number, that stand for no data.

    That is a run which all the spectra share, or one in a water band into which a spectrum jumps.
    """
    repeated = np.pad(values[1:] == values[:-1], ((1, 1), (0, 0)))
    blank = (values == 0) | ((values < 0) & (repeated[1:] | repeated[:-1]))
    if not blank.any():
        return values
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
