"""Mapping other cubes with a result's model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, overload

from hsu_cli.api.arguments import PathLike, build_request
from hsu_cli.api.editing import checked_output, open_source
from hsu_cli.api.launch import batch_paths, launch_job
from hsu_cli.api.urls import refuses_urls
from hsu_cli.base.progress import Progress
from hsu_cli.options.request import APPLY_OPTIONS
from hsu_cli.pipeline.jobs.apply import ApplyJob
from hsu_cli.pipeline.jobs.inherit import SourceReading
from hsu_cli.pipeline.jobs.legacy import ensure_model
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.scan.opening import CubeLike
from hsu_cli.runtime.workers import Workers


@overload
def apply(
    result: Result | PathLike, cube: list[str] | list[Path], *, output: None = None, **flags: Any
) -> list[Result]: ...
@overload
def apply(
    result: Result | PathLike, cube: CubeLike, *, output: None = None, **flags: Any
) -> Result: ...
@overload
def apply(
    result: Result | PathLike,
    cube: CubeLike | Sequence[PathLike],
    *,
    output: PathLike,
    **flags: Any,
) -> dict[str, Any]: ...
@refuses_urls
def apply(
    result: Result | PathLike,
    cube: CubeLike | Sequence[PathLike],
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
    **options: Any,
) -> Any:
    """Map another cube with a result's model and settings, as `hsu apply` does.

    Parameters
    ----------
    result
        A `Result` or its folder.
    cube
        As for `unmix`. A list of paths is a batch.
    output, overwrite, resume, jobs, scheduler, progress, command
        As for `unmix_to_folder`.
    **options
        Fields of `InputOptions`, `spectra_scale`, `report`, `file_format` and `memory`. The
        result's input options carry over unless `inherit=False`: all to its own cube, and to one
        stored alike those that give the values their meaning. Each keyword overrides its own.

    Returns
    -------
    Result, list or dict
        A result for each cube. With `output`, what `unmix_to_folder` returns.
    """
    source = open_source(result)
    inherit = options.pop("inherit", True)
    request = build_request(None, None, options, APPLY_OPTIONS)
    run_options = RunOptions(
        output=checked_output(output, source),
        overwrite=overwrite,
        resume=resume,
        workers=Workers(jobs, scheduler),
        progress=progress,
        command=command,
    )
    reading = SourceReading.from_result(source) if inherit else None
    cubes: Sequence[Any] = batch_paths(cube) or [cube]
    first_request = request
    if reading and not source.model:
        first_request = reading.complete_request(request, cubes[0])[0]
    source, notes = ensure_model(source, cubes, first_request)
    return launch_job(
        cube, request, partial(ApplyJob.from_result, source, notes, reading), run_options
    )
