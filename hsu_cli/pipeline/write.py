"""From a cube to a result folder: the last stage of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note, announce, record_with_notes, warning
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.geo.georeference import envi_map_fields
from hsu_cli.options.settings import MapFormat
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.batch_folder import holds_batch_error, is_batch_folder
from hsu_cli.pipeline.mapping import Tile
from hsu_cli.pipeline.record import record_for_folder
from hsu_cli.pipeline.recorded import RecordedCube
from hsu_cli.pipeline.result import write_endmembers
from hsu_cli.pipeline.run import Outcome, RunOptions, run
from hsu_cli.report.overview import PreviewBuilder
from hsu_cli.results.folder import output_folder
from hsu_cli.results.layers import layer_writer
from hsu_cli.results.spot_table import write_spots
from hsu_cli.results.text_files import write_record


def write_result(cube: Path | CubeInput | RecordedCube, job: Job, options: RunOptions) -> Outcome:
    """Map a cube into the output folder. The outcome has the record as it was written."""
    folder = options.output
    assert folder
    if is_batch_folder(folder):
        raise holds_batch_error(folder)
    with (
        output_folder(folder, options.may_replace) as output,
        TemporaryFile(dir=output.path) as scratch,
    ):
        request = job.request
        source = CubeInput.open(cube, request.options) if isinstance(cube, Path) else cube
        info = source.info
        grid = info.map_grid
        output.protect([*info.files, *job.inputs])
        file_format = map_format(info.format, grid, request.file_format)
        output_warnings = format_warnings(info, request.file_format)
        writer = layer_writer(
            output.path, info.map_shape, grid, file_format, info.row_names, info.row_attributes
        )
        overview = PreviewBuilder(scratch) if request.report else None

        def write(tile: Tile) -> None:
            writer.write(tile.layers, *(span.start for span in tile.window))

        fit, record, notes = run(source, job, write, options, output.path, overview)
        output_warnings = [note for note in output_warnings if note not in notes]
        announce(output_warnings)
        record = record_with_notes(record_for_folder(record, folder), output_warnings)
        write_endmembers(output.path, fit.materials.spectra, fit.model, record)
        write_spots(output.path, record)
        preview = overview.preview() if overview else None
        scratch.close()  # On Windows it has a name, which the record would list.
        if options.review:
            findings = _review_folder(output.path, record, options.review)
            announce(findings)
            record = record_with_notes(record, findings)
        if preview:
            from hsu_cli.report.page import write_report

            title = Path(info.name).name
            write_report(
                output.path,
                preview,
                fit.model,
                fit.matches,
                record,
                title,
                folder,
                options.in_batch,
            )
        record = write_record(output.path / "run.json", record)
    return Outcome(fit, record, [*notes, *output.notes])


def map_format(source: str, grid: Georeference | None, asked: MapFormat | None) -> MapFormat:
    """Return the format for maps of a cube in the `source` format. It can hold the cube's grid."""
    chosen: MapFormat = asked or ("envi" if source == "ENVI" else "tiff")
    if chosen == "envi" and grid:
        try:
            envi_map_fields(grid)
        except HsuError:
            if asked:
                raise
            return "tiff"
    return chosen


def format_warnings(info: CubeInfo, asked: MapFormat | None) -> list[Note]:
    """Warn if a cube's maps are not in the format that was asked for, or that is its default."""
    if info.row_names and asked:
        text = "--format has no effect: the fractions of spectra are written as a table."
        return [warning("unused-option", text)]
    if map_format(info.format, info.map_grid, asked) != map_format(info.format, None, asked):
        text = "ENVI cannot express this window's grid; the maps are GeoTIFF."
        return [warning("georeference", text)]
    return []


def _review_folder(
    folder: Path, record: Mapping[str, Any], review: Callable[[Path], list[Note]]
) -> list[Note]:
    """Show `review` a result that is complete, and take its record away again."""
    write_record(folder / "run.json", record)
    findings = review(folder)
    (folder / "run.json").unlink()
    return findings
