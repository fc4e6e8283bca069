"""Neighbouring pixels that look alike, joined into regions by Ward's linkage on the pixel grid.

A region's mean is a mixture of the same endmembers as its pixels, with less noise. Its size says
how uniform the scene is there, which no cloud of pixels can show.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.fcls import nonnegative
from hsu_cli.numerics.masking import even_patches
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

MEAN_SIZE = 6  # Pixels. Larger regions swallow roads and shores; smaller ones are nearly pixels.
_FEWEST_REGIONS = 200
_MOST_PIXELS, _PATCH = 60_000, 24  # Of a larger image, only patches of this side are joined.
_MUCH_LARGER = 4


@dataclass(frozen=True)
class Regions:
    """The `means` (P, J) and `sizes` of regions.

    `scatter` is the mean squared distance of a region's pixels from multiples of its mean.
    `labels` (rows, cols) has each pixel's region, or -1.
    """

    means: Array
    sizes: Array
    scatter: Array
    labels: Array

    def take(self, chosen: Array) -> Regions:
        """Return some of the regions, with no map."""
        return Regions(
            self.means[:, chosen], self.sizes[chosen], self.scatter[chosen], self.labels[:0]
        )


def regions_of_mean_size(scores: Array, valid: Array) -> Regions:
    """Join the pixels (P, rows * cols) of an image until regions average `MEAN_SIZE` of them."""
    valid = _at_most(valid)
    pixels = scores[:, valid.ravel()]
    count = max(pixels.shape[1] // MEAN_SIZE, _FEWEST_REGIONS)
    return _described(pixels, valid, _ward(pixels, valid, count, math.inf))


def regions_within_noise(scores: Array, valid: Array, materials: int, noise: float) -> Regions:
    """Join the neighbours whose first R scores differ by no more than white noise explains.

    Between equal regions Ward's cost is chi-squared. The limit is what one in N would reach.
    """
    valid = _at_most(valid)
    pixels = scores[:, valid.ravel()]
    rarity = math.log(pixels.shape[1])
    limit = noise**2 * (materials + 2 * math.sqrt(materials * rarity) + 2 * rarity)
    return _described(pixels, valid, _ward(pixels[:materials], valid, 4 * materials, limit))


def connected_parts(flags: Array) -> Array:
    """Number from 1 the parts of an image that are flagged: the regions that no limit stops."""
    parts = np.zeros(flags.shape, int)
    parts[flags] = 1 + _ward(np.zeros((1, int(flags.sum()))), flags, 1, math.inf)
    return parts


def _at_most(valid: Array) -> Array:
    if valid.sum() <= 2 * _MOST_PIXELS:
        return valid
    rows, cols = (slice(0, side) for side in valid.shape)
    kept = valid & even_patches(rows, cols, _PATCH, _MOST_PIXELS / valid.sum())
    return kept if kept.sum() > _MOST_PIXELS / 4 else valid


def _ward(pixels: Array, valid: Array, count: int, limit: float) -> Array:
    """Label the pixels, merging until `count` regions remain or every merge costs over `limit`.

    Many merges are made at once: of regions that are each other's best partner, and of a region
    into a far larger one, whose mean it hardly moves.
    """
    index = np.cumsum(valid).reshape(valid.shape) - 1
    down, across = valid[:-1] & valid[1:], valid[:, :-1] & valid[:, 1:]
    left = np.concatenate([index[:-1][down], index[:, :-1][across]])
    right = np.concatenate([index[1:][down], index[:, 1:][across]])
    means = np.ascontiguousarray(pixels.T, np.float32)
    sizes, labels = np.ones(len(means), np.float32), np.arange(len(means))
    while len(means) > count and len(left):
        gaps = means.take(left, axis=0) - means.take(right, axis=0)
        costs = squared_lengths(gaps.T) / (1 / sizes[left] + 1 / sizes[right])
        target = _partners(left, right, costs, sizes, len(means) - count, limit)
        stays = target == np.arange(len(means))
        if stays.all():
            break
        renamed = (np.cumsum(stays) - 1)[target]
        sums = np.array([np.bincount(renamed, column * sizes) for column in means.T])
        sizes = np.bincount(renamed, sizes).astype(np.float32)
        means, labels = np.ascontiguousarray((sums / sizes).T, np.float32), renamed[labels]
        left, right = renamed[left], renamed[right]
        pairs = np.sort(
            (np.minimum(left, right) * len(means) + np.maximum(left, right))[left != right]
        )
        left, right = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(means))
    return labels


def _partners(
    left: Array, right: Array, costs: Array, sizes: Array, wanted: int, limit: float
) -> Array:
    """Return the region that each joins in this round: itself, if it stays."""
    own, never = np.arange(len(sizes)), np.iinfo(np.int64).max
    # Positive floats sort as their bits do, so one number holds a cost and breaks its ties.
    shuffle = np.random.default_rng(0).permutation(len(costs))
    keys = costs[shuffle].view(np.int32).astype(np.int64) << 32 | np.arange(len(costs))
    best = np.full(len(sizes), never)
    for side in (left, right):
        np.minimum.at(best, side[shuffle], keys)
    edge = shuffle[np.where(best < never, best & 0xFFFFFFFF, 0)]
    partner = np.where(best < never, left[edge] + right[edge] - own, own)
    cheap = (best <= np.partition(best, wanted // 2)[wanted // 2]) & (costs[edge] < limit)
    smaller = (sizes < sizes[partner]) | ((sizes == sizes[partner]) & (own > partner))
    joins = ((partner[partner] == own) & smaller) | (_MUCH_LARGER * sizes <= sizes[partner])
    target = np.where(cheap & joins, partner, own)
    while (target != target[target]).any():
        target = target[target]
    return target


def _described(pixels: Array, valid: Array, labels: Array) -> Regions:
    sizes = np.bincount(labels)
    means = np.array([np.bincount(labels, row) for row in pixels]) / sizes
    ray = (means / np.sqrt(squared_lengths(means)).clip(1e-30)).astype(np.float32)[:, labels]
    ray *= np.einsum("pn,pn->n", ray, pixels)
    image = np.full(valid.shape, -1)
    image[valid] = labels
    return Regions(means, sizes, np.bincount(labels, squared_lengths(pixels - ray)) / sizes, image)


PURE_ODDS = 3  # For each pixel of a region.
LEAST_SPREAD = 1e-3  # Near the limit of float32.


@dataclass(frozen=True)
class Directions:
    """Regions as unit `points` (P, J), with `weights` that sum to one.

    `scatter` is the mean squared angle of a region's pixels, and `purity` its prior of being pure.
    """

    points: Array
    log_lengths: Array
    weights: Array
    scatter: Array
    purity: Array

    @classmethod
    def of(cls, regions: Regions) -> Directions:
        squares, sizes = squared_lengths(regions.means).clip(1e-12), regions.sizes
        return cls(
            regions.means / np.sqrt(squares),
            np.log(squares) / 2,
            sizes / sizes.sum(),
            np.minimum(regions.scatter / squares, 1),
            1 - 1 / (1 + PURE_ODDS * sizes),
        )

    @cached_property
    def direction_terms(self) -> Array:
        """The rows that a squared angle is linear in: the points, the scatter and one."""
        return np.vstack([self.points, self.scatter, np.ones_like(self.scatter)], dtype=np.float32)

    @cached_property
    def brightness_terms(self) -> Array:
        """The rows that the rest of a log density is linear in, with the two log priors."""
        powers = self.log_lengths ** np.arange(3)[:, None]
        return np.vstack([powers, np.log([self.purity, 1 - self.purity])], dtype=np.float32)

    @property
    def signal(self) -> Array:
        """Each region's share of the scene's signal."""
        signal = self.weights * np.exp(self.log_lengths)
        return np.asarray(signal / signal.sum())

    def drawn(self, draws: int, along: int = 1) -> Directions:
        """Draw regions by their weight, evenly `along` a component: by default, the second."""
        if len(self.weights) <= draws // 2:
            return self
        order = np.argsort(self.points[along % len(self.points)], kind="stable")
        places = (np.arange(draws) + 0.5) / draws
        found = np.cumsum(self.weights[order])[:-1].searchsorted(places)
        chosen, counts = np.unique(order[found], return_counts=True)
        kept = {field.name: getattr(self, field.name)[..., chosen] for field in fields(self)}
        return Directions(**kept | {"weights": counts / draws})

    def squared_residuals(self, spectra: Array) -> Array:
        """Return each region's squared distance from the nearest mixture of any brightness."""
        units = unit_columns(spectra)
        return squared_lengths(self.points - units @ nonnegative(units, self.points))

    def misfit(self, spectra: Array) -> float:
        """Return the geometric mean of those distances, each region weighted by its signal.

        A region's mean is known no better than its pixels' scatter allows.
        """
        squares = self.squared_residuals(spectra) + 0.1 * self.scatter + LEAST_SPREAD**2
        return math.exp(self.signal @ np.log(squares) / 2)
