"""Bands that a sensor or its processing has spoiled, found from the pixels' second moment.

Noise changes slowly from band to band. A band with far more than its neighbours is noisy or has a
stuck detector element. One that follows from its neighbours with far less was repaired from them:
regression would take all three for noiseless, and so give them nearly all the weight.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsu_cli.base.arrays import Array

_NEIGHBOURS = 7  # On each side.
_FEWEST_PIXELS = 12
_FAR_MORE, _FAR_LESS = 10.0, 0.2
_RIDGE = 1e-10  # Well under any sensor's noise, and well over the rounding of float32.
_SPIKE = 9.0  # Median absolute deviations, which are six deviations of normal noise.


def faulty_bands(moment: Array, count: int) -> dict[int, str]:
    """Return each faulty band's index, and whether it is "empty", "repaired" or "noisy"."""
    if len(moment) <= 2 * _NEIGHBOURS or count < _FEWEST_PIXELS:
        return {}
    lit = np.flatnonzero(moment.diagonal() > 0)
    faulty = dict.fromkeys(np.setdiff1d(np.arange(len(moment)), lit).tolist(), "empty")
    if len(lit) > 2 * _NEIGHBOURS:
        found = _odd_noise(moment[np.ix_(lit, lit)], count)
        faulty |= {int(lit[band]): fault for band, fault in found.items()}
    return dict(sorted(faulty.items())) if len(faulty) < len(moment) / 2 else {}


def _odd_noise(moment: Array, count: int) -> dict[int, str]:
    scales = np.sqrt(moment.diagonal())
    correlations = moment / np.outer(scales, scales) + _RIDGE * np.eye(len(moment))
    # With too few pixels for all the bands, each is regressed on every so many.
    stride = 1 if count >= 2 * len(moment) else -(-3 * len(moment) // count)
    precision = np.zeros_like(moment)
    for first in range(stride):
        some = np.s_[first::stride, first::stride]
        precision[some] = np.linalg.inv(correlations[some])
    noise = scales / np.sqrt(np.abs(precision.diagonal()))
    windows = sliding_window_view(np.pad(noise, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    usual = np.median(windows, axis=1)
    # Within a long run of repaired bands, the neighbours are no guide.
    noisy = noise > _FAR_MORE * np.maximum(usual, np.median(noise))
    least = _FAR_LESS * np.maximum(usual, np.median(noise) / 10) / scales
    faulty = dict.fromkeys(np.flatnonzero(noisy).tolist(), "noisy")
    # The bands that a repair drew on look quiet too, until the repaired one is taken out.
    while stride == 1 and (quietness := precision.diagonal() * least**2).max() > 1:
        band = int(quietness.argmax())
        faulty[band], least[band] = "repaired", 0
        precision = precision - np.outer(precision[band], precision[band] / precision[band, band])
    return faulty


def despiked(pixels: Array, valid: Array, band: int, sound: Array) -> Array:
    """Return a band's values, with spikes replaced from the nearest two of the `sound` bands."""
    nearest = sound[np.argsort(np.abs(sound - band), kind="stable")[:2]]
    expected, values = pixels[nearest].mean(axis=0, dtype=np.float64), pixels[band]
    excess = values - expected
    offset = np.median(excess[valid])
    spikes = np.abs(excess - offset) > _SPIKE * np.median(np.abs(excess[valid] - offset))
    return np.asarray(np.where(spikes, expected + offset, values) * valid)
