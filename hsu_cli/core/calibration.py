"""What `--preset auto` decides once for a whole scene, before the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsu_cli.core.chart import Chart, Cloud
from hsu_cli.core.fcls import fcls
from hsu_cli.core.frame import Frame
from hsu_cli.core.known import complement, needs_free_brightness
from hsu_cli.core.masking import fill_masked, local_mean
from hsu_cli.core.ranks import exact_rank
from hsu_cli.core.starts import spa
from hsu_cli.core.subspace import squared_lengths
from hsu_cli.core.types import Array, Problem
from hsu_cli.core.vertices import estimate_vertices
from hsu_cli.settings import Settings


@dataclass(frozen=True)
class Calibration:
    """The frame, the brightness model, and first endmembers in the frame's weighted bands.

    `vertices` names their estimator, and `rank` is L if the maps proved to have exactly low rank.
    """

    frame: Frame
    free: bool
    endmembers: Array
    vertices: str
    rank: int | None = None

    @property
    def spectra(self) -> Array:
        """The endmembers in the cube's units."""
        return np.asarray(self.endmembers / self.frame.weights[:, None])

    @property
    def findings(self) -> dict[str, Any]:
        """What was learnt about the scene, for the record."""
        frame = self.frame
        return {
            "snr_db": float(-10 * np.log10(frame.noise**2 * len(frame.weights))),
            "scatter_over_noise": frame.scatter / frame.noise,
            "exact_low_rank": self.rank is not None,
        }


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
    found, name, rank = np.empty((len(scores), 0)), "given", None
    if problem.fixed < problem.materials:
        found, name, rank = _estimate(problem, settings, frame, cloud, scores, tame)
        if problem.start is None:
            found = found[:, np.argsort(-fcls(found, sample).mean(axis=1), kind="stable")]
    if problem.known is None:
        return Calibration(frame, free, np.maximum(frame.basis @ found, 0), name, rank)

    known = problem.known * frame.weights[:, None]
    if found.size:
        found = complement(frame.basis.T @ known, found, sample)
    endmembers = np.hstack([known, np.maximum(frame.basis @ found, 0)])
    if settings.brightness == "auto":
        free = free or needs_free_brightness(frame.basis.T @ endmembers, sample, frame.noise)
    return Calibration(frame, free, endmembers, name, rank)


def _estimate(
    problem: Problem, settings: Settings, frame: Frame, cloud: Cloud, scores: Array, tame: Array
) -> tuple[Array, str, int | None]:
    """Return all R endmembers in the frame's basis, their estimator, and any exact rank."""
    materials = problem.materials
    seeds = None if problem.start is None else frame.scores(problem.start)
    if seeds is None and settings.init == "spa":
        seeds = cloud.scores[:, spa(cloud.scores, materials)].astype(np.float64)
    clearest = cloud if frame.variable else _smoothed(cloud, scores, tame, materials)
    rng = np.random.default_rng(settings.seed)
    found, name = estimate_vertices(clearest, frame, materials, seeds, settings.vertices, rng)
    if not (cloud.free or frame.shaded) and materials > 1 and min(tame.shape) > 3:
        chart = Chart(cloud, materials)
        points = fill_masked(chart.flatten(scores), tame).reshape(-1, *tame.shape)
        if exact := exact_rank(points, tame, chart.flatten(found), settings.rank):
            return chart.lift(exact[1]), name, exact[0]
    return found, name, None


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
