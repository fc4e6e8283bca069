"""Gaps in spectra: finding those that their file does not declare, and bridging short ones."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra

# Where water vapour leaves too little sunlight to measure, with a margin; in nanometres.
_WATER_BANDS = np.array([[1280, 1520], [1730, 2080], [2330, 2900]])
_NO_DATA_CODES = (-1, -99, -999, -9999, -99999, -32767, -32768, 999, 9999, 32767, 65535)
_JUMP_STEPS = 10  # Times a spectrum's median step: more than noise or a real slope would give.
_MIN_BANDS = 20  # With fewer, a band says little about the next.
_MIN_CLEAR_SHARE = 0.25  # Of the bands. With fewer in clear air, a spectrum's range is unknown.
_DISPENSABLE_SHARE = 0.1  # So many of the bands may be left out, in place of bridging gaps.
_MAX_BRIDGE_STEPS = 4.5  # The longest span to interpolate over, which is three missing bands.
_GAP_STEPS = 3  # Wavelengths skip a range if a step is this many times the usual one,
_GAP_NM = 15.0  # and also longer than this.
_STEP_NEIGHBOURS = 4  # Steps on each side, whose median is the usual step.


def steps_and_gaps(centres: Array) -> tuple[Array, Array]:
    """Return the steps between rising wavelengths, and flags for those that skip a range.

    A step that skips a range is replaced by the usual step around it.
    """
    steps = np.diff(centres)
    padded = np.pad(steps, _STEP_NEIGHBOURS, "reflect")
    usual = np.median(sliding_window_view(padded, 2 * _STEP_NEIGHBOURS + 1), axis=1)
    gaps = steps > np.maximum(_GAP_STEPS * usual, _GAP_NM)
    return np.where(gaps, usual, steps), gaps


def blank_missing_values(spectra: Spectra) -> Array:
    """Return the values with NaN for codes of no data, and where water vapour left no signal."""
    if spectra.bands.unit == "m/z":  # Mass spectra are scaled to a lone peak of 999 or 9999.
        return spectra.values
    values = _blank_no_data_codes(spectra.values)
    wavelengths = spectra.bands.wavelengths
    # Between the peaks of a Raman spectrum, zero is a value.
    if wavelengths is None or spectra.bands.unit == "cm-1":
        return values
    low, high = _WATER_BANDS.T
    water_bands = (wavelengths >= low[:, None]) & (wavelengths <= high[:, None])
    values = _blank_constant_runs(values, water_bands.any(axis=0))
    return _blank_vapour_noise(values, water_bands)


def bridge_short_gaps(values: Array, axis: Array) -> Array:
    """Interpolate across short gaps, if leaving out every band that has one would cost too many.

    A band that half of the spectra lack stays missing.
    """
    missing = np.isnan(values)
    sporadic = missing & (missing.mean(axis=1) < 0.5)[:, None]
    if len(values) < _MIN_BANDS or sporadic.any(axis=1).mean() <= _DISPENSABLE_SHARE:
        return values
    values = values.copy()
    order = np.argsort(axis, kind="stable")
    max_span = _MAX_BRIDGE_STEPS * np.median(np.diff(axis[order]))
    for index in np.flatnonzero(sporadic.any(axis=0) & ~missing.all(axis=0)):
        known = order[~missing[order, index]]
        wanted = np.flatnonzero(sporadic[:, index])
        knots = np.pad(axis[known].astype(float), 1, constant_values=(-np.inf, np.inf))
        after = np.searchsorted(knots, axis[wanted])
        short = knots[after] - knots[after - 1] <= max_span
        # At an end, the nearest value serves for one band.
        short |= np.abs(axis[wanted, None] - knots[[1, -2]]).min(axis=1) <= max_span / 3
        wanted = wanted[short]
        values[wanted, index] = np.interp(axis[wanted], axis[known], values[known, index])
    return values


def _blank_no_data_codes(values: Array) -> Array:
    """Blank the usual codes for no data, where they lie far outside a spectrum's other values."""
    is_code = np.isin(values, _NO_DATA_CODES)
    if not is_code.any():
        return values
    measured = np.where(is_code, 0, values)
    peaks = np.nanmax(np.abs(measured), axis=0, initial=0)
    lowest = np.nanmin(measured, axis=0, initial=0)
    far_below = values < 3 * lowest - 0.1 * peaks
    far_above = values > 5 * peaks
    return np.where(is_code & (far_below | far_above), np.nan, values)


def _blank_vapour_noise(values: Array, water_bands: Array) -> Array:
    """Blank the stretch of each water band in which a field spectrum swings beyond its range.

    `water_bands` has a row of flags for each range in which water vapour absorbs.
    """
    clear = ~water_bands.any(axis=0)
    if len(values) < _MIN_BANDS or clear.mean() < _MIN_CLEAR_SHARE:
        return values
    peaks = np.fmax.reduce(values[clear])
    mostly_positive = (peaks > 0) & (np.fmin.reduce(values[clear]) > -peaks / 4)
    noisy = np.zeros(values.shape, bool)
    for bands in map(np.flatnonzero, water_bands):
        out_of_range = (values[bands] > 3 * peaks) | (values[bands] < -peaks / 2)
        for index in np.flatnonzero(out_of_range.any(axis=0) & mostly_positive):
            # A real feature is smooth, however strong. Noise has large second differences.
            bends = np.abs(np.diff(np.pad(values[:, index], 1, "edge"), 2))[bands]
            if np.any(bends[out_of_range[:, index]] > peaks[index]):
                rough = bands[(bends > peaks[index] / 2) | out_of_range[:, index]]
                noisy[rough.min() : rough.max() + 1, index] = True
    return np.where(noisy, np.nan, values) if noisy.any() else values


def _blank_constant_runs(values: Array, in_water_band: Array) -> Array:
    """Blank runs of zeros, or of one negative number, that stand for no data.

    That is a run which all the spectra share, or one in a water band into which a spectrum jumps.
    """
    repeated = np.pad(values[1:] == values[:-1], ((1, 1), (0, 0)))
    suspect = (values == 0) | ((values < 0) & (repeated[1:] | repeated[:-1]))
    if not suspect.any():
        return values
    has_signal = (values > 0).any(axis=0)
    shared = (suspect | np.isnan(values))[:, has_signal].all(axis=1) & (has_signal.sum() > 1)
    values = values.copy()
    for index in np.flatnonzero(suspect.any(axis=0) & has_signal):
        spectrum = values[:, index]
        in_run = suspect[:, index]
        steps = np.abs(np.diff(spectrum[~in_run & np.isfinite(spectrum)]))
        jump = _JUMP_STEPS * np.median(steps) if steps.size else np.inf
        edges = np.flatnonzero(np.diff(in_run, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            with_neighbours = spectrum[max(start - 1, 0) : stop + 1]
            if shared[start:stop].all() or (
                in_water_band[start:stop].all() and np.nanmax(with_neighbours) > jump
            ):
                spectrum[start:stop] = np.nan
    return values
