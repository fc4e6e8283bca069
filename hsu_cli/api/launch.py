"""Running a job: for one cube or a batch, into memory or into a folder."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import log
from hsu_cli.options.request import Request
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.batch import run_batch
from hsu_cli.pipeline.jobs.resume import finished_record
from hsu_cli.pipeline.run import RunOptions, run_in_memory
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.text_files import stamp_record


def launch_job(
    cube: Any, request: Request, make_job: Callable[[Request], Job], options: RunOptions
) -> Any:
    """Return a `Result`, or the output folder's record. A batch gives a list, or its summary.

    The job is made here, since a `Cube` adds the options that it was read with to the request.
    """
    paths = batch_paths(cube)
    if options.shared_endmembers and not paths:
        raise HsuError("--shared-endmembers needs several cubes.")
    if paths and not options.output:
        return [launch_job(path, request, make_job, options) for path in paths]
    with options.workers:
        if paths:
            if options.workers.remote:  # A worker has another working directory.
                request = request.with_paths(Path.absolute)
            rows = run_batch(paths, make_job(request), options)
            return {"output": options.output, "scenes": rows}
        if options.output and isinstance(cube, str | os.PathLike):
            job = make_job(request)
            if options.resume and (record := finished_record(Path(cube), options.output, job)):
                log.info("Skipped %s, which is already done.", Path(cube))
                return record
            return write_result(Path(cube), job, options).record
        opened, request = open_input(cube, request)
        if options.output:
            return write_result(opened, make_job(request), options).record
        result = run_in_memory(opened, make_job(request), options)
    # A cube that no file holds stays with its result, so that the result can be edited.
    cube_in_memory = None if opened.info.path else cube
    return replace(result, record=stamp_record(result.record), cube=cube_in_memory)


def batch_paths(cube: Any) -> list[Path]:
    """Return the paths of a batch, or none if this is one cube."""
    is_batch = isinstance(cube, list | tuple) and all(
        isinstance(item, str | os.PathLike) for item in cube
    )
    return [Path(path) for path in cube] if is_batch else []
