"""Choosing the few spectra of a large library that a scene holds.

minimise  log(misfit(S) - noise + floor) + |S| log(1 + worth)   over sets S of the library's spectra

The misfit is that of non-negative least squares on the means of clusters of pixels, which have
little noise. So a spectrum must explain more than noise would, and also a `worth` of what remains
above the noise: on a real scene that is the error of the library and of the calibration, which
further spectra would only mimic.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.shared_state import own_warning_filters
from hsu_cli.numerics.fcls import fcls, nonnegative
from hsu_cli.numerics.noise import components_above_noise, noise_level
from hsu_cli.numerics.subspace import principal_axes, second_moment, squared_lengths

Chosen: TypeAlias = tuple[int, ...]
_CLUSTERS, _MOST_PIXELS = 60, 20_000
_CANDIDATES = 24
_WORTH = 0.25
_NOISE_GAIN = 3.0  # Variances a cluster: what the luckiest of many absent spectra may explain.
_TRIED = 4  # Of the spectra that point most along the residuals.
_MOST_ALTERNATIVES = 3


@dataclass(frozen=True)
class Selection:
    """The `chosen` spectra, the most used first.

    Each has `alternatives` of other kinds, with the factor by which they would raise the misfit.
    """

    chosen: Chosen
    alternatives: list[list[tuple[int, float]]]


def select(
    library: Array,
    labels: Array,
    kinds: Array,
    pixels: Array,
    count: int | None = None,
    most_amount: float | None = None,
) -> Selection:
    """Choose among spectra (bands, M) for pixels (bands, N), with `count` labels if given."""
    search = _Search(library, labels, *_clusters(pixels), most_amount)
    chosen = search.improved(min(search.path(count), key=search.cost), count)
    usage = search.usage(chosen)
    chosen = tuple(chosen[index] for index in np.argsort(-usage, kind="stable"))
    return Selection(chosen, [search.alternatives(chosen, own, kinds) for own in chosen])


def _clusters(pixels: Array) -> tuple[Array, Array, float]:
    """Return the means and sizes of clusters of pixels, and the variance of the pixels' noise."""
    from scipy.cluster.vq import kmeans2

    some = pixels[:, :: pixels.shape[1] // _MOST_PIXELS + 1]
    energies, axes = principal_axes(second_moment(some) / some.shape[1])
    signal = components_above_noise(energies, some.shape[1])[0]
    variance = noise_level(energies, some.shape[1], signal) ** 2
    scores = np.ascontiguousarray((axes[:, : min(signal, _CANDIDATES)].T @ some).T)
    distinct, labels = np.unique(scores.astype(np.float32), axis=0, return_inverse=True)
    if len(distinct) > _CLUSTERS:
        with own_warning_filters():
            warnings.filterwarnings("ignore", module="scipy.cluster|hsu_cli.methods.library.sparse")
            labels = kmeans2(scores, _CLUSTERS, minit="++", rng=0)[1]
    members = labels.ravel() == np.unique(labels)[:, None]
    means = np.column_stack([some[:, own].mean(axis=1, dtype=float) for own in members])
    return means, members.sum(axis=1), variance


class _Search:
    def __init__(
        self,
        library: Array,
        labels: Array,
        means: Array,
        sizes: Array,
        variance: float,
        most_amount: float | None,
    ) -> None:
        self._library, self._labels, self._means, self._sizes = library, labels, means, sizes
        self._most_amount, self._solved = most_amount, cache(self._solve)
        self._noise = variance * len(sizes)  # What it adds to the misfit in each band.

    def misfit(self, chosen: Chosen) -> float:
        return self._solved(tuple(sorted(chosen)))[1]

    def cost(self, chosen: Chosen) -> float:
        excess = max(self.misfit(chosen) - self._noise * len(self._library) * 0.9, 0)
        floor = self._noise * _NOISE_GAIN / _WORTH + 1e-300
        return math.log(excess + floor) + len(chosen) * math.log1p(_WORTH)

    def usage(self, chosen: Chosen) -> Array:
        """Return how much of the scene's signal each spectrum explains."""
        amounts = self._solved(tuple(sorted(chosen)))[0][np.argsort(np.argsort(chosen))]
        return np.asarray(amounts @ self._sizes * np.linalg.norm(self._library[:, chosen], axis=0))

    def path(self, count: int | None) -> Iterator[Chosen]:
        """Start from the spectra that a fit of the whole library uses most, and drop one by one."""
        usage = self.usage(tuple(range(len(self._labels))))
        order, most = np.argsort(-usage, kind="stable"), min(_CANDIDATES, len(self._library) - 1)
        firsts = np.sort(np.unique(self._labels[order], return_index=True)[1])[: count or 0]
        chosen = tuple(order[np.union1d(np.arange(min(most, len(order))), firsts)].tolist())
        while chosen and self._count(chosen) >= (count or 0):
            if not count or self._count(chosen) == count:
                yield chosen
            chosen = min(_without_one(chosen), key=self.misfit)

    def improved(self, chosen: Chosen, count: int | None) -> Chosen:
        """Drop, add or exchange a spectrum for as long as that lowers the cost."""
        while True:
            fewer = _without_one(chosen)
            more = [(*own, new) for own in (chosen, *fewer) for new in self._promising(own)]
            sets = [own for own in (*fewer, *more) if own and count in (None, self._count(own))]
            best = min(
                (own for own in sets if len(own) <= len(self._library)),
                key=self.cost,
                default=chosen,
            )
            if self.cost(best) >= self.cost(chosen) - 1e-9:
                return chosen
            chosen = best

    def alternatives(self, chosen: Chosen, own: int, kinds: Array) -> list[tuple[int, float]]:
        """Return the best spectra of other kinds that could stand in for one of the chosen."""
        rest, found = tuple(n for n in chosen if n != own), dict[str, tuple[int, float]]()
        others = self._promising(rest, 5 * _TRIED, barred=kinds == kinds[own])
        for new in sorted(others, key=lambda n: self.misfit((*rest, n))):
            if self.cost((*rest, new)) < self.cost(chosen) + math.log1p(_WORTH):
                rise = self.misfit((*rest, new)) / (self.misfit(chosen) or 1)
                found.setdefault(kinds[new], (new, rise))
        return list(found.values())[:_MOST_ALTERNATIVES]

    def _count(self, chosen: Chosen) -> int:
        return len({self._labels[index] for index in chosen})

    def _promising(
        self, chosen: Chosen, most: int = _TRIED, barred: Array | None = None
    ) -> list[int]:
        """Return the spectra that would explain most, if the chosen ones could be negative."""
        axes = np.linalg.qr(self._library[:, chosen]).Q
        new = self._library - axes @ (axes.T @ self._library)
        lengths = np.maximum(squared_lengths(new), 1e-300)[:, None]
        products = new.T @ self._means
        amounts = (products / lengths).clip(0, self._most_amount)
        gains = (amounts * (2 * products - amounts * lengths)) @ self._sizes
        gains[list(chosen)] = 0
        gains *= 1 if barred is None else ~barred
        return [n for n in np.argsort(-gains, kind="stable")[:most].tolist() if gains[n] > 0]

    def _solve(self, chosen: Sequence[int]) -> tuple[Array, float]:
        spectra = self._library[:, chosen]
        if not chosen:
            amounts = np.empty((0, len(self._sizes)))
        elif self._most_amount:
            vertices = np.pad(self._most_amount * spectra, ((0, 0), (0, 1)))
            amounts = self._most_amount * fcls(vertices, self._means)[:-1]
        else:
            amounts = nonnegative(spectra, self._means)
        return amounts, float(squared_lengths(self._means - spectra @ amounts) @ self._sizes)


def _without_one(chosen: Chosen) -> list[Chosen]:
    return [chosen[:index] + chosen[index + 1 :] for index in range(len(chosen))]
