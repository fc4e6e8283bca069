"""What `--resume` may keep."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.batch_folder import EarlierScene
from hsu_cli.pipeline.record import request_record
from hsu_cli.results.inputs import RunInputs
from hsu_cli.results.schema import validate_run_record
from hsu_cli.results.stored import is_complete_result
from hsu_cli.results.text_files import read_record, to_json


def finished_record(path: Path, folder: Path, job: Job) -> dict[str, Any] | None:
    """Return the record in `folder` if it is of this request on these very files, and is whole."""
    with suppress(HsuError, OSError):
        record = read_record(folder / "run.json")
        # Read back, the request gains the defaults of options that were added since.
        run, request = validate_run_record(record, folder)
        same_request = to_json(request.as_record()) == to_json(request_record(job.request, folder))
        digest = run.source.model_sha256 if run.source else None
        if (
            same_request
            and digest == job.model_digest
            and not run.edits
            and is_complete_result(folder)
        ):
            files = *CubeInput.open(path, job.request.options).info.files, *job.given.files
            if list(checksums(files).values()) == [file.sha256 for file in run.input.files]:
                return record
    return None


def check_same_cube(path: Path, folder: Path, job: Job) -> None:
    """Refuse to redo the result in `folder` from another cube, which would lose that result."""
    scene = EarlierScene.from_result(folder)
    if scene is None:
        return
    is_same_file = scene.is_read_from(path) or scene.has_moved_to(path)
    if not is_same_file or scene.is_other_part_of_file(path, job):
        raise HsuError(
            f"{folder} holds the result of another cube, from {scene.cube.name}. To make a batch, "
            "give both cubes and another -o. To replace it, add --overwrite.",
            code="not-a-batch",
        )


def has_same_model(inputs: RunInputs, job: Job) -> bool:
    """Say whether a result has a job's model, or its settings if the job fits one."""
    source = inputs.run.source
    if source or job.model_digest:
        return source is not None and source.model_sha256 == job.model_digest
    asked = job.request
    recorded = inputs.find_request()
    recorded = replace(
        recorded,
        # As it was asked for, although a large library may have called for another.
        settings=replace(recorded.settings, method=inputs.run.request.settings["method"]),
        options=asked.options,
        report=asked.report,
        file_format=asked.file_format,
    )
    first, second = (request.with_paths(Path.resolve).as_record() for request in (recorded, asked))
    return to_json(first) == to_json(second)
