"""Sending a job on its way: for one cube or a batch, into memory or into a folder."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import log
from hsu_cli.base.progress import Progress
from hsu_cli.options.request import Request
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.batch import Campaign, run_batch
from hsu_cli.pipeline.jobs.resume import finished_record
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import Context, run_in_memory
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.text_files import as_read_back
from hsu_cli.runtime.workers import Workers


@dataclass(frozen=True, kw_only=True)
class Launch:
    """Where and how to run. Without an `output` folder, the answer is a `Result` in memory."""

    output: Path | None = None
    overwrite: bool = False
    resume: bool = False
    shared: bool = False
    command: str | None = None
    jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __call__(self, cube: Any, request: Request, job_of: Callable[[Request], Job]) -> Any:
        """Return a `Result`, or the folder's record. A batch gives a list, or its summary."""
        paths = batch_paths(cube)
        campaign = Campaign(self.overwrite, self.resume, self.shared, self.command)
        if self.shared and not paths:
            raise HsuError("--shared-endmembers needs several cubes.")
        if paths and not self.output:
            return [self(path, request, job_of) for path in paths]
        with Workers(self.jobs, self.scheduler) as workers:
            if paths and self.output:
                # A worker has another working directory.
                job = job_of(request.with_paths(Path.absolute) if workers.remote else request)
                rows = run_batch(paths, self.output, job, campaign, workers, self.progress)
                return {"output": self.output, "scenes": rows}
            context = Context(command=self.command, workers=workers, progress=self.progress)
            if not self.output:
                return _in_memory(cube, request, job_of, context)
            if isinstance(cube, str | os.PathLike):
                source, job = Path(cube), job_of(request)
                if self.resume and (record := finished_record(source, self.output, job)):
                    log.info("Skipped %s, which is already done.", source)
                    return record
                return write_result(source, self.output, job, campaign.replacing, context)
            held, request = open_input(cube, request)
            return write_result(held, self.output, job_of(request), campaign.replacing, context)


def batch_paths(cube: Any) -> list[Path]:
    """Return the paths of a batch, or none if this is one cube."""
    listed = isinstance(cube, list | tuple) and all(isinstance(c, str | os.PathLike) for c in cube)
    return [Path(path) for path in cube] if listed else []


def _in_memory(
    cube: Any, request: Request, job_of: Callable[[Request], Job], context: Context
) -> Result:
    source, request = open_input(cube, request)
    result = run_in_memory(source, job_of(request), context)
    kept = None if result.record["input"]["path"] else cube
    return replace(result, record=as_read_back(result.record), cube=kept)
