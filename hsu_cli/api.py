"""The public functions. Bad input raises `HsuError`; notes go to the `hsu_cli` logger.

A function that takes an `output` folder returns its record if one is given, and else its answer in
memory.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, cast, get_args, overload

from numpy.typing import ArrayLike

from hsu_cli.analysis.compare import Comparison, compare_methods
from hsu_cli.analysis.estimate_r import MaterialEstimate, count_cube
from hsu_cli.analysis.evaluate import Evaluation, evaluate_result
from hsu_cli.analysis.info import describe, describe_file
from hsu_cli.analysis.simulate import Recipe, simulate_cube, simulate_folder
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube import Cube
from hsu_cli.io.cube_file import CubeFile
from hsu_cli.io.results.folder import output_folder
from hsu_cli.io.results.schema import checked_run
from hsu_cli.io.results.stored import open_reference, open_spectra
from hsu_cli.io.results.text_files import as_json, write_record
from hsu_cli.options.declared import checked_option
from hsu_cli.options.kinds import Number
from hsu_cli.options.request import (
    APPLY_OPTIONS,
    COMPARE_OPTIONS,
    EDIT_OPTIONS,
    INPUT_OPTIONS,
    OPTIONS,
    OUTPUT_OPTIONS,
    Request,
    check_names,
)
from hsu_cli.options.settings import (
    LIMITS,
    Estimator,
    InputOptions,
    MapFormat,
    MaterialCount,
    Settings,
)
from hsu_cli.pipeline.apply import Applying, with_model
from hsu_cli.pipeline.arguments import (
    CubeLike,
    PathLike,
    SpectraLike,
    TruthLike,
    opened,
    optional_path,
    path_of,
    request_of,
    result_or_path,
    sealed,
)
from hsu_cli.pipeline.changes import Changes, Material, Texts
from hsu_cli.pipeline.edit import Editing
from hsu_cli.pipeline.job import Fitting
from hsu_cli.pipeline.launch import Launch, batch_paths
from hsu_cli.pipeline.record import placed
from hsu_cli.pipeline.rerun import recorded_job
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.pipeline.source import Source
from hsu_cli.pipeline.write import map_format
from hsu_cli.runtime.workers import Workers


def read_cube(path: str | Path, options: InputOptions | None = None, **given: Any) -> Cube:
    """Read a cube of any supported format into memory, as the command would.

    Parameters
    ----------
    path
        The file.
    options
        How to read it.
    **given
        Fields of `InputOptions`, which override `options`: `drop_bands=[1, 2]`.

    Returns
    -------
    Cube
        The values with dead bands dropped, no-data masked and the declared scaling applied.
    """
    request = request_of(None, options, given, INPUT_OPTIONS)
    cube = CubeFile.open(path_of(path), request.options).load_checked()
    announce(cube.info.notes)
    return sealed(cube)


def read_spectra(path: str | Path) -> Spectra:
    """Read a library, a table of spectra, a folder of them, or a result's endmembers.

    Parameters
    ----------
    path
        Anything that `--endmembers` takes.

    Returns
    -------
    Spectra
        Its `values` are (bands, spectra), with NaN in the gaps. It has `names`, `bands` and
        `attributes`.
    """
    spectra = open_spectra(path_of(path))
    announce(spectra.notes)
    return spectra


def unmix(
    cube: CubeLike,
    materials: MaterialCount = None,
    settings: Settings | None = None,
    *,
    wavelengths: ArrayLike | str | Path | None = None,
    endmembers: SpectraLike | None = None,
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
        names to spectra, a DataFrame or a `DataArray`.
        With `classes="COLUMN"`, they are a library whose classes are mapped.
    library
        Spectra from which to name the materials, in the same forms.
    **options
        Any other flag of `hsu unmix` that shapes the result: `rank=30`, `drop_bands=[1, 2]`.

    Returns
    -------
    Result
        The spectra, the layers and the record. `spectra.bands` says which bands were used.
    """
    given = {"materials": materials, "endmembers": endmembers, "library": library, **options}
    given |= {} if wavelengths is None else {"wavelengths": wavelengths}
    if batch_paths(cube):
        raise HsuError("unmix takes one cube. Give several to unmix_to_folder.")
    return cast(Result, Launch()(cube, request_of(settings, None, given), Fitting.of))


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
    launch = Launch(
        output=path_of(folder),
        overwrite=overwrite,
        resume=resume,
        shared=options.pop("shared_endmembers", False),
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        command=command,
    )
    request = request_of(settings, None, {"materials": materials, **options})
    return cast(dict[str, Any], launch(cube, request, Fitting.of))


