"""Whether a scene shows a material of a library, and does not only use it to mimic something else.

It does if the material makes up most of its purest pixels, and their mean looks like it.
"""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.mixing.backgrounds import Baseline, Continuum
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.subspace import unit_columns
from hsu_cli.spectra.matching import absorption_features

_PUREST_SHARE = 0.01  # Of the pixels.
_MIN_PUREST = 3  # Fewer would be mostly noise.
_MAX_PUREST = 30  # More would hardly lessen the noise, and would dilute a rare material.
_MIN_SHARE = 0.5  # Of those pixels' signal. With less, they show mainly something else.
_MIN_CORRELATION = 0.95  # The features then account for nine tenths of those pixels' own.
_MIN_FEATURE_BANDS = 20  # On fewer, some spectrum of a large library matches any shape.
_MAX_DIFFERENCE = 0.05  # Relative to its length, a spectrum that differs by less is the same.
_MAX_GAIN = 2.0  # Light and slope make the same surface up to so much brighter or darker.


def find_visible_materials(materials: Materials, pixels: Array, mixing: Mixing) -> Array:
    """Flag the materials that can be seen in pixels (bands, N), which are in the cube's units."""
    members = materials.members
    linear = mixing.forward(members.spectra).astype(float)
    amounts = nonnegative_amounts(linear, mixing.linear_pixels(pixels))
    signals = members.membership @ (amounts * np.linalg.norm(linear, axis=0)[:, None])
    shares = signals / np.maximum(signals.sum(axis=0), 1e-30)
    count = int(np.clip(_PUREST_SHARE * pixels.shape[1], _MIN_PUREST, _MAX_PUREST))
    typical_length = float(np.median(np.linalg.norm(pixels, axis=0)))
    visible = np.zeros(len(shares), bool)
    for label, share in enumerate(shares):
        purest = np.argsort(-share, kind="stable")[:count]
        if share[purest].mean() <= _MIN_SHARE:
            continue
        weights = amounts[:, purest].sum(axis=1) * (members.labels == label)
        spectrum = members.spectra @ (weights / weights.sum())
        pair = np.column_stack([pixels[:, purest].mean(axis=1, dtype=float), spectrum])
        visible[label] = _look_alike(pair, materials.bands, mixing, typical_length)
    return visible


def _look_alike(pair: Array, bands: Bands, mixing: Mixing, typical_length: float) -> bool:
    """Say whether an observed and an expected spectrum (bands, 2) show the same material."""
    if isinstance(mixing, Baseline):
        return _features_agree(mixing.forward(pair))
    if isinstance(mixing, Continuum):
        # Over a wide range a parabola leaves the broad shape, and only the hull shows the features.
        views = mixing.forward(pair), absorption_features(pair, bands.axis)
        return all(map(_features_agree, views))
    return _are_the_same(pair, typical_length) or _features_agree(
        absorption_features(pair, bands.axis)
    )


def _features_agree(pair: Array) -> bool:
    """Say whether the features (bands, 2) of two spectra correlate closely."""
    observed, expected = unit_columns(pair - pair.mean(axis=0)).T
    return len(pair) >= _MIN_FEATURE_BANDS and bool(observed @ expected >= _MIN_CORRELATION)


def _are_the_same(pair: Array, typical_length: float) -> bool:
    """Say whether two spectra (bands, 2) differ in brightness alone, as featureless ones can show.

    A dark one, such as water, has the errors of the scene's typical pixel.
    """
    observed, expected = pair.T
    gain = np.clip(observed @ expected / (expected @ expected), 1 / _MAX_GAIN, _MAX_GAIN)
    length = max(float(np.linalg.norm(observed)), typical_length)
    return bool(np.linalg.norm(observed - gain * expected) <= _MAX_DIFFERENCE * length)
