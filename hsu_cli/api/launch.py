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
from hsu_cli.pipeline.jobs.batch_folder import earlier_scenes, holds_batch_error, is_batch_folder
from hsu_cli.pipeline.jobs.resume import check_same_cube, finished_record
from hsu_cli.pipeline.run import RunOptions, run_in_memory
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.text_files import stamp_record


def launch_job(
    cube: Any, request: Request, make_job: Callable[[Request], Job], options: RunOptions
) -> Any:
    """Return a `Result`, or the output folder's record. A batch gives a list, or its summary."""
    paths = batch_paths(cube)
    if options.output:
        paths = _paths_for_output(cube, paths, options)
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
            job = make_job(request).for_cube(cube)
            if options.resume and (record := finished_record(Path(cube), options.output, job)):
                log.info("Skipped %s, which is already done.", Path(cube))
                return record
            if options.resume and not options.overwrite:
                check_same_cube(Path(cube), options.output, job)
            return write_result(Path(cube), job, options).record
        job = make_job(request).for_cube(cube)
        opened, request = open_input(cube, job.request)
        job = replace(job, request=request)
        if options.output:
            return write_result(opened, job, options).record
        result = run_in_memory(opened, job, options)
    # A cube that no file holds stays with its result, so that the result can be edited.
    cube_in_memory = None if opened.info.path else cube
    return replace(result, record=stamp_record(result.record), cube=cube_in_memory)


def _paths_for_output(cube: Any, paths: list[Path], options: RunOptions) -> list[Path]:
    """Return the paths of a batch, to which one cube belongs if it resumes a batch's folder.

    One result and a batch never share a folder, since the result would hide the batch.
    """
    folder = options.output
    assert folder
    has_summary = is_batch_folder(folder)
    has_result = (folder / "run.json").is_file()
    if paths and has_result and not has_summary:
        raise HsuError(
            f"{folder} holds one result, so it cannot hold a batch. Choose another -o.",
            code="not-a-batch",
        )
    if paths:
        return paths
    was_interrupted = options.resume and not has_result and earlier_scenes(folder)
    if not (has_summary or was_interrupted):
        return []
    if options.resume and isinstance(cube, str | os.PathLike):
        return [Path(cube)]
    raise holds_batch_error(folder)


def batch_paths(cube: Any) -> list[Path]:
    """Return the paths of a batch, or none if this is one cube."""
    is_batch = isinstance(cube, list | tuple) and all(
        isinstance(item, str | os.PathLike) for item in cube
    )
    return [Path(path) for path in cube] if is_batch else []
