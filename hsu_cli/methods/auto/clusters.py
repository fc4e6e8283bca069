"""Endmembers as the centres of materials that vary, fitted to a scene's regions.

A region of n pixels is one pure material, with odds of 3 n to 1, or else a mixture of two. About
that spectrum its pixels' directions have a Student's t law, and its brightness a log-normal one.
Of the fits that expectation-maximisation finds, the best has the largest

    mean log-likelihood of a pixel + dimensions / 2 * mean over materials of log(height * weight)

A material's height is how far it stands from the span of the others, and its weight is the RMS of
its share. Without that prior, the likelihood would sooner split a common material than find a
distinct one; with height alone, it would spend endmembers on specks. The prior also falls steeply
for two materials that are so close that they form one mode.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import Regions
from hsu_cli.numerics.fcls import nonnegative
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

PURE_ODDS = 3  # For each pixel of a region.
DISTINCTNESS = 0.5  # The prior's weight, for each dimension.
_APART = 2.0  # Two equal clusters that are fewer spreads apart form one mode.
_STEEPNESS = 4
TAIL = 6  # Degrees of freedom of the t law.
# Mixtures of two come in tenths in the search, and in finer steps for the last fit. With so many
# materials that these would pass the most mixtures, the steps are coarser.
_STEPS, _FINEST_STEPS, _MOST_MIXTURES = 10, 30, 1000
_MOST_DRAWS, _MOST_RESPONSIBILITIES = 4000, 4_000_000
_POLISHING_ROUNDS, _MOMENTUM = 40, 0.8
_LEAST_SPREAD, _LEAST_BRIGHTNESS_SPREAD = 1e-3, 0.01  # Near the limit of float32.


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
    def lifted(self) -> Array:
        """The points over a row of 2 + scatter, in float32."""
        return np.vstack([self.points, 2 + self.scatter]).astype(np.float32)

    @property
    def signal(self) -> Array:
        """Each region's share of the scene's signal."""
        signal = self.weights * np.exp(self.log_lengths)
        return np.asarray(signal / signal.sum())

    def drawn(self, draws: int) -> Directions:
        """Draw regions by their weight, evenly along the second component."""
        if len(self.weights) <= draws // 2:
            return self
        order = np.argsort(self.points[min(1, len(self.points) - 1)], kind="stable")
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
        squares = self.squared_residuals(spectra) + 0.1 * self.scatter + _LEAST_SPREAD**2
        return math.exp(self.signal @ np.log(squares) / 2)


@dataclass(frozen=True)
class Clusters:
    """Materials as unit `centres` (P, R) and their `log_lengths`.

    `spread` is the RMS angle of a pixel from its mixture, and `brightness_spread` the deviation of
    its log brightness.
    """

    centres: Array
    log_lengths: Array
    spread: float = 0.1
    brightness_spread: float = 0.3

    @classmethod
    def at(cls, spectra: Array) -> Clusters:
        return cls(unit_columns(spectra), np.log(squared_lengths(spectra).clip(1e-12)) / 2)

    @property
    def spectra(self) -> Array:
        return np.asarray(self.centres * np.exp(self.log_lengths))

    @property
    def separations(self) -> Array:
        """Each centre's distance from its nearest, in spreads."""
        cosines = self.centres.T @ self.centres - 2 * np.eye(len(self.log_lengths))
        return np.asarray(np.sqrt((2 - 2 * cosines.max(axis=1)).clip(1e-9)) / self.spread)


@dataclass(frozen=True)
class ClusterFit:
    """Clusters with their `objective`, each region's log-likelihood, and each one's `cover`.

    `losses` are what the objective would lose without each material, before the rest adapt.
    """

    clusters: Clusters
    objective: float
    likelihoods: Array
    covers: Array
    losses: Array


def run_em(data: Directions, clusters: Clusters, rounds: int) -> ClusterFit:
    """Improve the clusters by so many rounds of expectation-maximisation."""
    shares = _mixtures(len(clusters.log_lengths))
    for _ in range(rounds):
        clusters = _m_step(data, clusters, shares)
    responsibilities, likelihoods, _, _ = _e_step(data, clusters, shares)
    size, masses = len(shares), responsibilities @ data.weights.astype(np.float32)
    gram = clusters.centres.T @ clusters.centres + 1e-6 * np.eye(size)
    weights = np.log(shares**2 @ masses + 1e-4) / 2
    strength = DISTINCTNESS * _dimensions(data) / size
    crowding = _STEEPNESS * np.log(np.minimum(clusters.separations / _APART, 1))
    prior = strength * (np.linalg.slogdet(gram)[1] / 2 + weights.sum() + crowding.sum())
    without = (shares == 0).astype(np.float32) @ responsibilities
    heights = -np.log(np.linalg.inv(gram).diagonal()) / 2
    losses = strength * (heights + weights + 2 * crowding) - np.log(without + 1e-12) @ data.weights
    objective = float(data.weights @ likelihoods + prior)
    return ClusterFit(clusters, objective, likelihoods, shares @ masses, losses)


