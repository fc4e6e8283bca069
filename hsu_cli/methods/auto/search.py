"""The search for the best clusters: add one material at a time, then exchange them.

It makes no random choice, so the answer does not depend on a seed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hsu_cli.methods.auto.em import (
    ClusterFit,
    Clusters,
    densities_about_regions,
    polished,
    run_each,
    run_em,
)
from hsu_cli.methods.auto.regions import Directions

# These set the effort of the search, and are no part of the model.
DRAWS = 600  # Regions, drawn by size, that the search looks at.
_CANDIDATES = 4  # Additions that are tried at each step, and exchanges that are followed up.
_REMOVALS = 3  # The old materials that an addition would miss least.
_GLANCE, _TRIAL, _FULL = 2, 5, 15  # Rounds of expectation-maximisation.
_MOST_EXCHANGES = 6
_WORTH_AN_EXCHANGE = 0.01


def best_clusters(data: Directions, materials: int) -> tuple[Clusters, list[Clusters]]:
    """Return the best clusters of so many materials, and the runners-up, the best first."""
    few = data.drawn(DRAWS)
    fit = _one_material(few)
    for _ in range(1, materials):
        fit = with_one_more(few, fit)
    fit, _, tried = _exchanged(few, fit)
    return polished(data, fit.clusters), [each.clusters for each in _ranked(tried)]


def growing_clusters(data: Directions) -> Iterator[ClusterFit]:
    """Yield the best fits of one material, two, and so on without end."""
    fit = _one_material(data)
    additions = _additions(data, fit)
    while True:
        yield fit
        fit, additions, _ = _exchanged(data, run_em(data, _best(additions).clusters, _TRIAL))


def with_one_more(data: Directions, fit: ClusterFit) -> ClusterFit:
    """Return the best fit that has another material, as its last."""
    return run_em(data, _best(_additions(data, fit)).clusters, _TRIAL)


def _one_material(data: Directions) -> ClusterFit:
    mean = data.points @ (data.weights * np.exp(data.log_lengths))
    return run_em(data, Clusters.at(mean[:, None]), _TRIAL)


def _additions(data: Directions, fit: ClusterFit) -> list[ClusterFit]:
    """Try as a new material the regions that would gain most as pure ones, each unlike the last."""
    old, explained = fit.clusters, fit.likelihoods.astype(np.float32)
    densities, weights = densities_about_regions(data, old), data.weights.astype(np.float32)
    starts = []
    for _ in range(_CANDIDATES):
        region = int(np.argmax((densities - explained).clip(0, np.inf) @ weights))
        explained = np.maximum(explained, densities[region])
        centres = np.column_stack([old.centres, data.points[:, region]])
        lengths = np.append(old.log_lengths, data.log_lengths[region])
        starts.append(replace(old, centres=centres, log_lengths=lengths))
    return run_each(data, starts, _TRIAL)


def _exchanged(
    data: Directions, fit: ClusterFit
) -> tuple[ClusterFit, list[ClusterFit], list[ClusterFit]]:
    """Add a material and remove another, for as long as that helps.

    Return the last fit, its additions, and all the fits that were tried in its place.
    """
    fit = run_em(data, fit.clusters, _FULL)
    additions, tried = _additions(data, fit), [fit]
    for _ in range(_MOST_EXCHANGES):
        starts = [
            _without(more.clusters, index)
            for more in additions
            for index in np.argsort(more.losses[:-1])[:_REMOVALS]
        ]
        glances = _ranked(run_each(data, starts, _GLANCE))
        followed = run_each(data, [each.clusters for each in glances[:_CANDIDATES]], _TRIAL)
        best = run_em(data, _best(followed).clusters, _FULL - _TRIAL)
        tried += [best, *followed, *glances[_CANDIDATES:]]
        if best.objective < fit.objective + _WORTH_AN_EXCHANGE:
            break
        fit, additions = best, _additions(data, best)
    return fit, additions, tried


def _without(clusters: Clusters, index: int) -> Clusters:
    centres, lengths = (np.delete(v, index, -1) for v in (clusters.centres, clusters.log_lengths))
    return replace(clusters, centres=centres, log_lengths=lengths)


def _best(fits: Iterable[ClusterFit]) -> ClusterFit:
    return max(fits, key=lambda fit: fit.objective)


def _ranked(fits: Iterable[ClusterFit]) -> list[ClusterFit]:
    return sorted(fits, key=lambda fit: -fit.objective)
