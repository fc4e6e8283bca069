"""What `--preset auto` decides once for a whole scene, before the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.affine import AffineProjection, Cloud
from hsu_cli.methods.auto.diagnostics import adequacy, movement, rival, unexplained
from hsu_cli.methods.auto.ranks import exact_rank
from hsu_cli.methods.auto.regions import Directions, regions_of_mean_size, regions_within_noise
from hsu_cli.methods.auto.search import DRAWS
from hsu_cli.methods.auto.vertices import estimate_vertices
from hsu_cli.methods.gradpapa.starts import spa
from hsu_cli.methods.model import Findings
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.fcls import fcls, nonnegative
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.numerics.subspace import squared_lengths, unit_columns
from hsu_cli.options.settings import Settings

_SAMPLE = 4000


@dataclass(frozen=True)
class FirstEstimate:
    """The brightness model, and first endmembers in the subspace's weighted bands.

    `vertices` names their estimator, and `rank` is L if the maps proved to have exactly low rank.
    `variability` is the typical pixel's relative misfit, if materials vary.
    """

    free: bool
    endmembers: Array
    vertices: str
    rank: int | None
    variability: float | None
    findings: Findings


def estimate_endmembers(
    problem: Problem, settings: Settings, subspace: SignalSubspace, scores: Array, inliers: Array
) -> FirstEstimate:
    """Choose the brightness model, and estimate the endmembers from the `inliers`.

    Known endmembers come first. Unless a start gives them an order, the others follow with the
    most common first.
    """
    free = subspace.shaded if settings.brightness == "auto" else settings.brightness == "free"
    regions = (
        regions_of_mean_size(scores, inliers)
        if subspace.variable or settings.vertices == "clusters"
        else regions_within_noise(scores, inliers, problem.materials, subspace.noise)
    )
    noise = subspace.scatter if free else subspace.shade
    cloud = Cloud(regions, noise, free, independent=not subspace.variable)
    used = np.flatnonzero(inliers)
    sample = scores[:, used[:: max(len(used) // _SAMPLE, 1)]]
    first = Found(np.empty((len(scores), 0)), np.empty(0), "given")
    if problem.fixed < problem.materials:
        first = find_endmembers(problem, settings, subspace, cloud, scores, inliers)
    kept = np.arange(first.vertices.shape[1])
    if kept.size and problem.start is None:
        kept = np.argsort(-fcls(first.vertices, sample).mean(axis=1), kind="stable")
    known = np.empty((len(subspace.weights), 0))
    if problem.known is not None:
        known = problem.known * subspace.weights[:, None]
        if kept.size:
            data = Directions.of(regions).drawn(DRAWS)
            kept = kept[complement(subspace.basis.T @ known, first.vertices[:, kept], data)]
    endmembers = np.hstack([known, np.maximum(subspace.basis @ first.vertices[:, kept], 0)])
    inside = subspace.basis.T @ endmembers
    if known.size and settings.brightness == "auto":
        has_shade = not known.any(axis=0).all()  # A black endmember already accounts for it.
        needed = not has_shade and (free or needs_free_brightness(inside, sample, subspace.noise))
        if needed != free:
            settled = replace(settings, brightness="free" if needed else "fixed")
            return estimate_endmembers(problem, settled, subspace, scores, inliers)
    # Beside known spectra, the search's rival need not be one of the answer's.
    rival = None if first.rival is None or known.size else subspace.spectra(first.rival[:, kept])
    findings = adequacy(subspace, regions, inside)
    if not kept.size and (findings.components_above_noise or 0) >= len(np.unique(sample[0])):
        findings = Findings()  # A few measurements, however often repeated, show no noise.
    findings = replace(
        findings,
        snr_db=float(-10 * np.log10(subspace.noise**2 * len(subspace.weights))),
        scatter_over_noise=subspace.scatter / subspace.noise,
        exact_low_rank=first.rank is not None,
        movement_degrees=(*[None] * problem.fixed, *first.movement[kept].tolist()),
        rival=None if rival is None else rival.clip(0),
        unexplained=unexplained(regions, inside),
    )
    variability = _variability(inside, sample) if subspace.variable else None
    return FirstEstimate(free, endmembers, first.estimator, first.rank, variability, findings)


def _variability(endmembers: Array, pixels: Array) -> float:
    """Return the median relative misfit. Many endmembers are slow, so they get fewer pixels."""
    some = pixels[:, :: 1 + endmembers.shape[1] // 16]
    units, points = unit_columns(endmembers), unit_columns(some.astype(float))
    return float(np.sqrt(np.median(squared_lengths(points - units @ nonnegative(units, points)))))


@dataclass(frozen=True)
class Found:
    """All R endmembers in the subspace's basis, and how far each moves when estimated again.

    A `rival` is an unlike set of R that explains the scene all but as well. Its columns are paired
    with those of `vertices`.
    """

    vertices: Array
    movement: Array
    estimator: str
    rank: int | None = None
    rival: Array | None = None


def find_endmembers(
    problem: Problem,
    settings: Settings,
    subspace: SignalSubspace,
    cloud: Cloud,
    scores: Array,
    inliers: Array,
) -> Found:
    materials = problem.materials
    seeds = None if problem.start is None else subspace.scores(problem.start)
    if seeds is None and settings.init == "spa":
        seeds = cloud.scores[:, spa(cloud.scores, materials)].astype(np.float64)
    estimate = estimate_vertices(cloud, subspace, materials, seeds, settings.vertices)
    found, name = estimate.vertices, estimate.estimator
    moved = movement(estimate, cloud, subspace)
    linear = not (cloud.free or subspace.shaded)
    if linear and problem.whole and materials > 1 and min(inliers.shape) > 3:
        affine = AffineProjection(cloud, materials)
        points = fill_masked(affine.flatten(scores), inliers).reshape(-1, *inliers.shape)
        exact = exact_rank(points, inliers, affine.flatten(found), settings.rank)
        # Moving a facet through a uniform background also lowers a rank, but cuts pixels off.
        if exact and (affine.encloses(exact[1]) or not affine.encloses(affine.flatten(found))):
            return Found(affine.lift(exact[1]), moved, name, exact[0])
    return Found(found, moved, name, rival=rival(estimate, cloud.regions))


def complement(known: Array, candidates: Array, data: Directions) -> list[int]:
    """Return the candidates to keep. For each known spectrum, the one missed least goes."""
    kept = list(range(candidates.shape[1]))
    for _ in range(known.shape[1]):
        fewer = ([index for index in kept if index != gone] for gone in kept)
        kept = min(
            fewer,
            key=lambda rest: data.misfit(np.hstack([known, candidates[:, rest]])),
        )
    return kept


def needs_free_brightness(endmembers: Array, pixels: Array, noise: float) -> bool:
    """Say whether fractions that sum to one fit clearly worse than any positive amounts."""
    fixed, free = (
        np.mean(squared_lengths(pixels - endmembers @ solve(endmembers, pixels.astype(float))))
        for solve in (fcls, nonnegative)
    )
    return bool(fixed - free > (2 * noise) ** 2)
