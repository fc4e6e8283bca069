"""One method on one draw with one seed, scored: the unit of work in a comparison."""

from __future__ import annotations

import time
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.compare.draws import Draw, DrawCache
from hsu_cli.analysis.compare.experiment import BuiltInMethod, ExperimentScene
from hsu_cli.analysis.compare.external import ExternalMethod, run_external
from hsu_cli.analysis.compare.stored_results import read_outside_result
from hsu_cli.analysis.evaluate.evaluate import (
    evaluate_stored,
    feasibility_figures,
    matched_material_positions,
)
from hsu_cli.analysis.evaluate.pixel_order import settle_pixel_order
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError, describe_failure
from hsu_cli.base.notes import silence_notes
from hsu_cli.base.progress import Progress, Step
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.numerics.metrics import matched_mse
from hsu_cli.options.request import Request
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions, run_in_memory
from hsu_cli.spectra.resampling import align_to_bands

_RUN_FIGURES = ("rms_residual", "iterations", "seconds", "stopped")  # From a result's record.
_TRACE_SPACING = 1.05  # The ratio between traced iterations, which keeps a long run's trace short.


@dataclass(frozen=True)
class Task:
    """A trial that is to be run.

    Attributes:
        snr: The level of the noise that is added to the scene, or None.
        trial: Its number, from 1.
    """

    scene: ExperimentScene
    snr: float | None
    trial: int
    method: BuiltInMethod | ExternalMethod

    @property
    def seed(self) -> int:
        """The seed that the method is given."""
        first_seed = self.scene.request.settings.seed
        if isinstance(self.method, BuiltInMethod):
            first_seed = self.method.settings.get("seed", first_seed)
        return first_seed + self.trial - 1


@dataclass(frozen=True)
class Trial:
    """The outcome of one run of a method, as plain data.

    Only a first trial is drawn, so only that has `pairs`, `endmembers` and `curve`.

    Attributes:
        figures: Its scores by name, and why it stopped.
        error: Why it failed, if it did.
        relevant_figures: The names of the scores that mean something against the truth.
        pairs: The positions of the matched materials, in the truth and in the result.
        endmembers: (bands, R).
        curve: The seconds elapsed and the MSE of the endmembers, at some of its iterations.
    """

    figures: dict[str, int | float | str | None] = field(default_factory=dict)
    error: str | None = None
    relevant_figures: tuple[str, ...] = ()
    pairs: tuple[list[int], list[int]] | None = None
    endmembers: list[list[float]] | None = None
    curve: tuple[tuple[float, float], ...] = ()


def run_trial(
    draws: DrawCache, time_limit: float | None, progress: Progress | None, task: Task
) -> tuple[Trial, Result | None]:
    """Run and score a method. Whatever goes wrong is this trial's error, and stops no other.

    Only a first trial's result is returned, so that memory does not grow with the trials.
    """
    draw = draws.draw(task.scene, task.snr, task.trial)
    is_first = task.trial == 1
    trace: list[tuple[float, Array]] = []
    try:
        if isinstance(task.method, ExternalMethod):
            result = run_external(task.method, draw.cube, draw.materials, task.seed, time_limit)
        else:
            request = task.method.request_for(task.scene.request)
            request = replace(request, settings=replace(request.settings, seed=task.seed))
            result, trace = _run_built_in(draw, request, time_limit, progress)
        trial = _score_result(result, draw, is_first)
        if not is_first:
            return trial, None
        return replace(trial, curve=_error_curve(trace, result, draw)), result
    except Exception as error:
        return Trial(error=describe_failure(error)), None


def score_saved_result(path: Path, draw: Draw, is_first: bool) -> tuple[Trial, Result | None]:
    """Score a result that was written earlier, and return it too if it is its method's first."""
    try:
        result = read_outside_result(path, draw.cube)
        return _score_result(result, draw, is_first), result if is_first else None
    except HsuError as error:
        return Trial(error=describe_failure(error)), None


def _run_built_in(
    draw: Draw, request: Request, time_limit: float | None, progress: Progress | None
) -> tuple[Result, list[tuple[float, Array]]]:
    """Return a method's result, and the seconds and endmembers of some of its iterations."""
    trace: list[tuple[float, Array]] = []
    next_traced = 1.0

    def check_time(seconds: float) -> None:
        if time_limit is not None and seconds > time_limit:
            raise HsuError(f"It passed the time limit of {time_limit:g} s.", code="time-limit")

    def record_step(step: Step) -> None:
        nonlocal next_traced
        elapsed = time.perf_counter() - start_time
        check_time(elapsed)
        if step.iteration >= next_traced:
            trace.append((elapsed, step.endmembers))
            next_traced = step.iteration * _TRACE_SPACING
        if progress:
            progress(step)

    cube = draw.cube
    request = replace(request, materials=draw.materials, options=cube.info.options, tile="whole")
    job = UnmixJob.from_request(request, cube)
    start_time = time.perf_counter()
    with silence_notes():
        result = run_in_memory(CubeInput.from_cube(cube), job, RunOptions(progress=record_step))
    check_time(result.record["seconds"])
    return result, trace


def _score_result(result: Result, draw: Draw, is_first: bool) -> Trial:
    """Score a result. Any notes on the truth would be the same again after the first trial."""
    truth = draw.truth
    with nullcontext() if is_first else silence_notes():
        evaluation = evaluate_stored(*settle_pixel_order(result.stored, truth)) if truth else None
    scores: dict[str, Any] = {
        **(vars(evaluation) if evaluation else feasibility_figures(result.stored)),
        **{name: result.record.get(name) for name in _RUN_FIGURES},
        "projection_rounds": result.record.get("details", {}).get("projection_rounds"),
    }
    figures = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in scores.items()
        if isinstance(value, int | float | str | np.generic)
    }
    trial = Trial(
        figures, relevant_figures=tuple(evaluation.relevant_figures if evaluation else ())
    )
    if not is_first:
        return trial
    pairs = None
    if evaluation and truth:
        pairs = matched_material_positions(evaluation, truth.spectra.names, result.names)
    return replace(trial, pairs=pairs, endmembers=result.endmembers.tolist())


def _error_curve(
    trace: list[tuple[float, Array]], result: Result, draw: Draw
) -> tuple[tuple[float, float], ...]:
    """Return the MSE of the endmembers over time: against the truth's, or else against the last."""
    seconds = result.record["seconds"]
    target = result.endmembers
    if draw.truth and len(draw.truth.spectra.bands):
        target = align_to_bands(draw.truth.spectra, draw.cube.info.bands, [])
        trace = [*trace, (seconds, result.endmembers)]
    covered = np.isfinite(target).all(axis=1)
    return tuple(
        (min(elapsed, seconds), float(matched_mse(target[covered], endmembers[covered])))
        for elapsed, endmembers in trace
    )
