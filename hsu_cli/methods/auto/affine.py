"""The R - 1 dimensions in which mixtures fill a simplex."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import Regions
from hsu_cli.methods.auto.simplex_fit import homogeneous
from hsu_cli.methods.gradpapa.starts import spa
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import principal_axes, squared_lengths

_MIN_BRIGHTNESS = 0.1  # Of a pixel's length. Pixels are divided by their brightness.
_MIN_RELATIVE_GAIN = 0.1  # Of the endmembers' mean gain, so that none is scaled without bound.
_WHITENING_FLOOR = 5  # Noise deviations. Stretching a weaker axis would stretch mostly noise.
_NOISE_MARGIN = 3  # Deviations of excess noise by which a point is drawn in before SPA sees it.

_MEAN_SHIFT_ITERATIONS = 4  # Enough to reach a cluster that lies within the noise of a corner.
_SETTLED_SHIFT = 0.2  # Noise deviations. A centre that still moves farther has no cluster.
_MIN_CLUSTER_PIXELS = 5  # A few stray pixels settle too, but are no cluster.

_NEARLY_PURE = 0.2  # The most that a nearly pure pixel holds of the other materials.
_EXCESS_PURE_SHARE = 0.05  # Of the pixels, beyond the nearly pure ones of an even filling.
_PURITY_SAMPLE = 4000  # Points, which are enough to measure that share.

_OUTSIDE_DEVIATIONS = 4  # Noise hardly ever carries a point this far past a facet.
_MAX_OUTSIDE_SHARE = 0.002  # Of the pixels. A simplex may leave out so many strays.


@dataclass(frozen=True)
class NoisyRegions:
    """Regions in the signal subspace, with a model of what disturbs them.

    Attributes:
        noise: A pixel's noise deviation in any direction.
        free_brightness: Whether each pixel is scaled by a brightness factor.
        independent_noise: Whether the noise is independent from pixel to pixel. Only then has a
            region's mean less noise than its pixels.
    """

    regions: Regions
    noise: float
    free_brightness: bool
    independent_noise: bool


def pixel_brightness(scores: Array) -> Array:
    """Return the first component: the length along the scene's mean direction, kept above zero."""
    floor = _MIN_BRIGHTNESS * np.sqrt(squared_lengths(scores)) + 1e-6
    return np.asarray(np.maximum(scores[0], floor))


