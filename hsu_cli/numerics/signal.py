"""A scene's moments without its outliers, and its signal subspace in weighted bands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.defects import find_faulty_bands, remove_spikes
from hsu_cli.numerics.noise import SIGNAL_MARGIN, OutlierTest, band_noise, noise_edge, noise_level
from hsu_cli.numerics.subspace import (
    SPARE_COMPONENTS,
    cross_product,
    eigenvalues,
    principal_axes,
    second_moment,
)
from hsu_cli.options.settings import BandWeights

_MIN_PIXELS_PER_BAND = 4  # With fewer, regression on the other bands cannot measure a band's noise.
# A faulty band's weight. It then shapes nothing, and yet the endmembers get a value in it: that of
# its regression on the sound bands.
_FAULTY_WEIGHT = 1e-5
_MAX_FAULTY_SIZE = 10  # Times the median band's RMS. A larger faulty band is first scaled to this.
_MAX_SCREENINGS = 3  # Rounds of the test for outliers, since a huge one hides all the others.


@dataclass(frozen=True)
class Moments:
    """The first two moments of a set of pixels.

    Attributes:
        mean: The mean spectrum.
        second_moment: Y Y^T / N, (bands, bands).
        count: The number of pixels, N.
        faulty_bands: The fault of each faulty band, by its index.
    """

    mean: Array
    second_moment: Array
    count: int
    faulty_bands: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def from_pixels(cls, pixels: Array, count: int) -> Moments:
        """Measure pixels of which `count` hold data and the others are zero."""
        mean = pixels.sum(axis=1, dtype=np.float64) / count
        return cls(mean, second_moment(pixels) / count, count)

    @property
    def sound_bands(self) -> Array:
        """The indices of the bands that are not faulty."""
        return np.setdiff1d(np.arange(len(self.mean)), list(self.faulty_bands))

    @cached_property
    def band_noise(self) -> Array:
        """Each band's noise deviation. A faulty band is given that of its neighbours."""
        noise = band_noise(
            self.second_moment[np.ix_(self.sound_bands, self.sound_bands)], self.count
        )
        return np.asarray(np.interp(np.arange(len(self.mean)), self.sound_bands, noise))


def screen_outliers(pixels: Array, valid: Array) -> tuple[Moments, Array, OutlierTest]:
    """Return the moments of an image's inliers, their mask, and the test that found them."""
    inliers = valid
    moments = Moments.from_pixels(pixels, int(inliers.sum()))
    for _ in range(_MAX_SCREENINGS):
        test = OutlierTest.from_moment(moments.second_moment, moments.count)
        outliers = test.flags(pixels) & inliers.ravel()
        if not outliers.any() or outliers.sum() == moments.count:
            break
        energy_before = np.trace(moments.second_moment)
        inliers = inliers & ~outliers.reshape(inliers.shape)
        # Subtracting the outliers would cancel badly, so the inliers are measured afresh.
        moments = Moments.from_pixels(np.where(inliers.ravel(), pixels, 0), int(inliers.sum()))
        if (
            np.trace(moments.second_moment) > energy_before / 2
        ):  # They were too small to hide others.
            break
    return _mark_faulty_bands(moments, pixels, inliers.ravel()), inliers, test


def _mark_faulty_bands(moments: Moments, pixels: Array, valid: Array) -> Moments:
    """Return the moments with their faulty bands, and the noisy ones measured without spikes."""
    faults = find_faulty_bands(moments.second_moment, moments.count)
    marked = Moments(moments.mean.copy(), moments.second_moment.copy(), moments.count, faults)
    for band, fault in faults.items():
        if fault == "noisy":
            values = remove_spikes(pixels, valid, band, marked.sound_bands)
            products = cross_product(values[None], pixels)[0] / moments.count
            products[band] = values @ values / moments.count
            marked.second_moment[band] = marked.second_moment[:, band] = products
            marked.mean[band] = values.sum() / moments.count
    return marked


