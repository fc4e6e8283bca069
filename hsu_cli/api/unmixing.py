"""Fitting a model to a cube, and repeating a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast, overload

from numpy.typing import ArrayLike

from hsu_cli.analysis.evaluate.drift import version_drift_warnings
from hsu_cli.api.arguments import PathLike, SpectraLike, as_path, build_request, optional_path
from hsu_cli.api.launch import batch_paths, launch_job
from hsu_cli.api.urls import refuses_urls
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce, record_with_notes
from hsu_cli.base.progress import Progress
from hsu_cli.options.request import INPUT_OPTIONS, OUTPUT_OPTIONS, check_option_names
from hsu_cli.options.settings import MaterialCount, Settings
from hsu_cli.pipeline.jobs.rerun import recorded_job
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.scan.opening import CubeLike
from hsu_cli.runtime.workers import Workers


@refuses_urls
def unmix(
    cube: CubeLike,
    materials: MaterialCount = None,
    settings: Settings | None = None,
    *,
    wavelengths: ArrayLike | str | Path | None = None,
    endmembers: SpectraLike | Sequence[PathLike] | None = None,
    library: SpectraLike | None = None,
    **options: Any,
) -> Result:
    """Find a cube's endmembers and abundances, with the same bits as `hsu unmix`.

    Parameters
    ----------
    cube
        A `Cube`, a path, a `DataArray`, or an array with NaN where there is no data: an image
        (rows, cols, bands), or rows of spectra (pixels, bands).
    materials
        R, or "auto". By default as many as the `endmembers`, and without those "auto".
    settings
        How to unmix.
    wavelengths
        The band centres in nanometres, or a file of them, for a cube that has none.
    endmembers
        Known spectra, held fixed: a path, a `Spectra`, an array (bands, spectra), a mapping of
        names to spectra, a DataFrame or a `DataArray`. Or a list of paths, each of which may be a
        control image of one dye.
        With `classes="COLUMN"`, they are a library whose classes are mapped.
    library
        Spectra from which to name the materials, in the same forms.
    **options
        Any other flag of `hsu unmix` that shapes the result: `rank=30`, `drop_bands=[1, 2]`.
        Also `progress`, as for `unmix_to_folder`.

    Returns
    -------
    Result
        The spectra, the layers and the record. `spectra.bands` says which bands were used.
    """
    progress = options.pop("progress", None)
    given = {"materials": materials, "endmembers": endmembers, "library": library, **options}
    if wavelengths is not None:
        given["wavelengths"] = wavelengths
    if batch_paths(cube):
        raise HsuError("unmix takes one cube. Give several to unmix_to_folder.")
    request = build_request(settings, None, given)
    make_job = partial(UnmixJob.from_request, cube=cube)
    return cast(Result, launch_job(cube, request, make_job, RunOptions(progress=progress)))


@refuses_urls
def unmix_to_folder(
    cube: CubeLike | Sequence[PathLike],
    folder: PathLike,
    materials: MaterialCount = None,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Unmix a file of any size into a result folder. This is what `hsu unmix` calls.

    Parameters
    ----------
    cube, folder
        What to read, and the folder to write. A list of paths is a batch.
    materials, settings, **options
        As for `unmix`. The options include `report`, `file_format`, `memory` and
        `shared_endmembers`.
    overwrite, resume, jobs, scheduler
        As the flags of these names.
    progress
        Called with each step, which has an `iteration`, its `limit` and the `objective`.
    command
        Text for the record's `command`.

    Returns
    -------
    dict
        The content of `run.json`; of a batch, the `output` and a row for each of its `scenes`.
    """
    run_options = RunOptions(
        output=as_path(folder),
        overwrite=overwrite,
        resume=resume,
        shared_endmembers=options.pop("shared_endmembers", False),
        workers=Workers(jobs, scheduler),
        progress=progress,
        command=command,
    )
    request = build_request(settings, None, {"materials": materials, **options})
    return cast(
        dict[str, Any],
        launch_job(cube, request, partial(UnmixJob.from_request, cube=cube), run_options),
    )


@overload
def init_spa(
    cube: CubeLike, materials: MaterialCount = None, *, output: None = None, **options: Any
) -> Result: ...
@overload
def init_spa(
    cube: CubeLike, materials: MaterialCount = None, *, output: PathLike, **options: Any
) -> dict[str, Any]: ...
@refuses_urls
def init_spa(
    cube: CubeLike,
    materials: MaterialCount = None,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    command: str | None = None,
    **options: Any,
) -> Any:
    """Pick endmembers from among the pixels, as `hsu init-spa` does.

    Parameters
    ----------
    cube, materials
        As for `unmix`.
    output, overwrite, command
        As for `unmix_to_folder`.
    **options
        Fields of `InputOptions`, and `report`, `file_format` and `memory`.

    Returns
    -------
    Result or dict
        In its record, each of the `materials` has the `row` and `col` of its pixel.
    """
    check_option_names(options, [*INPUT_OPTIONS, *OUTPUT_OPTIONS])
    request = build_request(None, None, {"materials": materials, "method": "spa", **options})
    run_options = RunOptions(output=optional_path(output), overwrite=overwrite, command=command)
    return launch_job(cube, request, partial(UnmixJob.from_request, cube=cube), run_options)


@overload
def rerun(
    record: PathLike,
    output: None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    command: str | None = None,
) -> Result: ...
@overload
def rerun(
    record: PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    command: str | None = None,
) -> dict[str, Any]: ...
@refuses_urls
def rerun(
    record: PathLike,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    command: str | None = None,
) -> Any:
    """Repeat a run whose inputs have not changed, as `hsu rerun` does.

    Parameters
    ----------
    record
        A result folder, or its `run.json`.
    output, overwrite, progress, command
        As for `unmix_to_folder`.

    Returns
    -------
    Result or dict
        The new result, or the record of `output`.
    """
    folder = optional_path(output)
    cube, job = recorded_job(as_path(record), folder)
    review = partial(version_drift_warnings, as_path(record))
    run_options = RunOptions(
        output=folder, overwrite=overwrite, progress=progress, command=command, review=review
    )
    repeated = launch_job(cube, job.request, lambda _: job, run_options)
    if folder:
        return repeated
    drift = review(repeated)
    announce(drift)
    return replace(repeated, record=record_with_notes(repeated.record, drift))
