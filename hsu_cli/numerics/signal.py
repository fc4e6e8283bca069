"""The coordinates that `--preset auto` works in, and what the scene looks like in them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.defects import despiked, faulty_bands
from hsu_cli.numerics.noise import CLEARLY, OutlierTest, band_noise, noise_edge, noise_level
from hsu_cli.numerics.subspace import (
    SPARE_COMPONENTS,
    cross_product,
    eigenvalues,
    principal_axes,
    second_moment,
)
from hsu_cli.options.settings import BandWeights

_PIXELS_A_BAND = 4  # With fewer, a band's noise cannot be told by regression on the others.
# A faulty band's weight. It then shapes nothing, and yet the endmembers get a value in it: that of
# its regression on the sound bands.
_LEFT_OUT = 1e-5
_MOST_SCREENINGS = 3


@dataclass(frozen=True)
class Moments:
    """The mean and the second moment of `count` pixels, and the `faulty` bands by their fault."""

    mean: Array
    second: Array
    count: int
    faulty: Mapping[int, str] = field(default_factory=dict)

    @property
    def sound(self) -> Array:
        """The indices of the bands that are not faulty."""
        return np.setdiff1d(np.arange(len(self.mean)), list(self.faulty))

    @cached_property
    def band_noise(self) -> Array:
        """Each band's noise deviation. A faulty one is given that of its neighbours."""
        noise = band_noise(self.second[np.ix_(self.sound, self.sound)], self.count)
        return np.asarray(np.interp(np.arange(len(self.mean)), self.sound, noise))

    @classmethod
    def of(cls, pixels: Array, count: int) -> Moments:
        """Measure pixels of which `count` hold data and the others are zero."""
        return cls(
            pixels.sum(axis=1, dtype=np.float64) / count, second_moment(pixels) / count, count
        )


def screened(pixels: Array, valid: Array) -> tuple[Moments, Array, OutlierTest]:
    """Return the moments of an image's inliers, where they lie, and the test that found them."""
    moments = Moments.of(pixels, int(valid.sum()))
    for _ in range(_MOST_SCREENINGS):  # A huge outlier hides all the others.
        test = OutlierTest.of(moments.second, moments.count)
        outliers = test.flags(pixels) & valid.ravel()
        if not outliers.any() or outliers.sum() == moments.count:
            break
        # Subtracting them would cancel badly, so the rest are measured afresh.
        before, valid = np.trace(moments.second), valid & ~outliers.reshape(valid.shape)
        moments = Moments.of(np.where(valid.ravel(), pixels, 0), int(valid.sum()))
        if np.trace(moments.second) > before / 2:
            break
    return _with_faults(moments, pixels, valid.ravel()), valid, test


def _with_faults(moments: Moments, pixels: Array, valid: Array) -> Moments:
    """Mark the faulty bands, and measure them again without their spikes."""
    faulty = faulty_bands(moments.second, moments.count)
    marked = Moments(moments.mean.copy(), moments.second.copy(), moments.count, faulty)
    for band in (band for band, fault in faulty.items() if fault == "noisy"):
        values = despiked(pixels, valid, band, marked.sound)
        products = cross_product(values[None], pixels)[0] / moments.count
        products[band] = values @ values / moments.count
        marked.second[band] = marked.second[:, band] = products
        marked.mean[band] = values.sum() / moments.count
    return marked


@dataclass(frozen=True)
class SignalSubspace:
    """Pixels times `weights` (one per band), which gives them a mean square length of one.

    `basis` holds their leading components and `energies` every component's mean square. `noise` is
    the sensor's deviation in any direction. `scatter` is the deviation in the strongest direction
    that R materials leave unexplained, and `shade` the same if brightness may not vary. The bands
    that are not `sound` are left out.
    """

    weights: Array
    basis: Array
    energies: Array
    noise: float
    scatter: float
    shade: float
    band_weights: BandWeights
    count: int
    sound: Array

    @property
    def variable(self) -> bool:
        """Whether the pixels vary in more ways than R spectra and noise can account for."""
        return self.scatter > CLEARLY * self.noise

    @property
    def shaded(self) -> bool:
        """Whether mixtures that sum to one fall short of the pixels."""
        return self.shade > CLEARLY * self.noise

    def scores(self, pixels: Array) -> Array:
        """Return the coordinates of pixels in the basis, as float32."""
        return np.asarray((self.basis.T * self.weights).astype(np.float32) @ pixels)

    def spectra(self, scores: Array) -> Array:
        """Return the spectra, in the cube's units, that have these coordinates."""
        return np.asarray(self.basis @ scores / self.weights[:, None])


def whitened_subspace(moments: Moments, materials: int) -> SignalSubspace:
    """Return a subspace in which the noise is white, as far as that can be told."""
    bands = len(moments.mean)
    if moments.count >= _PIXELS_A_BAND * bands and bands >= 3 * materials + 2:
        noise = moments.band_noise
        if noise.max() > CLEARLY * noise.min():
            return _weighted(moments, materials, noise, "noise")
    return _weighted(moments, materials, np.ones(bands), "equal")


def choose_subspace(
    moments: Moments, materials: int, band_weights: BandWeights = "auto"
) -> SignalSubspace:
    """Weigh the bands by their noise, as far as noise is what limits the fit."""
    if band_weights == "equal":
        return _weighted(moments, materials, np.ones(len(moments.mean)), "equal")
    noise = moments.band_noise
    if band_weights == "noise":
        return _weighted(moments, materials, noise, "noise")
    if band_weights == "auto":
        whitened = whitened_subspace(moments, materials)
        if whitened.band_weights == "equal" or not whitened.variable:
            return whitened
    # Variability outweighs the noise of a good band, so only bands worse than it count for less.
    energies, axes = principal_axes(moments.second[np.ix_(moments.sound, moments.sound)])
    unexplained = np.sqrt(np.median(axes[:, materials:] ** 2 @ energies[materials:]))
    floor = max(unexplained, float(np.median(noise))) * CLEARLY
    return _weighted(moments, materials, np.maximum(noise, floor), "noisiest")


def _weighted(
    moments: Moments, materials: int, deviations: Array, name: BandWeights
) -> SignalSubspace:
    """Return the subspace of bands that are divided by these deviations."""
    equal = not np.ptp(deviations)
    weights = np.ones(len(deviations)) if equal else 1 / deviations
    sizes, faulty = weights * np.sqrt(moments.second.diagonal()), list(moments.faulty)
    weights[faulty] *= _LEFT_OUT / np.maximum(sizes[faulty] / (np.median(sizes) or 1) / 10, 1)
    weights = weights / np.sqrt(weights**2 @ moments.second.diagonal())
    second, mean = moments.second * np.outer(weights, weights), moments.mean * weights
    energies, axes = principal_axes(second)
    centred = eigenvalues(second - np.outer(mean, mean)).clip(0)
    noise = noise_level(energies[: len(moments.sound)], moments.count, materials)
    inflation = noise_edge(len(mean), moments.count) / np.sqrt(moments.count)
    scatter = np.sqrt(energies[materials]) / inflation if materials < len(mean) else noise
    return SignalSubspace(
        weights=weights,
        basis=np.ascontiguousarray(axes[:, : materials + SPARE_COMPONENTS]),
        energies=energies,
        noise=noise,
        scatter=max(float(scatter), noise),
        shade=max(float(np.sqrt(centred[materials - 1]) / inflation), noise),
        count=moments.count,
        sound=moments.sound,
        band_weights="equal" if equal else name,
    )
