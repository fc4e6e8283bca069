"""`hsu unmix`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.commands import options as o
from hsu_cli.commands.console import print_json, print_table, progress_bar
from hsu_cli.methods import METHODS
from hsu_cli.notes import log
from hsu_cli.settings import InputOptions, Settings


@o.reads_cube
@o.solves
@o.lists_methods
def unmix(
    *,
    context: typer.Context,
    cube: o.CubePath,
    materials: o.Materials = None,
    output: o.Folder,
    method: Annotated[
        str,
        o.option(
            metavar="NAME",
            help="One of the methods above. Default: gradpapa-lr.",
            autocompletion=lambda: list(METHODS),
        ),
    ] = "gradpapa-lr",
    init: Annotated[
        str | None,
        o.option(metavar="START", help="spa, gaussian, a result folder or a file of spectra."),
    ] = None,
    solver: dict[str, Any],
    options: InputOptions,
    file_format: o.Format = None,
    no_report: o.NoReport = False,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find the materials' spectra and their fractions in each pixel.

    Writes abundance maps, endmembers.csv, a map of the misfit and run.json.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu unmix sample_data/scene.hdr -r 4 --method gradpapa-nn --preset paper -o published
    """
    from hsu_cli.workflows.job import Job
    from hsu_cli.workflows.unmix import unmix_file

    named: Any = init if init in ("spa", "gaussian") else None
    job = Job(
        materials=o.parse_materials(materials),
        settings=Settings(method=method, init=named, **solver),
        options=options,
        start=Path(init) if init and not named else None,
        file_format=file_format,
    )
    with progress_bar(method, quiet) as progress:
        record = unmix_file(
            cube, output, job, overwrite=overwrite, command=context.obj, progress=progress
        )
    print_run(record, output, as_json, quiet)


def print_run(record: dict[str, Any], folder: Path, as_json: bool, quiet: bool) -> None:
    """End with the materials, and where the files went."""
    if as_json:
        print_json({"output": folder, **record})
    elif not quiet:
        materials = record["materials"]
        extra = [key for key in ("row", "col") if key in materials[0]]
        rows = [[m["name"], round(100 * m["cover"], 1), *(m[k] for k in extra)] for m in materials]
        print_table(["material", "cover %", *extra], rows)
    log.info("Wrote %s to %s", ", ".join([*record["files"], "run.json"]), folder)
