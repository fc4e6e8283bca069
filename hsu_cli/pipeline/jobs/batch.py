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

from hsu_cli.base.errors import HsuError, reason_of
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, announce, log, silenced, warning
from hsu_cli.base.progress import Step
from hsu_cli.io.text.text import read_text, unguard_cell
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.resume import finished_record
from hsu_cli.pipeline.jobs.shared import share_endmembers
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.folder import check_unused, claimed, discard_partials, output_file
from hsu_cli.results.stored import write_spectra
from hsu_cli.results.text_files import write_dicts
from hsu_cli.runtime.memory import default_budget
from hsu_cli.runtime.workers import Workers

SHARED_NAME = "shared_endmembers.csv"
SUMMARY_NAME = "summary.csv"
INDEX_NAME = "index.html"


def run_batch(paths: Sequence[Path], job: Job, options: RunOptions) -> list[dict[str, Any]]:
    """Map each scene into a folder within the output, and return the rows of `summary.csv`."""
    folder = options.output
    assert folder
    names = Counter(_name(path).lower() for path in paths)
    if twins := [str(path) for path in paths if names[_name(path).lower()] > 1]:
        raise HsuError(
            f"{' and '.join(twins[:2])} would share a folder. Run them apart, or rename one."
        )
    workers = options.workers
    replacing = options.may_replace
    inputs = job.inputs
    request = job.request
    # A worker has another working directory.
    place = Path.absolute if workers.remote else Path
    request = replace(
        request,
        memory=request.memory or (default_budget(workers.jobs) if workers.jobs > 1 else None),
    )
    with claimed(folder), ExitStack() as outputs:
        summary = outputs.enter_context(output_file(folder / SUMMARY_NAME, replacing, inputs))
        if request.report:
            index = outputs.enter_context(output_file(folder / INDEX_NAME, replacing, inputs))
        for path in paths:
            with claimed(folder / _name(path)):
                check_unused(folder / _name(path), replacing)
            # A worker that is killed or interrupted cannot tidy up after itself.
            outputs.callback(discard_partials, folder / _name(path))
        outputs.callback(workers.close)
        job = replace(job, request=request)
        shared: list[Note] = []
        if options.shared_endmembers:
            table = outputs.enter_context(output_file(folder / SHARED_NAME, replacing, inputs))
            spectra, job, shared = share_endmembers(paths, job, place(folder / SHARED_NAME))
            write_spectra(table, spectra)
            announce(shared)
        # A scene is one task, which has neither workers nor a progress bar of its own.
        in_task = replace(options, workers=Workers(), progress=None)
        work = partial(_scene, place(folder), job, in_task)
        answers = workers.map(work, map(place, paths), lambda _, reason: {"error": reason})
        rows = []
        for path, answer in zip(paths, answers, strict=True):
            rows.append(_row(path, answer))
            _tell(rows[-1], answer, {note.text for note in shared})
            if options.progress:
                options.progress(Step(len(rows), len(paths), np.nan, np.empty(0)))
        write_dicts(summary, rows)
        if request.report:
            from hsu_cli.report.batch_index import write_index

            write_index(index, folder, rows)
        elif replacing and _is_index(folder / INDEX_NAME):  # It would show the earlier run.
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
    found = sorted(record.parent for record in folder.glob("*/run.json"))
    return [own for own in found if not own.name.startswith(".hsu-")], failed


def _is_index(path: Path) -> bool:
    return path.is_file() and b'<meta name="generator" content="hsu' in path.read_bytes()[:1000]


def _name(path: Path) -> str:
    """Return the name of a scene's folder, which is never `..` or one of the batch's own."""
    name = Path(os.path.abspath(path)).name if path.is_dir() else path.stem  # noqa: PTH100
    own = name.lower() in (SUMMARY_NAME, SHARED_NAME, INDEX_NAME) or name.startswith(".hsu-")
    return f"_{path.name}" if own or not name.strip(". ") else name


def _scene(folder: Path, job: Job, options: RunOptions, path: Path) -> dict[str, Any]:
    """Return a scene's record, or its error. Doing it twice, as after a worker's death, is safe."""
    target = folder / _name(path)
    try:
        with silenced():
            # Without either flag the folder began empty, so a result in it is from a first try.
            reusable = options.resume or not options.overwrite
            if reusable and (record := finished_record(path, target, job)):
                return {**record, "skipped": True} if options.resume else record
            _, record, notes = write_result(path, job, replace(options, output=target))
            return {**record, "detail_notices": {note.text for note in notes if note.detail}}
    except Exception as error:
        return {"error": reason_of(error)}


def _row(path: Path, answer: dict[str, Any]) -> dict[str, Any]:
    status = "failed" if "error" in answer else "skipped" if "skipped" in answer else "done"
    return {
        "scene": _name(path),
        "input": str(path),
        "status": status,
        "materials": len(answer["materials"]) if "materials" in answer else None,
        **{key: answer.get(key) for key in ("rms_residual", "iterations", "stopped", "seconds")},
        "warnings": " ".join(answer.get("warnings", [])),
        "error": answer.get("error"),
        **{f"cover {each['name']}": each["cover"] for each in answer.get("materials", ())},
    }


def _tell(row: dict[str, Any], answer: dict[str, Any], told: set[str]) -> None:
    if row["error"]:
        log.error("%s failed: %s", row["input"], row["error"])
    elif row["status"] == "done":
        details = answer.get("detail_notices", ())
        notes = [
            *(Note(text, detail=text in details) for text in answer["notices"]),
            *map(warning, answer["warning_codes"], answer["warnings"]),
        ]
        announce(replace(n, text=f"{row['scene']}: {n.text}") for n in notes if n.text not in told)
