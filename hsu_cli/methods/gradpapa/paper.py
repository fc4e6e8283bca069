"""`--preset paper`: GradPAPA with the published start, weights, steps and stopping rule."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.progress import Progress, Step
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.gradpapa.priors import TotalVariation
from hsu_cli.methods.gradpapa.projections import (
    NuclearProjector,
    Projector,
    RankProjector,
    identifiable_rank,
)
from hsu_cli.methods.gradpapa.solver import Steps, gradpapa
from hsu_cli.methods.gradpapa.starts import complete_by_spa, gaussian_start, spa
from hsu_cli.methods.model import Fit, Model, Unmixed
from hsu_cli.methods.problem import Convergence, Problem, Schedule
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.subspace import compress
from hsu_cli.options.settings import Settings

# The paper's settings.
PAPER_SCHEDULE = Schedule(max_iter=2500, tol=1e-5)
_TV_WEIGHT = 1e-4
_NUCLEAR_BOUND_FACTOR = 1.5  # Times the cube's longest side.


@dataclass(frozen=True, kw_only=True)
class PaperModel(Model):
    """The published algorithm, with the endmembers that it found.

    Attributes:
        scale: What the cube is divided by: its largest magnitude when it was fitted.
        tv: The weight theta of the total variation.
        rank: L, for the variant LR.
        nuclear_bound: The bound on each map's nuclear norm, for the variant NN.
    """

    kind: Literal["paper"] = "paper"
    free_brightness: bool = False
    scale: float
    tv: float
    schedule: Schedule
    rank: int | None = None
    nuclear_bound: float | None = None

    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        """Run the loop with every endmember held fixed."""
        bundles = self.materials.bundles
        problem = Problem(pixels, valid, len(bundles.sizes), bundles=bundles)
        _, amounts, convergence = self.run(problem, paper_start(problem, Settings()), progress)
        return Unmixed(self.materials.sum_classes(amounts), amounts, convergence=convergence)

    def resample(self, matrix: Array, bands: Bands) -> Self:
        scale = self.scale * float(matrix.sum(axis=1).mean())
        return replace(super().resample(matrix, bands), scale=scale)

    def run(
        self, problem: Problem, start: tuple[Array, Array], progress: Progress | None
    ) -> tuple[Array, Array, Convergence]:
        """Solve (11) from a start. The endmembers are in the pixels' units."""
        projector: Projector = RankProjector(self.rank or min(problem.valid.shape))
        if self.nuclear_bound:
            projector = NuclearProjector([self.nuclear_bound] * problem.materials)
        priors = [TotalVariation(self.tv, problem.valid, circular=True)] if self.tv else []
        data = compress(problem.pixels, problem.valid, problem.materials, self.scale)
        steps = Steps(data, projector, priors, self.schedule, problem.known_count)

        def report(step: Step) -> None:
            if progress:
                progress(replace(step, endmembers=step.endmembers * self.scale))

        endmembers, abundances = start
        endmembers, abundances, convergence = gradpapa(
            steps, (endmembers / self.scale, abundances), report
        )
        return endmembers * self.scale, abundances, convergence


def fit_paper(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Run the published algorithm on the cube divided by its largest magnitude."""
    low_rank = _low_rank_setting(problem, settings)
    start = paper_start(problem, settings)
    model = PaperModel(
        materials=problem.build_materials(start[0]),
        scale=problem.peak,
        tv=_TV_WEIGHT if settings.tv is None else settings.tv,
        schedule=PAPER_SCHEDULE.with_overrides(settings),
        **low_rank,
    )
    endmembers, abundances, convergence = model.run(problem, start, progress)
    resolved = {
        **low_rank,
        **vars(model.schedule),
        "init": start_name(problem, settings, "spa"),
        "scale": model.scale,
        "tv": model.tv,
        "tv_q": TotalVariation.Q,
        "tv_epsilon": TotalVariation.EPSILON,
    }
    model = replace(model, materials=problem.build_materials(endmembers))
    return Fit(model, resolved, convergence, unmixed=Unmixed(abundances, abundances))


def paper_start(problem: Problem, settings: Settings) -> tuple[Array, Array]:
    """Return starting endmembers, in the pixels' units, and abundances."""
    bands, count = problem.pixels.shape
    known = problem.known_endmembers
    if problem.start is None and settings.init == "gaussian":
        endmembers, abundances = gaussian_start(bands, problem.materials, count, settings.seed)
        endmembers *= problem.peak
        if known is not None:
            endmembers[:, : problem.known_count] = known
        return endmembers, abundances
    if known is not None:
        spectra = complete_by_spa(known, problem.pixels, problem.materials)
    elif problem.start is not None:
        spectra = problem.start
    else:
        spectra = problem.pixels[:, spa(problem.pixels, problem.materials)]
    return spectra.astype(np.float64), fill_masked(fcls(spectra, problem.pixels), problem.valid)


def start_name(problem: Problem, settings: Settings, default: str) -> str:
    """Return the name of the start, as run.json records it."""
    return "given" if problem.start is not None else settings.init or default


def paper_rank(problem: Problem, settings: Settings) -> int:
    """Return the user's L, or else the largest that Theorem 1 allows."""
    rows, cols = problem.valid.shape
    rank = settings.rank or identifiable_rank(rows, cols, len(problem.pixels), problem.materials)
    if rank is None:
        raise HsuError(
            f"The paper's Theorem 1 allows no rank for {problem.materials} materials in {rows} x "
            f"{cols} pixels, so there is no default. Give a rank with --rank."
        )
    return rank


def _low_rank_setting(problem: Problem, settings: Settings) -> dict[str, Any]:
    """Return the rank or the nuclear bound, whichever the variant takes, by its name."""
    if settings.algorithm.low_rank == "nuclear_bound":
        default = _NUCLEAR_BOUND_FACTOR * max(*problem.valid.shape, len(problem.pixels))
        return {"nuclear_bound": settings.nuclear_bound or default}
    return {"rank": paper_rank(problem, settings)}
