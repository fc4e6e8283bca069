"""What `--preset auto` decides once for a whole scene, before the loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.affine import AffineProjection, NoisyRegions
from hsu_cli.methods.auto.diagnostics import (
    MIN_RIVAL_ANGLE,
    check_material_count,
    label_unexplained_parts,
    movement,
    rival,
)
from hsu_cli.methods.auto.ranks import MIN_SIDE_FOR_RANK, refine_by_rank
from hsu_cli.methods.auto.rare import find_rare_materials
from hsu_cli.methods.auto.regions import (
    RegionDirections,
    regions_of_mean_size,
    regions_within_noise,
    squared_distances_to_cone,
)
from hsu_cli.methods.auto.search import SEARCH_DRAWS
from hsu_cli.methods.auto.vertices import estimate_vertices
from hsu_cli.methods.gradpapa.starts import spa
from hsu_cli.methods.model import Findings
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.fcls import fcls, nonnegative_amounts
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.noise import components_above_noise
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.numerics.subspace import squared_lengths, unit_columns
from hsu_cli.options.settings import Settings

_SAMPLE_PIXELS = 4000  # Enough to measure covers and misfits.
_MANY_ENDMEMBERS = 16  # Solving for so many is slow, so the sample is thinned further.
_CLEAR_MISFIT = 2  # Noise deviations. By fitting noise alone, a brightness factor gains about one.


@dataclass(frozen=True)
class FirstEstimate:
    """The endmembers that the loop starts from and is anchored to, with the brightness model.

    Attributes:
        endmembers: The spectra (bands, R), in the subspace's weighted bands.
        estimator: The value of `--vertices` that found them, or "given".
        exact_rank: L, if the maps proved to have exactly low rank.
        variability: The typical pixel's relative misfit, if the materials vary.
    """

    free_brightness: bool
    endmembers: Array
    estimator: str
    exact_rank: int | None
    variability: float | None
    findings: Findings


@dataclass(frozen=True)
class _Candidates:
    """R endmembers found in the image alone, of which known spectra may yet displace some.

    Attributes:
        vertices: Their coordinates (P, R) in the subspace.
        movement_degrees: How far each moves when it is estimated again.
        rival_vertices: A different set that fits almost equally well, paired by column.
    """

    vertices: Array
    movement_degrees: Array
    estimator: str
    exact_rank: int | None = None
    rival_vertices: Array | None = None


def estimate_endmembers(
    problem: Problem, settings: Settings, subspace: SignalSubspace, scores: Array, inliers: Array
) -> FirstEstimate:
    """Choose the brightness model, and estimate the endmembers from the `inliers`.

    Known endmembers come first. Unless a start gives them an order, the others follow with the
    most common first.
    """
    free = subspace.has_shading if settings.brightness == "auto" else settings.brightness == "free"
    if subspace.has_variability or settings.vertices == "clusters":
        regions = regions_of_mean_size(scores, inliers)
    else:
        regions = regions_within_noise(scores, inliers, problem.materials, subspace.noise)
    noise = subspace.scatter if free else subspace.fixed_brightness_scatter
    noisy = NoisyRegions(regions, noise, free, independent_noise=not subspace.has_variability)
    columns = np.flatnonzero(inliers)
    sample = scores[:, columns[:: max(len(columns) // _SAMPLE_PIXELS, 1)]]

    if problem.known_count < problem.materials:
        candidates = _find_candidates(problem, settings, subspace, noisy, scores, inliers)
    else:
        candidates = _Candidates(np.empty((len(scores), 0)), np.empty(0), "given")
    kept = np.arange(candidates.vertices.shape[1])
    if kept.size and problem.start is None:
        covers = fcls(candidates.vertices, sample).mean(axis=1)
        kept = np.argsort(-covers, kind="stable")
    known = np.empty((len(subspace.weights), 0))
    if problem.known_endmembers is not None:
        known = problem.known_endmembers * subspace.weights[:, None]
        if kept.size:
            directions = RegionDirections.from_regions(regions).subsample(SEARCH_DRAWS)
            ordered = candidates.vertices[:, kept]
            kept = kept[_best_complement(subspace.basis.T @ known, ordered, directions)]
    endmembers = np.hstack([known, np.maximum(subspace.basis @ candidates.vertices[:, kept], 0)])
    vertices = subspace.basis.T @ endmembers

    if known.size and settings.brightness == "auto":
        has_black = not known.any(axis=0).all()  # A black endmember already accounts for shade.
        needs_free = not has_black and (
            free or _needs_free_brightness(vertices, sample, subspace.noise)
        )
        if needs_free != free:
            settings = replace(settings, brightness="free" if needs_free else "fixed")
            return estimate_endmembers(problem, settings, subspace, scores, inliers)

    rival_spectra = None
    # Beside known spectra, the candidates' rival need not be a rival of the answer.
    if candidates.rival_vertices is not None and not known.size:
        rival_spectra = subspace.spectra(candidates.rival_vertices[:, kept]).clip(0)
    movements = (*[None] * problem.known_count, *candidates.movement_degrees[kept].tolist())
    findings = Findings(movement_degrees=movements, rival=rival_spectra)
    exact_rank = candidates.exact_rank
    if problem.start is None:  # A start gives each material its place and its name.
        endmembers, findings = _with_rare_materials(problem, subspace, endmembers, findings, free)
    if findings.rare_materials:
        vertices = subspace.basis.T @ endmembers
        exact_rank = None

    count = check_material_count(subspace, regions, vertices)
    if not kept.size and (count.components_above_noise or 0) >= len(np.unique(sample[0])):
        count = Findings()  # A few measurements, however often repeated, show no noise.
    findings = replace(
        findings,
        snr_db=float(-10 * np.log10(subspace.noise**2 * len(subspace.weights))),
        scatter_over_noise=subspace.scatter / subspace.noise,
        exact_low_rank=exact_rank is not None,
        components_above_noise=count.components_above_noise,
        extra_material=count.extra_material,
        unexplained=label_unexplained_parts(regions, vertices),
    )
    variability = _median_relative_misfit(vertices, sample) if subspace.has_variability else None
    return FirstEstimate(free, endmembers, candidates.estimator, exact_rank, variability, findings)


def _find_candidates(
    problem: Problem,
    settings: Settings,
    subspace: SignalSubspace,
    noisy: NoisyRegions,
    scores: Array,
    inliers: Array,
) -> _Candidates:
    """Estimate all R endmembers, check their stability, and refine them if the rank is exact."""
    materials = problem.materials
    start = None
    if problem.start is not None:
        start = subspace.scores(problem.start)
    elif settings.init == "spa":
        means = noisy.regions.means
        start = means[:, spa(means, materials)].astype(np.float64)
    estimate = estimate_vertices(noisy, subspace, materials, start, settings.vertices)
    candidates = _Candidates(
        estimate.vertices, movement(estimate, noisy, subspace), estimate.estimator
    )
    sums_to_one = not (noisy.free_brightness or subspace.has_shading)
    if (
        sums_to_one
        and problem.is_whole_image
        and materials > 1
        and min(inliers.shape) >= MIN_SIDE_FOR_RANK
    ):
        affine = AffineProjection(noisy, materials)
        points = fill_masked(affine.project(scores), inliers).reshape(-1, *inliers.shape)
        corners = affine.project(estimate.vertices)
        if refinement := refine_by_rank(points, inliers, corners, settings.rank):
            rank, refined = refinement
            # Moving a facet through a uniform background also lowers a rank, but cuts pixels off.
            if affine.is_enclosed_by(refined) or not affine.is_enclosed_by(corners):
                return replace(candidates, vertices=affine.lift(refined), exact_rank=rank)
    return replace(candidates, rival_vertices=rival(estimate, noisy.regions))


def _with_rare_materials(
    problem: Problem,
    subspace: SignalSubspace,
    endmembers: Array,
    findings: Findings,
    free_brightness: bool,
) -> tuple[Array, Findings]:
    """Exchange near copies among the weighted endmembers for rare materials, which come last."""
    spectra = endmembers / subspace.weights[:, None]
    components, marginal = components_above_noise(subspace.energies, subspace.count)
    surplus = 0
    if marginal is not None:
        surplus = max(problem.materials - max(components, problem.known_count), 0)
    rare = find_rare_materials(problem, spectra, free_brightness, surplus)
    if not rare:
        return endmembers, findings
    kept = np.delete(np.arange(problem.materials), [material.replaces for material in rare])
    added = np.column_stack([material.spectrum for material in rare])
    assert findings.movement_degrees
    movements = [findings.movement_degrees[index] for index in kept]
    rival_spectra = None
    if findings.rival is not None:
        differences = spectral_angles(spectra, findings.rival).diagonal()[kept]
        if differences.max() > np.degrees(MIN_RIVAL_ANGLE):
            rival_spectra = np.hstack([findings.rival[:, kept], added])
    return np.hstack([endmembers[:, kept], added * subspace.weights[:, None]]), Findings(
        movement_degrees=(*movements, *(material.spread_degrees for material in rare)),
        rival=rival_spectra,
        rare_materials=tuple(range(len(kept), problem.materials)),
    )


def _best_complement(known: Array, candidates: Array, regions: RegionDirections) -> list[int]:
    """Return the candidates to keep. For each known spectrum, the one that is missed least goes."""

    def misfit(subset: list[int]) -> float:
        return regions.misfit(np.hstack([known, candidates[:, subset]]))

    kept = list(range(candidates.shape[1]))
    for _ in range(known.shape[1]):
        subsets = [[index for index in kept if index != dropped] for dropped in kept]
        kept = min(subsets, key=misfit)
    return kept


def _needs_free_brightness(endmembers: Array, pixels: Array, noise: float) -> bool:
    """Say whether fractions that sum to one fit clearly worse than any positive amounts."""

    def mean_square(solve: Callable[[Array, Array], Array]) -> np.floating:
        amounts = solve(endmembers, pixels.astype(float))
        return np.mean(squared_lengths(pixels - endmembers @ amounts))

    return bool(mean_square(fcls) - mean_square(nonnegative_amounts) > (_CLEAR_MISFIT * noise) ** 2)


def _median_relative_misfit(endmembers: Array, pixels: Array) -> float:
    """Return the median distance of a unit pixel from the nearest mixture of any brightness."""
    stride = 1 + endmembers.shape[1] // _MANY_ENDMEMBERS
    points = unit_columns(pixels[:, ::stride].astype(float))
    return float(np.sqrt(np.median(squared_distances_to_cone(endmembers, points))))
