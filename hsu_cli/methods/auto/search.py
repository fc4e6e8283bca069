"""The search for the best clusters: add one material at a time, then swap materials.

It makes no random choice, so the answer does not depend on a seed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hsu_cli.methods.auto.em import (
    ClusterFit,
    Clusters,
    candidate_log_densities,
    polish,
    run_em,
    run_em_batch,
)
from hsu_cli.methods.auto.regions import RegionDirections

# These set the effort of the search, and are no part of the model.
SEARCH_DRAWS = 600  # Regions, drawn by size, that the search looks at.
SCREENING_ITERATIONS = 2  # EM iterations to rank many candidates.
TRIAL_ITERATIONS = 5  # EM iterations to choose among the best few.
FULL_ITERATIONS = 15  # EM iterations for a fit that may be kept.
_CANDIDATES = 4  # Additions that are tried at each step, and swaps that pass the screening.
_REMOVALS = 3  # An addition may replace so many old materials: those that are missed least.
_MAX_SWAPS = 6  # Ends a search that keeps finding small gains.
_MIN_SWAP_GAIN = 0.01  # In the objective. Further iterations alone could give a smaller gain.


def best_clusters(regions: RegionDirections, materials: int) -> tuple[Clusters, list[Clusters]]:
    """Return the best clusters of so many materials, and the runners-up, the best first."""
    sample = regions.subsample(SEARCH_DRAWS)
    fit = _fit_one_material(sample)
    for _ in range(1, materials):
        fit = add_material(sample, fit)
    fit, _, trials = _swap_materials(sample, fit)
    return polish(regions, fit.clusters), [trial.clusters for trial in _best_first(trials)]


def growing_clusters(regions: RegionDirections) -> Iterator[ClusterFit]:
    """Yield the best fits of one material, two, and so on without end."""
    fit = _fit_one_material(regions)
    additions = _try_additions(regions, fit)
    while True:
        yield fit
        larger = run_em(regions, _best_fit(additions).clusters, TRIAL_ITERATIONS)
        fit, additions, _ = _swap_materials(regions, larger)


def add_material(regions: RegionDirections, fit: ClusterFit) -> ClusterFit:
    """Return the best fit that has another material, as its last."""
    return run_em(regions, _best_fit(_try_additions(regions, fit)).clusters, TRIAL_ITERATIONS)


def _fit_one_material(regions: RegionDirections) -> ClusterFit:
    mean = regions.points @ (regions.weights * np.exp(regions.log_lengths))
    return run_em(regions, Clusters.from_spectra(mean[:, None]), TRIAL_ITERATIONS)


def _try_additions(regions: RegionDirections, fit: ClusterFit) -> list[ClusterFit]:
    """Return fits with one material more, each started at a region that is poorly explained.

    Each region is the one that would gain most as a pure material, given those chosen before it.
    """
    clusters = fit.clusters
    log_likelihoods = fit.log_likelihoods.astype(np.float32)
    log_densities = candidate_log_densities(regions, clusters)
    weights = regions.weights.astype(np.float32)
    starts = []
    for _ in range(_CANDIDATES):
        gains = (log_densities - log_likelihoods).clip(0, np.inf) @ weights
        region = int(np.argmax(gains))
        log_likelihoods = np.maximum(log_likelihoods, log_densities[region])
        centres = np.column_stack([clusters.centres, regions.points[:, region]])
        log_lengths = np.append(clusters.log_lengths, regions.log_lengths[region])
        starts.append(replace(clusters, centres=centres, log_lengths=log_lengths))
    return run_em_batch(regions, starts, TRIAL_ITERATIONS)


def _swap_materials(
    regions: RegionDirections, fit: ClusterFit
) -> tuple[ClusterFit, list[ClusterFit], list[ClusterFit]]:
    """Add a material and remove another, for as long as that helps.

    Return the last fit, its additions, and all the fits that were tried in its place.
    """
    fit = run_em(regions, fit.clusters, FULL_ITERATIONS)
    additions = _try_additions(regions, fit)
    trials = [fit]
    for _ in range(_MAX_SWAPS):
        starts = [
            _remove_material(addition.clusters, index)
            for addition in additions
            for index in np.argsort(addition.removal_losses[:-1])[:_REMOVALS]
        ]
        swaps = _best_first(run_em_batch(regions, starts, SCREENING_ITERATIONS))
        shortlist = [swap.clusters for swap in swaps[:_CANDIDATES]]
        finalists = run_em_batch(regions, shortlist, TRIAL_ITERATIONS)
        best = run_em(regions, _best_fit(finalists).clusters, FULL_ITERATIONS - TRIAL_ITERATIONS)
        trials += [best, *finalists, *swaps[_CANDIDATES:]]
        if best.objective < fit.objective + _MIN_SWAP_GAIN:
            break
        fit = best
        additions = _try_additions(regions, fit)
    return fit, additions, trials


def _remove_material(clusters: Clusters, index: int) -> Clusters:
    centres = np.delete(clusters.centres, index, axis=1)
    return replace(clusters, centres=centres, log_lengths=np.delete(clusters.log_lengths, index))


def _best_fit(fits: Iterable[ClusterFit]) -> ClusterFit:
    return max(fits, key=lambda fit: fit.objective)


def _best_first(fits: Iterable[ClusterFit]) -> list[ClusterFit]:
    return sorted(fits, key=lambda fit: -fit.objective)
