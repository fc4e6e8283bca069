"""Running an experiment: check it, do the trials that are not yet done, and write the tables."""

from __future__ import annotations

import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.compare.draws import DrawCache, align_truth
from hsu_cli.analysis.compare.experiment import (
    BuiltInMethod,
    ComparedMethod,
    Experiment,
    ExperimentScene,
    SavedResults,
)
from hsu_cli.analysis.compare.external import ExternalMethod
from hsu_cli.analysis.compare.first_trials import agreement_degrees, scene_figures
from hsu_cli.analysis.compare.journal import Journal
from hsu_cli.analysis.compare.limits import check_limits, describe_row, exceeded_limits
from hsu_cli.analysis.compare.outputs import SceneFigures, write_figures, write_tables
from hsu_cli.analysis.compare.provenance import (
    Inputs,
    experiment_record,
    library_versions,
    method_inputs,
    scene_inputs,
    trial_key,
)
from hsu_cli.analysis.compare.summary import summarise
from hsu_cli.analysis.compare.trials import Task, Trial, run_trial, score_saved_result
from hsu_cli.analysis.simulate import Recipe
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce, count_with_noun, log, warning
from hsu_cli.base.progress import Step
from hsu_cli.base.spectra import distinct_names
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.options.settings import MapFormat
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.write import format_warnings, map_format
from hsu_cli.results.folder import PendingFolder, output_folder
from hsu_cli.results.stored import open_result
from hsu_cli.results.text_files import read_record, write_record

_MAX_FOLDER_NAME = 60  # Characters. At four bytes each, a file system still takes the name.
_PRESET_REMARKS = {"auto": " (preset auto)", "paper": " (as published)", None: ""}


@dataclass(frozen=True)
class _CheckedScene:
    """A scene that has been read once, and found fit for the experiment.

    Attributes:
        scene: In a form that a worker can open, wherever that runs.
        method_inputs: By the name of each method that has a row for the scene.
    """

    scene: ExperimentScene
    materials: int
    file_format: MapFormat
    inputs: Inputs
    method_inputs: dict[str, Inputs]

    def key_of(self, task: Task) -> str:
        return trial_key(task, self.inputs, self.method_inputs[task.method.name])


def run_experiment(experiment: Experiment, options: RunOptions) -> dict[str, Any]:
    """Write the tables, the figures and each method's first result, and return the record."""
    assert options.output
    for method in experiment.methods:
        if isinstance(method, ExternalMethod):
            method.check()
    overwrite = options.overwrite or (options.resume and _is_resumed(options.output, experiment))
    with output_folder(options.output, overwrite) as output:
        run = _ExperimentRun(experiment, options, output)
        run.do_trials()
        record = run.write_outputs()
    run.forget_earlier_trials()
    return record


