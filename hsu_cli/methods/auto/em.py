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
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import combinations, pairwise, starmap
from typing import NamedTuple

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import Answer, spread
from hsu_cli.methods.auto.regions import LEAST_SPREAD, Directions
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

DISTINCTNESS = 0.5  # The prior's weight, for each dimension.
APART = 2.0  # Two equal clusters that are fewer spreads apart form one mode.
_STEEPNESS = 4
TAIL = 6  # Degrees of freedom of the t law.
# Mixtures of two come in tenths in the search, and in finer steps for the last fit. With so many
# materials that these would pass the most mixtures, the steps are coarser.
_STEPS, _FINEST_STEPS, _MOST_MIXTURES = 10, 30, 1000
_MOST_DRAWS, _MOST_RESPONSIBILITIES = 4000, 4_000_000
_POLISHING_ROUNDS, _MOMENTUM = 40, 0.8
_LEAST_BRIGHTNESS_SPREAD = 0.01
_TIGHT = 1e4  # Past this scale of the t law, rounding can take a residual 1% under its least.
_PIECE = 150_000  # Entries of a float32 array, of which a core's cache holds two.
_PIECES_FOR_THREADS = 5  # With fewer, waking the threads takes as long as they save.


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
    return run_each(data, [clusters], rounds)[0]


def run_each(data: Directions, starts: Sequence[Clusters], rounds: int) -> list[ClusterFit]:
    """Run EM from several starts with equally many materials, stacked in one array."""
    stack, shares = _Stack.of(starts), _mixtures(len(starts[0].log_lengths))
    for _ in range(rounds):
        stack = _em_step(data, stack, shares)
    return _scored(data, stack, shares)


