"""From a cube's file to a result folder."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hsu_cli.core.types import Progress
from hsu_cli.data import CubeInfo
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import open_cube
from hsu_cli.io.folder import output_folder
from hsu_cli.io.georeference import envi_map_fields
from hsu_cli.io.records import write_record
from hsu_cli.io.result import open_reference, write_arrays
from hsu_cli.notes import announce, warning
from hsu_cli.settings import MapFormat
from hsu_cli.workflows.job import Job, fingerprints, relative
from hsu_cli.workflows.solve import unmix_cube


def unmix_file(
    path: Path,
    folder: Path,
    job: Job,
    *,
    overwrite: bool = False,
    command: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Unmix a cube into a result folder, and return the folder's record."""
    with output_folder(folder, overwrite) as output, ThreadPoolExecutor(1) as helper:
        start = open_reference(job.start).spectra if job.start else None
        source = open_cube(path, job.options)
        files = [*source.info.files, *(start.files if start else ())]
        output.protect(files)
        hashes = helper.submit(fingerprints, files, folder)
        file_format = map_format(source.info, job.file_format)
        cube = source.load()
        announce(cube.info.notes)
        result = unmix_cube(cube, job.materials, job.settings, start, progress)
        write_arrays(output.path, result, file_format)
        origin = {"path": relative(path, folder), "sha256": hashes.result()[0]["sha256"]}
        record = {
            "command": command,
            **result.record,
            "input": {**origin, **result.record["input"], "files": hashes.result()},
            "request": job.as_record(folder),
        }
        return write_record(output.path / "run.json", record)


def map_format(info: CubeInfo, asked: MapFormat | None) -> MapFormat:
    """Return the format of the maps, having made sure that it can hold the cube's grid."""
    chosen: MapFormat = asked or ("envi" if info.format == "ENVI" else "tiff")
    if chosen == "envi" and info.georeference:
        try:
            envi_map_fields(info.georeference)
        except HsuError:
            if asked:
                raise
            announce([warning("ENVI cannot express this window's grid; the maps are GeoTIFF.")])
            return "tiff"
    return chosen
