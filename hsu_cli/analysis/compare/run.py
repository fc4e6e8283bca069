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

from hsu_cli.analysis.compare.trials import (
    Trial,
    parse_methods,
    run_trial,
    score_stored_result,
    summarise,
)
from hsu_cli.analysis.evaluate.pixel_order import settle_pixel_order
from hsu_cli.analysis.evaluate.reference import open_truth
from hsu_cli.analysis.evaluate.truth_rasters import ScoredMaps
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import distinct_names
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.numerics.metrics import (
    best_matching,
    least_mean_cost,
    matched_mse,
    spectral_angles,
    squared_distances,
)
from hsu_cli.options.methods import METHODS
from hsu_cli.options.request import Request
from hsu_cli.options.settings import BEST_MATCHED_METRICS, Settings
from hsu_cli.pipeline.fit.prepare import PreparedScene, check_materials, prepare
from hsu_cli.pipeline.given import GivenSpectra, scene_size
from hsu_cli.pipeline.record import record_for_folder
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.scene import covered_by, scene_from, unused_bands_reason
from hsu_cli.pipeline.write import format_warnings, map_format
from hsu_cli.report.comparison_table import comparison_table, markdown_table
from hsu_cli.results.folder import output_folder
from hsu_cli.results.stored import StoredResult, open_result, read_maps
from hsu_cli.results.text_files import write_dicts, write_record
from hsu_cli.runtime.threads import compute_threads
from hsu_cli.runtime.workers import Workers
from hsu_cli.spectra.resampling import align_to_bands


@dataclass(frozen=True)
class Comparison:
    """What to compare.

    Attributes:
        methods: The text of `--methods`, or None for the default methods.
        request: Its settings apply to every method that reads them.
        results: Result folders written earlier, to be set beside the methods.
        truth: The reference to score against, in any form that `open_truth` takes.
        trials: How many seeds each method is run with.
    """

    methods: str | None
    request: Request
    results: Sequence[Path] = ()
    truth: Any = None
    trials: int = 1


