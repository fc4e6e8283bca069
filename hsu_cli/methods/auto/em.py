"""Endmembers as the centres of materials that vary, fitted to a scene's regions.

A region of n pixels is one pure material, with odds of 3 n to 1, or else a mixture of two. About
that spectrum its pixels' directions have a Student's t law, and its brightness a log-normal one.
Of the fits that expectation-maximisation (EM) finds, the best has the largest

    mean log-likelihood of a pixel + dimensions / 2 * mean over materials of log(height * weight)

A material's height is how far it stands from the span of the others, and its weight is the RMS of
its share. Without that prior, the likelihood would sooner split a common material than find a
distinct one; with height alone, it would spend endmembers on specks. The prior also falls steeply
for two materials that are so close that they form one mode.

Arrays run over P components, R materials, J regions, S mixtures (the pure materials first) and a
batch of B fits that are made at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import Answer, map_large_in_threads
from hsu_cli.methods.auto.regions import MIN_ANGULAR_SPREAD, RegionDirections
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

# The model.
DISTINCTNESS_WEIGHT = 0.5  # The prior's weight, for each dimension.
MODE_SEPARATION = 2.0  # Two equal clusters that are fewer spreads apart form one mode.
_CROWDING_EXPONENT = 4  # For closer ones, the prior falls as this power of their separation.
TAIL_DEGREES_OF_FREEDOM = 6  # Of the t law: a few pixels vary far more than most.
_MIN_BRIGHTNESS_SPREAD = 0.01  # Keeps the density finite where brightness does not vary.

# The mixtures of two materials, which are taken in even steps.
_SEARCH_STEPS = 10  # Tenths are enough to compare fits.
_POLISHING_STEPS = 30  # The last fit needs finer ones: see `polish`.
_MAX_MIXTURES = 1000  # With many materials the steps are coarser, to stay near this number.

# The effort of the last fit.
_POLISHING_ITERATIONS = 40
_POLISHING_MOMENTUM = 0.8  # Makes a steady slide five times as fast.
_MAX_POLISHING_DRAWS = 4000  # Regions, drawn by size.
_MAX_RESPONSIBILITIES = 4_000_000  # Mixtures times regions. Many mixtures get fewer regions.

# The arithmetic.
_MAX_SAFE_SCALE = 1e4  # Past this scale of the t law, rounding can take a residual 1% under one.
_MIN_LOG_ODDS = -40  # Smaller odds count for nothing, and subnormal numbers are slow.
_PIECE_ENTRIES = 150_000  # Entries of a float32 array, of which a core's cache holds two.
_MIN_PIECES_FOR_THREADS = 5  # With fewer, waking the threads takes as long as they save.


@dataclass(frozen=True)
class Clusters:
    """The parameters of the model: a spectrum for each material, and how pixels vary about them.

    Attributes:
        centres: The spectra (P, R), scaled to length one.
        log_lengths: The logarithms of the spectra's lengths.
        angular_spread: The RMS angle of a pixel from its mixture, in radians.
        brightness_spread: The standard deviation of a pixel's log brightness.
    """

    centres: Array
    log_lengths: Array
    angular_spread: float = 0.1
    brightness_spread: float = 0.3

    @classmethod
    def from_spectra(cls, spectra: Array) -> Clusters:
        return cls(unit_columns(spectra), np.log(squared_lengths(spectra).clip(1e-12)) / 2)

    @property
    def spectra(self) -> Array:
        return np.asarray(self.centres * np.exp(self.log_lengths))


@dataclass(frozen=True)
class ClusterFit:
    """Clusters, and how well they fit the regions.

    Attributes:
        objective: The mean log-likelihood plus the prior. Larger is better.
        log_likelihoods: Each region's log-likelihood.
        covers: Each material's share of the scene.
        removal_losses: What the objective would lose without each material, before the others
            adapt.
    """

    clusters: Clusters
    objective: float
    log_likelihoods: Array
    covers: Array
    removal_losses: Array


def run_em(regions: RegionDirections, start: Clusters, iterations: int) -> ClusterFit:
    """Return the fit that so many iterations of EM reach from a start."""
    return run_em_batch(regions, [start], iterations)[0]


def run_em_batch(
    regions: RegionDirections, starts: Sequence[Clusters], iterations: int
) -> list[ClusterFit]:
    """Run EM at once from several starts, which have equally many materials."""
    batch = _Batch.from_clusters(starts)
    shares = _mixture_shares(len(starts[0].log_lengths), _SEARCH_STEPS)
    for _ in range(iterations):
        batch = _em_step(regions, batch, shares)
    return _score_batch(regions, batch, shares)


def polish(regions: RegionDirections, start: Clusters) -> Clusters:
    """Run EM on finer mixtures, with momentum.

    The likelihood changes little as a centre slides along an edge. On coarse steps it then sticks
    wherever a step happens to fit, and plain EM would take hundreds of iterations to arrive.
    """
    shares = _mixture_shares(len(start.log_lengths), _POLISHING_STEPS)
    sample = regions.subsample(min(_MAX_POLISHING_DRAWS, _MAX_RESPONSIBILITIES // shares.shape[1]))
    batch = extrapolated = _Batch.from_clusters([start])
    for _ in range(_POLISHING_ITERATIONS):
        previous = batch
        batch = _em_step(sample, extrapolated, shares)
        centres = batch.centres + _POLISHING_MOMENTUM * (batch.centres - previous.centres)
        extrapolated = batch._replace(centres=centres / _column_lengths(centres))
    return batch.clusters(0)


def candidate_log_densities(regions: RegionDirections, clusters: Clusters) -> Array:
    """Return log densities (J, J). Row j has every region's, if region j were a new material."""
    count = len(regions.weights)
    log_priors = np.full(count, -math.log(len(clusters.log_lengths) + 1))
    densities = _Densities.from_spectra(
        regions,
        _Batch.from_clusters([clusters]),
        regions.points[None],
        regions.log_lengths[None],
        log_priors,
        pure_count=count,
    )
    return np.asarray(densities.evaluate(regions, slice(None))[0][0])


