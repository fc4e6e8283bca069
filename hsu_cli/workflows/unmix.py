"""From a cube's file to a result folder."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hsu_cli.core.numerics.threads import computing
from hsu_cli.core.types import Progress
from hsu_cli.data import CubeInfo
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import survey_cube, viewed
from hsu_cli.io.georeference import envi_map_fields
from hsu_cli.io.readers import open_raster
from hsu_cli.io.results.folder import output_folder
from hsu_cli.io.results.stored import write_arrays
from hsu_cli.io.results.text_files import write_record
from hsu_cli.notes import announce, warning
from hsu_cli.pipeline import plan
from hsu_cli.pipeline.problem import Guidance, check_materials
from hsu_cli.pipeline.record import fingerprints, request_record
from hsu_cli.pipeline.request import Request, relative
from hsu_cli.pipeline.workers import Workers
from hsu_cli.settings import MapFormat
from hsu_cli.workflows.estimate_r import count_source, with_count
from hsu_cli.workflows.solve import unmix_cube
from hsu_cli.workflows.tiles import unmix_tiles

_MATERIALS_BEFORE_COUNTING = 4


@computing()
def unmix_file(
    path: Path,
    folder: Path,
    request: Request,
    *,
    overwrite: bool = False,
    command: str | None = None,
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Unmix a cube into a result folder, and return the folder's record."""
    with output_folder(folder, overwrite) as output, ThreadPoolExecutor(1) as helper:
        guidance, raster = Guidance.of(request), open_raster(path, request.options)
        materials, count = guidance.materials(request.materials), None

        def side_for(materials: int) -> int | None:
            part = viewed(raster, request.options)
            return plan.tile_side(part, materials, request.settings, request.memory, request.report)

        side_for(
            materials or _MATERIALS_BEFORE_COUNTING
        )  # Refuses a small budget before any reading.
        source = survey_cube(raster, request.options, path)
        files = [*source.info.files, *guidance.files]
        output.protect(files)
        hashes = helper.submit(fingerprints, files, folder)
        file_format = map_format(source.info, request.file_format)
        announce(source.info.notes)
        if materials is None:
            count = count_source(source, request.memory)
            materials = count.materials
        check_materials(source.info, materials, source.pixels)

        side = side_for(materials) if request.tile is None else request.tile
        if side:
            record = unmix_tiles(
                source,
                output.path,
                materials,
                request.settings,
                guidance,
                side=side,
                file_format=file_format,
                workers=workers or Workers(),
                progress=progress,
            )
        else:
            cube = source.load()
            announce(cube.info.notes)
            result = unmix_cube(cube, materials, request.settings, guidance, progress)
            write_arrays(output.path, result, file_format)
            record = dict(result.record)
            del cube, result  # The report's budget does not include them.
        origin = {"path": relative(path, folder), "sha256": hashes.result()[0]["sha256"]}
        record["input"] = {**origin, **record["input"], "files": hashes.result()}
        asked = {
            "command": command,
            "written_to": folder.resolve(),
            "request": request_record(request, folder),
        }
        record = {**asked, **with_count(record, count)}
        if request.report:
            from hsu_cli.workflows.preview import write_report

            write_report(output.path, source, record)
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
