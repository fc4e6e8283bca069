"""`--preset auto`: estimate the endmembers, draw the settings from the data, then run GradPAPA.

Left free, the published loop can always fit better by moving the endmembers outwards, until their
mixtures take in noise and variability. So they are estimated first and anchored there, and the loop
mainly solves the maps. docs/method.md lists each setting's rule with its reason.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.auto.estimate import FirstEstimate, estimate_endmembers
from hsu_cli.methods.auto.model import AutoModel, PreparedImage
from hsu_cli.methods.auto.priors import Anchor, likely_tv_weight
from hsu_cli.methods.auto.shade import find_shade_endmember
from hsu_cli.methods.auto.solver import LongSteps, RestartSchedule
from hsu_cli.methods.gradpapa.paper import start_name
from hsu_cli.methods.gradpapa.solver import gradpapa
from hsu_cli.methods.gradpapa.starts import gaussian_start
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Convergence, Problem, Schedule
from hsu_cli.numerics.noise import NOISE_FLOOR, OutlierTest
from hsu_cli.numerics.signal import Moments, SignalSubspace, choose_subspace, screen_outliers
from hsu_cli.numerics.subspace import eigenvalues
from hsu_cli.options.settings import Settings

_DEFAULT_ANCHOR = 100.0  # The first estimate weighs as this many copies of the image.
_DEFAULT_SCHEDULE = Schedule(max_iter=1000, tol=3e-5)


def fit_auto(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Return the model of an image or a sample. Its maps are those that `transform` gives."""
    if settings.outliers == "ignore":
        moments, inliers, outlier_test = screen_outliers(problem.pixels, problem.valid)
    else:
        inliers = problem.valid
        moments = Moments.from_pixels(problem.pixels, int(inliers.sum()))
        outlier_test = None
    subspace = choose_subspace(moments, problem.materials, settings.band_weights)
    scores = subspace.scores(problem.pixels)
    estimate = estimate_endmembers(problem, settings, subspace, scores, inliers)
    if estimate.free_brightness and settings.brightness == "auto":
        shade = find_shade_endmember(
            estimate.endmembers / subspace.weights[:, None], problem.named_shade
        )
        if shade is not None:
            fit = fit_auto(problem, replace(settings, brightness="fixed"), progress)
            return replace(fit, findings=replace(fit.findings, shade=shade))

    model = _first_model(problem, settings, moments, subspace, estimate, outlier_test)
    all_known = problem.known_count == problem.materials
    image = model.prepare(problem.pixels, problem.valid, None if all_known else subspace.basis)
    model = _with_map_priors(model, image, settings, estimate.exact_rank, problem.is_whole_image)
    anchor = _DEFAULT_ANCHOR if settings.anchor is None else settings.anchor
    convergence = Convergence()
    if not all_known:
        model, convergence = _refine_endmembers(
            model, image, problem, settings, anchor, estimate.findings.rare_materials, progress
        )
        image = model.prepare(problem.pixels, problem.valid)
    unmixed = _for_fitting(model, problem).solve(image, progress)
    model = replace(
        model, restart_schedule=RestartSchedule.from_history(unmixed.convergence.objective)
    )
    if convergence.stopped != "max-iter":
        convergence = unmixed.convergence
    resolved = {
        "init": start_name(problem, settings, "search"),
        "tv": model.tv,
        "sparsity": model.sparsity,
        "anchor": anchor,
        "brightness": "free" if model.free_brightness else "fixed",
        "vertices": estimate.estimator,
        "band_weights": subspace.band_weights,
        "outliers": settings.outliers,
        **vars(model.schedule),
    }
    findings = replace(estimate.findings, faulty_bands=moments.faulty_bands)
    return Fit(model, resolved, convergence, findings, unmixed if problem.is_whole_image else None)


def estimate_spectra(problem: Problem) -> Array:
    """Return the defaults' first estimate of the endmembers (bands, R), in the cube's units."""
    moments, inliers, _ = screen_outliers(problem.pixels, problem.valid)
    subspace = choose_subspace(moments, problem.materials)
    scores = subspace.scores(problem.pixels)
    estimate = estimate_endmembers(problem, Settings(), subspace, scores, inliers)
    return np.asarray(estimate.endmembers / subspace.weights[:, None])