@dataclass(frozen=True)
class SignalSubspace:
    """The leading principal components of a scene in weighted bands, and what they leave.

    Attributes:
        weights: Each band's factor. The weighted pixels have a mean squared length of one.
        basis: The leading components (bands, P) of the weighted pixels.
        energies: The mean square of every component, largest first.
        noise: The deviation of the sensor's noise in any direction.
        scatter: The deviation in the strongest direction that R materials leave unexplained.
        fixed_brightness_scatter: The same deviation if brightness may not vary.
        band_weights: The rule that gave the weights.
        count: The number of pixels.
        sound_bands: The indices of the bands that are not faulty. The others have next to no
            weight.
    """

    weights: Array
    basis: Array
    energies: Array
    noise: float
    scatter: float
    fixed_brightness_scatter: float
    band_weights: BandWeights
    count: int
    sound_bands: Array

    @property
    def has_variability(self) -> bool:
        """Whether the pixels vary in more ways than R spectra and noise can account for."""
        return self.scatter > SIGNAL_MARGIN * self.noise

    @property
    def has_shading(self) -> bool:
        """Whether mixtures that sum to one leave more than noise unexplained."""
        return self.fixed_brightness_scatter > SIGNAL_MARGIN * self.noise

    def scores(self, pixels: Array) -> Array:
        """Return the coordinates of pixels in the basis, as float32."""
        return np.asarray((self.basis.T * self.weights).astype(np.float32) @ pixels)

    def spectra(self, scores: Array) -> Array:
        """Return the spectra, in the cube's units, that have these coordinates."""
        return np.asarray(self.basis @ scores / self.weights[:, None])


def whitened_subspace(moments: Moments, materials: int) -> SignalSubspace:
    """Return a subspace in which the noise is white, if there are enough data to measure it."""
    bands = len(moments.mean)
    enough_pixels = moments.count >= _MIN_PIXELS_PER_BAND * bands
    # Regression predicts a band's signal only from many more bands than there are materials.
    enough_bands = bands >= 3 * materials + 2
    if enough_pixels and enough_bands:
        noise = moments.band_noise
        if noise.max() > SIGNAL_MARGIN * noise.min():
            return _weighted_subspace(moments, materials, noise, "noise")
    return _weighted_subspace(moments, materials, np.ones(bands), "equal")


def choose_subspace(
    moments: Moments, materials: int, band_weights: BandWeights = "auto"
) -> SignalSubspace:
    """Return the subspace with the bands weighted by their noise, as far as that limits the fit."""
    if band_weights == "equal":
        return _weighted_subspace(moments, materials, np.ones(len(moments.mean)), "equal")
    noise = moments.band_noise
    if band_weights == "noise":
        return _weighted_subspace(moments, materials, noise, "noise")
    if band_weights == "auto":
        whitened = whitened_subspace(moments, materials)
        if whitened.band_weights == "equal" or not whitened.has_variability:
            return whitened
    # Variability outweighs the noise of a good band, so only bands worse than it count for less.
    energies, axes = principal_axes(
        moments.second_moment[np.ix_(moments.sound_bands, moments.sound_bands)]
    )
    unexplained = np.sqrt(np.median(axes[:, materials:] ** 2 @ energies[materials:]))
    floor = max(unexplained, float(np.median(noise))) * SIGNAL_MARGIN
    return _weighted_subspace(moments, materials, np.maximum(noise, floor), "noisiest")


def _weighted_subspace(
    moments: Moments, materials: int, deviations: Array, rule: BandWeights
) -> SignalSubspace:
    """Return the subspace of the bands divided by these deviations."""
    equal = not np.ptp(deviations)
    weights = np.ones(len(deviations)) if equal else 1 / deviations
    band_rms = weights * np.sqrt(moments.second_moment.diagonal())
    faulty = list(moments.faulty_bands)
    oversize = band_rms[faulty] / (np.median(band_rms) or 1) / _MAX_FAULTY_SIZE
    weights[faulty] *= _FAULTY_WEIGHT / np.maximum(oversize, 1)
    weights = weights / np.sqrt(weights**2 @ moments.second_moment.diagonal())

    moment = moments.second_moment * np.outer(weights, weights)
    mean = moments.mean * weights
    energies, axes = principal_axes(moment)
    variances = eigenvalues(moment - np.outer(mean, mean)).clip(0)
    noise = noise_level(energies[: len(moments.sound_bands)], moments.count, materials)
    # Among finitely many pixels, even the strongest direction of pure noise is this much too large.
    inflation = noise_edge(len(mean), moments.count) / np.sqrt(moments.count)
    scatter = np.sqrt(energies[materials]) / inflation if materials < len(mean) else noise
    return SignalSubspace(
        weights=weights,
        basis=np.ascontiguousarray(axes[:, : materials + SPARE_COMPONENTS]),
        energies=energies,
        noise=noise,
        scatter=max(float(scatter), noise),
        fixed_brightness_scatter=max(float(np.sqrt(variances[materials - 1]) / inflation), noise),
        count=moments.count,
        sound_bands=moments.sound_bands,
        band_weights="equal" if equal else rule,
    )
