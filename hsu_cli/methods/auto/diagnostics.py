"""How far the endmembers can be trusted: their stability, and what they leave unexplained."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.auto.affine import NoisyRegions
from hsu_cli.methods.auto.em import (
    MODE_SEPARATION,
    ClusterFit,
    Clusters,
    polish,
    run_em,
    run_em_batch,
)
from hsu_cli.methods.auto.regions import (
    RegionDirections,
    Regions,
    connected_parts,
    squared_distances_to_cone,
)
from hsu_cli.methods.auto.search import (
    FULL_ITERATIONS,
    SCREENING_ITERATIONS,
    SEARCH_DRAWS,
    TRIAL_ITERATIONS,
    add_material,
)
from hsu_cli.methods.auto.vertices import VertexFit, estimate_vertices
from hsu_cli.methods.model import ExtraMaterial, Findings
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.noise import components_above_noise
from hsu_cli.numerics.signal import SignalSubspace

_MOVEMENT_REPEATS = 3  # Estimates from subsamples. Their median ignores one that goes astray.
_FEW_REGIONS = 100  # A subsample that would be smaller takes more than half of the regions.
_MAX_REGIONS = 3000  # Bounds the time that a check takes.

_TIED_STANDARD_ERRORS = 1.0  # Another sample of regions reverses such a lead one time in six.
MIN_RIVAL_ANGLE = math.radians(3)  # However tight the clusters, less is no reason for a warning.
_MAX_CONTENDERS = 4  # Runners-up that are fitted in full, which takes time.

_MAX_MATERIALS_TO_EXTEND = 20  # Beside so many endmembers, one more is a variant, and slow to find.

# A region is badly explained if it lies this far from every mixture, and this many times as far as
# both the typical region and what the variance of its pixels would allow.
_UNEXPLAINED_DEGREES = 8.0
_UNEXPLAINED_RATIO = 3.0
_MIN_PART_PIXELS = 50  # Smaller parts are specks, and are not reported.
_MIN_UNEXPLAINED_SHARE = 0.03  # Of the scene. Less is no reason for a warning.
_EMPTY_LENGTH = 0.02  # Of a typical pixel. So dim a background holds stray counts, and no material.


def movement(estimate: VertexFit, noisy: NoisyRegions, subspace: SignalSubspace) -> Array:
    """Return each endmember's median angle, in degrees, from its nearest in repeated estimates."""
    spectra = subspace.spectra(estimate.vertices)[subspace.sound_bands]
    angles = [
        spectral_angles(spectra, subspace.spectra(vertices)[subspace.sound_bands]).min(axis=1)
        for vertices in _subsample_estimates(estimate, noisy, subspace)
    ]
    if not angles:
        return np.full(spectra.shape[1], 90.0)
    return np.asarray(np.median(angles, axis=0))


def rival(estimate: VertexFit, regions: Regions) -> Array | None:
    """Return different endmembers (P, R) that fit worse by no more than sampling explains.

    Of several such sets, it is the most different. Its columns are paired with the estimate's.
    """
    best = estimate.clusters
    if best is None:
        return None
    min_angle = max(MODE_SEPARATION * best.angular_spread, MIN_RIVAL_ANGLE)

    def differs(clusters: Clusters) -> bool:
        return _hausdorff_angle(best, clusters) > min_angle

    starts: list[Clusters] = []
    for runner_up in filter(differs, estimate.runners_up):
        if all(_hausdorff_angle(start, runner_up) > best.angular_spread for start in starts):
            starts.append(runner_up)
    if not starts:
        return None
    directions = RegionDirections.from_regions(regions)
    small_sample = directions.subsample(SEARCH_DRAWS)
    large_sample = directions.subsample(_MAX_REGIONS)
    fits = run_em_batch(small_sample, starts[:_MAX_CONTENDERS], FULL_ITERATIONS)
    contenders = [fit.clusters for fit in fits]
    best_fit, *fits = run_em_batch(large_sample, [best, *contenders], SCREENING_ITERATIONS)
    tied = [fit.clusters for fit in fits if _is_tied(fit, best_fit, large_sample.weights)]
    tied.sort(key=lambda clusters: -_hausdorff_angle(best, clusters))
    for contender in filter(differs, tied):
        # Coarse mixtures hold a centre at places along an edge that finer ones let it leave.
        polished = polish(small_sample, contender)
        if differs(polished):
            return polished.spectra[:, _greedy_pairing(best, polished)]
    return None