def _first_model(
    problem: Problem,
    settings: Settings,
    moments: Moments,
    subspace: SignalSubspace,
    estimate: FirstEstimate,
    outlier_test: OutlierTest | None,
) -> AutoModel:
    """Return the model of the first estimate, as yet with no TV and no low-rank set."""
    energies = eigenvalues(moments.second_moment)
    residual_energy = max(energies[problem.materials :].sum(), NOISE_FLOOR**2 * energies.sum())
    rms_residual = np.sqrt(residual_energy / len(energies))
    sparsity = settings.sparsity
    if sparsity is None:  # A real scene's scatter is signal, and snapping it to zero gains nothing.
        sparsity = 0.0 if subspace.has_variability else 1.0
    return AutoModel(
        materials=problem.build_materials(estimate.endmembers / subspace.weights[:, None]),
        free_brightness=estimate.free_brightness,
        weights=subspace.weights,
        brightness_axis=subspace.basis[:, 0].copy(),
        noise=subspace.noise,
        scatter=subspace.scatter,
        remainder=max(float(subspace.energies[problem.materials + 1 :].sum()), subspace.noise**2),
        variability=estimate.variability,
        residual_gain=float(subspace.scatter / rms_residual),
        outlier_test=outlier_test,
        sparsity=sparsity,
        shade_cost_only=True,
        schedule=_DEFAULT_SCHEDULE.with_overrides(settings),
    )


def _with_map_priors(
    model: AutoModel,
    image: PreparedImage,
    settings: Settings,
    exact_rank: int | None,
    is_whole_image: bool,
) -> AutoModel:
    """Set the weight of TV and the low-rank set. Materials that vary leave no rank evident."""
    tv = settings.tv
    if tv is None:
        tv = model.noise**2 * likely_tv_weight(image.start_maps, image.inliers)
        tv = float(f"{tv:.3g}")  # As it is shown, so that the flag repeats the run.
    if settings.algorithm.low_rank == "nuclear_bound":
        return replace(model, tv=tv, nuclear_bound=settings.nuclear_bound or "evident")
    rank: int | Literal["evident"] | None = settings.rank or exact_rank
    if rank is None and model.variability is None and (not is_whole_image or image.evident_rank()):
        rank = "evident"
    return replace(model, tv=tv, rank=rank)


def _for_fitting(model: AutoModel, problem: Problem) -> AutoModel:
    """Drop the low-rank set for a sample of patches, which says nothing of any tile's rank."""
    return model if problem.is_whole_image else replace(model, rank=None, nuclear_bound=None)


def _refine_endmembers(
    model: AutoModel,
    image: PreparedImage,
    problem: Problem,
    settings: Settings,
    anchor_weight: float,
    rare_materials: tuple[int, ...],
    progress: Progress | None,
) -> tuple[AutoModel, Convergence]:
    """Run the loop on endmembers and maps together, for as long as the endmembers move."""
    known_count = problem.known_count
    projector, _ = _for_fitting(model, problem).projector(image)
    gram, _ = image.data.moments(image.start_abundances)
    anchor = Anchor(image.endmembers, anchor_weight * gram)
    endmembers = image.endmembers
    abundances = image.start_abundances
    if settings.init == "gaussian":
        random_endmembers, abundances = gaussian_start(
            len(endmembers), problem.materials, image.inliers.size, settings.seed
        )
        unknown = random_endmembers[:, known_count:] * endmembers.mean()
        endmembers = np.hstack([endmembers[:, :known_count], unknown])
    steps = LongSteps(
        image.data, projector, model.priors(image), model.schedule, known_count, anchor
    )
    endmembers, _, convergence = gradpapa(
        steps, (endmembers, abundances), model.progress_in_cube_units(image, progress)
    )
    # A rare material's pixels may be outliers, or lie outside the subspace, and so not hold it.
    is_rare = np.isin(np.arange(problem.materials), rare_materials)
    endmembers = np.where(is_rare, image.endmembers, endmembers)
    materials = problem.build_materials(model.to_cube_units(endmembers, image))
    return replace(model, materials=materials), convergence
