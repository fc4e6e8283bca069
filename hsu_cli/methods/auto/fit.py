"""`--preset auto`: GradPAPA with more priors, a better start, and settings from the data.

`estimate_endmembers` decides what holds for a whole scene; `solve_from_estimate` runs the loop on
an image, a sample or a block. docs/method.md gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress, Step
from hsu_cli.methods.auto.affine import brightness_of
from hsu_cli.methods.auto.estimate import FirstEstimate, estimate_endmembers
from hsu_cli.methods.auto.priors import Anchor, ClaimedArea, Sparsity, likely_tv_weight
from hsu_cli.methods.auto.ranks import evident_rank, nuclear_bounds
from hsu_cli.methods.auto.steps import LongSteps
from hsu_cli.methods.gradpapa.loop import gradpapa
from hsu_cli.methods.gradpapa.paper import start_name
from hsu_cli.methods.gradpapa.priors import Prior, TotalVariation
from hsu_cli.methods.gradpapa.projections import (
    NuclearProjector,
    Projector,
    RankProjector,
    identifiable_rank,
)
from hsu_cli.methods.gradpapa.starts import gaussian_start
from hsu_cli.methods.problem import Problem, Schedule, Solution
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.noise import NOISE_FLOOR, OutlierTest
from hsu_cli.numerics.signal import Moments, choose_subspace, screened
from hsu_cli.numerics.subspace import Compressed
from hsu_cli.numerics.uncertainty import Propagation
from hsu_cli.options.settings import Settings

ANCHOR = 100.0
_BRIGHTEST = 1e6
AREA_COST = 2.0  # In units of the typical pixel's squared misfit.
TOL = 3e-5
MAX_ITER = 1000


@dataclass(frozen=True)
class _Scene:
    """The loop's view of an image.

    With free brightness, pixels and endmembers are divided by their brightness (`gains`, for the
    endmembers), which makes mixtures sum to one again. `noise` is the sensor's, after that.
    """

    data: Compressed
    inliers: Array
    endmembers: Array
    gains: Array
    brightness: Array
    noise: float


def solve_auto(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Estimate the endmembers of an image, then run the loop on it."""
    if settings.outliers == "ignore":
        moments, inliers, test = screened(problem.pixels, problem.valid)
    else:
        inliers, test = problem.valid, None
        moments = Moments.of(problem.pixels, int(inliers.sum()))
    subspace = choose_subspace(moments, problem.materials, settings.band_weights)
    scores = subspace.scores(problem.pixels)
    estimate = estimate_endmembers(problem, settings, subspace, scores, inliers)
    solution = solve_from_estimate(
        estimate, settings, scores, inliers, problem.fixed, progress, whole=problem.whole
    )
    weighted = solution.endmembers * subspace.weights[:, None]
    settled = replace(estimate, endmembers=weighted, unexplained=None)
    everywhere = replace(settings, tv=solution.settings["tv"])
    return replace(
        solution,
        settings={"init": start_name(problem, settings, "search"), **solution.settings},
        details={
            **solution.details,
            **estimate.findings,
            "wild_pixels": int(problem.valid.sum()) - moments.count,
        },
        faulty_bands=moments.faulty,
        unexplained=estimate.unexplained,
        mapper=partial(_solve_block, settled, everywhere, test),
        uncertainty=Propagation(weighted.T @ weighted, _gain(moments, settled), estimate.free),
    )


def _gain(moments: Moments, estimate: FirstEstimate) -> float:
    """Return the subspace's scatter over the RMS residual that R components leave."""
    energies = np.linalg.eigvalsh(moments.second)[::-1]
    floor = NOISE_FLOOR**2 * energies.sum()
    left = max(energies[estimate.endmembers.shape[1] :].sum(), floor) / len(energies)
    return float(estimate.subspace.scatter / np.sqrt(left))


def _solve_block(
    estimate: FirstEstimate,
    settings: Settings,
    test: OutlierTest | None,
    pixels: Array,
    valid: Array,
) -> Solution:
    """Run the loop on a block, with the scene's endmembers held fixed."""
    inliers = valid & ~test.flags(pixels).reshape(valid.shape) if test else valid
    scores, fixed = estimate.subspace.scores(pixels), estimate.endmembers.shape[1]
    # Where every pixel is an outlier, none can mislead another.
    solution = solve_from_estimate(
        estimate, settings, scores, inliers if inliers.any() else valid, fixed
    )
    outliers = int(valid.sum() - inliers.sum())
    return replace(solution, details={**solution.details, "wild_pixels": outliers})