class _ExperimentRun:
    """The state of a run. It holds one draw at a time, and of each trial only its figures."""

    def __init__(self, experiment: Experiment, options: RunOptions, output: PendingFolder) -> None:
        self._experiment = experiment
        self._options = options
        self._output = output
        self._draws = DrawCache()
        self._journal = Journal(output.target)
        self._scenes = {scene.name: self._check_scene(scene) for scene in experiment.scenes}
        self._trials: dict[str, Trial] = {}

    def _check_scene(self, scene: ExperimentScene) -> _CheckedScene:
        """Read a scene, so that whatever is wrong with it is refused before any method runs."""
        experiment = self._experiment
        has_several = len(experiment.scenes) > 1
        try:
            is_simulated = isinstance(scene.source, Recipe)
            draw = self._draws.draw(scene, experiment.snr[0] if is_simulated else None)
            if draw.truth:
                align_truth(draw.cube, draw.truth)
            methods = {
                method.name: method_inputs(method, scene, draw)
                for method in experiment.methods_on(scene.name, None)
            }
        except HsuError as error:
            place = f"The scene {scene.name!r}: " if has_several or experiment.file else ""
            raise HsuError(f"{place}{error}", error.code) from None
        check_limits(experiment, scene.name, draw.truth)
        inputs = scene_inputs(scene, draw)
        self._output.protect(file for part in (inputs, *methods.values()) for file in part.files)
        info = draw.cube.info
        self._output.protect(info.files)
        prefix = f"{scene.name}: " if has_several else ""
        notes = (*draw.notes, *format_warnings(info, None))
        announce(replace(note, text=prefix + note.text) for note in notes)
        if self._options.workers.remote:
            scene = _for_workers(scene, CubeInput.from_cube(draw.cube))
        file_format = map_format(info.format, info.map_grid, None)
        return _CheckedScene(scene, draw.materials, file_format, inputs, methods)

    def _tasks(self) -> Iterator[tuple[str, Task]]:
        """Yield every trial with its key. Those that share a draw follow one another."""
        experiment = self._experiment
        numbers = range(1, experiment.trials + 1)
        methods = [method for method in experiment.methods if not isinstance(method, SavedResults)]
        for checked, trial, snr, method in product(
            self._scenes.values(), numbers, experiment.snr, methods
        ):
            task = Task(checked.scene, snr, trial, method)
            yield checked.key_of(task), task

    def do_trials(self) -> None:
        """Do every trial but those that the journal has, and note each as it ends."""
        experiment = self._experiment
        options = self._options
        tasks = dict(self._tasks())
        if options.resume:
            self._trials = {
                key: trial
                for key, trial in self._journal.read().items()
                if key in tasks and _is_within(trial, experiment.time_limit)
            }
            log.info("Kept %d of %s.", len(self._trials), count_with_noun(len(tasks), "trial"))
        waiting = {key: task for key, task in tasks.items() if key not in self._trials}
        # Of a single draw the solvers' iterations are shown, and otherwise the trials.
        is_one_draw = len(experiment.scenes) == len(experiment.snr) == experiment.trials == 1
        solver_progress = options.progress if is_one_draw and not options.workers.remote else None
        answers = options.workers.map(
            partial(run_trial, self._draws, experiment.time_limit, solver_progress),
            waiting.values(),
            lambda _, reason: (Trial(error=reason), None),
        )
        for done, (key, task) in enumerate(waiting.items(), start=1):
            trial, result = next(answers)
            if result:
                file_format = self._scenes[task.scene.name].file_format
                self._journal.add_result(key, result, file_format, self._result_path(task))
            if trial.error is None:
                self._journal.add(key, trial)
            self._trials[key] = trial
            if options.progress and not solver_progress:
                options.progress(Step(done, len(waiting), math.nan, np.empty((0, 0))))

    def write_outputs(self) -> dict[str, Any]:
        """Write everything that the user sees, and return the record."""
        experiment = self._experiment
        folder = self._output.path
        rows: list[dict[str, Any]] = []
        figures: list[SceneFigures] = []
        for checked, snr in product(self._scenes.values(), experiment.snr):
            rows += self._collect_rows(checked, snr, figures)
        if all(row["error"] for row in rows):
            raise HsuError(f"Every method failed. {rows[0]['error']}", code="method-failed")
        relevant = sorted({name for row in rows for name in row.pop("relevant_figures")})
        summary = summarise(rows)
        announce(
            warning("method-failed", f"{describe_row(experiment, row)} failed. {row['error']}")
            for row in summary
            if row["error"]
        )
        for key, task in self._tasks():
            if self._trials[key].endmembers:
                shutil.copytree(self._journal.result_folder(key), folder / self._result_path(task))
        write_tables(folder, rows, summary, relevant)
        if experiment.report:
            write_figures(folder, summary, figures, relevant)
        counts = {checked.materials for checked in self._scenes.values()}
        record = {
            "versions": library_versions(),
            "command": self._options.command,
            "materials": counts.pop() if len(counts) == 1 else None,
            "trials": experiment.trials,
            "results": summary,
            "relevant_figures": relevant,
            "exceeded": list(exceeded_limits(experiment, summary)),
            "experiment": self._experiment_record(),
        }
        return write_record(folder / "compare.json", record)

    def _collect_rows(
        self, checked: _CheckedScene, snr: float | None, figures: list[SceneFigures]
    ) -> list[dict[str, Any]]:
        """Return the rows of a scene at a level of noise, and add what is drawn of it."""
        scene = checked.scene
        rows = []
        first_trials: dict[str, Trial] = {}
        answers = {}
        for method in self._experiment.methods_on(scene.name, snr):
            identity = {"scene": scene.name, **_describe_method(method, scene), "snr": snr}
            outcomes = self._outcomes(checked, snr, method)
            for number, (seed, trial, result) in enumerate(outcomes, start=1):
                rows.append({**identity, "trial": number, "seed": seed, **_trial_columns(trial)})
                first_trials.setdefault(method.name, trial)
                if result:
                    answers[identity["label"]] = trial, result
        agreement = agreement_degrees(first_trials)
        for row in rows:
            row["agreement_degrees"] = agreement.get(row["method"]) if row["trial"] == 1 else None
        if answers and self._experiment.report:
            figures.append(scene_figures(scene.name, snr, self._draws.draw(scene, snr), answers))
        return rows

    def _outcomes(
        self, checked: _CheckedScene, snr: float | None, method: ComparedMethod
    ) -> Iterator[tuple[int | None, Trial, Result | None]]:
        """Yield the seed and the outcome of a method's trials, with the result that is drawn."""
        if isinstance(method, SavedResults):
            draw = self._draws.draw(checked.scene)
            for index, path in enumerate(method.paths):
                yield None, *score_saved_result(path, draw, is_first=index == 0)
            return
        for number in range(1, self._experiment.trials + 1):
            task = Task(checked.scene, snr, number, method)
            key = checked.key_of(task)
            trial = self._trials[key]
            result = None
            if trial.endmembers and self._experiment.report:
                result = Result.of_stored(open_result(self._journal.result_folder(key)))
            yield task.seed, trial, result

    def _result_path(self, task: Task) -> Path:
        """Return results/SCENE/SNR/METHOD, without a scene or a level that is the only one."""
        experiment = self._experiment
        path = Path("results")
        if len(experiment.scenes) > 1:
            path /= _folder_names(self._scenes)[task.scene.name]
        if len(experiment.snr) > 1:
            path /= "no-noise" if task.snr is None else f"{task.snr!r}".removesuffix(".0") + "dB"
        return path / _folder_names(method.name for method in experiment.methods)[task.method.name]

    def _experiment_record(self) -> dict[str, Any]:
        return experiment_record(
            self._experiment,
            {name: checked.materials for name, checked in self._scenes.items()},
            {name: checked.inputs for name, checked in self._scenes.items()},
            {
                method: inputs
                for checked in self._scenes.values()
                for method, inputs in checked.method_inputs.items()
            },
            self._output.target,
        )

    def forget_earlier_trials(self) -> None:
        """Leave in the journal only the trials of the tables that now stand."""
        self._journal.keep_only(
            {key: trial for key, trial in self._trials.items() if trial.error is None}
        )


