"""Simulated pixels of known class fractions: the model of a scene that `bundles` inverts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles
from hsu_cli.numerics.subspace import unit_columns

_MOST_SPECTRA = 4  # In one pixel.
BRIGHTNESS = 0.3  # The deviation of its logarithm: shade, slope, and the library's own light.
# A scene's spectra are not the listed ones. They stray by this share of their class's spread.
_NOVELTY = 0.5
_SHORE = 0.2  # How often water and land that are drawn together share a pixel.
_PATCHINESS = 0.3  # How much haze varies over a scene, as a share of its mean.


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


@dataclass(frozen=True)
class Prior:
    """What pixels are made of: spectra in `bundles`, which are drawn with these `probabilities`.

    The spectra that are flagged as `water` mix with the others only along shores. `haze` is the
    air's own reflectance, which is added to every pixel.
    """

    bundles: Bundles
    probabilities: Array
    water: Array
    haze: Array

    @classmethod
    def of(cls, bundles: Bundles, least: float = 1) -> Prior:
        """Take a class with more spectra to be more common, by the square root of their number.

        A class of fewer counts as if it had the `least` number.
        """
        sizes = bundles.sizes[bundles.labels]
        odds = sizes**-0.5 * np.sqrt(np.maximum(least / sizes, 1))
        return cls(bundles, odds / odds.sum(), odds < 0, np.zeros(len(bundles.spectra)))

    def take(self, index: Array) -> Prior:
        """Keep some spectra of each class, and the probability of the class."""
        labels, own = self.bundles.labels[index], self.probabilities[index]
        lost = np.bincount(self.bundles.labels, self.probabilities) / np.bincount(labels, own)
        bundles = Bundles(self.bundles.spectra[:, index], labels)
        return Prior(bundles, own * lost[labels], self.water[index], self.haze)

    def resampled(self, matrix: Array) -> Prior:
        """Return it on other bands, each a row of `matrix` times the present ones."""
        bundles = replace(self.bundles, spectra=matrix @ self.bundles.spectra)
        return replace(self, bundles=bundles, haze=matrix @ self.haze)

    def mixtures(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return pixels in even light and without noise, and their class fractions."""
        bundles = self.bundles
        labels, sizes = bundles.labels, bundles.sizes
        drawn = rng.choice(len(labels), (_MOST_SPECTRA, count), p=self.probabilities)
        shares = rng.exponential(size=drawn.shape)
        shares *= np.arange(_MOST_SPECTRA)[:, None] <= rng.integers(_MOST_SPECTRA, size=count)
        if self.water.any():
            inland = rng.random(drawn.shape) > _SHORE
            shares[inland & (self.water[drawn] != self.water[drawn[0]])] = 0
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
        return pixels, fractions


def simulate_pixels(
    prior: Prior, disturbance: Disturbance, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return pixels (bands, count) and their class fractions (classes, count)."""
    pixels, fractions = prior.mixtures(count, rng)
    pixels *= np.exp(BRIGHTNESS * rng.standard_normal(count))
    if prior.haze.any():
        pixels += prior.haze[:, None] * (1 + _PATCHINESS * rng.standard_normal(count))
    return pixels + disturbance.draw(count, rng), fractions
