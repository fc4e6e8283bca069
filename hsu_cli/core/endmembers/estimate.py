"""What `--preset auto` decides once for a whole scene, before the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.core.endmembers.affine import AffineProjection, Cloud
from hsu_cli.core.endmembers.known import complement, needs_free_brightness
from hsu_cli.core.endmembers.stability import adequacy, movement, repeated_estimates
from hsu_cli.core.endmembers.vertices import estimate_vertices
from hsu_cli.core.gradpapa.ranks import exact_rank
from hsu_cli.core.gradpapa.starts import spa
from hsu_cli.core.numerics.fcls import fcls
from hsu_cli.core.numerics.masking import fill_masked, local_mean
from hsu_cli.core.numerics.signal import SignalSubspace
from hsu_cli.core.numerics.subspace import squared_lengths
from hsu_cli.core.types import Array, Problem
from hsu_cli.settings import Settings


@dataclass(frozen=True)
class FirstEstimate:
    """The subspace, the brightness model, and first endmembers in the subspace's weighted bands.

    `vertices` names their estimator, and `rank` is L if the maps proved to have exactly low rank.
    `findings` are for the record.
    """

    subspace: SignalSubspace
    free: bool
    endmembers: Array
    vertices: str
    rank: int | None
    findings: dict[str, Any]

    @property
    def spectra(self) -> Array:
        """The endmembers in the cube's units."""
        return np.asarray(self.endmembers / self.subspace.weights[:, None])


def estimate_endmembers(
    problem: Problem, settings: Settings, subspace: SignalSubspace, scores: Array, inliers: Array
) -> FirstEstimate:
    """Choose the brightness model, and estimate the endmembers from the `inliers`.

    Known endmembers come first. Unless a start gives them an order, the others follow with the
    most common first.
    """
    free = subspace.shaded if settings.brightness == "auto" else settings.brightness == "free"
    cloud = Cloud(scores[:, inliers.ravel()], subspace.scatter if free else subspace.shade, free)
    sample = cloud.scores[:, :: max(cloud.scores.shape[1] // 4000, 1)]
    rng = np.random.default_rng(settings.seed)
    first = _Vertices(np.empty((len(scores), 0)), np.empty(0), "given")
    if problem.fixed < problem.materials:
        first = _estimate(problem, settings, subspace, cloud, (scores, inliers), rng)
    kept = np.arange(first.vertices.shape[1])
    if kept.size and problem.start is None:
        kept = np.argsort(-fcls(first.vertices, sample).mean(axis=1), kind="stable")
    known = np.empty((len(subspace.weights), 0))
    if problem.known is not None:
        known = problem.known * subspace.weights[:, None]
        if kept.size:
            kept = kept[complement(subspace.basis.T @ known, first.vertices[:, kept], sample)]
    endmembers = np.hstack([known, np.maximum(subspace.basis @ first.vertices[:, kept], 0)])
    inside = subspace.basis.T @ endmembers
    if known.size and settings.brightness == "auto":
        has_shade = not known.any(axis=0).all()  # A black endmember already accounts for it.
        needed = not has_shade and (free or needs_free_brightness(inside, sample, subspace.noise))
        if needed != free:
            settled = replace(settings, brightness="free" if needed else "fixed")
            return estimate_endmembers(problem, settled, subspace, scores, inliers)
    findings = {
        "snr_db": float(-10 * np.log10(subspace.noise**2 * len(subspace.weights))),
        "scatter_over_noise": subspace.scatter / subspace.noise,
        "exact_low_rank": first.rank is not None,
        "movement_degrees": [None] * problem.fixed + first.movement[kept].tolist(),
        **adequacy(subspace, sample, inside, rng),
    }
    return FirstEstimate(subspace, free, endmembers, first.estimator, first.rank, findings)


@dataclass(frozen=True)
class _Vertices:
    """All R endmembers in the subspace's basis, and how far each moves when estimated again."""

    vertices: Array
    movement: Array
    estimator: str
    rank: int | None = None


def _estimate(
    problem: Problem,
    settings: Settings,
    subspace: SignalSubspace,
    cloud: Cloud,
    image: tuple[Array, Array],
    rng: np.random.Generator,
) -> _Vertices:
    materials, (scores, inliers) = problem.materials, image
    seeds = None if problem.start is None else subspace.scores(problem.start)
    if seeds is None and settings.init == "spa":
        seeds = cloud.scores[:, spa(cloud.scores, materials)].astype(np.float64)
    clearest = cloud if subspace.variable else _smoothed(cloud, scores, inliers, materials)
    found, name = estimate_vertices(clearest, subspace, materials, seeds, settings.vertices, rng)
    moved = movement(found, repeated_estimates(clearest, subspace, materials, name, rng), subspace)
    linear = not (cloud.free or subspace.shaded)
    if linear and problem.whole and materials > 1 and min(inliers.shape) > 3:
        affine = AffineProjection(cloud, materials)
        points = fill_masked(affine.flatten(scores), inliers).reshape(-1, *inliers.shape)
        if exact := exact_rank(points, inliers, affine.flatten(found), settings.rank):
            return _Vertices(affine.lift(exact[1]), moved, name, exact[0])
    return _Vertices(found, moved, name)


def _smoothed(cloud: Cloud, scores: Array, inliers: Array, materials: int) -> Cloud:
    """Average 3 x 3 pixels if the maps are smooth and the weakest component is mostly noisy.

    Averages of mixtures are mixtures, so this lowers the noise and leaves the simplex in place.
    """
    if min(inliers.shape) < 8:
        return cloud
    planes = scores.reshape(-1, *inliers.shape)
    detail = (planes[:materials] - local_mean(planes[:materials], inliers))[:, inliers]
    lost = squared_lengths(detail.T) / detail.shape[1] - 8 / 9 * cloud.noise**2
    if lost[-1] > cloud.noise**2 or lost.sum() > 0.05 * cloud.scores[:materials].var(axis=1).sum():
        return cloud
    return replace(cloud, scores=local_mean(planes, inliers)[:, inliers], noise=cloud.noise / 3)