class _Batch(NamedTuple):
    """B sets of `Clusters`, stacked: centres (B, P, R), log lengths (B, R) and spreads (B, 1)."""

    centres: Array
    log_lengths: Array
    angular_spread: Array
    brightness_spread: Array

    @classmethod
    def from_clusters(cls, sets: Sequence[Clusters]) -> _Batch:
        return cls(
            np.array([clusters.centres for clusters in sets], float),
            np.array([clusters.log_lengths for clusters in sets], float),
            np.array([[clusters.angular_spread] for clusters in sets], float),
            np.array([[clusters.brightness_spread] for clusters in sets], float),
        )

    def clusters(self, index: int) -> Clusters:
        return Clusters(
            self.centres[index],
            self.log_lengths[index],
            self.angular_spread[index].item(),
            self.brightness_spread[index].item(),
        )


class _Densities(NamedTuple):
    """The model's densities about S spectra, in a form that two matrix products evaluate.

    Attributes:
        direction: Coefficients (B, S, P + 2) of the regions' `direction_terms`. They give the t
            law's residual: one plus the squared angle, relative to the law's scale.
        brightness: Coefficients (B, S, 5) of the regions' `brightness_terms`. They give the log
            prior plus the log density of the brightness.
        needs_clipping: Whether the t law is so narrow that rounding spoils a small residual.
    """

    direction: Array
    brightness: Array
    needs_clipping: bool

    @classmethod
    def from_spectra(
        cls,
        regions: RegionDirections,
        batch: _Batch,
        unit_spectra: Array,
        log_lengths: Array,
        log_priors: Array,
        pure_count: int,
    ) -> _Densities:
        """Centre the batch's spreads on spectra (B, P, S), the first `pure_count` of them pure."""
        fits, components, count = unit_spectra.shape
        dimensions = _dimensions(regions)
        scale = dimensions / (TAIL_DEGREES_OF_FREEDOM * batch.angular_spread**2)
        # |a - b|^2 = 2 - 2 a.b for unit vectors.
        direction = np.empty((fits, components + 2, count), np.float32)
        direction[:, :-2] = -2 * scale[..., None] * unit_spectra
        direction[:, -2] = scale
        direction[:, -1] = 1 + 2 * scale

        precision = batch.brightness_spread**-2
        constant = log_priors - np.log(batch.angular_spread**dimensions * batch.brightness_spread)
        brightness = np.zeros((fits, 5, count), np.float32)
        brightness[:, 0] = constant - precision / 2 * log_lengths**2
        brightness[:, 1] = precision * log_lengths
        brightness[:, 2] = -precision / 2
        brightness[:, 3, :pure_count] = 1
        brightness[:, 4, pure_count:] = 1
        needs_clipping = scale.max() > _MAX_SAFE_SCALE
        return cls(direction.swapaxes(1, 2), brightness.swapaxes(1, 2), needs_clipping)

    def take(self, fits: slice) -> _Densities:
        return _Densities(self.direction[fits], self.brightness[fits], self.needs_clipping)

    def evaluate(self, regions: RegionDirections, block: slice) -> tuple[Array, Array]:
        """Return log(prior * density) (B, S, J), up to a constant, and the t law's residuals."""
        terms = regions.direction_terms[:, block]
        # One allocation is reused by malloc; three are given back, and fault in again each time.
        shape = 3, *self.direction.shape[:2], terms.shape[1]
        log_densities, residuals, scratch = np.empty(shape, np.float32)
        np.matmul(self.direction, terms, out=residuals)
        if self.needs_clipping:
            residuals.clip(1, np.inf, out=residuals)
        np.log(residuals, out=log_densities)
        log_densities *= -(TAIL_DEGREES_OF_FREEDOM + _dimensions(regions)) / 2
        log_densities += np.matmul(self.brightness, regions.brightness_terms[:, block], out=scratch)
        return log_densities, residuals

    def e_step(self, regions: RegionDirections, block: slice) -> tuple[Array, Array, Array, Array]:
        """Return the odds (B, S, J), their totals and log peaks (B, 1, J), and the residuals.

        The odds are relative to each region's peak density, and the responsibilities are the odds
        over their total. That division is left to the callers, who make it on a smaller array.
        """
        odds, residuals = self.evaluate(regions, block)
        log_peaks = odds.max(axis=1, keepdims=True)
        odds -= log_peaks
        np.exp(odds.clip(_MIN_LOG_ODDS, 0, out=odds), out=odds)
        totals = np.ones((1, odds.shape[1]), np.float32) @ odds
        return odds, totals, log_peaks, residuals


