"""Many scenes in one run: a folder for each, and a summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.types import Progress, Step
from hsu_cli.errors import HsuError, reason_of
from hsu_cli.io.results.folder import check_unused, discard_partials, output_file
from hsu_cli.io.results.stored import write_spectra
from hsu_cli.io.results.text_files import write_dicts
from hsu_cli.notes import Note, announce, log, silenced, warning
from hsu_cli.pipeline import plan
from hsu_cli.pipeline.guidance import Guidance
from hsu_cli.pipeline.request import Request
from hsu_cli.pipeline.run import Context
from hsu_cli.pipeline.workers import Workers
from hsu_cli.workflows.shared import share_endmembers
from hsu_cli.workflows.unmix import finished_record, unmix_file

SHARED_NAME = "shared_endmembers.csv"


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """How to treat several scenes. With `shared`, one set of endmembers is fitted to them all."""

    overwrite: bool = False
    resume: bool = False
    shared: bool = False
    command: str | None = None


def unmix_batch(
    paths: Sequence[Path],
    folder: Path,
    request: Request,
    campaign: Campaign,
    workers: Workers,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Unmix each scene into `folder/<stem>`, and return the rows of `summary.csv`."""
    stems = Counter(path.stem.lower() for path in paths)
    if twins := [str(path) for path in paths if stems[path.stem.lower()] > 1]:
        raise HsuError(
            f"{' and '.join(twins[:2])} would share a folder. Run them apart, or rename one."
        )
    replacing = campaign.overwrite or campaign.resume
    for path in paths:
        check_unused(folder / path.stem, replacing)
    inputs = Guidance.of(request).files
    request = replace(
        request,
        memory=request.memory or (plan.default_budget(workers.jobs) if workers.jobs > 1 else None),
    )
    with output_file(folder / "summary.csv", replacing, inputs) as summary, ExitStack() as cleanup:
        for path in paths:  # A worker that is killed or interrupted cannot tidy up after itself.
            cleanup.callback(discard_partials, folder / path.stem)
        shared: list[Note] = []
        if campaign.shared:
            with output_file(folder / SHARED_NAME, replacing, inputs) as table:
                spectra, request, shared = share_endmembers(paths, request)
                write_spectra(table, spectra)
            request = replace(request, endmembers=folder / SHARED_NAME)
            announce(shared)
        # A worker has another working directory.
        place = Path.absolute if workers.remote else Path
        work = partial(_scene, place(folder), request.with_paths(place), campaign, shared)
        answers = workers.map(work, map(place, paths), lambda _, reason: {"error": reason})
        rows = []
        for path, answer in zip(paths, answers, strict=True):
            rows.append(_row(path, answer))
            _tell(rows[-1], answer, {note.text for note in shared})
            if progress:
                progress(Step(len(rows), len(paths), np.nan, np.empty(0)))
        write_dicts(summary, rows)
    return rows


def _scene(
    folder: Path, request: Request, campaign: Campaign, notes: list[Note], path: Path
) -> dict[str, Any]:
    """Return a scene's record, or its error. Doing it twice, as after a worker's death, is safe."""
    target = folder / path.stem
    try:
        with silenced():
            if campaign.resume and (record := finished_record(path, target, request)):
                return {**record, "skipped": True}
            return unmix_file(
                path, target, request, True, Context(command=campaign.command, notes=notes)
            )
    except Exception as error:
        return {"error": reason_of(error)}


def _row(path: Path, answer: dict[str, Any]) -> dict[str, Any]:
    status = "failed" if "error" in answer else "skipped" if "skipped" in answer else "done"
    return {
        "scene": path.stem,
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
        for make, texts in ((Note, answer["notices"]), (warning, answer["warnings"])):
            announce(make(f"{row['scene']}: {text}") for text in texts if text not in told)
