"""What the second moment of the pixels says about noise, and which pixels are outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_large_in_threads
from hsu_cli.numerics.subspace import column_blocks, principal_axes, squared_lengths

# Float32 cannot resolve noise below this share of a band's typical value.
NOISE_FLOOR = 3e-4
# A component is clearly more than noise at this multiple of the largest that noise would give.
SIGNAL_MARGIN = 1.5
_DETECTION_MARGIN = 1.04  # At this multiple it is counted, though only as marginal.
_NOISE_ESTIMATES = 3  # Rounds between the noise level and the count, which depend on each other.
_MAX_LINEAR_COMPONENTS = 40  # More components than this are variability, not materials.
_MAX_SIGNAL_SHARE = 0.6  # Of all the components. With more, too few are left to show the noise.
_SKETCH_ROWS = 24  # A random sketch of this size measures leverage well enough, and faster.
_OUTLIER_LEVERAGE = 10  # Times the mean leverage.
_MAX_OUTLIER_GROUP = 50  # More pixels than this that share a direction are a material.


def _whitener(moment: Array) -> Array:
    """Return W such that W^T W inverts Y Y^T / N, with a ridge at the noise floor."""
    values, axes = principal_axes(moment)
    return np.asarray((axes / np.sqrt(values + NOISE_FLOOR**2 * values.mean())).T)


def band_noise(moment: Array, count: int) -> Array:
    """Return each band's noise deviation: its residual after regression on all the others."""
    degrees_of_freedom = max(count - len(moment) + 1, 1)
    return np.asarray(np.sqrt(count / degrees_of_freedom / squared_lengths(_whitener(moment))))


def noise_level(eigenvalues: Array, count: int, signal: int) -> float:
    """Return the deviation of white noise, from the eigenvalues after the `signal` largest.

    The eigenvalues are those of the second moment of `count` pixels. By Marchenko and Pastur, their
    median falls short of the variance by about a third of the ratio of the matrix's sides.
    """
    short_side, long_side = sorted((len(eigenvalues) - signal, count - signal))
    floor = NOISE_FLOOR**2 * float(eigenvalues.mean())
    if short_side < 1:
        return math.sqrt(floor)
    median = float(np.median(eigenvalues[signal : signal + short_side])) * count / long_side
    return math.sqrt(max(median / (1 - short_side / long_side / 3), floor))


def noise_edge(rows: int, cols: int) -> float:
    """Return the largest singular value of a matrix of unit white noise."""
    return math.sqrt(rows) + math.sqrt(cols)


def components_above_noise(energies: Array, count: int) -> tuple[int, int | None]:
    """Return how many components stand above the noise, and how many of those only just do.

    `energies` are the eigenvalues of the second moment of `count` pixels. The second number is None
    if the components fade into the noise, as variability does, instead of ending sharply.
    """
    edge = noise_edge(len(energies), count) / np.sqrt(count)
    signal = 0
    for _ in range(_NOISE_ESTIMATES):
        heights = np.sqrt(energies) / (noise_level(energies, count, signal) * edge)
        signal = max(int(np.sum(heights > _DETECTION_MARGIN)), 1)
    marginal = signal - int(np.sum(heights > SIGNAL_MARGIN))
    max_signal = min(_MAX_LINEAR_COMPONENTS, _MAX_SIGNAL_SHARE * len(energies))
    ends_sharply = marginal <= 1 and signal <= max_signal
    return signal, marginal if ends_sharply else None


@dataclass(frozen=True)
class OutlierTest:
    """A test for pixels that no others can account for, which have a high leverage.

    A real material shares its direction among its pixels, so even a rare one is not flagged.

    Attributes:
        whitener: A matrix W such that ||W y||^2 is about the leverage of a pixel y. The mean
            leverage is the number of bands.
        threshold: The leverage above which a pixel is an outlier.
    """

    whitener: Array
    threshold: float

    @classmethod
    def from_moment(cls, moment: Array, count: int) -> OutlierTest:
        """Return the test for a scene, given the second moment of its `count` pixels."""
        whitener = _whitener(moment)
        if len(whitener) > _SKETCH_ROWS:
            sketch = np.random.default_rng(0).standard_normal((_SKETCH_ROWS, len(whitener)))
            whitener = sketch @ whitener / math.sqrt(_SKETCH_ROWS)
        threshold = max(_OUTLIER_LEVERAGE * len(moment), count / _MAX_OUTLIER_GROUP)
        return cls(whitener.astype(np.float32), threshold)

    def flags(self, pixels: Array) -> Array:
        """Return which of the pixels are outliers."""

        def leverage(block: slice) -> Array:
            with np.errstate(over="ignore"):
                return squared_lengths(self.whitener @ pixels[:, block])

        leverages = map_large_in_threads(leverage, column_blocks(pixels.shape[1]), pixels.size // 8)
        return np.concatenate(leverages) > self.threshold
