"""Estimators of the number of materials."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.subspace import principal_axes
from hsu_cli.core.types import Array


def noise_filter(moment: Array) -> Array:
    """Return the matrix that leaves each band's residual after regression on all the others.

    `moment` is Y Y^T, for pixels of peak one.
    """
    precision = np.linalg.inv(moment + 1e-6 * np.eye(len(moment)))
    return np.asarray(precision / precision.diagonal()[:, None])


def hysime(moment: Array, count: int) -> int:
    """Count the signal's eigenvectors that carry more than twice the noise's power."""
    to_noise = noise_filter(moment)
    to_signal = np.eye(len(moment)) - to_noise
    total = moment / count
    signal = to_signal @ total @ to_signal.T
    noise = np.einsum("ij,ij->i", to_noise @ total, to_noise) + 1e-5 * np.trace(signal) / len(total)
    axes = principal_axes(signal)[1]
    return int(np.sum(np.einsum("ki,ki->i", axes, total @ axes) > 2 * noise @ axes**2))