def polished(data: Directions, clusters: Clusters) -> Clusters:
    """Run EM on finer mixtures, with momentum.

    The likelihood changes little as a centre slides along an edge. On coarse steps it then sticks
    wherever a step happens to fit, and plain rounds would take hundreds to arrive.
    """
    shares = _mixtures(len(clusters.log_lengths), _FINEST_STEPS)
    data = data.drawn(min(_MOST_DRAWS, _MOST_RESPONSIBILITIES // shares.shape[1]))
    stack = ahead = _Stack.of([clusters])
    for _ in range(_POLISHING_ROUNDS):
        last, stack = stack, _em_step(data, ahead, shares)
        centres = stack.centres + _MOMENTUM * (stack.centres - last.centres)
        ahead = stack._replace(centres=centres / _lengths(centres))
    return stack.clusters(0)


def densities_about_regions(data: Directions, clusters: Clusters) -> Array:
    """Return each region's log density (J, J) about each region, as one more pure material."""
    stack = _Stack.of([clusters])
    log_odds = np.full(len(data.weights), -math.log(len(clusters.log_lengths) + 1))
    laws = _Laws.of(data, stack, data.points[None], data.log_lengths[None], log_odds, None)
    return np.asarray(laws.log_densities(data, slice(None))[0][0])


class _Stack(NamedTuple):
    """B sets of clusters: `centres` (B, P, R), `log_lengths` (B, R) and spreads (B, 1)."""

    centres: Array
    log_lengths: Array
    spread: Array
    brightness_spread: Array

    @classmethod
    def of(cls, sets: Sequence[Clusters]) -> _Stack:
        rows = [(c.centres, c.log_lengths, [c.spread], [c.brightness_spread]) for c in sets]
        return cls(*(np.array(column, float) for column in zip(*rows, strict=True)))

    def clusters(self, index: int) -> Clusters:
        centres, log_lengths, spread, brightness_spread = (each[index] for each in self)
        return Clusters(centres, log_lengths, spread.item(), brightness_spread.item())


class _Laws(NamedTuple):
    """The laws about S spectra, as coefficients (B, S, terms) of the regions' terms."""

    of_direction: Array
    of_brightness: Array
    tight: bool

    @classmethod
    def of(
        cls,
        data: Directions,
        stack: _Stack,
        units: Array,
        log_lengths: Array,
        log_odds: Array,
        pure: int | None,
    ) -> _Laws:
        """Take unit spectra (B, P, S), of which the first so many are `pure`: by default, all."""
        dimensions = _dimensions(data)
        scale, precision = dimensions / (TAIL * stack.spread**2), stack.brightness_spread**-2
        # |a - b|^2 = 2 - 2 a.b for unit vectors.
        direction = np.empty((len(units), units.shape[1] + 2, len(log_odds)), np.float32)
        direction[:, :-2] = -2 * scale[..., None] * units
        direction[:, -2], direction[:, -1] = scale, 1 + 2 * scale
        constant = log_odds - np.log(stack.spread**dimensions * stack.brightness_spread)
        brightness = np.zeros((len(units), 5, len(log_odds)), np.float32)
        brightness[:, 0] = constant - precision / 2 * log_lengths**2
        brightness[:, 1], brightness[:, 2] = precision * log_lengths, -precision / 2
        brightness[:, 3, :pure] = 1
        brightness[:, 4] = 1 - brightness[:, 3]
        return cls(direction.swapaxes(1, 2), brightness.swapaxes(1, 2), scale.max() > _TIGHT)

    def take(self, group: slice) -> _Laws:
        return _Laws(self.of_direction[group], self.of_brightness[group], self.tight)

    def log_densities(self, data: Directions, block: slice) -> tuple[Array, Array]:
        """Return log(prior * density) (B, S, J), but for a constant, and the residuals.

        A residual is 1 + the squared angle over the t law's scale.
        """
        terms = data.direction_terms[:, block]
        # One allocation is reused by malloc; three are given back, and fault in again each time.
        shape = 3, *self.of_direction.shape[:2], terms.shape[1]
        densities, residuals, spare = np.empty(shape, np.float32)
        np.matmul(self.of_direction, terms, out=residuals)
        if self.tight:
            residuals.clip(1, np.inf, out=residuals)
        np.log(residuals, out=densities)
        densities *= -(TAIL + _dimensions(data)) / 2
        densities += np.matmul(self.of_brightness, data.brightness_terms[:, block], out=spare)
        return densities, residuals

    def e_step(self, data: Directions, block: slice) -> tuple[Array, Array, Array, Array]:
        """Return odds (B, S, J), their totals and log unit (B, 1, J), and the residuals.

        The responsibilities are the odds over their total. Callers divide a smaller factor.
        """
        odds, residuals = self.log_densities(data, block)
        peak = odds.max(axis=1, keepdims=True)
        odds -= peak
        np.exp(odds.clip(-40, 0, out=odds), out=odds)  # Subnormal numbers are slow.
        return odds, np.ones((1, odds.shape[1]), np.float32) @ odds, peak, residuals


def _mixed(data: Directions, stack: _Stack, shares: Array) -> tuple[_Laws, Array, Array]:
    """Return the mixtures' laws, their amounts of each centre (B, R, S) and log lengths (B, S)."""
    size, count = shares.shape
    mixed = stack.centres @ shares
    lengths = _lengths(mixed)
    log_lengths = np.log(lengths[:, 0] / (np.exp(-stack.log_lengths) @ shares))
    log_odds = np.full(count, -math.log(max(count - size, 1)))
    log_odds[:size] = -math.log(size)
    laws = _Laws.of(data, stack, mixed / lengths, log_lengths, log_odds, size)
    return laws, shares / lengths, log_lengths


def _em_step(data: Directions, stack: _Stack, shares: Array) -> _Stack:
    laws, amounts, log_lengths = _mixed(data, stack, shares)

    def sums(laws: _Laws, block: slice) -> Array:
        odds, total, _, residuals = laws.e_step(data, block)
        weights = (data.weights[block] / total).astype(np.float32).swapaxes(1, 2)
        moments = odds @ np.multiply(weights, data.brightness_terms[:3, block].T, order="C")
        odds /= residuals  # The t law trusts a region less the farther it lies.
        pulls = odds @ np.multiply(weights, data.direction_terms[:, block].T, order="C")
        return np.concatenate([moments, pulls], axis=2)

    def over_regions(group: slice) -> Array:
        work, entries = partial(sums, laws.take(group)), log_lengths[group].size
        return reduce(np.add, _in_pieces(work, len(data.weights), entries))

    entries = shares.shape[1] * len(data.weights)
    summed = np.concatenate(_in_pieces(over_regions, len(amounts), entries), dtype=float)
    masses, first, second, trusted = (summed[..., index].copy() for index in (0, 1, 2, -1))
    stay, gram = np.eye(len(shares)), amounts * trusted[:, None] @ amounts.swapaxes(1, 2)
    pull = amounts @ summed[..., 3:-2] + 1e-6 * stack.centres.swapaxes(1, 2)
    centres = np.linalg.solve(gram + 1e-6 * stay, pull).swapaxes(1, 2)
    areas = shares * np.exp(-stack.log_lengths)[..., None]
    areas /= areas.sum(axis=1, keepdims=True)
    excess = first - masses * log_lengths
    brighten = np.linalg.solve(
        areas * masses[:, None] @ areas.swapaxes(1, 2) + 1e-4 * stay, areas @ excess[..., None]
    )
    widen = TAIL / _dimensions(data) * (1 / trusted.sum(axis=1, keepdims=True) - 1)
    variance = (second - (first + excess) * log_lengths).sum(axis=1, keepdims=True)
    return _Stack(
        centres / _lengths(centres),
        stack.log_lengths + brighten[..., 0],
        np.sqrt(np.maximum(stack.spread**2 * widen, LEAST_SPREAD**2)),
        np.sqrt(np.maximum(variance, _LEAST_BRIGHTNESS_SPREAD**2)),
    )


def _scored(data: Directions, stack: _Stack, shares: Array) -> list[ClusterFit]:
    laws, lacking = _mixed(data, stack, shares)[0], (shares == 0).astype(np.float32)

    def sums(group: slice) -> tuple[Array, Array, Array]:
        odds, total, peak, _ = laws.take(group).e_step(data, slice(None))
        masses = odds @ (data.weights / total).astype(np.float32).swapaxes(1, 2)
        kept = np.log(lacking @ odds / total + 1e-12) @ data.weights
        return (np.log(total) + peak.astype(float))[:, 0], masses[..., 0], kept

    pieces = _in_pieces(sums, len(stack.centres), shares.shape[1] * len(data.weights))
    likelihoods, masses, kept = map(np.concatenate, zip(*pieces, strict=True))
    size, cosines = len(shares), stack.centres.swapaxes(1, 2) @ stack.centres
    gram, nearest = cosines + 1e-6 * np.eye(size), (cosines - 2 * np.eye(size)).max(axis=2)
    separations = np.sqrt(np.maximum(2 - 2 * nearest, 1e-9)) / stack.spread
    crowding = _STEEPNESS * np.log(np.minimum(separations / APART, 1))
    weights = np.log(masses @ shares.T**2 + 1e-4) / 2
    strength = DISTINCTNESS * _dimensions(data) / size
    priors = strength * (np.linalg.slogdet(gram)[1] / 2 + (weights + crowding).sum(axis=1))
    heights = -np.log(np.linalg.inv(gram).diagonal(axis1=1, axis2=2)) / 2
    losses = strength * (heights + weights + 2 * crowding) - kept
    objectives, covers = likelihoods @ data.weights + priors, masses @ shares.T
    return [
        ClusterFit(stack.clusters(i), objective, likelihoods[i], covers[i], losses[i])
        for i, objective in enumerate(objectives.tolist())
    ]


def _in_pieces(work: Callable[[slice], Answer], count: int, entries: int) -> list[Answer]:
    """Work on `count` items of so many array `entries` each, in even pieces that fit the cache."""
    pieces = min(math.ceil(count * entries / _PIECE), count)
    cuts = starmap(slice, pairwise(count * index // pieces for index in range(pieces + 1)))
    return spread(work, cuts, _PIECE) if pieces >= _PIECES_FOR_THREADS else list(map(work, cuts))


def _lengths(columns: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("bpr,bpr->br", columns, columns) + 1e-24)[:, None])


def _dimensions(data: Directions) -> int:
    return max(len(data.points) - 1, 1)


@cache
def _mixtures(size: int, count: int = _STEPS) -> Array:
    """Return the shares of the signal (R, S): each pure material, then steps between each two."""
    pure, count = np.eye(size), min(count, 2 + _MOST_MIXTURES // max(math.comb(size, 2), 1))
    steps = np.arange(1, count) / count
    pairs = (np.outer(a, steps) + np.outer(b, 1 - steps) for a, b in combinations(pure, 2))
    return np.hstack([pure, *pairs])
