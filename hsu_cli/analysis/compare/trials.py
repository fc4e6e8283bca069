"""One method on one cube with one seed, scored: the unit of work in a comparison."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.evaluate import (
    evaluate_stored,
    feasibility_figures,
    matched_material_positions,
)
from hsu_cli.analysis.evaluate.pixel_order import settle_pixel_order
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError, describe_failure
from hsu_cli.base.notes import number_ranges, silence_notes
from hsu_cli.base.progress import Progress, Step
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Unmixed
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.options.methods import BLIND_METHODS, METHODS, find_method
from hsu_cli.options.request import Request
from hsu_cli.options.settings import (
    BEST_MATCHED_METRICS,
    ERROR_METRICS,
    Settings,
    without_unused_settings,
)
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions, run_in_memory
from hsu_cli.results.stored import StoredResult
from hsu_cli.spectra.resampling import align_to_bands

FIGURES = (
    *ERROR_METRICS,
    *BEST_MATCHED_METRICS,
    "sum_to_one_percent",
    "low_rank_percent",
    "rms_residual",
    "iterations",
    "seconds",
)
_TRACE_SPACING = 1.05  # The ratio between traced iterations, which keeps a long run's trace short.


@dataclass(frozen=True)
class Trial:
    """The outcome of one run of a method.

    Attributes:
        figures: Its scores, by the names in `FIGURES`, and why it stopped.
        trace: The seconds elapsed and the endmembers, at some of its iterations.
        error: Why it failed, if it did.
        relevant_figures: The names of the scores that mean something against the truth.
        pairs: The positions of the matched materials, in the truth and in the result.
    """

    result: Result | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    trace: list[tuple[float, Array]] = field(default_factory=list)
    error: str | None = None
    pairs: tuple[list[int], list[int]] | None = None
    relevant_figures: Sequence[str] = ()


def parse_methods(text: str | None, request: Request) -> dict[str, Settings]:
    """Return the settings for each entry of a list such as 'spa,gradpapa-lr:paper' or 'all'."""
    settings = request.settings
    if text is None:
        first = "fcls" if request.has_spectra else "spa"
        text = "bundles,mesma,fcls" if request.has_classes else f"{first},gradpapa-lr,gradpapa-nn"
    all_entries = list(METHODS if request.has_spectra else BLIND_METHODS)
    all_entries += [f"{name}:paper" for name, method in METHODS.items() if method.published]
    words = [word.strip() for word in text.split(",") if word.strip()]
    chosen = {}
    for entry in (name for word in words for name in (all_entries if word == "all" else [word])):
        name, _, preset = entry.partition(":")
        if preset and (not find_method(name).published or preset not in ("auto", "paper")):
            raise HsuError(f"--methods: only GradPAPA takes :auto or :paper, got {entry!r}.")
        changes: dict[str, Any] = {"method": name, "preset": preset or settings.preset}
        changes["adapt"] = request.cover
        chosen[entry] = without_unused_settings(replace(settings, **changes))
    return chosen


def run_trial(
    cube: Cube,
    request: Request,
    settings: Settings,
    truth: StoredResult | None,
    progress: Progress | None = None,
) -> Trial:
    """Run and score a method. Whatever goes wrong is this trial's error, and stops no other.

    A method that cannot hold known spectra finds its own.
    """
    trace: list[tuple[float, Array]] = []
    next_traced = 1.0
    request = replace(request, settings=settings, options=cube.info.options, tile="whole")
    if not settings.algorithm.can_fix_spectra:
        request = replace(
            request, endmembers=None, samples=None, classes=None, cover=False, select=None
        )

    def record_step(step: Step) -> None:
        nonlocal next_traced
        if step.iteration >= next_traced:
            trace.append((time.perf_counter() - start_time, step.endmembers))
            next_traced = step.iteration * _TRACE_SPACING
        if progress:
            progress(step)

    try:
        job = UnmixJob.from_request(request, cube)
        start_time = time.perf_counter()
        with silence_notes():
            result = run_in_memory(CubeInput.from_cube(cube), job, RunOptions(progress=record_step))
        seconds = result.record["seconds"]
        trace = [(min(elapsed, seconds), spectra) for elapsed, spectra in trace]
        return replace(_score_result(result, truth), trace=[*trace, (seconds, result.endmembers)])
    except Exception as error:
        return Trial(error=describe_failure(error))


def score_stored_result(cube: Cube, stored: StoredResult, truth: StoredResult | None) -> Trial:
    """Score a result folder that was written earlier, perhaps by another tool."""
    try:
        result = Result.of_stored(stored)
        if result.abundances.shape[:2] != cube.valid.shape:
            rows, cols = result.abundances.shape[:2]
            cube_rows, cube_cols = cube.valid.shape
            raise HsuError(
                f"Its maps are {rows} x {cols}, but the cube is {cube_rows} x {cube_cols}."
            )
        endmembers = align_to_bands(result.spectra, cube.info.bands, [])
        if missing_bands := cube.info.bands.numbers[np.isnan(endmembers).any(axis=1)].tolist():
            raise HsuError(
                f"It lacks some of the bands. Add --drop-bands {number_ranges(missing_bands)}."
            )
        used = cube.valid & np.isfinite(result.maps).all(axis=0)
        free = stored.section("settings").get("brightness") == "free"
        pixels = cube.planes[:, used]
        abundances = result.maps[:, used]
        model = LeastSquaresModel(
            materials=Materials.from_bundles(Bundles.from_spectra(endmembers)), free_brightness=free
        )
        residual = model.layers(Unmixed(abundances, abundances), pixels)["residual"]
        seconds = stored.record.get("seconds")
        record = {
            "input": cube.info.placement,
            "settings": stored.section("settings"),
            "rms_residual": math.sqrt(np.mean(np.square(residual, dtype=float))),
            "seconds": seconds if isinstance(seconds, int | float) else None,
        }
        spectra = replace(result.spectra, values=endmembers, bands=cube.info.bands)
        result = replace(result, spectra=spectra, record=record)
        return _score_result(result, truth)
    except HsuError as error:
        return Trial(error=describe_failure(error))


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return each figure's mean and deviation over the trials, and the first error, if any."""
    successful = [trial for trial in trials if trial.error is None]
    row: dict[str, Any] = {"trials": len(successful)}
    for name in FIGURES:
        values = [
            trial.figures[name] for trial in successful if trial.figures.get(name) is not None
        ]
        row[name] = float(np.mean(values)) if values else None
        ddof = 1 if len(values) > 1 else 0
        row[f"{name}_std"] = float(np.std(values, ddof=ddof)) if values else None
    row["unconverged"] = sum(trial.figures.get("stopped") == "max-iter" for trial in successful)
    return {**row, "error": next((trial.error for trial in trials if trial.error), None)}


def _score_result(result: Result, truth: StoredResult | None) -> Trial:
    stored = result.stored
    evaluation = evaluate_stored(*settle_pixel_order(stored, truth)) if truth else None
    scores = vars(evaluation) if evaluation else feasibility_figures(stored)
    figures = {name: scores.get(name, result.record.get(name)) for name in (*FIGURES, "stopped")}
    if not (evaluation and truth):
        return Trial(result, figures)
    pairs = matched_material_positions(evaluation, truth.spectra.names, result.names)
    return Trial(result, figures, pairs=pairs, relevant_figures=evaluation.relevant_figures)
