"""Many scenes in one run: a folder for each, and a summary."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError, describe_failure, failure_code
from hsu_cli.base.notes import Note, announce, log, silence_notes, warning
from hsu_cli.base.progress import Step
from hsu_cli.base.spectra import abridge_names
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.batch_folder import (
    INDEX_NAME,
    SHARED_NAME,
    SUMMARY_NAME,
    EarlierScene,
    earlier_scenes,
    folder_names,
)
from hsu_cli.pipeline.jobs.resume import finished_record, has_same_model
from hsu_cli.pipeline.jobs.shared import share_endmembers
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.folder import check_unused, claim_output, discard_partials, output_file
from hsu_cli.results.stored import open_result, write_spectra
from hsu_cli.results.text_files import write_dicts
from hsu_cli.runtime.memory import default_budget
from hsu_cli.runtime.workers import Workers

_INDEX_HEAD_BYTES = 1000  # The page names its generator within this many bytes of its start.


def run_batch(paths: Sequence[Path], job: Job, options: RunOptions) -> list[dict[str, Any]]:
    """Map each scene into a folder within the output, and return their rows of `summary.csv`.

    Each row also has the `code` of its error, or None.
    With `resume`, the scenes that the batch already has stay in its summary and its index.
    """
    folder = options.output
    assert folder
    workers = options.workers
    may_replace = options.may_replace
    inputs = job.inputs
    request = job.request
    # A worker has another working directory.
    for_worker = Path.absolute if workers.remote else Path
    if not request.memory and workers.jobs > 1:
        request = replace(request, memory=default_budget(workers.jobs))
    with claim_output(folder), ExitStack() as outputs:
        earlier = earlier_scenes(folder) if may_replace else []
        names = folder_names(paths, earlier, job, keep_earlier=options.resume)
        cubes = dict(zip(names, paths, strict=True))
        if options.resume and options.shared_endmembers:
            cubes = _with_earlier_cubes(cubes, earlier)
        kept = _scenes_to_keep(earlier, cubes, job) if options.resume else []
        has_index = request.report or (bool(kept) and _is_index(folder / INDEX_NAME))
        summary = outputs.enter_context(output_file(folder / SUMMARY_NAME, may_replace, inputs))
        if has_index:
            index = outputs.enter_context(output_file(folder / INDEX_NAME, may_replace, inputs))
        for name in cubes:
            with claim_output(folder / name):
                check_unused(folder / name, may_replace)
            # A worker that is killed or interrupted cannot tidy up after itself.
            outputs.callback(discard_partials, folder / name)
        outputs.callback(workers.close)
        job = replace(job, request=request)
        shared_notes: list[Note] = []
        if options.shared_endmembers:
            table = outputs.enter_context(output_file(folder / SHARED_NAME, may_replace, inputs))
            spectra, job, shared_notes = share_endmembers(
                list(cubes.values()), job, for_worker(folder / SHARED_NAME)
            )
            write_spectra(table, spectra)
            announce(shared_notes)
        # A scene is one task, which has neither workers nor a progress bar of its own.
        task_options = replace(options, in_batch=True, workers=Workers(), progress=None)
        run_scene = partial(_run_scene, job, task_options)
        tasks = [(for_worker(path), for_worker(folder / name)) for name, path in cubes.items()]
        outcomes = workers.map(
            run_scene, tasks, lambda _, reason: {"error": reason, "code": "worker-lost"}
        )
        rows = []
        codes = []
        for (name, path), outcome in zip(cubes.items(), outcomes, strict=True):
            rows.append(_summary_row(name, str(path), outcome))
            codes.append(outcome.get("code"))
            _announce_outcome(rows[-1], outcome, {note.text for note in shared_notes})
            if options.progress:
                options.progress(Step(len(rows), len(cubes), np.nan, np.empty(0)))
        all_rows = [*(_kept_row(folder, scene) for scene in kept), *rows]
        if kept:  # Each scene keeps its place, and new ones come last.
            places = {scene.name: place for place, scene in enumerate(earlier)}
            all_rows.sort(key=lambda row: places.get(row["scene"], len(places)))
        write_dicts(summary, all_rows)
        if has_index:
            from hsu_cli.report.batch_index import write_index

            write_index(index, folder, all_rows)
        elif may_replace and _is_index(folder / INDEX_NAME):  # It would show the earlier run.
            (folder / INDEX_NAME).unlink()
    return [{**row, "code": code} for row, code in zip(rows, codes, strict=True)]


def _scenes_to_keep(
    earlier: Sequence[EarlierScene], names: Collection[str], job: Job
) -> list[EarlierScene]:
    """Return the earlier scenes that stay in the batch, beside those with these `names`.

    Several cubes that are redone with another model or other settings begin the batch anew.
    """
    listed = [scene for scene in earlier if scene.row and (scene.inputs or scene.has_failed)]
    others = [scene for scene in listed if scene.name not in names]
    unlike = [
        scene.name for scene in others if scene.inputs and not has_same_model(scene.inputs, job)
    ]
    if not unlike:
        return others
    difference = f"{abridge_names(tuple(unlike))} had another model or other settings"
    if len(names) > 1 and len(others) < len(listed):
        announce([warning("left-out", f"{difference}, and so left the batch. No folder is gone.")])
        return [scene for scene in others if scene.name not in unlike]
    announce(
        [warning("not-comparable", f"The batch's scenes may not be comparable: {difference}.")]
    )
    return others


def _kept_row(folder: Path, scene: EarlierScene) -> dict[str, Any]:
    """Return the summary's row for a scene that this run was not given."""
    assert scene.row
    outcome: dict[str, Any] = {"error": scene.row.get("error") or "It failed in an earlier run."}
    if not scene.has_failed:
        try:
            outcome = dict(open_result(folder / scene.name).record)
        except (HsuError, OSError) as error:
            outcome = {"error": describe_failure(error)}
    return _summary_row(scene.name, scene.row["input"], outcome)