@overload
def edit(result: Result | PathLike, *, output: None = None, **flags: Any) -> Result: ...
@overload
def edit(result: Result | PathLike, *, output: PathLike, **flags: Any) -> dict[str, Any]: ...
def edit(
    result: Result | PathLike,
    *,
    merge: Mapping[str, Material | Iterable[Material]] | Texts | None = None,
    rename: Mapping[Any, str] | Texts | None = None,
    drop: Material | Iterable[Material] | None = None,
    add: Mapping[str, Sequence[int]] | Texts | None = None,
    cube: CubeLike | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
    **options: Any,
) -> Any:
    """Merge, rename, drop and add materials, as `hsu edit` does. The result is left as it is.

    Parameters
    ----------
    result
        A `Result` or its folder. A material is its name, or its number from 1.
    merge
        New names and their parts: `{"tree": [3, 5]}`.
    rename
        Materials and their new names: `{2: "water"}`.
    drop
        Materials to solve the maps without.
    add
        New names and the row and column, from 0, of a pixel of each: `{"grass": (18, 11)}`.
    cube
        The result's cube, if it has moved or no file holds it.
    output, overwrite, jobs, scheduler, progress, command
        As for `unmix_to_folder`.
    **options
        `samples` and `classes`, to add materials from places; `report`, `file_format`, `memory`.

    Returns
    -------
    Result or dict
        The new result, or the record of `output`.
    """
    source, asked = Source.of(result_or_path(result)), request_of(None, None, options, EDIT_OPTIONS)
    changes = Changes.of(source.stored.spectra.names, merge, rename, drop, add)
    launch = Launch(
        output=source.other_folder(optional_path(output)),
        overwrite=overwrite,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        command=command,
    )
    cube = source.own_cube() if cube is None else cube
    request = source.found_request(Path(cube) if isinstance(cube, str | os.PathLike) else None)
    return launch(cube, request, partial(Editing.of, source, changes, asked, command))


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
        Fields of `InputOptions`, `spectra_scale`, `report`, `file_format` and `memory`.

    Returns
    -------
    Result, list or dict
        A result for each cube. With `output`, what `unmix_to_folder` returns.
    """
    source, request = (
        Source.of(result_or_path(result)),
        request_of(None, None, options, APPLY_OPTIONS),
    )
    launch = Launch(
        output=source.other_folder(optional_path(output)),
        overwrite=overwrite,
        resume=resume,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        command=command,
    )
    source, notes = with_model(source, batch_paths(cube) or [cube], request)
    return launch(cube, request, partial(Applying.of, source, notes))


@overload
def init_spa(
    cube: CubeLike, materials: MaterialCount = None, *, output: None = None, **options: Any
) -> Result: ...
@overload
def init_spa(
    cube: CubeLike, materials: MaterialCount = None, *, output: PathLike, **options: Any
) -> dict[str, Any]: ...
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
    check_names(options, [*INPUT_OPTIONS, *OUTPUT_OPTIONS])
    request = request_of(None, None, {"materials": materials, "method": "spa", **options})
    launch = Launch(output=optional_path(output), overwrite=overwrite, command=command)
    return launch(cube, request, Fitting.of)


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
    cube, job = recorded_job(path_of(record), folder)
    launch = Launch(output=folder, overwrite=overwrite, progress=progress, command=command)
    return launch(cube, job.request, lambda _: job)


def info(cube: CubeLike, **options: Any) -> dict[str, Any]:
    """Say what is read from a cube or from spectra, as `hsu info` does.

    Parameters
    ----------
    cube
        As for `unmix`, or a path of spectra.
    **options
        Fields of `InputOptions`, and `memory`.

    Returns
    -------
    dict
        What `hsu info --json` prints.
    """
    request = request_of(None, None, options, [*INPUT_OPTIONS, "memory"])
    if isinstance(cube, str | os.PathLike):
        return dict(as_json(describe_file(Path(cube), request.options, request.memory)))
    return dict(as_json(describe(opened(cube, request)[0], request.memory)))


def compare(
    cube: CubeLike,
    output: PathLike | None = None,
    *,
    methods: str | Iterable[str] | None = None,
    truth: TruthLike | None = None,
    results: Iterable[PathLike] = (),
    trials: int = 1,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Run several methods on one cube, as `hsu compare` does.

    Parameters
    ----------
    cube
        As for `unmix`.
    output
        A folder for the tables, the pictures and each method's result. Without one, none is kept.
    methods
        Their names, as a list or as `--methods` takes them.
    truth
        A reference to score against.
    results
        Result folders to score as well.
    trials, overwrite, jobs, scheduler
        As the flags of these names.
    progress
        As for `unmix_to_folder`.
    **options
        Any other flag of `hsu compare`.

    Returns
    -------
    dict
        The content of `compare.json`, whose `results` have a row for each method.
    """
    options = options if output else {**options, "report": False}
    source, request = opened(cube, request_of(None, None, options, COMPARE_OPTIONS))
    plan = Comparison(
        methods if isinstance(methods, str | None) else ",".join(methods),
        request,
        [path_of(result) for result in results],
        truth,
        checked_option(Number(whole=True, least=1), trials, "trials"),
    )
    with Workers(jobs, scheduler) as workers, TemporaryDirectory(prefix="hsu-") as scratch:
        folder = optional_path(output) or Path(scratch)
        return compare_methods(source, folder, plan, overwrite, workers, progress)


