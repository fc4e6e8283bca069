"""What `--preset auto` decides once for a whole scene, before the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.core.endmembers.affine import Chart, Cloud
from hsu_cli.core.endmembers.known import complement, needs_free_brightness
from hsu_cli.core.endmembers.stability import adequacy, movement, repeated_estimates
from hsu_cli.core.endmembers.vertices import estimate_vertices
from hsu_cli.core.gradpapa.ranks import exact_rank
from hsu_cli.core.gradpapa.starts import spa
from hsu_cli.core.numerics.fcls import fcls
from hsu_cli.core.numerics.masking import fill_masked, local_mean
from hsu_cli.core.numerics.signal import Frame
from hsu_cli.core.numerics.subspace import squared_lengths
from hsu_cli.core.types import Array, Problem
from hsu_cli.settings import Settings


@dataclass(frozen=True)
class Calibration:
    """The frame, the brightness model, and first endmembers in the frame's weighted bands.

    `vertices` names their estimator, and `rank` is L if the maps proved to have exactly low rank.
    `findings` are for the record.
    """

    frame: Frame
    free: bool
    endmembers: Array
    vertices: str
    rank: int | None
    findings: dict[str, Any]

    @property
    def spectra(self) -> Array:
        """The endmembers in the cube's units."""
        return np.asarray(self.endmembers / self.frame.weights[:, None])


def calibrate(
    problem: Problem, settings: Settings, frame: Frame, scores: Array, tame: Array
) -> Calibration:
    """Choose the brightness model, and estimate the endmembers from the `tame` pixels.

    Known endmembers come first. Unless a start gives them an order, the others follow with the
    most common first.
    """
    free = frame.shaded if settings.brightness == "auto" else settings.brightness == "free"
    cloud = Cloud(scores[:, tame.ravel()], frame.scatter if free else frame.shade, free)
    sample = cloud.scores[:, :: max(cloud.scores.shape[1] // 4000, 1)]
    rng = np.random.default_rng(settings.seed)
    first = _Estimate(np.empty((len(scores), 0)), np.empty(0), "given")
    if problem.fixed < problem.materials:
        first = _estimate(problem, settings, frame, cloud, (scores, tame), rng)
    kept = np.arange(first.vertices.shape[1])
    if kept.size and problem.start is None:
        kept = np.argsort(-fcls(first.vertices, sample).mean(axis=1), kind="stable")
    known = np.empty((len(frame.weights), 0))
    if problem.known is not None:
        known = problem.known * frame.weights[:, None]
        if kept.size:
            kept = kept[complement(frame.basis.T @ known, first.vertices[:, kept], sample)]
    endmembers = np.hstack([known, np.maximum(frame.basis @ first.vertices[:, kept], 0)])
    inside = frame.basis.T @ endmembers
    if known.size and settings.brightness == "auto":
        has_shade = not known.any(axis=0).all()  # A black endmember already accounts for it.
        free = not has_shade and (free or needs_free_brightness(inside, sample, frame.noise))
    findings = {
        "snr_db": float(-10 * np.log10(frame.noise**2 * len(frame.weights))),
        "scatter_over_noise": frame.scatter / frame.noise,
        "exact_low_rank": first.rank is not None,
        "movement_degrees": [None] * problem.fixed + first.movement[kept].tolist(),
        **adequacy(frame, sample, inside, rng),
    }
    return Calibration(frame, free, endmembers, first.estimator, first.rank, findings)


@dataclass(frozen=True)
class _Estimate:
    """All R endmembers in the frame's basis, and how far each moves when estimated again."""

    vertices: Array
    movement: Array
    estimator: str
    rank: int | None = None


def _estimate(
    problem: Problem,
    settings: Settings,
    frame: Frame,
    cloud: Cloud,
    image: tuple[Array, Array],
    rng: np.random.Generator,
) -> _Estimate:
    materials, (scores, tame) = problem.materials, image
    seeds = None if problem.start is None else frame.scores(problem.start)
    if seeds is None and settings.init == "spa":
        seeds = cloud.scores[:, spa(cloud.scores, materials)].astype(np.float64)
    clearest = cloud if frame.variable else _smoothed(cloud, scores, tame, materials)
    found, name = estimate_vertices(clearest, frame, materials, seeds, settings.vertices, rng)
    moved = movement(found, repeated_estimates(clearest, frame, materials, name, rng), frame)
    if not (cloud.free or frame.shaded) and materials > 1 and min(tame.shape) > 3:
        chart = Chart(cloud, materials)
        points = fill_masked(chart.flatten(scores), tame).reshape(-1, *tame.shape)
        if exact := exact_rank(points, tame, chart.flatten(found), settings.rank):
            return _Estimate(chart.lift(exact[1]), moved, name, exact[0])
    return _Estimate(found, moved, name)


def _smoothed(cloud: Cloud, scores: Array, tame: Array, materials: int) -> Cloud:
    """Average 3 x 3 pixels if the maps are smooth and the weakest component is mostly noisy.

    Averages of mixtures are mixtures, so this lowers the noise and leaves the simplex in place.
    """
    if min(tame.shape) < 8:
        return cloud
    planes = scores.reshape(-1, *tame.shape)
    detail = (planes[:materials] - local_mean(planes[:materials], tame))[:, tame]
    lost = squared_lengths(detail.T) / detail.shape[1] - 8 / 9 * cloud.noise**2
    if lost[-1] > cloud.noise**2 or lost.sum() > 0.05 * cloud.scores[:materials].var(axis=1).sum():
        return cloud
    return replace(cloud, scores=local_mean(planes, tame)[:, tame], noise=cloud.noise / 3)
