"""Correcting a result."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, overload

from hsu_cli.analysis.calibrate import fit_calibration
from hsu_cli.api.arguments import PathLike, TruthLike, as_path, build_request, optional_path
from hsu_cli.api.launch import launch_job
from hsu_cli.api.urls import refuses_urls
from hsu_cli.base.errors import HsuError
from hsu_cli.base.progress import Progress
from hsu_cli.options.request import EDIT_OPTIONS
from hsu_cli.pipeline.jobs.changes import Changes, MaterialNameOrNumber, Texts
from hsu_cli.pipeline.jobs.edit import EditJob
from hsu_cli.pipeline.jobs.labels import GivenLabels, LabelsLike
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions, run_in_memory
from hsu_cli.pipeline.scan.opening import CubeLike
from hsu_cli.pipeline.write import write_result
from hsu_cli.results.stored import StoredResult, open_result
from hsu_cli.results.text_files import stamp_record
from hsu_cli.runtime.workers import Workers


@overload
def edit(result: Result | PathLike, *, output: None = None, **flags: Any) -> Result: ...
@overload
def edit(result: Result | PathLike, *, output: PathLike, **flags: Any) -> dict[str, Any]: ...
@refuses_urls
def edit(
    result: Result | PathLike,
    *,
    label: LabelsLike | None = None,
    labels: PathLike | None = None,
    merge: Mapping[str, MaterialNameOrNumber | Iterable[MaterialNameOrNumber]]
    | Texts
    | None = None,
    rename: Mapping[Any, str] | Texts | None = None,
    drop: MaterialNameOrNumber | Iterable[MaterialNameOrNumber] | None = None,
    add: Mapping[str, Sequence[int]] | Texts | None = None,
    calibrate: TruthLike | None = None,
    cube: CubeLike | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
    **options: Any,
) -> Any:
    """Label spots, or change the materials, as `hsu edit` does. The result is left as it is.

    Parameters
    ----------
    result
        A `Result` or its folder. A material is its name, or its number from 1.
    label
        Classes and the rows and columns, from 0, of their pixels: `{"tree": [(18, 11), (40, 3)],
        "water": (70, 9)}`. The classes become the materials. Labels add up over edits.
    labels
        A file of such points with the column `class`, such as a result's `spots.csv` filled in.
    merge
        New names and their parts: `{"tree": [3, 5]}`.
    rename
        Materials and their new names: `{2: "water"}`.
    drop
        Materials to solve the maps without.
    add
        New names and the row and column, from 0, of a pixel of each: `{"grass": (18, 11)}`.
    calibrate
        Known fractions of some mixtures, as `evaluate` takes a truth, to scale the fractions to.
    cube
        The result's cube, if it has moved or no file holds it. Only labels, `drop`, `add` and
        `samples` need it.
    output, overwrite, jobs, scheduler, progress, command
        As for `unmix_to_folder`.
    **options
        `samples` and `classes`, to add materials from places; `report`, `file_format`, `memory`.

    Returns
    -------
    Result or dict
        The new result, or the record of `output`.
    """
    source = open_source(result)
    edit_request = build_request(None, None, options, EDIT_OPTIONS)
    earlier_edits = source.run.edits or ()
    changes = Changes.from_arguments(source.spectra.names, merge, rename, drop, add, earlier_edits)
    column = None if edit_request.samples else edit_request.classes
    given_labels = GivenLabels.from_arguments(label, optional_path(labels), column)
    solves_again = changes.drops or changes.adds or edit_request.samples or given_labels.names
    if calibrate is not None and solves_again:
        raise HsuError(
            "--calibrate needs the final materials. Label, drop and add in an edit before it."
        )
    factors = None if calibrate is None else fit_calibration(source, calibrate, changes)
    run_options = RunOptions(
        output=checked_output(output, source),
        overwrite=overwrite,
        workers=Workers(jobs, scheduler),
        progress=progress,
        command=command,
    )
    make_job = partial(
        EditJob.from_result, source, changes, given_labels, factors, edit_request, command
    )
    if cube is None:
        job = None if solves_again else make_job(source.inputs.find_request())
        if job and (recorded := job.without_cube()):
            if run_options.output:
                return write_result(recorded, job, run_options).record
            edited = run_in_memory(recorded, job, run_options)
            return replace(edited, record=stamp_record(edited.record), cube=source.cube)
        cube = source.find_cube()
    cube_path = Path(cube) if isinstance(cube, str | os.PathLike) else None
    return launch_job(cube, source.inputs.find_request(cube_path), make_job, run_options)


def open_source(result: Result | PathLike) -> StoredResult:
    if isinstance(result, Result):
        return result.stored.as_source()
    path = as_path(result)
    return open_result(path.parent if path.name == "run.json" else path).as_source()


def checked_output(output: PathLike | None, source: StoredResult) -> Path | None:
    """Return the output folder. Refuse the source's folder, under any of its names."""
    folder = optional_path(output)
    if folder and source.folder and folder.exists() and folder.samefile(source.folder):
        raise HsuError(f"{folder} is the result itself, which is never changed. Choose another -o.")
    return folder
