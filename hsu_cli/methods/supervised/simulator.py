"""Simulated pixels of known class fractions: the model of a scene that `bundles` inverts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles
from hsu_cli.numerics.fcls import nnls_pixel
from hsu_cli.numerics.noise import SIGNAL_MARGIN
from hsu_cli.numerics.subspace import unit_columns

_MAX_MEMBERS = 4  # Spectra that are mixed in one pixel.
LOG_BRIGHTNESS_DEVIATION = 0.3  # For shade, slope, and the light in which the library was measured.
# A scene's spectra are not the listed ones. They differ by this share of their class's spread.
_NOVELTY = 0.5
_SHORE_PROBABILITY = 0.2  # How often water and land that are drawn together share a pixel.
_HAZE_DEVIATION = 0.3  # How much haze varies over a scene, as a share of its mean.
_MIN_SPARE_BANDS = 16  # With fewer, the variation of a class can pass for noise.

# Given a count, it returns new pixels (bands, count) and their class fractions (classes, count).
Simulator: TypeAlias = Callable[[int], tuple[Array, Array]]


@dataclass(frozen=True)
class NoiseModel:
    """What no mixture of the library explains: the scene's misfit, and the sensor's noise.

    Attributes:
        residuals: What the library leaves of some real pixels (bands, N).
        band_noise: The deviation of each band's noise.
    """

    residuals: Array
    band_noise: Array

    @classmethod
    def from_pixels(cls, spectra: Array, pixels: Array, band_noise: Array) -> NoiseModel:
        """Measure the residuals of pixels after non-negative least squares on the spectra."""
        axes, triangle = np.linalg.qr(spectra)
        amounts = [nnls_pixel(triangle, pixel) for pixel in pixels.T @ axes]
        return cls(pixels - spectra @ np.transpose(amounts), band_noise)

    @property
    def variance(self) -> float:
        """The variance of a draw, as a mean over the bands."""
        return float(np.mean(self.residuals**2) + np.mean(self.band_noise**2))

    def is_only_noise(self, spectrum_count: int) -> bool:
        """Say whether so many spectra leave bands to spare, and only noise in those."""
        bands, count = self.residuals.shape
        if bands - spectrum_count < _MIN_SPARE_BANDS or not self.band_noise.all():
            return False
        strongest = np.linalg.norm(self.residuals / self.band_noise[:, None], 2)
        # The largest singular value of unit noise is about sqrt(rows) + sqrt(columns).
        return bool(strongest < SIGNAL_MARGIN * (np.sqrt(bands) + np.sqrt(count)))

    def resample(self, matrix: Array) -> NoiseModel:
        """Return the noise on other bands, each a row of `matrix` times the present ones."""
        return NoiseModel(matrix @ self.residuals, np.sqrt(matrix**2 @ self.band_noise**2))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return normal multiples of random residuals, plus white noise: (bands, count)."""
        residuals = self.residuals[:, rng.integers(self.residuals.shape[1], size=count)]
        white = rng.standard_normal(residuals.shape)
        return residuals * rng.standard_normal(count) + self.band_noise[:, None] * white


@dataclass(frozen=True)
class MixturePrior:
    """The distribution of a scene's mixtures.

    Attributes:
        bundles: The spectra that are mixed, in their classes.
        probabilities: How likely each spectrum is to be drawn.
        is_water: Whether each spectrum is of water, which mixes with the others only along shores.
        haze: The reflectance of the air in each band, which is added to every pixel.
    """

    bundles: Bundles
    probabilities: Array
    is_water: Array
    haze: Array

    @classmethod
    def from_bundles(cls, bundles: Bundles, min_class_size: float = 1) -> MixturePrior:
        """Take a class with more spectra to be more common, by the square root of their number.

        A class with fewer than `min_class_size` is as common as if it had that many.
        """
        sizes = bundles.sizes[bundles.labels]
        odds = sizes**-0.5 * np.sqrt(np.maximum(min_class_size / sizes, 1))
        no_water = np.zeros(len(odds), bool)
        no_haze = np.zeros(len(bundles.spectra))
        return cls(bundles, odds / odds.sum(), no_water, no_haze)

    @property
    def class_probabilities(self) -> Array:
        """How likely each class is to be drawn."""
        return np.bincount(self.bundles.labels, self.probabilities)

    def take(self, index: Array) -> MixturePrior:
        """Keep only these spectra, which must be of every class. Each class stays as likely."""
        labels = self.bundles.labels[index]
        probabilities = self.probabilities[index]
        class_factors = self.class_probabilities / np.bincount(labels, probabilities)
        bundles = Bundles(self.bundles.spectra[:, index], labels)
        return MixturePrior(
            bundles, probabilities * class_factors[labels], self.is_water[index], self.haze
        )

    def resample(self, matrix: Array) -> MixturePrior:
        """Return the prior on other bands, each a row of `matrix` times the present ones."""
        bundles = replace(self.bundles, spectra=matrix @ self.bundles.spectra)
        return replace(self, bundles=bundles, haze=matrix @ self.haze)

    def draw_mixtures(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return pixels in even light and without noise, and their class fractions."""
        members, shares = self._draw_members(count, rng)
        labels = self.bundles.labels
        sizes = self.bundles.sizes
        shapes = unit_columns(self.bundles.spectra)
        lengths = np.linalg.norm(self.bundles.spectra, axis=0)
        deviations = shapes - unit_columns(Bundles(shapes, labels).means)[:, labels]
        by_class = np.argsort(labels, kind="stable")
        class_starts = np.cumsum(sizes) - sizes
        pixels = np.zeros((len(shapes), count))
        fractions = np.zeros((len(sizes), count))
        for member, share in zip(members, shares, strict=True):
            classes = labels[member]
            # A spectrum is varied along the deviation of a random spectrum of its class.
            classmate = by_class[class_starts[classes] + rng.integers(sizes[classes])]
            variation = _NOVELTY * rng.standard_normal(count) * deviations[:, classmate]
            pixels += (shapes[:, member] + variation) * (share * lengths[member])
            fractions[classes, np.arange(count)] += share
        return pixels, fractions

    def _draw_members(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the indices of each pixel's spectra and their shares, both (members, count).

        A pixel uses a random number of its members, with shares that are uniform on the simplex.
        """
        members = rng.choice(len(self.probabilities), (_MAX_MEMBERS, count), p=self.probabilities)
        shares = rng.exponential(size=members.shape)
        shares[np.arange(_MAX_MEMBERS)[:, None] > rng.integers(_MAX_MEMBERS, size=count)] = 0
        if self.is_water.any():
            off_shore = rng.random(members.shape) > _SHORE_PROBABILITY
            shares[off_shore & (self.is_water[members] != self.is_water[members[0]])] = 0
        return members, shares / shares.sum(axis=0)


def make_simulator(
    prior: MixturePrior, noise_model: NoiseModel, rng: np.random.Generator
) -> Simulator:
    """Return a simulator of the prior's mixtures under varying brightness, haze and noise."""

    def simulate(count: int) -> tuple[Array, Array]:
        pixels, fractions = prior.draw_mixtures(count, rng)
        pixels *= np.exp(LOG_BRIGHTNESS_DEVIATION * rng.standard_normal(count))
        if prior.haze.any():
            pixels += prior.haze[:, None] * (1 + _HAZE_DEVIATION * rng.standard_normal(count))
        return pixels + noise_model.draw(count, rng), fractions

    return simulate