def _with_earlier_cubes(cubes: dict[str, Path], earlier: Sequence[EarlierScene]) -> dict[str, Path]:
    """Return the cubes by folder, with those of the batch so far, which must share the new fit."""
    scenes = [scene for scene in earlier if scene.row and scene.inputs and not scene.has_failed]
    for scene in scenes:
        if scene.name not in cubes and not scene.cube.exists():
            raise HsuError(
                f"--shared-endmembers fits all the scenes again, but {scene.cube} is missing. To "
                "add a cube with the present endmembers, give a scene's folder to hsu apply.",
                code="lost-input",
            )
    if cubes.keys() >= {scene.name for scene in scenes}:
        return cubes
    return {scene.name: Path(os.path.relpath(scene.cube)) for scene in scenes} | cubes


def _is_index(path: Path) -> bool:
    """Return whether a file is an index page that hsu wrote."""
    generator = b'<meta name="generator" content="hsu'
    return path.is_file() and generator in path.read_bytes()[:_INDEX_HEAD_BYTES]


def _run_scene(job: Job, options: RunOptions, task: tuple[Path, Path]) -> dict[str, Any]:
    """Map a scene and return its record or error. It is safe to repeat after a worker's death."""
    path, target = task
    try:
        with silence_notes():
            job = job.for_cube(path)
            # Without either flag the folder began empty, so a result in it is from a first try.
            reusable = options.resume or not options.overwrite
            if reusable and (record := finished_record(path, target, job)):
                return {**record, "skipped": True} if options.resume else record
            _, record, notes = write_result(path, job, replace(options, output=target))
            # A notice about the files that the result replaced is not in its record.
            notices = [note.text for note in notes if not note.is_warning]
            details = {note.text for note in notes if note.detail}
            return {**record, "notices": notices, "detail_notices": details}
    except Exception as error:
        return {"error": describe_failure(error), "code": failure_code(error)}


def _summary_row(name: str, path: str, outcome: dict[str, Any]) -> dict[str, Any]:
    if "error" in outcome:
        status = "failed"
    elif "skipped" in outcome:
        status = "skipped"
    else:
        status = "done"
    return {
        "scene": name,
        "input": path,
        "status": status,
        "materials": len(outcome["materials"]) if "materials" in outcome else None,
        **{key: outcome.get(key) for key in ("rms_residual", "iterations", "stopped", "seconds")},
        "warnings": " ".join(outcome.get("warnings", [])),
        "error": outcome.get("error"),
        **{
            f"cover {material['name']}": material["cover"]
            for material in outcome.get("materials", ())
        },
    }


def _announce_outcome(
    row: dict[str, Any], outcome: dict[str, Any], already_announced: set[str]
) -> None:
    """Log a scene's error, or its notices and warnings under its name."""
    if row["error"]:
        log.error("%s failed: %s", row["input"], row["error"])
    elif row["status"] == "done":
        details = outcome.get("detail_notices", ())
        notes = [
            *(Note(text, detail=text in details) for text in outcome["notices"]),
            *map(warning, outcome["warning_codes"], outcome["warnings"]),
        ]
        announce(
            replace(note, text=f"{row['scene']}: {note.text}")
            for note in notes
            if note.text not in already_announced
        )
