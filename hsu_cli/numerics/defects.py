"""Bands that a sensor or its processing has spoiled, found from the pixels' second moment.

A band's noise is its residual after regression on the other bands, and it changes slowly from band
to band. A band with far more than its neighbours is noisy or has a stuck detector element. A band
with far less was repaired by interpolation between its neighbours: regression would take all three
for noiseless, and so give them nearly all the weight.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsu_cli.base.arrays import Array

_NEIGHBOURS = 7  # Bands on each side, whose median noise a band is compared with.
_MIN_PIXELS = 12  # With fewer, no regression measures the noise.
_NOISY_RATIO = 10.0  # A band with this multiple of its neighbours' noise is noisy.
_REPAIRED_RATIO = 0.2  # A band with only this share of its neighbours' noise was repaired.
_RIDGE = 1e-10  # Well under any sensor's noise, and well over the rounding of float32.
_SPIKE_HEIGHT = 9.0  # Median absolute deviations, which are six deviations of normal noise.


def find_faulty_bands(moment: Array, count: int) -> dict[int, str]:
    """Return the fault of each faulty band by its index: "empty", "repaired" or "noisy".

    `moment` is the second moment of `count` pixels. If half of the bands or more seem faulty, none
    is reported.
    """
    if len(moment) <= 2 * _NEIGHBOURS or count < _MIN_PIXELS:
        return {}
    nonzero = np.flatnonzero(moment.diagonal() > 0)
    faults = dict.fromkeys(np.setdiff1d(np.arange(len(moment)), nonzero).tolist(), "empty")
    if len(nonzero) > 2 * _NEIGHBOURS:
        noise_faults = _noise_faults(moment[np.ix_(nonzero, nonzero)], count)
        faults |= {int(nonzero[band]): fault for band, fault in noise_faults.items()}
    return dict(sorted(faults.items())) if len(faults) < len(moment) / 2 else {}


def _noise_faults(moment: Array, count: int) -> dict[int, str]:
    """Return the bands whose noise is far above or far below that of their neighbours."""
    scales = np.sqrt(moment.diagonal())
    correlations = moment / np.outer(scales, scales) + _RIDGE * np.eye(len(moment))
    # With too few pixels for all the bands, regress within interleaved subsets of the bands, each
    # of which has three pixels to a band.
    stride = 1 if count >= 2 * len(moment) else math.ceil(3 * len(moment) / count)
    precision = np.zeros_like(moment)
    for first in range(stride):
        subset = np.s_[first::stride, first::stride]
        precision[subset] = np.linalg.inv(correlations[subset])
    noise = scales / np.sqrt(np.abs(precision.diagonal()))
    windows = sliding_window_view(np.pad(noise, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    local_noise = np.median(windows, axis=1)
    # Within a long run of repaired bands the neighbours are no guide, so all the bands count too.
    noisy = noise > _NOISY_RATIO * np.maximum(local_noise, np.median(noise))
    min_noise = _REPAIRED_RATIO * np.maximum(local_noise, np.median(noise) / _NOISY_RATIO) / scales
    faults = dict.fromkeys(np.flatnonzero(noisy).tolist(), "noisy")
    # The bands that a repair drew on look quiet too, until the repaired one is taken out.
    while stride == 1 and (quietness := precision.diagonal() * min_noise**2).max() > 1:
        band = int(quietness.argmax())
        faults[band] = "repaired"
        min_noise[band] = 0
        precision = precision - np.outer(precision[band], precision[band] / precision[band, band])
    return faults


def remove_spikes(pixels: Array, valid: Array, band: int, sound_bands: Array) -> Array:
    """Return a band's values, with each spike replaced from the two nearest sound bands."""
    nearest = sound_bands[np.argsort(np.abs(sound_bands - band), kind="stable")[:2]]
    expected = pixels[nearest].mean(axis=0, dtype=np.float64)
    excess = pixels[band] - expected
    offset = np.median(excess[valid])
    spikes = np.abs(excess - offset) > _SPIKE_HEIGHT * np.median(np.abs(excess[valid] - offset))
    return np.asarray(np.where(spikes, expected + offset, pixels[band]) * valid)
