"""`hsu unmix`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from hsu_cli.commands import flags as o
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run
from hsu_cli.options.request import OPTIONS


@o.takes(OPTIONS)
@o.lists_methods
def unmix(
    *,
    context: typer.Context,
    cubes: o.CubePaths,
    output: o.Folder,
    options: dict[str, Any],
    shared: Annotated[
        bool, o.option("--shared-endmembers", help="Fit one set of endmembers to all the cubes.")
    ] = False,
    resume: o.Resume = False,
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
      hsu unmix sample_sentinel2.SAFE --cover -o cover
      hsu unmix sample_data/scene.hdr --endmembers sample_data/library.csv --classes class -o maps
      hsu unmix sample_data/scene.hdr -r 4 --method gradpapa-nn --preset paper -o published
      hsu unmix sample_data/scene.hdr --library sample_data/truth/endmembers.csv -o named
    """
    from hsu_cli import api

    with progress_bar(options.get("method", "unmix"), quiet) as progress:
        answer = api.unmix_to_folder(
            o.one_or_many(cubes),
            output,
            overwrite=overwrite,
            resume=resume,
            shared_endmembers=shared,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    print_run(answer, output, as_json, quiet)
