"""`--preset paper`: GradPAPA with the published start, weights, steps and stopping rule."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.progress import Progress
from hsu_cli.methods.auto.known import spa_beside
from hsu_cli.methods.gradpapa.loop import Steps, gradpapa
from hsu_cli.methods.gradpapa.priors import TotalVariation
from hsu_cli.methods.gradpapa.projections import (
    NuclearProjector,
    Projector,
    RankProjector,
    identifiable_rank,
)
from hsu_cli.methods.gradpapa.starts import gaussian_start, spa
from hsu_cli.methods.problem import Problem, Schedule, Solution
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.subspace import compress
from hsu_cli.options.settings import Settings

TV_WEIGHT = 1e-4
TOL = 1e-5
MAX_ITER = 2500


def solve_paper(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Run the published algorithm on the cube divided by its largest magnitude."""
    scale = problem.peak
    projector, constraint = _projector(problem, settings)
    tv = TV_WEIGHT if settings.tv is None else settings.tv
    priors = [TotalVariation(tv, problem.valid, circular=True)] if tv else []
    schedule = paper_schedule(settings)
    endmembers, abundances = paper_start(problem, settings)
    data = compress(problem.pixels, problem.valid, problem.materials, scale)
    steps = Steps(data, projector, priors, schedule, problem.fixed)
    endmembers, abundances, run = gradpapa(steps, (endmembers / scale, abundances), progress)
    resolved = {
        **constraint,
        "max_iter": schedule.max_iter,
        "tol": schedule.tol,
        "extrapolate": schedule.extrapolate,
        "init": start_name(problem, settings, "spa"),
        "scale": scale,
        "tv": tv,
        "tv_q": TotalVariation.Q,
        "tv_epsilon": TotalVariation.EPSILON,
    }
    details = {"projection_rounds": run.projection_rounds}
    return Solution(endmembers * scale, abundances, run.objective, run.stopped, resolved, details)


def paper_schedule(settings: Settings) -> Schedule:
    """Return the paper's stopping rule, with the user's overrides."""
    tol = TOL if settings.tol is None else settings.tol
    return Schedule(settings.max_iter or MAX_ITER, tol, settings.extrapolate)


def paper_start(problem: Problem, settings: Settings) -> tuple[Array, Array]:
    """Return starting endmembers, in the pixels' units, and abundances."""
    bands, count = problem.pixels.shape
    if problem.start is None and settings.init == "gaussian":
        endmembers, abundances = gaussian_start(bands, problem.materials, count, settings.seed)
        endmembers *= problem.peak
        endmembers[:, : problem.fixed] = 0 if problem.known is None else problem.known
        return endmembers, abundances
    spectra = problem.start
    if problem.known is not None:
        spectra = spa_beside(problem.known, problem.pixels, problem.materials)
    if spectra is None:
        spectra = problem.pixels[:, spa(problem.pixels, problem.materials)]
    return spectra.astype(np.float64), fill_masked(fcls(spectra, problem.pixels), problem.valid)


def start_name(problem: Problem, settings: Settings, default: str) -> str:
    """Name the start for the record."""
    return "given" if problem.start is not None else settings.init or default


def paper_rank(problem: Problem, settings: Settings) -> int:
    """Return the user's L, or else the largest that Theorem 1 allows."""
    rows, cols = problem.valid.shape
    rank = settings.rank or identifiable_rank(rows, cols, len(problem.pixels), problem.materials)
    if rank is None:
        raise HsuError(
            f"Theorem 1 allows no rank for {problem.materials} materials in {rows} x {cols} "
            "pixels. Give one with --rank."
        )
    return rank


def _projector(problem: Problem, settings: Settings) -> tuple[Projector, dict[str, Any]]:
    if settings.algorithm.low_rank == "nuclear_bound":
        bound = settings.nuclear_bound or 1.5 * max(*problem.valid.shape, len(problem.pixels))
        return NuclearProjector([bound] * problem.materials), {"nuclear_bound": bound}
    rank = paper_rank(problem, settings)
    return RankProjector(rank), {"rank": rank}
