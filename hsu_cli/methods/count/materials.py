"""Counting materials rather than signal dimensions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import Directions, regions_of_mean_size
from hsu_cli.methods.auto.search import DRAWS, growing_clusters
from hsu_cli.numerics.noise import _MOST_VARIABLE, components_above_noise
from hsu_cli.numerics.signal import Moments, choose_subspace, whitened_subspace

_LOOK_AHEAD = 3
_REACH, _PAST_THE_COUNT = (
    10,
    4,
)  # Clusters are added until there are this many, and this many spare.
_TIED, _PLAUSIBLE = 0.93, 0.85  # Of the elbow's depth.
_ALWAYS_WORTH = 0.17  # A drop in the log misfit that finer detail of one material seldom keeps up.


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

    @property
    def plausible(self) -> tuple[int, int]:
        """The least and the greatest count that the evidence supports."""
        counts = [self.materials, *self.alternatives]
        return min(counts), max(counts)


def count_materials(moments: Moments, pixels: Array, valid: Array) -> Count:
    """Count the components above the noise if they end sharply, and else distinct clusters."""
    energies = whitened_subspace(moments, min(10, len(moments.mean))).energies
    signal, marginal = components_above_noise(energies, moments.count)
    misfit = np.sqrt(np.cumsum(energies[::-1])[::-1][1 : signal + _LOOK_AHEAD + 1]).tolist()
    if marginal is not None:
        return Count(signal, "noise floor", misfit, [signal - 1] * (marginal * (signal > 1)))
    count = _count_clusters(moments, pixels, valid)
    # Real variability fills dozens of components. So few, and yet so many more than there are
    # clusters, point to many materials that are never pure. Small images show too few to tell.
    if 3 * count.materials < signal <= _MOST_VARIABLE and moments.count >= 10 * len(energies):
        return Count(signal, "noise floor", misfit, [count.materials])
    # Where what the clusters leave is mostly noise, faint materials and variability look alike.
    faint = np.sum(energies[count.materials : signal]) < 0.5 * np.sum(energies[signal:])
    if faint and signal > count.materials:
        return replace(count, alternatives=sorted({*count.alternatives, signal}))
    return count


def _count_clusters(moments: Moments, pixels: Array, valid: Array) -> Count:
    """Find the elbow of the log misfit: where it lies deepest under its chord from R = 2.

    Past the materials, more clusters only describe how those vary, and the misfit falls slowly. Of
    counts that nearly tie the largest wins, since a material that is split can be added up again.
    """
    most = min(_MOST_VARIABLE, len(pixels) - 1, moments.count)
    scores = choose_subspace(moments, min(_REACH - 2, most)).scores(pixels)
    data = Directions.of(regions_of_mean_size(scores, valid))
    misfit = []
    for fit in growing_clusters(data.drawn(DRAWS // 2)):
        misfit.append(data.misfit(fit.clusters.centres))
        logs = np.log(misfit[1:] or misfit)
        depths = np.linspace(logs[0], logs[-1], len(logs)) - logs
        elbow = np.flatnonzero(depths >= _TIED * depths.max())[-1 if depths.max() > 0 else 0]
        steep = np.argmin(logs + _ALWAYS_WORTH * np.arange(len(logs)))
        materials = min(int(max(elbow, steep)) + 2, len(misfit))
        if len(misfit) >= min(max(_REACH, materials + _PAST_THE_COUNT), most):
            break
    near = np.flatnonzero((depths > 0) & (depths >= _PLAUSIBLE * depths.max())) + 2
    return Count(materials, "clusters", misfit, [r for r in near.tolist() if r != materials])