class AffineProjection:
    """The regions on their R - 1 principal axes, in units of a pixel's noise.

    With free brightness, they are first scaled onto a plane across their mean direction.

    Attributes:
        points: The regions' coordinates (R - 1, J).
        precision: One over each point's noise deviation.
    """

    def __init__(self, noisy: NoisyRegions, materials: int) -> None:
        self._means = noisy.regions.means
        self._sizes = noisy.regions.sizes
        self._noise = noisy.noise
        self._free_brightness = noisy.free_brightness
        self._components = materials if noisy.free_brightness else len(self._means)
        self._brightness = self._brightness_factors(self._means)
        self.precision = self._brightness * np.sqrt(self._sizes if noisy.independent_noise else 1)

        scaled = self._means[: self._components] / self._brightness
        weights = self._brightness**2 / np.sum(self._brightness**2)
        self._centre = (scaled @ weights)[:, None].astype(np.float64)
        offsets = (scaled - self._centre.astype(np.float32)) * np.sqrt(weights)
        covariance = (offsets @ offsets.T).astype(np.float64)
        self._axes = principal_axes(covariance)[1][:, : materials - 1]
        self.points = self.project(self._means)

    def project(self, scores: Array) -> Array:
        """Return the points (R - 1, N) of spectra that are given in the signal subspace."""
        scaled = scores[: self._components] / self._brightness_factors(scores)
        return np.asarray((self._axes.T @ scaled - self._axes.T @ self._centre) / self._noise)

    def lift(self, corners: Array) -> Array:
        """Return the endmembers at these points, in the signal subspace.

        With free brightness, they are scaled so that the regions' amounts of them sum near one.
        """
        spectra = self._centre + self._axes @ corners * self._noise
        if self._free_brightness:
            amounts = np.linalg.lstsq(spectra, self._means[: self._components])[0].clip(0)
            gains = np.linalg.lstsq(amounts.T, np.ones(amounts.shape[1]))[0]
            spectra = spectra / np.maximum(gains, _MIN_RELATIVE_GAIN * np.abs(gains).mean())
        return np.pad(spectra, ((0, len(self._means) - self._components), (0, 0)))

    def extreme_points(self) -> Array:
        """Return the R points that SPA picks, once the noisier points are drawn inwards."""
        # Whitening the axes, as far as they stand above the noise, makes SPA's picks surer.
        scales = 1 / np.sqrt(self.points.var(axis=1, keepdims=True) + _WHITENING_FLOOR**2)
        points = self.points * scales
        lengths = np.sqrt(squared_lengths(points))
        mean_precision = np.average(self.precision, weights=self._sizes)
        excess_noise = np.maximum(1 / self.precision - 1 / mean_precision, 0)
        margins = _NOISE_MARGIN * scales.max() * excess_noise
        points *= np.maximum(1 - margins / np.maximum(lengths, 1e-9), 0.01)
        lifted = np.vstack([points, np.full(len(lengths), lengths.max())])
        return np.asarray(self.points[:, spa(lifted, len(lifted))])

    def pure_cluster_centres(self, corners: Array) -> tuple[Array, bool]:
        """Return the corners moved to their clusters of pure pixels, and whether all have one.

        A corner moves by mean shift: to the mean of the points that noise could have scattered
        from it. With no cluster, that mean keeps sliding inwards, and the corner is left as it is.
        """
        squared_radius = 2 * len(corners) + 4  # Holds most of a chi-squared law in R - 1 degrees.
        centres = corners
        for _ in range(_MEAN_SHIFT_ITERATIONS):
            squares = np.array([squared_lengths(self.points - c[:, None]) for c in centres.T])
            within_noise = squares * self._brightness**2 < squared_radius
            weights = np.where(within_noise & (squares == squares.min(axis=0)), self._sizes, 0)
            cluster_sizes = weights.sum(axis=1)
            previous = centres
            centres = (self.points @ weights.T + 1e-6 * previous) / (cluster_sizes + 1e-6)
        settled = squared_lengths(centres - previous) < _SETTLED_SHIFT**2
        has_cluster = settled & (cluster_sizes >= _MIN_CLUSTER_PIXELS)
        return np.where(has_cluster, centres, corners), bool(has_cluster.all())

    def has_many_pure_pixels(self, corners: Array) -> bool:
        """Say whether far more pixels are nearly pure than in an evenly filled simplex."""
        materials = corners.shape[1]
        stride = max(self.points.shape[1] // _PURITY_SAMPLE, 1)
        pure = fcls(corners, self.points[:, ::stride]).max(axis=0) > 1 - _NEARLY_PURE
        share = np.average(pure, weights=self._sizes[::stride])
        share_if_even = materials * _NEARLY_PURE ** (materials - 1)
        return bool(share > _EXCESS_PURE_SHARE + share_if_even)

    def shrink_to_signal(self, corners: Array) -> Array:
        """Shrink a simplex that noise has swollen, to no more than the signal can fill evenly."""
        materials = corners.shape[1]
        variances = self.points.var(axis=1, keepdims=True).clip(1e-30)
        signal_variances = np.maximum(variances - np.mean(self.precision**-2.0), 0.01 * variances)
        left, values, right = np.linalg.svd(corners / np.sqrt(variances), full_matrices=False)
        # An evenly filled simplex with unit covariance has these singular values.
        limit = np.sqrt(materials * (materials + 1))
        return np.asarray(np.sqrt(signal_variances) * (left * values.clip(0, limit) @ right))

    def is_enclosed_by(self, corners: Array) -> bool:
        """Say whether nearly all pixels lie inside these corners, up to their noise."""
        facets = np.linalg.pinv(homogeneous(corners))
        facets /= np.linalg.norm(facets[:, :-1], axis=1, keepdims=True).clip(1e-30)
        depths = (facets[:, :-1] @ self.points + facets[:, -1:]).min(axis=0)
        outside = depths * self._brightness < -_OUTSIDE_DEVIATIONS
        return bool(np.average(outside, weights=self._sizes) < _MAX_OUTSIDE_SHARE)

    def _brightness_factors(self, scores: Array) -> Array:
        if self._free_brightness:
            return pixel_brightness(scores)
        return np.ones(scores.shape[1], np.float32)
