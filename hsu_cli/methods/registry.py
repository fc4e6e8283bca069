"""What runs each row of the table of methods, and the kinds of model that they return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from hsu_cli.base.progress import Progress
from hsu_cli.methods.auto.fit import fit_auto
from hsu_cli.methods.auto.model import AutoModel
from hsu_cli.methods.baselines import mvcnmf, mvntf, mvntf_terms, pure_pixel, sisal
from hsu_cli.methods.gradpapa.paper import PaperModel, fit_paper
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.methods.supervised.bundles import ClassModel, fit_bundles
from hsu_cli.methods.supervised.fcls import LeastSquaresModel, fit_fcls
from hsu_cli.methods.supervised.mesma import MesmaModel, fit_mesma
from hsu_cli.options.methods import SolverName
from hsu_cli.options.settings import Settings

Solver: TypeAlias = Callable[[Problem, Settings, Progress | None], Fit]
LinearModel: TypeAlias = AutoModel | PaperModel | ClassModel | LeastSquaresModel | MesmaModel

SOLVERS: dict[SolverName, Solver] = {
    "auto": fit_auto,
    "paper": fit_paper,
    "spa": pure_pixel.fit_spa,
    "vca": pure_pixel.fit_vca,
    "mvcnmf": mvcnmf.fit,
    "sisal": sisal.fit,
    "mvntf": mvntf.fit,
    "mvntf-tv": mvntf_terms.fit_tv,
    "sswntf": mvntf_terms.fit_sswntf,
    "splrtf": mvntf_terms.fit_splrtf,
    "bundles": fit_bundles,
    "mesma": fit_mesma,
    "fcls": fit_fcls,
}


def solve(problem: Problem, settings: Settings, progress: Progress | None) -> Fit:
    """Run a method. If it finds no spectra, the default finds those that were not given."""
    if settings.algorithm.needs_spectra and problem.known_count < problem.materials:
        default_fit = solve(problem, Settings(seed=settings.seed), progress)
        problem = replace(problem, bundles=default_fit.model.materials.bundles)
    return SOLVERS[settings.algorithm.solver](problem, settings, progress)