def _mixture_densities(
    regions: RegionDirections, batch: _Batch, shares: Array
) -> tuple[_Densities, Array, Array]:
    """Return the mixtures' densities, amounts of each centre (B, R, S) and log lengths (B, S)."""
    materials, count = shares.shape
    mixtures = batch.centres @ shares
    lengths = _column_lengths(mixtures)
    log_lengths = np.log(lengths[:, 0] / (np.exp(-batch.log_lengths) @ shares))
    log_priors = np.full(count, -math.log(max(count - materials, 1)))
    log_priors[:materials] = -math.log(materials)
    densities = _Densities.from_spectra(
        regions, batch, mixtures / lengths, log_lengths, log_priors, pure_count=materials
    )
    return densities, shares / lengths, log_lengths


def _sufficient_statistics(regions: RegionDirections, densities: _Densities) -> Array:
    """Return each mixture's sums over the regions that it is responsible for, (B, S, 3 + P + 2).

    Three are of the powers 0 to 2 of the log length. The others are of the `direction_terms`, with
    the t law's weights, which trust a region less the farther it lies.
    """
    fit_count, mixture_count, _ = densities.direction.shape
    region_count = len(regions.weights)

    def sum_block(part: _Densities, block: slice) -> Array:
        odds, totals, _, residuals = part.e_step(regions, block)
        weights = (regions.weights[block] / totals).astype(np.float32).swapaxes(1, 2)
        brightness = odds @ np.multiply(weights, regions.brightness_terms[:3, block].T, order="C")
        odds /= residuals
        direction = odds @ np.multiply(weights, regions.direction_terms[:, block].T, order="C")
        return np.concatenate([brightness, direction], axis=2)

    def sum_regions(fits: slice) -> Array:
        part = densities.take(fits)
        entries = len(part.direction) * mixture_count
        return reduce(np.add, _map_pieces(partial(sum_block, part), region_count, entries))

    pieces = _map_pieces(sum_regions, fit_count, mixture_count * region_count)
    return np.asarray(np.concatenate(pieces, dtype=float))


def _em_step(regions: RegionDirections, batch: _Batch, shares: Array) -> _Batch:
    """Return the batch after one iteration. Small ridges keep an unused material where it is."""
    densities, amounts, log_lengths = _mixture_densities(regions, batch, shares)
    sums = _sufficient_statistics(regions, densities)
    masses, log_sums, log_square_sums = (sums[..., power].copy() for power in range(3))
    point_sums = sums[..., 3:-2]
    robust_masses = sums[..., -1].copy()
    identity = np.eye(len(shares))

    # The centres, by weighted least squares on the regions' directions.
    gram = amounts * robust_masses[:, None] @ amounts.swapaxes(1, 2)
    products = amounts @ point_sums + 1e-6 * batch.centres.swapaxes(1, 2)
    centres = np.linalg.solve(gram + 1e-6 * identity, products).swapaxes(1, 2)

    # The log lengths, by a Gauss-Newton step. A mixture's follows each material's by its area.
    areas = shares * np.exp(-batch.log_lengths)[..., None]
    areas /= areas.sum(axis=1, keepdims=True)
    log_errors = log_sums - masses * log_lengths
    area_gram = areas * masses[:, None] @ areas.swapaxes(1, 2)
    log_steps = np.linalg.solve(area_gram + 1e-4 * identity, areas @ log_errors[..., None])

    # The spreads.
    total_robust_mass = robust_masses.sum(axis=1, keepdims=True)
    growth = TAIL_DEGREES_OF_FREEDOM / _dimensions(regions) * (1 / total_robust_mass - 1)
    squared_errors = log_square_sums - (log_sums + log_errors) * log_lengths
    brightness_variance = squared_errors.sum(axis=1, keepdims=True)
    return _Batch(
        centres / _column_lengths(centres),
        batch.log_lengths + log_steps[..., 0],
        np.sqrt(np.maximum(batch.angular_spread**2 * growth, MIN_ANGULAR_SPREAD**2)),
        np.sqrt(np.maximum(brightness_variance, _MIN_BRIGHTNESS_SPREAD**2)),
    )


