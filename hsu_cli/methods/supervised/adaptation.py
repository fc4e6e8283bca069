"""Adapting a general library to a scene, by EM.

A pixel y is taken to be b x + haze + e. The mixture x is drawn from the prior, log b is normal,
and e / |y| follows Student's t. EM finds the classes' probabilities and the covariance of e under
which the scene's pixels are most likely, with simulated mixtures in the place of the sum over x.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import raise_if_cancelled
from hsu_cli.methods.materials import Bundles
from hsu_cli.methods.supervised.simulator import LOG_BRIGHTNESS_DEVIATION, MixturePrior, NoiseModel
from hsu_cli.numerics.subspace import principal_axes, squared_lengths, unit_columns
from hsu_cli.spectra.atmosphere import estimate_haze, is_snow_or_cloud, path_reflectance

_ITERATIONS = 4  # Of EM. All but the first also rank the pixels that may join a class.
_MIXTURES = 4000  # Simulated in each iteration, to stand for the sum over x.
_COMPONENTS = 10  # Of the library's shapes, in which pixels and mixtures are compared.
_DEGREES_OF_FREEDOM = 4  # Of Student's t: tails so heavy that a few odd pixels decide nothing.
_INITIAL_ERROR = 0.02  # Of a pixel's length, in each component.
_DARK_LENGTH = 0.1  # Of the library's RMS length. The errors of darker pixels are no smaller.
_SHRINKAGE = 0.1  # Of the covariance, towards a sphere.
_INITIAL_PRIOR_SHARE = 0.5  # So much is kept: what is rare in a scene must not be ruled out.
_MAX_ADDED = 30  # Pixels that may join a class. That many count as much as its library.
_MIN_ADDED_FRACTION = 0.5  # A pixel joins only the class that it mostly is.
_MIN_CLASS_SIZE = 0.25  # Of the largest class's size. A class that the user added is no rarity.
_INFRARED_NM = 750  # Beyond this wavelength,
_WATER_REFLECTANCE = 0.05  # only water is darker than this.
_MIN_GROUND_PIXELS = 20  # With fewer, snow and cloud cannot be left out of the adaptation.


def landscape_prior(
    bundles: Bundles, wavelengths: Array | None, pixels: Array
) -> tuple[MixturePrior, Array]:
    """Return the prior of a library of reflectance, and those pixels that it should adapt to."""
    prior = MixturePrior.from_bundles(bundles, _MIN_CLASS_SIZE * bundles.sizes.max())
    if wavelengths is None:
        return prior, pixels
    ground = ~is_snow_or_cloud(pixels, wavelengths)
    if ground.sum() >= _MIN_GROUND_PIXELS:
        pixels = pixels[:, ground]
    infrared = wavelengths >= min(_INFRARED_NM, wavelengths.max())
    water_classes = bundles.means[infrared].mean(axis=0) < _WATER_REFLECTANCE
    haze = estimate_haze(pixels, wavelengths) * path_reflectance(wavelengths)
    return replace(prior, is_water=water_classes[bundles.labels], haze=haze), pixels


def adapt_prior(
    initial: MixturePrior, pixels: Array, rng: np.random.Generator
) -> tuple[MixturePrior, NoiseModel]:
    """Return the prior of a scene's pixels (bands, N), and what its mixtures leave of them."""
    spectra = initial.bundles.spectra
    surface = pixels - initial.haze[:, None]
    shapes = unit_columns(spectra)
    axes = principal_axes(shapes @ shapes.T)[1][:, :_COMPONENTS]
    components = axes.shape[1]
    count = pixels.shape[1]
    lengths = np.sqrt(squared_lengths(surface) + _DARK_LENGTH**2 * squared_lengths(spectra).mean())
    prior = initial
    covariance = _INITIAL_ERROR**2 * np.eye(components)
    estimates = []
    for _ in range(_ITERATIONS):
        raise_if_cancelled()
        mixtures, fractions = prior.draw_mixtures(_MIXTURES, rng)
        whitening = np.linalg.solve(np.linalg.cholesky(covariance), axes.T)
        responsibilities, brightness, misfits = _posterior(
            whitening @ surface, whitening @ mixtures, lengths
        )
        estimates.append(fractions @ responsibilities.T)
        prior = _reweight_classes(initial, estimates[-1].mean(axis=1))

        # The covariance is estimated from one mixture for each pixel, drawn from its posterior.
        drawn = (responsibilities.cumsum(axis=1) > rng.random((count, 1))).argmax(axis=1)
        pairs = np.arange(count), drawn
        residuals = surface - mixtures[:, drawn] * brightness[pairs]
        weights = (_DEGREES_OF_FREEDOM + components) / (_DEGREES_OF_FREEDOM + misfits[pairs])
        errors = axes.T @ residuals * (np.sqrt(weights) / lengths)
        covariance = errors @ errors.T / count
        covariance += (_SHRINKAGE * np.trace(covariance) / components + 1e-12) * np.eye(components)
    prior = _add_purest_pixels(prior, surface, np.mean(estimates[1:], axis=0))
    return prior, NoiseModel(residuals, 0 * prior.haze)


