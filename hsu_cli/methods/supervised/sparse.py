"""Choosing the few spectra of a large library that a scene holds.

minimise  log(misfit(S) - noise + floor) + |S| log(1 + g)   over sets S of the library's spectra

The misfit is that of non-negative least squares on the means of clusters of pixels, which have
little noise. So a spectrum must explain more than noise would, and also a share g of what remains
above the noise: on a real scene that is the error of the library and of the calibration, which
further spectra would only mimic. The fit therefore vouches for a chosen spectrum only if hardly any
such error remains.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.numerics.fcls import fcls, nonnegative_amounts
from hsu_cli.numerics.noise import components_above_noise, noise_level
from hsu_cli.numerics.subspace import principal_axes, second_moment, squared_lengths

Subset: TypeAlias = tuple[int, ...]  # Indices of the library's spectra.
_CLUSTERS = 60  # Enough to span a scene, and few enough for their means to have little noise.
_MAX_PIXELS = 20_000  # More would hardly move the clusters' means.
_MAX_COMPONENTS = 24  # Of the signal, in which the pixels are clustered.
_INITIAL_SPECTRA = 24  # The backward elimination starts from so many.
_MIN_GAIN = 0.25  # g in the objective.
_NOISE_SHARE = 0.9  # Of the noise's expected misfit, which is discounted. It is only an estimate.
_NOISE_GAIN = 3.0  # Variances a cluster: what the luckiest of many absent spectra may explain.
_ADDITIONS_TRIED = 4  # Of the spectra that point most along the residuals.
_ALTERNATIVES_TRIED = 20  # Likewise, in the place of a chosen spectrum.
_MAX_ALTERNATIVES = 3  # Reported for each chosen spectrum.
_MAX_MISFIT_OVER_NOISE = 1.5  # Up to this, the misfit is noise, as far as that can be estimated.
_CLOSE_MISFIT = 0.02**2  # Of the signal's energy. Mixtures of the very spectra leave no more.
_MIN_EXCHANGE_RATIO = 2.5  # Of the misfits. A spectrum that mimics an error has closer substitutes.


@dataclass(frozen=True)
class LibrarySelection:
    """The spectra of a library that a scene holds.

    Attributes:
        chosen: Their indices, the most used first.
        alternatives: For each, the spectra of other kinds that would fit about as well in its
            place: their indices, and the factors by which they would raise the misfit.
        is_needed: For each, whether the fit shows it to be there, even if it is nowhere pure.
    """

    chosen: Subset
    alternatives: list[list[tuple[int, float]]]
    is_needed: Array


def select_from_library(
    library: Array,
    labels: Array,
    kinds: Array,
    pixels: Array,
    count: int | None = None,
    max_amount: float | None = None,
) -> LibrarySelection:
    """Choose among a library's spectra (bands, M) for pixels (bands, N).

    `labels` has each spectrum's material, and `count`, if given, is how many materials to choose.
    Spectra of equal `kinds` are no alternatives to each other. `max_amount` limits the sum of a
    pixel's amounts.
    """
    search = _SubsetSearch(library, labels, *_cluster_pixels(pixels), max_amount)
    start = min(search.backward_path(count), key=search.cost)
    subset = search.improve(start, count)
    chosen = tuple(
        subset[position] for position in np.argsort(-search.usage(subset), kind="stable")
    )
    return LibrarySelection(
        chosen,
        [search.alternatives(chosen, index, kinds) for index in chosen],
        np.array([search.is_needed(chosen, index, kinds) for index in chosen]),
    )


def _cluster_pixels(pixels: Array) -> tuple[Array, Array, float]:
    """Return the means and sizes of clusters of pixels, and the variance of the pixels' noise."""
    from scipy.cluster.vq import kmeans2

    sample = pixels[:, :: pixels.shape[1] // _MAX_PIXELS + 1]
    count = sample.shape[1]
    energies, axes = principal_axes(second_moment(sample) / count)
    signal = components_above_noise(energies, count)[0]
    noise_variance = noise_level(energies, count, signal) ** 2
    scores = np.ascontiguousarray((axes[:, : min(signal, _MAX_COMPONENTS)].T @ sample).T)
    distinct, labels = np.unique(scores.astype(np.float32), axis=0, return_inverse=True)
    if len(distinct) > _CLUSTERS:
        with local_warning_filters():
            # An empty cluster does no harm. SciPy's version decides whose warning that is.
            warnings.filterwarnings("ignore", module=f"scipy|{__name__}")
            labels = kmeans2(scores, _CLUSTERS, minit="++", rng=0)[1]
    membership = labels.ravel() == np.unique(labels)[:, None]
    means = [sample[:, members].mean(axis=1, dtype=float) for members in membership]
    return np.column_stack(means), membership.sum(axis=1), noise_variance


class _SubsetSearch:
    """The objective over subsets of a library, and a local search for its minimum."""

    def __init__(
        self,
        library: Array,
        labels: Array,
        cluster_means: Array,
        cluster_sizes: Array,
        noise_variance: float,
        max_amount: float | None,
    ) -> None:
        self._library = library
        self._labels = labels
        self._means = cluster_means
        self._sizes = cluster_sizes
        self._noise_misfit = noise_variance * len(cluster_sizes)  # In each band.
        self._max_amount = max_amount
        self._solve_cached = cache(self._solve)

    def misfit(self, subset: Subset) -> float:
        """Return the squared residuals of the clusters' means, weighted by the clusters' sizes."""
        return self._solve_cached(tuple(sorted(subset)))[1]

    def cost(self, subset: Subset) -> float:
        """Return the module's objective."""
        bands = len(self._library)
        excess = max(self.misfit(subset) - self._noise_misfit * bands * _NOISE_SHARE, 0)
        floor = self._noise_misfit * _NOISE_GAIN / _MIN_GAIN + 1e-300
        return math.log(excess + floor) + len(subset) * math.log1p(_MIN_GAIN)

    def usage(self, subset: Subset) -> Array:
        """Return how much of the scene's signal each spectrum of the subset explains."""
        amounts = self._solve_cached(tuple(sorted(subset)))[0][np.argsort(np.argsort(subset))]
        return np.asarray(amounts @ self._sizes * np.linalg.norm(self._library[:, subset], axis=0))

    def backward_path(self, count: int | None) -> Iterator[Subset]:
        """Start from the spectra that a fit of the whole library uses most, and drop one by one.

        With a `count`, yield only the subsets that have so many materials.
        """
        min_materials = count or 0
        by_usage = np.argsort(-self.usage(tuple(range(len(self._labels)))), kind="stable")
        size = min(_INITIAL_SPECTRA, len(self._library) - 1, len(by_usage))
        # The most used spectrum of each of the first materials is in, so that there are enough.
        leading_ranks = np.sort(np.unique(self._labels[by_usage], return_index=True)[1])
        ranks = np.union1d(np.arange(size), leading_ranks[:min_materials])
        subset = tuple(by_usage[ranks].tolist())
        while subset and self._material_count(subset) >= min_materials:
            if not count or self._material_count(subset) == count:
                yield subset
            subset = min(_leave_one_out(subset), key=self.misfit)

    def improve(self, subset: Subset, count: int | None) -> Subset:
        """Drop, add or exchange a spectrum for as long as that lowers the cost."""
        bands = len(self._library)
        while True:
            smaller = _leave_one_out(subset)
            extended = [
                (*base, addition)
                for base in (subset, *smaller)
                for addition in self._promising_additions(base)
            ]
            candidates = [
                candidate
                for candidate in (*smaller, *extended)
                if 0 < len(candidate) <= bands and count in (None, self._material_count(candidate))
            ]
            best = min(candidates, key=self.cost, default=subset)
            if self.cost(best) >= self.cost(subset) - 1e-9:
                return subset
            subset = best

    def alternatives(self, subset: Subset, replaced: int, kinds: Array) -> list[tuple[int, float]]:
        """Return the best spectrum of each other kind that could stand in for one of the subset.

        With each comes the factor by which it would raise the misfit.
        """
        kept = tuple(index for index in subset if index != replaced)
        best_by_kind: dict[str, tuple[int, float]] = {}
        for substitute in self._substitutes(kept, kinds == kinds[replaced]):
            exchanged = (*kept, substitute)
            if self.cost(exchanged) < self.cost(subset) + math.log1p(_MIN_GAIN):
                misfit_ratio = self.misfit(exchanged) / (self.misfit(subset) or 1)
                best_by_kind.setdefault(kinds[substitute], (substitute, misfit_ratio))
        return list(best_by_kind.values())[:_MAX_ALTERNATIVES]

    def is_needed(self, subset: Subset, index: int, kinds: Array) -> bool:
        """Say whether the fit vouches for one spectrum of the subset.

        It does if only noise remains, or if the fit is close and no other kind can take its place.
        """
        misfit = self.misfit(subset)
        free_bands = len(self._library) - len(subset)
        if free_bands < len(subset):  # So many spectra fit nearly anything on so few bands.
            return False
        if misfit <= _MAX_MISFIT_OVER_NOISE * self._noise_misfit * free_bands:
            return True
        if misfit > _CLOSE_MISFIT * self.misfit(()):
            return False
        kept = tuple(other for other in subset if other != index)
        exchanged = (*kept, *self._substitutes(kept, kinds == kinds[index])[:1])
        return self.misfit(exchanged) >= _MIN_EXCHANGE_RATIO * misfit

    def _substitutes(self, kept: Subset, excluded: Array) -> list[int]:
        """Return the spectra that would best complete a subset, the best first."""
        promising = self._promising_additions(kept, _ALTERNATIVES_TRIED, excluded)
        return sorted(promising, key=lambda index: self.misfit((*kept, index)))

    def _material_count(self, subset: Subset) -> int:
        return len({self._labels[index] for index in subset})

    def _promising_additions(
        self, subset: Subset, limit: int = _ADDITIONS_TRIED, excluded: Array | None = None
    ) -> list[int]:
        """Return the spectra that would explain most, if the subset's amounts could be negative."""
        axes = np.linalg.qr(self._library[:, subset]).Q
        orthogonal = self._library - axes @ (axes.T @ self._library)
        energies = np.maximum(squared_lengths(orthogonal), 1e-300)[:, None]
        products = orthogonal.T @ self._means
        amounts = (products / energies).clip(0, self._max_amount)
        gains = (amounts * (2 * products - amounts * energies)) @ self._sizes
        gains[list(subset)] = 0
        if excluded is not None:
            gains[excluded] = 0
        best = np.argsort(-gains, kind="stable")[:limit].tolist()
        return [index for index in best if gains[index] > 0]

    def _solve(self, subset: Subset) -> tuple[Array, float]:
        """Return the subset's amounts in each cluster, and the misfit."""
        spectra = self._library[:, subset]
        if not subset:
            amounts = np.empty((0, len(self._sizes)))
        elif self._max_amount:
            # A spectrum of zeros takes up what the others leave of the largest total amount.
            vertices = np.pad(self._max_amount * spectra, ((0, 0), (0, 1)))
            amounts = self._max_amount * fcls(vertices, self._means)[:-1]
        else:
            amounts = nonnegative_amounts(spectra, self._means)
        return amounts, float(squared_lengths(self._means - spectra @ amounts) @ self._sizes)


def _leave_one_out(subset: Subset) -> list[Subset]:
    return [subset[:position] + subset[position + 1 :] for position in range(len(subset))]
