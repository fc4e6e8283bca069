"""Reading cubes, spectra and results, and saving a result."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from hsu_cli.api.arguments import as_path, build_request
from hsu_cli.api.urls import refuses_urls
from hsu_cli.base.notes import announce
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.options.declared import validate_option
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.request import INPUT_OPTIONS, OPTIONS
from hsu_cli.options.settings import MapFormat
from hsu_cli.pipeline.record import record_for_folder
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.pipeline.scan.opening import with_seal
from hsu_cli.pipeline.write import map_format
from hsu_cli.results.folder import output_folder
from hsu_cli.results.schema import validate_run_record
from hsu_cli.results.stored import open_reference, open_spectra
from hsu_cli.results.text_files import write_record


@refuses_urls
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
    request = build_request(None, options, given, INPUT_OPTIONS)
    cube = CubeInput.open(as_path(path), request.options).load_checked()
    announce(cube.info.notes)
    return with_seal(cube)


@refuses_urls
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
    spectra = open_spectra(as_path(path))
    announce(spectra.notes)
    return spectra


@refuses_urls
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
    folder = as_path(folder)
    record = dict(result.record)
    validate_option(OPTIONS["file_format"], file_format, "file_format")
    with output_folder(folder, overwrite) as output:
        if "request" in record and "written_to" not in record:
            validate_run_record({"written_to": "", "files": [], **record}, "The result's record")
            output.protect(Path(file["path"]) for file in record["input"]["files"])
            if file_format != map_format(record["input"]["format"], None, None):
                record["request"] = {**record["request"], "file_format": file_format}
            record = record_for_folder(record, folder)
        write_arrays(output.path, result, file_format)
        record["layers"] = {layer.name: layer.bands for layer in result.images}
        write_record(output.path / "run.json", record)


@refuses_urls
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
    stored = open_reference(as_path(folder))
    announce(stored.spectra.notes)
    return replace(Result.of_stored(stored), model=stored.read_model())
