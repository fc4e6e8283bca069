"""Simulated pixels of known class fractions: the model of a scene that `bundles` inverts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles
from hsu_cli.numerics.subspace import unit_columns

_MOST_SPECTRA = 4  # In one pixel.
_BRIGHTNESS = 0.3  # The deviation of its logarithm: shade, slope, and the library's own light.
# A scene's spectra are not the listed ones. They stray by this share of their class's spread.
_NOVELTY = 0.5


@dataclass(frozen=True)
class Disturbance:
    """What no library explains: some pixels' `residuals` (bands, N), and each band's `noise`."""

    residuals: Array
    noise: Array

    @classmethod
    def of(cls, spectra: Array, pixels: Array, noise: Array) -> Disturbance:
        from scipy.optimize import nnls

        axes, triangle = np.linalg.qr(spectra)
        steps = 30 * spectra.shape[1]
        with threadpool_limits(1):  # SciPy has its own BLAS, which may have loaded just now.
            amounts = [nnls(triangle, pixel, maxiter=steps)[0] for pixel in pixels.T @ axes]
        return cls(pixels - spectra @ np.transpose(amounts), noise)

    @property
    def variance(self) -> float:
        """The mean over the bands."""
        return float(np.mean(self.residuals**2) + np.mean(self.noise**2))

    def resampled(self, matrix: Array) -> Disturbance:
        """Return it on other bands, each a row of `matrix` times the present ones."""
        return Disturbance(matrix @ self.residuals, np.sqrt(matrix**2 @ self.noise**2))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = self.residuals[:, rng.integers(self.residuals.shape[1], size=count)]
        white = rng.standard_normal(chosen.shape)
        return chosen * rng.standard_normal(count) + self.noise[:, None] * white


def simulate_pixels(
    bundles: Bundles, disturbance: Disturbance, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return pixels (bands, count) and their class fractions (classes, count).

    A class with more spectra is taken to be more common, by the square root of their number.
    """
    labels, sizes = bundles.labels, bundles.sizes
    probabilities = sizes[labels] ** -0.5
    drawn = rng.choice(len(labels), (_MOST_SPECTRA, count), p=probabilities / probabilities.sum())
    shares = rng.exponential(size=drawn.shape)
    shares *= np.arange(_MOST_SPECTRA)[:, None] <= rng.integers(_MOST_SPECTRA, size=count)
    shares /= shares.sum(axis=0)

    shapes, lengths = unit_columns(bundles.spectra), np.linalg.norm(bundles.spectra, axis=0)
    strays = shapes - unit_columns(Bundles(shapes, labels).means)[:, labels]
    by_class, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
    pixels, fractions = np.zeros((len(shapes), count)), np.zeros((len(sizes), count))
    for members, share in zip(drawn, shares, strict=True):
        classes = labels[members]
        others = by_class[starts[classes] + rng.integers(sizes[classes])]
        novelty = _NOVELTY * rng.standard_normal(count) * strays[:, others]
        pixels += (shapes[:, members] + novelty) * (share * lengths[members])
        fractions[classes, np.arange(count)] += share
    pixels *= np.exp(_BRIGHTNESS * rng.standard_normal(count))
    return pixels + disturbance.draw(count, rng), fractions
