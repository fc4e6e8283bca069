"""`hsu unmix`."""

from __future__ import annotations

import glob
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import log
from hsu_cli.commands import flags as o
from hsu_cli.commands.console import Rounded, print_json, print_table, progress_bar
from hsu_cli.options.request import OPTIONS, Request


@o.takes(OPTIONS)
@o.lists_methods
def unmix(
    *,
    context: typer.Context,
    cubes: Annotated[list[Path], typer.Argument(metavar="CUBE...", help=o.CUBE_HELP)],
    output: o.Folder,
    options: dict[str, Any],
    shared: Annotated[
        bool, o.option("--shared-endmembers", help="Fit one set of endmembers to all the cubes.")
    ] = False,
    resume: Annotated[
        bool,
        o.option(
            "--resume", help="Skip what is done with the same input and settings; redo the rest."
        ),
    ] = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find the materials' spectra and their fractions in each pixel.

    Writes abundance maps, endmembers.csv, a map of the misfit, run.json and report.html. Several
    cubes get a folder each, and summary.csv. A cube that does not fit in memory is solved in tiles.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu unmix sample_data/scene.hdr --endmembers sample_data/library.csv --classes class -o maps
      hsu unmix sample_data/scene.hdr -r 4 --method gradpapa-nn --preset paper -o published
      hsu unmix sample_data/scene.hdr --library sample_data/truth/endmembers.csv -o named
    """
    from hsu_cli import api
    from hsu_cli.pipeline.batch import Campaign, unmix_batch
    from hsu_cli.runtime.workers import Workers

    request, cubes = Request.of(**options), [path for given in cubes for path in _expanded(given)]
    bar = progress_bar(request.settings.method, quiet)
    how: dict[str, Any] = {"overwrite": overwrite, "resume": resume, "command": context.obj}
    if len(cubes) > 1:
        with Workers(jobs, scheduler) as workers, bar as progress:
            campaign = Campaign(shared=shared, **how)
            rows = unmix_batch(cubes, output, request, campaign, workers, progress)
        _print_batch(rows, output, as_json, quiet)
    elif shared:
        raise HsuError("--shared-endmembers needs several cubes.")
    else:
        with bar as progress:
            how |= {"jobs": jobs, "scheduler": scheduler, "progress": progress}
            record = api.unmix_to_folder(cubes[0], output, **how, **options)
        print_run(record, output, as_json, quiet)


def _expanded(path: Path) -> list[Path]:
    """Expand wildcards, which the shells of Windows leave to the program."""
    if os.path.lexists(path):
        return [path]
    return [Path(match) for match in sorted(glob.glob(str(path)))] or [path]  # noqa: PTH207


def _print_batch(rows: list[dict[str, Any]], folder: Path, as_json: bool, quiet: bool) -> None:
    if as_json:
        print_json({"output": folder, "scenes": rows})
    elif not quiet:
        columns = ["scene", "status", "materials", "rms_residual", "seconds"]
        print_table(columns, ([row[column] for column in columns] for row in rows))
    log.info("Wrote a folder for each scene, and summary.csv, to %s", folder)
    if any(row["error"] for row in rows):
        raise typer.Exit(1)


def print_run(record: dict[str, Any], folder: Path, as_json: bool, quiet: bool) -> None:
    """End with the materials, and where the files went."""
    if as_json:
        print_json({"output": folder, **record})
    elif not quiet:
        rows = [_material_cells(material) for material in record["materials"]]
        columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
        print_table(columns, ([row[name] for name in columns] for row in rows))
    page = f" Open {folder / 'report.html'} to see it." if "report.html" in record["files"] else ""
    log.info("Wrote the maps, endmembers.csv and run.json to %s.%s", folder, page)


def _material_cells(material: dict[str, Any]) -> dict[str, Any]:
    moved, best = material.get("movement_degrees"), (material.get("matches") or [{}])[0]
    return {
        "material": material["name"],
        "cover %": Rounded(100 * material["cover"]),
        "instability (degrees)": None if moved is None else Rounded(moved),
        "best match": best.get("name"),
        "angle (degrees)": Rounded(best["angle_degrees"]) if best else None,
        "row": material.get("row"),
        "col": material.get("col"),
    }