def estimate_r(cube: CubeLike, method: Estimator = "auto", **options: Any) -> MaterialEstimate:
    """Estimate the number of materials, as `hsu estimate-r` does.

    Parameters
    ----------
    cube
        As for `unmix`.
    method
        "auto", which counts materials, or one that counts signal dimensions: "hysime", "sd-somp",
        "hfc" or "nwhfc".
    **options
        Fields of `InputOptions`, and `memory`.

    Returns
    -------
    MaterialEstimate
        The count as `materials`, with its evidence.
    """
    if method not in get_args(Estimator):
        raise HsuError(f"method must be one of {', '.join(get_args(Estimator))}, got {method!r}.")
    asked = request_of(None, None, options, [*INPUT_OPTIONS, "memory"])
    source, request = opened(cube, asked)
    return count_cube(source, method, request.memory)


def evaluate(
    result: Result | PathLike,
    truth: TruthLike,
    *,
    rank: int | None = None,
    limits: Mapping[str, float] | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> Evaluation:
    """Score a result against a reference, as `hsu evaluate` does.

    Parameters
    ----------
    result
        A `Result`, or its folder.
    truth
        The same, or any path that `--truth` takes; fractions (rows, cols, materials), or by name;
        spectra, as for `unmix`; or plots, as a DataFrame or a list of its rows.
    limits
        As `--max`. One that cannot be checked is refused; `exceeded(limits)` lists those passed.
    rank, output, plot, overwrite, memory
        As the flags of these names.

    Returns
    -------
    Evaluation
        Its fields are the keys of `hsu evaluate --json`.
    """
    check_names(limits or {}, LIMITS.names)
    return evaluate_result(
        result_or_path(result),
        truth,
        rank=Settings(rank=rank).rank,
        limits=checked_option(LIMITS, limits or {}),
        report=optional_path(output),
        plot=optional_path(plot),
        overwrite=overwrite,
        budget=Request.of(memory=memory).memory,
    )


class Simulation(NamedTuple):
    """A simulated `cube`, and the `truth` that it was mixed from."""

    cube: Cube
    truth: Result


@overload
def simulate(
    materials: int | None = None,
    size: tuple[int, int, int] | None = None,
    *,
    rank: int | None = None,
    reference: PathLike | None = None,
    blur: float = 0.0,
    max_purity: float = 1.0,
    snr: float = 30.0,
    seed: int = 0,
) -> Simulation: ...
@overload
def simulate(
    materials: int | None = None,
    size: tuple[int, int, int] | None = None,
    *,
    rank: int | None = None,
    reference: PathLike | None = None,
    blur: float = 0.0,
    max_purity: float = 1.0,
    snr: float = 30.0,
    seed: int = 0,
    output: PathLike,
    overwrite: bool = False,
    command: str | None = None,
) -> dict[str, Any]: ...
def simulate(
    materials: int | None = None,
    size: tuple[int, int, int] | None = None,
    *,
    rank: int | None = None,
    reference: str | Path | None = None,
    blur: float = 0.0,
    max_purity: float = 1.0,
    snr: float = 30.0,
    seed: int = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
    command: str | None = None,
) -> Any:
    """Make a scene with a known truth, as `hsu simulate` does.

    Parameters
    ----------
    materials
        R; by default 4.
    size
        Rows, columns and bands; by default 100 of each.
    rank
        Make the paper's scene, whose maps have this rank, instead of a landscape.
    reference
        Mix this reference's materials instead. It replaces the three parameters above.
    blur
        The sigma, in pixels, of a Gaussian that blurs the maps.
    max_purity
        Abundances are cut to this, and the excess is shared out.
    snr
        Signal to white noise in decibels; `math.inf` for none.
    seed
        The random seed.
    output, overwrite, command
        As for `unmix_to_folder`.

    Returns
    -------
    Simulation or dict
        The pair `(cube, truth)`, or the record of `output`.
    """
    shape = {"materials": materials, "size": size, "rank": rank}
    source = None if reference is None else path_of(reference)
    recipe = Recipe.of(
        shape,
        reference=source,
        blur=blur,
        max_purity=max_purity,
        snr=snr,
        seed=Settings(seed=seed).seed,
    )
    if output is not None:
        return simulate_folder(path_of(output), recipe, overwrite, command)
    return Simulation(*simulate_cube(recipe))


def save_result(
    result: Result, folder: str | Path, *, file_format: MapFormat = "tiff", overwrite: bool = False
) -> None:
    """Write a result folder, whole or not at all. It has no pictures and no page.

    Parameters
    ----------
    result
        What to write. If its cube came from a file, `hsu rerun` can repeat it.
    folder
        Where to write it.
    file_format
        "tiff" or "envi".
    overwrite
        Whether an earlier result may be replaced.

    Returns
    -------
    None
    """
    folder, record = path_of(folder), dict(result.record)
    checked_option(OPTIONS["file_format"], file_format, "file_format")
    with output_folder(folder, overwrite) as output:
        if "request" in record and "written_to" not in record:
            checked_run({"written_to": "", "files": [], **record}, "The result's record")
            output.protect(Path(file["path"]) for file in record["input"]["files"])
            if file_format != map_format(record["input"]["format"], None, None):
                record["request"] = {**record["request"], "file_format": file_format}
            record = placed(record, folder)
        write_arrays(output.path, result, file_format)
        record["layers"] = {layer.name: layer.bands for layer in result.images}
        write_record(output.path / "run.json", record)


def load_result(folder: str | Path) -> Result:
    """Read a result folder of any release.

    Parameters
    ----------
    folder
        The folder, or any reference that has maps.

    Returns
    -------
    Result
        Its spectra, layers, record and model.
    """
    stored = open_reference(path_of(folder))
    return replace(Result.of_stored(stored), model=stored.read_model())
