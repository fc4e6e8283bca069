"""Many scenes in one run: a folder for each, and a summary."""

from __future__ import annotations

import csv
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError, describe_failure
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, announce, log, silence_notes, warning
from hsu_cli.base.progress import Step
from hsu_cli.io.text.text import read_text, unguard_cell
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.resume import finished_record
from hsu_cli.pipeline.jobs.shared import share_endmembers
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.folder import check_unused, claim_output, discard_partials, output_file
from hsu_cli.results.stored import write_spectra
from hsu_cli.results.text_files import write_dicts
from hsu_cli.runtime.memory import default_budget
from hsu_cli.runtime.workers import Workers

SHARED_NAME = "shared_endmembers.csv"
SUMMARY_NAME = "summary.csv"
INDEX_NAME = "index.html"
_INDEX_HEAD_BYTES = 1000  # The page names its generator within this many bytes of its start.


def run_batch(paths: Sequence[Path], job: Job, options: RunOptions) -> list[dict[str, Any]]:
    """Map each scene into a folder within the output, and return the rows of `summary.csv`."""
    folder = options.output
    assert folder
    _check_distinct_folders(paths)
    workers = options.workers
    may_replace = options.may_replace
    inputs = job.inputs
    request = job.request
    # A worker has another working directory.
    for_worker = Path.absolute if workers.remote else Path
    if not request.memory and workers.jobs > 1:
        request = replace(request, memory=default_budget(workers.jobs))
    with claim_output(folder), ExitStack() as outputs:
        summary = outputs.enter_context(output_file(folder / SUMMARY_NAME, may_replace, inputs))
        if request.report:
            index = outputs.enter_context(output_file(folder / INDEX_NAME, may_replace, inputs))
        for path in paths:
            with claim_output(folder / _folder_name(path)):
                check_unused(folder / _folder_name(path), may_replace)
            # A worker that is killed or interrupted cannot tidy up after itself.
            outputs.callback(discard_partials, folder / _folder_name(path))
        outputs.callback(workers.close)
        job = replace(job, request=request)
        shared_notes: list[Note] = []
        if options.shared_endmembers:
            table = outputs.enter_context(output_file(folder / SHARED_NAME, may_replace, inputs))
            spectra, job, shared_notes = share_endmembers(
                paths, job, for_worker(folder / SHARED_NAME)
            )
            write_spectra(table, spectra)
            announce(shared_notes)
        # A scene is one task, which has neither workers nor a progress bar of its own.
        task_options = replace(options, workers=Workers(), progress=None)
        run_scene = partial(_run_scene, for_worker(folder), job, task_options)
        outcomes = workers.map(
            run_scene, map(for_worker, paths), lambda _, reason: {"error": reason}
        )
        rows = []
        for path, outcome in zip(paths, outcomes, strict=True):
            rows.append(_summary_row(path, outcome))
            _announce_outcome(rows[-1], outcome, {note.text for note in shared_notes})
            if options.progress:
                options.progress(Step(len(rows), len(paths), np.nan, np.empty(0)))
        write_dicts(summary, rows)
        if request.report:
            from hsu_cli.report.batch_index import write_index

            write_index(index, folder, rows)
        elif may_replace and _is_index(folder / INDEX_NAME):  # It would show the earlier run.
            (folder / INDEX_NAME).unlink()
    return rows


def scene_folders(folder: Path) -> tuple[list[Path], list[str]]:
    """Return the results in a batch's folder, and the names of the scenes that failed."""
    text = read_text(folder / SUMMARY_NAME, MAX_TABLE_BYTES, "a table")
    failed = [
        unguard_cell(row.get("scene") or "")
        for row in csv.DictReader(StringIO(text))
        if row.get("status") == "failed"
    ]
    folders = sorted(record.parent for record in folder.glob("*/run.json"))
    return [path for path in folders if not path.name.startswith(".hsu-")], failed


def _check_distinct_folders(paths: Sequence[Path]) -> None:
    """Refuse scenes whose folders would have one name, even if only where case is ignored."""
    counts = Counter(_folder_name(path).lower() for path in paths)
    if clashing := [str(path) for path in paths if counts[_folder_name(path).lower()] > 1]:
        raise HsuError(
            f"{' and '.join(clashing[:2])} would share a folder. Rename one, or run each alone."
        )


def _is_index(path: Path) -> bool:
    """Return whether a file is an index page that hsu wrote."""
    generator = b'<meta name="generator" content="hsu'
    return path.is_file() and generator in path.read_bytes()[:_INDEX_HEAD_BYTES]


def _folder_name(path: Path) -> str:
    """Return the name of a scene's folder, which is never `..` or that of a file of the batch."""
    name = Path(os.path.abspath(path)).name if path.is_dir() else path.stem  # noqa: PTH100
    reserved = name.lower() in (SUMMARY_NAME, SHARED_NAME, INDEX_NAME) or name.startswith(".hsu-")
    return f"_{path.name}" if reserved or not name.strip(". ") else name


def _run_scene(folder: Path, job: Job, options: RunOptions, path: Path) -> dict[str, Any]:
    """Map a scene and return its record or error. It is safe to repeat after a worker's death."""
    target = folder / _folder_name(path)
    try:
        with silence_notes():
            # Without either flag the folder began empty, so a result in it is from a first try.
            reusable = options.resume or not options.overwrite
            if reusable and (record := finished_record(path, target, job)):
                return {**record, "skipped": True} if options.resume else record
            _, record, notes = write_result(path, job, replace(options, output=target))
            return {**record, "detail_notices": {note.text for note in notes if note.detail}}
    except Exception as error:
        return {"error": describe_failure(error)}


def _summary_row(path: Path, outcome: dict[str, Any]) -> dict[str, Any]:
    if "error" in outcome:
        status = "failed"
    elif "skipped" in outcome:
        status = "skipped"
    else:
        status = "done"
    return {
        "scene": _folder_name(path),
        "input": str(path),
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
