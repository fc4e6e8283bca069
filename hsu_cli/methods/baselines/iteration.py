"""The start, the scale and the stopping rule that the iterative methods share with GradPAPA."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress, Step
from hsu_cli.methods.gradpapa.paper import PAPER_SCHEDULE, paper_start, start_name
from hsu_cli.methods.model import Fit, Unmixed
from hsu_cli.methods.problem import Convergence, Problem, StopReason
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.options.settings import Settings


@dataclass(frozen=True)
class Iterate:
    """A method's state after an iteration, for the cube divided by its largest magnitude.

    Attributes:
        may_stop: False while the copies of a splitting method still disagree.
    """

    objective: float
    endmembers: Array
    abundances: Array
    may_stop: bool = True


def scaled_start(problem: Problem, settings: Settings) -> tuple[Array, Array]:
    """Return the paper's start, for the cube divided by its largest magnitude."""
    endmembers, abundances = paper_start(problem, settings)
    return endmembers / problem.peak, abundances


def fit_by_iterating(
    iterates: Iterator[Iterate],
    problem: Problem,
    settings: Settings,
    progress: Progress | None,
    **resolved: Any,
) -> Fit:
    """Follow a method's iterates until the paper's stopping rule holds.

    `resolved` are further settings for the record.
    """
    schedule = PAPER_SCHEDULE.with_overrides(settings)
    history: list[float] = []
    stopped: StopReason = "max-iter"
    for state in islice(iterates, schedule.max_iter):
        history.append(state.objective)
        if progress:
            progress(Step(len(history), schedule.max_iter, state.objective, state.endmembers))
        if state.may_stop and schedule.has_converged(history):
            stopped = "converged"
            break
    resolved |= {
        "init": start_name(problem, settings, "spa"),
        "weights": settings.all_weights,
        "scale": problem.peak,
        "max_iter": schedule.max_iter,
        "tol": schedule.tol,
    }
    model = LeastSquaresModel(materials=problem.build_materials(state.endmembers * problem.peak))
    abundances = state.abundances.astype("float32")
    unmixed = None if settings.algorithm.tileable else Unmixed(abundances, abundances)
    return Fit(model, resolved, Convergence(tuple(history), stopped), unmixed=unmixed)
