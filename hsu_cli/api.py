"""The public functions. Bad input raises `HsuError`; notes go to the `hsu_cli` logger."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

from numpy.typing import ArrayLike

from hsu_cli.analysis.estimate_r import MaterialEstimate, count_cube
from hsu_cli.analysis.evaluate import Evaluation, evaluate_stored
from hsu_cli.analysis.simulate import Recipe, simulate_cube
from hsu_cli.analysis.truth import open_truth
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce, log
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube import Cube
from hsu_cli.io.cube_file import CubeFile
from hsu_cli.io.results.folder import output_folder
from hsu_cli.io.results.schema import checked_run
from hsu_cli.io.results.stored import open_reference, open_spectra
from hsu_cli.io.results.text_files import as_read_back, write_record
from hsu_cli.options.declared import checked_option, options_of
from hsu_cli.options.request import OPTIONS
from hsu_cli.options.settings import Estimator, InputOptions, MapFormat, MaterialCount, Settings
from hsu_cli.pipeline.arguments import CubeLike, SpectraLike, opened, path_of, request_of, sealed
from hsu_cli.pipeline.job import Fitting
from hsu_cli.pipeline.record import placed
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.pipeline.run import Context, run_in_memory
from hsu_cli.pipeline.write import finished_record, map_format, write_result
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
    request = request_of(None, options, given, options_of(InputOptions))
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
        A `Cube`, a path, or an array (rows, cols, bands) with NaN where there is no data.
    materials
        R, or "auto". By default as many as the `endmembers`, and without those "auto".
    settings
        How to unmix.
    wavelengths
        The band centres in nanometres, or a file of them, for a cube that has none.
    endmembers
        Known spectra, held fixed: a path, a `Spectra`, or an array (bands, spectra).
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
    source, request = opened(cube, request_of(settings, None, given))
    result = run_in_memory(source, Fitting.of(request), Context())
    return replace(result, record=as_read_back(result.record))


def unmix_to_folder(
    cube: str | Path,
    folder: str | Path,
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
        The file to read and the folder to write.
    materials, settings, **options
        As for `unmix`. The options include `report`, `file_format` and `memory`.
    overwrite, resume, jobs, scheduler
        As the flags of these names.
    progress
        Called with each step, which has an `iteration`, its `limit` and the `objective`.
    command
        Text for the record's `command`.

    Returns
    -------
    dict
        The content of `run.json`.
    """
    cube, folder = path_of(cube), path_of(folder)
    job = Fitting.of(request_of(settings, None, {"materials": materials, **options}))
    with Workers(jobs, scheduler) as workers:
        if resume and (record := finished_record(cube, folder, job)):
            log.info("Skipped %s, which is already done.", cube)
            return record
        context = Context(command=command, workers=workers, progress=progress)
        return write_result(cube, folder, job, overwrite or resume, context)


def estimate_r(cube: CubeLike, method: Estimator = "auto", **options: Any) -> MaterialEstimate:
    """Estimate the number of materials, as `hsu estimate-r` does.

    Parameters
    ----------
    cube
        A `Cube`, a path, or an array (rows, cols, bands).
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
    asked = request_of(None, None, options, [*options_of(InputOptions), "memory"])
    source, request = opened(cube, asked)
    return count_cube(source, method, request.memory)


def evaluate(result: Result | str | Path, truth: Result | str | Path) -> Evaluation:
    """Score a result against a reference, as `hsu evaluate` does.

    Parameters
    ----------
    result, truth
        Each a `Result`, or a path as the command takes it.

    Returns
    -------
    Evaluation
        Its fields are the keys of `hsu evaluate --json`.
    """
    found = result.stored if isinstance(result, Result) else open_reference(path_of(result))
    if isinstance(truth, Result):
        return evaluate_stored(found, truth.stored)
    return evaluate_stored(found, open_truth(path_of(truth), found.scene_shape))


class Simulation(NamedTuple):
    """A simulated `cube`, and the `truth` that it was mixed from."""

    cube: Cube
    truth: Result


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
) -> Simulation:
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

    Returns
    -------
    Simulation
        The pair `(cube, truth)`.
    """
    shape = {"materials": materials, "size": size, "rank": rank}
    source = None if reference is None else path_of(reference)
    recipe = Recipe.of(
        shape, reference=source, blur=blur, max_purity=max_purity, snr=snr, seed=seed
    )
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