def compare_methods(
    source: CubeInput,
    folder: Path,
    comparison: Comparison,
    overwrite: bool,
    workers: Workers,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the tables, the pictures and each method's first result, and return the record."""
    methods = parse_methods(comparison.methods, comparison.request)
    if not methods and not comparison.results:
        raise HsuError("--methods names no method. Give names such as spa,gradpapa-lr, or all.")
    with output_folder(folder, overwrite) as output:
        if not source.info.spatial:
            raise HsuError("compare needs an image, since it draws maps and measures their rank.")
        given = GivenSpectra.from_request(comparison.request, source)
        output.protect(given.files)
        truth = (
            None
            if comparison.truth is None
            else open_truth(comparison.truth, _scored_maps(source, given))
        )
        count_from_truth = (
            len(truth.spectra.names) if truth and not given.material_count(None) else None
        )
        cube, prepared = _load_and_prepare(
            source,
            given,
            replace(comparison.request, materials=comparison.request.materials or count_from_truth),
        )
        announce([*cube.info.notes, *prepared.notes])
        stored_results = [open_result(result) for result in comparison.results]
        output.protect(
            file
            for opened in (cube.info, truth, *stored_results)
            if opened
            for file in opened.files
        )
        reference = _align_truth(cube, truth) if truth else None
        materials = prepared.material_count
        check_materials(cube.info, materials, int(cube.valid.sum()))

        request = replace(comparison.request, materials=materials)
        run_task = partial(run_trial, cube, request, truth=truth, progress=progress)
        if workers.remote:
            request = request.with_paths(Path.absolute)
            remote_source = source if source.path else CubeInput.from_cube(cube)
            remote_truth = (
                Path(comparison.truth).absolute()
                if isinstance(comparison.truth, str | Path)
                else comparison.truth
            )
            run_task = partial(_remote_trial, remote_source, request, remote_truth)
        first_seed = comparison.request.settings.seed
        seeds = range(first_seed, first_seed + comparison.trials)
        tasks = [replace(settings, seed=seed) for settings in methods.values() for seed in seeds]
        answers = workers.map(run_task, tasks, lambda _, reason: Trial(error=reason))
        # Only each method's first result is drawn and written; the rest would just fill memory.
        trials = {
            label: [
                trial if index == 0 else Trial(figures=trial.figures, error=trial.error)
                for index, trial in enumerate(islice(answers, comparison.trials))
            ]
            for label in methods
        }
        labels = distinct_names(
            [*methods, *(result.resolve().name for result in comparison.results)]
        )
        for label, stored in zip(labels[len(methods) :], stored_results, strict=True):
            trials[label] = [score_stored_result(cube, stored, truth)]
        first_results = {
            label: method_trials[0].result
            for label, method_trials in trials.items()
            if method_trials[0].result
        }
        if not first_results:
            raise HsuError(f"Every method failed. {next(iter(trials.values()))[0].error}")

        if truth and reference:
            _, settled = settle_pixel_order(next(iter(first_results.values())).stored, truth)
            announce(settled.spectra.notes)
            reference = _align_truth(cube, settled)

        rows = [
            _summary_row(label, methods.get(label), method_trials, first_results)
            for label, method_trials in trials.items()
        ]
        announce(
            warning("method-failed", f"{row['method']} failed. {row['error']}")
            for row in rows
            if row["error"]
        )
        announce(format_warnings(cube.info, None))
        file_format = map_format(cube.info.format, cube.info.map_grid, None)
        for label in methods.keys() & first_results.keys():
            name = Path("results", re.sub(r"\W", "-", label))
            result_folder = output.path / name
            result_folder.mkdir(parents=True)
            write_arrays(result_folder, first_results[label], file_format)
            write_record(
                result_folder / "run.json",
                record_for_folder(first_results[label].record, folder / name),
            )
        if comparison.request.report:
            first_trials = {row["label"]: trials[row["method"]][0] for row in rows}
            _draw_figures(output.path, cube, first_trials, reference)
        write_dicts(output.path / "compare.csv", rows)
        relevant = {name for first, *_ in trials.values() for name in first.relevant_figures}
        record = {
            "materials": materials,
            "trials": comparison.trials,
            "results": rows,
            "relevant_figures": sorted(relevant),
        }
        (output.path / "compare.md").write_text(
            markdown_table(*comparison_table(record)), encoding="utf-8"
        )
        return write_record(output.path / "compare.json", record)


@compute_threads()
def _load_and_prepare(
    source: CubeInput, given: GivenSpectra, request: Request
) -> tuple[Cube, PreparedScene]:
    """Read the cube, on the bands that any known spectra cover, so that all methods see those."""
    cube = source.loaded or source.load_checked()
    prepared = prepare(scene_from(cube, Plan(0)), given, request.materials, request.settings)
    covered = covered_by(prepared.scene.info.bands, cube.info)
    return cube if covered.all() else cube.keeping(covered, unused_bands_reason(request)), prepared


def _scored_maps(source: CubeInput, given: GivenSpectra) -> ScoredMaps:
    """Describe the maps that the methods will make of a cube."""
    info = source.info
    (top, _), (left, _) = info.window
    placement = info.map_grid, info.map_shape, (top, left)
    return ScoredMaps(scene_size(info), given.names, placement=placement)


def _remote_trial(source: CubeInput, request: Request, truth: Any, settings: Settings) -> Trial:
    """Run a trial on a worker, which reads the cube and the truth for itself."""
    given = GivenSpectra.from_request(request, source)
    cube, _ = _load_and_prepare(source, given, request)
    reference = None if truth is None else open_truth(truth, _scored_maps(source, given))
    return run_trial(cube, request, settings, reference)


@dataclass(frozen=True)
class _AlignedTruth:
    """The truth on the cube's bands and window. It may lack either endmembers or maps."""

    names: tuple[str, ...]
    endmembers: Array | None
    maps: Array | None


def _align_truth(cube: Cube, truth: StoredResult) -> _AlignedTruth:
    """Bring the truth onto the cube's bands and window, refusing one of another scene."""
    maps = None
    has_spectra = bool(len(truth.spectra.bands))
    if truth.maps:
        shape = truth.maps.shape[1:]
        map_shape = cube.info.map_shape
        if shape == map_shape:
            maps = read_maps(truth.maps)
        elif shape == cube.info.file_shape and not cube.info.lookup:
            maps = read_maps(truth.maps, *(slice(*span) for span in cube.info.window))
        elif has_spectra:
            raise HsuError(
                f"{truth.spectra.source} has maps of shape {shape[0]} x {shape[1]}, but the cube "
                f"is {map_shape[0]} x {map_shape[1]}. Give the truth of the same scene."
            )
    spectra = align_to_bands(truth.spectra, cube.info.bands, []) if has_spectra else None
    return _AlignedTruth(truth.spectra.names, spectra, maps)


def _summary_row(
    label: str,
    settings: Settings | None,
    method_trials: Sequence[Trial],
    first_results: Mapping[str, Result],
) -> dict[str, Any]:
    """Describe a method. Its agreement is the mean spectral angle to the other methods' answers."""
    method = METHODS[settings.method] if settings else None
    others = [
        result for name, result in first_results.items() if name != label and label in first_results
    ]
    angles = [
        spectral_angles(first_results[label].endmembers, other.endmembers) for other in others
    ]
    means = list(map(least_mean_cost, angles))
    reconstruction = bool(method and method.reconstruction)
    preset = settings.preset if settings and method and "preset" in method.options else None
    remarks = {"auto": " (preset auto)", "paper": " (as published)", None: ""}
    remark = " (reconstruction)" if reconstruction else remarks[preset]
    row = {
        "method": label,
        "label": label + remark,
        "preset": preset,
        "reconstruction": reconstruction,
        **summarise(method_trials),
        "agreement_degrees": float(np.mean(means)) if means else None,
    }
    # Scripts may read the columns by position, so the newer ones go last.
    return dict(sorted(row.items(), key=lambda item: item[0].startswith(BEST_MATCHED_METRICS)))


def _draw_figures(
    folder: Path, cube: Cube, trials: Mapping[str, Trial], truth: _AlignedTruth | None
) -> None:
    """Draw the results in the order of the truth's materials, or else of the first result's."""
    from hsu_cli.report.comparison import MethodColumn, draw_errors, draw_maps, draw_spectra

    results = {label: trial.result for label, trial in trials.items() if trial.result}
    first = next(iter(results.values()))
    names = truth.names if truth else first.names
    true_endmembers = truth.endmembers if truth else None
    columns = []
    errors = {}
    for label, result in results.items():
        positions, matched = trials[label].pairs or best_matching(
            squared_distances(first.endmembers, result.endmembers)
        )
        spectra = np.full((len(cube.info.bands), len(names)), np.nan)
        maps = np.full((len(names), *cube.info.map_shape), np.nan, np.float32)
        spectra[:, positions] = result.endmembers[:, matched]
        maps[positions] = result.maps[matched]
        columns.append(MethodColumn(label, spectra, maps))
        target = result.endmembers if true_endmembers is None else true_endmembers
        covered = np.isfinite(target).all(axis=1)
        trace = trials[label].trace
        if true_endmembers is None:
            trace = trace[:-1]  # The last point is the target itself.
        if trace:
            errors[label] = [
                (seconds, matched_mse(target[covered], endmembers[covered]))
                for seconds, endmembers in trace
            ]
    reference = [MethodColumn("reference", true_endmembers, truth.maps)] if truth else []
    draw_maps(folder / "maps.png", columns + reference, names)
    if true_endmembers is not None:
        columns += reference
    draw_spectra(folder / "spectra.png", columns, names, cube.info.bands, true_endmembers)
    if errors:
        against = "the method's own last" if true_endmembers is None else "the reference"
        draw_errors(
            folder / "error_vs_time.png", errors, f"MSE of the endmembers against {against}"
        )
