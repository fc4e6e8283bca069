"""Running several methods on one cube, and setting their answers side by side."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.reference import open_truth
from hsu_cli.analysis.trials import Trial, foreign_trial, parse_methods, run_trial, summarise
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import distinct_names
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.numerics.metrics import best_matching, matched_mse, spectral_angles, squared_distances
from hsu_cli.options.methods import METHODS
from hsu_cli.options.request import Request
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.fit.prepare import Prepared, check_materials, prepare
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.record import placed
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.scene import covered_by, scene_from, why_unused
from hsu_cli.pipeline.write import map_format
from hsu_cli.report.comparison_table import comparison_table, markdown
from hsu_cli.results.folder import output_folder
from hsu_cli.results.stored import StoredResult, open_result, read_maps
from hsu_cli.results.text_files import write_dicts, write_record
from hsu_cli.runtime.threads import computing
from hsu_cli.runtime.workers import Workers
from hsu_cli.spectra.resampling import align


@dataclass(frozen=True)
class Comparison:
    """What to compare. The request's settings apply to every method that reads them."""

    methods: str | None
    request: Request
    results: Sequence[Path] = ()
    truth: Any = None
    trials: int = 1


def compare_methods(
    source: CubeInput,
    folder: Path,
    plan: Comparison,
    overwrite: bool,
    workers: Workers,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the tables, the pictures and each method's first result, and return the record."""
    methods = parse_methods(plan.methods, plan.request)
    if not methods and not plan.results:
        raise HsuError("--methods names no method. Give names such as spa,gradpapa-lr, or all.")
    with output_folder(folder, overwrite) as output:
        shape = source.info.file_shape
        if not source.info.spatial:
            raise HsuError("compare needs an image, since it draws maps and measures their rank.")
        given = GivenSpectra.of(plan.request)
        output.protect(given.files)
        truth = None if plan.truth is None else open_truth(plan.truth, shape, given.names)
        implied = len(truth.spectra.names) if truth and not given.materials(None) else None
        cube, prepared = _prepared(
            source, given, replace(plan.request, materials=plan.request.materials or implied)
        )
        announce([*cube.info.notes, *prepared.notes])
        foreign = [open_result(result) for result in plan.results]
        output.protect(f for each in (cube.info, truth, *foreign) if each for f in each.files)
        reference = _reference(cube, truth) if truth else None
        materials = prepared.materials
        check_materials(cube.info, materials, int(cube.valid.sum()))

        asked = replace(plan.request, materials=materials)
        work = partial(run_trial, cube, asked, truth=truth, progress=progress)
        if workers.remote:
            asked = asked.with_paths(Path.absolute)
            sent = source if source.path else CubeInput.from_cube(cube)
            named = (
                Path(plan.truth).absolute() if isinstance(plan.truth, str | Path) else plan.truth
            )
            work = partial(_remote_trial, sent, asked, named)
        seeds = range(plan.request.settings.seed, plan.request.settings.seed + plan.trials)
        tasks = [replace(settings, seed=seed) for settings in methods.values() for seed in seeds]
        answers = workers.map(work, tasks, lambda _, reason: Trial(error=reason))
        # Only each method's first result is drawn and written; the rest would just fill memory.
        trials = {
            label: [
                Trial(figures=t.figures, error=t.error) if n else t
                for n, t in enumerate(islice(answers, plan.trials))
            ]
            for label in methods
        }
        labels = distinct_names([*methods, *(result.resolve().name for result in plan.results)])
        for label, stored in zip(labels[len(methods) :], foreign, strict=True):
            trials[label] = [foreign_trial(cube, stored, truth)]
        firsts = {label: runs[0].result for label, runs in trials.items() if runs[0].result}
        if not firsts:
            raise HsuError(f"Every method failed. {next(iter(trials.values()))[0].error}")

        rows = [_row(label, methods.get(label), runs, firsts) for label, runs in trials.items()]
        announce(
            warning("method-failed", f"{row['method']} failed. {row['error']}")
            for row in rows
            if row["error"]
        )
        file_format = map_format(cube.info.format, cube.info.map_grid, None)
        for label in methods.keys() & firsts.keys():
            name = Path("results", re.sub(r"\W", "-", label))
            place = output.path / name
            place.mkdir(parents=True)
            write_arrays(place, firsts[label], file_format)
            write_record(place / "run.json", placed(firsts[label].record, folder / name))
        if plan.request.report:
            shown = {row["label"]: trials[row["method"]][0] for row in rows}
            _draw(output.path, cube, {k: t for k, t in shown.items() if t.result}, reference)
        write_dicts(output.path / "compare.csv", rows)
        (output.path / "compare.md").write_text(markdown(*comparison_table(rows)), encoding="utf-8")
        record = {"materials": materials, "trials": plan.trials, "results": rows}
        return write_record(output.path / "compare.json", record)


@computing()
def _prepared(source: CubeInput, given: GivenSpectra, asked: Request) -> tuple[Cube, Prepared]:
    """Read the cube, on the bands that any known spectra cover, so that all methods see those."""
    cube = source.loaded or source.load_checked()
    prepared = prepare(scene_from(cube, Plan(0)), given, asked.materials, asked.settings)
    covered = covered_by(prepared.scene.info.bands, cube.info)
    return cube if covered.all() else cube.keeping(covered, why_unused(asked)), prepared


def _remote_trial(source: CubeInput, asked: Request, truth: Any, settings: Settings) -> Trial:
    cube, _ = _prepared(source, given := GivenSpectra.of(asked), asked)
    reference = None if truth is None else open_truth(truth, cube.info.file_shape, given.names)
    return run_trial(cube, asked, settings, reference)


@dataclass(frozen=True)
class _Reference:
    names: tuple[str, ...]
    endmembers: Array | None
    maps: Array | None


def _reference(cube: Cube, truth: StoredResult) -> _Reference:
    """Bring the truth onto the cube's bands and window, refusing one of another scene."""
    maps = None
    spectral = bool(len(truth.spectra.bands))
    if truth.maps:
        shape, own = truth.maps.shape[1:], cube.info.map_shape
        if shape == own:
            maps = read_maps(truth.maps)
        elif shape == cube.info.file_shape and not cube.info.lookup:
            maps = read_maps(truth.maps, *(slice(*span) for span in cube.info.window))
        elif spectral:
            raise HsuError(
                f"{truth.spectra.source} has maps of shape {shape[0]} x {shape[1]}, but the cube "
                f"is {own[0]} x {own[1]}. Give the truth of the same scene."
            )
    spectra = align(truth.spectra, cube.info.bands, []) if spectral else None
    return _Reference(truth.spectra.names, spectra, maps)


def _row(
    label: str, settings: Settings | None, runs: Sequence[Trial], firsts: Mapping[str, Result]
) -> dict[str, Any]:
    """Describe a method. Its agreement is the mean spectral angle to the other methods' answers."""
    method = METHODS[settings.method] if settings else None
    others = [result for name, result in firsts.items() if name != label and label in firsts]
    angles = [spectral_angles(firsts[label].endmembers, other.endmembers) for other in others]
    means = [float(pairs[best_matching(pairs)].mean()) for pairs in angles]
    reconstruction = bool(method and method.reconstruction)
    preset = settings.preset if settings and method and "preset" in method.options else None
    remarks = {"auto": " (preset auto)", "paper": " (as published)", None: ""}
    remark = " (reconstruction)" if reconstruction else remarks[preset]
    return {
        "method": label,
        "label": label + remark,
        "preset": preset,
        "reconstruction": reconstruction,
        **summarise(runs),
        "agreement_degrees": float(np.mean(means)) if means else None,
    }


def _draw(folder: Path, cube: Cube, trials: Mapping[str, Trial], truth: _Reference | None) -> None:
    """Draw the results in the order of the truth's materials, or else of the first result's."""
    from hsu_cli.report.comparison import Column, draw_errors, draw_maps, draw_spectra

    results = {label: trial.result for label, trial in trials.items() if trial.result}
    first = next(iter(results.values()))
    names, goal = (truth.names, truth.endmembers) if truth else (first.names, None)
    columns, errors = [], {}
    for label, result in results.items():
        places, own = trials[label].pairs or best_matching(
            squared_distances(first.endmembers, result.endmembers)
        )
        spectra = np.full((len(cube.info.bands), len(names)), np.nan)
        maps = np.full((len(names), *cube.info.map_shape), np.nan, np.float32)
        spectra[:, places], maps[places] = result.endmembers[:, own], result.maps[own]
        columns.append(Column(label, spectra, maps))
        aim = result.endmembers if goal is None else goal
        shared, trace = np.isfinite(aim).all(axis=1), trials[label].trace
        if points := trace[:-1] if goal is None else trace:
            errors[label] = [(t, matched_mse(aim[shared], found[shared])) for t, found in points]
    reference = [Column("reference", goal, truth.maps)] if truth else []
    draw_maps(folder / "maps.png", columns + reference, names)
    columns += [] if goal is None else reference
    draw_spectra(folder / "spectra.png", columns, names, cube.info.bands, goal)
    if errors:
        against = "the method's own last" if goal is None else "the reference"
        draw_errors(
            folder / "error_vs_time.png", errors, f"MSE of the endmembers against {against}"
        )