def _score_batch(regions: RegionDirections, batch: _Batch, shares: Array) -> list[ClusterFit]:
    """Return each set of clusters with its objective."""
    densities = _mixture_densities(regions, batch, shares)[0]
    lacks_material = (shares == 0).astype(np.float32)

    def sum_regions(fits: slice) -> tuple[Array, Array, Array]:
        odds, totals, log_peaks, _ = densities.take(fits).e_step(regions, slice(None))
        log_likelihoods = np.log(totals) + log_peaks.astype(float)
        masses = odds @ (regions.weights / totals).astype(np.float32).swapaxes(1, 2)
        removal_changes = np.log(lacks_material @ odds / totals + 1e-12) @ regions.weights
        return log_likelihoods[:, 0], masses[..., 0], removal_changes

    pieces = _map_pieces(sum_regions, len(batch.centres), shares.shape[1] * len(regions.weights))
    log_likelihoods, masses, removal_changes = map(np.concatenate, zip(*pieces, strict=True))
    priors, prior_losses = _distinctness_prior(batch, masses @ shares.T**2, _dimensions(regions))
    objectives = log_likelihoods @ regions.weights + priors
    covers = masses @ shares.T
    losses = prior_losses - removal_changes
    return [
        ClusterFit(batch.clusters(i), objective, log_likelihoods[i], covers[i], losses[i])
        for i, objective in enumerate(objectives.tolist())
    ]


def _distinctness_prior(
    batch: _Batch, mean_square_shares: Array, dimensions: int
) -> tuple[Array, Array]:
    """Return the log prior (B,), and what it would lose without each material (B, R)."""
    materials = batch.centres.shape[2]
    cosines = batch.centres.swapaxes(1, 2) @ batch.centres
    nearest_cosines = (cosines - 2 * np.eye(materials)).max(axis=2)
    separations = np.sqrt(np.maximum(2 - 2 * nearest_cosines, 1e-9)) / batch.angular_spread
    crowding = _CROWDING_EXPONENT * np.log(np.minimum(separations / MODE_SEPARATION, 1))
    log_weights = np.log(mean_square_shares + 1e-4) / 2
    gram = cosines + 1e-6 * np.eye(materials)
    log_volumes = np.linalg.slogdet(gram)[1] / 2
    log_heights = -np.log(np.linalg.inv(gram).diagonal(axis1=1, axis2=2)) / 2
    strength = DISTINCTNESS_WEIGHT * dimensions / materials
    priors = strength * (log_volumes + (log_weights + crowding).sum(axis=1))
    return priors, strength * (log_heights + log_weights + 2 * crowding)


def _map_pieces(work: Callable[[slice], Answer], count: int, entries: int) -> list[Answer]:
    """Map over `count` items of so many array `entries` each, in even slices that fit the cache."""
    pieces = min(math.ceil(count * entries / _PIECE_ENTRIES), count)
    bounds = [count * index // pieces for index in range(pieces + 1)]
    slices = [slice(start, stop) for start, stop in pairwise(bounds)]
    if pieces < _MIN_PIECES_FOR_THREADS:
        return list(map(work, slices))
    return map_large_in_threads(work, slices, _PIECE_ENTRIES)


def _column_lengths(columns: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("bpr,bpr->br", columns, columns) + 1e-24)[:, None])


def _dimensions(regions: RegionDirections) -> int:
    """Return the dimensions of the sphere on which the directions lie."""
    return max(len(regions.points) - 1, 1)


@cache
def _mixture_shares(materials: int, steps: int) -> Array:
    """Return the shares of the signal (R, S): each pure material, then steps between each two."""
    pure = np.eye(materials)
    steps = min(steps, 2 + _MAX_MIXTURES // max(math.comb(materials, 2), 1))
    shares = np.arange(1, steps) / steps
    edges = (np.outer(a, shares) + np.outer(b, 1 - shares) for a, b in combinations(pure, 2))
    return np.hstack([pure, *edges])
