"""The public functions. Bad input raises `HsuError`; notes go to the `hsu_cli` logger."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hsu_cli.data import Bands, Cube, Result, Spectra, default_names
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import CubeSource, open_cube, survey_cube
from hsu_cli.io.raster import Metadata, array_raster
from hsu_cli.io.results.folder import output_folder
from hsu_cli.io.results.stored import StoredResult, open_reference, write_arrays
from hsu_cli.io.results.text_files import write_record
from hsu_cli.notes import announce
from hsu_cli.pipeline.problem import Guidance
from hsu_cli.settings import InputOptions, MapFormat, MaterialCount, Settings
from hsu_cli.workflows.estimate_r import count_source, with_count
from hsu_cli.workflows.evaluate import Evaluation, evaluate_stored
from hsu_cli.workflows.solve import unmix_cube


def read_cube(path: str | Path, options: InputOptions | None = None) -> Cube:
    """Read a cube of any supported format into memory, as the command would."""
    cube = open_cube(Path(path), options or InputOptions()).load()
    announce(cube.info.notes)
    return cube


def unmix(
    cube: Cube | ArrayLike,
    materials: MaterialCount = None,
    settings: Settings | None = None,
    *,
    wavelengths: ArrayLike | None = None,
    endmembers: str | Path | ArrayLike | None = None,
    library: str | Path | None = None,
) -> Result:
    """Unmix a cube, or an array of shape (rows, cols, bands) with NaN where there is no data.

    `materials` may be "auto". `wavelengths`, in nanometres, describe an array's bands. `endmembers`
    are held fixed: a file of spectra, or an array (bands, spectra). `library` names the
    materials. Dead bands are dropped; `result.spectra.bands` says which remain.
    """
    if not isinstance(cube, Cube):
        cube = _array_source(cube, wavelengths).load()
        announce(cube.info.notes)
    elif wavelengths is not None:
        raise HsuError("wavelengths are for an array; a Cube has its own.")
    guidance = Guidance(known=_spectra(endmembers), library=_spectra(library))
    materials, count = guidance.materials(materials), None
    if materials is None:
        count = count_source(_array_source(cube.data, None))
        materials = count.materials
    result = unmix_cube(cube, materials, settings or Settings(), guidance)
    return replace(result, record=with_count(result.record, count))


def evaluate(result: Result | str | Path, truth: Result | str | Path) -> Evaluation:
    """Score a result against a reference. Each is a `Result`, or a path as `hsu evaluate` takes."""
    found = _stored(result, None)
    return evaluate_stored(found, _stored(truth, found.scene_shape))


def save_result(
    result: Result, folder: str | Path, *, file_format: MapFormat = "tiff", overwrite: bool = False
) -> None:
    """Write a result folder, whole or not at all. It has no pictures and no page."""
    if file_format not in ("tiff", "envi"):
        raise HsuError(f"file_format must be 'tiff' or 'envi', got {file_format!r}.")
    with output_folder(Path(folder), overwrite) as output:
        write_arrays(output.path, result, file_format)
        write_record(output.path / "run.json", result.record)


def load_result(folder: str | Path) -> Result:
    """Read a result folder, or any reference that has maps."""
    return open_reference(Path(folder)).load()


def _array_source(array: ArrayLike, wavelengths: ArrayLike | None) -> CubeSource:
    values = (
        np.ma.filled(array.astype(np.float32), np.nan)
        if np.ma.isMaskedArray(array)
        else np.asarray(array)
    )
    if values.ndim != 3:
        raise HsuError(f"Expected an array of shape (rows, cols, bands), got {values.shape}.")
    centres = None if wavelengths is None else np.asarray(wavelengths, float)
    if centres is not None and centres.shape != values.shape[2:]:
        raise HsuError(f"Expected {values.shape[2]} wavelengths, got shape {centres.shape}.")
    raster = array_raster(np.moveaxis(values, -1, 0), "the array")
    return survey_cube(replace(raster, metadata=Metadata(wavelengths=centres)), InputOptions())


def _spectra(source: str | Path | ArrayLike | None) -> Spectra | None:
    if source is None:
        return None
    if isinstance(source, str | Path):
        return open_reference(Path(source)).spectra
    values = np.asarray(source, float)
    if values.ndim != 2:
        raise HsuError(f"Expected endmembers of shape (bands, spectra), got {values.shape}.")
    return Spectra(
        values, default_names(values.shape[1]), Bands(np.arange(len(values)) + 1), "endmembers"
    )


def _stored(source: Result | str | Path, grid: tuple[int, int] | None) -> StoredResult:
    return (
        StoredResult.of(source)
        if isinstance(source, Result)
        else open_reference(Path(source), grid)
    )
