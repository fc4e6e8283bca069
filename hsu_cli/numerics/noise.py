"""What the second moment of the pixels says about noise, and which pixels are outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import spread
from hsu_cli.numerics.subspace import column_blocks, principal_axes, squared_lengths

# Float32 cannot resolve noise below this share of a band's typical value.
NOISE_FLOOR = 3e-4
_SKETCH = 24


def _whitener(moment: Array) -> Array:
    """Return W such that W^T W inverts Y Y^T / N, with a ridge at the noise floor."""
    values, axes = principal_axes(moment)
    return np.asarray((axes / np.sqrt(values + NOISE_FLOOR**2 * values.mean())).T)


def band_noise(moment: Array, count: int) -> Array:
    """Return each band's noise deviation: its residual after regression on all the others."""
    freedom = max(count - len(moment) + 1, 1)
    return np.asarray(np.sqrt(count / freedom / squared_lengths(_whitener(moment))))


def noise_level(eigenvalues: Array, count: int, signal: int) -> float:
    """Return the deviation of white noise, from the eigenvalues after the `signal` largest.

    By Marchenko and Pastur, their median falls short of the variance by about a third of the
    ratio of the matrix's sides.
    """
    short, long = sorted((len(eigenvalues) - signal, count - signal))
    floor = NOISE_FLOOR**2 * float(eigenvalues.mean())
    if short < 1:
        return math.sqrt(floor)
    median = float(np.median(eigenvalues[signal : signal + short])) * count / long
    return math.sqrt(max(median / (1 - short / long / 3), floor))


def noise_edge(rows: int, cols: int) -> float:
    """Return the largest singular value of a matrix of unit white noise."""
    return math.sqrt(rows) + math.sqrt(cols)


@dataclass(frozen=True)
class OutlierTest:
    """Flags pixels that no others can account for: their leverage is ten times the typical one.

    A real material shares its direction among its pixels, so even a rare one is not flagged.
    """

    whitener: Array
    threshold: float

    @classmethod
    def of(cls, moment: Array, count: int) -> OutlierTest:
        whitener = _whitener(moment)
        if len(whitener) > _SKETCH:  # A random sketch measures lengths well enough, and faster.
            sketch = np.random.default_rng(0).standard_normal((_SKETCH, len(whitener)))
            whitener = sketch @ whitener / math.sqrt(_SKETCH)
        return cls(whitener.astype(np.float32), max(10 * len(moment), count / 50))

    def flags(self, pixels: Array) -> Array:
        def leverage(block: slice) -> Array:
            with np.errstate(over="ignore"):
                return squared_lengths(self.whitener @ pixels[:, block])

        return (
            np.concatenate(spread(leverage, column_blocks(pixels.shape[1]), pixels.size // 8))
            > self.threshold
        )


_MOST_VARIABLE, _MOST_LINEAR = 15, 40
_ABOVE_NOISE = 1.04


def components_above_noise(energies: Array, count: int) -> tuple[int, int | None]:
    """Return how many stand above the noise, and how many of those only just.

    The second is None where they fade into the noise, as variability does, instead of ending.
    """
    edge, signal = noise_edge(len(energies), count) / np.sqrt(count), 0
    for _ in range(3):
        heights = np.sqrt(energies) / (noise_level(energies, count, signal) * edge)
        signal = max(int(np.sum(heights > _ABOVE_NOISE)), 1)
    marginal = signal - int(np.sum(heights > CLEARLY))
    sharp = marginal <= 1 and signal <= min(_MOST_LINEAR, 0.6 * len(energies))
    return signal, marginal if sharp else None


# A component counts as more than noise at this multiple of the largest that noise would give.
CLEARLY = 1.5
