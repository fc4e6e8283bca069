"""Adapting a general library to a scene, by EM.

A pixel y is taken to be b x + haze + e. The mixture x is drawn from the prior, log b is normal,
and e / |y| follows Student's t. EM finds the classes' probabilities and the covariance of e under
which the scene's pixels are most likely, with simulated mixtures in the place of the sum over x.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint
from hsu_cli.methods.materials import Bundles
from hsu_cli.methods.supervised.simulator import BRIGHTNESS, Disturbance, Prior
from hsu_cli.numerics.subspace import principal_axes, squared_lengths, unit_columns
from hsu_cli.spectra.atmosphere import haze_of, path_reflectance, too_white

_ROUNDS, _MIXTURES, _COMPONENTS = 4, 4000, 10
_FREEDOM = 4  # Of Student's t: tails so heavy that a few odd pixels decide nothing.
_FIRST_ERROR = 0.02  # Of a pixel's length, in each component.
_DARK = 0.1  # Of the library's mean. The errors of darker pixels are no smaller.
_SHRINKAGE = 0.1  # Of the covariance, towards a sphere.
_KEPT = 0.5  # The first prior's share: what is rare in a scene must not be ruled out.
_SUREST = 30  # Pixels of a class that may join it. That many count as much as its library.
_MOSTLY = 0.5


def adapted(prior: Prior, pixels: Array, rng: np.random.Generator) -> tuple[Prior, Disturbance]:
    """Return the prior of a scene's pixels (bands, N), and what its mixtures leave of them."""
    spectra, labels, first = prior.bundles.spectra, prior.bundles.labels, prior.probabilities
    # A minor class may shrink, but not grow. Dry vegetation looks like a mixture of green plants
    # and soil, and one class explains an even scene better than two do.
    ceiling = np.where(2 * prior.bundles.sizes < prior.bundles.sizes.max(), 1, np.inf)
    surface, shapes = pixels - prior.haze[:, None], unit_columns(spectra)
    axes = principal_axes(shapes @ shapes.T)[1][:, :_COMPONENTS]
    size, each = axes.shape[1], np.arange(pixels.shape[1])
    lengths = np.sqrt(squared_lengths(surface) + _DARK**2 * squared_lengths(spectra).mean())
    covariance = _FIRST_ERROR**2 * np.eye(size)
    estimates = []
    for _ in range(_ROUNDS):
        checkpoint()
        mixtures, fractions = prior.mixtures(_MIXTURES, rng)
        whitening = np.linalg.solve(np.linalg.cholesky(covariance), axes.T)
        responsibilities, brightness, misfits = _posterior(
            whitening @ surface, whitening @ mixtures, lengths
        )
        estimates.append(fractions @ responsibilities.T)
        growth = np.minimum(estimates[-1].mean(axis=1) / np.bincount(labels, first), ceiling)[
            labels
        ]
        probabilities = first * (_KEPT + (1 - _KEPT) * growth / (first @ growth))
        prior = replace(prior, probabilities=probabilities)

        drawn = (responsibilities.cumsum(axis=1) > rng.random((len(each), 1))).argmax(axis=1)
        residuals = surface - mixtures[:, drawn] * brightness[each, drawn]
        robust = (_FREEDOM + size) / (_FREEDOM + misfits[each, drawn])
        errors = axes.T @ residuals * (np.sqrt(robust) / lengths)
        covariance = errors @ errors.T / len(each)
        covariance += (_SHRINKAGE * np.trace(covariance) / size + 1e-12) * np.eye(size)
    prior = _with_surest(prior, surface, np.mean(estimates[1:], axis=0))
    return prior, Disturbance(residuals, 0 * prior.haze)


def _posterior(pixels: Array, mixtures: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """For whitened pixels and mixtures, return the responsibilities, b and |e|^2 of each pair."""
    ours, theirs = (pixels / lengths).astype(np.float32), mixtures.astype(np.float32)
    overlaps = np.maximum(ours.T @ theirs, 1e-9)
    brightness = overlaps / (squared_lengths(theirs) + 1e-30)
    misfits = np.maximum(squared_lengths(ours)[:, None] - overlaps * brightness, 0)
    brightness *= lengths[:, None]
    logs = -(_FREEDOM + len(ours)) / 2 * np.log1p(misfits / _FREEDOM)
    logs -= (np.log(brightness) / BRIGHTNESS) ** 2 / 2
    odds = np.exp(logs - logs.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True), brightness, misfits


def _with_surest(prior: Prior, pixels: Array, fractions: Array) -> Prior:
    """Let the scene's surest pixels of each class stand beside the library's spectra."""
    order = np.argsort(-fractions, axis=1, kind="stable")[:, :_SUREST]
    added, places = np.nonzero(np.take_along_axis(fractions, order, axis=1) > _MOSTLY)
    labels = prior.bundles.labels
    each = np.bincount(labels, prior.probabilities) / (2 * _SUREST)
    left = 1 - np.bincount(added, minlength=len(fractions)) / (2 * _SUREST)
    spectra = np.hstack([prior.bundles.spectra, pixels[:, order[added, places]]])
    return Prior(
        Bundles(spectra, np.append(labels, added)),
        np.append(prior.probabilities * left[labels], each[added]),
        np.append(prior.water, np.isin(added, labels[prior.water])),
        prior.haze,
    )


_INFRARED, _WET = 750, 0.05  # Beyond this wavelength, only water is darker than this.
_FEWEST_PIXELS = 20


def landscape_prior(
    bundles: Bundles, wavelengths: Array | None, pixels: Array
) -> tuple[Prior, Array]:
    """Return the prior of a library of reflectance, and those pixels that it should adapt to."""
    prior = Prior.of(bundles, bundles.sizes.max() / 4)  # A class that the user added is no rarity.
    if wavelengths is None:
        return prior, pixels
    if np.sum(ground := ~too_white(pixels, wavelengths)) >= _FEWEST_PIXELS:
        pixels = pixels[:, ground]
    beyond = wavelengths >= min(_INFRARED, wavelengths.max())
    water = (bundles.means[beyond].mean(axis=0) < _WET)[bundles.labels]
    haze = haze_of(pixels, wavelengths) * path_reflectance(wavelengths)
    return replace(prior, water=water, haze=haze), pixels
