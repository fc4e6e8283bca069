"""What `--resume` may keep."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.record import request_record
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
