"""Neighbouring pixels that look alike, joined into regions by Ward's linkage on the pixel grid.

A region's mean is a mixture of the same endmembers as its pixels, with less noise. Its size says
how uniform the scene is there, which the pixels' spectra alone cannot show.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.linkage import connected_labels, ward_labels
from hsu_cli.numerics.masking import even_patches
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

# In pixels. Larger regions swallow roads and shores; smaller ones are nearly pixels.
MEAN_REGION_SIZE = 6
_MIN_REGIONS = 200  # A small image keeps smaller regions, so that enough are left to fit.
_MIN_REGIONS_PER_MATERIAL = 4  # Likewise, where regions are joined up to the noise.
_SAMPLE_PIXELS = 60_000  # Of a far larger image, only patches with so many pixels are joined.
_PATCH_SIDE = 24  # Pixels. A patch holds many regions, and many patches span the image.

PURE_ODDS = 3  # The odds that a region is pure, for each of its pixels.
MIN_ANGULAR_SPREAD = 1e-3  # Radians. Its square is near the limit of float32.
_MEAN_VARIANCE_SHARE = 0.1  # Of its pixels' variance: how well a region's mean is known.


@dataclass(frozen=True)
class Regions:
    """J connected regions of an image, in P components.

    Attributes:
        means: Each region's mean pixel (P, J).
        sizes: Each region's number of pixels.
        shape_variances: The mean squared distance of a region's pixels from multiples of its mean.
        labels: Each pixel's region (rows, cols), or -1.
    """

    means: Array
    sizes: Array
    shape_variances: Array
    labels: Array

    def take(self, indices: Array) -> Regions:
        """Return some of the regions, with no labels."""
        return Regions(
            self.means[:, indices],
            self.sizes[indices],
            self.shape_variances[indices],
            self.labels[:0],
        )


def regions_of_mean_size(scores: Array, valid: Array) -> Regions:
    """Join the pixels (P, rows * cols) of an image until regions average six of them."""
    valid = _limit_to_patches(valid)
    pixels = scores[:, valid.ravel()]
    count = max(pixels.shape[1] // MEAN_REGION_SIZE, _MIN_REGIONS)
    labels = ward_labels(pixels, *_grid_edges(valid), count, math.inf)
    return _measure_regions(pixels, valid, labels)


def regions_within_noise(scores: Array, valid: Array, materials: int, noise: float) -> Regions:
    """Join the neighbours whose first R scores differ by no more than white noise explains.

    Between equal regions Ward's cost is chi-squared. The limit is what one in N would reach.
    """
    valid = _limit_to_patches(valid)
    pixels = scores[:, valid.ravel()]
    log_count = math.log(pixels.shape[1])
    max_cost = noise**2 * (materials + 2 * math.sqrt(materials * log_count) + 2 * log_count)
    labels = ward_labels(
        pixels[:materials], *_grid_edges(valid), _MIN_REGIONS_PER_MATERIAL * materials, max_cost
    )
    return _measure_regions(pixels, valid, labels)


def connected_parts(flags: Array) -> Array:
    """Number from 1 the connected parts of a mask."""
    parts = np.zeros(flags.shape, int)
    parts[flags] = 1 + connected_labels(*_grid_edges(flags), int(flags.sum()))
    return parts


def _limit_to_patches(valid: Array) -> Array:
    """Return the pixels to join: even patches of a large image, unless they miss most of it."""
    if valid.sum() <= 2 * _SAMPLE_PIXELS:
        return valid
    rows, cols = (slice(0, side) for side in valid.shape)
    in_patches = valid & even_patches(rows, cols, _PATCH_SIDE, _SAMPLE_PIXELS / valid.sum())
    return in_patches if in_patches.sum() > _SAMPLE_PIXELS / 4 else valid


def _grid_edges(valid: Array) -> tuple[Array, Array]:
    """Return the pairs of valid pixels that are neighbours, as indices among the valid ones."""
    index = np.cumsum(valid).reshape(valid.shape) - 1
    down = valid[:-1] & valid[1:]
    across = valid[:, :-1] & valid[:, 1:]
    left = np.concatenate([index[:-1][down], index[:, :-1][across]])
    right = np.concatenate([index[1:][down], index[:, 1:][across]])
    return left, right


def _measure_regions(pixels: Array, valid: Array, labels: Array) -> Regions:
    sizes = np.bincount(labels)
    means = np.array([np.bincount(labels, component) for component in pixels]) / sizes
    unit_means = (means / np.sqrt(squared_lengths(means)).clip(1e-30)).astype(np.float32)
    projections = unit_means[:, labels]
    projections *= np.einsum("pn,pn->n", projections, pixels)
    shape_variances = np.bincount(labels, squared_lengths(pixels - projections)) / sizes
    label_map = np.full(valid.shape, -1)
    label_map[valid] = labels
    return Regions(means, sizes, shape_variances, label_map)


def squared_distances_to_cone(spectra: Array, points: Array) -> Array:
    """Return each point's squared distance from the nearest mixture of any brightness."""
    unit_spectra = unit_columns(spectra)
    return squared_lengths(points - unit_spectra @ nonnegative_amounts(unit_spectra, points))


