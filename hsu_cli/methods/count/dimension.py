"""The classical estimators of R. They count signal dimensions, variability included.

Each takes `moment`, which is Y Y^T for `count` pixels whose largest magnitude is one.
"""

from __future__ import annotations

from itertools import islice
from statistics import NormalDist

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.gradpapa.starts import successive_projections
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import column_blocks, principal_axes, squared_lengths

_FALSE_ALARM_RATE = 1e-3  # Of HFC's test of each eigenvalue.


def _noise_filter(moment: Array) -> Array:
    """Return the matrix that leaves each band's residual after regression on all the others."""
    precision = np.linalg.inv(moment + 1e-6 * np.eye(len(moment)))
    return np.asarray(precision / precision.diagonal()[:, None])


def hysime(moment: Array, count: int) -> int:
    """Count the signal's eigenvectors that carry more than twice the noise's power."""
    to_noise = _noise_filter(moment)
    to_signal = np.eye(len(moment)) - to_noise
    correlation = moment / count
    signal = to_signal @ correlation @ to_signal.T
    noise_floor = 1e-5 * np.trace(signal) / len(correlation)
    band_noise = np.einsum("ij,ij->i", to_noise @ correlation, to_noise) + noise_floor
    axes = principal_axes(signal)[1]
    powers = np.einsum("ki,ki->i", axes, correlation @ axes)
    return int(np.sum(powers > 2 * band_noise @ axes**2))


def sd_somp(moment: Array, pixels: Array, max_materials: int) -> int:
    """Count SPA's picks until one lies within twice the noise of the hull of those before it."""
    to_noise = _noise_filter(moment)
    blocks = column_blocks(pixels.shape[1])
    noise_square = max(
        float(squared_lengths(to_noise @ pixels[:, block]).max()) for block in blocks
    )
    tolerance = 2 * max(np.sqrt(noise_square), 1e-6 * np.sqrt(squared_lengths(pixels).max()))
    chosen: list[int] = []
    for pick in islice(successive_projections(pixels), max_materials):
        hull = pixels[:, chosen].astype(np.float64)
        candidate = pixels[:, [pick]]
        if chosen and np.linalg.norm(candidate - hull @ fcls(hull, candidate)) <= tolerance:
            break
        chosen.append(pick)
    return len(chosen)


def hfc(moment: Array, mean: Array, count: int) -> int:
    """Count the eigenvalues of the second moment that significantly exceed the covariance's."""
    raw = np.linalg.eigvalsh(moment / count)
    centred = np.linalg.eigvalsh(moment / count - np.outer(mean, mean))
    standard_errors = np.sqrt(2 * (raw**2 + centred**2) / count)
    threshold = NormalDist().inv_cdf(1 - _FALSE_ALARM_RATE) * standard_errors
    return int(np.sum((raw - centred > threshold) & (raw > 1e-12 * raw.max())))


def nwhfc(moment: Array, mean: Array, count: int) -> int:
    """Run HFC on bands divided by their noise deviations."""
    covariance = moment / count - np.outer(mean, mean)
    ridge = 1e-10 * np.trace(moment) / count / len(mean) * np.eye(len(mean))
    weights = np.sqrt(np.linalg.inv(covariance + ridge).diagonal())
    return hfc(moment * np.outer(weights, weights), mean * weights, count)
