"""`--preset auto`: estimate the endmembers, draw the settings from the data, then run GradPAPA.

docs/method.md gives the reasons.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from hsu_cli.base.progress import Progress
from hsu_cli.methods.auto.estimate import FirstEstimate, estimate_endmembers
from hsu_cli.methods.auto.model import AutoModel, Image
from hsu_cli.methods.auto.priors import Anchor, likely_tv_weight
from hsu_cli.methods.auto.shade import given_shade
from hsu_cli.methods.auto.solver import Course, LongSteps
from hsu_cli.methods.gradpapa.paper import start_name
from hsu_cli.methods.gradpapa.solver import gradpapa
from hsu_cli.methods.gradpapa.starts import gaussian_start
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Convergence, Problem, Schedule
from hsu_cli.numerics.noise import NOISE_FLOOR, OutlierTest
from hsu_cli.numerics.signal import Moments, SignalSubspace, choose_subspace, screened
from hsu_cli.numerics.subspace import eigenvalues
from hsu_cli.options.settings import Settings

ANCHOR = 100.0
TOL = 3e-5
MAX_ITER = 1000


def fit_auto(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Return the model of an image or a sample. Its maps are those that `transform` gives."""
    if settings.outliers == "ignore":
        moments, inliers, test = screened(problem.pixels, problem.valid)
    else:
        inliers, test = problem.valid, None
        moments = Moments.of(problem.pixels, int(inliers.sum()))
    subspace = choose_subspace(moments, problem.materials, settings.band_weights)
    scores = subspace.scores(problem.pixels)
    estimate = estimate_endmembers(problem, settings, subspace, scores, inliers)
    model = _first_model(problem, settings, moments, subspace, estimate, test)
    if model.free and settings.brightness == "auto":
        shade = given_shade(model, problem.fixed, problem.pixels, inliers)
        if shade is not None:
            fit = fit_auto(problem, replace(settings, brightness="fixed"), progress)
            return replace(fit, findings=replace(fit.findings, shade=shade))
    held = problem.fixed == problem.materials
    image = model.image(problem.pixels, problem.valid, None if held else subspace.basis)
    model = _with_limits(model, image, settings, estimate.rank, problem.whole)
    anchor, convergence = ANCHOR if settings.anchor is None else settings.anchor, Convergence()
    if not held:
        model, convergence = _refined(model, image, problem, settings, anchor, progress)
        image = model.image(problem.pixels, problem.valid)
    # Patches say nothing of any tile's rank or norm.
    unmixed = (model if problem.whole else _unlimited(model)).solve(image, progress)
    model = replace(model, course=Course.of(unmixed.convergence.objective))
    resolved = {
        "init": start_name(problem, settings, "search"),
        "tv": model.tv,
        "sparsity": model.sparsity,
        "anchor": anchor,
        "brightness": "free" if model.free else "fixed",
        "vertices": estimate.vertices,
        "band_weights": subspace.band_weights,
        "outliers": settings.outliers,
        **vars(model.schedule),
    }
    convergence = convergence if convergence.stopped == "max-iter" else unmixed.convergence
    findings = replace(estimate.findings, faulty_bands=moments.faulty)
    return Fit(model, resolved, convergence, findings, unmixed if problem.whole else None)


def _first_model(
    problem: Problem,
    settings: Settings,
    moments: Moments,
    subspace: SignalSubspace,
    estimate: FirstEstimate,
    outliers: OutlierTest | None,
) -> AutoModel:
    energies = eigenvalues(moments.second)
    left = max(energies[problem.materials :].sum(), NOISE_FLOOR**2 * energies.sum()) / len(energies)
    sparsity, tol = settings.sparsity, TOL if settings.tol is None else settings.tol
    if sparsity is None:  # A real scene's scatter is signal, and snapping it gains nothing.
        sparsity = 0.0 if subspace.variable else 1.0
    return AutoModel(
        materials=problem.materials_of(estimate.endmembers / subspace.weights[:, None]),
        free=estimate.free,
        weights=subspace.weights,
        axis=subspace.basis[:, 0].copy(),
        noise=subspace.noise,
        scatter=subspace.scatter,
        remainder=max(float(subspace.energies[problem.materials + 1 :].sum()), subspace.noise**2),
        variability=estimate.variability,
        gain=float(subspace.scatter / np.sqrt(left)),
        outliers=outliers,
        sparsity=sparsity,
        schedule=Schedule(settings.max_iter or MAX_ITER, tol, settings.extrapolate),
    )


def _with_limits(
    model: AutoModel, image: Image, settings: Settings, exact_rank: int | None, whole: bool
) -> AutoModel:
    """Set the weight of TV and the low-rank set. Materials that vary leave no rank evident."""
    tv = settings.tv
    if tv is None:
        tv = model.noise**2 * likely_tv_weight(image.maps, image.inliers)
        tv = float(f"{tv:.3g}")  # As it is shown, so that the flag repeats the run.
    if settings.algorithm.low_rank == "nuclear_bound":
        return replace(model, tv=tv, nuclear_bound=settings.nuclear_bound or "evident")
    rank: int | Literal["evident"] | None = settings.rank or exact_rank
    if rank is None and model.variability is None and (not whole or image.evident_rank()):
        rank = "evident"
    return replace(model, tv=tv, rank=rank)


def _unlimited(model: AutoModel) -> AutoModel:
    return replace(model, rank=None, nuclear_bound=None)


def _refined(
    model: AutoModel,
    image: Image,
    problem: Problem,
    settings: Settings,
    strength: float,
    progress: Progress | None,
) -> tuple[AutoModel, Convergence]:
    """Run the loop on endmembers and maps together, for as long as the endmembers move."""
    data, fixed, start = image.data, problem.fixed, (image.endmembers, image.start)
    projector = (model if problem.whole else _unlimited(model)).projector(image)[0]
    anchor = Anchor(image.endmembers, strength * data.moments(image.start)[0])
    if settings.init == "gaussian":
        bands = len(image.endmembers)
        drawn = gaussian_start(bands, problem.materials, image.inliers.size, settings.seed)
        start = np.hstack([start[0][:, :fixed], drawn[0][:, fixed:] * start[0].mean()]), drawn[1]
    steps = LongSteps(data, projector, model.priors(image), model.schedule, fixed, anchor)
    endmembers, _, convergence = gradpapa(steps, start, model.in_cube_units(image, progress))
    materials = problem.materials_of(endmembers * image.gains / model.weights[:, None])
    return replace(model, materials=materials), convergence
