"""What `--preset auto` decides once for a whole scene, before the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.core.chart import Chart, Cloud
from hsu_cli.core.fcls import fcls
from hsu_cli.core.frame import Frame
from hsu_cli.core.masking import fill_masked, local_mean
from hsu_cli.core.ranks import exact_rank
from hsu_cli.core.starts import spa
from hsu_cli.core.subspace import squared_lengths
from hsu_cli.core.types import Array, Problem
from hsu_cli.core.vertices import estimate_vertices
from hsu_cli.settings import Settings, Vertices


@dataclass(frozen=True)
class Calibration:
    """The frame, the brightness model, and first endmembers in the frame's weighted bands.

    `vertices` names their estimator, and `rank` is L if the maps proved to have exactly low rank.
    """

    frame: Frame
    free: bool
    endmembers: Array
    vertices: Vertices
    rank: int | None = None


def calibrate(
    problem: Problem, settings: Settings, frame: Frame, scores: Array, tame: Array
) -> Calibration:
    """Choose the brightness model, and estimate the endmembers from the `tame` pixels.

    Unless a start gives them an order, the materials come with the most common first.
    """
    free = frame.shaded if settings.brightness == "auto" else settings.brightness == "free"
    cloud = Cloud(scores[:, tame.ravel()], frame.scatter if free else frame.shade, free)
    seeds = None if problem.start is None else frame.scores(problem.start)
    if seeds is None and settings.init == "spa":
        seeds = cloud.scores[:, spa(cloud.scores, problem.materials)].astype(np.float64)
    clearest = cloud if frame.variable else _smoothed(cloud, scores, tame, problem.materials)
    rng = np.random.default_rng(settings.seed)
    found, name = estimate_vertices(
        clearest, frame, problem.materials, seeds, settings.vertices, rng
    )

    rank = None
    if not (free or frame.shaded) and problem.materials > 1 and min(tame.shape) > 3:
        chart = Chart(cloud, problem.materials)
        points = fill_masked(chart.flatten(scores), tame).reshape(-1, *tame.shape)
        if exact := exact_rank(points, tame, chart.flatten(found), settings.rank):
            rank, found = exact[0], chart.lift(exact[1])
    if problem.start is None:
        sample = cloud.scores[:, :: max(cloud.scores.shape[1] // 4000, 1)]
        found = found[:, np.argsort(-fcls(found, sample).mean(axis=1), kind="stable")]
    return Calibration(frame, free, np.maximum(frame.basis @ found, 0), name, rank)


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
