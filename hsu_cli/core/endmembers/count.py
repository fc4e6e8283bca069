"""Counting materials rather than signal dimensions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.core.endmembers import clusters
from hsu_cli.core.numerics.noise import noise_edge, noise_level
from hsu_cli.core.numerics.signal import CLEARLY, Moments, choose_subspace, whitened_subspace
from hsu_cli.core.types import Array

_MOST_VARIABLE, _MOST_LINEAR = 15, 40
_ABOVE_NOISE = 1.04
# A material must cut the misfit to this share. Describing variability more finely cuts it by less.
_WORTHWHILE, _NEARLY = 0.75, 0.06
_LOOK_AHEAD = 3
_SAMPLE = 4000


@dataclass(frozen=True)
class Count:
    """A number of materials and its evidence.

    `misfit` is relative to the pixels' length, for R = 1, 2, ...; `alternatives` are other counts
    that the evidence nearly supports.
    """

    materials: int
    basis: str
    misfit: list[float]
    alternatives: list[int]


def components_above_noise(energies: Array, count: int) -> tuple[int, int | None]:
    """Return how many stand above the noise, and how many of those only just.

    The second is None where they fade into the noise, as variability does, instead of ending.
    """
    edge, signal = noise_edge(len(energies), count) / np.sqrt(count), 0
    for _ in range(3):
        heights = np.sqrt(energies) / (noise_level(energies, count, signal) * edge)
        signal = max(int(np.sum(heights > _ABOVE_NOISE)), 1)
    marginal = signal - int(np.sum(heights > CLEARLY))
    sharp = marginal <= 1 and signal <= min(_MOST_LINEAR, 0.6 * len(energies))
    return signal, marginal if sharp else None


def count_materials(moments: Moments, pixels: Array) -> Count:
    """Count the components above the noise if they end sharply, and else distinct clusters."""
    energies = whitened_subspace(moments, min(10, len(moments.mean))).energies
    signal, marginal = components_above_noise(energies, moments.count)
    misfit = np.sqrt(np.cumsum(energies[::-1])[::-1][1 : signal + _LOOK_AHEAD + 1]).tolist()
    if marginal is not None:
        return Count(signal, "noise floor", misfit, [signal - 1] * (marginal * (signal > 1)))
    count = _count_clusters(moments, pixels)
    # Real variability fills dozens of components. So few, and yet so many more than there are
    # clusters, point to many materials that are never pure. Small images show too few to tell.
    if 3 * count.materials < signal <= _MOST_VARIABLE and moments.count >= 10 * len(energies):
        return Count(signal, "noise floor", misfit, [count.materials])
    # Where what the clusters leave is mostly noise, faint materials and variability look alike.
    faint = np.sum(energies[count.materials : signal]) < 0.5 * np.sum(energies[signal:])
    if faint and signal > count.materials:
        return replace(count, alternatives=sorted({*count.alternatives, signal}))
    return count


def _count_clusters(moments: Moments, pixels: Array) -> Count:
    """Add materials until several in a row fail to cut the misfit markedly."""
    rng = np.random.default_rng(0)
    most = min(_MOST_VARIABLE, len(pixels) - 1, pixels.shape[1])
    subspace = choose_subspace(moments, min(10, most))
    scores = subspace.scores(pixels[:, np.sort(rng.permutation(pixels.shape[1])[:_SAMPLE])])
    data = clusters.Directions.of(scores)
    misfit: list[float] = []
    materials = 1
    while len(misfit) < min(materials + _LOOK_AHEAD, most):
        vertices = clusters.settle(data, clusters.search(scores, len(misfit) + 1, rng), 4)
        misfit.append(max(float(np.sqrt(data.misfit(vertices))), 1e-9))
        if len(misfit) > 1 and misfit[-1] < _WORTHWHILE * min(misfit[:-1]):
            materials = len(misfit)
    ratios = dict(enumerate(np.divide(misfit[1:], misfit[:-1]).tolist(), start=2))
    alternatives = [r for r, cut in ratios.items() if r > materials and cut < _WORTHWHILE + _NEARLY]
    if materials > 1 and ratios[materials] > _WORTHWHILE - _NEARLY:
        alternatives.insert(0, materials - 1)
    return Count(materials, "clusters", misfit, alternatives)
