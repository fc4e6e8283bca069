"""Counting materials rather than signal dimensions.

If the components above the noise end sharply, they are the count. Otherwise each material's
variation adds components, so materials are added one by one as clusters. A true material cuts the
misfit much and a variant little. The count is thus the elbow of the log misfit, where it lies
deepest under the straight line between its ends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import RegionDirections, regions_of_mean_size
from hsu_cli.methods.auto.search import SEARCH_DRAWS, growing_clusters
from hsu_cli.numerics.noise import components_above_noise
from hsu_cli.numerics.signal import Moments, choose_subspace, whitened_subspace

_MAX_VARIABLE_MATERIALS = 15  # The most materials that are counted in a scene with variability.
_WHITENING_MATERIALS = 10  # The R that is assumed in order to weigh the bands.
_EXTRA_MISFITS = 3  # Misfits that are reported past the count, to show that they level off.

# Clusters are added until there are so many, and so many past the count, to show the elbow.
_MIN_CLUSTERS = 10
_SPARE_CLUSTERS = 4
_TIED_DEPTH = 0.93  # Of the elbow's depth. Of the counts that reach it, the largest wins.
_PLAUSIBLE_DEPTH = 0.85  # Of the elbow's depth. The counts that reach it are alternatives.
_STEEP_DROP = 0.17  # A drop in the log misfit that finer detail of one material seldom keeps up.

_MAX_COMPONENTS_PER_CLUSTER = 3  # With more, but few in all, the materials are never pure.
_MIN_PIXELS_PER_BAND = 10  # A smaller image shows too few of its components to tell that.
_FAINT_ENERGY = 0.5  # Of the noise's energy. Weaker components may be materials or variability.


@dataclass(frozen=True)
class CountEvidence:
    """A number of materials and its evidence. The fields are keys of run.json.

    Attributes:
        basis: What was counted: components above the "noise floor", or "clusters".
        misfit: What R = 1, 2, ... materials leave unexplained, relative to the pixels' length.
        alternatives: Other counts that the evidence nearly supports.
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


def count_materials(moments: Moments, pixels: Array, valid: Array) -> CountEvidence:
    """Count the components above the noise if they end sharply, and else distinct clusters."""
    bands = len(moments.mean)
    energies = whitened_subspace(moments, min(_WHITENING_MATERIALS, bands)).energies
    components, marginal = components_above_noise(energies, moments.count)
    tail_energies = np.cumsum(energies[::-1])[::-1]
    misfits = np.sqrt(tail_energies[1 : components + _EXTRA_MISFITS + 1]).tolist()
    if marginal is not None:
        alternatives = [components - 1] if marginal and components > 1 else []
        return CountEvidence(components, "noise floor", misfits, alternatives)
    count = _count_clusters(moments, pixels, valid)
    # Real variability fills dozens of components. So few, and yet so many more than there are
    # clusters, point to many materials that are never pure.
    never_pure = (
        _MAX_COMPONENTS_PER_CLUSTER * count.materials < components <= _MAX_VARIABLE_MATERIALS
    )
    if never_pure and moments.count >= _MIN_PIXELS_PER_BAND * bands:
        return CountEvidence(components, "noise floor", misfits, [count.materials])
    uncounted_energy = np.sum(energies[count.materials : components])
    noise_energy = np.sum(energies[components:])
    if components > count.materials and uncounted_energy < _FAINT_ENERGY * noise_energy:
        return replace(count, alternatives=sorted({*count.alternatives, components}))
    return count


def _count_clusters(moments: Moments, pixels: Array, valid: Array) -> CountEvidence:
    """Find the elbow of the log misfit: where it lies deepest under its chord from R = 2.

    Past the materials, more clusters only describe how those vary, and the misfit falls slowly. Of
    counts that nearly tie the largest wins, since a material that is split can be added up again.
    """
    max_clusters = min(_MAX_VARIABLE_MATERIALS, len(pixels) - 1, moments.count)
    scores = choose_subspace(moments, min(_MIN_CLUSTERS - 2, max_clusters)).scores(pixels)
    directions = RegionDirections.from_regions(regions_of_mean_size(scores, valid))
    misfits = []
    for fit in growing_clusters(directions.subsample(SEARCH_DRAWS // 2)):
        misfits.append(directions.misfit(fit.clusters.centres))
        log_misfits = np.log(misfits[1:] or misfits)  # Index 0 is R = 2, once there is one.
        depths = np.linspace(log_misfits[0], log_misfits[-1], len(log_misfits)) - log_misfits
        tied = np.flatnonzero(depths >= _TIED_DEPTH * depths.max())
        elbow = tied[-1] if depths.max() > 0 else tied[0]
        last_steep = np.argmin(log_misfits + _STEEP_DROP * np.arange(len(log_misfits)))
        materials = min(int(max(elbow, last_steep)) + 2, len(misfits))
        if len(misfits) >= min(max(_MIN_CLUSTERS, materials + _SPARE_CLUSTERS), max_clusters):
            break
    plausible = np.flatnonzero((depths > 0) & (depths >= _PLAUSIBLE_DEPTH * depths.max())) + 2
    alternatives = [count for count in plausible.tolist() if count != materials]
    return CountEvidence(materials, "clusters", misfits, alternatives)