@dataclass(frozen=True)
class RegionDirections:
    """Regions as a direction and a length each, which is how the clusters' model sees them.

    Attributes:
        points: The regions' means (P, J), scaled to length one.
        log_lengths: The logarithms of the means' lengths.
        weights: Each region's share of the pixels.
        angle_variances: The mean squared angle of a region's pixels from its mean.
        purity: Each region's prior probability of being one pure material.
    """

    points: Array
    log_lengths: Array
    weights: Array
    angle_variances: Array
    purity: Array

    @classmethod
    def from_regions(cls, regions: Regions) -> RegionDirections:
        squares = squared_lengths(regions.means).clip(1e-12)
        return cls(
            points=regions.means / np.sqrt(squares),
            log_lengths=np.log(squares) / 2,
            weights=regions.sizes / regions.sizes.sum(),
            angle_variances=np.minimum(regions.shape_variances / squares, 1),
            purity=1 - 1 / (1 + PURE_ODDS * regions.sizes),
        )

    @cached_property
    def direction_terms(self) -> Array:
        """The rows that a mean squared angle is linear in: the points, their variance and one."""
        ones = np.ones_like(self.angle_variances)
        return np.vstack([self.points, self.angle_variances, ones], dtype=np.float32)

    @cached_property
    def brightness_terms(self) -> Array:
        """The powers 0 to 2 of the log length, then the log priors of being pure and mixed."""
        powers = self.log_lengths ** np.arange(3)[:, None]
        return np.vstack([powers, np.log([self.purity, 1 - self.purity])], dtype=np.float32)

    @property
    def signal_shares(self) -> Array:
        """Each region's share of the scene's signal."""
        signal = self.weights * np.exp(self.log_lengths)
        return np.asarray(signal / signal.sum())

    def subsample(self, draws: int, component: int = 1) -> RegionDirections:
        """Draw regions by their weight, at even steps along a component: by default, the second."""
        if len(self.weights) <= draws // 2:
            return self
        order = np.argsort(self.points[component % len(self.points)], kind="stable")
        quantiles = (np.arange(draws) + 0.5) / draws
        positions = np.cumsum(self.weights[order])[:-1].searchsorted(quantiles)
        chosen, counts = np.unique(order[positions], return_counts=True)
        return RegionDirections(
            points=self.points[:, chosen],
            log_lengths=self.log_lengths[chosen],
            weights=counts / draws,
            angle_variances=self.angle_variances[chosen],
            purity=self.purity[chosen],
        )

    def misfit(self, spectra: Array) -> float:
        """Return the geometric mean of the regions' distances from the mixtures, by their signal.

        A region's mean is known no better than the variance of its pixels allows.
        """
        squares = squared_distances_to_cone(spectra, self.points)
        squares = squares + _MEAN_VARIANCE_SHARE * self.angle_variances + MIN_ANGULAR_SPREAD**2
        return math.exp(self.signal_shares @ np.log(squares) / 2)
