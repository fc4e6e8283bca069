"""One method on one cube with one seed, scored: the unit of work in a comparison."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.evaluate import evaluate_stored, feasibility, pairs_of
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError, reason_of
from hsu_cli.base.notes import number_ranges, silenced
from hsu_cli.base.progress import Progress, Step
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Unmixed
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.options.methods import BLIND_METHODS, METHODS, find_method
from hsu_cli.options.request import Request
from hsu_cli.options.settings import ERROR_METRICS, Settings, applicable
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions, run_in_memory
from hsu_cli.results.stored import StoredResult
from hsu_cli.spectra.resampling import align

FIGURES = (
    *ERROR_METRICS,
    "sum_to_one_percent",
    "low_rank_percent",
    "rms_residual",
    "iterations",
    "seconds",
)


@dataclass(frozen=True)
class Trial:
    """A result with its figures and its endmembers over time, or the `error` that prevented it.

    `pairs` are the positions of the matched materials in the truth and in the result.
    """

    result: Result | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    trace: list[tuple[float, Array]] = field(default_factory=list)
    error: str | None = None
    pairs: tuple[list[int], list[int]] | None = None


def parse_methods(text: str | None, request: Request) -> dict[str, Settings]:
    """Return the settings for each entry of a list such as 'spa,gradpapa-lr:paper' or 'all'."""
    settings, known = request.settings, request.has_spectra
    if text is None:
        first = "fcls" if known else "spa"
        text = "bundles,mesma,fcls" if request.has_classes else f"{first},gradpapa-lr,gradpapa-nn"
    every = list(METHODS if known else BLIND_METHODS)
    every += [f"{name}:paper" for name, method in METHODS.items() if method.published]
    words = [word.strip() for word in text.split(",") if word.strip()]
    chosen = {}
    for entry in (name for word in words for name in (every if word == "all" else [word])):
        name, _, preset = entry.partition(":")
        if preset and (not find_method(name).published or preset not in ("auto", "paper")):
            raise HsuError(f"--methods: only GradPAPA takes :auto or :paper, got {entry!r}.")
        changes: dict[str, Any] = {"method": name, "preset": preset or settings.preset}
        changes["adapt"] = request.cover
        chosen[entry] = applicable(replace(settings, **changes))
    return chosen


def run_trial(
    cube: Cube,
    asked: Request,
    settings: Settings,
    truth: StoredResult | None,
    progress: Progress | None = None,
) -> Trial:
    """Run and score a method. Whatever goes wrong is this trial's error, and stops no other.

    A method that cannot hold known spectra finds its own.
    """
    trace: list[tuple[float, Array]] = []
    due, options = 1.0, cube.info.options
    request = replace(asked, settings=settings, options=options, tile="whole")
    if not settings.algorithm.holds_spectra:
        request = replace(
            request, endmembers=None, samples=None, classes=None, cover=False, select=None
        )

    def watch(step: Step) -> None:
        nonlocal due
        if step.iteration >= due:
            trace.append((time.perf_counter() - began, step.endmembers))
            due = step.iteration * 1.05
        if progress:
            progress(step)

    try:
        job = UnmixJob.from_request(request)
        began = time.perf_counter()
        with silenced():
            result = run_in_memory(CubeInput.from_cube(cube), job, RunOptions(progress=watch))
        seconds = result.record["seconds"]
        trace = [(min(when, seconds), spectra) for when, spectra in trace]
        return replace(_scored(result, truth), trace=[*trace, (seconds, result.endmembers)])
    except Exception as error:
        return Trial(error=reason_of(error))


def foreign_trial(cube: Cube, stored: StoredResult, truth: StoredResult | None) -> Trial:
    """Score a result folder that was written earlier, perhaps by another tool."""
    try:
        result = Result.of_stored(stored)
        if result.abundances.shape[:2] != cube.valid.shape:
            shapes = result.abundances.shape[:2], cube.valid.shape
            raise HsuError(
                "Its maps are {} x {}, but the cube is {} x {}.".format(*shapes[0], *shapes[1])
            )
        endmembers = align(result.spectra, cube.info.bands, [])
        if lacking := cube.info.bands.numbers[np.isnan(endmembers).any(axis=1)].tolist():
            raise HsuError(
                f"It lacks some of the bands. Add --drop-bands {number_ranges(lacking)}."
            )
        used = cube.valid & np.isfinite(result.maps).all(axis=0)
        free = stored.section("settings").get("brightness") == "free"
        pixels, abundances = cube.planes[:, used], result.maps[:, used]
        model = LeastSquaresModel(materials=Materials.of(Bundles.of(endmembers)), free=free)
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
        return _scored(result, truth)
    except HsuError as error:
        return Trial(error=reason_of(error))


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return each figure's mean and deviation over the trials, and the first error, if any."""
    done = [trial for trial in trials if trial.error is None]
    row: dict[str, Any] = {"trials": len(done)}
    for name in FIGURES:
        values = [trial.figures[name] for trial in done if trial.figures.get(name) is not None]
        row[name] = float(np.mean(values)) if values else None
        row[f"{name}_std"] = float(np.std(values, ddof=len(values) > 1)) if values else None
    row["unconverged"] = sum(trial.figures.get("stopped") == "max-iter" for trial in done)
    return {**row, "error": next((trial.error for trial in trials if trial.error), None)}


def _scored(result: Result, truth: StoredResult | None) -> Trial:
    stored = result.stored
    evaluation = evaluate_stored(stored, truth) if truth else None
    scores = vars(evaluation) if evaluation else feasibility(stored)
    figures = {name: scores.get(name, result.record.get(name)) for name in (*FIGURES, "stopped")}
    pairs = (
        pairs_of(evaluation, truth.spectra.names, result.names) if evaluation and truth else None
    )
    return Trial(result, figures, pairs=pairs)