def _subsample_estimates(
    estimate: VertexFit, noisy: NoisyRegions, subspace: SignalSubspace
) -> Iterator[Array]:
    """Yield the vertices of subsamples of the regions: half or less, or most if they are few."""
    regions = noisy.regions
    count = len(regions.sizes)
    materials = estimate.vertices.shape[1]
    max_size = SEARCH_DRAWS // 2 if estimate.clusters else _MAX_REGIONS
    size = max(min(count // 2, max_size), min(4 * count // 5, _FEW_REGIONS), materials)
    if estimate.clusters:
        directions = RegionDirections.from_regions(regions)
        for repeat in range(_MOVEMENT_REPEATS):
            # The search drew along component 1, so these draws differ from it.
            sample = directions.subsample(size, component=2 + repeat)
            yield polish(sample, estimate.clusters).spectra
        return
    rng = np.random.default_rng(0)
    order = np.argsort(regions.means[0], kind="stable")  # However the image is turned.
    for _ in range(_MOVEMENT_REPEATS):
        part = replace(noisy, regions=regions.take(rng.permutation(order)[:size]))
        with suppress(HsuError):  # The subsample holds too few distinct spectra.
            yield estimate_vertices(
                part, subspace, materials, None, estimate.estimator, restart=False
            ).vertices


def _is_tied(fit: ClusterFit, best: ClusterFit, weights: Array) -> bool:
    """Compare the best fit's lead with its standard error over the regions, as in Vuong's test."""
    leads = best.log_likelihoods - fit.log_likelihoods
    standard_error = np.linalg.norm(weights * (leads - weights @ leads))
    return bool(best.objective - fit.objective < _TIED_STANDARD_ERRORS * standard_error)


def _hausdorff_angle(first: Clusters, second: Clusters) -> float:
    """Return the largest angle, in radians, from a centre of either to the other's nearest."""
    cosines = first.centres.T @ second.centres
    return math.acos(min(cosines.max(axis=0).min(), cosines.max(axis=1).min(), 1))


def _greedy_pairing(first: Clusters, second: Clusters) -> Array:
    """Return the second's column for each of the first's. The closest are paired first."""
    cosines = first.centres.T @ second.centres
    columns = np.empty(len(cosines), int)
    for _ in range(len(cosines)):
        row, column = divmod(int(cosines.argmax()), len(cosines))
        columns[row] = column
        cosines[row] = cosines[:, column] = -np.inf
    return columns


def check_material_count(subspace: SignalSubspace, regions: Regions, vertices: Array) -> Findings:
    """Return the count that the noise floor shows, or else what one material more would add."""
    components, marginal = components_above_noise(subspace.energies, subspace.count)
    if marginal is not None:
        return Findings(components_above_noise=components)
    max_materials = min(*regions.means.shape, _MAX_MATERIALS_TO_EXTEND)
    if not subspace.has_variability or vertices.shape[1] >= max_materials:
        return Findings()
    sample = RegionDirections.from_regions(regions).subsample(SEARCH_DRAWS)
    vertices = vertices[:, vertices.any(axis=0)]  # A black endmember has no direction.
    fit = run_em(sample, Clusters.from_spectra(vertices), TRIAL_ITERATIONS)
    extended = add_material(sample, fit)
    added = extended.clusters.spectra[:, -1:]
    misfit_ratio = sample.misfit(np.hstack([vertices, added])) / sample.misfit(vertices)
    spectrum = subspace.spectra(added)[:, 0].clip(0)
    return Findings(
        extra_material=ExtraMaterial(spectrum, float(extended.covers[-1]), misfit_ratio)
    )


def label_unexplained_parts(regions: Regions, vertices: Array) -> Array | None:
    """Number from 1 the connected parts of the image that no mixture explains.

    The map (rows, cols) is 0 elsewhere, and -1 outside the regions. It is None if they are small.
    """
    directions = RegionDirections.from_regions(regions)
    squares = squared_distances_to_cone(vertices, directions.points)
    typical = np.median(np.repeat(squares, regions.sizes))
    expected = np.maximum(typical, directions.angle_variances / regions.sizes)
    limits = np.maximum(expected * _UNEXPLAINED_RATIO**2, np.radians(_UNEXPLAINED_DEGREES) ** 2)
    lengths = np.linalg.norm(regions.means, axis=0)
    is_empty = lengths < _EMPTY_LENGTH * np.average(lengths, weights=regions.sizes * lengths)
    badly_explained = (squares > limits) & ~is_empty
    if directions.weights @ badly_explained < _MIN_UNEXPLAINED_SHARE:
        return None
    in_a_region = regions.labels >= 0
    parts = connected_parts(badly_explained[regions.labels] & in_a_region)
    parts[np.bincount(parts.ravel())[parts] < _MIN_PART_PIXELS] = 0
    if np.count_nonzero(parts) < _MIN_UNEXPLAINED_SHARE * regions.sizes.sum():
        return None
    return np.where(in_a_region, parts, -1)