def _is_resumed(folder: Path, experiment: Experiment) -> bool:
    """Say whether a folder holds a comparison of any of these scenes, which may be replaced."""
    with suppress(HsuError, OSError, KeyError, TypeError):
        scenes = read_record(folder / "compare.json")["experiment"]["scenes"]
        return bool(
            {scene["name"] for scene in scenes} & {scene.name for scene in experiment.scenes}
        )
    return False


def _is_within(trial: Trial, time_limit: float | None) -> bool:
    return time_limit is None or float(trial.figures.get("seconds") or 0) <= time_limit


def _for_workers(scene: ExperimentScene, loaded: CubeInput) -> ExperimentScene:
    """Return a scene for workers, which have another working directory and none of our memory."""
    source = scene.source
    if isinstance(source, Recipe):
        source = replace(
            source, reference=source.reference.absolute() if source.reference else None
        )
    elif not source.path:
        source = loaded
    is_path = isinstance(scene.truth, str | os.PathLike)
    truth = Path(scene.truth).absolute() if is_path else scene.truth
    return ExperimentScene(scene.name, source, scene.request.with_paths(Path.absolute), truth)


def _describe_method(method: ComparedMethod, scene: ExperimentScene) -> dict[str, Any]:
    """Name a method so that none is taken for a published one that it is not."""
    preset = None
    reconstruction = False
    if isinstance(method, BuiltInMethod):
        settings = method.request_for(scene.request).settings
        reconstruction = settings.algorithm.reconstruction
        preset = settings.preset if "preset" in settings.algorithm.options else None
    remark = " (reconstruction)" if reconstruction else _PRESET_REMARKS[preset]
    return {
        "method": method.name,
        "label": method.name + remark,
        "preset": preset,
        "reconstruction": reconstruction,
    }


def _trial_columns(trial: Trial) -> dict[str, Any]:
    columns = {"error": trial.error, "stopped": None, **trial.figures}
    return {**columns, "relevant_figures": trial.relevant_figures}


def _folder_names(names: Iterable[str]) -> dict[str, str]:
    """Return a folder's name for each name. They differ even where letter case does not count."""
    plain = {name: re.sub(r"\W", "-", name)[:_MAX_FOLDER_NAME] or "-" for name in names}
    numbered = distinct_names(text.casefold() for text in plain.values())
    return {
        name: text + distinct.removeprefix(text.casefold())
        for (name, text), distinct in zip(plain.items(), numbered, strict=True)
    }