def solve_from_estimate(
    estimate: FirstEstimate,
    settings: Settings,
    scores: Array,
    inliers: Array,
    fixed: int,
    progress: Progress | None = None,
    whole: bool = True,
) -> Solution:
    """Run the loop on an image's scores, with L, the bound and the weights drawn from it.

    Patches that make no `whole` image have no rank to speak of, and are not constrained.
    """
    # No reflectance is this many times the scene's, and its square would overflow.
    scores = scores / np.maximum(np.abs(scores).max(axis=0) / _BRIGHTEST, 1)
    scene, subspace = _scene(estimate, scores, inliers), estimate.subspace
    least_squares = fcls(subspace.basis.T @ scene.endmembers, scene.data.scores)
    start = scene.endmembers, fill_masked(least_squares, inliers)
    projector, priors, anchor, resolved = _model(scene, estimate, settings, start[1], whole)
    if settings.init == "gaussian":
        drawn = gaussian_start(len(subspace.weights), len(scene.gains), inliers.size, settings.seed)
        start = np.hstack([start[0][:, :fixed], drawn[0][:, fixed:] * start[0].mean()]), drawn[1]
    tol = TOL if settings.tol is None else settings.tol
    schedule = Schedule(settings.max_iter or MAX_ITER, tol, settings.extrapolate)
    units = scene.gains / subspace.weights[:, None]

    def report(step: Step) -> None:
        if progress:
            progress(replace(step, endmembers=step.endmembers * units))

    data = scene.data.within(scene.endmembers) if fixed == len(scene.gains) else scene.data
    steps = LongSteps(data, projector, priors, schedule, fixed, anchor)
    endmembers, abundances, run = gradpapa(steps, start, report)
    rounds = {"projection_rounds": run.projection_rounds}
    solution = Solution(endmembers, abundances, run.objective, run.stopped, details=rounds)
    abundances = np.where(inliers.ravel(), solution.abundances, least_squares)
    if estimate.free:
        abundances /= scene.gains[:, None].astype(np.float32)
        abundances /= abundances.sum(axis=0)
    resolved |= {
        "brightness": "free" if estimate.free else "fixed",
        "vertices": estimate.vertices,
        "band_weights": subspace.band_weights,
        "outliers": settings.outliers,
        "max_iter": schedule.max_iter,
        "tol": tol,
        "extrapolate": settings.extrapolate,
    }
    details = {
        **solution.details,
        "theorem_1_rank": identifiable_rank(*inliers.shape, *scene.endmembers.shape),
    }
    endmembers = solution.endmembers * units
    return replace(
        solution, endmembers=endmembers, abundances=abundances, settings=resolved, details=details
    )


def _scene(estimate: FirstEstimate, scores: Array, inliers: Array) -> _Scene:
    subspace, used = estimate.subspace, inliers.ravel()
    weights = None if used.all() else used.astype(np.float32)
    gains, noise = np.ones(estimate.endmembers.shape[1]), subspace.noise
    brightness: Array = np.ones(1, np.float32)
    if estimate.free:
        gains = brightness_of(subspace.basis.T @ estimate.endmembers)
        brightness = brightness_of(scores)
        # Sensor noise calls for the square. Variability grows with brightness, and calls for less.
        scores, weights = scores / brightness, used * brightness ** (1 if subspace.variable else 2)
        noise /= float(np.median(brightness[used]))
    remainder = max(float(subspace.energies[len(scores) :].sum()), subspace.noise**2) * int(
        used.sum()
    )
    data = Compressed(subspace.basis, scores, inliers.shape, weights, remainder)
    return _Scene(data, inliers, estimate.endmembers / gains, gains, brightness, noise)


def _model(
    scene: _Scene, estimate: FirstEstimate, settings: Settings, abundances: Array, whole: bool
) -> tuple[Projector, list[Prior], Anchor, dict[str, Any]]:
    """Return the constraint and the priors, and their settings for the record."""
    subspace, data = estimate.subspace, scene.data
    maps = abundances.reshape(-1, *data.shape)
    centred = scene.endmembers - scene.endmembers.mean(axis=1, keepdims=True)
    projector, constraint = (
        _projector(scene, estimate, settings, maps, centred)
        if whole
        else (RankProjector(min(data.shape)), {})
    )

    tv, sparsity = settings.tv, settings.sparsity
    if tv is None:
        tv = subspace.noise**2 * likely_tv_weight(maps, scene.inliers)
        tv = float(f"{tv:.3g}")  # As it is shown, so that the flag repeats the run.
    if sparsity is None:  # A real scene's scatter is signal, and snapping it gains nothing.
        sparsity = 0.0 if subspace.variable else 1.0
    priors: list[Prior] = [TotalVariation(tv, scene.inliers)] if tv else []
    if sparsity and len(maps) > 1:
        heights = 1 / np.linalg.norm(np.linalg.pinv(centred, rcond=1e-6), axis=1).clip(1e-9)
        rates = np.minimum(heights, 1e3)[:, None, None] / (sparsity * subspace.scatter)
        if data.weights is not None:
            rates = rates * np.sqrt(data.weights).reshape(data.shape)
        priors.append(Sparsity(sparsity * subspace.scatter, rates))

    if estimate.free and estimate.variability:
        areas = np.outer(1 / scene.gains, scene.brightness * data.weights).reshape(maps.shape)
        priors.append(ClaimedArea((AREA_COST * estimate.variability**2 * areas).astype(np.float32)))

    strength = ANCHOR if settings.anchor is None else settings.anchor
    anchor = Anchor(scene.endmembers, strength * data.moments(abundances)[0])
    resolved = {**constraint, "tv": tv, "sparsity": sparsity, "anchor": strength}
    return projector, priors, anchor, resolved


def _projector(
    scene: _Scene, estimate: FirstEstimate, settings: Settings, maps: Array, centred: Array
) -> tuple[Projector, dict[str, Any]]:
    if settings.algorithm.low_rank == "nuclear_bound":
        bounds = [settings.nuclear_bound or 0.0] * len(maps)
        if not settings.nuclear_bound:
            bounds = nuclear_bounds(
                maps, scene.noise / max(float(np.linalg.norm(centred, 2)), 1e-9)
            )
        return NuclearProjector(bounds), {"nuclear_bound": max(bounds), "nuclear_bounds": bounds}
    rank = settings.rank or estimate.rank
    if rank is None:
        deviations = scene.noise * np.linalg.norm(np.linalg.pinv(centred, rcond=1e-6), axis=1)
        rank = evident_rank(maps, deviations.clip(1e-12)) or min(maps.shape[1:])
    return RankProjector(rank), {"rank": rank}