def _posterior(pixels: Array, mixtures: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """For whitened pixels and mixtures, return the responsibilities, b and |e|^2 of each pair.

    Each is (pixels, mixtures). The errors e are relative to the pixels' `lengths`.
    """
    pixels = (pixels / lengths).astype(np.float32)
    mixtures = mixtures.astype(np.float32)
    overlaps = np.maximum(pixels.T @ mixtures, 1e-9)
    brightness = overlaps / (squared_lengths(mixtures) + 1e-30)
    misfits = np.maximum(squared_lengths(pixels)[:, None] - overlaps * brightness, 0)
    brightness *= lengths[:, None]
    log_odds = -(_DEGREES_OF_FREEDOM + len(pixels)) / 2 * np.log1p(misfits / _DEGREES_OF_FREEDOM)
    log_odds -= (np.log(brightness) / LOG_BRIGHTNESS_DEVIATION) ** 2 / 2
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True), brightness, misfits


def _reweight_classes(initial: MixturePrior, cover: Array) -> MixturePrior:
    """Return the initial prior with its classes' probabilities moved towards their mean cover."""
    # A class with under half of the largest one's spectra may shrink, but not grow. Dry vegetation
    # looks like a mixture of green plants and soil, and one class explains an even scene better
    # than two do.
    sizes = initial.bundles.sizes
    max_growth = np.where(2 * sizes < sizes.max(), 1, np.inf)
    growth = np.minimum(cover / initial.class_probabilities, max_growth)[initial.bundles.labels]
    adapted_share = (1 - _INITIAL_PRIOR_SHARE) * growth / (initial.probabilities @ growth)
    probabilities = initial.probabilities * (_INITIAL_PRIOR_SHARE + adapted_share)
    return replace(initial, probabilities=probabilities)


def _add_purest_pixels(prior: MixturePrior, pixels: Array, fractions: Array) -> MixturePrior:
    """Add the scene's purest pixels of each class to its spectra. Each class stays as likely."""
    purest = np.argsort(-fractions, axis=1, kind="stable")[:, :_MAX_ADDED]
    pure_enough = np.take_along_axis(fractions, purest, axis=1) > _MIN_ADDED_FRACTION
    added_labels, ranks = np.nonzero(pure_enough)
    labels = prior.bundles.labels
    pixel_probabilities = prior.class_probabilities / (2 * _MAX_ADDED)
    library_shares = 1 - np.bincount(added_labels, minlength=len(fractions)) / (2 * _MAX_ADDED)
    spectra = np.hstack([prior.bundles.spectra, pixels[:, purest[added_labels, ranks]]])
    return MixturePrior(
        Bundles(spectra, np.append(labels, added_labels)),
        np.append(prior.probabilities * library_shares[labels], pixel_probabilities[added_labels]),
        np.append(prior.is_water, np.isin(added_labels, labels[prior.is_water])),
        prior.haze,
    )