def polished(data: Directions, clusters: Clusters) -> Clusters:
    """Run EM on finer mixtures, with momentum.

    The likelihood changes little as a centre slides along an edge. On coarse steps it then sticks
    wherever a step happens to fit, and plain rounds would take hundreds to arrive.
    """
    shares, ahead = _mixtures(len(clusters.log_lengths), _FINEST_STEPS), clusters
    data = data.drawn(min(_MOST_DRAWS, _MOST_RESPONSIBILITIES // shares.shape[1]))
    for _ in range(_POLISHING_ROUNDS):
        last, clusters = clusters, _m_step(data, ahead, shares)
        centres = clusters.centres + _MOMENTUM * (clusters.centres - last.centres)
        ahead = replace(clusters, centres=unit_columns(centres))
    return clusters


def log_densities(
    data: Directions, clusters: Clusters, centres: Array, log_lengths: Array
) -> tuple[Array, Array, Array]:
    """Return each region's log density (S, J) about each of these spectra, but for a constant.

    Also return 1 + its squared angle over the t law's scale, and its excess of log brightness.
    """
    dimensions = _dimensions(data)
    # |a - b|^2 = 2 - 2 a.b for unit vectors, all in one product.
    scale = dimensions / (TAIL * clusters.spread**2)
    left = np.vstack([-2 * scale * centres, np.full(len(log_lengths), scale)])
    residuals = left.T.astype(np.float32) @ data.lifted
    residuals += 1
    np.maximum(residuals, 1, out=residuals)
    excess = data.log_lengths.astype(np.float32) - log_lengths.astype(np.float32)[:, None]
    densities, squares = np.log(residuals), np.square(excess)
    densities *= -(TAIL + dimensions) / 2
    squares *= 0.5 / clusters.brightness_spread**2
    densities -= squares
    densities -= dimensions * math.log(clusters.spread) + math.log(clusters.brightness_spread)
    return densities, residuals, excess


def _e_step(
    data: Directions, clusters: Clusters, shares: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the responsibilities (S, J), each region's log-likelihood, and the residuals."""
    size, count = shares.shape
    mixed = clusters.centres @ shares
    lengths = np.sqrt(squared_lengths(mixed)).clip(1e-6)
    per_area = np.log(lengths / (np.exp(-clusters.log_lengths) @ shares))
    responsibilities, residuals, excess = log_densities(data, clusters, mixed / lengths, per_area)
    responsibilities[:size] += np.log(data.purity / size).astype(np.float32)
    responsibilities[size:] += np.log((1 - data.purity) / max(count - size, 1)).astype(np.float32)
    peak = responsibilities.max(axis=0)
    responsibilities -= peak
    np.exp(
        np.maximum(responsibilities, -40, out=responsibilities), out=responsibilities
    )  # Subnormal numbers are slow.
    total = responsibilities.sum(axis=0)
    responsibilities /= total
    return responsibilities, np.log(total) + peak.astype(float), residuals, excess


def _m_step(data: Directions, clusters: Clusters, shares: Array) -> Clusters:
    responsibilities, _, residuals, excess = _e_step(data, clusters, shares)
    responsibilities *= data.weights.astype(np.float32)
    trust, stay = responsibilities / residuals, np.eye(len(shares))
    trusted = trust.sum(axis=1)
    amounts = shares / np.sqrt(squared_lengths(clusters.centres @ shares)).clip(1e-6)
    pull = amounts @ (trust @ data.lifted[:-1].T) + 1e-6 * clusters.centres.T
    centres = np.linalg.solve(amounts * trusted @ amounts.T + 1e-6 * stay, pull).T
    areas = shares * np.exp(-clusters.log_lengths)[:, None]
    areas /= areas.sum(axis=0)
    brighter = np.multiply(responsibilities, excess, out=trust)
    brighten = np.linalg.solve(
        areas * responsibilities.sum(axis=1) @ areas.T + 1e-4 * stay, areas @ brighter.sum(axis=1)
    )
    widen = TAIL / _dimensions(data) * max(1 / float(trusted.sum()) - 1, 0)
    return Clusters(
        unit_columns(centres),
        clusters.log_lengths + brighten,
        max(clusters.spread * math.sqrt(widen), _LEAST_SPREAD),
        max(math.sqrt(np.vdot(brighter, excess)), _LEAST_BRIGHTNESS_SPREAD),
    )


def _dimensions(data: Directions) -> int:
    return max(len(data.points) - 1, 1)


@cache
def _mixtures(size: int, count: int = _STEPS) -> Array:
    """Return the shares of the signal (R, S): each pure material, then steps between each two."""
    pure, count = np.eye(size), min(count, 2 + _MOST_MIXTURES // max(math.comb(size, 2), 1))
    steps = np.arange(1, count) / count
    pairs = (np.outer(a, steps) + np.outer(b, 1 - steps) for a, b in combinations(pure, 2))
    return np.hstack([pure, *pairs])
